import json
import shutil
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldplan import InputError, fit_field, plan, read_field
from fieldplan.mixed.field_model import stated_model
from fieldplan.planning.field_book import field_book
from fieldplan.reading.name_lists import read_names

MODEL = stated_model(12, None, 0.6, None, None, "2x3m")


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(2, 40), st.integers(0, 5))
def test_every_book_is_a_resolvable_design_on_the_land(treatments, seed):
    found = plan(MODEL, treatments, 15, land="90x150m", alley=1, seed=seed)
    book, best = field_book(found), found.recommended
    assert (pd.crosstab(book.replicate, book.treatment) == 1).all(axis=None)
    assert len(book) == treatments * best.replicates == book["plot"].nunique()
    assert not book.duplicated(["row", "column"]).any()
    spans = book.groupby("block")[["row", "column", "replicate"]].agg(np.ptp).max()
    assert (spans < [best.block_rows, best.block_cols, 1]).all()
    assert book.x_m.max() + best.width_m / 2 <= 90 and book.y_m.max() + best.length_m / 2 <= 150


def test_any_treatment_may_fall_on_the_first_plot():
    found = plan(MODEL, 6, 20, design="complete")
    books = (field_book(replace(found, brief=replace(found.brief, seed=s))) for s in range(120))
    counts = pd.Series([book.treatment[0] for book in books]).value_counts()
    assert len(counts) == 6 and counts.max() < 40


def test_names_are_read_and_must_agree_with_the_count(tmp_path, report):
    (tmp_path / "names.csv").write_text("Spring list\n\nentry;Variety\n1;Maris, Piper\n2;007\n")
    names = read_names(str(tmp_path / "names.csv"))
    assert names == ["Maris, Piper", "007"]
    with pytest.raises(InputError, match="treatments is 3, but names lists 2"):
        report("plan", treatments=3, names=str(tmp_path / "names.csv"))


@pytest.mark.slow
def test_from_a_spreadsheet_to_a_book_and_back(tmp_path, command):
    names = ["=1+1", "007", "<b>x</b>", "$a$", "Ærø", *"ABCDEFG"]
    (tmp_path / "names.txt").write_text("\n".join(names))
    grid = read_field("mercer").values
    pd.DataFrame(grid).to_excel(tmp_path / "wheat.xlsx", header=False, index=False)
    flags = ["--unit", "2.51x3.30m", "--names", "names.txt", "--alley", "1", "--out", "out"]
    printed = command("plan", "wheat.xlsx", *flags, cwd=tmp_path)
    best = json.loads((tmp_path / "out/results.json").read_text())["results"]["recommended"]
    assert f"For 12 treatments, sow plots of {best['width_m']:.4g} × " in printed

    path = shutil.copy(tmp_path / "out/tables/field-book.xlsx", tmp_path / "harvest.xlsx")
    sheet = (book := openpyxl.load_workbook(path)).active
    assert {(c.value, c.data_type) for c in sheet["F"][1:]} == {(name, "s") for name in names}
    harvest = np.random.default_rng(0).normal(50, 5, sheet.max_row - 1)
    for cell, value in zip(sheet["G"][1:], harvest, strict=True):
        cell.value = value
    book.save(path)
    table = pd.read_csv(tmp_path / "out/tables/field-book.csv", dtype={"treatment": str})
    table.assign(**{"yield": harvest}).to_csv(tmp_path / "harvest.csv", index=False)
    for field in (read_field(path), read_field(tmp_path / "harvest.csv")):
        assert (field.trial.treatments, field.trial.replicates) == (12, best["replicates"])
        assert field.values[table.row - 1, table.column - 1] == pytest.approx(harvest)
        assert (field.unit.width_m, field.unit.length_m) == (best["width_m"], best["length_m"])
        assert fit_field(field).kind == "designed trial"


@pytest.mark.slow
def test_a_plan_from_stated_values_alone(tmp_path, command):
    assert "sow plots" in command("plan", "--cv", 12, "--b", 0.5, "--out", "out", cwd=tmp_path)
    best = json.loads((tmp_path / "out/results.json").read_text())["results"]["recommended"]
    assert best["width_m"] is None and best["power"] >= 0.8
    assert "Try cv 12 and b 0.5" in command("plan", "--out", "none", cwd=tmp_path, code=2)
    slip = command("plan", "mercer", "--treatment", 20, "--out", "none", cwd=tmp_path, code=2)
    assert "--treatments 20" in slip


def test_two_sites_with_one_plan_are_randomised_apart():
    values = read_field("mercer").values
    first, second = (plan(read_field(site)) for site in (values, values[::-1]))
    assert first.recommended.block_size == second.recommended.block_size
    assert (field_book(first).treatment != field_book(second).treatment).mean() > 0.7


def test_a_book_needs_one_name_for_each_treatment():
    for names in (["A", "B"], "ABC"):
        with pytest.raises(InputError, match="one name for each"):
            field_book(plan(MODEL, 3, 20), names)


@pytest.mark.parametrize("name", ["design", "plan"])
def test_a_list_of_names_gives_the_book_of_a_file_of_them(tmp_path, command, report, name):
    names = ["Mace", "007", "Maris Piper"]
    (tmp_path / "names.txt").write_text("\n".join(names))
    given = {"data": None, "trial_cv": 9, "plot": "2x5m"} if name == "plan" else {}
    books = [
        report(name, names=listed, replicates=3, **given).tables["field-book"]
        for listed in (str(tmp_path / "names.txt"), names, "Mace, 007, Maris Piper")
    ]
    assert set(books[0].treatment) == set(names) and all(books[0].equals(book) for book in books)


@pytest.mark.slow
def test_a_list_of_names_in_a_parameter_file_or_a_flag(tmp_path, command):
    (tmp_path / "a.yml").write_text("notebook: design\nparameters: {names: [007, 'A, B', no]}")
    command("build", "a.yml", "--out", "a", cwd=tmp_path)
    book = pd.read_csv(tmp_path / "a/a/tables/field-book.csv", dtype=str)
    assert set(book.treatment) == {"007", "A, B", "no"}
    flags = "--names", "A,B,C", "--treatments", "4", "--out", "b"
    assert "names lists 3" in command("design", *flags, cwd=tmp_path, code=2)
