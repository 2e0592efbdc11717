"""The manual's Python, the examples and the stubs."""

import doctest
import re
import runpy
import subprocess
import sys
from pathlib import Path

from support import PROJECT

import octoform


def test_the_manuals_code_runs():
    Path("examples").symlink_to(PROJECT / "examples")
    blocks = re.findall(r"```python\n(.*?)```", (PROJECT / "docs/python.md").read_text(), re.DOTALL)
    assert blocks
    Path("page.py").write_text("".join(blocks))
    runpy.run_path("page.py")


def test_the_packages_own_example_holds():
    assert doctest.testmod(octoform) == (0, 3)


def test_the_comparison_is_plotted():
    example = runpy.run_path(PROJECT / "python/examples/exact_against_inexact.py", run_name="__main__")
    assert Path("exact_against_inexact.png").exists()
    (exact, *_), (inexact, *_) = example["measure"](3, 2)
    assert exact <= inexact <= 3 * exact


def test_the_design_improves():
    temperatures = runpy.run_path(PROJECT / "python/examples/redesign.py")["main"](10)
    assert temperatures[-1] < temperatures[0] / 2 and Path("redesign.png").exists()


def test_the_stubs_describe_the_native_module():
    done = subprocess.run(
        [sys.executable, "-m", "mypy.stubtest", "octoform._native"], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout
    assert Path(octoform.__file__).with_name("py.typed").exists()
