"""Callables and arrays as fields."""

import time

import numpy as np
import pytest
from support import bar, box, scattered

import octoform


@pytest.mark.parametrize("dimension", [2, 3])
def test_callables_give_what_formulas_do(dimension):
    def case(coefficient, source, value):
        return box(dimension, 2, coefficient=coefficient, source=source, exact=value) | {
            "boundary": [{"dirichlet": value}]
        }

    texts = octoform.solve(case("1 + x * y", "sin(x) + z", "x^2 - y")).summary
    callables = octoform.solve(
        case(lambda x, y, z: 1 + x * y, lambda x, y, z: np.sin(x) + z, lambda x, y, z: x**2 - y)
    ).summary
    for key in ("energy", "l2_error", "h1_error"):
        assert callables[key] == pytest.approx(texts[key], rel=1e-6)


def test_a_callable_gets_whole_arrays_that_it_may_keep_or_change():
    given = []

    def source(x, y, z):
        given.append((x, x.copy()))
        y[:] = np.nan
        return 1

    assert octoform.solve(box(3, 4, source=source)).summary["energy"] == pytest.approx(
        octoform.solve(box(3, 4)).summary["energy"]
    )
    assert sum(len(x) for x, _ in given) > 1000 * len(given)
    assert all(np.array_equal(kept, copy) for kept, copy in given)


def test_a_mesh_of_many_trees_takes_few_calls_and_keeps_each_to_its_region():
    sizes = []

    def counted(function, least=0):
        def field(x, y, z):
            sizes.append(len(x))
            assert x.min() >= least
            return function(x, y)

        return field

    def run(coefficient, right, source, where):
        case = box(3, 0, coefficient=coefficient, source=source) | {"region": [{"where": where, "coefficient": right}]}
        solution = octoform.solve(case, {"mesh.trees": [16] * 3, "adapt.cycles": 1, "solver.subdomains": 2}, threads=2)
        return (
            solution.summary["energy"],
            solution.fluxes(scattered(20_000, 3)),
            solution.to_meshio().point_data["flux"],
        )

    formulas = run("1 + y", "x * 3", "x - y", "x > 0.5")
    fields = [
        counted(lambda x, y: 1 + y),
        counted(lambda x, y: x * 3, 0.5),
        counted(np.subtract),
        counted(lambda x, y: x > 0.5),
    ]
    assert all(np.array_equal(a, b) for a, b in zip(run(*fields), formulas))
    assert len(sizes) < 16**3 / 4


def test_a_callable_is_asked_again_in_each_solve():
    loads = [1]
    solver = octoform.Solver(box(refine=0, source=lambda x, y, z: loads[-1]), {"mesh.trees": [9, 9]})
    first = solver.solve().summary["energy"]
    loads.append(2)
    assert solver.solve().summary["energy"] == pytest.approx(4 * first)


def test_callables_stand_in_vectors_in_selections_and_under_names():
    case = bar()
    case["fields"] = {"three": lambda x, y, z: 3 * x}
    case["boundary"][-1] = {"where": lambda x, y, z: x > 0.99, "traction": ["three", 0, lambda x, y, z: 0]}
    assert octoform.solve(case).values([1, 0, 0])[0] == pytest.approx(0.3)


class Mine(Exception):
    pass


@pytest.mark.parametrize(
    "settings",
    [
        lambda f: {"problem.source": f},
        lambda f: {"problem.coefficient": f},
        lambda f: {"problem.exact": f},
        lambda f: {"boundary.0.dirichlet": f},
        lambda f: {"boundary.0.where": f},
        lambda f: {"mesh.local": [{"center": f}]},
        lambda f: {"fields.f": f, "problem.source": "if(f > 0, 1, 2)"},
        lambda f: {"time": {"end": 1, "initial": f}},
    ],
)
@pytest.mark.parametrize("exception", [Mine("mine", 3), SystemExit(4)])
def test_an_exception_in_a_callable_comes_back_as_it_is(settings, exception, tmp_path):
    def failing(x, y, z):
        raise exception

    with pytest.raises(type(exception)) as raised:
        octoform.solve(box(), settings(failing) | {"output.file": "a.vtkhdf"})
    assert raised.value is exception
    assert "failing" in [entry.name for entry in raised.traceback]
    assert not list(tmp_path.iterdir()), "nothing is written from values that were never given"


@pytest.mark.parametrize(
    "result", [lambda x: [x, x], lambda x: x[:-1], lambda x: 1j * x, lambda x: None, lambda x: x * np.nan]
)
def test_what_a_callable_should_not_return_is_refused(result):
    with pytest.raises(octoform.FieldError, match="source"):
        octoform.solve(box(source=lambda x, y, z: result(x)))


def test_a_callable_may_use_another_solution():
    first = octoform.solve(box(source=-2) | {"boundary": [{"dirichlet": "x^2"}]})
    second = octoform.solve(box(source=first))
    assert second.summary["energy"] == pytest.approx(octoform.solve(box(source="x^2")).summary["energy"], rel=1e-6)


@pytest.mark.parametrize(
    "layout", [np.ascontiguousarray, np.asfortranarray, lambda a: a.astype(">i2"), lambda a: a.repeat(2, 0)[::2]]
)
def test_an_array_gives_what_its_file_does(layout):
    image = np.random.default_rng(1).integers(1, 9, (4, 2, 8))
    np.save("image.npy", image)
    stored = octoform.solve(box(3, coefficient="k"), {"fields.k.file": "image.npy"}).summary["energy"]
    assert octoform.solve(box(3, coefficient=layout(image))).summary["energy"] == stored
    assert octoform.solve(box(3, coefficient="k"), {"fields.k": layout(image)}).summary["energy"] == stored


def test_an_image_has_a_box_and_may_be_interpolated():
    x, y = np.meshgrid([-1, 0.5, 2], [0, 1], indexing="ij")
    plane = octoform.Image(x + 2 * y, lower=[-1, 0], upper=[2, 1], interpolation="linear")
    points = scattered(20, 2)
    values = octoform.solve(box(source=0), {"boundary.0.dirichlet": plane, "solver.rtol": 1e-12}).values(points)
    assert values == pytest.approx(points @ [1, 2])
    with pytest.raises(octoform.InputError, match="only reaches"):
        octoform.solve(box(source=octoform.Image(x, upper=[0.5, 1])))


@pytest.mark.parametrize("shape", [(2, 2, 2), (0, 3), (2, 2, 2, 2)])
def test_an_array_of_another_shape_is_refused(shape):
    with pytest.raises(octoform.InputError, match="problem.source"):
        octoform.solve(box(source=np.ones(shape)))


def test_a_small_square_coefficient_is_a_tensor_or_an_image_and_never_a_guess():
    def energy(coefficient):
        return octoform.solve(box(coefficient=coefficient)).summary["energy"]

    assert energy(np.diag([1, 2])) == energy([1, 2])
    for angle in np.linspace(0.1, 1.5, 8):
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        assert energy(turn @ (2.3 * np.eye(2)) @ turn.T) == pytest.approx(energy(2.3))
    checkerboard = np.array([[1, 9], [9, 1]])
    assert energy(checkerboard) == energy(octoform.Image(checkerboard))
    with pytest.raises(octoform.InputError, match="tolist"):
        energy(checkerboard[::-1])


def test_a_time_with_a_default_follows_a_case_in_time_and_keeps_its_default_in_a_steady_one():
    def energy(source, steps=None):
        return octoform.solve(box(source=source), {"time": steps}).summary["energy"]

    steps = {"end": 1, "step": 0.5}
    assert energy(lambda x, y, z, t=2: t) == pytest.approx(energy(2))
    assert energy(lambda x, y, z, t=2: t, steps) == pytest.approx(energy("t", steps))
    assert energy(np.vectorize(lambda x, y, z, t: t), steps) == pytest.approx(energy("t", steps))
    assert energy(lambda x, y, z, load=2: load, steps) == pytest.approx(energy(2, steps))


def test_callables_take_turns():
    active = []

    def source(x, y, z):
        active.append(1)
        time.sleep(0.001)
        assert len(active) == 1
        return active.pop()

    assert octoform.solve(box(3, 4, source=source), {"solver.subdomains": 8}, threads=4).converged
