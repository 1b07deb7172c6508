"""Notebooks as a person runs them, in a plain kernel with no build around it."""

import base64
import re
from urllib.parse import unquote

import nbformat
import pandas as pd
import pytest
from IPython.core.interactiveshell import InteractiveShell
from nbclient import NotebookClient

import fieldplan
from fieldplan.formats import MIME
from fieldplan.notebook import by_hand
from fieldplan.notebook.by_hand import write_new_folder


def run_by_hand(path, folder, values="", *more):
    """The outputs of a notebook, with ``values`` typed below its parameters and ``more`` cells."""
    notebook = nbformat.read(path, 4)
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", []):
            cell.source += f"\n{values}"
    notebook.cells += map(nbformat.v4.new_code_cell, more)
    where = {"metadata": {"path": str(folder)}}
    NotebookClient(notebook, resources=where, allow_errors=True).execute()
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def downloads(outputs):
    html = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    links = re.findall(r'<a download="([^"]+)" href="data:([^,"]+),([^"]*)"', html)
    return {
        name: base64.b64decode(body) if kind.endswith("base64") else unquote(body).encode()
        for name, kind, body in links
    }


@pytest.mark.slow
def test_a_plan_by_hand_offers_every_file_of_its_report(tmp_path, root, command):
    pd.DataFrame(fieldplan.read_field("mercer").values[:12, :12]).to_csv(
        tmp_path / "mine.csv", header=False, index=False
    )
    flags = ["--unit", "2x5m", "--treatments", "6"]
    command("plan", "mine.csv", *flags, "--out", "built", cwd=tmp_path)
    built = {
        path.relative_to(tmp_path / "built")
        for folder in ("tables", "figures", "print")
        for path in (tmp_path / "built" / folder).iterdir()
    }
    values = "data, unit, treatments = 'mine.csv', '2x5m', 6"
    filled = "open('kept/tables/field-book.csv', 'w').write('my yields')"
    save = "show.save('kept')"
    outputs = run_by_hand(root / "notebooks/plan.ipynb", tmp_path, values, save, filled, save)

    assert not [output for output in outputs if output.output_type == "error"]
    offered = downloads(outputs)
    assert set(offered) == {path.name for path in built} and "field-book.xlsx" in offered
    assert offered["sowing-map-A4.pdf"].startswith(b"%PDF")
    assert (tmp_path / "kept/tables/field-book.csv").read_text() == "my yields"
    for path in built:
        assert (tmp_path / "kept-2" / path).is_file()
    for name in ("field-book.csv", "choices.csv"):
        wanted = (tmp_path / "built/tables" / name).read_bytes()
        assert (tmp_path / "kept-2/tables" / name).read_bytes() == wanted
        assert offered[name].decode("utf-8-sig") == wanted.decode("utf-8-sig")


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("cut_sheet", {"cuts.csv", "cut-sheet.html"}),
        pytest.param(
            "lessons/lesson_7_field_book",
            {"field-book.xlsx", "layout.svg"},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_what_goes_to_the_field_can_be_downloaded(tmp_path, root, name, wanted):
    assert wanted <= set(downloads(run_by_hand(root / f"notebooks/{name}.ipynb", tmp_path)))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("plan", {"data": "mine.csv", "crop": "wheat"}, "crop takes the place of data"),
        ("plan", {"data": pd.DataFrame([[1]]), "rho": 0.4}, "rho takes the place of data"),
        ("plan", {"paper": "a3"}, "A4, Letter.$"),
        ("plan", {"power": 80}, "power < 1"),
        ("analyse", {"alpha": 5}, "alpha is 5"),
    ],
)
def test_parameters_are_checked_as_a_command_checks_them(root, name, values, words):
    with pytest.raises(fieldplan.InputError, match=words):
        by_hand.check_parameters(after_its_parameters(root / f"notebooks/{name}.ipynb") | values)


def after_its_parameters(path):
    cells = [c for c in nbformat.read(path, 4).cells if "parameters" in c.metadata.get("tags", [])]
    namespace = {"In": [cell.source for cell in cells]}
    exec("from typing import *\nfrom fieldplan.notebook import *", namespace)
    for cell in cells:
        exec(cell.source, namespace)
    return namespace


def test_text_takes_its_declared_type_and_an_unused_example_is_told(root):
    values = after_its_parameters(root / "notebooks/plan.ipynb") | {"one_way": "no", "crop": "oats"}
    assert by_hand.check_parameters(values)[0] == [
        "crop takes the place of data, so mercer is not used."
    ]
    assert values["one_way"] is False


def test_every_report_begins_by_checking_and_its_own_defaults_pass(root):
    for path in root.glob("notebooks/*.ipynb"):
        namespace = after_its_parameters(path)
        assert by_hand.check_parameters(namespace)[0] == [], path
        assert "show.begin(globals())" in path.read_text() or not namespace["In"], path


def test_a_failed_run_leaves_none_of_the_last_ones_files_to_save(tmp_path, root):
    again = "corner = 'SW'", "show.begin(globals())", "show.save('kept')"
    outputs = run_by_hand(root / "notebooks/cut_sheet.ipynb", tmp_path, "", *again)
    errors = [output.evalue for output in outputs if output.output_type == "error"]
    assert len(errors) == 2 and "south-west" in errors[0] and "Nothing is shown" in errors[1]


@pytest.mark.slow
def test_after_a_failure_nothing_is_shown_or_saved_until_a_run_succeeds(tmp_path, root):
    path = root / "notebooks/design.ipynb"
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]

    def again(values):
        return [
            f"{cell.source}\n{values * ('parameters' in cell.metadata.get('tags', []))}"
            for cell in cells
        ]

    def mark(word):
        return f"print({word!r})"

    more = ["show.save('a')", "show.save('a')", mark("bad"), *again("replicates = 0")]
    more += ["show.save('b')", mark("misspelt"), *again("replicats = 2")]
    more += [mark("good"), *again("replicates = 2"), "show.save('c')"]
    outputs = run_by_hand(path, tmp_path, "", *more)
    bad, misspelt, good = (n for n, out in enumerate(outputs) if out.output_type == "stream")
    assert {output.output_type for output in outputs[bad:good]} == {"error", "stream"}
    assert (
        "replicats" in outputs[misspelt + 1].evalue and "replicates" in outputs[misspelt + 1].evalue
    )
    assert "error" not in {output.output_type for output in outputs[good:]}
    assert sorted(folder.name for folder in tmp_path.iterdir()) == ["a", "c"]
    assert "replicates: 2\n" in (tmp_path / "c/parameters.yml").read_text()


def test_bad_input_is_one_message_and_a_fault_keeps_its_traceback(tmp_path, write_notebook):
    cells = "import fieldplan", "fieldplan.Exponential.from_rho(3)", "1 / 0"
    refused, fault = run_by_hand(write_notebook(tmp_path / "mine.ipynb", *cells), tmp_path)
    assert len(refused.traceback) == 1 and "rho is 3" in refused.traceback[0]
    assert len(fault.traceback) > 1


def test_a_cell_that_is_run_again_replaces_only_its_own_files(monkeypatch):
    shell = InteractiveShell()
    monkeypatch.setattr(by_hand, "get_ipython", lambda: shell)
    files = shell.user_ns["files"] = by_hand.ShownFiles()
    for cell, name in [("a", "old.csv"), ("b", "book.csv"), ("a", "new.csv")]:
        shell.run_cell(f"files.add({{{name!r}: b''}})", cell_id=cell)
    assert sorted(files.all()) == ["book.csv", "new.csv"]


def test_parameters_that_are_set_again_make_a_run_stale(monkeypatch):
    shell = InteractiveShell()
    monkeypatch.setattr(by_hand, "get_ipython", lambda: shell)
    files = shell.user_ns["files"] = by_hand.ShownFiles()
    steps = [("p", "n: int = 3"), ("b", "files.begin()"), ("x", "m: int = 1"), ("p", "n: int = 7")]
    stale = [(shell.run_cell(code, cell_id=cell), files.is_stale)[1] for cell, code in steps]
    assert stale == [False, False, False, True]


def test_stored_notebooks_carry_no_downloads(root):
    for path in root.glob("notebooks/**/*.ipynb"):
        cells = nbformat.read(path, 4).cells
        bundles = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
        assert "links" not in [bundle.get(MIME, {}).get("kind") for bundle in bundles], path


def test_saving_takes_an_empty_folder_and_passes_over_anything_else(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a-2").write_text("a file")
    saved = [write_new_folder(tmp_path / "a", {"t/x.csv": b"%d" % n})[0] for n in range(2)]
    assert [path.name for path in saved] == ["a", "a-3"]
    assert write_new_folder(tmp_path / "a", {"t/x.csv": b"1"}) == (saved[1], False)
    assert [(path / "t/x.csv").read_text() for path in saved] == ["0", "1"]
    with pytest.raises(fieldplan.InputError, match="cannot be written"):
        write_new_folder(tmp_path / "a-2/below", {"x.csv": b""})
    with pytest.raises(fieldplan.InputError, match="all the cells"):
        write_new_folder(tmp_path / "b", {})
