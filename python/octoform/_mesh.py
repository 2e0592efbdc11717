"""Meshes from arrays, from meshio and from files."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._values import Reals, reals
from .errors import MeshError, warn

Indices = NDArray[np.int64]
Path = str | os.PathLike[str]
CellGroup = tuple[str | None, int | None, Indices]


def indices(values: ArrayLike, name: str, axes: int) -> Indices:
    try:
        array = np.asarray(values)
    except ValueError:
        raise MeshError(f"{name} must be whole numbers in rows of one length") from None
    if array.ndim != axes or (array.dtype.kind not in "iu" and array.size):
        raise MeshError(f"{name} must be whole numbers on {axes} axes, and are {array.dtype} of shape {array.shape}")
    return np.require(array, np.int64, ["C", "A"])


class Mesh:
    """A coarse mesh, each of whose cells is the root of a tree. Tetrahedra, wedges and triangles are split.

    `points` has a row for each, and `cells` maps meshio's names to rows of indices in meshio's order. A set serves a
    case's `on`. Those of cells number them through all of `cells`, from 0. Those of points stand for all the faces, edges
    and vertices that they cover. `merge` joins the points that coincide, or that lie within a distance.
    """

    def __init__(
        self,
        points: ArrayLike,
        cells: Mapping[str, ArrayLike] | Iterable[tuple[str, ArrayLike]],
        cell_sets: Mapping[str | int, ArrayLike] | None = None,
        point_sets: Mapping[str, ArrayLike] | None = None,
        merge: bool | float = False,
    ) -> None:
        blocks = list(cells.items() if isinstance(cells, Mapping) else cells)
        if not all(
            isinstance(block, tuple | list) and len(block) == 2 and isinstance(block[0], str) for block in blocks
        ):
            raise MeshError('`cells` must map the names of types to their rows, as in {"hexahedron": cells}')
        groups: list[CellGroup] = []
        for label, members in (cell_sets or {}).items():
            name, tag = (label, None) if isinstance(label, str) else (None, label)
            groups.append((name, tag, indices(members, f'the set "{label}"', 1)))
        self._native = build(points, blocks, groups, point_sets or {}, merge)

    @classmethod
    def _wrap(cls, native: _native.Mesh) -> "Mesh":
        mesh = cls.__new__(cls)
        mesh._native = native
        return mesh

    @classmethod
    def read(cls, path: Path, merge: bool | float = False) -> "Mesh":
        """From a Gmsh, Abaqus or Nastran file."""
        return cls._wrap(_native.Mesh.read(os.fsdecode(path), merging(merge)))

    @classmethod
    def from_meshio(cls, mesh: Any, merge: bool | float = False) -> "Mesh":
        """With its sets of cells and points, and Gmsh's physical groups."""
        if getattr(mesh, "gmsh_periodic", None):
            warn("the periodic links of a meshio mesh are left out; `Mesh.read` takes them from the file")
        blocks = [(block.type, block.data) for block in mesh.cells]
        return cls._wrap(build(mesh.points, blocks, list(groups_of(mesh)), mesh.point_sets, merge))

    @cached_property
    def _facts(self) -> Any:
        return json.loads(self._native.facts())

    @property
    def dimension(self) -> int:
        """2 or 3."""
        return int(self._facts["dimension"])

    @property
    def trees(self) -> int:
        """Its quadrilaterals or hexahedra, once other cells are split."""
        return int(self._facts["trees"])

    @property
    def bounds(self) -> Reals:
        """The lower and the upper corner of its box."""
        return np.array(self._facts["bounds"])

    @property
    def volume(self) -> float:
        """In 2D its area."""
        return float(self._facts["volume"])

    @property
    def groups(self) -> list[dict[str, Any]]:
        """Each with its "name", "tag" and "size", and whether it "is_boundary"."""
        return list(self._facts["groups"])

    def __repr__(self) -> str:
        return f"<octoform.Mesh: {self.dimension}D, {self.trees} trees>"


def merging(merge: bool | float) -> tuple[bool, float | None]:
    """Whether to merge, and within which distance unless it is that of rounding."""
    return (bool(merge), None) if isinstance(merge, bool | np.bool_) else (True, float(merge))


def build(
    points: ArrayLike,
    blocks: Iterable[tuple[str, ArrayLike]],
    groups: list[CellGroup],
    point_sets: Mapping[str, ArrayLike],
    merge: bool | float,
) -> _native.Mesh:
    coordinates = reals(points, "a mesh's points", MeshError)
    if coordinates.ndim != 2 or coordinates.shape[1] not in (2, 3):
        raise MeshError(f"a mesh's points must be rows of 2 or 3 coordinates, and have the shape {coordinates.shape}")
    cells = [(name, indices(rows, f'the cells of type "{name}"', 2)) for name, rows in blocks]
    nodes = [(name, indices(members, f'the set "{name}"', 1)) for name, members in point_sets.items()]
    return _native.Mesh(coordinates, cells, groups, nodes, merging(merge))


def groups_of(mesh: Any) -> Iterator[CellGroup]:
    """meshio lists a set's cells for each block. Of Gmsh's groups it may have both a set and a tag."""
    starts = np.cumsum([0, *(len(block.data) for block in mesh.cells)])

    def joined(name: str | int, parts: Iterable[tuple[int, Any]]) -> Indices:
        lists = [np.empty(0, np.int64)]
        for block, part in parts:
            own = indices(() if part is None else part, f'each block of the set "{name}"', 1)
            if ((own < 0) | (own >= len(mesh.cells[block].data))).any():
                raise MeshError(
                    f'the set "{name}" names cells that block {block} lacks; give the path of the file instead'
                )
            lists.append(starts[block] + own)
        return np.concatenate(lists)

    # Gmsh's names are there as a tag and a dimension.
    pairs = {name: pair for name, pair in mesh.field_data.items() if np.shape(pair) == (2,)}
    names = {(int(dim), int(tag)): name for name, (tag, dim) in pairs.items() if "gmsh:physical" in mesh.cell_data}
    tags = {name: tag for (_, tag), name in names.items()}
    for name, parts in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            yield name, tags.get(name), joined(name, enumerate(parts[: len(mesh.cells)]))
    tagged: dict[tuple[int, int], list[tuple[int, Any]]] = {}
    for index, (block, own) in enumerate(zip(mesh.cells, mesh.cell_data.get("gmsh:physical", ()))):
        for tag in np.unique(own[own != 0]):
            tagged.setdefault((block.dim, int(tag)), []).append((index, np.flatnonzero(own == tag)))
    for (dimension, number), members in tagged.items():
        if names.get((dimension, number)) not in mesh.cell_sets:
            yield names.get((dimension, number)), number, joined(number, members)


def as_mesh(mesh: Any) -> Mesh:
    if isinstance(mesh, Mesh):
        return mesh
    if isinstance(mesh, (str, os.PathLike)):
        return Mesh.read(mesh)
    if hasattr(mesh, "cells") and hasattr(mesh, "cell_sets"):
        return Mesh.from_meshio(mesh)
    raise MeshError(f"`mesh` is of type {type(mesh).__name__}, and must be a Mesh, a path or a meshio mesh")
