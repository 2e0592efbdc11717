"""The jobs that take a whole case, as the commands do."""

import json
import operator
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import _native
from ._case import Case, Settings, check, warn_of_idle_keys, with_files
from ._mesh import Path
from ._solution import Solution, announce, announced
from ._values import Reals
from .errors import InputError


def solve(
    case: Case,
    settings: Settings = None,
    *,
    mesh: Any = None,
    restart: Path | None = None,
    report: Path | None = None,
    trace: Path | None = None,
    comm: Any = None,
    threads: int | None = None,
) -> Solution:
    """Solves a case, with its `adapt` and its `time`. It writes an output only if the case names one.

    `case` is the path of a case file, or a dict of the same shape. In that, a field may also be an array of voxels, an
    `Image`, or a callable that gets arrays x, y and z, and with a fourth parameter the time.
    `settings` override it by dotted keys, as in `{"mesh.refine": 4}`. None removes a key.
    `mesh` is a `Mesh`, a path or a meshio mesh. It replaces the case's `shape` or `file`, and the case refines it.
    `restart`, `report` and `trace` are files, as for the command.
    `comm` is an mpi4py communicator, all of whose ranks make the same calls.
    `threads` is by default the cores that the process has to itself.
    """
    return announced(with_files(check(case, settings, mesh, comm, threads), restart, report, trace).solve())


def steps(
    case: Case, settings: Settings = None, *, mesh: Any = None, comm: Any = None, threads: int | None = None
) -> Iterator[tuple[float, Solution]]:
    """The time and the solution after each step of a case with `time`. It ends early after one that did not converge."""
    checked = check(case, settings, mesh, comm, threads)
    transient = _native.Transient(checked)
    warn_of_idle_keys(checked, "`steps`")

    def walk() -> Iterator[tuple[float, Solution]]:
        while step := transient.step():
            time, native = step
            solution = announced(native)
            yield time, solution
            if not solution.converged:
                return

    return walk()


@dataclass(frozen=True)
class Modes:
    """The lowest eigenvalues of K u = λ M u, in ascending order."""

    eigenvalues: Reals
    frequencies: Reals
    """√λ / 2π: for elasticity, the cycles in each unit of time."""
    shapes: list[Solution] = field(repr=False)
    """Each has a mass of one."""
    summary: dict[str, Any] = field(repr=False)


def modes(
    case: Case,
    count: int = 6,
    settings: Settings = None,
    *,
    mesh: Any = None,
    report: Path | None = None,
    comm: Any = None,
    threads: int | None = None,
) -> Modes:
    """Finds so many modes. The other arguments are those of `solve`."""
    if not 1 <= operator.index(count) <= sys.maxsize:
        raise InputError(f"the count of modes is {count}, and must be a whole number, at least 1")
    text, shapes = with_files(check(case, settings, mesh, comm, threads), None, report, None).modes(count)
    announce(summary := json.loads(text))
    eigenvalues = np.array(summary["eigenvalues"], float)
    return Modes(eigenvalues, np.sqrt(eigenvalues) / (2 * np.pi), [Solution(shape) for shape in shapes], summary)


@dataclass(frozen=True)
class Effective:
    """A cell's conductivity, or its stiffness in the order xx, yy, zz, xy, yz, xz with engineering shear strains."""

    effective: Reals
    voigt: Reals
    reuss: Reals
    fluctuations: list[Solution] = field(repr=False)
    """What each load case adds to its linear function. Their fluxes and stresses are the whole ones."""
    summary: dict[str, Any] = field(repr=False)


def homogenize(
    case: Case,
    settings: Settings = None,
    *,
    mesh: Any = None,
    report: Path | None = None,
    comm: Any = None,
    threads: int | None = None,
) -> Effective:
    """Takes the case as a cell of material. The arguments are those of `solve`."""
    text, fluctuations = with_files(check(case, settings, mesh, comm, threads), None, report, None).homogenize()
    announce(summary := json.loads(text))
    effective, voigt, reuss = (np.array(summary[key], float) for key in ("effective", "voigt", "reuss"))
    return Effective(effective, voigt, reuss, [Solution(fluctuation) for fluctuation in fluctuations], summary)


def compare(
    case: Case,
    methods: Iterable[str] | None = None,
    settings: Settings = None,
    *,
    mesh: Any = None,
    report: Path | None = None,
    comm: Any = None,
    threads: int | None = None,
) -> list[dict[str, Any]]:
    """Solves with each of the `methods`, named as for the command, and returns a summary with a "name" for each."""
    if isinstance(methods, Mapping) and any("." in name for name in methods):
        raise InputError("`compare` takes the methods first; name the other as `settings=`")
    names = None if methods is None else [methods] if isinstance(methods, str) else list(methods)
    text = with_files(check(case, settings, mesh, comm, threads), None, report, None).compare(names)
    runs = list(json.loads(text)["runs"])
    for run in runs:
        notes = run.get("notes", [run.get("message")])
        announce({"status": run["status"], "notes": [f"{run['name']}: {note}" for note in notes]})
    return runs
