"""The lessons' figures. Those that take plain numbers are for sliders."""

from collections.abc import Mapping
from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fieldplan.arrays import Floats
from fieldplan.display.theme import (
    BLUE,
    GREY,
    RED,
    axes,
    figure_of,
    joined_marks,
    legend_above,
    log_axis,
    new_panels,
    style,
    whole_ticks,
)
from fieldplan.fields.sizes import PlotShape
from fieldplan.methods.fagroud.site import Site
from fieldplan.methods.hatheway_williams.cost import Costs
from fieldplan.methods.shaligram.placement import Method, placement
from fieldplan.methods.watson.efficiency import Replicate, block_sizes, efficiency_curve
from fieldplan.numerics.covariance import Nugget, Spherical
from fieldplan.numerics.designs.resolvable import Design, resolvable_design
from fieldplan.numerics.plots import plot_semivariance
from fieldplan.numerics.power import power_of
from fieldplan.numerics.variogram import Direction, grid_variogram
from fieldplan.planning.classroom import NODE_M, realisations, simulated_field

VARIETIES, BLOCK_SIZES = 36, block_sizes(36)


def draw_maps(maps: Mapping[str, Floats], label: str, metres: float | None = None) -> Figure:
    """Side by side on one scale, with square cells: units, or so many ``metres`` a side."""
    rows, cols = next(iter(maps.values())).shape
    panels = new_panels(1, len(maps), min(5.8 / len(maps) * rows / cols + 1, 3.8), sharey=True)
    low, high = np.nanquantile(list(maps.values()), [0.005, 0.995])
    extent = (0, cols * metres, 0, rows * metres) if metres else (0.5, cols + 0.5, rows + 0.5, 0.5)
    for ax, (title, values) in zip(panels, maps.items(), strict=True):
        image = ax.imshow(
            values, "viridis", vmin=low, vmax=high, extent=extent, interpolation="none"
        )
        ax.set(title=title, xlabel="East (m)" if metres else "Column")
    panels[0].set(ylabel="North (m)" if metres else "Row")
    panels[0].locator_params(integer=True, steps=[1, 2, 5, 10])
    figure_of(panels).colorbar(image, ax=panels, label=label, shrink=0.8, extend="both")
    return figure_of(panels)


def draw_simulated(rho: float) -> Figure:
    maps = {f"Simulated {n}, ρ = {rho:.2g}": simulated_field(rho, seed=n) for n in (1, 2)}
    return draw_maps(maps, "Yield")


def draw_price(b: float, plot_cost: float, ax: Axes | None = None) -> Axes:
    """The cost of equal precision under Smith's law, when a unit of land costs 1."""
    ax, costs, units = axes(ax, 3.2), Costs(plot_cost, 1), np.geomspace(1, 64, 61)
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
    ax = axes(ax, 3.3)
    for i, (name, (values, along)) in enumerate(fields.items()):
        found = grid_variogram(values, along, furthest)
        ax.plot(found.lag, found.semivariance, label=name, **joined_marks(i))
    ax.set(
        xlabel="Units apart",
        ylabel="Semivariance",
        xlim=(0, None),
        ylim=(0, 1.1 * ax.get_ylim()[1]),
    )
    whole_ticks(ax)
    legend_above(ax)
    return ax


def draw_averaging(reach: float, length: int, ax: Axes | None = None) -> Axes:
    """Units with half their variance in the nugget, and plots of ``length`` units side by side."""
    ax, model, lag = axes(ax, 3.3), Nugget(0.5) + Spherical(0.5, reach), np.arange(1, 31)
    for i, (units, name) in enumerate(
        [(1, "Single units"), (length, f"Plots {length} units long")]
    ):
        ax.plot(lag, plot_semivariance(model, PlotShape(units, 1), lag), label=name, **style(i))
    ax.set(xlabel="Units apart", ylabel="Semivariance", xlim=(0, 30), ylim=(0, 1.05))
    legend_above(ax)
    return ax


def draw_block_gain(reach: float, block_size: int, ax: Axes | None = None) -> Axes:
    """36 varieties in a line, in three replicates, where half of the variance is spatial."""
    ax, model = axes(ax, 3.3), Nugget(0.5) + Spherical(0.5, reach)
    curve = efficiency_curve(model, Replicate(VARIETIES, VARIETIES), _designs())
    sizes = [point.k for point in curve]
    ax.plot(
        sizes,
        [100 * point.ratio for point in curve],
        label="If blocks cost nothing",
        **joined_marks(1),
    )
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
    return draw_maps(maps, site.trait, NODE_M)


def draw_chance(plot: float, ax: Axes | None = None) -> Axes:
    """Along a field of 100 m."""
    ax, place = axes(ax, 3.2), np.linspace(0, 100, 201)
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
    """For 16 treatments in complete blocks, where ``cv`` is that of the error."""
    ax, difference = axes(ax, 3.2), np.linspace(0, 40, 81)
    power = power_of(difference / cv * np.sqrt(replicates / 2), 15 * (replicates - 1), 0.05)
    ax.plot(difference, 100 * power, color=BLUE)
    ax.axhline(80, color=GREY, linestyle=":")
    ax.set(xlabel="True difference (% of mean)", ylabel="Power (%)", xlim=(0, 40), ylim=(0, 101))
    ax.set_title(f"An error CV of {cv:g}%, and {replicates} replicates")
    return ax


@cache
def _designs() -> dict[int, Design]:
    return {k: resolvable_design(VARIETIES, k, 3, moves=100) for k in BLOCK_SIZES}
