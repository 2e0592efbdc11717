"""One set-up for many loads, and for SciPy's iterations."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._case import Case, Settings, check, handle_of, together, warn_of_idle_keys
from ._mesh import Mesh
from ._solution import Solution, announced
from ._values import Reals, plain, reals
from .errors import InputError

Loads = Mapping[str, Any]


class Solver:
    """A steady case that is discretised and preconditioned. The arguments are those of `octoform.solve`."""

    def __init__(
        self, case: Case, settings: Settings = None, *, mesh: Any = None, comm: Any = None, threads: int | None = None
    ) -> None:
        self._case = check(case, settings, mesh, comm, threads)
        if self._case.is_in_time():
            raise InputError(
                "a Solver is for a steady case; one with `time` takes `octoform.solve` or `octoform.steps`"
            )
        warn_of_idle_keys(self._case, "a Solver")
        self._comm, self._native = comm, _native.Solver(self._case)

    @property
    def mesh(self) -> Mesh:
        """The coarse mesh, which other cases can take without reading it again."""
        return Mesh._wrap(self._case.mesh())

    def solve(
        self,
        source: Any = None,
        boundary: Mapping[Any, Loads] | Sequence[Loads] | None = None,
        *,
        guess: Solution | None = None,
    ) -> Solution:
        """Solves for the case's loads, or for others.

        `source` replaces the source or the body force in all regions. `boundary` maps what entries are `on` to their new
        values and loads, as in `{"xmax": {"flux": 2}}`, or lists those for all entries, with `{}` for one that stays.
        An entry keeps only its Robin coefficient, and must hold the same components as before.
        `guess` is a solution on the same mesh, from any Solver.
        """
        with together(self._comm):
            if not isinstance(guess, Solution | None):
                raise InputError("`guess` must be a Solution; `Solver.solution` makes one of a vector")
            load = plain({"source": source, "boundary": boundary}, "")
        return announced(self._native.solve(load, None if guess is None else guess._native))

    def adapted(self, solution: Solution, refine: ArrayLike, coarsen: ArrayLike = False) -> "Solver":
        """The same case on the solution's forest, with the leaves refined or coarsened for which these are true."""
        masks, leaves = [np.asarray(mask) for mask in (refine, coarsen)], len(solution.centers)
        with together(self._comm):
            if any(mask.dtype != bool or mask.shape not in ((), (leaves,)) for mask in masks):
                raise InputError(f"`refine` and `coarsen` must be true or false for each of the {leaves} leaves")
        marks = np.broadcast_to(np.where(masks[0], 1, -masks[1].astype(int)), leaves).astype(np.int8)
        solver = copy.copy(self)
        solver._native = self._native.adapted(solution._native, marks)
        return solver

    @property
    def operator(self) -> Any:
        """The matrix-free product on the unknowns that are neither Dirichlet nor hanging, as a `LinearOperator`."""
        return self._linear_operator(self._native.apply, is_symmetric=True)

    @property
    def preconditioner(self) -> Any:
        """Its approximate inverse. Schwarz's is not symmetric, and so needs GMRES."""
        return self._linear_operator(self._native.precondition, self._on_one_rank().is_symmetric())

    @property
    def rhs(self) -> Reals:
        """The case's right-hand side, with the Dirichlet values in it."""
        return self._on_one_rank().rhs()

    def matrix(self) -> Any:
        """Assembles the operator as a SciPy `csr_array`, which takes far more memory than a solve."""
        from scipy import sparse

        (places, values), size = self._on_one_rank().lower_triangle(), self._native.size()
        lower = sparse.csr_array((values, tuple(places.T)), shape=(size, size))
        return sparse.csr_array(lower + sparse.tril(lower, -1).T)

    def solution(self, unknowns: ArrayLike) -> Solution:
        """The function that has these unknowns, such as SciPy's result, and the case's Dirichlet values.

        It counts as converged if its residual meets the case's `solver.rtol`.
        """
        return Solution(self._on_one_rank().solution(reals(unknowns, "the unknowns").ravel()))

    def _linear_operator(self, apply: Callable[[Reals], Reals], is_symmetric: bool) -> Any:
        from scipy.sparse.linalg import LinearOperator

        def product(vector: Any) -> Any:
            if np.iscomplexobj(vector):
                return product(vector.real) + 1j * product(vector.imag)
            return apply(reals(vector, "a vector").ravel())

        size = self._on_one_rank().size()
        return LinearOperator((size, size), matvec=product, rmatvec=product if is_symmetric else None, dtype=np.float64)

    def _on_one_rank(self) -> _native.Solver:
        if handle_of(self._comm) is not None:
            raise InputError("SciPy works on a single rank, and this Solver has several")
        return self._native
