from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from fieldplan import InputError, read_field
from fieldplan.designs.search import resolvable_design
from fieldplan.fields.field import Trial, uniformity_trial
from fieldplan.mixed import block_variance
from fieldplan.mixed.block_variance import analyse_blocks
from fieldplan.mixed.spherical_fit import Likelihood, fit_spherical
from fieldplan.spatial.covariance import Exponential, Nugget, Spherical
from fieldplan.spatial.fitting import Verdict

Y, X = np.indices((14, 16)).reshape(2, -1).astype(float)


def trial_of(values, treatment=None, patch=None):
    codes = {"treatment": treatment, "patch": patch}
    plain = uniformity_trial(values.reshape(14, 16))
    return replace(plain, **{name: code for name, code in codes.items() if code is not None})


def test_wheat2_has_the_peak_that_nlme_reports_and_a_higher_one():
    wheat2, metres = replace(read_field("nebraska").trial, replicate=None), (1.2, 4.3)
    local = fit_spherical(wheat2, step=metres, near=Spherical(0.8, 28))
    best = fit_spherical(wheat2, step=metres)
    assert local.model.parts[-1].practical_range == pytest.approx(27.4575, abs=0.02)
    assert local.model.nugget / local.model.sill == pytest.approx(0.20931, abs=2e-4)
    # nlme's restricted log-likelihood is -533.9315 at that peak, and -533.4197 when the range is
    # fixed at 498.4 m and the nugget share at 0.01635.
    assert best.log_likelihood - local.log_likelihood == pytest.approx(
        533.9315 - 533.4197, abs=0.01
    )
    assert best.verdict == Verdict.UNIDENTIFIED


def test_the_likelihood_is_that_of_the_error_contrasts():
    rng = np.random.default_rng(0)
    treatment, patch = rng.permutation(224) % 56, np.arange(224) // 112
    values = rng.normal(size=224) + treatment
    contrasts = np.linalg.svd(np.eye(56)[treatment])[0][:, 56:]

    def dense(structure):
        shared = structure.covariance(X[:, None] - X, Y[:, None] - Y) * (patch[:, None] == patch)
        covariance = contrasts.T @ (shared + (1 - structure.sill) * np.eye(224)) @ contrasts
        variance = values @ contrasts @ np.linalg.solve(covariance, values @ contrasts) / 168
        return -np.linalg.slogdet(covariance * variance)[1] / 2, variance

    ours = Likelihood(trial_of(values, treatment, patch))
    first, second = Spherical(0.6, 5, 0.5), Exponential(0.3, 9)
    assert ours(first)[0] - ours(second)[0] == pytest.approx(dense(first)[0] - dense(second)[0])
    assert ours(first)[1] == pytest.approx(dense(first)[1])


def test_a_known_model_is_recovered_from_trials_of_two_replicates():
    rng, truth = np.random.default_rng(1), Nugget(1) + Spherical(3, 8, anisotropy=0.5)
    root = np.linalg.cholesky(truth.covariance(X[:, None] - X, Y[:, None] - Y))
    found = []
    for _ in range(30):
        treatment = rng.permutation(224) % 112
        sample = trial_of(root @ rng.normal(size=224) + treatment, treatment)
        found.append(
            fit_spherical(sample, anisotropic=True).model.semivariance([1, 4, 0], [0, 0, 2])
        )
    assert np.mean(found, axis=0) == pytest.approx(
        truth.semivariance([1, 4, 0], [0, 0, 2]), rel=0.12
    )


@pytest.mark.slow
def test_noise_has_no_spatial_structure():
    rng = np.random.default_rng(2)
    fits = [fit_spherical(trial_of(rng.normal(size=224)), anisotropic=True) for _ in range(40)]
    assert sum(fit.verdict != Verdict.NONE for fit in fits) <= 3
    assert all(isinstance(fit.model, Nugget) for fit in fits if fit.verdict == Verdict.NONE)


def test_an_unreplicated_trial_is_refused():
    with pytest.raises(InputError, match="0 degrees of freedom"):
        fit_spherical(trial_of(X * Y, np.arange(224)))


def test_the_alpha_design_of_john_and_williams(shared):
    trial = read_field(shared / "data/designed/john.alpha.csv").trial
    found = analyse_blocks(trial)
    assert (found.block_variance, found.residual_variance) == pytest.approx(
        (0.06194, 0.08523), abs=5e-6
    )
    assert found.efficiency_factor == pytest.approx(0.72649, abs=5e-6)
    # Generalised least squares with dense matrices, against 2·MSE/r of complete blocks.
    fixed = np.hstack([np.eye(24)[trial.treatment], np.eye(3)[trial.replicate, 1:]])
    covariance = 0.08523 * np.eye(72) + 0.06194 * (trial.block[:, None] == trial.block)
    means = np.linalg.inv(fixed.T @ np.linalg.solve(covariance, fixed))[:24, :24]
    mean_variance = (np.diag(means)[:, None] + np.diag(means) - 2 * means).sum() / (24 * 23)
    error = np.linalg.lstsq(fixed, trial.value)[1][0] / 46
    assert found.efficiency == pytest.approx(2 * error / 3 / mean_variance, rel=1e-4)


def test_differences_match_generalised_least_squares():
    rng, blocks = np.random.default_rng(3), resolvable_design(12, 4, 3, 0).blocks
    replicate, treatment = np.indices((3, 12)).reshape(2, -1)
    block = blocks.ravel() + 3 * replicate
    y = rng.standard_normal(36) + 1.5 * rng.standard_normal(9)[block]
    fit = analyse_blocks(Trial(y, treatment, (), replicate, block, None, None, 0 * block))
    variance = fit.residual_variance * np.eye(36) + fit.block_variance * (block[:, None] == block)
    x = np.hstack([np.eye(12)[treatment], np.eye(3)[replicate][:, 1:]])
    covariance = linalg.inv(x.T @ linalg.solve(variance, x))
    contrast = np.eye(14)[0] - np.eye(14)[5]
    found, error, df = block_variance.tested_differences(
        y.reshape(1, 3, 12), blocks, np.array([[0, 5]])
    )
    estimate = contrast @ covariance @ x.T @ linalg.solve(variance, y)
    assert found[0, 0] == pytest.approx(estimate, abs=0.03 * error[0, 0])
    assert error[0, 0] ** 2 == pytest.approx(contrast @ covariance @ contrast, rel=0.02)
    assert df == 36 - 12 - 9 + 1
