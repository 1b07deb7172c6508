"""What the field crew get, as a user makes it."""

import re
from dataclasses import replace

import nbformat
import numpy as np
import pandas as pd
import pytest
import zxingcpp
from pypdf import PdfReader

import fieldplan
from fieldplan.designs import layouts
from fieldplan.draw import fonts, printouts
from fieldplan.draw.sowing_map import overview
from fieldplan.planning.design import trial_design
from fieldplan.planning.field_book import sowing_for

LONG = [f"ICRISAT-ICCV-2024-{n:04}" for n in range(1, 301)]


def sowing(names, drill="columns", one_way=False, **options):
    return trial_design(
        names, drill=drill, one_way=one_way, **{"kind": "complete"} | options
    ).sowing


def printed(tmp_path, content):
    """Each page's size in points, and each piece of text with its size and place."""
    (tmp_path / "out.pdf").write_bytes(content)
    pages, texts = PdfReader(tmp_path / "out.pdf").pages, []
    for page in pages:
        page.extract_text(
            visitor_text=lambda text, _, at, __, size: texts.append((text, size, at[4], at[5]))
        )
    return pages, [text for text in texts if text[0].strip()]


@pytest.mark.parametrize(
    ("drill", "one_way", "places"),
    [
        ("columns", False, [(1, 1), (2, 1), (2, 2), (1, 2), (1, 3), (2, 3)]),
        ("columns", True, [(1, 1), (2, 1), (1, 2), (2, 2), (1, 3), (2, 3)]),
        ("rows", False, [(1, 1), (1, 2), (1, 3), (2, 3), (2, 2), (2, 1)]),
    ],
)
def test_the_sowing_list_follows_the_drill_through_the_fillers(drill, one_way, places):
    listed = sowing(2, drill, one_way, shape=(2, 3)).sowing_list()
    assert list(zip(listed.row, listed.column, strict=True)) == places
    assert (listed.role == "filler").sum() == 2 and list(listed.order) == [1, 2, 3, 4, 5, 6]


def test_a_plans_fillers_are_sown_too():
    plan = fieldplan.plan(fieldplan.stated_model(12, rho=0.6), 23, 15)
    found, best = sowing_for(plan, None), plan.recommended
    assert (
        len(found.sowing_list()) == best.replicate_shape.units * best.replicates > len(found.book)
    )
    packets = found.packing_list().set_index("treatment").packets
    assert packets.sum() == len(found.plots) and packets["T07"] == best.replicates


@pytest.mark.parametrize(("paper", "size"), [("A4", (595, 842)), ("Letter", (612, 792))])
def test_a_large_map_has_every_plot_in_type_that_can_be_read_and_a_key(tmp_path, paper, size):
    found = sowing(LONG, shape="40x15", trial="AYT-27", plot="1.5x6m")
    pages, texts = printed(tmp_path, printouts.map_pdf(found, paper))
    assert {tuple(sorted(round(side) for side in page.mediabox[2:])) for page in pages} == {size}
    words = " ".join(text for text, *_ in texts)
    assert min(points for _, points, *_ in texts) >= 7 and min(min(x, y) for *_, x, y in texts) > 20
    assert set(words.split()) >= {*LONG, *found.plots["plot"].astype(str)}
    assert all(
        part in words for part in ("AYT-27", "START", "60 × 90 m", "along the columns", "Key")
    )


def test_a_trial_that_leaves_a_corner_empty_has_no_sheet_for_it(tmp_path):
    whole = sowing(LONG, shape="40x15", plot="1.5x6m")
    plots = whole.plots.assign(row=whole.plots.row + 200 * (whole.plots.row > 8))
    pages, texts = printed(tmp_path, printouts.map_pdf(replace(whole, plots=plots), "A4"))
    assert set(" ".join(text for text, *_ in texts).split()) >= set(plots["plot"].astype(str))
    assert all(re.search(r"\d{3}\s", page.extract_text()) for page in pages)


def test_a_plots_label_on_the_map_is_its_own_treatment(tmp_path):
    found = sowing(["Mace", "Ærø", "=1+1", "Юг", "007"], replicates=3)
    words = " ".join(text for text, *_ in printed(tmp_path, printouts.map_pdf(found, "A4"))[1])
    for plot in found.book.itertuples():
        assert re.search(rf"{plot.plot}\s+{re.escape(plot.treatment)}", words)


def test_each_label_scans_as_its_plot(tmp_path):
    found = sowing(12, trial="São Paulo")
    pages, _ = printed(tmp_path, printouts.labels_pdf(found, "A4"))
    scanned = [
        zxingcpp.read_barcode(each.image.convert("L")).text
        for page in pages
        for each in page.images
    ]
    assert sorted(scanned) == sorted(found.book.plot_id) and scanned[0].startswith("Sao-Paulo-")


def test_names_without_a_font_go_by_number_and_say_so(tmp_path, monkeypatch):
    monkeypatch.setattr(fonts.font_manager, "findSystemFonts", list)
    found = sowing(["扬麦", "济麦", "गेहूँ"])
    assert "go by entry numbers" in printouts.unprintable(found)
    assert "see the key" in printed(tmp_path, printouts.map_pdf(found, "A4"))[0][0].extract_text()
    assert {text.get_text()[-1] for text in overview(found)[0].texts} == set("123")


def test_the_pages_map_labels_plots_only_as_far_as_they_fit(monkeypatch):
    monkeypatch.setattr(layouts, "MOST_MOVES", 0)
    for names, words in (
        (LONG[:3], "treatment"),
        (LONG[:100], "entry number"),
        (1500, "too large"),
    ):
        ax, caption = overview(sowing(names))
        assert words in caption and all(text.get_fontsize() >= 7 for text in ax.texts)


@pytest.mark.slow
def test_from_a_list_to_the_field_and_back(tmp_path, command):
    names = ["=1+1", "007", "<b>x</b>", "扬麦", *"ABCDEFGHIJKLMN"]
    table = pd.DataFrame({"Variety": names, "Seed source?": "Shed", "Year": [2024, 2025] * 9})
    table.to_csv(tmp_path / "lines.csv", index=False)
    flags = [
        "design",
        "--names",
        "lines.csv",
        "--checks",
        "Mace",
        "--grid",
        "5x8",
        "--trial",
        "AYT/27",
    ]
    flags += ["--sites", "North,South", "--cv", "8", "--out", "out"]
    assert "Sow 18 entries and 1 check" in command(*flags, cwd=tmp_path)
    out, page = tmp_path / "out", (tmp_path / "out/index.html").read_text()
    for path in [*out.glob("print/*"), *out.glob("tables/*")]:
        assert f'download="{path.name}"' in page
    assert len(list(out.glob("print/*.pdf"))) == 3 and "<b>x</b>" not in page
    (north,) = out.glob("tables/AYT-27-North-*.csv")
    for_the_app = pd.read_csv(north)
    assert len(for_the_app) == 40 and "yield" not in for_the_app and "Seed source_" in for_the_app

    book = pd.read_excel(
        out / "tables/field-book.xlsx", dtype={"treatment": str}, engine="openpyxl"
    )
    assert page.count('<td class="number">101</td>') == 2 and set(book["Year"].dropna()) == {
        2024,
        2025,
    }
    book["yield"] = np.random.default_rng(0).normal(50, 2, len(book)) + 20 * (
        book.treatment == "007"
    )
    book.to_csv(tmp_path / "harvest.csv", index=False)
    assert command("analyse", "harvest.csv", "--out", "a", cwd=tmp_path).startswith(
        "007 has the highest"
    )
    assert "At South, the trial was planned for" in (tmp_path / "a/index.html").read_text()


@pytest.mark.slow
def test_a_rerun_never_replaces_a_book_unless_told_to(tmp_path, root, command, write_notebook):
    imports = "from fieldplan import design\nfrom fieldplan.notebook import show"
    cell = "show.table(design(5, seed=seed), 'field-book', note)"
    path = write_notebook(tmp_path / "mine.ipynb", "seed = 0\nnote = 'a'", imports, cell)
    notebook = nbformat.read(path, 4)
    notebook.metadata.fieldplan = nbformat.read(
        root / "notebooks/design.ipynb", 4
    ).metadata.fieldplan
    nbformat.write(notebook, path)
    flags = ["run", "mine.ipynb", "--out", "out"]
    command(*flags, cwd=tmp_path)
    book = tmp_path / "out/tables/field-book.csv"
    sown = book.read_bytes()
    assert "may be in the ground" in command(*flags, "-p", "seed", "1", cwd=tmp_path, code=2)
    assert book.read_bytes() == sown
    assert "kept" not in command(*flags, "-p", "note", "b", cwd=tmp_path)
    assert "earlier-1" in command(*flags, "-p", "seed", "1", "--force", cwd=tmp_path)
    assert (tmp_path / "out/earlier-1/tables" / book.name).read_bytes() == sown != book.read_bytes()
