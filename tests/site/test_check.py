import json
import shutil

import pytest

from fieldplan.formats import MIME
from fieldplan.site.outputs import csv_differences, output_differences, text_difference

SHOWN = """
import pandas as pd
from fieldplan.draw import new_axes
from fieldplan.notebook import show
first, second = map(float, open(data).read().split())
show.table(pd.DataFrame({"name": ["a"], "mean": [first]}), "means", "Means.", decimals=1)
show.results({"mean": 12.345})
"""
DRAWN = """
ax = new_axes()
ax.plot([1, 2], [5, second], label="trend")
show.figure(ax, "trend", "A trend.", "A line.")
"""
STYLED = "pd.DataFrame({'x': [71.25]}).style"


@pytest.fixture(scope="module")
def original(tmp_path_factory, command, write_notebook):
    folder = tmp_path_factory.mktemp("checked")
    (folder / "numbers.txt").write_text("3.14159 6.54321")
    write_notebook(folder / "mine.ipynb", "data = None", SHOWN, DRAWN, STYLED)
    command("run", "mine.ipynb", "-p", "data", "numbers.txt", "--out", "out", cwd=folder)
    return folder


@pytest.fixture
def copy(original, tmp_path):
    return shutil.copytree(original / "out", tmp_path / "out")


def test_an_untouched_report_holds_from_any_folder(copy, command):
    assert "1 of 1 reports hold" in command("check", copy, cwd=copy.parent.parent)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "report.ipynb",
            "a,3.14159",
            "a,3.14259",
            "cell 4: table means, mean, line 1 (a) was 3.14259",
        ),
        ("report.ipynb", ">3.1<", ">3.2<", "3.2 is now 3.1"),
        (
            "report.ipynb",
            "5,6.54321",
            "5,6.54421",
            "cell 5: figure trend, panel 1, trend, y, value 2",
        ),
        ("report.ipynb", "71.250000", "71.350000", "cell 6"),
        ("tables/means.csv", "3.14159", "3.15", "tables/means.csv, mean, line 1 (a) was 3.15"),
        ("results.json", "12.345", "12.355", "results.mean was 12.355"),
        ("index.html", ">3.1<", ">3.2<", "index.html"),
    ],
)
def test_one_changed_number_fails_and_is_named(copy, command, file, old, new, message):
    text = (copy / file).read_text()
    assert old in text
    (copy / file).write_text(text.replace(old, new))
    printed = command("check", "out", cwd=copy.parent, code=1)
    assert "DIFFERS    out" in printed
    assert message in printed


def test_changed_data_fails_and_missing_data_is_bad_input(copy, command):
    (copy.parent / "data").mkdir()
    assert "--data-dir" in command("check", "out", "--data-dir", "data", cwd=copy.parent, code=2)
    (copy.parent / "data/numbers.txt").write_text("3.14159 6.6")
    printed = command("check", "out", "--data-dir", "data", cwd=copy.parent, code=1)
    assert "numbers.txt has changed" in printed
    assert "was 6.54321 and is now 6.6" in printed


def test_a_folder_without_reports_does_not_pass(tmp_path, command):
    assert "no built report" in command("check", ".", cwd=tmp_path, code=2)


def test_a_report_has_its_files_and_provenance(original):
    names = {str(p.relative_to(original / "out")) for p in (original / "out").rglob("[!.]*.*")}
    assert names == {
        "index.html",
        "report.ipynb",
        "results.json",
        "tables/means.csv",
        "figures/trend.svg",
        "figures/trend.png",
        "manuscript/tables.docx",
        "manuscript/tables.tex",
    }
    record = json.loads((original / "out/results.json").read_text())
    assert list(record) == ["format", "notebook", "parameters", "results", "provenance"]
    # From sha256sum.
    assert record["provenance"]["inputs"][0]["sha256"].startswith("513e06764f20f790")


def test_rounding_error_passes_even_across_a_rounding_boundary():
    def table(value, shown):
        payload = {"kind": "table", "name": "t", "data": f"x,left\n{value},1\n0,{value - 2.5}\n"}
        return [{"data": {"text/plain": shown, MIME: payload}}]

    assert not list(output_differences(table(2.5 - 1e-9, "2"), table(2.5 + 1e-9, "3")))
    assert list(output_differences(table(2.5, "2"), table(2.5, "3")))
    assert list(output_differences(table(2.5, "2"), []))


def test_a_large_column_does_not_hide_a_small_one():
    assert list(csv_differences("a,b\n1e9,0.011\n", "a,b\n1e9,0.012\n", "t"))
    assert text_difference("1,234,567 plots", "1,234,568 plots")
