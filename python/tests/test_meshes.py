"""Meshes from arrays, from meshio and from files."""

import meshio
import numpy as np
import pytest
from support import PROJECT, scattered

import octoform

POINTS = np.array([[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1.0]])
QUADS = np.array([[0, 1, 4, 3], [1, 2, 5, 4]])
BOWL = {"problem": {"source": "1 + x"}, "boundary": [{"dirichlet": "y * z"}], "solver": {"rtol": 1e-12}}


def test_sets_of_cells_and_of_points_serve_as_groups():
    cells = {"quad": QUADS, "line": [[2, 5]]}
    mesh = octoform.Mesh(POINTS, cells, cell_sets={"stiff": [1], "right": [2]}, point_sets={"left": [0, 3]})
    assert (mesh.dimension, mesh.trees, mesh.volume, mesh.bounds.tolist()) == (2, 2, pytest.approx(2), [[0, 0], [2, 1]])
    assert {group["name"] for group in mesh.groups} == {"stiff", "right", "left"}
    case = {
        "mesh": {"refine": 1},
        "region": [{"on": "stiff", "coefficient": 4}],
        "boundary": [{"on": "left", "dirichlet": 0}, {"on": "right", "flux": 1}],
    }
    assert octoform.solve(case, mesh=mesh).values([[1, 0.3], [2, 0.6]]) == pytest.approx([1, 1.25])


def test_cells_of_several_types_and_either_orientation_join():
    mesh = octoform.Mesh(POINTS, [("quad", QUADS[:1, ::-1]), ("triangle", [[1, 2, 5], [1, 5, 4]])])
    solution, points = octoform.solve({"boundary": [{"dirichlet": "x - y"}]}, mesh=mesh), 2 * scattered(9, 2) * [1, 0.5]
    assert solution.values(points) == pytest.approx(points @ [1, -1], abs=1e-7)


@pytest.mark.parametrize(
    "name",
    [
        "tests/meshes/pipe-27.msh41",
        "tests/meshes/pipe-27.msh22",
        "tests/meshes/pipe-20.msh41",
        "tests/meshes/bend-tetrahedra-10.msh",
        "tests/meshes/bend-triangles-6.msh",
        "tests/meshes/pipe-64.msh41",
        "tests/meshes/bend-tetrahedra-20.msh",
        "tests/meshes/bend-triangles-10.msh",
        "tests/meshes/bend-mixed-40.msh",
        "meshes/le1.msh",
        "meshes/bracket.msh",
    ],
)
def test_meshio_gives_the_mesh_that_its_file_does(name):
    ours, theirs = octoform.Mesh.read(PROJECT / name), octoform.Mesh.from_meshio(meshio.read(PROJECT / name, "gmsh"))
    assert theirs.volume == pytest.approx(ours.volume, rel=1e-12)
    assert sorted(theirs.groups, key=str) == sorted(ours.groups, key=str)
    energies = [octoform.solve(BOWL, mesh=mesh).summary["energy"] for mesh in (ours, theirs)]
    assert energies[1] == pytest.approx(energies[0], rel=1e-9)


def test_a_quadratic_wedge_has_vtks_order():
    corners = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [0, 1, 1.0]])
    edges = [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 5)]
    points = np.vstack([corners, corners[np.array(edges)].mean(axis=1)])
    # Bending each upright into a parabola shears the slices, and keeps the volume.
    points[:, 0] += 0.4 * points[:, 2] ** 2
    assert octoform.Mesh(points, {"wedge15": [range(15)]}).volume == pytest.approx(0.5)


def test_a_case_takes_a_path_a_meshio_mesh_or_another_solvers_mesh():
    theirs = meshio.Mesh(POINTS, {"quad": QUADS}, cell_sets={"second": [np.array([1])]})
    case = BOWL | {"region": [{"on": "second", "coefficient": 3}]}
    solver = octoform.Solver(case, mesh=theirs)
    assert octoform.solve(case, mesh=solver.mesh).summary["energy"] == solver.solve().summary["energy"]
    assert octoform.Solver(BOWL, mesh=PROJECT / "meshes/le1.msh").mesh.dimension == 2
    assert octoform.Solver(BOWL, {"mesh.file": "replaced.msh"}, mesh=theirs).mesh.trees == 2
    with pytest.raises(octoform.InputError, match="mesh.periodic"):
        octoform.solve(BOWL, {"mesh.periodic": ["x"]}, mesh=theirs)


@pytest.mark.parametrize(
    ("points", "cells", "cause"),
    [
        (POINTS, {"quad": QUADS + 1}, "cell 1 names point 6"),
        (POINTS, {"quad": QUADS - 1}, "names point -1"),
        (POINTS, {"quad": QUADS * 1.0}, "whole numbers"),
        (POINTS, {"quad": QUADS[:, :3]}, "4 points"),
        (POINTS, {"quad": [[0, 1, 4, 3], [1, 2]]}, "whole numbers"),
        (POINTS, {"quad": [[0, 1, 3, 4]]}, "element 0"),
        (POINTS, {"pyramid": [range(5)]}, "hexahedron"),
        (POINTS, QUADS, "names of types"),
        (POINTS, {}, "no "),
        (POINTS.T, {"quad": QUADS}, "shape"),
        (POINTS + [0, np.inf], {"quad": QUADS}, "point 0"),
    ],
)
def test_bad_arrays_are_refused_with_their_cause(points, cells, cause):
    with pytest.raises(octoform.MeshError, match=cause):
        octoform.Mesh(points, cells)


@pytest.mark.parametrize("members", [[[1], [0]], [[True], []], [[[0], [0, 1]], []]])
def test_a_meshio_set_must_fit_its_blocks(members):
    mesh = meshio.Mesh(POINTS, [("quad", QUADS[:1]), ("triangle", [[1, 2, 5], [1, 5, 4]])], cell_sets={"odd": members})
    with pytest.raises(octoform.MeshError, match="odd"):
        octoform.Mesh.from_meshio(mesh)


def test_cells_with_points_of_their_own_can_be_merged():
    loose, cells = POINTS[QUADS].reshape(-1, 2), {"quad": np.arange(8).reshape(2, 4)}
    case = {"boundary": [{"on": "xmin", "dirichlet": 0}, {"on": "xmax", "flux": 1}]}
    for mesh in (
        octoform.Mesh(loose, cells, merge=1e-3),
        octoform.Mesh.from_meshio(meshio.Mesh(loose, cells), np.True_),
    ):
        assert octoform.solve(case, mesh=mesh).values([2, 0.5]) == pytest.approx(2)
