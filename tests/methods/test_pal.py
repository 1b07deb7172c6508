import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldplan import (
    Exponential,
    InputError,
    fit_rho,
    pal_rule,
    plot_variogram,
    radius_of_curvature,
    read_field,
)
from fieldplan.fields.sizes import PlotShape

shapes = st.builds(PlotShape, st.integers(1, 5), st.integers(1, 6))


def by_every_pair(rho, sigma2, shape, h):
    units = list(itertools.product(range(shape.rows), range(shape.cols)))
    return sum(
        2
        * sigma2
        * (rho ** np.hypot(a - c, b - d) - rho ** np.hypot(a - c, b - d + shape.cols * h))
        for (a, b), (c, d) in itertools.product(units, units)
    )


@pytest.mark.parametrize(
    ("shape", "rho", "sigma2", "h_opt", "r_c", "within"),
    [
        ((2, 2), 0.1, 10, 1.858, 0.581, 5e-4),
        ((2, 5), 0.3, 10, 1.99343, 0.43449, 1e-5),
        ((3, 5), 0.5, 10, 3.128, 0.753, 5e-4),
        ((2, 5), 0.3, 1000, 2.7614, 0.43268, 5e-5),
        ((2, 5), 0.3, 0.001, 1, 8.19, 5e-3),
    ],
)
def test_check_values(shape, rho, sigma2, h_opt, r_c, within):
    knee = radius_of_curvature(Exponential.from_rho(rho, sigma2), PlotShape(*shape))
    assert (knee.h_opt, knee.r_c) == pytest.approx((h_opt, r_c), abs=within)


@pytest.fixture(scope="module")
def paper(report):
    return report("curvature_paper")


def test_table_1_agrees_but_for_the_known_cells(paper):
    cells = paper.tables["table-1-differences"].set_index(["Shape", "ρ"])
    rounded = cells.Cause.str.contains("rounded")
    assert cells["r computed"][rounded].round(3).to_dict() == {
        ("2×2", 0.5): 1.881,
        ("2×3", 0.5): 1.253,
    }
    assert cells["h computed"][~rounded].round(3).to_dict() == {
        ("2×2", 0.2): 2.414,
        ("2×2", 0.3): 3.022,
        ("2×3", 0.4): 3.067,
        ("2×4", 0.3): 2.193,
        ("2×5", 0.4): 2.377,
        ("2×7", 0.1): 1.326,
        ("2×7", 0.2): 1.524,
        ("2×7", 0.3): 1.75,
        ("2×7", 0.4): 2.039,
        ("2×7", 0.5): 2.437,
    }
    assert cells.Cause["2×2", 0.2] == "A misprinted lag"
    assert cells.Cause["2×7"].str.contains("contradict").all()
    assert set(paper.tables["optimum-plots"].Computed) == {"2×5, 2×6, 3×5 and 3×6"}


def test_the_misprints_are_found(paper):
    assert paper.tables["closed-forms"].set_index("Shape").Misprint.dropna().to_dict() == {
        "3×3": "246 is printed for 24ρ",
        "3×5": "8ρ^√13 is left out; 4ρ^√20 is left out",
        "4×4": "4ρ^√18 is left out",
    }


@given(shapes, st.floats(0.01, 0.99), st.floats(1, 6))
def test_the_variogram_and_its_closed_form_equal_the_sum_over_pairs(paper, shape, rho, h):
    expected = by_every_pair(rho, 10, shape, h)
    of_means = plot_variogram(Exponential.from_rho(rho, 10), shape, h)
    assert 2 * shape.units**2 * of_means == pytest.approx(expected)
    pairs = paper.names["pairs_of_units"](str(shape))
    within = pairs.n @ rho ** np.sqrt(pairs.squared_distance)
    between = pairs.n @ rho ** np.hypot(shape.cols * h + pairs.c, pairs.r)
    assert 20 * (within - between) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0.02, 0.35, 0.8, 0.95])
@pytest.mark.parametrize("shape", [(1, 1), (3, 7), (6, 2), (5, 1)])
def test_the_knee_is_the_least_radius_on_a_fine_grid(rho, shape):
    h = np.arange(0.998, 200, 0.002)
    curve = by_every_pair(rho, 10, PlotShape(*shape), h)
    slope, bend = (curve[2:] - curve[:-2]) / 0.004, np.abs(np.diff(curve, 2)) / 0.002**2
    radius = (1 + slope**2) ** 1.5 / np.maximum(bend, 1e-12)
    knee = radius_of_curvature(Exponential.from_rho(rho, 10), PlotShape(*shape))
    assert knee.r_c == pytest.approx(radius.min(), rel=1e-3)


@pytest.mark.parametrize("rho", [1e-12, 1e-3, 0.999, 0.999999])
def test_extreme_correlations_give_finite_answers(rho):
    knee = radius_of_curvature(Exponential.from_rho(rho, 10), PlotShape(2, 5))
    assert knee.h_opt >= 1
    assert 0 < knee.r_c < math.inf


def test_rho_is_recovered_from_simulated_fields():
    places = np.indices((30, 30)).reshape(2, -1)
    root = np.linalg.cholesky(4 * 0.4 ** np.hypot(*(places[:, :, None] - places[:, None, :])))
    fields = (root @ np.random.default_rng(0).normal(size=(900, 20))).T.reshape(-1, 30, 30)
    models = [fit_rho(read_field(field)).model for field in fields]
    assert np.mean([model.rho for model in models]) == pytest.approx(0.4, abs=0.03)
    assert np.mean([model.sill for model in models]) == pytest.approx(4, rel=0.05)


def test_competing_neighbours_are_refused():
    with pytest.raises(InputError, match="between 0 and 1"):
        fit_rho(read_field(np.indices((8, 8)).sum(axis=0) % 2))


def test_a_trials_variance_is_that_of_its_errors_and_not_of_its_residuals():
    rng = np.random.default_rng(0)
    row, col = np.indices((40, 40)).reshape(2, -1)
    root = np.linalg.cholesky(4 * 0.4 ** np.hypot(row[:, None] - row, col[:, None] - col))
    gen = np.append(rng.permutation(800), rng.permutation(800))
    yields = 50 + 5 * rng.normal(size=800)[gen] + root @ rng.normal(size=1600)
    trial = pd.DataFrame({"row": row, "col": col, "rep": row // 20, "gen": gen, "kg": yields})
    assert fit_rho(read_field(trial)).model.sill == pytest.approx(4, rel=0.15)


def test_the_limits_bar_thin_plots_and_long_ones():
    knees = pal_rule(Exponential.from_rho(0.3, 10), "1x4,2x6,2x7,7x3")
    assert list(knees.status) == ["barred", "picked", "barred", "allowed"]


def test_yields_ten_times_as_large_have_a_hundred_times_the_variance(report):
    line = report("curvature", shapes="2x5").tables["units-of-yield"].iloc[-1]
    assert list(line.iloc[1:4]) == pytest.approx([1000, 2.7614, 0.43268], abs=5e-5)
