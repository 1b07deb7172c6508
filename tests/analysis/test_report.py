"""The analysis's report, as a user makes it."""

import json

import numpy as np
import pandas as pd
import pytest

import fieldplan


def results(folder):
    return json.loads((folder / "results.json").read_text())["results"]


@pytest.fixture(scope="module")
def harvest():
    """A plan's field book with simulated yields, in which "=B1" is best by 30."""
    names = ["<b>x</b>", "=B1", "007", *"DEFGH"]
    plan = fieldplan.plan(fieldplan.stated_model(cv=8, b=0.5, unit="2x5m"), treatments=8)
    book = fieldplan.field_book(plan, names)
    book["yield"] = np.random.default_rng(0).normal(100, 4, len(book)) + 30 * (
        book.treatment == "=B1"
    )
    return plan, book


def test_a_filled_in_book_gives_its_leader_its_slip_and_its_plan(tmp_path, command, harvest):
    plan, book = harvest
    book = book.assign(row=book.row + 10)
    slip = book.index[book.treatment == "E"][0]
    book.loc[slip, "yield"] *= 10
    book.to_csv(tmp_path / "book.csv", index=False)
    printed = command("analyse", "book.csv", "--checks", "007", "--out", "out", cwd=tmp_path)
    assert (
        printed.startswith("=B1 has the highest yield") and f"plot {book['plot'][slip]}" in printed
    )
    found = results(tmp_path / "out")
    assert {"model", "sed", "lsd", "cv", "heritability"} <= set(found) and found[
        "model"
    ] == "spatial"
    assert [(o["row"], o["column"]) for o in found["outliers"]] == [
        (book.row[slip], book.column[slip])
    ]
    means = pd.read_excel(
        tmp_path / "out/tables/means.xlsx", dtype={"treatment": str}, engine="openpyxl"
    )
    assert means.treatment[0] == "=B1" and list(means.treatment[means.check]) == ["007"]
    page = (tmp_path / "out/index.html").read_text()
    assert "<b>x</b>" not in page and f"planned for an SED of {plan.recommended.sed:.2f}%" in page


@pytest.mark.slow
def test_each_trait_gets_a_report_of_all_the_sites(tmp_path, command, shared):
    table = pd.read_csv(shared / "data/trials/damesa.maize.csv").query("site < 'S3'")
    table.assign(height=table["yield"] ** 0.5).to_csv(tmp_path / "maize.csv", index=False)
    command("analyse", "maize.csv", "--sites", "site", "--value", "*", "--out", "o", cwd=tmp_path)
    for trait in ("yield", "height"):
        assert "interaction" in results(tmp_path / f"o/analyse-{trait}")["components"]
        assert pd.read_csv(tmp_path / f"o/analyse-{trait}/tables/site-means.csv").shape == (22, 3)


def test_the_lowest_may_be_best_and_a_lead_has_its_textbook_interval(report, tmp_path):
    table = pd.DataFrame({"rep": [1, 1, 2, 2, 3, 3], "variety": list("ABABAB")})
    table["rust"] = [3.0, 8, 5, 9, 4, 10]
    fits = {best: fieldplan.analyse(table, best=best) for best in ("lowest", "highest")}
    # The differences are 5, 4 and 6: a mean of 5, an error of 0.577, and t = 4.303.
    assert "A has the lowest rust, 4.00" in fits["lowest"].answer
    for best, fit in fits.items():
        assert "by 5.00 (95% interval 2.52 to 7.48). It differs from" in fit.answer
        table.to_csv(tmp_path / "rust.csv", index=False)
        run = report("analyse", data=str(tmp_path / "rust.csv"), best=best, checks="B")
        assert run.tables["checks"].better.tolist() == [best == "lowest"]


def test_the_repeated_entries_of_an_augmented_trial_are_its_checks(shared):
    fit = fieldplan.analyse(fieldplan.read_field(shared / "data/trials/kling.augmented.csv"))
    assert fit.checks() == ["G89", "G90", "G91"]
    with pytest.raises(fieldplan.InputError, match="Did you mean 'G89'"):
        fit.checks("g89 ")


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (lambda rng, mean: rng.integers(1, 6, len(mean)), "as scores"),
        (lambda rng, mean: rng.poisson(mean), "look like counts"),
        (lambda rng, mean: mean**2 * rng.lognormal(0, 0.15, len(mean)), "residuals grow"),
        (lambda rng, mean: mean + rng.normal(size=len(mean)), None),
    ],
)
def test_values_that_strain_the_model_get_a_caution(values, words):
    entry, rep = np.indices((30, 4)).reshape(2, -1)
    trait = values(np.random.default_rng(0), 1.0 + entry / 2)
    table = pd.DataFrame({"rep": rep, "gen": entry, "y": trait})
    found = " ".join(fieldplan.analyse(fieldplan.read_field(table)).cautions)
    assert words in found if words else not found
