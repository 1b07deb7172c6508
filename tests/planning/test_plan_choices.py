"""The drill, the CV that agronomists quote, costs, and the kinds of design and analysis."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fieldplan
from fieldplan import InputError, field_book, fit_field, plan, read_field, rehearse, stated_model
from fieldplan.planning.spatial_gain import known_covariance_error


@pytest.fixture(scope="module")
def mercer():
    return fit_field(read_field("mercer"))


def textbook(sed, df):
    def power(difference):
        return stats.nct.sf(stats.t.ppf(0.975, df), df, difference / sed)

    return optimize.brentq(lambda difference: power(difference) - 0.8, sed, 6 * sed)


def test_a_drill_along_the_rows_gives_the_plan_of_the_transposed_field():
    values = read_field("mercer").values
    machine = {"width_step": 1.5, "guard": 0.25, "alley": 1}
    one = plan(read_field(values, unit="2.5x3.3m"), 12, drill="rows", land="90x70m", **machine)
    other = plan(read_field(values.T, unit="3.3x2.5m"), 12, land="70x90m", **machine)
    one, other = one.recommended, other.recommended
    assert (one.width_m, one.length_m) == (other.length_m, other.width_m)
    assert (one.cost, one.sed) == pytest.approx((other.cost, other.sed))


def test_a_machines_plots_are_long_and_a_wide_one_gets_a_caution(mercer):
    drilled, free = plan(mercer, width_step=2.51), plan(mercer)
    assert all(layout.width_m <= layout.length_m for layout in drilled.layouts)
    assert free.recommended.width_m > free.recommended.length_m
    assert "wider than it is long" in " ".join(free.cautions)
    assert "wider than it is long" not in " ".join(drilled.cautions)
    turned = drilled.other_ways()["With the drill turned"]
    assert turned.cost < drilled.recommended.cost


def test_costs_by_the_plot_the_hectare_and_the_pass_add_up(mercer):
    costs = {"cost_per_plot": 2, "cost_per_ha": 300, "cost_per_pass": 0.5, "currency": "hours"}
    found = plan(mercer, 10, plot="4.5x10m", replicates=4, width_step=1.5, **costs)
    assert found.recommended.cost == pytest.approx(40 * (2 + 3 * 0.5 + 45 * 0.03))
    assert "194 hours" in found.answer


def test_the_page_gives_sizes_as_the_book_does(mercer):
    found = plan(mercer, plot="12.55x3.3m")
    assert field_book(found).width_m[0] == 12.55
    assert "12.55 × 3.3 m" in found.answer


def test_stated_evidence_gets_compact_blocks():
    found = plan(stated_model(12, b=0.5, unit="3x10m"), 8, width_step=0.75, guard=0.75, alley=1)
    best = found.recommended
    sides = best.block_cols * (best.width_m + 1.5), best.block_rows * (best.length_m + 2.5)
    assert max(sides) < 2 * min(sides)


@pytest.mark.parametrize("evidence", [None, "mercer"])
def test_a_trials_own_cv_gives_the_textbooks_difference(evidence):
    field = evidence and read_field(evidence)
    found = plan(field, 12, trial_cv=12, plot="3x10m", replicates=4, design="complete")
    expected = textbook(12 * np.sqrt(2 / 4), 33)
    assert found.recommended.detectable_percent == pytest.approx(expected, abs=0.01)
    assert round(expected, 1) == 24.5
    assert found.answer.startswith("Your trial detects a difference of 24.5%")


def test_the_cv_before_blocking_is_told_from_that_after():
    trial = {"plot": "3x10m", "replicates": 4, "design": "complete"}
    before = plan(stated_model(12, unit="3x10m"), 12, **trial)
    assert before.recommended.detectable_percent < 23
    assert "trial_cv" in " ".join(before.cautions)


def test_the_cv_of_the_current_plot_carries_to_another():
    trial = {"trial_cv": 12, "current": "3x10m", "replicates": 4, "design": "complete"}
    sed = plan(None, 12, plot="6x20m", **trial).recommended.sed
    assert 0.5 < sed / (12 * np.sqrt(2 / 4)) < 1


def test_no_remedy_is_beyond_a_person():
    found = plan(trial_cv=30, plot="3x10m", replicates=4, difference=2)
    assert not found.target_met and not found.binding
    assert "Settle for" in " ".join(found.cautions)


@pytest.mark.slow
def test_rows_and_columns_are_sown_analysed_and_rehearsed_as_such(mercer):
    found = plan(mercer, 20, plot="2.51x3.3m", replicates=3, design="row-column")
    book = field_book(found)
    assert (pd.crosstab(book.replicate, book.treatment) == 1).all(axis=None)
    book["yield"] = mercer.field.values[book.row - 1, book.column - 1]
    fit = fieldplan.analyse(read_field(book, "yield"), "design")
    assert {"row", "column"} <= set(" ".join(fit.components).replace(":", " ").split())
    trial = rehearse(found, simulated=True)
    assert trial.sed == pytest.approx(found.recommended.sed, rel=0.06)


def test_a_factorials_main_effects_have_their_hidden_replication():
    found = plan(
        stated_model(12, b=1, unit="2x5m"), factors="n=0,60,120;v=A,B", plot="2x5m", replicates=4
    )
    assert found.effects.sed.to_dict() == pytest.approx(
        {"n": 12 * np.sqrt(2 / 8), "v": 12 * np.sqrt(2 / 12)}
    )
    assert found.effects.detectable["n"] == pytest.approx(textbook(6, 15), abs=0.01)


@pytest.mark.parametrize("effect, df", [("water", 4), ("variety", 24)])
def test_a_split_plots_effects_are_found_as_often_as_predicted(effect, df):
    found = plan(
        stated_model(12, rho=0.7, unit="2x5m"),
        factors="water=dry,wet;variety=A,B,C,D",
        whole_plot="water",
        effect=effect,
        plot="2x5m",
        replicates=5,
    )
    trial = rehearse(found)
    assert found.recommended.df == df
    assert trial.sed == pytest.approx(found.recommended.sed, rel=0.06)
    assert trial.false_positives == pytest.approx(0.05, abs=0.02)
    book = field_book(found)
    assert (book.groupby("whole_plot").water.nunique() == 1).all()


def test_whole_plots_in_the_evidence_are_not_taken_for_soil(mercer):
    layout = {"factors": "water=a,b,c;variety=A,B,C,D", "whole_plot": "water"}
    book = field_book(plan(mercer, plot="2.51x3.3m", replicates=12, **layout))
    rng = np.random.default_rng(0)
    book["yield"] = rng.normal(100, 4, len(book)) + rng.normal(0, 8, 37)[book.whole_plot]
    model = fit_field(read_field(book, "yield"))
    assert 30 < model.whole_plot_variance < 110
    assert model.variance == pytest.approx(16, rel=0.5)
    effects = plan(model, plot="2.51x3.3m", replicates=4, **layout).effects
    assert effects.sed["water"] == pytest.approx(np.sqrt(2 * (64 + 4) / 4), rel=0.25)


def test_a_published_split_plot_is_known_for_one(shared):
    field = read_field(shared / "data/trials/durban.splitplot.csv")
    assert fit_field(field).whole_plot_variance is not None


@pytest.mark.parametrize("replicates", [2, 4])
def test_the_spatial_error_is_that_of_generalised_least_squares(replicates):
    n, rng = 240, np.random.default_rng(0)
    covariance = 0.85 ** np.abs(np.subtract.outer(range(n), range(n))) + 0.3 * np.eye(n)
    v = n // replicates
    x = np.eye(v)[np.concatenate([rng.permutation(v) for _ in range(replicates)])]
    c = np.linalg.inv(x.T @ np.linalg.solve(covariance, x))
    error = replicates * (np.trace(c) - c.sum() / v) / (v - 1)
    found = known_covariance_error(np.linalg.eigvalsh(covariance), np.array([replicates]))
    assert found[0] == pytest.approx(error, rel=0.05)


@pytest.mark.slow
def test_a_spatial_analysis_saves_on_a_patchy_field_and_is_rehearsed_by_analyse():
    model = stated_model(15, rho=0.8, unit="2x2m")
    trial = {"plot": "2x2m", "replicates": 3, "design": "complete"}
    blocks, spatial = plan(model, 36, **trial), plan(model, 36, analysis="spatial", **trial)
    assert spatial.recommended.sed < 0.85 * blocks.recommended.sed
    assert blocks.other_ways()["With a spatial analysis"].sed == spatial.recommended.sed
    assert rehearse(spatial).sed == pytest.approx(spatial.recommended.sed, rel=0.1)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"drill": "north"}, "drill.*columns"),
        ({"plot": "2x5m", "width_step": 1.5}, "multiple of width_step"),
        ({"cost_per_ha": 1, "cost_per_m2": 1}, "cost_per_ha"),
        ({"design": "split-plot"}, "two factors"),
        ({"design": "row-column", "treatments": 3}, "too few"),
        ({"factors": "a=1,2;b=1,2", "effect": "c"}, "effect"),
        ({"heading": 20}, "yield map or a boundary"),
        ({"trial_cv": 12}, "Give current"),
    ],
)
def test_bad_input_names_the_fix(mercer, options, message):
    with pytest.raises(InputError, match=message):
        plan(mercer, **options)


@pytest.mark.slow
def test_ruling_layouts_out_by_their_starts_changes_no_plan(monkeypatch):
    model = fieldplan.fit_field(fieldplan.read_field("mercer"))
    searched = fieldplan.plan(model, 700).recommended
    monkeypatch.setattr("fieldplan.planning.search.MANY_TREATMENTS", 700)
    assert fieldplan.plan(model, 700).recommended == searched and searched.exact


def test_a_plan_names_its_ceiling_and_what_fewer_replicates_would_detect():
    found = plan(crop="maize")
    assert found.recommended.replicates == 12 and "most that max_replicates" in found.answer
    model = stated_model(cv=10, b=1, unit="2x5m")
    found = plan(model, 10, plot="2x5m", replicates=5, design="complete")
    for count, layout in found.by_replicates().items():
        shift = layout.detectable_percent / (10 * (2 / count) ** 0.5)
        df = 9 * (count - 1)
        assert stats.nct.sf(stats.t.isf(0.025, df), df, shift) == pytest.approx(0.8, abs=0.003)
    assert list(found.by_replicates()) == [3, 4, 5, 6] and "max_replicates" not in found.answer
