"""What released notebooks call, and no notebook of today needs.

Reports that were stored with these are checked against them, so their numbers and their figures'
labels must stay as they are.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import linalg

from fieldplan.arrays import Floats
from fieldplan.designs.efficiency import percent_efficiency
from fieldplan.designs.search import Design, resolvable_design
from fieldplan.draw.graphs import variogram as draw_variogram
from fieldplan.draw.graphs import variogram_model
from fieldplan.draw.maps import field_maps
from fieldplan.draw.theme import (
    BLUE,
    GREY,
    RED,
    joined_marks,
    legend_above,
    log_axis,
    new_axes,
    style,
    whole_ticks,
)
from fieldplan.fields.sizes import PlotShape, parse_shapes
from fieldplan.mixed.field_model import FieldModel, stated_model
from fieldplan.mixed.power import needed_noncentrality, t_test_power
from fieldplan.notebook import show
from fieldplan.spatial.blocks import block_mean_square
from fieldplan.spatial.covariance import Exponential, Model, Nugget, Spherical, spherical_model
from fieldplan.spatial.kriging import krige
from fieldplan.spatial.plots import plot_variogram, tile
from fieldplan.spatial.samples import Site
from fieldplan.spatial.simulation import Grid, simulate
from fieldplan.spatial.variograms import Direction, grid_variogram
from fieldplan.topics.blocks import paper as watson
from fieldplan.topics.blocks.method import Replicate, block_sizes, efficiency_curve
from fieldplan.topics.crop_cut import paper as shaligram
from fieldplan.topics.crop_cut.method import Method, placement
from fieldplan.topics.curvature import paper as pal
from fieldplan.topics.ledger import LedgerItem
from fieldplan.topics.simulation import paper as fagroud
from fieldplan.topics.smith import paper as hatheway_williams
from fieldplan.topics.smith.method import Costs
from fieldplan.topics.survey.shapes import shape_variances

# Made up, to be worked by hand. Its mean is 6.
SMALL_FIELD = np.array([[3.0, 4, 6, 7], [4, 5, 7, 8], [5, 6, 6, 7], [4, 7, 8, 9]])
NODE_M = 4.0
VARIETIES, BLOCK_SIZES = 36, block_sizes(36)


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


def plot_means(values: Floats, rows: int, cols: int) -> Floats:
    """The means of plots of so many rows and columns."""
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
    """The mean square within blocks that are laid side by side, to four digits."""
    return float(f"{block_mean_square(plots, (rows, cols)):.4g}")


def block_table(
    plots: Floats, replicate: tuple[int, int], blocks: str, replicates: int
) -> pd.DataFrame:
    """What each shape of incomplete block would gain on real yields, with a real design."""
    v, lines = replicate[0] * replicate[1], {}
    rows, cols = np.subtract(plots.shape, np.remainder(plots.shape, replicate))
    for block in parse_shapes(blocks):
        ratio = error_mean_square(plots, *replicate) / error_mean_square(
            plots[:rows, :cols], *block
        )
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
    """Kriged values and their standard errors on 4 × 4 units, with a sample at the top left."""
    row, col = np.indices((4, 4))
    found = krige(Exponential.from_rho(rho, deviation**2), (0, 0, above_mean), col, row, mean=0)
    return found.mean.round(2), np.sqrt(found.variance).round(2)


def best_guess(site: Site) -> Floats:
    """The kriged map, with north at the top."""
    grid = _grid(site)
    scores = krige(site.model, site.scores, *grid.nodes, mean=0).mean
    return site.transform.inverse(scores).reshape(grid.rows, grid.cols)[::-1]


def realisations(
    site: Site, count: int, seed: int = 0, model: Model | None = None
) -> Sequence[Floats]:
    """Fields that agree with the samples, with north at the top."""
    shape = _grid(site).rows, _grid(site).cols
    scores = simulate(
        model or site.model, shape, count, samples=site.scores, spacing=NODE_M, seed=seed
    )
    return list(site.transform.inverse(scores)[:, ::-1])


def detectable(mean_square: float, treatments: int, replicates: int, power: float = 0.8) -> float:
    """The true difference that complete blocks find with this power, at the 5% level."""
    sed, df = math.sqrt(2 * mean_square / replicates), (treatments - 1) * (replicates - 1)
    return float(f"{sed * needed_noncentrality(df, 0.05, power):.3g}")


def _grid(site: Site) -> Grid:
    return Grid(int(site.size.length_m / NODE_M) + 1, int(site.size.width_m / NODE_M) + 1, NODE_M)


def draw_simulated(rho: float) -> Figure:
    """Two fields with a mean of 100, a CV of 10% and this correlation between neighbours."""
    root = np.linalg.cholesky(linalg.toeplitz(float(rho) ** np.arange(40)))
    noise = {n: np.random.default_rng(n).standard_normal((40, 40)) for n in (1, 2)}
    maps = {f"Simulated {n}, ρ = {rho:.2g}": 100 + 10 * root @ noise[n] @ root.T for n in noise}
    return field_maps(maps, "Yield")


def draw_model(model: Model, reach: float, step: str = "plants", ax: Axes | None = None) -> Axes:
    """A variogram with its nugget, sill and range named."""
    return variogram_model(model, reach, step, ax)


def draw_price(b: float, plot_cost: float, ax: Axes | None = None) -> Axes:
    """The cost of equal precision under Smith's law, when a unit of land costs 1."""
    ax, costs, units = ax or new_axes(3.2), Costs(plot_cost, 1), np.geomspace(1, 64, 61)
    price = costs.of(units) * units**-b
    ax.plot(units, 100 * price / price.min(), color=BLUE)
    ax.plot(units[price.argmin()], 100, "o", color=RED)
    ax.set(xlabel="Plot size (units)", ylabel="Cost (% of the least)", ylim=(90, 250))
    ax.set_title(f"b = {b:.2g}, and a plot costs as much as {plot_cost:g} units")
    log_axis(ax, "x")
    return ax


def draw_variograms(
    fields: Mapping[str, tuple[Floats, Direction]], furthest: int, ax: Axes | None = None
) -> Axes:
    """The variogram of each field, in its own direction."""
    ax = draw_variogram({name: grid_variogram(*fields[name], furthest) for name in fields}, ax=ax)
    ax.set_xlabel("Units apart")
    return ax


def draw_averaging(reach: float, length: int, ax: Axes | None = None) -> Axes:
    """Units with half their variance in the nugget, and plots of ``length`` units side by side."""
    ax, model, lag = ax or new_axes(3.3), Nugget(0.5) + Spherical(0.5, reach), np.arange(1, 31)
    for i, (name, units) in enumerate(
        {"Single units": 1, f"Plots {length} units long": length}.items()
    ):
        ax.plot(lag, plot_variogram(model, (units, 1), lag), label=name, **style(i))
    ax.set(xlabel="Units apart", ylabel="Semivariance", xlim=(0, 30), ylim=(0, 1.05))
    legend_above(ax)
    return ax


def draw_block_gain(reach: float, block_size: int, ax: Axes | None = None) -> Axes:
    """36 varieties in a line, in three replicates, where half of the variance is spatial."""
    ax, model = ax or new_axes(3.3), Nugget(0.5) + Spherical(0.5, reach)
    curve = efficiency_curve(model, Replicate(VARIETIES, VARIETIES), _designs())
    sizes = [point.k for point in curve]
    ratios = [100 * point.ratio for point in curve]
    ax.plot(sizes, ratios, label="If blocks cost nothing", **joined_marks(1))
    ax.plot(sizes, [point.percent for point in curve], label="What is gained", **joined_marks(0))
    ax.axhline(100, color=GREY, linestyle=":", label="Complete blocks")
    own = next(point for point in reversed(curve) if point.k <= block_size)
    ax.axvline(own.k, color=GREY, linewidth=0.8)
    words = f"λ = {own.ratio:.2f}\nE = {own.design.efficiency:.2f}\n{own.percent:.0f}%"
    ax.text(own.k + 0.2, 174, words, va="top")
    ax.set(xlabel="Plots in a block", ylabel="Efficiency (%)", ylim=(95, 175))
    whole_ticks(ax)
    legend_above(ax, 3)
    return ax


def draw_realisations(site: Site, reach: float) -> Figure:
    """Two realisations of a site, as if its variogram had this range in metres."""
    fields = realisations(site, 2, model=Nugget(0.1) + Spherical(0.9, reach))
    maps = {f"Simulated {n}, range {reach:g} m": field for n, field in enumerate(fields, 1)}
    return field_maps(maps, site.trait, NODE_M)


def draw_chance(plot: float, ax: Axes | None = None) -> Axes:
    """Each method's chance of cutting a place, along a field of 100 m."""
    ax, place = ax or new_axes(3.2), np.linspace(0, 100, 201)
    methods: list[Method] = ["usual", "proposed", "wrapped"]
    for i, method in enumerate(methods):
        chance = placement(method, 100, plot).inclusion(place)
        ax.plot(place, 100 * chance, label=method.capitalize(), **style(i))
    ax.set(
        xlabel=f"Place in the field (m), for a plot of {plot:g} m", ylabel="Chance of being cut (%)"
    )
    legend_above(ax, 3)
    return ax


def draw_power(cv: float, replicates: int, ax: Axes | None = None) -> Axes:
    """The power for 16 treatments in complete blocks, where ``cv`` is that of the error."""
    ax, difference = ax or new_axes(3.2), np.linspace(0, 40, 81)
    power = t_test_power(difference / cv * np.sqrt(replicates / 2), 15 * (replicates - 1), 0.05)
    ax.plot(difference, 100 * power, color=BLUE)
    ax.axhline(80, color=GREY, linestyle=":")
    ax.set(xlabel="True difference (% of mean)", ylabel="Power (%)", xlim=(0, 40), ylim=(0, 101))
    ax.set_title(f"An error CV of {cv:g}%, and {replicates} replicates")
    return ax


@cache
def _designs() -> dict[int, Design]:
    return {k: resolvable_design(VARIETIES, k, 3, moves=100) for k in BLOCK_SIZES}


def _shown(ledger: Callable[..., list[LedgerItem]]) -> Callable[..., None]:
    return lambda *found, **named: show.ledger(ledger(*found, **named))


show_fagroud = _shown(fagroud.ledger)
show_hatheway_williams = _shown(hatheway_williams.ledger)
show_pal = _shown(pal.ledger)
show_shaligram = _shown(shaligram.ledger)
show_watson = _shown(watson.ledger)


def stated_field(cv: Any, b: Any, rho: Any, reach: Any, nugget_share: Any, size: Any) -> FieldModel:
    """``stated_model``, with the names that its arguments had."""
    return stated_model(cv, b, rho, reach, nugget_share, size)


def stated_variogram(nugget: Any, partial_sill: Any, reach: Any) -> Model:
    """``spherical_model``, with the names that its arguments had."""
    return spherical_model(nugget, partial_sill, reach)
