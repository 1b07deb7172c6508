"""From units to plots: cutting a grid into plots, and averaging a model over them."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from fieldplan.arrays import Floats, Ints, Mask
from fieldplan.fields.sizes import PlotShape
from fieldplan.numerics.covariance import Model

# A rectangle, or any other shape as a picture in which its units are true.
Shape = PlotShape | Mask


def tile(values: Floats, shape: PlotShape) -> Floats:
    """Plot means, from the first row and column on, over the last two axes.

    A plot that holds a gap is a gap, and leftover units are dropped.

    >>> tile(np.arange(10.0).reshape(2, 5), PlotShape(2, 2))
    array([[3., 5.]])
    """
    rows, cols = values.shape[-2] // shape.rows, values.shape[-1] // shape.cols
    cut = values[..., : rows * shape.rows, : cols * shape.cols]
    strips = cut.reshape(*cut.shape[:-2], rows, shape.rows, cols * shape.cols).sum(axis=-2)
    return reduce(np.add, (strips[..., j :: shape.cols] for j in range(shape.cols))) / shape.units


def window_means(values: Floats, shape: PlotShape, stride: tuple[int, int] = (1, 1)) -> Floats:
    """The mean of ``shape`` cells, ``stride`` apart, at every place where they fit.

    >>> window_means(np.array([[1.0, 2, 6, 7]]), PlotShape(1, 2))
    array([[1.5, 4. , 6.5]])
    """
    for count, step in zip(shape, stride, strict=True):
        places = max(values.shape[-2] - (count - 1) * step, 0)
        parts = (values[..., i * step : i * step + places, :] for i in range(count))
        values = reduce(np.add, parts).mT / count
    return values


def block_mean_square(means: Floats, block: PlotShape, stride: tuple[int, int] = (1, 1)) -> Floats:
    """Among the plots of a block, at every place where it fits; NaN where it holds a gap."""
    centred = means - np.nanmean(means, axis=(-2, -1), keepdims=True)
    spread = window_means(centred**2, block, stride) - window_means(centred, block, stride) ** 2
    return spread * block.units / (block.units - 1)


@dataclass(frozen=True, eq=False)
class UnitPairs:
    """How many pairs of units, one from each of two plots laid on one spot, have each offset."""

    rows: Ints
    cols: Ints
    count: Ints


def unit_pairs(shape: Shape, other: Shape | None = None) -> UnitPairs:
    """Count the pairs. There are as many as the product of the two plots' units.

    >>> pairs = unit_pairs(PlotShape(1, 3))
    >>> pairs.cols.tolist(), pairs.count.tolist()
    ([-2, -1, 0, 1, 2], [1, 2, 3, 2, 1])
    """
    first, second = (
        np.ones(s) if isinstance(s, tuple) else s.astype(float)
        for s in (shape, shape if other is None else other)
    )
    size = tuple(np.add(first.shape, second.shape) - 1)
    spectrum = np.fft.rfft2(first[::-1, ::-1], size) * np.fft.rfft2(second, size)
    count = np.rint(np.fft.irfft2(spectrum, size)).astype(np.intp)
    rows, cols = np.nonzero(count)
    return UnitPairs(rows - first.shape[0] + 1, cols - first.shape[1] + 1, count[rows, cols])


def plot_covariance(
    model: Model,
    shape: Shape,
    cols_apart: ArrayLike = 0,
    rows_apart: ArrayLike = 0,
    step: tuple[float, float] = (1, 1),
    other: Shape | None = None,
) -> Floats:
    """The covariance of the *means* of two plots: the mean covariance of their units.

    The plots' corners lie so many units apart, and ``step`` is one unit's width and length.

    >>> from fieldplan.numerics.covariance import Nugget
    >>> float(plot_covariance(Nugget(12), PlotShape(2, 3)))
    2.0
    """
    pairs = unit_pairs(shape, other)
    offsets = _offsets(pairs, cols_apart, rows_apart, step)
    return model.covariance(*offsets) @ pairs.count / pairs.count.sum()


def plot_semivariance(
    model: Model,
    shape: Shape,
    cols_apart: ArrayLike,
    rows_apart: ArrayLike = 0,
    step: tuple[float, float] = (1, 1),
) -> Floats:
    """The semivariance of the *means* of two plots of one shape (Watson 2001, appendix ii).

    It is the mean semivariance between their units, less that within one plot, and so it also
    serves models without a sill.
    """
    pairs = unit_pairs(shape)
    between = model.semivariance(*_offsets(pairs, cols_apart, rows_apart, step))
    within = model.semivariance(*_offsets(pairs, 0, 0, step))
    return (between - within) @ pairs.count / pairs.count.sum()


def _offsets(
    pairs: UnitPairs, cols_apart: ArrayLike, rows_apart: ArrayLike, step: tuple[float, float]
) -> tuple[Floats, Floats]:
    dx = (np.asarray(cols_apart, float)[..., None] + pairs.cols) * step[0]
    dy = (np.asarray(rows_apart, float)[..., None] + pairs.rows) * step[1]
    return dx, dy
