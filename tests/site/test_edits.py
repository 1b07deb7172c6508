"""A report's folder after its user has filled in the field book, or edited a figure."""

import pandas as pd
import pytest

BOOK = """
import pandas as pd
from fieldplan.draw import new_axes
from fieldplan.notebook import show
book = pd.DataFrame({"plot": [101, 102], "treatment": ["007", sown], "x_m": 1.25, "yield": None})
show.table(book, "field-book", "The book.", workbook=True)
show.figure(new_axes(), "map", "A map.", "Nothing.")
"""


@pytest.mark.slow
def test_yields_and_edits_outlast_a_check_and_a_rerun(tmp_path, command, write_notebook):
    write_notebook(tmp_path / "mine.ipynb", "sown = 'B'", BOOK)
    run = ["run", "mine.ipynb", "--out", "out"]
    command(*run, cwd=tmp_path)
    book, figure = tmp_path / "out/tables/field-book.csv", tmp_path / "out/figures/map.svg"
    # Sorted, with a column added, and saved by a spreadsheet that uses decimal commas.
    filled = "plot;treatment;x_m;yield;notes\r\n102;B;1,25;20,66;wet\r\n101;7;1,25;19,5;\r\n"
    book.write_bytes(filled.encode())
    pd.DataFrame({"yield": [19.5]}).to_excel(book.with_suffix(".xlsx"))
    assert "1 of 1 reports hold" in command("check", "out", cwd=tmp_path)

    figure.write_text("my figure")
    printed = command(*run, cwd=tmp_path)
    assert "up to date" in printed and "Left as you edited it" in printed
    assert "map.edited-1.svg" in command(*run, "--force", cwd=tmp_path)
    assert figure.with_stem("map.edited-1").read_text() == "my figure"
    assert book.read_bytes() == filled.encode() and len(list(book.parent.iterdir())) == 2

    book.write_text(filled.replace(";B;", ";C;"))
    assert "treatment C for plot 102" in command("check", "out", cwd=tmp_path, code=1)
    command(*run, "-p", "sown", "D", "--force", cwd=tmp_path)
    assert "20,66" in (tmp_path / "out/earlier-1/tables" / book.name).read_text()
    assert pd.read_csv(book).treatment[1] == "D"
