"""REML for incomplete blocks as random effects, with recovery of inter-block information."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse

from fieldplan.arrays import Floats, Ints
from fieldplan.fields.field import Trial
from fieldplan.mixed.anova import absorbed, indicators, pseudo_inverse, residuals

LARGEST_RATIO = 1e6


@dataclass(frozen=True)
class BlockAnalysis:
    """The two variances, and what the blocks gained.

    ``efficiency`` is the mean variance of a difference when the blocks are ignored, over that with
    recovery. ``efficiency_factor`` is E, for the plots that were harvested.
    """

    block_variance: float
    residual_variance: float
    efficiency: float
    efficiency_factor: float


def analyse_blocks(trial: Trial) -> BlockAnalysis:
    """Analyse one trial, with treatments and replicates fixed and blocks nested in replicates."""
    assert trial.block is not None
    treatment, replicate, block = trial.treatment, trial.replicate_codes, trial.block
    residual = residuals(trial.value, treatment, replicate)
    inverse, rank = pseudo_inverse(absorbed(replicate, replicate, treatment))
    df = len(residual) - trial.treatments - rank
    # In the eigenvectors of the adjusted blocks, the likelihood is a sum of independent terms.
    cross = absorbed(block, replicate, treatment)
    roots, vectors = linalg.eigh(absorbed(block, block, treatment) - cross @ inverse @ cross.T)
    roots = np.maximum(roots, 0)
    squares = (vectors.T @ np.bincount(block, residual)) ** 2

    def residual_variance(ratio: float) -> float:
        return float(residual @ residual - ratio * (squares / (1 + ratio * roots)).sum()) / df

    def score(ratio: float) -> float:
        shrink = 1 / (1 + ratio * roots)
        return float(squares @ shrink**2 / residual_variance(ratio) - roots @ shrink)

    if score(0) <= 0:
        ratio = 0.0
    elif score(LARGEST_RATIO) >= 0:
        ratio = LARGEST_RATIO
    else:
        ratio = optimize.brentq(score, 0, LARGEST_RATIO)
    ignored = _mean_variance(treatment, replicate, block, 0)
    recovered = _mean_variance(treatment, replicate, block, ratio)
    within = _mean_variance(treatment, replicate, block, LARGEST_RATIO)
    error = residual_variance(ratio)
    efficiency = residual_variance(0) * ignored / (error * recovered)
    return BlockAnalysis(ratio * error, error, efficiency, ignored / within)


def _mean_variance(treatment: Ints, replicate: Ints, block: Ints, ratio: float) -> float:
    """The mean variance of a difference, if the error is 1 and the blocks' variance ``ratio``."""
    count = treatment.max() + 1
    fixed = sparse.hstack([indicators(treatment), indicators(replicate)])
    blocks = indicators(block)
    totals = blocks.T @ fixed
    shrink = sparse.diags_array(ratio / (1 + ratio * np.bincount(block)))
    normal = (fixed.T @ fixed - totals.T @ shrink @ totals).toarray()[:-1, :-1]
    covariance = linalg.pinvh(normal)[:count, :count]
    return float(2 * (np.trace(covariance) - covariance.sum() / count) / (count - 1))


def tested_differences(yields: Floats, blocks: Ints, pairs: Ints) -> tuple[Floats, Floats, int]:
    """Differences between pairs of treatments, their standard errors and degrees of freedom.

    ``yields`` is trials by replicates by treatments, all in the resolvable design ``blocks``. Each
    trial gets its own REML estimate of the variance between blocks, to the nearest of a fine grid.
    """
    _, r, v = yields.shape
    s = int(blocks.max()) + 1
    df = (v - 1) * (r - 1)
    members = indicators((blocks + s * np.arange(r)[:, None]).ravel()).T.toarray()
    incidence = members.reshape(-1, r, v)
    roots, vectors = linalg.eigh(_two_way_residuals(incidence) @ members.T)
    roots = np.maximum(roots, 0)
    residual = _two_way_residuals(yields)
    totals = residual @ members.T @ vectors

    # The deviance of each trial (a row), at each ratio of the two variances (a column).
    ratios = np.append(0, np.geomspace(1e-3, 1e3, 120))[:, None]
    shrinkage = ratios / (1 + ratios * roots)
    squares = np.maximum((residual**2).sum(axis=1)[:, None] - totals**2 @ shrinkage.T, 1e-300)
    deviance = df * np.log(squares) + np.log1p(ratios * roots).sum(axis=1)
    best = deviance.argmin(axis=1)

    first, second = pairs.T
    means = yields.mean(axis=1)
    shares = incidence.mean(axis=1)
    confounded = vectors.T @ (shares[:, first] - shares[:, second])
    difference = means[:, first] - means[:, second] - (totals * shrinkage[best]) @ confounded
    error = squares[np.arange(len(best)), best, None] / df
    sed = np.sqrt(error * (2 / r + shrinkage[best] @ confounded**2))
    return difference, sed, df - r * (s - 1)


def _two_way_residuals(tables: Floats) -> Floats:
    """Each table of replicates by treatments, less the means of both, as one row."""
    tables = tables - tables.mean(axis=1, keepdims=True)
    tables = tables - tables.mean(axis=2, keepdims=True)
    return tables.reshape(len(tables), -1)
