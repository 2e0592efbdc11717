"""What can go wrong. The messages are the command's."""

import inspect
import warnings


class Error(Exception):
    """The base of all of Octoform's exceptions."""


class InputError(Error, ValueError):
    """A case, a formula, an option or a checkpoint is wrong."""


class MeshError(InputError):
    """A mesh cannot be read or used."""


class FieldError(InputError):
    """A field has a value that the equation does not allow."""


class SingularError(InputError):
    """The problem has no unique solution."""


class MemoryLimitError(Error, MemoryError):
    """The work would not fit in memory."""


class WriteError(Error, OSError):
    """A file cannot be written."""


class InternalError(Error, RuntimeError):
    """A fault in Octoform itself."""


class Note(UserWarning):
    """Something in a case that may not be what was meant. A summary lists these under "notes"."""


class ConvergenceWarning(Note):
    """A result has not reached its tolerance."""


def warn(message: str, category: type[Note] = Note) -> None:
    """Warns at the first line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
