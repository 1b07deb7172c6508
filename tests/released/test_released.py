"""What users made with a release keeps working. ``0.1.0`` holds files as that release wrote them.

Its notebooks are those that ``fieldplan init`` copied, without their outputs. Its report is a plan
from stated values, without its pictures. ``0.2.0`` holds a cut sheet of that release.
"""

import ast
import json
import pkgutil
import re
import shutil
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
import yaml

import fieldplan
from fieldplan.site.outputs import value_differences

HERE = Path(__file__).parent
RELEASE = HERE / "0.1.0"


def names_used(path):
    """The dotted name of everything that a notebook imports from fieldplan, or takes from that."""
    cells = json.loads(path.read_text())["cells"]
    tree = ast.parse("\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "code"))
    imported = {"fieldplan": "fieldplan"}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("fieldplan"):
            imported |= {alias.name: f"{node.module}.{alias.name}" for alias in node.names}
    yield from imported.values()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in imported:
            yield f"{imported[node.value.id]}.{node.attr}"


def test_every_name_that_a_released_notebook_uses_is_there():
    old = {name for path in RELEASE.glob("notebooks/**/*.ipynb") for name in names_used(path)}
    assert len(old) > 200
    for name in old | set((HERE / "names.txt").read_text().split()):
        assert pkgutil.resolve_name(name) is not None


def test_what_the_shipped_notebooks_use_is_listed_as_released(root):
    used = {name for path in root.glob("notebooks/**/*.ipynb") for name in names_used(path)}
    assert not used - set((HERE / "names.txt").read_text().split()), "add these to names.txt"


def test_a_module_that_was_never_released_is_not_made_up():
    with pytest.raises(ModuleNotFoundError):
        pkgutil.resolve_name("fieldplan.display.smi:x")


@pytest.mark.slow
def test_a_folder_that_init_made_builds_even_once_edited(tmp_path, command):
    shutil.copytree(RELEASE / "notebooks", tmp_path / "notebooks")
    shutil.copytree(RELEASE / "params", tmp_path / "params")
    edited = tmp_path / "notebooks/smith_paper.ipynb"
    notebook = nbformat.read(edited, 4)
    mine = "show.results({'mine': len(tables.by_size(soybean.index.weights, paper.SOYBEAN))})"
    notebook.cells.append(nbformat.v4.new_code_cell(mine))
    nbformat.write(notebook, edited)
    assert command("build", cwd=tmp_path).count("built ") == 31

    results = json.loads((tmp_path / "reports/smith_paper/results.json").read_text())["results"]
    assert results["mine"] == 4 and results["soybean"]["b"] == pytest.approx(0.6459, abs=5e-5)
    assert pd.read_csv(tmp_path / "reports/ledger.csv").paper.nunique() == 5
    for lesson, lines in json.loads((RELEASE / "lessons-printed.json").read_text()).items():
        cells = nbformat.read(tmp_path / f"reports/{lesson}/report.ipynb", 4).cells
        outputs = [output for cell in cells for output in cell.get("outputs", [])]
        texts = [output.get("text") or output.data["text/plain"] for output in outputs]
        printed = [line for text in texts for line in text.splitlines()]
        if "7" in lesson:  # its plans are among the changelog's corrected results
            assert printed[:9] == lines[:9] and "40 5.03" in printed
        else:
            assert printed == lines


def test_a_lesson_that_init_copied_prints_what_it_did(tmp_path, command):
    lesson = "lesson_4_blocks"
    command("run", RELEASE / f"notebooks/lessons/{lesson}.ipynb", "--out", "out", cwd=tmp_path)
    cells = nbformat.read(tmp_path / "out/report.ipynb", 4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    printed = "\n".join(output.get("text") or output.data["text/plain"] for output in outputs)
    lines = json.loads((RELEASE / "lessons-printed.json").read_text())[lesson]
    assert printed.split() == " ".join(lines).split()


def test_a_stored_report_holds_and_a_moved_number_points_to_the_changelog(tmp_path, command):
    shutil.copytree(RELEASE / "report", tmp_path / "then")
    printed = command("check", "then", cwd=tmp_path)
    assert "1 of 1 reports hold" in printed and "version" not in printed

    stored = tmp_path / "then/report.ipynb"
    stored.write_text(stored.read_text().replace('"difference = 15.0', '"difference = 9.0'))
    printed = command("check", "then", cwd=tmp_path, code=1)
    assert f"fieldplan 0.1.0 made this report, and this is {fieldplan.__version__}" in printed
    changelog = Path(re.search(r"listed in (.+CHANGELOG\.md)", printed)[1])
    assert f"## {fieldplan.__version__}" in changelog.read_text()


def test_a_stored_sheet_holds_although_its_style_has_changed(tmp_path, command):
    shutil.copytree(HERE / "0.2.0/cut_sheet", tmp_path / "then")
    assert "1 of 1 reports hold" in command("check", "then", cwd=tmp_path)


def test_a_stored_call_gives_the_same_results_and_the_same_field_book(tmp_path, command):
    record = json.loads((RELEASE / "report/results.json").read_text())
    (tmp_path / "then.yml").write_text(yaml.safe_dump(record["parameters"]))
    command("run", record["notebook"], "-f", "then.yml", "--out", "now", cwd=tmp_path)
    now = json.loads((tmp_path / "now/results.json").read_text())
    kept = {key: now["results"][key] for key in record["results"]}
    assert not list(value_differences(record["results"], kept, "results"))
    old, new = (
        pd.read_csv(f / "tables/field-book.csv") for f in (RELEASE / "report", tmp_path / "now")
    )
    pd.testing.assert_frame_equal(new[old.columns], old)


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_a_stored_field_book_is_read_once_it_is_filled_in(tmp_path, ending):
    path = RELEASE / f"report/tables/field-book.{ending}"
    book = pd.read_csv(path) if ending == "csv" else pd.read_excel(path, engine="openpyxl")
    book["yield"] = np.random.default_rng(0).normal(50, 5, len(book)).round(2)
    (book.to_csv if ending == "csv" else book.to_excel)(tmp_path / path.name, index=False)
    field = fieldplan.read_field(tmp_path / path.name)
    assert field.values[book.row - 1, book.column - 1] == pytest.approx(book["yield"])
    assert (field.trial.treatments, field.trial.block.max() + 1) == (12, book.block.max())
    assert (field.unit.width_m, field.unit.length_m) == (book.width_m[0], book.length_m[0])
