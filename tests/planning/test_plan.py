from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, stats

from fieldplan import (
    InputError,
    efficiency_factor,
    field_book,
    fit_field,
    plan,
    predict_sed,
    read_field,
)
from fieldplan.designs.efficiency import upper_bound
from fieldplan.mixed.field_model import stated_model
from fieldplan.planning.brief import Brief
from fieldplan.planning.fitting import read_evidence
from fieldplan.planning.rehearsal import rehearsals, rehearse
from fieldplan.site.notebooks import load_notebook

few = settings(max_examples=8)
seeds = st.integers(0, 10_000)


def yields(seed, shape=(14, 18)):
    rng = np.random.default_rng(seed)
    smooth = ndimage.gaussian_filter(rng.standard_normal(shape), rng.uniform(0.5, 3, 2))
    return 100 + 8 * smooth / smooth.std() + 6 * rng.standard_normal(shape)


def stated(cv=12, b=None, rho=None, unit="2x3m"):
    return stated_model(cv, b, rho, None, None, unit)


def geometry(layout):
    return layout.rows, layout.cols, layout.block_rows, layout.block_cols, layout.replicates


@pytest.fixture(scope="module")
def mercer():
    return fit_field(read_field("mercer"))


def test_on_independent_units_the_plan_is_the_one_found_by_brute_force():
    def power(units, r):
        df, shift = 7 * (r - 1), 10 / (20 * np.sqrt(2 / (units * r)))
        return stats.nct.sf(stats.t.ppf(0.975, df), df, shift)

    sizes = {rows * cols for rows in range(1, 5) for cols in range(1, 5)}
    cost, units, r = min(
        (8 * r * (5 + 0.5 * 6 * units), units, r)
        for units in sizes
        for r in range(2, 13)
        if power(units, r) >= 0.8
    )
    found = plan(stated(20, b=1), 8, cost_per_plot=5, cost_per_m2=0.5, max_plot="8x12m")
    best = found.recommended
    assert (best.rows * best.cols, best.replicates, best.design) == (units, r, "complete")
    assert (best.cost, best.land_m2) == pytest.approx((cost, 8 * r * 6 * units))
    assert best.power == pytest.approx(power(units, r), abs=1e-4)


@pytest.mark.parametrize(("plot", "block"), [((1, 1), (4, 5)), ((1, 5), (4, 1)), ((4, 1), (1, 5))])
def test_the_model_gives_the_fields_own_mean_squares(mercer, plot, block):
    means = mercer.field.values.reshape(-1, plot[0], 25 // plot[1], plot[1]).mean(axis=(1, 3))
    blocks = means.reshape(-1, block[0], means.shape[1] // block[1], block[1])
    sed = np.sqrt(2 * blocks.var(axis=(1, 3), ddof=1).mean() / 4)
    assert predict_sed(mercer, plot, block, 4) == pytest.approx(sed, rel=0.1)


@few
@given(seeds)
def test_more_replicates_never_lower_power(seed):
    powers = {}
    for layout in plan(read_field(yields(seed)), 12).layouts:
        powers.setdefault((layout.rows, layout.cols, layout.design), []).append(layout.power)
    assert len(powers) > 10
    assert all(np.diff(rising).min(initial=0) >= -1e-12 for rising in powers.values())


@few
@given(
    seeds,
    st.sampled_from(
        [
            {"max_plot": "4x9m"},
            {"min_plot": "6x6m"},
            {"land": "90x90m"},
            {"width_step": 6},
            {"max_replicates": 4},
            {"design": "complete"},
            {"design": "incomplete"},
        ]
    ),
)
def test_a_looser_limit_never_raises_the_cost(seed, limit):
    model = fit_field(read_field(yields(seed), unit="2x3m"))
    tight, loose = plan(model, 12, 15, **limit), plan(model, 12, 15)
    assert tight.target_met and loose.recommended.cost <= tight.recommended.cost


@few
@given(seeds)
def test_a_transposed_field_gives_the_transposed_plan(seed):
    first = plan(read_field(yields(seed), unit="2x3m"), 12).recommended
    second = plan(read_field(yields(seed).T, unit="3x2m"), 12).recommended
    rows, cols, block_rows, block_cols, r = geometry(first)
    assert geometry(second) == (cols, rows, block_cols, block_rows, r)
    assert second.sed == pytest.approx(first.sed, rel=1e-6)


@few
@given(seeds, st.sampled_from([1e-4, 0.4536, 1e5]))
def test_units_of_yield_and_length_change_nothing(seed, scale):
    first = plan(read_field(yields(seed), unit="3.048x6.096m"), 12).recommended
    second = plan(read_field(scale * yields(seed), unit="10x20ft"), 12).recommended
    assert geometry(first) == geometry(second)
    assert (second.sed / scale, second.land_m2) == pytest.approx((first.sed, first.land_m2))


@pytest.mark.parametrize("seed", range(8))
def test_pure_noise_gives_no_gain_from_blocks(seed):
    model = fit_field(read_field(np.random.default_rng(seed).normal(100, 10, (60, 60))))
    small, large = (predict_sed(model, (1, 1), (n, n), 4) for n in (2, 8))
    assert small / large == pytest.approx(1, abs=0.03)
    assert plan(model, 16, 15, max_replicates=12).recommended.design == "complete"


def test_guards_alleys_and_machinery_count_in_land_and_cost(mercer):
    limits = {"guard": 0.3, "alley": 1.0, "width_step": 1.8, "land": "80x120m"}
    best = plan(mercer, 12, cost_per_plot=20, cost_per_m2=0.4, **limits).recommended
    sown = best.width_m + 0.6
    assert sown / 1.8 == pytest.approx(round(sown / 1.8))
    assert best.land_m2 == pytest.approx(12 * best.replicates * sown * (best.length_m + 1.6))
    assert best.cost == pytest.approx(20 * 12 * best.replicates + 0.4 * best.land_m2)


def test_a_budget_buys_the_most_precise_layout(mercer):
    found = plan(mercer, budget=1_000)
    assert found.recommended.cost <= 1_000
    assert found.recommended.detectable_percent == min(x.detectable_percent for x in found.layouts)


@pytest.mark.parametrize("limit", [{"land": "30x30m"}, {"budget": 300}, {"max_plot": "2.51x3.3m"}])
def test_a_missed_target_names_the_limit_that_binds(mercer, limit):
    found = plan(mercer, **limit)
    assert not found.target_met and found.recommended.power < 0.8
    assert found.binding[next(iter(limit))].power >= 0.8
    assert found.answer.startswith("No layout")
    assert f"What binds is the limit on {next(iter(limit))}" in " ".join(found.cautions)


def test_narrow_land_and_narrow_steps_do_not_hide_layouts(mercer):
    assert plan(mercer, 40.0, land="5.1x2000m").target_met
    narrow = plan(mercer, width_step=0.05, drill="rows")
    assert narrow.recommended.cost <= 1.01 * plan(mercer).recommended.cost


def test_a_rival_is_within_the_land_only_if_it_fits(mercer):
    found = plan(mercer, land="63x66m")
    assert not found.broken_limits(found.recommended)
    too_wide = replace(found.recommended, cols=26, replicates=2, replicate_rows=2)
    assert found.broken_limits(too_wide) == ["land"]


def test_a_plot_within_one_unit_is_called_an_extrapolation(mercer):
    found = plan(mercer, difference=30, max_plot="1.5x3m")
    assert "extrapolation" in " ".join(found.cautions)


def test_the_present_layout_is_judged_as_by_hand():
    found = plan(stated(12, b=1))
    (present, enough) = found.present("2x6m", 4).values()
    assert (present.sed, present.cost) == pytest.approx((6, 64 * 6))
    assert enough.replicates == 12  # 2 × 2.82² × 72 / 10² is 11.4


def test_dearer_plots_are_never_smaller(mercer):
    sizes = [x.rows * x.cols for x in plan(mercer).other_costs().values()]
    assert sizes == sorted(sizes) and sizes[0] < sizes[-1]


def test_stated_values_come_back_as_stated():
    assert plan(stated(b=0.4)).heterogeneity["b"] == 0.4
    summary = plan(stated(rho=0.5)).heterogeneity
    assert (summary["cv"], summary["range_units"]) == pytest.approx(
        (12, 5), abs=0.1
    )  # 0.5⁵ < 5% < 0.5⁴


def test_soil_explains_only_its_share():
    (samples,) = read_evidence("soil", soil=True, unit="2x5m", value="clay")
    none, half = (fit_field(samples, cv=12, soil_share=share, unit="2x5m") for share in (0, 0.5))
    assert predict_sed(none, (2, 2), (4, 4), 2) == pytest.approx(6)
    assert half.covariance.sill == pytest.approx(144)
    assert 72 <= half.covariance.nugget < 144


@pytest.mark.parametrize("design", ["complete", "incomplete"])
def test_rehearsed_power_and_false_positives_are_as_predicted(design):
    (trial,) = rehearsals(plan(stated(rho=0.6), 20, design=design))
    assert not trial.real and trial.predicted.design == design
    assert trial.power == pytest.approx(trial.predicted.power, abs=0.03)
    assert trial.false_positives == pytest.approx(0.05, abs=0.01)


def test_the_rehearsal_uses_the_yields_and_not_the_model():
    noise = np.random.default_rng(0).standard_normal((80, 80))
    found = plan(stated(12, b=1), 8, max_plot="4x6m")
    calm, rough = (rehearse(found, 100 + cv * noise) for cv in (12, 24))
    best = found.recommended
    plots = noise.reshape(40, 2, 40, 2).mean(axis=(1, 3))
    blocks = plots.reshape(-1, best.block_rows, 40 // best.block_cols, best.block_cols)
    error = 144 * blocks.var(axis=(1, 3), ddof=1).mean()
    assert calm.sed == pytest.approx(np.sqrt(2 * error / best.replicates), rel=0.02)
    assert rough.sed == pytest.approx(2 * calm.sed) and rough.power < 0.4


def test_a_plan_larger_than_the_trial_says_what_was_rehearsed(mercer):
    found = plan(mercer, difference=7)
    real, simulated = rehearsals(found)
    assert real.real and real.predicted.replicates < simulated.predicted.replicates


def test_less_data_gives_a_wider_interval():
    small, large = (read_field(yields(1, (n, n))) for n in (8, 60))
    (low, high), (lower, higher) = (plan(f, 8, intervals=True).interval for f in (large, small))
    assert 1.4 < high / low < higher / lower


def test_every_reference_trial_gets_a_plan(shared):
    paths = [p for p in (shared / "data/designed").glob("*.csv") if p.stem != "besag.met"]
    for path in paths:
        field = read_field(path, "y" if path.stem == "cochran.lattice" else "yield")
        assert plan(field, 12, 60).recommended.power >= 0.8, path
    assert len(paths) == 6


def test_a_yield_map_is_evidence(shared):
    field = read_field(shared / "data/points/gartner.corn.csv", "mass", "12x12m")
    assert plan(field, 6).model.kind == "yield map"


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda m: plan(m, power=80), "power is 80"),
        (lambda m: plan(m, guard=None), "guard is None"),
        (lambda m: plan(m, seed=-1), "seed is -1"),
        (lambda m: plan(m, cost_per_m2=0), "a cost above zero"),
        (lambda m: plan(m, treatments=1), "treatments is 1"),
        (lambda m: plan(m, design="compleat"), "Did you mean 'complete'"),
        (lambda m: plan(m, budget=5), "cheapest trial costs 160"),
        (lambda m: plan(m, land="5x5m"), "Not even two replicates"),
        (lambda m: plan(m, min_plot="9x9m", max_plot="3x3m"), "No plot is at least"),
        (lambda m: plan(replace(m, unit=None), guard=1), "Give unit"),
        (lambda m: plan(read_field("soil")), "soil_share"),
        (lambda m: stated(b=0.5, rho=0.3), "b and rho"),
        (lambda m: predict_sed(m, (1, 1), (1, 1), 2), "at least two whole plots"),
    ],
)
def test_bad_input_names_the_value_and_the_fix(mercer, attempt, message):
    with pytest.raises(InputError, match=message):
        attempt(mercer)


def test_incomplete_blocks_pay_for_estimating_their_variance():
    """Against generalised least squares with dense matrices, which takes the variances as known."""
    found = plan(stated(rho=0.7), 12, 20, design="incomplete", max_plot="2x3m")
    best, book = found.recommended, field_book(found)

    def mean_square(rows, cols):
        row, col = np.indices((rows, cols)).reshape(2, -1)
        semivariance = 144 * (1 - 0.7 ** np.hypot(row[:, None] - row, col[:, None] - col))
        return semivariance.sum() / (len(row) * (len(row) - 1))

    whole, within = mean_square(*best.replicate_shape), mean_square(*best.block_shape)
    s, r = 12 // best.block_size, best.replicates
    between = (whole - within) * 11 / (best.block_size * (s - 1))
    block = book.block.to_numpy()
    covariance = within * np.eye(len(book)) + between * (block[:, None] == block)
    fixed = pd.get_dummies(book[["treatment", "replicate"]].astype(str)).to_numpy(float)[:, :-1]
    means = np.linalg.inv(fixed.T @ np.linalg.solve(covariance, fixed))[:12, :12]
    known = np.sqrt(2 * (np.trace(means) - means.sum() / 12) / 11)
    allowance = np.sqrt(1 + 2 * (1 - best.efficiency_factor) / (r * (s - 1)))
    assert allowance > 1.015
    assert best.efficiency_factor == pytest.approx(efficiency_factor(book))
    ratio, factor = whole / within, best.efficiency_factor
    gain = ratio * (factor + (1 - factor) * (s - 1) / (11 * ratio - (12 - s)))
    assert best.sed == pytest.approx(np.sqrt(2 * whole / r / gain) * allowance, rel=1e-9)
    assert best.sed == pytest.approx(known * allowance, rel=0.007)


def test_on_independent_units_every_shape_of_the_best_area_is_as_good():
    found = plan(stated(20, b=1), 8, 20, max_plot="8x12m")
    best = found.recommended
    same_area = {(r, c) for r in range(1, 5) for c in range(1, 5) if r * c == best.rows * best.cols}
    assert len(same_area) > 1
    assert same_area - {(best.rows, best.cols)} <= {(x.rows, x.cols) for x in found.alternatives}
    price = [x.cost * x.detectable_percent**2 for x in (best, *found.alternatives)]
    assert max(price) <= 1.1 * price[0]


def test_refits_add_the_layouts_that_often_win():
    """On small fields the model is unsure, so some dearer layouts win in many refits."""
    added = 0
    for field in (read_field(yields(seed, (8, 8))) for seed in range(6)):
        plain, refitted = (plan(field, 8, intervals=flag).alternatives for flag in (False, True))
        assert set(plain) <= set(refitted)
        added += len(refitted) - len(plain)
    assert added > 0


def test_a_rehearsal_takes_other_yields_or_says_why_not(mercer):
    found = plan(mercer)
    assert rehearse(found).real and not rehearse(found, simulated=True).real
    assert rehearse(found, mercer.field) == rehearse(found)
    with pytest.raises(InputError, match="room for two replicates"):
        rehearse(found, mercer.field.values[:4, :4])
    with pytest.raises(InputError, match="near the plan's, 100"):
        rehearse(plan(stated(b=0.5)), mercer.field)


def test_the_notebook_and_the_function_have_the_same_parameters_and_rules(root):
    declared = load_notebook(root / "notebooks/plan.ipynb").parameters
    for name, default in asdict(Brief()).items():
        if name not in ("factors", "whole_plot", "least_run"):
            assert declared[name].default == default
    for check in (declared["power"].check, lambda power: plan(stated(b=1), power=power)):
        with pytest.raises(InputError, match=r"0\.5 <= power < 1"):
            check(1)


def test_a_finalists_error_is_that_of_its_real_design_and_not_of_the_bound():
    found = plan(stated(rho=0.8), 30, 20, design="incomplete", max_plot="2x3m")
    best, (whole, within) = found.recommended, found.mean_squares
    s, r, factor = 30 // best.block_size, best.replicates, efficiency_factor(field_book(found))
    assert factor < upper_bound(30, s, r) - 0.002
    ratio = whole / within
    gain = ratio * (factor + (1 - factor) * (s - 1) / (29 * ratio - (30 - s)))
    allowance = 1 + 2 * (1 - factor) / (r * (s - 1))
    assert best.sed == pytest.approx(np.sqrt(2 * whole / r * allowance / gain))


def test_incomplete_blocks_that_remove_next_to_nothing_are_not_weighed():
    """With ρ = 0.02, no block cuts the mean square by 5%."""
    assert {layout.design for layout in plan(stated(rho=0.02), 16).layouts} == {"complete"}


@pytest.mark.parametrize(("cv", "alpha"), [(1e300, 0.05), (1e-300, 0.05), (12, 1e-300)])
def test_numbers_too_extreme_to_compute_with_are_refused(cv, alpha):
    with pytest.raises(InputError, match=r"e.300, but it must be between"):
        plan(stated_model(cv, b=0.5), alpha=alpha)
