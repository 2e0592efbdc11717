"""Adaptation, comparison, time, modes and cells, against closed forms."""

import numpy as np
import pytest
from support import box

import octoform


def decay(x, y, z, t):
    return np.exp(-2 * np.pi**2 * t) * np.sin(np.pi * x) * np.sin(np.pi * y)


COOLING = box(source=0, degree=3, exact=decay) | {"time": {"end": 0.05, "initial": decay, "tolerance": 1e-5}}


def test_a_case_adapts_to_its_accuracy():
    summary = octoform.solve(box() | {"mesh": {"shape": "l-shape"}, "adapt": {"accuracy": 0.01}}).summary
    assert summary["relative_error"] <= 0.01 < summary["cycles"][-2]["relative_error"]


def test_methods_agree_in_a_comparison():
    runs = octoform.compare(box(refine=4), ["multigrid", "direct", "feti"], {"solver.subdomains": 4})
    assert [run["name"] for run in runs] == ["multigrid", "direct", "feti"]
    assert [run["energy"] for run in runs] == pytest.approx([runs[1]["energy"]] * 3)
    with pytest.warns(octoform.ConvergenceWarning, match="direct"):
        assert "energy" not in octoform.compare(box(3, 5), ["direct:memory_limit=1MiB"])[0]
    with pytest.raises(octoform.InputError, match="multigrid"):
        octoform.compare(box(), "multigird")


def test_a_callable_may_depend_on_the_time():
    summary = octoform.solve(COOLING).summary
    assert summary["time"] == 0.05 and summary["l2_error"] < 2e-5
    with pytest.raises(octoform.InputError, match="time"):
        octoform.solve(box(source=decay))


def test_each_step_stays_valid_after_the_next():
    times, solutions = zip(*octoform.steps(COOLING, {"time": {"end": 0.05, "initial": decay, "step": 0.005}}))
    assert solutions[3].summary["time"] == times[3]
    assert times == pytest.approx(0.005 * np.arange(1, 11))
    assert [solution.values([0.5, 0.5]) for solution in solutions] == pytest.approx(
        decay(0.5, 0.5, 0, np.array(times)), rel=1e-3
    )
    with pytest.raises(octoform.InputError, match="time"):
        octoform.steps(box())
    with pytest.raises(octoform.InputError, match="time"):
        octoform.Solver(COOLING)


def test_the_modes_of_a_square():
    modes = octoform.modes(box(source=None, degree=4), 4)
    assert modes.eigenvalues == pytest.approx(np.pi**2 * np.array([2, 5, 5, 8]), rel=1e-6)
    assert abs(modes.shapes[0].values([0.5, 0.5])) == pytest.approx(2, rel=1e-4)
    for count in (0, -1, 10**6):
        with pytest.raises(octoform.Error):
            octoform.modes(box(), count)


def test_a_laminate_meets_its_bounds():
    image = np.ones((4, 4, 4))
    image[:2] = 9
    case = {"mesh": {"shape": "box", "periodic": ["x", "y", "z"], "refine": 2}, "problem": {"coefficient": image}}
    cell = octoform.homogenize(case)
    np.testing.assert_allclose(cell.effective, np.diag([1.8, 5, 5]), atol=1e-8)
    assert (cell.reuss[0, 0], cell.voigt[0, 0]) == pytest.approx((1.8, 5))
    assert cell.fluctuations[0].fluxes([0.3, 0.2, 0.1]) == pytest.approx([-1.8, 0, 0], abs=1e-5)
