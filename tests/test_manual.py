"""The manual, held to the product."""

import json
import re
import runpy
import shlex
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

import fieldplan


def test_the_reference_is_that_of_todays_docstrings(root):
    script = runpy.run_path(root / "scripts/make_reference.py")
    assert script["PAGE"].read_text() == script["reference"](), "run make notebooks"


def test_the_page_for_teachers_says_what_each_lesson_does(root):
    lines = re.findall(
        r"(?m)^\| \[.*\]\((.+?)\) \| (.*) \|$", (root / "docs/teaching.md").read_text()
    )
    assert len(lines) == len(list(root.glob("notebooks/lessons/*.ipynb")))
    for path, said in lines:
        about = json.loads((root / "docs" / path).read_text())["metadata"]["fieldplan"]
        assert said == f"{about['teaches']} | {about['assumes']} | {about['minutes']}"


def test_every_link_leads_to_a_file_and_a_heading(root):
    for page in [*root.glob("*.md"), *root.glob("docs/*.md")]:
        text = re.sub(r"(?s)```.*?```", "", page.read_text())
        for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', text):
            file, _, anchor = link.partition("#")
            target = page.parent / file if file else page
            assert target.exists(), (page, link)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
                anchors = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
                assert anchor in anchors, (page, link)


@pytest.mark.slow
def test_the_tutorial_leads_from_a_spreadsheet_to_a_harvest(tmp_path, root, command):
    tutorial, printed = (root / "docs/tutorial.md").read_text(), []
    for language, code in re.findall(r"(?s)```(\w+)\n(.*?)```", tutorial):
        if language == "python":
            subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
        else:
            printed.append(command(*shlex.split(code)[1:], cwd=tmp_path))
    assert "20 rows × 25 columns" in printed[0]
    named = re.findall(r"`((?:plan|harvest)/[\w/.-]+)`", tutorial)
    assert len(named) > 5 and not [name for name in named if not (tmp_path / name).is_file()]
    means = pd.read_csv(tmp_path / "harvest/tables/means.csv")
    assert means.iloc[0].tolist().count("T01") == 1 and len(means) == 12


def test_the_readmes_three_commands_are_one_season(tmp_path, root, command):
    block = re.search(r"(?s)```sh\n(.*?)```", (root / "README.md").read_text())[1]
    plan, design, analyse = (
        shlex.split(line, comments=True)[1:] for line in block.splitlines()[1:]
    )
    command(*plan, cwd=tmp_path)
    command(*design, cwd=tmp_path)
    planned, book = (
        pd.read_csv(tmp_path / f"{n}/tables/field-book.csv") for n in ("plan", "trial")
    )

    def ground(plots):
        places = plots.groupby(["replicate", "block"])[["row", "column", "x_m", "y_m"]]
        return sorted(sorted(own.round(3).to_numpy().tolist()) for _, own in places)

    assert ground(book) == ground(planned)
    path = tmp_path / analyse[1]
    book = pd.read_excel(path)
    assert list(book.columns[5:7]) == ["treatment", "yield"]
    assert openpyxl.load_workbook(path).active.print_title_rows == "$1:$1"
    plots = fieldplan.plot_means(fieldplan.read_field("mercer"), (2, 1))
    book["yield"] = plots[book.row - 1, book.column - 1] + (book.treatment == "T07")
    book.to_excel(path, index=False)
    assert command(*analyse, cwd=tmp_path).startswith("T07 has the highest yield")
