"""What is measured on every realisation. Fields are made and dropped a batch at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from fieldplan.arrays import Floats
from fieldplan.fields.sizes import PlotShape, Size
from fieldplan.methods.fagroud.layouts import Layout, block_residuals, in_nodes
from fieldplan.numerics.least_squares import MIN_LAGS, Fits, fit_variograms
from fieldplan.numerics.many_variograms import ManyVariograms
from fieldplan.numerics.plots import block_mean_square, tile
from fieldplan.numerics.simulation.grid import Grid
from fieldplan.numerics.variogram import Variogram, grid_variogram

NODES_A_BATCH, FITS_AT_ONCE, BINS = 500_000, 500, 15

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
        """In % a metre. A range under the first lag cannot be seen, and counts as that lag."""
        return 100 * self.nsr / np.maximum(self.fits.practical_range, self.variogram.lag[0])


@dataclass(frozen=True, eq=False)
class Ensemble:
    """``mean`` and ``deviation`` are maps over the realisations, with the south in row 0.

    ``mean_squares`` are averaged over every place where a block of that shape fits, so that all
    shapes are judged on the same ground.
    """

    count: int
    mean: Floats
    deviation: Floats
    plots: dict[Size, Fitted]
    blocks: dict[Layout, Fitted]
    mean_squares: dict[PlotShape, Floats]


def plot_variogram(means: Floats, plot: Size) -> Variogram:
    return grid_variogram(means, "all", *_lags(means, plot))


def _lags(means: Floats, plot: Size) -> tuple[float, tuple[float, float], int]:
    """In all directions, in 15 bins to a third of the diagonal, or further if plots are few."""
    step = plot.width_m, plot.length_m
    diagonal = np.hypot((means.shape[-1] - 1) * step[0], (means.shape[-2] - 1) * step[1])
    return max(diagonal / 3, MIN_LAGS * min(step), max(step)), step, BINS


def fit(variogram: Variogram) -> Fitted:
    return Fitted(variogram, fit_variograms(variogram, weights="pairs/lag^2"))


def measure(
    simulate: Callable[[range], Floats],
    count: int,
    grid: Grid,
    plots: Sequence[Size],
    block_plot: Size | None = None,
    layouts: Sequence[Layout] = (),
    progress: Progress = iter,
    batch: int | None = None,
    rivals: Sequence[Layout] = (),
) -> Ensemble:
    """The variograms of plot means, and of ``block_plot``'s residuals in each block layout.

    Of the ``rivals``, only the mean squares are found.
    """
    shapes = {plot: in_nodes(plot, grid) for plot in plots}
    batch = batch or NODES_A_BATCH // (grid.rows * grid.cols)
    variograms: dict[Size | Layout, _Fitter] = defaultdict(_Fitter)
    squares: dict[PlotShape, list[Floats]] = defaultdict(list)
    origin, sums, sums_of_squares = simulate(range(1))[0], 0.0, 0.0
    for numbers in progress([range(i, min(i + batch, count)) for i in range(0, count, batch)]):
        fields = simulate(numbers)
        shifted = fields - origin  # so that a large mean does not swamp the spread
        sums += shifted.sum(axis=0)
        sums_of_squares += np.einsum("nij,nij->ij", shifted, shifted)
        strips = {
            rows: tile(fields, PlotShape(rows, 1)) for rows in {s.rows for s in shapes.values()}
        }
        for plot, shape in shapes.items():
            variograms[plot].add(tile(strips[shape.rows], PlotShape(1, shape.cols)), plot)
        if block_plot is not None:
            means = tile(fields, in_nodes(block_plot, grid))
            for layout in layouts:
                left = block_residuals(means, layout.shape)
                variograms[layout].add(left, block_plot)
            for block in {layout.shape for layout in (*layouts, *rivals)}:
                squares[block].append(block_mean_square(means, block).mean(axis=(1, 2)))
    variance = np.maximum(sums_of_squares - sums**2 / count, 0) / (count - 1)
    return Ensemble(
        count,
        origin + sums / count,
        np.sqrt(variance),
        {plot: variograms[plot].finish() for plot in shapes},
        {layout: variograms[layout].finish() for layout in layouts},
        {block: np.concatenate(found) for block, found in squares.items()},
    )


class _Fitter:
    """Gathers variograms until there are enough to fit at speed, and then keeps only the fits."""

    def __init__(self) -> None:
        self.waiting: list[Variogram] = []
        self.fits: list[Fits] = []
        self.first: Variogram | None = None
        self.estimate: ManyVariograms | None = None

    def add(self, means: Floats, plot: Size) -> None:
        self.estimate = self.estimate or ManyVariograms(means[0], *_lags(means, plot))
        if sum(len(held.variance) for held in self.waiting) >= FITS_AT_ONCE:
            self._fit_waiting()
        self.waiting.append(self.estimate(means))

    def finish(self) -> Fitted:
        first = self._fit_waiting()
        columns = zip(*map(astuple, self.fits), strict=True)
        return Fitted(first, Fits(*map(np.concatenate, columns)))

    def _fit_waiting(self) -> Variogram:
        joined = replace(
            self.waiting[0],
            semivariance=np.concatenate([batch.semivariance for batch in self.waiting]),
            variance=np.concatenate([batch.variance for batch in self.waiting]),
        )
        self.fits.append(fit(joined).fits)
        self.waiting, self.first = [], self.first or joined
        return self.first
