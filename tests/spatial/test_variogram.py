import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, spatial

from fieldplan import InputError, read_field, variogram
from fieldplan.spatial.covariance import Exponential, Nugget, Spherical
from fieldplan.spatial.fitting import Verdict, fit_variogram, fit_variograms
from fieldplan.spatial.variograms import BatchVariogram, Variogram, grid_variogram, point_variogram


def by_every_pair(x, y, values, keep, edges, robust):
    i, j = np.triu_indices(len(x), 1)
    dx, dy, gap = x[i] - x[j], y[i] - y[j], np.abs(values[i] - values[j])
    group = np.where(keep(dx, dy), np.searchsorted(edges + 1e-9, np.hypot(dx, dy)), len(edges))
    gaps = [gap[group == g] for g in range(len(edges)) if (group == g).any()]
    if robust:
        found = [np.sqrt(g).mean() ** 4 / (0.914 + 0.988 / len(g)) for g in gaps]
    else:
        found = [(g**2).mean() / 2 for g in gaps]
    return found, [len(g) for g in gaps]


def exact(model, lags=12):
    lag, pairs = np.arange(1.0, lags + 1), np.full(lags, 400)
    semivariance = model.semivariance(lag)
    return Variogram(lag, semivariance, pairs, semivariance[-1], pairs)


def test_the_case_with_a_gap(cases):
    values = read_field(cases / "gap.csv").values
    for direction, expected in {"rows": 1.4091, "columns": 7.0}.items():
        found = grid_variogram(values, direction, max_lag=3)
        assert (found.semivariance[0], found.pairs[0]) == pytest.approx((expected, 11), abs=5e-5)
        assert np.isfinite(found.semivariance).all()


@given(st.integers(0, 999), st.sampled_from(["rows", "columns", "all"]), st.booleans())
def test_grids_agree_with_every_pair(seed, direction, robust):
    rng = np.random.default_rng(seed)
    values = 1e4 + rng.normal(size=rng.integers(4, 11, 2))
    values[rng.random(values.shape) < 0.15] = np.nan
    row, col = np.nonzero(~np.isnan(values))
    keep = {"rows": lambda dx, dy: dy == 0, "columns": lambda dx, dy: dx == 0}.get(
        direction, lambda dx, dy: True
    )
    expected = by_every_pair(
        1.5 * col, 2.0 * row, values[row, col], keep, np.arange(2, 11, 2), robust
    )
    found = grid_variogram(values, direction, 10, (1.5, 2), bins=5, robust=robust)
    assert_allclose(found.semivariance, expected[0])
    assert_array_equal(found.pairs, expected[1])


@given(st.integers(0, 999), st.sampled_from(["rows", "columns", "all"]), st.booleans())
def test_points_agree_with_every_pair_however_they_are_chunked(seed, direction, robust):
    x, y, values = np.random.default_rng(seed).uniform(0, 10, (3, 60))
    x[0], y[0] = x[1], y[1]
    slope = np.tan(np.radians(22.5))
    keep = {
        "rows": lambda dx, dy: abs(dy) <= slope * abs(dx),
        "columns": lambda dx, dy: abs(dx) <= slope * abs(dy),
    }.get(direction, lambda dx, dy: True)
    expected = by_every_pair(x, y, values, keep, np.arange(1, 7), robust)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fieldplan.spatial.variograms.PAIRS_AT_ONCE", 300)
        found = point_variogram(x, y, values, direction, 6, bins=6, robust=robust)
    assert_allclose(found.semivariance, expected[0])
    assert_array_equal(found.pairs, expected[1])


def test_points_use_bounded_memory():
    x, y, values = np.random.default_rng(0).random((3, 6000))
    tracemalloc.start()
    pairs = point_variogram(x, y, values).pairs.sum()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert pairs > 7e6
    assert peak < 150e6


def test_a_batch_equals_its_fields_one_by_one():
    fields = np.random.default_rng(1).normal(size=(5, 12, 14)).cumsum(axis=2)
    fields[:, 3, 4] = np.nan
    batch = grid_variogram(fields, bins=8)
    fits = fit_variograms(batch)
    for i, field in enumerate(fields):
        alone = grid_variogram(field, bins=8)
        assert_allclose(batch.semivariance[i], alone.semivariance)
        assert fits.partial_sill[i] == pytest.approx(fit_variograms(alone).partial_sill[0])


def test_a_greatest_lag_below_the_least_distance_gives_both():
    with pytest.raises(InputError, match=r"is 0\.5, but the nearest two units lie 2 apart"):
        grid_variogram(np.eye(4), max_lag=0.5, step=(2, 3))
    with pytest.raises(InputError, match=r"is 1, but the nearest two units lie 5 apart"):
        point_variogram(np.array([0.0, 3, 20]), np.array([0.0, 4, 0]), np.arange(3.0), max_lag=1)


def test_meuse_agrees_with_gstat():
    points = read_field("meuse").points
    fit = fit_variogram(
        point_variogram(points.x, points.y, np.log(points.value)), weights="pairs/lag^2"
    )
    nugget, structure = fit.model.parts
    assert (nugget.variance, structure.partial_sill) == pytest.approx((0.05066, 0.59061), abs=2e-5)
    assert fit.practical_range == pytest.approx(897.02, abs=0.15)
    assert fit.verdict == Verdict.STRUCTURE


@given(
    st.sampled_from([Spherical, Exponential]),
    st.floats(0, 2),
    st.floats(3.5, 11),
    st.sampled_from([1e-6, 1, 1e8]),
)
def test_an_exact_variogram_gives_back_its_model(family, nugget, reach, scale):
    fit = fit_variogram(exact(Nugget(nugget * scale) + family(3 * scale, reach)), family)
    assert (fit.model.nugget / scale, fit.practical_range) == pytest.approx(
        (nugget, reach), abs=2e-3
    )
    assert fit.r_squared == pytest.approx(1)


@given(st.integers(0, 999))
def test_no_optimiser_finds_a_better_fit(seed):
    rng, clean = np.random.default_rng(seed), exact(Nugget(1) + Spherical(2, 7))
    noisy = clean.semivariance * rng.uniform(0.8, 1.2, 12)
    fits = fit_variograms(
        Variogram(clean.lag, noisy, clean.pairs, np.array(3), clean.pairs), weights="pairs"
    )

    def misfit(p):
        return (Nugget(p[0]) + Spherical(p[1], p[2])).semivariance(clean.lag) - noisy

    peer = min(optimize.least_squares(misfit, [1, 2, a], bounds=(0, 120)).cost for a in (3, 7, 15))
    ours = misfit([fits.nugget[0], fits.partial_sill[0], fits.practical_range[0]])
    assert ours @ ours / 2 <= peer * 1.001


def test_a_range_beyond_the_lags_is_not_identified():
    assert fit_variogram(exact(Nugget(1) + Spherical(9, 60))).verdict == Verdict.UNIDENTIFIED


@pytest.mark.parametrize("kind", ["grid", "rows", "points"])
def test_noise_seldom_gets_a_range_and_structure_nearly_always(kind):
    rng = np.random.default_rng(2)
    places = (
        rng.uniform(0, 20, (300, 2)) if kind == "points" else np.indices((15, 20)).reshape(2, -1).T
    )
    root = np.linalg.cholesky(
        (Nugget(1) + Spherical(1, 6)).covariance(spatial.distance_matrix(places, places))
    )

    def fit(values):
        if kind == "points":
            return fit_variogram(point_variogram(*places.T, values))
        return fit_variogram(
            grid_variogram(values.reshape(15, 20), "all" if kind == "grid" else kind)
        )

    noise = [fit(rng.normal(size=300)) for _ in range(150)]
    assert np.mean([found.verdict != Verdict.NONE for found in noise]) < 0.09
    assert all(found.practical_range is None for found in noise if found.verdict == Verdict.NONE)
    assert (
        np.mean([fit(root @ rng.normal(size=300)).verdict != Verdict.NONE for _ in range(40)]) > 0.9
    )


@given(st.integers(3, 12), st.integers(2, 12), st.floats(2, 20), st.integers(0, 99))
def test_many_variograms_at_once_match_them_one_by_one(rows, cols, max_lag, seed):
    rng = np.random.default_rng(seed)
    fields = rng.normal(50, 3, (3, rows, cols))
    fields[:, 2:][:, rng.random((rows - 2, cols)) < 0.2] = np.nan
    found = BatchVariogram(fields[0], max_lag, (1.5, 2), 6)(fields)
    for field, semivariance in zip(fields, found.semivariance, strict=True):
        alone = grid_variogram(field, "all", max_lag, (1.5, 2), 6)
        np.testing.assert_allclose(semivariance, alone.semivariance, atol=1e-9)
    np.testing.assert_allclose(found.variance, np.nanvar(fields, axis=(1, 2), ddof=1))


def test_the_variogram_of_a_field_counts_units_or_metres():
    wheat = read_field("mercer")
    in_units, in_metres = variogram(wheat, "columns"), variogram(wheat, "columns", unit=wheat.unit)
    assert in_units.semivariance[0] == pytest.approx(
        np.mean(np.diff(wheat.values, axis=0) ** 2) / 2
    )
    assert_allclose(in_metres.lag, 3.3 * in_units.lag)
    assert variogram(read_field("meuse")).to_frame().index.name == "lag (m)"
    with pytest.raises(InputError, match="Did you mean 'columns'"):
        variogram(wheat, "column")


def test_the_variogram_of_a_trial_is_that_of_its_errors():
    """With two replicates, the residuals themselves show a quarter of the rise."""
    rng, truth = np.random.default_rng(0), Nugget(1) + Spherical(3, 4)
    row, col = np.indices((24, 24)).reshape(2, -1)
    root = np.linalg.cholesky(truth.covariance(col[:, None] - col, row[:, None] - row))
    found = []
    for _ in range(60):
        gen = np.append(rng.permutation(288), rng.permutation(288))
        yields = 50 + 9 * rng.normal(size=288)[gen] + root @ rng.normal(size=576)
        trial = pd.DataFrame({"row": row, "col": col, "rep": row // 12, "gen": gen, "kg": yields})
        found.append(variogram(read_field(trial), "rows", 4).semivariance)
    assert_allclose(np.mean(found, axis=0), truth.semivariance([1, 2, 3, 4]), rtol=0.08)


def test_no_pair_spans_two_patches_of_a_trial():
    """Positions start again in each of three replicates, which are 2 rows by 6 columns."""
    rep, row, col = np.indices((3, 2, 6)).reshape(3, -1)
    gen = np.concatenate([np.roll(np.arange(12), 5 * shift) for shift in range(3)])
    trial = pd.DataFrame({"rep": rep, "row": row, "col": col, "gen": gen, "kg": np.sin(gen * rep)})
    found = variogram(read_field(trial), "columns", 5)
    assert (found.lag.tolist(), found.pairs.tolist()) == ([1], [18])
