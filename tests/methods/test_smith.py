import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fieldplan import InputError, read_field, smith_index
from fieldplan.fields.sizes import parse_shapes
from fieldplan.methods.smith import (
    fit_smith,
    for_an_infinite_field,
    optimum_plot_size,
    refit_smith,
    smith_from_anova,
    weighted_by_df,
)
from fieldplan.methods.smith_strata import grid_strata, table_strata
from fieldplan.spatial.plots import tile

SQUARES, SIZES = [452, 10589, 5938, 2862], [48, 4, 2, 1]
SOYBEAN = smith_from_anova(SQUARES, SIZES, [2, 22, 24, 72])


def test_soybean(report):
    index, table_df = SOYBEAN, smith_from_anova(SQUARES, SIZES, [2, 22, 36, 72])
    printed = report("smith_paper").tables["soybean-slopes"]["From the printed y"]
    assert_allclose(index.strata.variances, [452, 10009.74, 7945.20, 5385.83], atol=0.005)
    assert_allclose(index.strata.full_df, [2, 33, 36, 72])
    assert_allclose(np.diag(index.weights), [1.00, 43.29, 353.35, 502.89], atol=0.005)
    assert_allclose(np.diag(index.weights, 1), [-0.03, -51.90, -368.34], atol=0.005)
    assert_allclose(np.triu(index.weights, 2), 0, atol=1e-9)
    assert (index.weights.sum(), table_df.weights.sum()) == pytest.approx((60, 66))
    slopes = [index.b_unweighted, index.b, index.b_se, -printed[0], -printed[3], table_df.b]
    assert_allclose(slopes, [1.7355, 0.6459, 0.0920, 1.7333, 0.6678, 0.6372], atol=5e-5)
    assert (index.chi2, printed[7]) == pytest.approx((17.43, 16.23), abs=0.005)
    assert index.b_unweighted_se**2 == pytest.approx(0.0804, abs=5e-5)


def test_douglas_fir():
    fir = smith_from_anova([277106, 93947, 73012, 100744], [64, 16, 4, 1], [16, 75, 300, 1200], 25)
    assert_allclose(fir.table.pooled, [277106, 138349, 89223, 97869], atol=0.5)
    local = fir.local_optimum(4.9, 1.43)
    assert_allclose(local.cost, [417478, 240209, 236888, 619512], atol=1)
    assert local.b == pytest.approx(0.6836, abs=5e-5)
    assert local.units == pytest.approx(7.40, abs=0.005)


def test_douglas_fir_from_the_raw_field(shared):
    values = read_field(shared / "data/uniformity/johnson.douglasfir.csv").values
    shapes = parse_shapes("1x1,2x2,4x4,8x8")
    strata = grid_strata(values, shapes, detrend_top=True)
    assert_allclose(strata.mean_squares, [277397.66, 94089.74, 73627.21, 100525.92], atol=0.005)
    assert_allclose(strata.effective_df, [16, 75, 300, 1200])
    assert grid_strata(values, shapes).mean_squares[0] == pytest.approx(540233.18, abs=0.005)


@pytest.mark.parametrize(
    ("chain", "b"), [("1x1,2x1,10x1,10x5", 0.375), ("1x1,2x1,4x1,4x5,20x5", 0.386)]
)
def test_nested_chains_on_mercer_and_hall(chain, b):
    strata = grid_strata(read_field("mercer").values, parse_shapes(chain))
    assert fit_smith(strata).b == pytest.approx(b, abs=5e-4)


def test_pooled_variances_are_those_of_the_plots_themselves():
    values = read_field("mercer").values
    strata = grid_strata(values, parse_shapes("1x1,2x1,2x5,10x5"))
    assert_allclose(
        100 * np.sqrt(strata.unit_variances) / values.mean(), [5.21, 6.33, 10.09, 11.61], atol=0.005
    )


def test_real_fields_get_their_published_index(shared):
    folder = shared / "data/uniformity"
    assert smith_index(read_field(folder / "smith.wheat.csv", "yield")).b == pytest.approx(
        0.74, abs=0.05
    )
    rice = smith_index(read_field(folder / "gomez.rice.csv"))
    assert 0 < rice.b < 0.3
    assert fit_smith(rice.strata).b < rice.b - 0.1, "the paper's weights pull b down on a gradient"


def test_split_plots_from_raw_data_equal_yates_table(shared):
    expected = fit_smith(table_strata([3175.06, 601.33, 177.08], [12, 4, 1], [5, 10, 45]))
    for field in (read_field("oats"), read_field(shared / "data/designed/yates.oats.csv", "yield")):
        index = smith_index(field)
        assert_allclose(index.strata.mean_squares, [3175, 601.3, 177], rtol=5e-4)
        assert (index.b, index.b_se) == pytest.approx((expected.b, expected.b_se), abs=1e-4)


def test_a_split_plot_without_positions_asks_for_its_strata(root):
    field = read_field(root / "lib/fieldplan/fields/data/oats.csv")
    with pytest.raises(InputError, match="strata"):
        smith_index(field)
    assert_allclose(smith_index(field, strata="block,variety").strata.effective_df, [5, 10, 45])


def test_a_lattice_equals_its_anova_table(shared):
    """The mean squares are those of R's anova(lm(yield ~ gen + rep + rep:block))."""
    index = smith_index(read_field(shared / "data/designed/john.alpha.csv"))
    table = table_strata(
        [3.067743, 0.2402399, 0.0834631], [24, 4, 1], [2, 15, 31], adjusted_blocks=True
    )
    assert (index.b, index.b_se) == pytest.approx(
        (fit_smith(table).b, fit_smith(table).b_se), abs=1e-5
    )


@pytest.mark.slow
def test_a_lattice_with_lost_plots_recovers_the_uniformity_mean_squares():
    rng, cell = np.random.default_rng(3), np.arange(25)
    blocks = np.concatenate([cell // 5, 5 + cell % 5, 10 + (cell // 5 + cell) % 5])
    design = pd.DataFrame({"rep": blocks // 5, "block": blocks, "gen": np.tile(cell, 3)}).drop(
        [3, 40]
    )
    found = []
    for _ in range(300):
        effects = 5 * rng.normal(size=25)[design.gen] + 2 * rng.normal(size=3)[design.rep]
        values = effects + rng.normal(size=15)[design.block] + rng.normal(size=73)
        found.append(smith_index(read_field(design.assign(kg=values))).strata.mean_squares)
    error = np.std(found, axis=0) / np.sqrt(300)
    assert (np.abs(np.mean(found, axis=0) - [1 + 5 + 25 * 4, 1 + 5, 1]) < 3 * error).all()


def smith_law_fields(rng, b, count, side=32):
    """Nested random effects, sized so that the field's expected variances follow the law."""
    sizes = 4.0 ** np.arange(5)
    sums = (side**2 / sizes - 1) * sizes ** (1 - b)
    squares = -np.diff(sums, append=0) / -np.diff(side**2 / sizes, append=1)
    fields = np.zeros((count, side, side))
    for level, variance in enumerate(np.diff(squares, prepend=0) / sizes):
        effects = rng.normal(0, np.sqrt(variance), (count, side >> level, side >> level))
        fields += effects.repeat(2**level, axis=1).repeat(2**level, axis=2)
    return fields


@pytest.mark.parametrize(("b", "gaps"), [(0.3, 0), (0.6, 0), (0.6, 0.05), (1.0, 0), (1.0, 0.1)])
@pytest.mark.slow
def test_the_95_percent_interval_covers(b, gaps):
    rng = np.random.default_rng(1957)
    fields = smith_law_fields(rng, b, 500) if b < 1 else rng.normal(size=(500, 20, 25))
    fields[rng.random(fields.shape) < gaps] = np.nan
    low, high = np.array([smith_index(read_field(field)).interval for field in fields]).T
    # 500 fields give the rate a standard error of 0.01.
    assert np.mean((low < b) & (b < high)) == pytest.approx(0.95, abs=0.03)


@given(st.integers(0, 999), st.integers(1, 30), st.integers(12, 30), st.sampled_from([0, 0.05]))
def test_b_ignores_orientation_and_units(seed, rows, cols, gaps):
    rng = np.random.default_rng(seed)
    values = 50 + rng.normal(size=(rows, cols)).cumsum(axis=1)
    values[rng.random(values.shape) < gaps] = np.nan
    index = smith_index(read_field(values, unit="1x2m"))
    for same in (values.T, values[::-1], values[:, ::-1], values * 1000):
        other = smith_index(read_field(same, unit="3x1ft"))
        assert (other.b, other.b_se) == pytest.approx((index.b, index.b_se), rel=1e-6, abs=1e-9)


def test_b_is_never_clipped_and_has_no_optimum_beyond_one(report, tmp_path):
    rng = np.random.default_rng(0)
    competing = np.indices((16, 16)).sum(axis=0) % 2 + rng.normal(0, 0.3, (16, 16))
    np.savetxt(tmp_path / "field.csv", competing, delimiter=",")
    results = report("smith", data=str(tmp_path / "field.csv")).results
    assert results["b"] > 1
    assert results["optimum_units"] is None


def test_the_finite_field_correction_undoes_smiths_factor():
    sizes, plots = np.array([16, 4, 1]), np.array([10, 40, 160])
    sums = plots * (1 - plots**-0.4) * sizes**0.6
    df = np.diff(plots, prepend=1)
    index = fit_smith(table_strata(list(np.diff(sums, prepend=0) / df), list(sizes), list(df)))
    assert index.b > 0.45
    assert for_an_infinite_field(index)[0] == pytest.approx(0.4)


@given(st.floats(0.05, 0.95), st.floats(0.5, 50))
def test_the_optimum_agrees_with_a_search(b, ratio):
    x = np.geomspace(1e-8, 1e6, 100_000)
    cost = (ratio + x) / x**b
    assert optimum_plot_size(b, ratio, 1) == pytest.approx(x[cost.argmin()], rel=1e-3)


def test_no_advice_rests_on_two_degrees_of_freedom(report):
    run = report("smith", mean_squares=SQUARES, sizes=SIZES, degrees_of_freedom=[2, 22, 36, 72])
    # By hand, F is 490, 20,019, 23,836 and 26,929.
    costs = run.tables["measured-costs"].set_index("Units")
    assert costs["Relative cost"][4] == 1
    assert "48 units is the cheapest" not in run.text and "too rough" in run.text
    # χ² on 2 df exceeds 7.378 and 0.0506 with chances of 2.5% and 97.5%.
    assert costs.To[48] / costs.From[48] == pytest.approx(7.378 / 0.05064, rel=1e-3)
    # With b = 0.6372, (4 + x) / x^b is least at 7.03, and 5% above that at 3.7 and 13.8.
    assert "from 3.7 to 14 units" in run.text


def test_other_mean_squares_leave_the_printed_values_out(report):
    given = {"mean_squares": [90, 40, 20], "sizes": [8, 2, 1], "degrees_of_freedom": [5, 15, 24]}
    tables = report("smith_paper", **given, timed_sizes=[1, 3], minutes=[5, 9]).tables
    assert "ledger" not in tables and "V′ printed" in tables.pop("fir-variances")
    assert "rinted" not in str([list(table) for table in tables.values()])
    assert tables["fir-cost-line"].Computed.tolist() == pytest.approx([3, 2])
    # (5 × 90 + 18 × 40) / 23 / 2
    assert tables["table-2"]["y computed"][1] == pytest.approx(np.log10(1170 / 46))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([5, 3], None, [2, 9]), "sizes is None"),
        (([5, 3], [1, 4], [2, 9]), "largest first"),
        (([5, 3], [4, 1], [2, 90]), "at most 9"),
    ],
)
def test_a_bad_anova_table_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        table_strata(*arguments)


def test_the_optimum_is_infinite_from_b_of_one_and_zero_below_zero():
    assert optimum_plot_size([-0.2, 0.75, 1, 1.3], 20, 5).tolist() == [0, 12, np.inf, np.inf]
    with pytest.raises(InputError, match="cost_per_unit is 0"):
        optimum_plot_size(0.5, 4, 0)


def test_smiths_own_weights_are_the_degrees_of_freedom():
    x, y = (
        np.log([48, 4, 2, 1]),
        np.log(np.array([452, 10009.74, 7945.20, 5385.83]) / [48, 4, 2, 1]),
    )
    slope = np.polyfit(x, y, 1, w=np.sqrt([2, 35, 71, 143]))[0]
    assert weighted_by_df(SOYBEAN)[0] == pytest.approx(-slope, abs=1e-5)


def test_a_local_optimum_outside_its_two_sizes_is_not_offered():
    """At these costs the formula gives 0.04 units, and the least size measured is 1."""
    local = smith_from_anova([40, 20, 10], [16, 4, 1], [9, 30, 120]).local_optimum(0.05, 1)
    assert (local.cheapest, local.between, local.units) == (1, (1, 4), None)


def test_the_largest_plots_of_a_patchy_field_count_for_fewer_degrees_of_freedom():
    """The law goes on above them, so their variance varies more than a χ² on 63 df would."""
    fields = smith_law_fields(np.random.default_rng(0), 0.3, 3_000)
    shapes = parse_shapes("1x1,2x2,4x4")
    variances = np.var(tile(fields, shapes[-1]), axis=(1, 2), ddof=1)
    true_df = 2 * variances.mean() ** 2 / variances.var()
    fits = [refit_smith(grid_strata(field, shapes)) for field in fields[:30]]
    assert true_df < 35
    assert np.median([2 / fit.covariance[0, 0] for fit in fits]) == pytest.approx(true_df, rel=0.3)
