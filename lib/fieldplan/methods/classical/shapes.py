"""The variance of plots of every shape.

Plots are laid from the first row and column. Units left over at the far edges are not used, and
nor is any plot that holds a gap. Variances are of means per unit, over the plots less one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from fieldplan.arrays import Floats, Ints
from fieldplan.fields.sizes import PlotShape

# Along a longer side, the larger plot sides are thinned to a geometric series.
EVERY_SIDE_UP_TO, SMALL_SIDES = 60, 6


@dataclass(frozen=True, eq=False)
class ShapeVariances:
    """For a batch of fields, ``variance`` and ``mean`` have a first axis."""

    rows: Ints
    cols: Ints
    plots: Ints
    variance: Floats
    mean: Floats

    @property
    def units(self) -> Ints:
        return self.rows * self.cols

    @property
    def cv(self) -> Floats:
        """In %, of the mean of the whole field."""
        return 100 * np.sqrt(self.variance) / self.mean[..., None]


def every_shape(rows: int, cols: int) -> list[PlotShape]:
    def sides(n: int) -> list[int]:
        spread = (
            np.geomspace(1, n, EVERY_SIDE_UP_TO).round()
            if n > EVERY_SIDE_UP_TO
            else range(1, n + 1)
        )
        return sorted({*map(int, spread), *_rule_sides(n), *range(1, min(n, 20) + 1)})

    return [PlotShape(*shape) for shape in product(sides(rows), sides(cols))]


def rule_shapes(rows: int, cols: int) -> list[PlotShape]:
    """The shapes to which rules are fitted: sides that divide the field's, and the small ones."""
    return [PlotShape(*shape) for shape in product(_rule_sides(rows), _rule_sides(cols))]


def _rule_sides(n: int) -> list[int]:
    side = np.arange(1, n + 1)
    return side[(n % side == 0) | (side <= min(SMALL_SIDES, n // 2))].tolist()


def shape_variances(values: Floats, shapes: Sequence[PlotShape]) -> ShapeVariances:
    """Of those shapes that give two plots or more, from one table of running sums.

    >>> found = shape_variances(np.array([[1.0, 3, 2, 6, 9]]), [PlotShape(1, 2), PlotShape(1, 5)])
    >>> found.plots, found.variance.round(9)
    (array([2]), array([2.]))
    """
    mean = np.nanmean(values, axis=(-2, -1))
    gaps = np.isnan(values).reshape(-1, *values.shape[-2:])[0]
    sums, holes = _running(np.nan_to_num(values - mean[..., None, None])), _running(gaps)
    has_gaps, (rows, cols) = gaps.any(), gaps.shape
    kept, variances = [], []
    for shape in shapes:
        if (rows // shape.rows) * (cols // shape.cols) < 2:
            continue
        totals = _totals(sums, shape)
        if has_gaps:
            totals = totals[..., _totals(holes, shape) == 0]
        if (count := totals.shape[-1]) > 1:
            totals -= totals.mean(axis=-1, keepdims=True)
            kept.append((*shape, count))
            variances.append(np.vecdot(totals, totals) / (count - 1) / shape.units**2)
    variance = np.stack(variances, axis=-1)
    # Running sums leave a trace of rounding where plots are truly alike.
    variance[variance < 1e-20 * variance.max(axis=-1, keepdims=True)] = 0
    plot_rows, plot_cols, plots = np.transpose(kept)
    return ShapeVariances(plot_rows, plot_cols, plots, variance, np.asarray(mean))


def _running(values: np.ndarray) -> Floats:
    return np.pad(
        values.cumsum(axis=-2).cumsum(axis=-1), [(0, 0)] * (values.ndim - 2) + [(1, 0)] * 2
    )


def _totals(running: Floats, shape: PlotShape) -> Floats:
    corners = running[..., :: shape.rows, :: shape.cols]
    strips = corners[..., 1:, :] - corners[..., :-1, :]
    return (strips[..., 1:] - strips[..., :-1]).reshape(*running.shape[:-2], -1)
