"""The efficiency of incomplete blocks, predicted from a variogram (Watson 2001, appendix)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np

from fieldplan.arrays import Floats, Ints
from fieldplan.fields.sizes import PlotShape
from fieldplan.numerics.anova import group_means
from fieldplan.numerics.covariance import Model
from fieldplan.numerics.designs.resolvable import Design, blocks_per_replicate, resolvable_design
from fieldplan.numerics.plots import plot_covariance, plot_semivariance, unit_pairs

Along = Literal["rows", "columns"]
Number = TypeVar("Number", float, Floats)
PAPER_BLOCK_SIZES = (*range(2, 13), 14, 16, 20)
LARGER_BLOCK_SIZES = (25, 32, 48)


@dataclass(frozen=True)
class Replicate:
    """``varieties`` plots side by side ``along`` rows or columns, in lines of ``line_length``.

    Each plot is one unit wide, and ``plants_per_plot`` units long. The paper has a single line.
    """

    varieties: int
    line_length: int
    plants_per_plot: int = 1
    along: Along = "rows"

    @property
    def plot(self) -> PlotShape:
        p = self.plants_per_plot
        return PlotShape(p, 1) if self.along == "rows" else PlotShape(1, p)

    @property
    def directions(self) -> list[Along]:
        """The ways in which blocks can run."""
        return ["rows", "columns"] if self.varieties > self.line_length else [self.along]

    def path(self, direction: Along) -> tuple[Ints, Ints]:
        """The row and column, in plots, of each plot on a walk to and fro in ``direction``."""
        line, place = np.divmod(np.arange(self.varieties), self.line_length)
        place = np.where(line % 2, self.line_length - 1 - place, place)
        if direction != self.along:
            order = np.lexsort((np.where(place % 2, -line, line), place))
            line, place = line[order], place[order]
        return (line, place) if self.along == "rows" else (place, line)


@dataclass(frozen=True)
class Efficiency:
    """``ratio`` is λ, and ``percent`` is 100 for complete blocks."""

    k: int
    design: Design
    ratio: float
    percent: float


def block_sizes(varieties: int) -> list[int]:
    """The sizes worth trying. Each is the largest block of a design of its own.

    >>> block_sizes(23)
    [3, 4, 5, 6, 8, 12]
    """
    wanted = [k for k in (*PAPER_BLOCK_SIZES, *LARGER_BLOCK_SIZES) if k < varieties]
    sizes = {-(-varieties // blocks_per_replicate(varieties, k)) for k in wanted}
    return sorted(sizes - {varieties})


def find_designs(varieties: int, replicates: int, sizes: list[int], seed: int) -> dict[int, Design]:
    return {k: resolvable_design(varieties, k, replicates, seed) for k in sizes}


def spatial_share(model: Model, plot: PlotShape, across: tuple[int, int] | None = None) -> float:
    """The share of the variance of a plot's mean that is spatial, and not nugget.

    The variance is the sill or, given the greatest lags ``across`` a trial, that among the plots
    of such a trial. They differ when the sill lies far beyond anything that was measured.
    """
    variance = float(plot_covariance(model, plot))
    if across is not None:
        cols, rows = (span // side + 1 for span, side in zip(across, plot[::-1], strict=True))
        pairs = unit_pairs(PlotShape(rows, max(cols, 1 + (rows == 1))))
        between = plot_semivariance(model, plot, pairs.cols * plot.cols, pairs.rows * plot.rows)
        variance = float(between @ pairs.count / (pairs.count.sum() - pairs.count.max()))
    return max(1 - model.nugget / plot.units / variance, 0.0)


def semivariances(model: Model, plot: PlotShape, row: Ints, col: Ints) -> Floats:
    """Between the means of each two plots, whose places are counted in plots."""
    down, across = np.ogrid[: np.ptp(row) + 1, : np.ptp(col) + 1]
    table = plot_semivariance(model, plot, across * plot.cols, down * plot.rows)
    return table[np.abs(row[:, None] - row), np.abs(col[:, None] - col)]


def mean_square(between: Floats) -> float:
    """The expected mean square among some plots: the mean semivariance of their pairs."""
    return float(between.sum() / (len(between) * (len(between) - 1)))


def error_ratio(between: Floats, block: Ints) -> float:
    """λ = MS(v) / MS(k) for one replicate. Where blocks differ in size, it is their mean λ."""
    members = [plots for b in np.unique(block) if len(plots := np.flatnonzero(block == b)) > 1]
    within = np.array([mean_square(between[np.ix_(plots, plots)]) for plots in members])
    pooled = group_means(within, np.array([len(plots) for plots in members]))
    return float(np.mean(mean_square(between) / pooled))


def percent_efficiency(ratio: Number, factor: Number, varieties: int, blocks: Number) -> Number:
    """100 λ [E + (1 − E)(s − 1) / (λ(v − 1) − (v − s))] (Patterson & Hunter 1983).

    Blocks that remove nothing cost nothing, once their information is recovered.

    >>> percent_efficiency(1.0, 0.75, 24, 6)
    100.0
    """
    ratio = ratio + (ratio < 1) * (1 - ratio)
    recovered = (blocks - 1) / (ratio * (varieties - 1) - (varieties - blocks))
    return 100 * ratio * (factor + (1 - factor) * recovered)


def efficiency_curve(
    model: Model, replicate: Replicate, designs: Mapping[int, Design], direction: Along = "rows"
) -> list[Efficiency]:
    """Blocks are runs of neighbouring plots along the replicate's path."""
    between = semivariances(model, replicate.plot, *replicate.path(direction))
    curve = []
    for k, design in designs.items():
        sizes = design.block_sizes
        ratio = error_ratio(between, np.repeat(np.arange(len(sizes)), sizes))
        percent = percent_efficiency(ratio, design.efficiency, replicate.varieties, len(sizes))
        curve.append(Efficiency(k, design, ratio, percent))
    return curve
