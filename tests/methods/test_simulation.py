import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fieldplan import InputError, printed_table, read_field, stand_in_site
from fieldplan.designs.randomisation import randomise
from fieldplan.fields.field import Points
from fieldplan.fields.sizes import PlotShape, Size
from fieldplan.methods.fagroud import simulation_study
from fieldplan.methods.fagroud_ensemble import (
    expected_variogram,
    fit_spherical,
    measure,
    nugget_share,
)
from fieldplan.methods.fagroud_layouts import (
    PAPER_PLOTS,
    block_residuals,
    block_types,
    central_grid,
    in_nodes,
)
from fieldplan.methods.fagroud_samples import available_water, pair_random, sampling_plan
from fieldplan.mixed.anova import residuals
from fieldplan.spatial.blocks import block_mean_square
from fieldplan.spatial.covariance import Nugget, Spherical
from fieldplan.spatial.samples import soil_site
from fieldplan.spatial.simulation import ExactSimulator, Grid

SITE = Size(150, 150)
PAPERS = Nugget(0.42) + Spherical(0.58, 80)
SMALL, MODEL = Grid(24, 24), Nugget(0.42) + Spherical(0.58, 15)


def unconditional():
    """The one sample lies beyond the range, so it says nothing of the grid."""
    return ExactSimulator(MODEL, SMALL, Points(np.array([-16.0]), np.zeros(1), np.zeros(1)), 0)


def small_study(site):
    return simulation_study(site, "40x40m", 2, "2x4m", "4x4m", 8, [4], realisations=20)


@pytest.fixture
def small_report(report):
    small = {"area": "40x40m", "spacing": 2, "plots": "2x4m", "block_plot": "4x4m"}
    small |= {"treatments": 8, "block_sizes": [4], "realisations": 4, "compared_neighbours": [4]}
    return lambda **parameters: report("simulation", **(small | parameters))


@given(st.integers(0, 999), st.floats(6, 300), st.floats(6, 300))
def test_partners_lie_within_the_radius_and_the_site(seed, width, length):
    x, y = pair_random(Size(width, length), 40, 5, seed)
    assert np.hypot(x[::2] - x[1::2], y[::2] - y[1::2]).max() <= 5
    assert x.min() >= 0 and x.max() <= width and y.min() >= 0 and y.max() <= length


def test_a_filled_in_sampling_plan_is_read_back(tmp_path):
    plan = sampling_plan(SITE, 200, 5, 0)
    assert np.hypot(plan.x.diff(), plan.y.diff())[1::2].mean() == pytest.approx(10 / 3, rel=0.06)
    plan.assign(value=plan.x + plan.y).to_csv(tmp_path / "plan.csv", index=False)
    assert_allclose(read_field(tmp_path / "plan.csv").points.x, plan.x)


def test_the_corrected_pedotransfer_gives_the_papers_mean_water():
    x, y = pair_random(SITE, 15, 5, 0)
    soil = {"silt": 33.5, "lime": 6.5, "oc": 1.49, "fc": 34.4, "pwp": 24.6}
    frame = pd.DataFrame({"x": x, "y": y} | {k: v + 1e-6 * x for k, v in soil.items()})
    assert_allclose(
        available_water([read_field(frame, name) for name in soil]).points.value, 129.2, atol=0.05
    )


def test_stand_in_samples_follow_the_papers_summary_and_model():
    sites = [stand_in_site(SITE, PAPERS, seed=seed) for seed in range(150)]
    values = np.array([site.samples.value for site in sites])
    assert (values.mean(), 100 * values.std() / values.mean()) == pytest.approx(
        (129.2, 15.1), rel=0.02
    )
    assert 72.8 < values.min() < values.max() < 170
    partners = np.mean((values[:, ::2] - values[:, 1::2]) ** 2) / 2 / values.var()
    assert partners == pytest.approx(0.42 + 0.58 * 1.5 * 3.3 / 80, rel=0.08)


def test_the_plots_and_blocks_are_those_of_tables_2_and_4():
    grid = central_grid(SITE, Size(100, 100), 1)
    counts = [(100 // s.rows) * (100 // s.cols) for s in (in_nodes(p, grid) for p in PAPER_PLOTS)]
    assert counts[:14] == [1250, 1000, 600, 500, 1250, 625, 500, 300, 250, 1000, 500, 400, 240, 200]
    assert counts[14:] == [600, 300, 240, 144, 120, 500, 250, 200, 120, 100]
    layouts = block_types(16, [4, 5, 6, 8, 10, 12], PlotShape(12, 25))
    assert " ".join(f"{s.width_m}x{s.length_m}" for s in (x.size(Size(4, 8)) for x in layouts)) == (
        "4x32 16x8 4x40 20x8 4x48 24x8 4x64 8x32 32x8 16x16 4x80 8x40 40x8 20x16 "
        "4x96 8x48 48x8 24x16 8x64 64x8"
    )
    assert nugget_share(PAPERS, Size(4, 8), grid) == pytest.approx(0.023, abs=0.001)


def test_simulated_plots_and_blocks_match_the_regularised_theory():
    plots, layouts = [Size(1, 1), Size(2, 3), Size(4, 2)], block_types(8, [4], PlotShape(8, 12))
    found = measure(unconditional(), 2_000, SMALL, plots, plots[1], layouts)
    for plot in plots:
        simulated = found.plots[plot].variogram.semivariance
        expected = expected_variogram(MODEL, plot, SMALL).semivariance
        assert (
            np.abs(simulated.mean(axis=0) - expected) < 4 * simulated.std(axis=0) / 2_000**0.5
        ).all()
    for layout in layouts:
        squares = found.mean_squares[layout.shape]
        expected = block_mean_square(MODEL, layout.shape, (3, 2))
        assert abs(squares.mean() - expected) < 4 * squares.std() / 2_000**0.5


def test_results_do_not_depend_on_the_batch_size():
    first, second = (measure(unconditional(), 30, SMALL, [Size(2, 2)], batch=n) for n in (7, 30))
    assert_allclose(first.deviation, second.deviation, rtol=1e-10)
    assert_allclose(first.deviation, unconditional()(range(30)).std(axis=0, ddof=1))
    assert_allclose(first.plots[Size(2, 2)].nsr, second.plots[Size(2, 2)].nsr, rtol=1e-6, atol=1e-9)


def test_the_ratios_of_a_fit_by_hand():
    lags = np.arange(2.0, 30, 2)
    exact = (Nugget(1) + Spherical(3, 10)).semivariance(lags)
    binned = expected_variogram(MODEL, Size(2, 2), SMALL)
    pairs = np.full(len(lags), 100)
    variogram = replace(
        binned, lag=lags, semivariance=exact[None], pairs=pairs, variance=np.ones(1)
    )
    fitted = fit_spherical(variogram)
    assert fitted.nsr == pytest.approx([0.25], rel=1e-3)
    assert fitted.nsr_over_range == pytest.approx([2.5], rel=1e-3)


def test_a_study_is_in_the_samples_units_and_its_blocks_pay_for_their_design():
    site = soil_site(read_field("soil"), 0)
    study = small_study(site)
    observed = site.field.observed
    assert observed.min() < study.ensemble.mean.mean() < observed.max()
    assert study.ensemble.mean.mean() == pytest.approx(observed.mean(), rel=0.2)
    blocks = study.blocks[study.blocks.k == 4]
    assert (blocks.efficiency > 115).all(), "this soil is patchy"
    # A balanced design of 8 treatments in blocks of 4 has E = 8 × 3 / (7 × 4).
    best = study.ensemble.mean_squares[study.best_complete.shape].mean()
    assert_allclose(blocks.efficiency_net, 100 * best / blocks.mean_square * 24 / 28)


def test_memory_stays_flat_as_realisations_grow():
    def peak(count):
        tracemalloc.start()
        measure(noise, count, Grid(100, 100), [Size(4, 8)])
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    def noise(numbers):
        return np.random.default_rng(0).random((len(numbers), 100, 100))

    assert peak(4_000) < 1.1 * peak(600)


def test_the_two_simulators_agree_on_real_samples():
    site = soil_site(read_field("soil"), 0)
    study = simulation_study(site, "60x60m", 2, "4x4m", "4x4m", 8, [4], realisations=200)
    table = study.compare_simulators()
    assert list(table.Simulator) == ["exact", "sequential"]
    assert_allclose(table["Variance ÷ kriging's"], 1, atol=0.1)
    assert (table["Error of the mean map"] < 1.5 * table["Expected by chance"]).all()
    assert table["Plots' γ at first lag"][0] == pytest.approx(
        table["Plots' γ at first lag"][1], rel=0.1
    )


@pytest.mark.parametrize("treatments", [4, 16, 23])
def test_a_small_site_works_with_the_defaults_and_gains_are_against_the_best_complete_block(
    treatments,
):
    x, y = pair_random(Size(40, 30), 30, 3, 0)
    clay = 20 + x / 4 + np.random.default_rng(0).normal(size=60)
    site = soil_site(read_field(pd.DataFrame({"x": x, "y": y, "clay": clay})), 0)
    study = simulation_study(site, treatments=treatments, block_sizes=[4, 8], realisations=20)
    assert study.best_complete.shape.rows > 1, "the trend runs east, so blocks should run north"
    assert study.blocks.efficiency_net[study.blocks.k == treatments].max() <= 100


def test_a_vast_site_falls_back_to_sequential_and_says_so(small_report):
    run = small_report(data="meuse")
    assert run.results["method"] == "sequential" and "too large for exact" in run.text


def test_noise_and_duplicates_are_reported(small_report, tmp_path):
    x, y, value = np.random.default_rng(0).uniform(0, 50, (3, 80))
    x[0], y[0] = x[1], y[1]
    pd.DataFrame({"x": x, "y": y, "pH": value}).to_csv(tmp_path / "soil.csv", index=False)
    text = small_report(data=str(tmp_path / "soil.csv")).text
    assert "no spatial structure" in text and "averaged with it: 1" in text


def test_a_cut_area_and_replaced_block_sizes_are_named(small_report):
    large = {"area": "1000x1000m", "spacing": 4, "plots": "4x4m", "treatments": 16}
    text = small_report(data="soil", **large, block_sizes=[20, 24]).text
    assert "1000x1000m is larger" in text and "20 and 24" in text and "are of 8." in text
    assert "left out" not in small_report(data="soil").text


@pytest.mark.parametrize(("k", "r", "meetings"), [(4, 5, 1), (6, 6, 2), (10, 10, 6)])
def test_cochran_and_coxs_plans_are_balanced(k, r, meetings):
    blocks = printed_table("fagroud-designs").query("k == @k").treatments
    incidence = blocks.str.get_dummies(" ").to_numpy()
    assert (incidence.T @ incidence == meetings + (r - meetings) * np.eye(16)).all()


def test_the_paper_reruns_with_another_variogram_and_the_named_designs(small_report):
    stated = {"nugget_share": 0.3, "range": 30, "pairs": 30, "site": "80x80m"}
    run = small_report(**stated)
    site, draws = run.names["soil"], run.names["draws"]
    assert site.model == Nugget(0.3) + Spherical(0.7, 30) and len(site.samples.x) == 60
    assert 100 * site.fit.model.nugget / site.fit.model.sill == pytest.approx(draws.median())
    as_printed, corrected = run.tables["pedotransfer"].to_numpy()
    assert as_printed[2] < 0 and corrected[3] == pytest.approx(129.2, abs=0.05)

    def study(designs, treatments=16):
        layout = "48x48m", 1, "4x4m", "4x4m", treatments, [4]
        return simulation_study(site, *layout, designs=designs, realisations=20)

    # The balanced lattice is as good as a design can be, and the halved blocks are not.
    assert study("cochran-cox").factors[4] == pytest.approx(0.8)
    assert study("cochran-cox").factors[5] < 64 / 75
    few, many = study("balanced").nsr_by_neighbours([3, 24]).nsr
    assert few > 3 * many
    with pytest.raises(InputError, match="16 treatments"):
        study("cochran-cox", 12)
    with pytest.raises(InputError, match="needs both"):
        small_report(nugget_share=0.3)


def test_water_from_a_measured_density():
    x = np.arange(6.0)
    soil = pd.DataFrame({"x": x**2, "y": x, "db": 1 + x / 10, "fc": 35 + x, "pwp": 25 + x})
    water = available_water([read_field(soil, name) for name in ("db", "fc", "pwp")])
    assert water.points.value == pytest.approx([100, 110, 120, 130, 140, 150])
    with pytest.raises(InputError, match=r"at most 2\.65"):
        available_water([read_field(soil, name) for name in ("fc", "db", "pwp")])


def test_what_does_not_suit_is_refused():
    grid = central_grid(SITE, Size(100, 100), 1)
    for fault, message in [
        (lambda: in_nodes(Size(2.5, 4), grid), "multiple of spacing"),
        (lambda: in_nodes(Size(40, 4), grid), "fit 3 times"),
        (lambda: block_types(400, [4], PlotShape(12, 25)), "all 400 treatments"),
        (lambda: central_grid(SITE, Size(100, 100), 0.01), "Change area or spacing"),
        (lambda: soil_site(read_field("nebraska"), 0), "designed trial"),
        (lambda: soil_site(read_field(np.eye(6)), 0), "unit"),
        (lambda: soil_site(read_field(np.eye(4), unit="9x9m"), 0), "at least 20"),
    ]:
        with pytest.raises(InputError, match=message):
            fault()


def test_block_residuals_give_the_error_that_randomised_trials_have_on_average():
    """So the paper's 50 randomisations of each layout are not needed."""
    rng, block = np.random.default_rng(0), PlotShape(1, 4)
    means = rng.normal(size=(3, 4))
    replicate, treatment = np.indices((3, 4))
    _, places = randomise(np.zeros((3, 4), int), block, block, rng, 1_500)
    errors = [
        np.sum(residuals(means[replicate, col].ravel(), treatment.ravel(), replicate.ravel()) ** 2)
        / 6
        for col in places
    ]
    ours = np.sum(block_residuals(means, block) ** 2) / 9
    assert ours == pytest.approx(means.var(axis=1, ddof=1).mean())
    assert np.std(errors) > 0.1 * ours, "the randomisations differ"
    assert np.mean(errors) == pytest.approx(ours, abs=3 * np.std(errors) / 1_500**0.5)
