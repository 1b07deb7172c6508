"""What the model itself says of plots and blocks, with no simulation and no conditioning."""

from dataclasses import replace

import numpy as np

from fieldplan.fields.sizes import PlotShape, Size
from fieldplan.methods.fagroud.ensemble import BINS, plot_variogram
from fieldplan.methods.fagroud.layouts import Layout, in_nodes
from fieldplan.numerics.covariance import Model
from fieldplan.numerics.plots import plot_semivariance, unit_pairs
from fieldplan.numerics.simulation.grid import Grid
from fieldplan.numerics.variogram import Variogram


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
    room = PlotShape(grid.rows // shape.rows, grid.cols // shape.cols)
    binned, pairs = plot_variogram(np.zeros(room), plot), unit_pairs(room)
    distance = np.hypot(pairs.cols * plot.width_m, pairs.rows * plot.length_m)
    # Bins take the pairs in order of distance, each pair once from either end.
    order = np.argsort(distance, kind="stable")[1:]
    group = np.searchsorted(2 * np.cumsum(binned.pairs), np.cumsum(pairs.count[order]))
    order, group = order[group < len(binned.lag)], group[group < len(binned.lag)]
    apart = pairs.cols[order] * shape.cols, pairs.rows[order] * shape.rows
    semivariance = plot_semivariance(model, shape, *apart, step=(grid.spacing,) * 2)
    sums = np.bincount(group, semivariance * pairs.count[order], BINS)[: len(binned.lag)]
    return replace(binned, semivariance=sums / (2 * binned.pairs))


def mean_square(model: Model, plot: Size, grid: Grid, layout: Layout) -> float:
    """The expected mean square within a block: the mean semivariance between its plots."""
    shape, pairs = in_nodes(plot, grid), unit_pairs(layout.shape)
    apart = pairs.cols * shape.cols, pairs.rows * shape.rows
    semivariance = plot_semivariance(model, shape, *apart, step=(grid.spacing,) * 2)
    return float(semivariance @ pairs.count) / (layout.shape.units * (layout.shape.units - 1))
