"""What a published site offers: a heading, charts, sliders, whole tables in print, and exports."""

import io
import json
import re
import zipfile
from xml.etree import ElementTree

import nbformat
import pytest

from fieldplan import InputError
from fieldplan.site import manuscript
from fieldplan.site.notebooks import load_notebook
from fieldplan.site.parameter_files import file_runs, site_heading
from fieldplan.site.runs import make_runs
from fieldplan.site.side_by_side import curves

HOSTILE = r"<script>1 & 5% of $x_1$ \input{a}"
CELL = f'''
import pandas as pd
from fieldplan.draw import new_axes
from fieldplan.notebook import show, slider

show.answer(f"The square is {{n * n}}.")
means = pd.DataFrame({{"Variety": [{HOSTILE!r}, "[B]"], "Mean": [1.2345, -20]}})
show.table(means, "means", "Means for ρ ≥ 0.", decimals=2)
show.table(pd.DataFrame([range(1000, 1020)]), "wide", "Wide.")
show.table(pd.DataFrame({{"plot": range(300)}}), "plots", "Plots.", most=5)

def line(block_size, slope=1.25):
    """The slope is in t/ha."""
    ax = new_axes()
    ax.plot([0, block_size], [0, slope])
    return ax

show.figure(line(1, 1), "line", "A line.", "A line that rises.")
if n == 1:
    slider(line, block_size=[7, 11], slope=(1, 2, 0.5))
show.results({{"square": n * n}})
'''


@pytest.fixture(scope="module")
def site(tmp_path_factory, command, write_notebook):
    folder = tmp_path_factory.mktemp("own")
    write_notebook(folder / "mine.ipynb", "n: int = 1", CELL)
    heading = {"title": HOSTILE, "authors": ["Cereals", "Statistics"], "introduction": "Our work."}
    (folder / "site.yml").write_text(json.dumps({"site": heading}))
    (folder / "mine.yml").write_text("notebook: mine.ipynb\ngrid: {n: [1, 2, 3]}")
    command("build", "mine.yml", "site.yml", cwd=folder)
    command("build", "mine.yml", cwd=folder)  # which must keep the heading
    return folder / "reports"


@pytest.fixture
def page(browser):
    phone = {"width": 390, "height": 800}
    context = browser.new_context(offline=True, java_script_enabled=False, viewport=phone)
    yield context.new_page()
    context.close()


def test_a_site_has_its_own_heading_and_one_entry_for_a_notebook(site, page):
    page.goto((site / "index.html").as_uri())
    assert page.inner_text("h1") == page.title() == HOSTILE
    assert page.inner_text(".authors") == "Cereals and Statistics"
    assert page.inner_text(".introduction") == "Our work."
    assert page.locator(".cards > li").count() == 1
    assert page.locator(".cards .steps a").all_inner_texts()[:3] == ["n = 1", "n = 2", "n = 3"]
    assert not [path for path in site.rglob("*.html") if "<script" in path.read_text()]
    for other in ("mine-summary.html", "mine-n-2/index.html"):
        page.goto((site / other).as_uri())
        assert page.inner_text("header .site") == HOSTILE


@pytest.mark.parametrize(
    ("second", "words"), [("site: {title: B}", "one heading"), ("site: {titel: A}", "title")]
)
def test_a_wrong_heading_is_refused(tmp_path, second, words):
    (tmp_path / "a.yml").write_text("site: {title: A}" if "B" in second else "notebook: smith")
    (tmp_path / "b.yml").write_text(second)
    with pytest.raises(InputError, match=words):
        site_heading([tmp_path / "a.yml", tmp_path / "b.yml"])


def test_a_grids_results_are_drawn_against_its_parameter(site, page):
    page.goto((site / "mine-summary.html").as_uri())
    assert page.inner_text("figcaption") == "square, against n."
    assert page.locator("figure img").evaluate("image => image.naturalWidth") > 300
    assert (site / "mine-summary.csv").read_text().split("\n")[::3] == ["Run,n,square", "n = 3,3,9"]


def test_a_chart_has_a_line_for_each_other_value_and_leaves_out_what_is_missing():
    runs = [
        {"grid": {"kind": kind, "rho": rho}, "summary": {"E": e, "Plot": "2 × 5"}}
        for kind, rho, e in [("a", 1, 10), ("a", 0, 0), ("b", 0, 5), ("b", 1, None)]
    ]
    assert curves(runs).to_numpy().tolist() == [
        ["E", "rho", "kind = a", 1, 10],
        ["E", "rho", "kind = a", 0, 0],
        ["E", "rho", "kind = b", 0, 5],
    ]
    assert curves(runs[:1]).empty


@pytest.mark.parametrize(
    ("leftover", "lines"),
    [
        ({}, {""}),
        ({"alpha": 0.1}, {"alpha = 0.05", "alpha = 0.1"}),
        ({"data": "b.csv", "data (hash)": "22"}, {"data = a.csv", "data = b.csv"}),
        ({"data (hash)": "22"}, {"data (hash) = 11", "data (hash) = 22"}),
    ],
)
def test_only_runs_that_agree_in_all_else_share_a_line(leftover, lines):
    usual = {"alpha": 0.05, "data": "a.csv", "data (hash)": "11"}
    runs = [
        {"grid": {"x": x}, "parameters": usual | own | {"x": x}, "summary": {"b": 1}}
        for x, own in [(1, {}), (2, {}), (3, leftover)]
    ]
    assert set(curves(runs).line) == lines


def test_aliases_that_expand_without_end_are_refused(tmp_path):
    nested = "".join(f"  a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(30))
    (tmp_path / "p.yml").write_text(f"notebook: smith\nparameters:\n  a0: &a0 [1]\n{nested}")
    with pytest.raises(InputError, match="aliases"):
        file_runs(tmp_path / "p.yml")


@pytest.mark.slow
def test_a_pages_frames_leave_the_notebook_as_one_drawing_would(tmp_path, command, write_notebook):
    cell = """
import matplotlib.pyplot as plt
import fieldplan
from fieldplan.notebook import show, slider

def draw(rho):
    calls.append(rho)
    fieldplan.Exponential.from_rho(rho)
    return plt.subplots()[1]

calls = []
slider(draw, rho=[0, 1, 0.5])
show.results({"calls": calls})
"""
    write_notebook(tmp_path / "mine.ipynb", "n = 1", cell)
    command("run", "mine.ipynb", "--out", "out", cwd=tmp_path)
    assert json.loads((tmp_path / "out/results.json").read_text())["results"] == {"calls": [0.5]}
    page = (tmp_path / "out/index.html").read_text()
    assert "There is no figure for rho 1. rho is 1" in page and "figure, for rho 0.5." in page
    assert "1 of 1 reports hold" in command("check", "out", cwd=tmp_path)


def test_a_slider_moves_without_scripts(site, page):
    page.goto((site / "mine-n-1/index.html").as_uri())
    picture = page.locator(".slider img:visible")
    assert "The slope is in t/ha." in page.inner_text(".slider")
    assert picture.get_attribute("alt").endswith("block size 7 and slope 1.25.")
    before = picture.get_attribute("src")
    page.get_by_label("11", exact=True).check()
    page.get_by_label("2", exact=True).check()
    assert picture.get_attribute("alt").endswith("block size 11 and slope 2.")
    assert picture.get_attribute("src") != before


def test_a_figure_opens_larger_on_a_phone(site, page):
    page.goto((site / "mine-n-2/index.html").as_uri())
    picture = page.locator("#figure-line img")
    assert picture.bounding_box()["width"] < 390
    picture.click()
    assert picture.bounding_box()["width"] > 900


def test_a_table_that_is_cut_on_screen_prints_whole(site, page):
    page.goto((site / "mine-n-2/index.html").as_uri())
    lines, caption = (page.locator(f"#table-plots {part}") for part in ("td:visible", "caption"))
    assert lines.count() == 5 and "first 5 of 300" in caption.inner_text()
    page.emulate_media(media="print")
    assert lines.count() == 300 and caption.inner_text() == "Plots."


def test_tables_for_latex_have_the_pages_digits_and_no_command_of_a_users(site):
    latex = (site / "mine-n-2/manuscript/tables.tex").read_text()
    assert r"$<$script$>$1 \& 5\% of \$x\_1\$ \textbackslash{}input\{a\} & 1.23 \\" in latex
    assert r"{[}B] & $-$20.00 \\" in latex and r"\caption{Means for $\rho$ $\ge$ 0.}" in latex
    assert "tab:plots" not in latex


def test_a_long_or_wide_table_is_fitted_to_a_latex_page():
    rows = [["Name", "Why"], *[["Δ--Юг", "word " * 40]] * 20]
    latex = manuscript._latex(manuscript.Table("t", "T.", rows, [False, False]))
    narrow, wide = map(float, re.findall(r"([\d.]+)\\linewidth", latex))
    assert 0.08 < narrow < 0.15 and 0.98 < narrow + wide <= 1
    assert r"\begin{longtable}" in latex and r"$\Delta$-{}-Юг" in latex


def test_tables_for_word_have_the_pages_text(site):
    with zipfile.ZipFile(
        io.BytesIO((site / "mine-n-2/manuscript/tables.docx").read_bytes())
    ) as file:
        document = ElementTree.fromstring(file.read("word/document.xml"))
    rows = [
        ["".join(cell.itertext()).strip() for cell in row.findall("{*}tc")]
        for row in document.find(".//{*}tbl").findall("{*}tr")
    ]
    assert rows == [["Variety", "Mean"], [HOSTILE, "1.23"], ["[B]", "−20.00"]]


def test_an_edited_unit_is_for_your_own_field_and_other_edits_are_told(tmp_path, root):
    notebook = nbformat.read(root / "notebooks/plan.ipynb", 4)
    [cell] = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
    for old, new in [("unit: Optional[Size] = None", '"9x9m"'), ("alpha: float = 0.05", "0.1")]:
        assert f"\n{old}" in cell.source
        cell.source = cell.source.replace(f"\n{old}", f"\n{old.partition('=')[0]}= {new}")
    nbformat.write(notebook, tmp_path / "plan.ipynb")
    (tmp_path / "mine.csv").write_text("1,2\n3,4")
    edited = load_notebook(tmp_path / "plan.ipynb")

    [shipped] = make_runs(edited, {"data": ("mercer", tmp_path)})
    assert (shipped.parameters["unit"], shipped.parameters["alpha"]) == (None, 0.1)
    assert sorted(note.split(" in your")[0] for note in shipped.notes) == [
        "alpha is 0.1",
        "unit is 9x9m",
    ]
    [own] = make_runs(edited, {"data": ("mine.csv", tmp_path)})
    assert own.parameters["unit"] == "9x9m"


def test_a_wide_table_says_that_it_scrolls_and_keeps_its_first_column(site, page):
    page.goto((site / "mine-n-2/index.html").as_uri())
    page.screenshot()  # the sign is set when the page is first drawn
    sign = "table => parseFloat(getComputedStyle(table, '::before').height)"
    assert page.locator("#table-wide").evaluate(sign) > 10
    assert page.locator("#table-plots").evaluate(sign) == 0
    page.locator("#table-wide").evaluate("table => table.scrollLeft = 999")
    assert 0 <= page.locator("#table-wide td").first.bounding_box()["x"] < 30
