"""The pattern of a uniformity trial: its moving mean, trend, strips and serial correlations."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fieldplan.arrays import Floats
from fieldplan.fields.sizes import PlotShape
from fieldplan.numerics.plots import tile


@dataclass(frozen=True)
class Trend:
    """The rise of a fitted plane over the whole field, and the variance that surfaces explain."""

    down_the_rows: float
    across_the_columns: float
    plane_share: float
    quadratic_share: float


def moving_mean(values: Floats) -> Floats:
    """Over 3 × 3 units (Gomez & Gomez 1984), or those of them that exist. Gaps stay gaps."""
    present = ~np.isnan(values)
    total, count = (
        ndimage.uniform_filter(a, 3, mode="constant")
        for a in (np.nan_to_num(values), 1.0 * present)
    )
    return np.divide(total, count, out=np.full(values.shape, np.nan), where=present)


def trend(values: Floats) -> Trend:
    row, col = np.nonzero(~np.isnan(values))
    y, x = (
        index / max(side - 1, 1) - 0.5 for index, side in zip((row, col), values.shape, strict=True)
    )
    centred = values[row, col] - values[row, col].mean()
    terms = np.column_stack([y, x, y * y, x * x, x * y])
    terms -= terms.mean(axis=0)
    plane, quadratic = (np.linalg.lstsq(terms[:, :n], centred, rcond=1e-9)[0] for n in (2, 5))
    shares = (np.var(terms[:, : len(fit)] @ fit) / centred.var() for fit in (plane, quadratic))
    return Trend(*map(float, (*plane, *shares)))


def strip_mean_square(values: Floats) -> float:
    """Among whole rows, per unit; NaN for a single row."""
    count = np.isfinite(values).sum(axis=1)
    totals = np.nansum(values - np.nanmean(values), axis=1)[count > 0]
    return (
        float((totals**2 / count[count > 0]).sum() / (len(totals) - 1))
        if len(totals) > 1
        else np.nan
    )


def serial_correlation(values: Floats) -> Floats:
    """Between successive units on a walk to and fro along the rows, over the last two axes.

    >>> float(serial_correlation(np.array([[1.0, 2], [4, 3]])))
    0.25
    """
    walk = values - np.nanmean(values, axis=(-2, -1), keepdims=True)
    walk[..., 1::2, :] = walk[..., 1::2, ::-1].copy()
    walk = walk.reshape(*values.shape[:-2], -1)
    products = walk[..., 1:] * walk[..., :-1]
    # Scaled so that pairs lost to gaps do not weaken it.
    pairs, count = np.isfinite(products).sum(axis=-1), np.isfinite(walk).sum(axis=-1)
    return (
        np.nansum(products, axis=-1)
        / np.nansum(walk**2, axis=-1)
        * (count - 1)
        / np.maximum(pairs, 1)
    )


def intrablock_correlation(values: Floats, block: PlotShape) -> Floats:
    """From the analysis of variance of complete blocks of units, over the last two axes."""
    centred = values - np.nanmean(values, axis=(-2, -1), keepdims=True)
    means, k = tile(centred, block), block.units
    between = k * np.nanvar(means, axis=(-2, -1), ddof=1)
    within = np.nanmean(tile(centred**2, block) - means**2, axis=(-2, -1)) * k / (k - 1)
    return (between - within) / (between + (k - 1) * within)


def pattern_correlation(first: Floats, second: Floats) -> float:
    """Between two harvests of one grid, unit by unit; NaN if they share too few."""
    if first.shape != second.shape or (both := np.isfinite(first + second)).sum() < 3:
        return np.nan
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return float(np.corrcoef(first[both], second[both])[0, 1])
