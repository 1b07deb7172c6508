import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fieldplan import InputError, read_field
from fieldplan.methods import rules
from fieldplan.methods.shapes import every_shape, rule_shapes, shape_variances
from fieldplan.methods.uniformity import (
    B_COLUMNS,
    B_ROWS,
    Aims,
    B,
    compare_harvests,
    estimates,
    statistics,
    survey,
)
from fieldplan.mixed.power import replicates_needed, t_test_power
from fieldplan.spatial.mixture import RHOS, Mixture, cosine_spectra, fit_mixture


def by_shape(values, column="variance"):
    found = shape_variances(values, every_shape(*values.shape))
    return dict(zip(zip(found.rows, found.cols, strict=True), getattr(found, column), strict=True))


def test_mercer_and_hall():
    cv = by_shape(read_field("mercer").values, "cv")
    shapes = [(1, 1), (2, 1), (4, 1), (10, 1), (2, 5), (4, 5), (10, 5)]
    assert_allclose(
        [cv[s] for s in shapes], [11.61, 10.09, 8.90, 7.68, 6.33, 5.79, 5.21], atol=0.005
    )


def test_rice_and_smiths_wheat(shared):
    rice = by_shape(read_field(shared / "data/uniformity/gomez.rice.csv").values)
    assert (rice[1, 1], rice[2, 1]) == pytest.approx((9044.539, 7828.167), abs=5e-4)
    wheat = survey(read_field(shared / "data/uniformity/smith.wheat.csv", "yield"), resamples=20)
    assert wheat.shapes.variance[0] == pytest.approx(2199.8, abs=0.05)
    assert wheat.indices.value[B] == pytest.approx(0.74, abs=0.04)


def test_chickpea(shared):
    values = read_field(shared / "cases/chickpea.csv").values
    found = shape_variances(values, rule_shapes(6, 6))
    sizes = [1, 2, 2, 3, 3, 4, 6, 6, 6, 6, 9, 12, 12, 18, 18]
    cvs = [
        30.40,
        19.51,
        23.72,
        12.89,
        21.32,
        16.69,
        6.71,
        10.75,
        17.58,
        14.94,
        11.93,
        3.18,
        8.63,
        4.25,
        11.41,
    ]
    assert_allclose(
        sorted(zip(found.units, found.cv, strict=True)),
        sorted(zip(sizes, cvs, strict=True)),
        atol=0.005,
    )
    x = found.units.astype(float)
    curve = rules.meier_lessman(x, found.cv)
    assert (curve.scale, curve.parameter, curve.optimum) == pytest.approx(
        (30.692, 0.511, 5.76), abs=0.005
    )
    for degree, expected in {1: (7.44, 7.88), 2: (10.97, 7.50)}.items():
        curve = rules.plateau(x, found.cv, degree)
        assert (curve.optimum, curve.level) == pytest.approx(expected, abs=0.01)
    serial = sorted(float(rules.serial_correlation(v)) for v in (values, values.T))
    assert serial == pytest.approx([-0.018972, 0.129026], abs=5e-7)


def test_formulas_by_hand():
    assert rules.paranaiba(0.47, 200070.61, 2165.34) == pytest.approx(4.05, abs=0.005)
    assert replicates_needed(10, 9.25, 0.8) == pytest.approx(14.458, abs=5e-4)
    assert t_test_power(0, 12, 0.05) == pytest.approx(0.05)
    # On 45 degrees of freedom, t is 2.0141 and 0.8497.
    assert rules.hatheway_difference(12, 0.5, 4, 4, 16, 0.05, 0.8) == pytest.approx(
        2.8638 * 12 / 2, abs=1e-3
    )
    assert rules.hatheway_size(np.array(20.0), np.array(0.5), 10) == pytest.approx(16)
    assert_allclose(rules.lin_binns_b(np.array([0, 0.2, 1]), 16), [1, 0.5, 0], atol=1e-12)
    clean = np.array([[10, 12, 11, 13], [14, 15, 13, 16], [9, 11, 10, 12], [13, 14, 15, 16]], float)
    assert rules.moving_mean(clean)[[0, 1], [0, 1]] == pytest.approx([51 / 4, 105 / 9])
    # Among rows the mean square is 17, and within them 20/12.
    rows = rules.intrablock_correlation(clean, every_shape(4, 4)[3])
    assert rows == pytest.approx((17 - 20 / 12) / (17 + 5))


def test_the_indices_are_weighted_regressions_on_the_shapes():
    values = read_field("mercer").values
    shapes = shape_variances(values, rule_shapes(*values.shape))
    x, y, n = np.log(shapes.units), np.log(shapes.variance), shapes.plots
    weights = np.sqrt(n - 1)
    assert rules.smith_b(shapes) == pytest.approx(-np.polyfit(x, y, 1, w=weights)[0])
    b = rules.smith_b_infinite(shapes)
    infinite = y - np.log(n * (1 - n**-b) / (n - 1))
    assert b == pytest.approx(-np.polyfit(x, infinite, 1, w=weights)[0])


def test_lengthening_a_plot_along_uniform_rows_gains_nothing():
    rng = np.random.default_rng(0)
    values = 100 + rng.normal(size=(40, 1)) + 0.01 * rng.normal(size=(40, 40))
    found = statistics(values[None], Aims())
    assert found[B_ROWS][0] == pytest.approx(0, abs=0.05)
    assert found[B_COLUMNS] > 0.5


def test_the_serial_correlation_turns_at_the_end_of_each_row():
    # The walk is -1.5, -0.5, 0.5, 1.5.
    assert rules.serial_correlation(np.array([[1.0, 2], [4, 3]])) == pytest.approx(1.25 / 5)


@given(st.integers(0, 999), st.integers(1, 9), st.integers(4, 12), st.sampled_from([0, 0.1]))
def test_every_shape_agrees_with_cutting_it_out(seed, rows, cols, gaps):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((rows, cols)) < gaps, np.nan, rng.normal(1e4, 1, (rows, cols)))
    expected = {}
    for r, c in every_shape(rows, cols):
        corners = [(i, j) for i in range(0, rows - r + 1, r) for j in range(0, cols - c + 1, c)]
        means = pd.Series([values[i : i + r, j : j + c].mean() for i, j in corners]).dropna()
        if len(means) > 1:
            expected[r, c] = means.var()
    assert by_shape(values) == pytest.approx(expected, rel=1e-6)


@pytest.fixture
def surveyed(report, tmp_path):
    def run(values):
        np.savetxt(tmp_path / "field.csv", values, delimiter=";")
        return report("survey", data=str(tmp_path / "field.csv"), resamples=20)

    return run


@pytest.mark.parametrize("shape", [(7, 11), (1, 60), (60, 1), (4, 4), (2, 3)])
def test_awkward_grids_get_a_result_with_their_leftovers(surveyed, shape):
    run = surveyed(np.random.default_rng(0).normal(50, 5, shape).cumsum(axis=1))
    table = run.tables["every-shape"]
    assert (table.Plots * table.Units + table["Units not used"] == np.prod(shape)).all()
    assert table["Units not used"].max() > 0
    assert "Smith's index" in run.text


def test_strips_and_trends_by_hand(surveyed):
    run = surveyed(100 + np.add.outer(2 * np.arange(5.0), np.arange(4)))
    rows, columns = run.tables["directions"].to_numpy()
    assert rows[1] == pytest.approx(4 * np.var([0, 2, 4, 6, 8], ddof=1))
    assert (rows[-1], columns[-1]) == pytest.approx([300 / 105.5, 800 / 105.5])
    assert "plane explains 100%" in run.text


@pytest.mark.parametrize("seed", range(4))
def test_noise_has_b_near_one_and_no_absurd_optimum(surveyed, seed):
    run = surveyed(np.random.default_rng(seed).normal(50, 5, (40, 40)))
    assert run.results["b"] == pytest.approx(1, abs=0.1)
    optima = run.tables["optima"]
    assert optima["From (units)"].min() >= 0
    assert "inf" not in optima.iloc[:, :4].to_string().replace("finite", "")


def test_what_does_not_suit_is_refused():
    for field, message in [
        (read_field("nebraska"), "designed trial"),
        (read_field(-np.eye(5)), "above zero"),
    ]:
        with pytest.raises(InputError, match=message):
            survey(field)
    with pytest.raises(InputError, match="no variation"):
        read_field(np.ones((5, 5)))


def exact_fields(model, rows, cols, count, rng):
    row, col = np.indices((rows, cols)).reshape(2, -1)
    root = np.linalg.cholesky(model.covariance(col[:, None] - col, row[:, None] - row))
    return 50 + (root @ rng.normal(size=(rows * cols, count))).T.reshape(count, rows, cols)


def striped():
    weights = np.zeros((6, 6))
    weights[1, 1], weights[3, 2], weights[4, 4], weights[5, 1] = 4, 2, 2, 1
    return Mixture(weights)


def test_the_cosine_spectra_are_the_diagonal_of_the_transformed_covariance():
    from scipy.fft import dct

    basis, lags = (
        dct(np.eye(7), norm="ortho", axis=0),
        np.abs(np.subtract.outer(range(7), range(7))),
    )
    assert_allclose(
        cosine_spectra(7).T, [np.diag(basis @ rho**lags @ basis.T) for rho in RHOS], atol=1e-12
    )


def test_the_mixture_recovers_a_variogram():
    fields = exact_fields(striped(), 30, 30, 30, np.random.default_rng(0))
    at = [1, 0, 3, 0, 2], [0, 1, 0, 5, 2]
    found = np.mean([fit_mixture(field).semivariance(*at) for field in fields], axis=0)
    assert_allclose(found, striped().semivariance(*at), rtol=0.06)


def test_the_bootstrap_respects_spatial_dependence():
    """Its intervals are about as wide as b really varies between such fields."""
    fields = exact_fields(striped(), 20, 24, 400, np.random.default_rng(1))
    true = np.diff(np.quantile(statistics(fields, Aims())[B], [0.025, 0.975]))[0]
    widths = [(b := estimates(field, Aims(), 100, 0).loc[B]).high - b.low for field in fields[:12]]
    assert np.mean(widths) == pytest.approx(true, rel=0.25)


@pytest.mark.slow
def test_every_uniformity_trial_is_surveyed_and_odd_sizes_are_explained(shared, report):
    catalogue = pd.read_csv(shared / "data/catalogue.csv", keep_default_na=False)
    trials = catalogue[catalogue.file.str.startswith("uniformity")]
    assert len(trials) == 31
    for entry in trials.itertuples():
        path, split = shared / "data" / entry.file, entry.one_field_per
        where = f"{split}={pd.read_csv(path)[split][0]}" if split else None
        run = report("survey", data=str(path), value=entry.value, where=where, resamples=20)
        assert 0 < run.results["b"] < 1.1, entry.file
        optima = run.tables["optima"]
        is_plain = optima["Optimum (units)"].between(1, 1.001 * run.tables["shapes"].Units.max())
        assert (is_plain | optima.Note.notna()).all(), entry.file
        assert (run.tables["replicates"].iloc[:, 1:] >= 2).all(axis=None)
        assert ("repeats" in run.tables) == bool(split)


def test_other_harvests_are_compared_with_the_one_that_was_read(shared):
    path, options = str(shared / "data/uniformity/bose.multi.csv"), {"where": "year=1931"}
    others = compare_harvests(read_field(path, **options), path, **options)
    yields = pd.read_csv(path).pivot(index=["row", "col"], columns="year", values="yield")
    assert_allclose(others.r_units, yields.corr()[1931])


def test_the_survey_of_rice_names_its_precise_plot_and_its_poor_fits(shared, report):
    run = report("survey", data=str(shared / "data/uniformity/gomez.rice.csv"), resamples=20)
    notes = run.tables["optima"].set_index("Rule").Note
    assert "36 × 1" in notes["Hatheway"] and "3.26%" in notes["Hatheway"]
    assert "poor fit" in notes["Linear plateau"] and "poor fit" in notes["Quadratic plateau"]


def test_the_rules_coefficients_are_the_published_ones(shared):
    found = survey(read_field(shared / "cases/chickpea.csv"), resamples=20)
    fit, shapes = found.curves.loc["Meier & Lessman"], found.shapes.query("fitted")
    assert (fit.a, fit.b) == pytest.approx((30.692, 0.511), abs=2e-3)
    misfit = shapes.cv - 30.692 / shapes.units**0.511
    assert fit.r_squared == pytest.approx(1 - (misfit**2).mean() / np.var(shapes.cv), abs=1e-4)
