"""A solution, and what can be read off it."""

import json
import os
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._mesh import Indices, Path
from ._values import Reals, reals
from .errors import ConvergenceWarning, InputError, warn

# The corners of a quadrilateral and of a hexahedron in VTK's order, as x, y and z.
CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
OTHER_FORMATS = (".vtu", ".vtk", ".xdmf", ".msh")


def announce(summary: dict[str, Any]) -> None:
    """Warns of what the command would write to standard error."""
    if summary["status"] != "converged":
        warn("; ".join(summary["notes"]) or summary["status"], ConvergenceWarning)
        return
    for note in summary["notes"]:
        warn(note)


@dataclass(frozen=True)
class Estimate:
    """A solution's estimated error in the energy norm."""

    relative_error: float
    """Over the solution's energy norm."""
    errors: Reals
    """On each leaf, in the order of `Solution.centers`."""


class Solution:
    """A finite element function, with the facts of the solve that made it. In a notebook it shows its report.

    Points are rows of coordinates, on any number of axes before those. A point outside the mesh gets NaN.
    """

    def __init__(self, native: _native.Solution) -> None:
        self._native = native

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `octoform solve --json` prints."""
        return dict(json.loads(self._native.summary()))

    @property
    def converged(self) -> bool:
        """If not, the summary's notes say what to try."""
        return bool(self.summary["status"] == "converged")

    def values(self, points: ArrayLike) -> Reals:
        """One entry for each point, or one row for a displacement."""
        rows, shape = self._rows(points)
        values = self._native.values(rows)
        return values.reshape(shape + values.shape[1:])

    def __call__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike = 0) -> Reals:
        """The same from coordinates, so that a solution can be a field of another case."""
        return self.values(np.stack(np.broadcast_arrays(x, y, z), axis=-1))

    def gradients(self, points: ArrayLike) -> Reals:
        """A row for each point, or for a displacement a matrix with a row for each component."""
        return self._derivative(points, 0)

    def fluxes(self, points: ArrayLike) -> Reals:
        """-K grad u, for diffusion."""
        self._require(False, "fluxes")
        return self._derivative(points, 1)

    def stresses(self, points: ArrayLike) -> Reals:
        """xx, yy, zz, xy, yz and xz, for elasticity."""
        self._require(True, "stresses")
        return self._derivative(points, 1)

    def von_mises(self, points: ArrayLike) -> Reals:
        """For elasticity."""
        self._require(True, "von Mises stress")
        return self._derivative(points, 2)

    @cached_property
    def centers(self) -> Reals:
        """Of this rank's leaves."""
        return self._native.centers()

    def estimate(self) -> Estimate:
        """Estimates the error, for `Solver.adapted`."""
        return Estimate(*self._native.estimate())

    def write(self, path: Path) -> None:
        """Writes a VTKHDF file for ParaView, `fields` or a restart. It has no time: a case in time starts from it at 0."""
        if os.fsdecode(path).lower().endswith(OTHER_FORMATS):
            raise InputError(f"{os.fsdecode(path)} would be a VTKHDF file; `to_meshio().write` has other formats")
        self._native.write(os.fsdecode(path))

    def report(self) -> str:
        """Pictures and charts as HTML."""
        return self._native.report()

    def to_meshio(self) -> Any:
        """This rank's leaves, each as p^d straight cells, with the solution and its flux or stress."""
        import meshio

        points, cells, point_data, cell_data = self._grid()
        name = "quad" if cells.shape[1] == 4 else "hexahedron"
        return meshio.Mesh(points, [(name, cells)], point_data, {key: [data] for key, data in cell_data.items()})

    def to_pyvista(self) -> Any:
        """The same as an `UnstructuredGrid`."""
        import pyvista

        points, cells, point_data, cell_data = self._grid()
        if not len(cells):
            return pyvista.UnstructuredGrid()
        kind = pyvista.CellType.QUAD if cells.shape[1] == 4 else pyvista.CellType.HEXAHEDRON
        grid = pyvista.UnstructuredGrid({kind: cells}, points)
        grid.point_data.update(point_data)
        grid.cell_data.update(cell_data)
        grid.set_active_scalars("solution")
        if self._native.is_displacement():
            grid.set_active_vectors("displacement")
        return grid

    def _repr_html_(self) -> str:
        return self.report()

    def __repr__(self) -> str:
        return "<octoform.Solution: {unknowns} unknowns, {status} after {iterations} iterations>".format(**self.summary)

    def _grid(self) -> tuple[Reals, Indices, dict[str, NDArray[Any]], dict[str, NDArray[Any]]]:
        points, lattices, (point_data, leaf_data) = self._native.grid()
        dimension, degree = lattices.ndim - 1, lattices.shape[1] - 1
        # A lattice has x as its last axis.
        corners = []
        for corner in CORNERS[: 2**dimension]:
            window = [slice(None), *(slice(end, end + degree) for end in reversed(corner[:dimension]))]
            corners.append(lattices[tuple(window)])
        if self._native.is_displacement():
            point_data["displacement"] = point_data["solution"]
        cell_data = {name: np.repeat(data, degree**dimension) for name, data in leaf_data.items()}
        return points, np.stack(corners, axis=-1).reshape(-1, len(corners)), point_data, cell_data

    def _rows(self, points: ArrayLike) -> tuple[Reals, tuple[int, ...]]:
        array, dimension = reals(points, "points"), self._native.dimension()
        if array.ndim == 0 or array.shape[-1] not in (dimension, 3):
            raise InputError(f"points must be rows of {dimension} coordinates, and have the shape {array.shape}")
        if self._native.is_spread() and not self._native.is_shared(zlib.crc32(array.tobytes())):
            raise InputError("all ranks must give the same points; `to_meshio` has the values on a rank's own leaves")
        return array.reshape(-1, array.shape[-1]), array.shape[:-1]

    def _derivative(self, points: ArrayLike, which: int) -> Reals:
        rows, shape = self._rows(points)
        values = self._native.derivatives(rows)[which]
        return values.reshape(shape + values.shape[1:])

    def _require(self, is_displacement: bool, name: str) -> None:
        if self._native.is_displacement() != is_displacement:
            equation, other = ("diffusion", "fluxes") if is_displacement else ("elasticity", "stresses")
            raise InputError(f"a solution of {equation} has no {name}, but `{other}`")


def announced(native: _native.Solution) -> Solution:
    solution = Solution(native)
    announce(solution.summary)
    return solution
