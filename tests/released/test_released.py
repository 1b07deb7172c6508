"""What users stored with a release still opens. The files here are as 0.1.0 wrote them."""

import json
import re
import shlex
import shutil
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
import yaml

import fieldplan
from fieldplan.site.outputs import value_differences
from fieldplan.site.parameter_files import file_runs

HERE = Path(__file__).parent


def test_a_stored_parameter_file_gives_its_runs():
    runs = file_runs(HERE / "plan.yml")
    assert [run.label for run in runs] == list(
        yaml.safe_load((HERE / "plan.yml").read_text())["runs"]
    )


@pytest.mark.slow
def test_check_names_an_older_version_and_its_command_rebuilds_the_report(tmp_path, command):
    (tmp_path / "my fields.csv").write_text("field,length,breadth\nA,40,30\n")
    command("run", "cut_sheet", "-p", "fields", "my fields.csv", "--out", "then", cwd=tmp_path)
    for name, old, new in [
        ("results.json", fieldplan.__version__, "0.2.0"),
        ("report.ipynb", "from fieldplan.notebook", "from fieldplan.topics"),
    ]:
        path = tmp_path / "then" / name
        path.write_text(path.read_text().replace(old, new))
    printed = command("check", "then", cwd=tmp_path, code=1)
    assert f"fieldplan 0.2.0 made this report, and this is {fieldplan.__version__}" in printed
    changelog = Path(re.search(r"listed in (.+CHANGELOG\.md)", printed)[1])
    assert f"## {fieldplan.__version__}" in changelog.read_text()
    rebuild = shlex.split(re.search("To rebuild it: fieldplan (.+)", printed)[1])
    command(*rebuild, cwd=tmp_path)
    old, new = (Path(tmp_path, folder, "tables/cuts.csv") for folder in ("then", rebuild[-1]))
    assert old.read_text() == new.read_text()


def test_an_old_copy_of_a_shipped_notebook_gets_the_upgrade_step(tmp_path, command, root):
    (tmp_path / "notebooks").mkdir()
    path = shutil.copy(root / "notebooks/analyse.ipynb", tmp_path / "notebooks")
    notebook = nbformat.read(path, 4)
    notebook.cells[1].source += "\nfrom fieldplan.display.maps import draw_field"
    notebook.cells[2].source = re.sub("(?m)^alpha.*", "", notebook.cells[2].source)
    nbformat.write(notebook, path)
    for flags, code in [([], 1), (["--alpha", "0.1"], 2)]:
        printed = command("analyse", "oats", *flags, "--out", "out", cwd=tmp_path, code=code)
        assert "make a new folder with fieldplan init, and copy across params/" in printed


def test_a_stored_call_gives_the_same_results_on_the_same_ground(tmp_path, command, monkeypatch):
    # Another search for designs moves an efficiency factor in its fourth decimal.
    monkeypatch.setattr("fieldplan.site.outputs.RELATIVE", 1e-3)
    record = json.loads((HERE / "results.json").read_text())
    (tmp_path / "then.yml").write_text(yaml.safe_dump(record["parameters"]))
    command("run", record["notebook"], "-f", "then.yml", "--out", "now", cwd=tmp_path)
    now = json.loads((tmp_path / "now/results.json").read_text())
    kept = {key: now["results"][key] for key in record["results"]}
    assert not list(value_differences(record["results"], kept, "results"))
    old, new = (pd.read_csv(f / "field-book.csv") for f in (HERE, tmp_path / "now/tables"))
    ground = ["replicate", "row", "column", "x_m", "y_m", "width_m", "length_m"]
    pd.testing.assert_frame_equal(
        *(b[ground].sort_values(ground, ignore_index=True) for b in (old, new))
    )
    assert sorted(new.treatment) == sorted(old.treatment)


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_a_stored_field_book_is_read_once_it_is_filled_in(tmp_path, ending):
    path = HERE / f"field-book.{ending}"
    book = pd.read_csv(path) if ending == "csv" else pd.read_excel(path, engine="openpyxl")
    book["yield"] = np.random.default_rng(0).normal(50, 5, len(book)).round(2)
    (book.to_csv if ending == "csv" else book.to_excel)(tmp_path / path.name, index=False)
    field = fieldplan.read_field(tmp_path / path.name)
    assert field.values[book.row - 1, book.column - 1] == pytest.approx(book["yield"])
    assert (field.trial.treatments, field.trial.block.max() + 1) == (12, book.block.max())
    assert (field.unit.width_m, field.unit.length_m) == (book.width_m[0], book.length_m[0])
