import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from fieldplan.numerics.covariance import AR1xAR1, Nugget, SmithLaw, Spherical
from fieldplan.numerics.designs.resolvable import resolvable_design
from fieldplan.numerics.layout_error import Layouts, Line
from fieldplan.numerics.mixture import Mixture
from fieldplan.numerics.mixture_likelihood import Groups, Prior, fit_both_ways, fit_grid, level
from fieldplan.numerics.recovery import analyse_blocks
from fieldplan.numerics.recovery import tested_differences as differences

MODEL = Nugget(1) + Spherical(2, 9, 0.5) + AR1xAR1(1, -0.3, 0.8)
lines = st.builds(
    lambda side, gap, plots: Line(side, side + gap, plots),
    st.integers(1, 3),
    st.integers(0, 2),
    st.integers(1, 4),
)


def dense_mean_square(model, down, across):
    row, col = np.indices((int(down.extent), int(across.extent))).reshape(2, -1)
    covariance = model.covariance(col[:, None] - col, row[:, None] - row)
    inside = (row % down.pitch < down.side) & (col % across.pitch < across.side)
    plot = row // down.pitch * across.plots + col // across.pitch
    means = np.array([inside & (plot == p) for p in range(down.plots * across.plots)])
    between = means @ covariance @ means.T / (down.side * across.side) ** 2
    return (np.trace(between) - between.sum() / len(between)) / (len(between) - 1)


@given(lines, lines.filter(lambda line: line.plots > 1))
def test_mean_squares_match_a_dense_matrix(down, across):
    found = Layouts([down], [across]).mean_squares(MODEL)[0]
    assert found == pytest.approx(dense_mean_square(MODEL, down, across))


@pytest.mark.parametrize("side", [0.25, 0.5, 1.5, 3])
def test_noise_falls_with_area_even_in_fractions_of_a_unit(side):
    found = Layouts([Line(side, 4, 3)], [Line(2, 2, 2)]).mean_squares(Nugget(6))[0]
    assert found == pytest.approx(6 / (2 * side))


def test_smiths_law_gives_his_mean_square_within_blocks():
    found = Layouts([Line(2, 2, 4)], [Line(3, 3, 2)]).mean_squares(SmithLaw(5, 0.4))[0]
    assert found == pytest.approx(5 * 6**-0.4 * 8 * (1 - 8**-0.4) / 7)


@pytest.mark.parametrize(
    ("side", "gaps", "replicates"),
    [(40, 0, None), (40, 0.2, None), (18, 0.2, None), (18, 0, 3), (48, 0, 3)],
)
def test_each_way_of_fitting_recovers_a_known_field(side, gaps, replicates):
    weights = np.zeros((6, 6))
    weights[1, 1], weights[3, 4] = 1, 2
    truth, rng, prior = Mixture(weights), np.random.default_rng(0), Prior(np.ones((6, 6)) / 25, 0)
    lag = np.abs(np.subtract.outer(*[np.arange(side)] * 2))
    down, across = (linalg.cholesky(rho**lag, lower=True) for rho in (0.7, 0.9))
    levels = []
    for _ in range(8):
        white, smooth = rng.standard_normal((2, side, side))
        values = 50 + white + 2**0.5 * down @ smooth @ across.T
        values[rng.random(values.shape) < gaps] = np.nan
        if replicates:
            codes = np.divmod(np.arange(side**2).reshape(replicates, -1), side**2 // replicates)
            replicate, treatment = rng.permuted(codes, axis=-1).reshape(2, side, side)
            design = Groups(treatment, replicate, 0 * replicate)
            fitted = fit_grid(values + 10 * np.sin(treatment), prior, design)
        else:
            fitted = fit_both_ways(values, prior)
        levels.append(level(fitted))
    assert np.mean(levels) == pytest.approx(level(truth), rel=0.1)


def test_differences_match_generalised_least_squares():
    rng, blocks = np.random.default_rng(3), resolvable_design(12, 4, 3, 0).blocks
    replicate, treatment = np.indices((3, 12)).reshape(2, -1)
    block = blocks.ravel() + 3 * replicate
    y = rng.standard_normal(36) + 1.5 * rng.standard_normal(9)[block]
    fit = analyse_blocks(y, treatment, replicate, block)
    variance = fit.residual_variance * np.eye(36) + fit.block_variance * (block[:, None] == block)
    x = np.hstack([np.eye(12)[treatment], np.eye(3)[replicate][:, 1:]])
    covariance = linalg.inv(x.T @ linalg.solve(variance, x))
    contrast = np.eye(14)[0] - np.eye(14)[5]
    found, error, df = differences(y.reshape(1, 3, 12), blocks, np.array([[0, 5]]))
    estimate = contrast @ covariance @ x.T @ linalg.solve(variance, y)
    assert found[0, 0] == pytest.approx(estimate, abs=0.03 * error[0, 0])
    assert error[0, 0] ** 2 == pytest.approx(contrast @ covariance @ contrast, rel=0.02)
    assert df == 36 - 12 - 9 + 1
