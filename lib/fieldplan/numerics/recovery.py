"""Incomplete blocks as random effects, with recovery of inter-block information."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse

from fieldplan.arrays import Floats, Ints
from fieldplan.numerics.anova import absorbed, indicators, pseudo_inverse, residuals

LARGEST_RATIO = 1e6


@dataclass(frozen=True)
class BlockAnalysis:
    """``efficiency`` is the mean variance of a difference when the blocks are ignored, over that
    with recovery. ``efficiency_factor`` is E, for the plots that were harvested.
    """

    block_variance: float
    residual_variance: float
    efficiency: float
    efficiency_factor: float


def analyse_blocks(values: Floats, treatment: Ints, replicate: Ints, block: Ints) -> BlockAnalysis:
    """REML, with treatments and replicates fixed and blocks nested in replicates."""
    left = residuals(values, treatment, replicate)
    inverse, rank = pseudo_inverse(absorbed(replicate, replicate, treatment))
    cross = absorbed(block, replicate, treatment)
    roots, vectors = linalg.eigh(absorbed(block, block, treatment) - cross @ inverse @ cross.T)
    roots, squares = np.maximum(roots, 0), (vectors.T @ np.bincount(block, left)) ** 2
    df = len(values) - (treatment.max() + 1) - rank

    def residual_variance(ratio: float) -> float:
        return float(left @ left - ratio * (squares / (1 + ratio * roots)).sum()) / df

    def score(ratio: float) -> float:
        shrink = 1 / (1 + ratio * roots)
        return float(squares @ shrink**2 / residual_variance(ratio) - roots @ shrink)

    if score(0) <= 0 or score(LARGEST_RATIO) >= 0:
        ratio = 0.0 if score(0) <= 0 else LARGEST_RATIO
    else:
        ratio = optimize.brentq(score, 0, LARGEST_RATIO)
    ignored, recovered, within = (
        _mean_variance(treatment, replicate, block, r) for r in (0, ratio, LARGEST_RATIO)
    )
    error = residual_variance(ratio)
    efficiency = residual_variance(0) * ignored / (error * recovered)
    return BlockAnalysis(ratio * error, error, efficiency, ignored / within)


def _mean_variance(treatment: Ints, replicate: Ints, block: Ints, ratio: float) -> float:
    """Of a difference, in residual variances, when blocks have ``ratio`` times that variance."""
    count = treatment.max() + 1
    fixed, blocks = sparse.hstack([indicators(treatment), indicators(replicate)]), indicators(block)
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

    def left_by_means(values: Floats) -> Floats:
        values = values - values.mean(axis=1, keepdims=True)
        return (values - values.mean(axis=2, keepdims=True)).reshape(len(values), -1)

    members = indicators((blocks + s * np.arange(r)[:, None]).ravel()).T.toarray()
    roots, vectors = linalg.eigh(left_by_means(members.reshape(-1, r, v)) @ members.T)
    left = left_by_means(yields)
    totals = left @ members.T @ vectors
    ratios = np.append(0, np.geomspace(1e-3, 1e3, 120))[:, None]
    shrinks, df = ratios / (1 + ratios * np.maximum(roots, 0)), (v - 1) * (r - 1)
    squares = np.maximum((left**2).sum(axis=1)[:, None] - totals**2 @ shrinks.T, 1e-300)
    best = np.argmin(
        df * np.log(squares) + np.log1p(ratios * np.maximum(roots, 0)).sum(axis=1), axis=1
    )
    met = members.reshape(-1, r, v).mean(axis=1)
    confounded = vectors.T @ (met[:, pairs[:, 0]] - met[:, pairs[:, 1]])
    means = yields.mean(axis=1)
    difference = (
        means[:, pairs[:, 0]] - means[:, pairs[:, 1]] - (totals * shrinks[best]) @ confounded
    )
    error = squares[np.arange(len(best)), best, None] / df
    return difference, np.sqrt(error * (2 / r + shrinks[best] @ confounded**2)), df - r * (s - 1)
