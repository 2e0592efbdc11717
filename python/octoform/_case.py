"""A case with its settings, its mesh and its machine."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from typing import Any

from . import _native
from ._mesh import Path, as_mesh
from ._values import plain
from .errors import InputError, warn

Case = Path | Mapping[str, Any]
Settings = Mapping[str, Any] | None

# More threads than any machine has cores would only use up its memory.
MOST_THREADS = 4096


def check(case: Case, settings: Settings, mesh: Any, comm: Any, threads: int | None) -> _native.Case:
    with together(comm):
        if not isinstance(case, (str, os.PathLike, Mapping)):
            raise InputError(f"a case is a path or a dict, and not of type {type(case).__name__}")
        if not isinstance(settings, Mapping | None):
            raise InputError('settings are a dict of dotted keys, as in {"mesh.refine": 4}')
        if threads is not None and not (isinstance(threads, Integral) and 1 <= threads <= MOST_THREADS):
            raise InputError(f"`threads` is {threads}, and must be a whole number from 1 to {MOST_THREADS}")
        path, tables = (None, case) if isinstance(case, Mapping) else (os.fsdecode(case), {})
        changes = [(str(key), None if v is None else plain(v, str(key))) for key, v in (settings or {}).items()]
        entries = [*plain(tables, "").items(), *changes]
        given = None if mesh is None else as_mesh(mesh)._native
    return _native.Case(path, entries, given, handle_of(comm), threads)


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """If one rank fails in this block, all do, so that none is left waiting. Collective."""
    if handle_of(comm) is None:
        yield
        return
    try:
        yield
    except Exception as cause:
        first_failure(comm, str(cause))
        raise
    if (message := first_failure(comm, None)) is not None:
        raise InputError(message)


def first_failure(comm: Any, own: str | None) -> str | None:
    """The message of the lowest rank that has one. Collective."""
    rank = comm.allreduce(comm.size if own is None else comm.rank, op=min)
    return f"on rank {rank}: {comm.bcast(own, root=rank)}" if rank < comm.size else None


def with_files(case: _native.Case, restart: Path | None, report: Path | None, trace: Path | None) -> _native.Case:
    restart, report, trace = (None if path is None else os.fsdecode(path) for path in (restart, report, trace))
    return case.with_files(restart, report, trace)


def warn_of_idle_keys(case: _native.Case, user: str) -> None:
    """For a `user` of the case's problem and options, which does not run the whole case."""
    for note in case.notes():
        warn(note)
    if case.is_adaptive():
        warn(f"{user} leaves `adapt` out; `octoform.solve` follows it")
    if case.names_files:
        warn(f"{user} writes no files; `octoform.solve` and `Solution.write` do")


def handle_of(comm: Any) -> int | None:
    """None for a single rank, which needs no MPI."""
    if comm is None:
        return None
    if not hasattr(comm, "py2f") or not comm or comm.Is_inter():
        raise InputError("`comm` must be an intracommunicator of mpi4py")
    return int(comm.py2f()) if comm.Get_size() > 1 else None
