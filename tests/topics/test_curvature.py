import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldplan import InputError, read_field
from fieldplan.fields.sizes import PlotShape
from fieldplan.spatial.covariance import Exponential
from fieldplan.topics.curvature import paper
from fieldplan.topics.curvature.method import (
    Limits,
    closed_form,
    curvature_study,
    fit_rho,
    radius_of_curvature,
    total_variogram,
)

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


def test_table_1_agrees_but_for_the_known_cells():
    studies = paper.paper_studies(Limits())
    cells = paper.beside_table_1(studies).set_index(["shape", "rho"])
    assert cells.r_computed[~cells.r_agrees].round(3).to_dict() == {
        ("2×2", 0.5): 1.881,
        ("2×3", 0.5): 1.253,
    }
    assert cells.h_computed[~cells.h_agrees].round(3).to_dict() == {
        ("2×2", 0.2): 2.414,
        ("2×2", 0.3): 3.022,
        ("2×3", 0.4): 3.067,
        ("2×4", 0.3): 2.193,
        ("2×5", 0.4): 2.377,
        **dict(
            zip([("2×7", r) for r in paper.RHOS], [1.326, 1.524, 1.75, 2.039, 2.437], strict=True)
        ),
    }
    for study in studies.values():
        assert sorted(knee.shape for knee in study.optimum) == [(2, 5), (2, 6), (3, 5), (3, 6)]


def test_the_misprints_are_found():
    found = {str(s): terms for s in paper.VARIANCE_TERMS if (terms := paper.misprinted_terms(s))}
    assert found == {"3×3": {1: (246, 24)}, "3×5": {13: (0, 8), 20: (0, 4)}, "4×4": {18: (0, 4)}}


@given(shapes, st.floats(0.01, 0.99), st.floats(1, 6))
def test_the_variogram_and_its_closed_form_equal_the_sum_over_pairs(shape, rho, h):
    expected, form = by_every_pair(rho, 10, shape, h), closed_form(shape)
    assert total_variogram(Exponential.from_rho(rho, 10), shape, h) == pytest.approx(expected)
    within = sum(n * rho ** math.sqrt(d2) for d2, n in form.within.items())
    between = sum(
        n * rho ** math.hypot(shape.cols * h + c, r) for (c, r), n in form.between.items()
    )
    assert 20 * (within - between) == pytest.approx(expected)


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
    allowed = [Limits(4, 2).allow(PlotShape(*shape)) for shape in [(1, 4), (2, 6), (2, 7), (7, 3)]]
    assert allowed == [False, True, False, True]


def test_yields_ten_times_as_large_have_a_hundred_times_the_variance():
    (knee,) = curvature_study([PlotShape(2, 5)], Limits(), 0.3, 10).rescaled(10).knees
    assert (knee.h_opt, knee.r_c) == pytest.approx((2.7614, 0.43268), abs=5e-5)
