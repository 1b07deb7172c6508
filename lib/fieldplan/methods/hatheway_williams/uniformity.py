"""Strata from a uniformity trial, by laying nested plots on its grid.

Only complete plots count. Each mean square compares those that lie in one plot of the next size,
whether or not that one is complete. The mean squares stay independent, and a gap or a ragged edge
costs degrees of freedom but is never a low yield.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import numpy as np

from fieldplan.arrays import Floats
from fieldplan.errors import InputError
from fieldplan.fields.sizes import PlotShape
from fieldplan.methods.hatheway_williams.strata import Strata, make_strata
from fieldplan.numerics.plots import tile

Growth = Literal["squares", "rows first", "columns first", "along rows", "along columns"]
# With fewer, the logarithm of the top mean square is too biased for the interval to hold.
MIN_PLOTS = 8


def corners(values: Floats) -> list[Floats]:
    """The field turned so that each corner in turn comes first, the highest-yielding one first.

    Where sides do not divide, the corner decides the tiling. Ordering the corners by their yields
    makes that choice the field's, whichever way its rows and columns were numbered.
    """
    present = ~np.isnan(values)
    rows, cols = (np.flatnonzero(present.any(axis=axis)) for axis in (1, 0))
    values = values[rows[0] : rows[-1] + 1, cols[0] : cols[-1] + 1]
    mean, spread = np.nanmean(values), np.nanstd(values)

    def diagonals(turned: Floats) -> list[float]:
        corner = np.nan_to_num((turned[:32, :32] - mean) / spread, nan=-1e3)
        return (
            np.bincount(np.indices(corner.shape).sum(axis=0).ravel(), corner.ravel())
            .round(6)
            .tolist()
        )

    turns = [values[::down, ::across] for down in (1, -1) for across in (1, -1)]
    return sorted(turns, key=diagonals, reverse=True)


def nested_shapes(values: Floats, growth: Growth = "squares") -> list[PlotShape]:
    """Sizes that double from one unit, for as long as eight complete plots remain.

    "squares" doubles both sides while it can. On a small or narrow field it goes on with the one
    side that leaves more plots. Either way it treats a transposed field alike.

    >>> [str(shape) for shape in nested_shapes(np.ones((4, 64)))]
    ['1×1', '2×2', '4×4', '4×8']
    """
    shapes, means = [PlotShape(1, 1)], values
    while step := _next_step(means, growth, shapes[-1]):
        means = tile(means, step)
        shapes.append(PlotShape(shapes[-1].rows * step.rows, shapes[-1].cols * step.cols))
    return shapes


def _next_step(means: Floats, growth: Growth, shape: PlotShape) -> PlotShape | None:
    both, wider, taller = PlotShape(2, 2), PlotShape(1, 2), PlotShape(2, 1)
    plots = {step: int(np.isfinite(tile(means, step)).sum()) for step in (both, wider, taller)}
    merit = {wider: (plots[wider], means.shape[1]), taller: (plots[taller], means.shape[0])}
    lopsided = [] if merit[wider] == merit[taller] else [max(merit, key=lambda step: merit[step])]
    if min(means.shape) > 1 and shape.units > 4:
        lopsided = []  # a change of shape would pass for a bend in the law
    choices = {
        "squares": [both, *lopsided],
        "rows first": [wider, taller] if shape.cols <= shape.rows else [taller, wider],
        "columns first": [taller, wider] if shape.rows <= shape.cols else [wider, taller],
        "along rows": [wider],
        "along columns": [taller],
    }[growth]
    # A field too small for eight plots of any size still gets its two sizes.
    enough = (MIN_PLOTS, 2) if shape.units == 1 else (MIN_PLOTS,)
    return next((step for least in enough for step in choices if plots[step] >= least), None)


def grid_strata(values: Floats, shapes: Sequence[PlotShape], detrend_top: bool = False) -> Strata:
    """Strata for ``shapes``, smallest first, each of which divides the next.

    ``detrend_top`` removes the rows and columns of the largest plots, as in the Douglas fir
    example of Hatheway & Williams (1957); those plots must all be complete.
    """
    if len(shapes) < 2:
        raise InputError(
            f"A field of {values.shape[0]} × {values.shape[1]} with {np.isfinite(values).sum()} "
            "values has too few units side by side to form two plots of a larger size, so it "
            "shows nothing of plot size. Use a larger field or, for points, a larger unit."
        )
    means = tile(values - np.nanmean(values), shapes[0])
    floor = 1e-20 * np.nansum(means**2)
    squares, df = [], []
    for small, large in pairwise(shapes):
        step = PlotShape(large.rows // small.rows, large.cols // small.cols)
        within, freedom = _within(means, step)
        squares.append(within * small.units)
        df.append(freedom)
        means = tile(means, step)
    among, freedom = _within(means, PlotShape(*means.shape))
    if detrend_top:
        left = means - means.mean(axis=0) - means.mean(axis=1, keepdims=True) + means.mean()
        among, freedom = float((left**2).sum()), (left.shape[0] - 1) * (left.shape[1] - 1)
    sums = np.array([*squares, among * shapes[-1].units])[::-1]
    degrees = np.array([*df, freedom], float)[::-1]
    sizes = np.array([shape.units for shape in shapes], float)[::-1]
    names = [f"{shape} plots" for shape in reversed(shapes)]
    top_plots = np.isfinite(values).sum() / sizes[0]
    return make_strata(names, sizes, top_plots, np.where(sums > floor, sums, 0) / degrees, degrees)


def _within(means: Floats, step: PlotShape) -> tuple[float, int]:
    """The sum of squares and degrees of freedom among plots within groups of ``step`` plots."""
    padding = [(0, -side % size) for side, size in zip(means.shape, step, strict=True)]
    padded = np.pad(means, padding, constant_values=np.nan)
    groups = padded.reshape(-1, step.rows, padded.shape[1] // step.cols, step.cols)
    count = np.isfinite(groups).sum(axis=(1, 3), keepdims=True)
    centre = np.nansum(groups, axis=(1, 3), keepdims=True) / np.maximum(count, 1)
    return float(np.nansum((groups - centre) ** 2)), int(np.maximum(count - 1, 0).sum())
