"""The error mean square within blocks: as a model expects it, and as yields show it.

The expected mean square among some plots is the mean semivariance of their pairs (Watson 2001),
and that is a weighted sum of the units' semivariances (Pal, Mandal & Dihidar). For rectangles the
weights are a product of one vector for each direction, so thousands of blocks cost a few matrix
products.

Sides and pitches may be fractions of a unit. Within a unit, the variance that it does not share
with its neighbour is taken as noise, and the rest as smooth; nothing was measured there.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from fieldplan.arrays import Floats, Ints, group_means
from fieldplan.errors import InputError, require
from fieldplan.fields.sizes import PlotShape, Shape, Size, Step, as_shape, as_sides
from fieldplan.spatial.covariance import Model, model_in_units
from fieldplan.spatial.plots import is_yields, plot_means, warn_of_gaps


def block_mean_square(
    source: Any, block: Shape, plot: Shape = (1, 1), *, unit: str | Size | None = None
) -> float:
    """The error mean square among the plots of a block, per unit.

    From a model it is the mean semivariance of the block's pairs of plots. From yields it is the
    mean of the variances within blocks that are laid side by side, and hold no gap.

    Parameters
    ----------
    source : model, Field or 2-D array
        A covariance model, a result of ``fit_variogram`` or ``fit_field``, or a uniformity trial.
    block : int, (rows, columns) or str
        The plots in a block. A number is a line along a row, and text is width by length.
    plot : (rows, columns) or str
        The units in a plot. For a model they need not be whole.
    unit : str or Size, optional
        One unit's size, if the model's distances are in metres. A fit remembers it.

    Returns
    -------
    float
        In the square of the unit of yield.

    References
    ----------
    Watson (2001), appendix.

    Examples
    --------
    >>> model = fieldplan.Exponential.from_rho(0.5, variance=6)
    >>> round(fieldplan.block_mean_square(model, 3), 9)  # (3 + 3 + 4.5) / 3
    3.5
    >>> fieldplan.block_mean_square([[1, 3, 2, 6]], 2)  # (2 + 8) / 2
    5.0
    """
    plots = as_shape(block, "block")
    require(plots.units > 1, "block", block, "at least two whole plots", 4)
    if not is_yields(source):
        model, size, step = model_in_units(source, unit)
        return rectangle_mean_square(model, as_sides(plot, "plot", size), plots, step)
    means = plot_means(source, plot, unit=unit)
    side_by_side = moving_mean_squares(means, plots)[:: plots.rows, :: plots.cols]
    if not np.isfinite(side_by_side).any():
        raise InputError(
            f"{plots.rows} by {plots.cols} plots (rows by columns) fit nowhere without a gap among "
            f"the field's {means.shape[0]} by {means.shape[1]}. Give another shape as (rows, "
            "columns), or fit_field(field) in place of the field."
        )
    warn_of_gaps(side_by_side, f"groups of {plots} plots")
    return float(np.nanmean(side_by_side))


class Line(NamedTuple):
    """A block in one direction: ``plots`` of ``side`` units, one every ``pitch`` units."""

    side: float
    pitch: float
    plots: int

    @property
    def extent(self) -> float:
        """The units from the start of the first plot to the end of the last."""
        return self.pitch * (self.plots - 1) + self.side


class Blocks:
    """Many rectangular blocks, each a line of plots down the rows by a line across the columns."""

    def __init__(self, down: Sequence[Line], across: Sequence[Line]) -> None:
        self.plots = np.array([d.plots * a.plots for d, a in zip(down, across, strict=True)])
        self.down = _LineWeights(down)
        self.across = _LineWeights(across)

    def mean_squares(self, model: Model, step: Step = (1, 1)) -> Floats:
        """Each block's expected mean square, per unit."""
        down, across = self.down, self.across
        units = model.semivariance(step[0] * across.offsets, step[1] * down.offsets[:, None])
        in_block = (down.block @ units @ across.block.T)[down.index, across.index]
        in_plot = (down.plot @ units @ across.plot.T)[down.index, across.index]
        return (in_block - in_plot) * self.plots / (self.plots - 1)


def lines_of(plot: tuple[float, float], block: tuple[int, int]) -> tuple[Line, Line]:
    """A block's line down the rows and its line across the columns, for plots that touch."""
    return Line(plot[0], plot[0], block[0]), Line(plot[1], plot[1], block[1])


def rectangle_mean_square(
    model: Model, plot: tuple[float, float], block: tuple[int, int], step: Step = (1, 1)
) -> float:
    """The expected mean square within one rectangular block of plots that touch."""
    down, across = lines_of(plot, block)
    return float(Blocks([down], [across]).mean_squares(model, step)[0])


def pair_semivariances(
    model: Model, lines: tuple[Line, Line], row: Ints, col: Ints, step: Step = (1, 1)
) -> Floats:
    """The semivariance of each pair of some plots of a block, whose places are counted in plots."""
    between = lag_semivariances(model, lines, step)
    return between[np.abs(row[:, None] - row), np.abs(col[:, None] - col)]


def lag_semivariances(model: Model, lines: tuple[Line, Line], step: Step = (1, 1)) -> Floats:
    """The semivariance of two plots of a block, by the rows and columns of plots between them."""
    down, across = (np.arange(int(line.extent) + 2) for line in lines)
    units = model.semivariance(step[0] * across, step[1] * down[:, None])
    between = _offset_shares(lines[0], down) @ units @ _offset_shares(lines[1], across).T
    return between - between[0, 0]


def touching_semivariances(model: Model, plot: PlotShape, row: Ints, col: Ints) -> Floats:
    """As ``pair_semivariances``, for plots without guards or alleys."""
    spanned = int(np.ptp(row)) + 1, int(np.ptp(col)) + 1
    return pair_semivariances(model, lines_of(plot, spanned), row, col)


def error_ratio(semivariances: Floats, block: Ints) -> float:
    """λ = MS(v) / MS(k) for one replicate, from its pairs' semivariances and each plot's block.

    The blocks may have any shape. Where they differ in size, it is the mean λ of those sizes.
    """

    def mean_square(plots: Ints) -> float:
        return float(semivariances[np.ix_(plots, plots)].sum() / (len(plots) * (len(plots) - 1)))

    members = [np.flatnonzero(block == code) for code in np.unique(block)]
    members = [plots for plots in members if len(plots) > 1]
    sizes = np.array([len(plots) for plots in members])
    within = group_means(np.array([mean_square(plots) for plots in members]), sizes)
    return float(np.mean(mean_square(np.arange(len(block))) / within))


def moving_mean_squares(means: Floats, block: PlotShape) -> Floats:
    """The observed mean square of a block at every place where it fits; NaN if it holds a gap."""
    centred = means - np.nanmean(means, axis=(-2, -1), keepdims=True)
    spread = _moving_means(centred**2, block) - _moving_means(centred, block) ** 2
    return spread * block.units / (block.units - 1)


def _moving_means(values: Floats, window: PlotShape) -> Floats:
    """The mean of a window at every place where it fits, over the last two axes."""
    for side in window:
        places = max(values.shape[-2] - side + 1, 0)
        shifted = (values[..., i : i + places, :] for i in range(side))
        values = reduce(np.add, shifted).mT / side
    return values


class _LineWeights:
    """For each distinct line, the share of pairs of units at each offset: in all, and in a plot."""

    def __init__(self, lines: Sequence[Line]) -> None:
        distinct = {line: i for i, line in enumerate(dict.fromkeys(lines))}
        self.index = np.array([distinct[line] for line in lines])
        self.offsets = np.arange(int(max(line.extent for line in distinct)) + 2)
        self.block, self.plot = np.empty((2, len(distinct), len(self.offsets)))
        for line, i in distinct.items():
            shares = _offset_shares(line, self.offsets)
            plots_apart = np.arange(line.plots)
            plot_pairs = (line.plots - plots_apart) * np.where(plots_apart, 2, 1)
            self.block[i] = plot_pairs @ shares / line.plots**2
            self.plot[i] = shares[0]


def _offset_shares(line: Line, offsets: Ints) -> Floats:
    """For plots 0, 1, 2 … pitches apart, the share of their pairs of units at each offset."""
    starts = line.pitch * np.arange(line.plots)
    # The pairs between two strips are a second difference of the pairs within longer strips.
    pairs = _strip_pairs(starts + line.side, offsets) - 2 * _strip_pairs(starts, offsets)
    pairs += _strip_pairs(np.abs(starts - line.side), offsets)
    return pairs / (2 * line.side**2)


def _strip_pairs(length: Floats, offsets: Ints) -> Floats:
    """Ordered pairs of units at each offset within a strip. They sum to its length squared."""
    whole, part = np.divmod(length[:, None], 1)
    pairs = np.maximum(length[:, None] - offsets, 0) * np.where(offsets, 2, 1)
    return pairs - part * (1 - part) * (offsets == whole + 1)
