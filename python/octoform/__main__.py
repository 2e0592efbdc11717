"""The `octoform` command."""

import signal
import sys

from . import _native


def main() -> None:
    # The command has its own way to stop, which the interpreter's handler would hide.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_native.command(["octoform", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
