"""One set-up for many loads, and for SciPy."""

import numpy as np
import pytest
import scipy.io
from scipy.sparse import linalg
from support import bar, box, scattered

import octoform

HANGING = {"mesh.local": [{"center": "x + y < 0.5"}], "boundary.0.dirichlet": "x * y", "solver.subdomains": 4}


def test_other_loads_give_what_their_own_cases_do():
    case = box(coefficient="1 + x") | {"boundary": [{"on": "xmin", "dirichlet": 0}, {"on": "xmax", "flux": 1}]}
    solver, points = octoform.Solver(case, {"parameters.a": 3, "problem.source": "a"}), scattered(10, 2)
    loaded = solver.solve(lambda x, y, z: x, {"xmin": {"dirichlet": "y"}, "xmax": {"flux": "a * y"}})
    settings = {"problem.source": "x", "boundary.0.dirichlet": "y", "boundary.1.flux": "3 * y"}
    assert loaded.values(points) == pytest.approx(octoform.solve(case, settings).values(points), abs=1e-6)
    assert solver.solve().values(points) == pytest.approx(
        octoform.solve(case, {"problem.source": 3}).values(points), abs=1e-6
    )


@pytest.mark.parametrize(
    ("key", "value", "word"),
    [
        ("adapt.cycles", 2, "adapt"),
        ("output.matrix", "a.mtx", "no files"),
        ("parameters.idle", 1, "idle"),
        ("problem.capacity", 2, "capacity"),
    ],
)
def test_a_solver_names_the_keys_that_it_leaves_out(key, value, word):
    with pytest.warns(octoform.Note, match=word):
        octoform.Solver(box(), {key: value})


def test_loads_go_by_an_entrys_tag_or_by_its_place_in_a_list():
    mesh = octoform.Mesh(
        [[0, 0], [1, 0], [1, 1], [0, 1]], {"quad": [range(4)], "line": [[0, 3], [1, 2]]}, {1: [1], 2: [2]}
    )
    entries = [{"on": 1, "dirichlet": 0}, {"on": 2, "dirichlet": 0}]
    solver = octoform.Solver({"boundary": entries}, mesh=mesh)
    for boundary in ({1: {"dirichlet": 4}}, [{"dirichlet": 4}, {}]):
        assert solver.solve(boundary=boundary).values([0.25, 0.5]) == pytest.approx(3)
    with pytest.raises(octoform.InputError, match="each of the 2"):
        solver.solve(boundary=[{}])
    with pytest.raises(octoform.InputError, match="several"):
        octoform.Solver({"boundary": [*entries, entries[0]]}, mesh=mesh).solve(boundary={1: {"dirichlet": 4}})


def test_a_guess_saves_iterations_also_on_another_solver():
    first = octoform.solve(box(refine=5))
    solver = octoform.Solver(box(refine=5, coefficient=1.00001), {"solver.method": "multigrid"})
    assert solver.solve(guess=first).summary["iterations"] < solver.solve().summary["iterations"]


def test_a_solver_outlives_bad_loads():
    solver = octoform.Solver(box())
    energy = solver.solve().summary["energy"]
    for load in (
        {"source": "q"},
        {"source": [1, 2]},
        {"boundary": {3: {"flux": 1}}},
        {"boundary": {"left": {"flux": 1}}},
    ):
        with pytest.raises(octoform.InputError):
            solver.solve(**load)
    with pytest.raises(ZeroDivisionError):
        solver.solve(lambda x, y, z: 1 / 0)
    with pytest.raises(octoform.InputError, match="calling it"):
        solver.solve(lambda x, y, z: solver.solve()(x, y))
    assert solver.solve().summary["energy"] == energy


def test_the_operator_is_the_assembled_matrix_and_the_exported_one():
    solver = octoform.Solver(box(), HANGING)
    octoform.solve(box(), HANGING | {"output": {"matrix": "a.mtx", "rhs": "b.mtx"}})
    matrix, block = solver.matrix(), scattered(solver.operator.shape[0], 2)
    assert solver.operator @ block == pytest.approx(matrix @ block, abs=1e-12)
    assert solver.operator @ (block @ [1, 1j]) == pytest.approx(matrix @ block @ [1, 1j], abs=1e-12)
    assert solver.preconditioner.T @ block == pytest.approx(solver.preconditioner @ block)
    assert abs(matrix - scipy.io.mmread("a.mtx")).max() < 1e-14
    assert solver.rhs == pytest.approx(scipy.io.mmread("b.mtx").ravel(), abs=1e-13)
    direct, points = solver.solution(linalg.spsolve(matrix, solver.rhs)), scattered(10, 2)
    assert direct.converged and not solver.solution(0 * solver.rhs).converged
    assert direct.values(points) == pytest.approx(solver.solve().values(points), abs=1e-7)
    with pytest.raises(octoform.InputError, match="entries"):
        solver.solution([1, 2, 3])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"solver.method": "multigrid"},
        {"solver.method": "direct"},
        {"solver.method": "bddc", "solver.bddc.local": "exact"},
        {"solver.method": "bddc", "solver.bddc.local": "multigrid"},
        {"solver.method": "schwarz"},
        {"solver.method": "feti"},
        {"solver.method": "multigrid", "problem.element": "discontinuous"},
    ],
)
def test_scipy_converges_with_each_preconditioner(settings):
    solver, steps, points = octoform.Solver(box(refine=4), HANGING | settings), [], scattered(10, 2)
    arguments = {"M": solver.preconditioner, "rtol": 1e-10, "callback": steps.append}
    if settings.get("solver.method") == "schwarz":
        unknowns, failed = linalg.gmres(solver.operator, solver.rhs, callback_type="pr_norm", **arguments)
    else:
        unknowns, failed = linalg.cg(solver.operator, solver.rhs, **arguments)
    assert not failed and len(steps) < 40
    assert solver.solution(unknowns).values(points) == pytest.approx(solver.solve().values(points), abs=1e-6)


def test_the_system_of_a_body_that_nothing_holds_is_consistent():
    case = bar() | {"boundary": [{"on": ["xmin", "xmax"], "pressure": -3}]}
    solver = octoform.Solver(case, {"mesh.refine": 2, "solver.method": "multigrid"})
    unknowns, failed = linalg.cg(solver.operator, solver.rhs, M=solver.preconditioner, rtol=1e-10)
    assert not failed
    assert solver.solution(unknowns).stresses([0.3, 0.4, 0.5]) == pytest.approx([3, 0, 0, 0, 0, 0], abs=1e-7)


def test_a_loop_with_its_own_marks_finds_the_corner():
    solver, errors = octoform.Solver(box() | {"mesh": {"shape": "l-shape", "refine": 2}}), []
    for _ in range(5):
        solution = solver.solve()
        estimate = solution.estimate()
        errors.append(estimate.relative_error)
        solver = solver.adapted(solution, refine=estimate.errors > 0.5 * estimate.errors.max())
    assert errors[-1] < errors[0] / 3 and np.abs(solution.centers).max(axis=1).min() < 0.01
    assert solver.adapted(solution, False, coarsen=True).solve().summary["cells"] < solution.summary["cells"]
    with pytest.raises(octoform.InputError, match="leaves"):
        solver.adapted(solution, [True])
    with pytest.raises(octoform.InputError, match="mesh"):
        octoform.Solver(box()).adapted(solution, True)
