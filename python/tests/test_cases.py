"""Cases as paths and dicts, and their errors."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import PROJECT, answer, box, command

import octoform

TEXT = """
mesh = { shape = "box", upper = [1, 1], refine = 3 }
problem = { source = 1 }
boundary = [{ dirichlet = 0 }]
"""


def test_a_path_a_dict_and_the_command_give_the_same_bits():
    Path("case.toml").write_text(TEXT)
    settings = {"solver.subdomains": 3, "problem.degree": np.int32(3)}
    by_path, by_dict = (octoform.solve(case, settings).summary for case in (Path("case.toml"), box()))
    assert list(Path().iterdir()) == [Path("case.toml")], "no file is written unasked"
    by_command = answer("solve", "case.toml", "--set", "solver.subdomains=3", "--set", "problem.degree=3")
    assert by_path["energy"] == by_dict["energy"] == by_command["energy"]
    assert by_path.keys() == by_dict.keys() == by_command.keys()


@pytest.mark.parametrize(
    ("key", "value", "text", "kind"),
    [
        ("problem.degre", 2, "2", octoform.InputError),
        ("problem.degree", 9, "9", octoform.InputError),
        ("problem.degree", 2.5, "2.5", octoform.InputError),
        ("problem.source", "sin(x", '"sin(x"', octoform.InputError),
        ("problem.coefficient", "x - 0.5", '"x - 0.5"', octoform.FieldError),
        ("boundary.0.on", "left", '"left"', octoform.InputError),
        ("boundary", [], "[]", octoform.SingularError),
        ("mesh", {"file": "none.msh"}, '{file = "none.msh"}', octoform.MeshError),
        ("solver.memory_limit", "1MiB", '"1MiB"', octoform.MemoryLimitError),
        ("output.file", "none/a.vtkhdf", '"none/a.vtkhdf"', octoform.WriteError),
    ],
)
def test_an_error_has_its_type_and_the_commands_message(key, value, text, kind):
    Path("case.toml").write_text(TEXT)
    with pytest.raises(kind) as raised:
        octoform.solve("case.toml", {key: value}, threads=1)
    said = command("solve", "case.toml", "--threads", 1, "--set", f"{key}={text}")
    assert said.returncode == (2 if isinstance(raised.value, ValueError) else 3)
    # The places differ, and so does the memory that the two processes have in use.
    cause = re.sub(rf"^{key}\S*: ", "", str(raised.value))
    assert cause[: 20 if kind is octoform.MemoryLimitError else None] in said.stderr


def test_none_removes_a_key():
    case = box() | {"adapt": {"cycles": 2}, "boundary": [{"dirichlet": 0}, {"on": "xmin", "flux": 1, "robin": 2}]}
    assert "cycles" not in octoform.solve(case, {"adapt": None}).summary
    assert (
        octoform.solve(case, {"adapt": None, "boundary.1": None}).summary["energy"]
        == octoform.solve(box()).summary["energy"]
    )
    heated = octoform.solve(case, {"boundary.1.robin": None}).summary
    assert heated["reactions"][0]["value"] == pytest.approx([-2])


def test_an_error_in_a_file_names_its_line():
    Path("case.toml").write_text(TEXT.replace("source", "sorce"))
    with pytest.raises(ValueError, match=r"case.toml, line 3.*did you mean `source`"):
        octoform.solve("case.toml")


@pytest.mark.parametrize(
    "value",
    [
        1j,
        b"1",
        {1, 2},
        object(),
        10**400,
        float("nan"),
        [[]],
        {"x": 1},
        np.array(["a"]),
        np.ma.masked_equal(np.eye(4), 0),
    ],
)
def test_what_no_case_can_hold_is_refused_by_its_key(value):
    with pytest.raises(octoform.InputError, match="source"):
        octoform.solve(box(source=value))


def test_a_case_that_holds_itself_or_is_none_is_refused():
    case = box()
    case["problem"]["source"] = case
    for wrong in (case, None, [box()], "none.toml"):
        with pytest.raises(octoform.InputError):
            octoform.solve(wrong)


def test_notes_and_a_missed_tolerance_are_warnings_at_the_callers_line():
    with pytest.warns(octoform.Note, match="unused") as caught:
        octoform.solve(box(), {"parameters.unused": 1})
    assert caught[0].filename == __file__
    with pytest.warns(octoform.ConvergenceWarning):
        stopped = octoform.solve(box(refine=5), {"solver": {"method": "multigrid", "max_iterations": 1}})
    assert not stopped.converged


def test_files_are_written_when_named_and_serve_a_restart():
    first = octoform.solve(box(), {"output.file": Path("a.vtkhdf")}, report="a.html", trace="a.json")
    first.write("b.vtkhdf")
    assert {path.name for path in Path().iterdir()} == {"a.vtkhdf", "a.html", "a.json", "b.vtkhdf"}
    for name in ("a.vtkhdf", "b.vtkhdf"):
        again = octoform.solve(box(refine=None), restart=name).summary
        assert (again["cells"], again["iterations"]) == (64, 0)


def test_the_package_brings_the_command():
    assert octoform.__version__ in command("--version").stdout
    assert command("solve").returncode == 2
    assert answer("mesh", PROJECT / "meshes/le1.msh")["dimension"] == 2
