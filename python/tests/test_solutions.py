"""What can be read off a solution."""

import numpy as np
import pytest
from support import bar, box, scattered

import octoform


def cubic(dimension):
    case = box(dimension, 1, degree=3, coefficient=2, source="-12 * x") | {"boundary": [{"dirichlet": "x^3 + y"}]}
    return octoform.solve(
        case, {"mesh.local": [{"center": "x < 0.5", "times": 2}], "solver": {"rtol": 1e-13, "subdomains": 5}}
    )


@pytest.mark.parametrize("dimension", [2, 3])
def test_values_gradients_and_fluxes_of_a_cubic(dimension):
    solution, points = cubic(dimension), scattered(20_000, dimension)
    x, y = points.T[:2]
    gradients = np.stack([3 * x**2, 1 + 0 * x, 0 * x][:dimension], axis=1)
    np.testing.assert_allclose(solution.values(points), x**3 + y, atol=1e-9)
    np.testing.assert_allclose(solution.gradients(points), gradients, atol=1e-8)
    np.testing.assert_allclose(solution.fluxes(points), -2 * gradients, atol=1e-8)


def test_strains_and_stresses_of_a_pulled_bar():
    solution, points = octoform.solve(bar()), scattered(5, 3)
    strain = np.diag([0.3, -0.075, -0.075])
    np.testing.assert_allclose(solution.values(points), points @ strain, atol=1e-10)
    np.testing.assert_allclose(solution.gradients(points), [strain] * 5, atol=1e-10)
    np.testing.assert_allclose(solution.stresses(points), [[3, 0, 0, 0, 0, 0]] * 5, atol=1e-9)
    np.testing.assert_allclose(solution.von_mises(points), [3] * 5)
    with pytest.raises(octoform.InputError, match="stresses"):
        solution.fluxes(points)


def test_results_keep_the_shape_of_the_points_and_are_nan_outside():
    solution = octoform.solve(bar(2))
    for shape in [(), (0,), (4, 3)]:
        points = np.full((*shape, 2), 0.5)
        assert solution.values(points).shape == (*shape, 2)
        assert solution.gradients(points).shape == (*shape, 2, 2)
        assert solution.stresses(points).shape == (*shape, 6)
    points = [[0.5, 0.5], [2, 0.5], [np.nan, 0], [np.inf, 0]]
    assert (
        np.isnan(solution.values(points)[:, 0]).tolist()
        == np.isnan(solution.von_mises(points)).tolist()
        == [0, 1, 1, 1]
    )
    for wrong in (np.zeros((2, 5)), 1, "points"):
        with pytest.raises(octoform.InputError, match="points"):
            solution.values(wrong)


@pytest.mark.parametrize("dimension", [2, 3])
def test_meshio_and_pyvista_get_cells_that_fill_the_body(dimension):
    solution = cubic(dimension)
    mesh, grid = solution.to_meshio(), solution.to_pyvista()
    x, y, _ = mesh.points.T
    np.testing.assert_allclose(mesh.point_data["solution"], x**3 + y, atol=1e-9)
    np.testing.assert_allclose(grid["flux"][:, 0], -6 * x**2, atol=1e-8)
    sizes = grid.compute_cell_sizes()["Area" if dimension == 2 else "Volume"]
    assert sizes == pytest.approx((3.0 * 2.0 ** mesh.cell_data["level"][0]) ** -dimension)
    assert sizes.sum() == pytest.approx(1) and set(grid["subdomain"]) == set(range(5))
    mesh.write("a.vtu")


def test_a_displacement_can_warp_its_grid():
    assert octoform.solve(bar()).to_pyvista().warp_by_vector().bounds[1] == pytest.approx(1.3)


def test_a_notebook_gets_the_report():
    solution = octoform.solve(box(source=lambda x, y, z: x), {"adapt.cycles": 2})
    page = solution._repr_html_()
    assert page.startswith("<div") and "<img" in page and "solve 2" in page and "<html" not in page
    assert f"{solution.summary['unknowns']} unknowns" in repr(solution)
