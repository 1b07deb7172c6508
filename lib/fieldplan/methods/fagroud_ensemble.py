"""What is measured on every realisation, and what the model itself says of the same things.

Fields are made and dropped a batch at a time, so memory does not grow with their number.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from fieldplan.arrays import Floats
from fieldplan.fields.sizes import PlotShape, Size
from fieldplan.methods.fagroud_layouts import BlockType, block_residuals, in_nodes, plots_in_area
from fieldplan.spatial.blocks import moving_mean_squares
from fieldplan.spatial.covariance import Model
from fieldplan.spatial.fitting import MIN_LAGS, Fits, fit_variograms
from fieldplan.spatial.plots import plot_semivariance, tile, unit_pairs
from fieldplan.spatial.simulation import Grid
from fieldplan.spatial.variograms import BatchVariogram, Variogram, grid_variogram

NODES_A_BATCH = 500_000
FITS_AT_ONCE = 500
BINS = 15

Progress = Callable[[Sequence[range]], Iterable[range]]


@dataclass(frozen=True, eq=False)
class Fitted:
    """A spherical fit for each realisation, and the variograms of the first few hundred."""

    variogram: Variogram
    fits: Fits

    @property
    def nsr(self) -> Floats:
        """The nugget-to-sill ratio, as a fraction."""
        return self.fits.nugget / (self.fits.nugget + self.fits.partial_sill)

    @property
    def nsr_over_range(self) -> Floats:
        """The NSR over the range, in % a metre. A range under the first lag counts as that lag."""
        return 100 * self.nsr / np.maximum(self.fits.practical_range, self.variogram.lag[0])


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The summaries of ``count`` realisations.

    ``mean`` and ``deviation`` are maps, with the south in row 0. ``mean_squares`` are averaged over
    every place where a block of that shape fits, so that all shapes are judged on the same ground.
    """

    count: int
    mean: Floats
    deviation: Floats
    plots: dict[Size, Fitted]
    blocks: dict[BlockType, Fitted]
    mean_squares: dict[PlotShape, Floats]


def _binned_variogram(means: Floats, plot: Size) -> Variogram:
    return grid_variogram(means, "all", *_lags(means, plot))


def _lags(means: Floats, plot: Size) -> tuple[float, tuple[float, float], int]:
    """The greatest lag, the step and the bins: a third of the diagonal, or more if plots are
    few.
    """
    step = plot.width_m, plot.length_m
    diagonal = np.hypot((means.shape[-1] - 1) * step[0], (means.shape[-2] - 1) * step[1])
    return max(diagonal / 3, MIN_LAGS * min(step), max(step)), step, BINS


def fit_spherical(variogram: Variogram) -> Fitted:
    """Fit a spherical model to each variogram of a batch, with gstat's weights."""
    return Fitted(variogram, fit_variograms(variogram, weights="pairs/lag^2"))


def measure(
    simulate: Callable[[range], Floats],
    count: int,
    grid: Grid,
    plots: Sequence[Size],
    block_plot: Size | None = None,
    layouts: Sequence[BlockType] = (),
    progress: Progress = iter,
    batch: int | None = None,
    rivals: Sequence[BlockType] = (),
) -> Ensemble:
    """Fit the variograms of plot means, and of ``block_plot``'s residuals in each type of block.

    Of the ``rivals``, only the mean squares are found.
    """
    shapes = {plot: in_nodes(plot, grid) for plot in plots}
    batch = batch or NODES_A_BATCH // (grid.rows * grid.cols)
    fitters: dict[Size | BlockType, _Fitter] = defaultdict(_Fitter)
    mean_squares: dict[PlotShape, list[Floats]] = defaultdict(list)
    first = simulate(range(1))[0]
    sums = sums_of_squares = 0.0
    for numbers in progress([range(i, min(i + batch, count)) for i in range(0, count, batch)]):
        fields = simulate(numbers)
        shifted = fields - first  # so that a large mean does not swamp the spread
        sums += shifted.sum(axis=0)
        sums_of_squares += np.einsum("nij,nij->ij", shifted, shifted)
        # Plots of one length share their strips.
        lengths = {shape.rows for shape in shapes.values()}
        strips = {rows: tile(fields, PlotShape(rows, 1)) for rows in lengths}
        for plot, shape in shapes.items():
            fitters[plot].add(tile(strips[shape.rows], PlotShape(1, shape.cols)), plot)
        if block_plot is not None:
            means = tile(fields, in_nodes(block_plot, grid))
            for layout in layouts:
                fitters[layout].add(block_residuals(means, layout.shape), block_plot)
            for block in {layout.shape for layout in (*layouts, *rivals)}:
                mean_squares[block].append(moving_mean_squares(means, block).mean(axis=(1, 2)))
    variance = np.maximum(sums_of_squares - sums**2 / count, 0) / (count - 1)
    return Ensemble(
        count,
        mean=first + sums / count,
        deviation=np.sqrt(variance),
        plots={plot: fitters[plot].finish() for plot in shapes},
        blocks={layout: fitters[layout].finish() for layout in layouts},
        mean_squares={block: np.concatenate(parts) for block, parts in mean_squares.items()},
    )


class _Fitter:
    """Gathers variograms until there are enough to fit at speed, and then keeps only the fits."""

    def __init__(self) -> None:
        self.waiting: list[Variogram] = []
        self.fits: list[Fits] = []
        self.first: Variogram | None = None
        self.estimate: BatchVariogram | None = None

    def add(self, means: Floats, plot: Size) -> None:
        """Take the plot means of a batch of fields."""
        self.estimate = self.estimate or BatchVariogram(means[0], *_lags(means, plot))
        if sum(len(held.variance) for held in self.waiting) >= FITS_AT_ONCE:
            self._fit_waiting()
        self.waiting.append(self.estimate(means))

    def finish(self) -> Fitted:
        """The fits of every field that was added."""
        first = self._fit_waiting()
        columns = zip(*map(astuple, self.fits), strict=True)
        return Fitted(first, Fits(*map(np.concatenate, columns)))

    def _fit_waiting(self) -> Variogram:
        joined = replace(
            self.waiting[0],
            semivariance=np.concatenate([batch.semivariance for batch in self.waiting]),
            variance=np.concatenate([batch.variance for batch in self.waiting]),
        )
        self.fits.append(fit_spherical(joined).fits)
        self.waiting = []
        self.first = self.first or joined
        return self.first


def nugget_share(model: Model, plot: Size, grid: Grid) -> float:
    """The true NSR of plot means: a mean of n cells keeps 1/n of the nugget.

    The sill is taken across the area, and so is the true one unless the range is longer.
    """
    shape = in_nodes(plot, grid)
    sill = plot_semivariance(model, shape, grid.cols, grid.rows, step=(grid.spacing,) * 2)
    return model.nugget / shape.units / float(sill)


def expected_variogram(model: Model, plot: Size, grid: Grid) -> Variogram:
    """The regularised variogram, in the same bins as the simulated ones."""
    shape = in_nodes(plot, grid)
    room = plots_in_area(plot, grid)
    binned = _binned_variogram(np.zeros(room), plot)
    pairs = unit_pairs(room)
    distance = np.hypot(pairs.cols * plot.width_m, pairs.rows * plot.length_m)
    # Bins take the pairs in order of distance, each pair once from either end.
    order = np.argsort(distance, kind="stable")[1:]
    group = np.searchsorted(2 * np.cumsum(binned.pairs), np.cumsum(pairs.count[order]))
    order = order[group < len(binned.lag)]
    group = group[group < len(binned.lag)]
    apart = pairs.cols[order] * shape.cols, pairs.rows[order] * shape.rows
    semivariance = plot_semivariance(model, shape, *apart, step=(grid.spacing,) * 2)
    sums = np.bincount(group, semivariance * pairs.count[order], BINS)[: len(binned.lag)]
    return replace(binned, semivariance=sums / (2 * binned.pairs))
