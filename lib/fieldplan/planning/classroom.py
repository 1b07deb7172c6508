"""The library's sums in the plain form that the lessons use: arrays in, small tables out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats
from fieldplan.fields.sizes import PlotShape, parse_shapes
from fieldplan.methods.classical.shapes import shape_variances
from fieldplan.methods.fagroud.site import Site
from fieldplan.methods.watson.efficiency import percent_efficiency
from fieldplan.numerics.covariance import Exponential, Model
from fieldplan.numerics.designs.resolvable import Design, resolvable_design
from fieldplan.numerics.kriging import Samples, krige
from fieldplan.numerics.plots import block_mean_square, tile
from fieldplan.numerics.power import needed_noncentrality
from fieldplan.numerics.simulation.exact import ExactSimulator
from fieldplan.numerics.simulation.grid import Grid
from fieldplan.numerics.variogram import Direction, grid_variogram

# Made up, to be worked by hand. Its mean is 6.
SMALL_FIELD = np.array([[3.0, 4, 6, 7], [4, 5, 7, 8], [5, 6, 6, 7], [4, 7, 8, 9]])
NODE_M = 4.0


def neighbour_correlation(values: Floats, apart: int = 1) -> dict[str, float]:
    """The mean product of two units' deviations, over the mean squared deviation.

    >>> neighbour_correlation(SMALL_FIELD)
    {'along the rows': 0.45, 'along the columns': 0.58}
    """
    scores = (values - np.nanmean(values)) / np.nanstd(values)
    return {
        f"along the {name}": round(float(np.nanmean(z[:, apart:] * z[:, :-apart])), 2) + 0.0
        for name, z in (("rows", scores), ("columns", scores.T))
    }


def shuffled(values: Floats, seed: int = 0) -> Floats:
    """The same yields, each moved to a random place."""
    return np.random.default_rng(seed).permutation(values.ravel()).reshape(values.shape)


def simulated_field(rho: float, seed: int = 0, side: int = 40) -> Floats:
    """With a mean of 100, a CV of 10% and the correlation ρ^d along rows and along columns."""
    lag = np.abs(np.subtract.outer(np.arange(side), np.arange(side)))
    root = np.linalg.cholesky(float(rho) ** lag)
    return 100 + 10 * root @ np.random.default_rng(seed).standard_normal((side, side)) @ root.T


def plot_means(values: Floats, rows: int, cols: int) -> Floats:
    return tile(values, PlotShape(rows, cols))


def plot_table(values: Floats, shapes: str) -> pd.DataFrame:
    """``shapes`` are rows by columns of units.

    >>> plot_table(SMALL_FIELD, "1x1,2x2").Variance.tolist()
    [2.933, 2.5]
    """
    found = shape_variances(values, parse_shapes(shapes))
    columns = {
        "Units": found.units,
        "Plots": found.plots,
        "Variance": [float(f"{variance:.4g}") for variance in found.variance],
        "CV (%)": found.cv.round(1),
    }
    names = [f"{rows} × {cols}" for rows, cols in zip(found.rows, found.cols, strict=True)]
    return pd.DataFrame(columns, names).rename_axis(columns="Rows × columns")


def variogram_table(values: Floats, along: Direction, furthest: int) -> pd.DataFrame:
    """Up to ``furthest`` units apart.

    >>> variogram_table(SMALL_FIELD, "rows", 2).Semivariance.tolist()
    [1.042, 3.625]
    """
    found = grid_variogram(values, along, furthest)
    columns = {
        "Pairs": found.pairs,
        "Semivariance": [float(f"{g:.4g}") for g in found.semivariance],
    }
    return pd.DataFrame(columns, found.lag.round().astype(int)).rename_axis(columns="Units apart")


def error_mean_square(plots: Floats, rows: int, cols: int) -> float:
    """Among the plots within blocks of this shape, laid side by side.

    >>> error_mean_square(SMALL_FIELD, 1, 4), error_mean_square(SMALL_FIELD, 4, 1)
    (3.0, 1.042)
    """
    everywhere = block_mean_square(plots, PlotShape(rows, cols))
    return float(f"{np.nanmean(everywhere[::rows, ::cols]):.4g}")


def block_table(
    plots: Floats, replicate: tuple[int, int], blocks: str, replicates: int
) -> pd.DataFrame:
    """What each shape of incomplete block would gain on real yields, with a real design."""
    v, whole, lines = replicate[0] * replicate[1], error_mean_square(plots, *replicate), {}
    plots = plots[
        : len(plots) // replicate[0] * replicate[0], : plots.shape[1] // replicate[1] * replicate[1]
    ]
    for block in parse_shapes(blocks):
        ratio = whole / error_mean_square(plots, *block)
        factor = resolvable_design(v, block.units, replicates).efficiency
        percent = percent_efficiency(ratio, factor, v, v / block.units)
        lines[f"{block.rows} × {block.cols}"] = round(ratio, 2), round(factor, 2), round(percent)
    headings = pd.Index(["Error divided by", "Efficiency factor", "Efficiency (%)"], name="Block")
    return pd.DataFrame(lines.values(), list(lines), headings)


def design_table(design: Design) -> pd.DataFrame:
    """The varieties in each block, before randomising."""
    blocks = range(design.blocks.max() + 1)
    lines = [
        [" ".join(map(str, np.flatnonzero(own == b) + 1)) for b in blocks] for own in design.blocks
    ]
    headings = pd.Index([f"Block {b + 1}" for b in blocks], name="Replicate")
    return pd.DataFrame(lines, range(1, len(lines) + 1), headings)


def guesses_from_one_sample(
    above_mean: float, deviation: float, rho: float
) -> tuple[Floats, Floats]:
    """Kriged values and their standard errors on 4 × 4 units, with a sample at the top left.

    >>> guesses_from_one_sample(10, 10, 0.5)[0][0].tolist()
    [10.0, 5.0, 2.5, 1.25]
    """
    sample = Samples(np.zeros(1), np.zeros(1), np.array([float(above_mean)]))
    found = krige(Exponential.from_rho(rho, deviation**2), sample, *Grid(4, 4).nodes, mean=0)
    return found.mean.reshape(4, 4).round(2), np.sqrt(found.variance).reshape(4, 4).round(2)


def best_guess(site: Site) -> Floats:
    """The kriged map, with north at the top."""
    grid = _grid(site)
    scores = krige(site.model, site.scores, *grid.nodes, mean=0).mean
    return site.transform.inverse(scores).reshape(grid.rows, grid.cols)[::-1]


def realisations(
    site: Site, count: int, seed: int = 0, model: Model | None = None
) -> Sequence[Floats]:
    """Fields that agree with the samples, with north at the top."""
    simulate = ExactSimulator(model or site.model, _grid(site), site.scores, seed)
    return list(site.transform.inverse(simulate(range(count)))[:, ::-1])


def detectable(mean_square: float, treatments: int, replicates: int, power: float = 0.8) -> float:
    """The true difference that complete blocks find with this power, at the 5% level.

    >>> detectable(1.042, 4, 4)
    2.27
    """
    shift = needed_noncentrality((treatments - 1) * (replicates - 1), 0.05, power)
    return float(f"{shift * np.sqrt(2 * mean_square / replicates):.3g}")


def _grid(site: Site) -> Grid:
    return Grid(int(site.size.length_m / NODE_M) + 1, int(site.size.width_m / NODE_M) + 1, NODE_M)
