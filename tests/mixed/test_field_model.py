from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

from fieldplan.errors import InputError
from fieldplan.fields.field import uniformity_trial
from fieldplan.mixed.mixture_fit import (
    Prior,
    fit_grid,
    fit_uniformity_trial,
    shrink_to_prior,
    typical_scale,
)
from fieldplan.mixed.power import detectable_difference
from fieldplan.mixed.typical import typical_prior
from fieldplan.planning.fitting import fit_field
from fieldplan.reading.read import read_field
from fieldplan.spatial.blocks import block_mean_square
from fieldplan.spatial.mixture import Mixture, fit_mixture
from fieldplan.spatial.variograms import offset_variogram

PRIOR = typical_prior()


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
            codes = {"treatment": treatment.ravel(), "replicate": replicate.ravel()}
            design = replace(uniformity_trial(values), **codes)
            fitted = fit_grid(values + 10 * np.sin(treatment), prior, design)
        else:
            fitted = fit_uniformity_trial(values, prior)
        levels.append(typical_scale(fitted))
    assert np.mean(levels) == pytest.approx(typical_scale(truth), rel=0.1)


def dense_fields(model, shape, count, seed):
    row, col = np.indices(shape).reshape(2, -1)
    root = np.linalg.cholesky(model.covariance(col[:, None] - col, row[:, None] - row))
    noise = np.random.default_rng(seed).standard_normal((count, len(row)))
    return 50 + (noise @ root.T).reshape(count, *shape)


def dense_log_likelihood(model, values):
    """Of the contrasts that are free of the mean."""
    row, col = np.indices(values.shape).reshape(2, -1)
    contrasts = linalg.null_space(np.ones((1, values.size)))
    covariance = contrasts.T @ model.covariance(col[:, None] - col, row[:, None] - row) @ contrasts
    return stats.multivariate_normal(cov=covariance).logpdf(values.ravel() @ contrasts)


def pattern(model):
    """How much of the error is left by blocks of each direction, whatever the field's level."""
    return np.log(
        [block_mean_square(model, b) / block_mean_square(model, (4, 4)) for b in (2, (2, 1))]
    )


@pytest.mark.parametrize("half", ["both", "likelihood", "least squares"])
def test_the_typical_field_steadies_the_fit_to_a_small_one(half):
    """On small fields that are typical, each way of fitting errs much less with the prior."""

    def errors(prior, fit_both):
        fit = {
            "both": fit_both,
            "likelihood": lambda v: fit_grid(v, prior),
            "least squares": lambda v: shrink_to_prior(fit_mixture(v), v.size, prior),
        }[half]
        return np.mean([np.abs(pattern(fit(values)) - pattern(truth)) for values in fields])

    truth, flat = Mixture(PRIOR.weights), replace(PRIOR, units=0)
    fields = dense_fields(truth, (5, 5), 40, seed=0)
    with_prior = errors(PRIOR, lambda values: fit_field(read_field(values)))
    # With 25 units of data and 25 of prior, about half of the error should go.
    assert with_prior < 0.65 * errors(flat, lambda values: fit_uniformity_trial(values, flat))


def test_a_fields_model_lies_between_its_likelihood_and_its_variogram():
    """It is likelier than the least squares fit, and nearer the variogram than the likeliest."""

    def misfit(model, values):
        found = offset_variogram(values)
        ratio = model.semivariance(found.across, found.down) / found.semivariance
        return np.sum(found.pairs / (found.down**2 + found.across**2) * (ratio - 1) ** 2)

    gains = []
    for values in dense_fields(Mixture(PRIOR.weights), (12, 14), 12, seed=1):
        ours, likeliest = fit_field(read_field(values)).covariance, fit_grid(values, PRIOR)
        squares = shrink_to_prior(fit_mixture(values), values.size, PRIOR)
        likelier = dense_log_likelihood(ours, values) - dense_log_likelihood(squares, values)
        gains.append((likelier, misfit(likeliest, values) - misfit(ours, values)))
    assert (np.mean(gains, axis=0) > [0.1, 0.1]).all()


HELD_OUT = {
    "mercer.wheat": "grain",
    "smith.wheat": "yield",
    "gomez.rice": "yield",
    "wiebe.wheat": "yield",
    "goulden.barley": "yield",
    "stephens.sorghum": "yield",
    "lessman.sorghum": "yield",
    "day.wheat": "grain",
    "kempton.barley": "yield",
    "williams.barley": "yield",
}


def test_on_held_out_halves_the_advice_beats_smiths_law(shared, root, monkeypatch):
    """A quick form of benchmarks/validate_advice.py. Here the prior has seen these trials."""
    monkeypatch.syspath_prepend(root / "benchmarks")
    import held_out

    folder = shared / "data/uniformity"
    fields = {n: [read_field(folder / f"{n}.csv", value).values] for n, value in HELD_OUT.items()}
    cases = list(held_out.half_cases(fields))
    assert len(cases) == 4 * len(HELD_OUT)
    ours = held_out.scores(
        cases, lambda c: held_out.log_sed(fit_field(read_field(c.known)).covariance)
    )
    smith = held_out.scores(cases, held_out.smiths_law)
    assert ours["error"] < smith["error"] and ours["rescaled"] < smith["rescaled"]
    assert ours["extra cost"] < smith["extra cost"] / 2
    assert abs(ours["bias"]) < 0.05


def test_the_detectable_difference_has_the_power_asked_for():
    difference = detectable_difference(2, df=12, power=0.9, alpha=0.01)
    assert stats.nct.sf(stats.t.ppf(0.995, 12), 12, difference / 2) == pytest.approx(0.9)
    with pytest.raises(InputError, match="power is 90"):
        detectable_difference(2, 12, power=90)
