"""The mixture of kernels fitted by restricted likelihood, drawn towards what is typical of fields.

Each step multiplies a kernel's weight by the ratio of what the data show of it to what the model
expects. That keeps weights positive, and leaves kernels that the data cannot tell apart in their
typical proportions. The typical field enters as if it were so many more units of data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, ndimage

from fieldplan.arrays import Floats, Ints
from fieldplan.numerics.anova import group_means, indicators
from fieldplan.numerics.layout_error import Layouts, Line
from fieldplan.numerics.mixture import (
    Mixture,
    correlations,
    cosine_spectra,
    fit_mixture,
    fit_offsets,
)
from fieldplan.numerics.variogram import offset_variogram

# Exact REML inverts a matrix of this side at every step.
MOST_EXACT_UNITS = 700
FILLED_GAPS = 0.03
SINGLE_FREQUENCIES, FREQUENCY_BANDS = 24, 40
_SQUARE = Layouts([Line(1, 1, 4)], [Line(1, 1, 4)])

# For given weights: how much of each kernel the data show, and how much the model expects.
Evidence = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Prior:
    """Typical weights, for a mean square of one among 4 × 4 units, worth so many ``units``."""

    weights: Floats
    units: float


class Groups(NamedTuple):
    """Grids of codes. Plots of different patches lie at an unknown distance from each other."""

    treatment: Ints
    replicate: Ints
    patch: Ints


def level(model: Mixture) -> float:
    """The mean square among 4 × 4 units."""
    return float(_SQUARE.mean_squares(model)[0])


def fit_grid(values: Floats, prior: Prior, design: Groups | None = None) -> Mixture:
    """By the best method that is affordable.

    A grid with next to no gaps has a likelihood in its cosine coefficients. Others get exact REML
    if small, and else least squares on the variogram.
    """
    count = int(np.isfinite(values).sum())
    if design is None and count >= (1 - FILLED_GAPS) * values.size:
        return _climb(_cosine_evidence(values), values, count, prior)
    design = design or Groups(*np.zeros((3, *values.shape), np.intp))
    left, kept, noise = trial_residuals(values, design)
    spare = round(kept * count)
    if count <= MOST_EXACT_UNITS:
        return _climb(_exact_evidence(values, design), left, spare, prior)
    weights = fit_offsets(offset_variogram(left), noise).weights.copy()
    weights[1, 1] = max(weights[1, 1], 0.01 * noise)
    return blend(Mixture(weights / kept**2), spare, prior)


def trial_residuals(values: Floats, design: Groups) -> tuple[Floats, float, float]:
    """Residuals from the treatments' means, whose variogram is kept² · γ + noise; kept; noise."""
    present, left = np.isfinite(values), values.copy()
    treatment = design.treatment[present]
    kept = 1 - len(np.unique(treatment)) / len(treatment)
    left[present] -= group_means(values[present], treatment)
    # Treatments' means take nothing from the differences between replicates, and add no noise.
    between = group_means(left[present], design.replicate[present])
    noise = (1 - kept) * float(np.var(left[present] - between))
    left[present] -= (1 - kept) * between
    return left, kept, noise


def fit_both_ways(values: Floats, prior: Prior) -> Mixture:
    """For a grid without treatments: the mean of the fits by likelihood and by least squares."""
    squares = blend(fit_mixture(values), int(np.isfinite(values).sum()), prior)
    return Mixture((fit_grid(values, prior).weights + squares.weights) / 2)


def blend(model: Mixture, count: int, prior: Prior) -> Mixture:
    share = prior.units / (prior.units + count)
    return Mixture((1 - share) * model.weights + share * level(model) * prior.weights)


def _climb(evidence: Evidence, values: Floats, count: int, prior: Prior) -> Mixture:
    (rows, _, row_counts), (cols, _, col_counts) = map(_bands, values.shape)
    cells = np.outer(row_counts, col_counts) * count / values.size
    cells[0, 0] = 0
    share, typical = prior.units / (prior.units + count), rows @ prior.weights @ cols.T
    weights = (prior.weights + 1e-3) * np.nanvar(values)
    weights[-1, -1] = 0  # a constant is lost in the mean
    for _ in range(int(np.clip(count / 10, 30, 300))):
        spectrum = rows @ weights @ cols.T
        shown, expected = evidence(weights)
        usual = rows.T @ (cells * typical / spectrum**2) @ cols * level(Mixture(weights))
        expected = (1 - share) * expected + share * rows.T @ (cells / spectrum) @ cols
        ratio = np.maximum((1 - share) * shown + share * usual, 0)
        weights = weights * np.divide(
            ratio, expected, out=np.ones_like(ratio), where=expected > 1e-9 * expected.max()
        )
    return Mixture(weights)


def _bands(n: int) -> tuple[Floats, Ints, Ints]:
    """The kernels' spectra in bands of frequency, and each band's first frequency and count."""
    wide = np.linspace(SINGLE_FREQUENCIES, n, FREQUENCY_BANDS, endpoint=False).astype(np.intp)
    starts = np.unique(np.append(np.arange(SINGLE_FREQUENCIES), wide))
    starts = starts[starts < n]
    counts = np.diff(starts, append=n)
    return (
        np.add.reduceat(np.maximum(cosine_spectra(n), 0), starts) / counts[:, None],
        starts,
        counts,
    )


def _cosine_evidence(values: Floats) -> Evidence:
    """Cosine coefficients are nearly independent, and all but the first are free of the mean."""
    gaps = np.isnan(values)
    centred = np.where(gaps, 0, values - np.nanmean(values))
    near, count = (ndimage.uniform_filter(a, 3, mode="constant") for a in (centred, 1.0 * ~gaps))
    power = fft.dctn(np.where(gaps, near / np.maximum(count, 0.1), centred), norm="ortho") ** 2
    (rows, row_starts, row_counts), (cols, col_starts, col_counts) = map(_bands, values.shape)
    power = np.add.reduceat(np.add.reduceat(power, row_starts), col_starts, axis=1)
    cells = np.outer(row_counts, col_counts) * (1 - gaps.mean())
    power[0, 0] = cells[0, 0] = 0

    def evidence(weights: Floats) -> tuple[Floats, Floats]:
        spectrum = rows @ weights @ cols.T
        return rows.T @ (power / spectrum**2) @ cols, rows.T @ (cells / spectrum) @ cols

    return evidence


def _exact_evidence(values: Floats, design: Groups) -> Evidence:
    row, col = np.nonzero(~np.isnan(values))
    groups, patch = design.treatment[row, col], design.patch[row, col]
    down, across = (correlations(np.arange(side)) for side in values.shape)
    offset = np.abs(row[:, None] - row) * len(across) + np.abs(col[:, None] - col)
    fixed = indicators(groups).toarray()
    if patch.any():
        offset[patch[:, None] != patch] = values.size
        fixed = np.hstack([fixed, indicators(patch).toarray()])
    fixed, y = linalg.orth(fixed), values[row, col] - np.nanmean(values)

    def evidence(weights: Floats) -> tuple[Floats, Floats]:
        inverse = linalg.inv(np.append(down @ weights @ across.T, 0)[offset], assume_a="pos")
        along = inverse @ fixed
        projection = inverse - along @ linalg.solve(fixed.T @ along, along.T, assume_a="pos")
        solved = projection @ y
        shown, expected = (
            down.T
            @ np.bincount(offset.ravel(), m.ravel(), values.size)[: values.size].reshape(
                values.shape
            )
            @ across
            for m in (np.outer(solved, solved), projection)
        )
        return shown, expected

    return evidence
