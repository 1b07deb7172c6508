import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fieldplan import InputError
from fieldplan.fields.sizes import PlotShape
from fieldplan.numerics.covariance import (
    AR1xAR1,
    Exponential,
    Gaussian,
    Matern,
    Nugget,
    Power,
    Spherical,
)
from fieldplan.numerics.plots import plot_covariance, plot_semivariance, tile

MODELS = [
    Nugget(1) + Spherical(2, 5, anisotropy=0.5),
    Exponential(2, 4) + Gaussian(1, 9, anisotropy=2),
    Matern(3, 6, smoothness=2.5),
    Nugget(0.5) + AR1xAR1(2, -0.4, 0.8),
]
pictures = st.lists(st.lists(st.booleans(), min_size=3, max_size=3), min_size=1, max_size=3)
shapes = pictures.map(np.array).filter(np.any)


def test_formulas_by_hand():
    assert_allclose(
        (Nugget(1) + Exponential(2, 30)).semivariance([0, 10, 30]), [0, 2.2642, 2.9004], atol=5e-5
    )
    assert_allclose(Spherical(2, 10).semivariance([5, 10, 20]), [1.375, 2, 2])
    assert Gaussian(1, 10).covariance(5) == pytest.approx(math.exp(-0.75))
    assert Power(2, 1.5).semivariance(0, 4) == pytest.approx(16)
    assert AR1xAR1(4, -0.5, 0.9).covariance(3, -2) == pytest.approx(4 * -0.125 * 0.81)
    assert Spherical(1, 10, anisotropy=2).covariance(0, 10) == Spherical(1, 10).covariance(5)


def test_matern_has_its_closed_forms():
    d = np.linspace(0, 20, 9)
    assert_allclose(Matern(1, 7, smoothness=0.5).covariance(d), np.exp(-3 * d / 7))
    u = 4.749031 * d / 7  # (1 + u) exp(−u) = exp(−3) at u = 4.749031
    assert_allclose(Matern(1, 7, smoothness=1.5).covariance(d), (1 + u) * np.exp(-u), rtol=1e-5)


@pytest.mark.parametrize("family", [Exponential, Gaussian, Matern])
def test_range_means_one_thing(family):
    assert family(1, 12).covariance(12) == pytest.approx(math.exp(-3))


@pytest.mark.parametrize("model", MODELS)
def test_covariances_are_positive_definite(model):
    y, x = np.indices((7, 7)).reshape(2, -1)
    assert np.linalg.eigvalsh(model.covariance(x[:, None] - x, y[:, None] - y)).min() > 0


@given(st.sampled_from(MODELS), shapes, shapes, st.integers(-4, 4), st.integers(-4, 4))
def test_plots_of_any_shape_agree_with_every_pair_of_units(model, first, second, cols, rows):
    pairs = [
        model.covariance(2 * (b[1] + cols - a[1]), 3 * (b[0] + rows - a[0]))
        for a in np.argwhere(first)
        for b in np.argwhere(second)
    ]
    found = plot_covariance(model, first, cols, rows, step=(2, 3), other=second)
    assert found == pytest.approx(np.mean(pairs), abs=1e-12)


@pytest.mark.parametrize("model", [Nugget(70) + Spherical(14, 11.5), Power(1, 1.2)])
def test_plot_semivariance_is_watsons_formula(model):
    p, r, gamma = 10, np.arange(1, 10), model.semivariance
    for h in (1, 4, 30):
        expected = (p * gamma(h) + 2 * (p - r) @ (gamma(np.hypot(r, h)) - gamma(r))) / p**2
        assert plot_semivariance(model, PlotShape(p, 1), h) == pytest.approx(expected)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Nugget(-1),
        lambda: Spherical(1, 0),
        lambda: Spherical(math.nan, 1),
        lambda: Power(1, 2),
        lambda: AR1xAR1(1, 1.2, 0),
        lambda: Exponential.from_rho(1),
        lambda: Power(1, 1).covariance(1),
    ],
)
def test_impossible_models_are_refused(make):
    with pytest.raises(InputError):
        make()


def test_tiles_of_the_clean_case():
    clean = np.array([[10, 12, 11, 13], [14, 15, 13, 16], [9, 11, 10, 12], [13, 14, 15, 16]], float)
    found = [
        tile(clean, PlotShape(*shape)).var(ddof=1) for shape in [(1, 1), (1, 2), (2, 1), (2, 2)]
    ]
    assert_allclose(found, [4.7333, 4.0714, 1.3571, 0.5], atol=5e-5)
    clean[0, 0] = np.nan
    assert_allclose(tile(clean, PlotShape(2, 2)), [[np.nan, 13.25], [11.75, 13.25]])
