"""No slip decides the answer, and no true value is taken for one."""

import itertools

import numpy as np
import pandas as pd
import pytest

import fieldplan
from fieldplan import InputError, analyse, read_field


def trial(values, entries=8):
    keys = itertools.product(range(len(values) // entries), [f"V{n}" for n in range(entries)])
    return pd.DataFrame(keys, columns=["rep", "variety"]).assign(kg=values)


@pytest.mark.parametrize(("name", "code"), [("code-minus-9", "-9"), ("code-9999", "9999")])
def test_a_code_is_a_gap_and_is_named_once(cases, name, code):
    fit = analyse(cases / f"harvest/{name}.csv")
    assert fit.answer.startswith("Vixen has the highest") and fit.means.plots.sum() == 23
    (caution,) = fit.cautions
    assert caution.startswith(f"{code} was read as a code") and "plot 10" in caution


def test_a_99_among_yields_near_100_is_a_yield():
    values = np.random.default_rng(0).normal(100, 6, 24).round()
    values[3] = 99
    assert read_field(trial(values)).observed.size == 24
    assert read_field(trial(np.where(values == 99, 99, values / 20))).observed.size < 24


@pytest.mark.parametrize(
    ("name", "value", "wrong"), [("zero", 0, "Mace"), ("times-ten", 51.1, "Ninja")]
)
@pytest.mark.parametrize("model", ["design", "spatial"])
def test_a_gross_error_is_set_aside_and_the_answer_says_what_it_would_do(
    cases, name, value, wrong, model
):
    path = cases / f"harvest/{name}.csv"
    fit = analyse(path, model)
    assert fit.answer.startswith("Vixen") and f"{wrong} would lead" in fit.answer
    assert fit.left_out.value.tolist() == [value] and not fit.cautions
    lost = pd.read_csv(path).query("`yield` != @value")
    assert fit.sed == pytest.approx(analyse(lost, model, drop="none").sed)
    kept = analyse(path, model, drop="none")
    assert kept.answer.startswith(wrong) and kept.left_out.empty


def test_two_slips_do_not_hide_each_other():
    values = np.random.default_rng(0).normal(5, 0.2, 32)
    values[[3, 12]] *= 10
    assert len(analyse(trial(values)).left_out) == 2


def test_a_slip_on_an_entry_with_one_plot_is_set_aside(cases):
    table = pd.read_csv(cases / "harvest/partial-noise.csv")
    table.loc[table.treatment == "T16", "yield"] *= 10
    assert analyse(table).left_out.treatment.tolist() == ["T16"]


@pytest.mark.parametrize("seed", range(10))
def test_true_zeros_and_skewed_values_stay(seed):
    rng = np.random.default_rng(seed)
    counts = rng.negative_binomial(2, 2 / (2 + np.tile(np.geomspace(0.5, 40, 8), 6)))
    scores = np.where(rng.random(48) < 0.85, 1, rng.integers(0, 7, 48))
    control = trial(np.where(np.arange(48) % 8, rng.normal(80, 3, 48), 0)).replace(
        "V0", "untreated"
    )
    for table in (trial(counts), trial(scores), trial(rng.lognormal(3, 0.7, 48)), control):
        fit = analyse(table)
        assert fit.left_out.empty and "failed" not in fit.answer


def test_a_failure_counts_in_the_mean_and_not_in_the_error():
    rng = np.random.default_rng(0)
    tables = [trial(rng.normal(5, 0.1, 24) + np.repeat([-1, 0, 1], 8)).assign(site=s) for s in "AB"]
    tables[1].loc[tables[1].variety == "V2", "kg"] = 0
    fit = analyse(pd.concat(tables))
    assert "V2 at B failed" in fit.answer and fit.left_out.empty
    assert fit.means["mean"]["V2"] == pytest.approx(2.5, abs=0.1)
    others = analyse(tables[1].query("variety != 'V2'"))
    assert fit.sites["B"].plot_error == pytest.approx(others.plot_error)
    assert fit.components["error"] < 0.02


@pytest.mark.parametrize("name", ["name-case", "name-typo", "resown"])
@pytest.mark.parametrize("has_entries", [True, False])
def test_a_misspelt_name_makes_no_ninth_treatment(cases, name, has_entries):
    table = pd.read_csv(cases / f"harvest/{name}.csv")
    fit = analyse(table if has_entries else table.drop(columns="entry"))
    assert len(fit.means) == 8 and fit.answer.startswith("Vixen")
    assert "line 4" in " ".join(fit.cautions) or fit.left_out.line.tolist() == [4]


def test_names_that_are_merely_alike_stay_apart():
    table = trial(np.random.default_rng(0).normal(5, 1, 24)).replace({"V0": "AA", "V1": "aa"})
    table.loc[2, "variety"] = "V9"
    assert len(analyse(table).means) == 9


def test_a_hidden_line_that_repeats_a_plot_is_asked_about(cases):
    path = cases / "harvest/hidden-row.xlsx"
    with pytest.raises(InputError, match="hidden line 26") as question:
        analyse(path)
    skipped, kept = (analyse(path, drop="none", **choice) for choice in question.value.choices)
    assert (skipped.means.plots["Vixen"], kept.means.plots["Vixen"]) == (3, 4)


@pytest.mark.slow
def test_a_design_with_little_error_finds_no_difference_in_noise(cases):
    table = pd.read_csv(cases / "harvest/partial-noise.csv")
    assert analyse(table, "design").tests.p.iloc[0] > 0.2
    rng = np.random.default_rng(0)
    noise = (table.assign(**{"yield": rng.normal(5, 0.4, len(table))}) for _ in range(60))
    assert sum(analyse(one, "design").tests.p.iloc[0] < 0.05 for one in noise) <= 8


def test_a_plan_does_not_count_a_gross_error_as_the_ground(cases):
    clean, slipped = (read_field(cases / f"harvest/{name}.csv") for name in ("clean", "times-ten"))
    grid = read_field("mercer").values.copy()
    grid[4, 7] *= 10
    for good, bad in [(clean, slipped), (read_field("mercer"), read_field(grid, unit="2.51x3.3m"))]:
        model = fieldplan.fit_field(bad)
        assert model.variance == pytest.approx(fieldplan.fit_field(good).variance, rel=0.15)
        assert model.field.reading.warnings[-1].startswith("Set aside")


def test_names_that_are_alike_by_design_stay_apart():
    names = ["AA"] * 5 + ["Aa"] * 10 + ["aa"] * 5 + ["WT"] * 5
    values = np.random.default_rng(0).normal(8, 1, 25)
    assert len(analyse(pd.DataFrame({"genotype": names, "kg": values})).means) == 4
    lines = ["Sunmax", "Sunmate", "Line II", "Line III", *list("ABCDEFGH") * 2]
    assert len(analyse(pd.DataFrame({"variety": lines, "kg": values[:20]})).means) == 12


def test_a_replicate_that_was_typed_in_lower_case_has_the_same_entries():
    table = trial(np.random.default_rng(0).normal(8, 1, 24))
    typed = table.assign(variety=table.variety.where(table.rep > 0, table.variety.str.lower()))
    assert analyse(typed).answer == analyse(table).answer


def test_a_year_of_release_names_no_trials():
    table = trial(np.random.default_rng(0).normal(8, 1, 24))
    assert analyse(table.assign(year=[2010, 2012] * 12)).answer == analyse(table).answer


def test_scores_that_are_mostly_zero_all_stay():
    values = np.zeros(32)
    values[[1, 10, 12, 19, 23, 30]] = 5, 10, 60, 60, 80, 80
    assert analyse(trial(values)).left_out.empty


def test_a_99_on_all_of_an_entrys_plots_is_a_percentage():
    values = np.random.default_rng(0).integers(5, 25, 32)
    values[::8] = 99
    assert analyse(trial(values)).means["mean"]["V0"] == pytest.approx(99)


def sites(reps):
    tables = (trial(np.random.default_rng(n).normal(5, 0.3, 8 * reps)) for n in range(3))
    return pd.concat([table.assign(site=site) for table, site in zip(tables, "ABC", strict=True)])


@pytest.mark.parametrize("code", [-9, 9999])
def test_a_site_that_is_filled_with_a_code_is_left_out(code):
    table = sites(3)
    fit = analyse(table.assign(kg=table.kg.where(table.site != "B", code)), sites="site")
    assert list(fit.sites) == ["A", "C"] and "codes for gaps: B" in fit.cautions[0]


def test_sites_bear_out_an_extreme_entry():
    table = sites(1).drop(columns="rep")
    table.loc[table.variety == "V3", "kg"] = [0.9, 1.0, 0.8]
    assert analyse(table, sites="site").means["mean"]["V3"] == pytest.approx(0.9)


def test_an_entry_that_is_lost_everywhere_is_named():
    table = sites(3)
    fit = analyse(table.assign(kg=table.kg.where(table.variety != "V3")), sites="site")
    assert "No plot at any site has a value for V3." in fit.cautions
