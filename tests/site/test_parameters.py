"""Everything here is settled before any kernel starts."""

import json
import re
import subprocess
import sys

import papermill
import pytest
from click.testing import CliRunner

from fieldplan.cli import cli
from fieldplan.parameters import declared, resolve
from fieldplan.site.notebooks import available, load_notebook
from fieldplan.site.parameter_files import file_runs
from fieldplan.site.runs import with_distinct_names


@pytest.fixture
def invoke(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "papermill.execute_notebook", lambda *_, **__: pytest.fail("a kernel started")
    )
    return lambda *arguments: CliRunner().invoke(cli, arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("curvature -p rh0 0.3", "Did you mean 'rho'"),
        ("curvature -p rho 1", "0 < rho < 1"),
        ("curvature -p rho nan", "must be a number"),
        ("curvature -p rho 0,3", "with a point"),
        ("curvature -p min_side 2.5", "whole number"),
        ("curvature -p shapes 2x0", "2x5,3x7"),
        ("curvature -p rho 0.2 -p data mercer", "takes the place of rho"),
        ("smith -p data merce", "Did you mean 'mercer'"),
        ("smith -p data gone.csv", "no file"),
        ("smith -p unit 2x3", "WIDTHxLENGTH"),
        ("smith -p adjusted_blocks maybe", "true or false"),
        ("smith -p sizes 4,-1", "0 < sizes"),
        ("smith -p hints lables=none", "Did you mean 'labels'"),
        ("smth", "Did you mean 'smith'"),
    ],
)
def test_bad_parameters_exit_2_and_write_nothing(invoke, tmp_path, arguments, message):
    result = invoke("run", *arguments.split(), "--out", "out")
    assert result.exit_code == 2
    assert message in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format: 2\nnotebook: curvature", "upgrade"),
        ("notebook: curvature\ngird: {rho: [0.1]}", "Did you mean 'grid'"),
        ("notebook: curvature\ngrid: {rho: 0.1}", "under grid"),
        ("notebook: curvature\ngrid: {rho: []}", "0 runs"),
        ("notebook: curvature\nruns:\n  a: {rho: 0.1}\n  a: {rho: 0.2}", "line 4"),
        ("notebook: curvature\nruns: {a: {rho: 7}}", "p.yml: rho is 7"),
        ("parameters: {rho: 0.1}", "names no notebook"),
        ("notebook: [curvature", "not valid YAML"),
        ("just words", "NAME: VALUE"),
    ],
)
def test_bad_parameter_files(invoke, tmp_path, text, message):
    (tmp_path / "p.yml").write_text(text)
    result = invoke("build", "p.yml")
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_file_of_format_1_gives_its_grid_and_its_named_runs(tmp_path):
    (tmp_path / "p.yml").write_text(
        "format: 1\nnotebook: curvature\nparameters: {sigma2: 1e3, shapes: [2x5, 3x7]}\n"
        "grid: {rho: [0.1, 0.2], min_side: [1, 2]}\nruns:\n  ../Wide: {rho: 0.8}\n  wide:\n"
    )
    runs = with_distinct_names(file_runs(tmp_path / "p.yml"))
    assert [run.parameters["rho"] for run in runs] == [0.1, 0.1, 0.2, 0.2, 0.8, 0.3]
    assert [run.name for run in runs][-3:] == ["p-rho-0.2-min_side-2", "p-wide", "p-wide-2"]
    assert {(run.parameters["sigma2"], run.parameters["shapes"]) for run in runs} == {
        (1000, "2x5,3x7")
    }


def test_values_are_read_by_their_declared_type():
    parameters = declared(
        "flag = True\nname: str = 'a'\nn = 3\nmode: Literal['x', 'y'] = 'x'\npi = math.pi\n"
        "many: list[int] | None = None"
    )
    given = {"flag": "false", "name": "no", "n": "2.5", "mode": "y", "many": "1, 2"}
    assert resolve(parameters, given, "mine") == {
        "flag": False,
        "name": "no",
        "n": 2.5,
        "mode": "y",
        "many": [1, 2],
    }


def test_every_shipped_notebook_is_committed_whole_and_documents_its_parameters(root):
    built = {run.notebook.name for path in root.glob("params/*.yml") for run in file_runs(path)}
    assert built == set(available(root))
    for path in available(root).values():
        notebook = load_notebook(path)
        for parameter in notebook.parameters.values():
            assert parameter.meaning and parameter.kind.name, (path.name, parameter.name)
            assert parameter.check(parameter.default) == parameter.default
        cells = [c for c in json.loads(notebook.content)["cells"] if c["cell_type"] == "code"]
        assert all(cell["execution_count"] for cell in cells)
        assert "<Figure" not in notebook.content and "Text(" not in notebook.content


def test_list_shows_reports_parameters_and_data(invoke):
    assert all(word in invoke("list").output for word in ("curvature", "smith", "mercer", "CC0"))
    shown = " ".join(invoke("list", "curvature").output.split())
    assert "variance of one unit. Type: a number. Unit: yield squared." in shown
    assert "Default: 0.3." in shown


def test_init_copies_the_suite_and_keeps_edits(invoke, tmp_path):
    assert invoke("init", "work").exit_code == 0
    edited = tmp_path / "work/params/smith.yml"
    edited.write_text("notebook: smith")
    assert invoke("init", "work").exit_code == 0
    assert edited.read_text() == "notebook: smith"
    assert file_runs(edited)[0].notebook.path == tmp_path / "work/notebooks/smith.ipynb"


def test_plain_nbval_passes_in_a_folder_that_init_made(invoke, tmp_path):
    invoke("init", "work")
    path = tmp_path / "work/notebooks/smith_paper.ipynb"
    # As another processor would: the last digits of a stored result differ.
    moved, count = re.subn(r'(\\"\w+\\": \d+\.\d{9})\d+', r"\g<1>123", path.read_text("utf-8"))
    path.write_text(moved, "utf-8")
    nbval = [sys.executable, "-m", "pytest", "--nbval", "notebooks/smith_paper.ipynb"]
    done = subprocess.run(nbval, cwd=tmp_path / "work", capture_output=True, text=True)
    assert count and done.returncode == 0, done.stdout


def test_plain_papermill_sees_every_parameter_with_its_help(root):
    for path in available(root).values():
        seen = papermill.inspect_notebook(str(path))
        assert [name.removesuffix("_") for name in seen] == list(load_notebook(path).parameters), (
            path
        )
        assert all(parameter["help"] for parameter in seen.values()), path


def test_names_give_the_number_of_treatments_and_a_stated_one_must_agree(invoke, tmp_path):
    (tmp_path / "names.txt").write_text("\n".join(f"V{n}" for n in range(17)))
    refused = invoke("plan", "mercer", "--names", "names.txt", "--treatments", "16", "--out", "out")
    assert refused.exit_code == 2 and "treatments is 16, but names lists 17" in refused.output
    (tmp_path / "p.yml").write_text("notebook: plan\nparameters: {names: names.txt}")
    assert file_runs(tmp_path / "p.yml")[0].parameters["treatments"] == 17


def test_inspect_prints_the_reading(invoke, tmp_path):
    (tmp_path / "f.csv").write_text("Title\n1;5;-9\n4;;2\n6;3;8\n")
    shown = invoke("inspect", "f.csv", "--unit", "1x2m", "--missing", "-9").output
    assert all(fact in shown for fact in ("3 rows × 3 columns", "semicolons", "Title", "·"))
    assert "Gaps          2" in shown
    assert invoke("inspect", "f.csv", "--sheet", "2").exit_code == 2
