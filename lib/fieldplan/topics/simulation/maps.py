"""Maps and diagrams of the site, its plots and its blocks. North is at the top of each."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from fieldplan.arrays import Floats
from fieldplan.draw.maps import draw_points
from fieldplan.draw.theme import (
    BLUE,
    GREY,
    INK,
    PALE,
    RED,
    figure_of,
    legend_above,
    new_axes,
    new_panels,
)
from fieldplan.fields.sizes import Size
from fieldplan.spatial.plots import tile
from fieldplan.spatial.samples import Site
from fieldplan.spatial.simulation import Grid
from fieldplan.topics.simulation.layouts import BlockType, block_residuals, in_nodes
from fieldplan.topics.simulation.method import SimulationStudy

MOST_LABELLED_PAIRS = 80
STEPS = (
    "Turn the samples into normal scores,\nand fit their variogram",
    "Lay a random path through the nodes",
    "At the next node, krige a mean and a variance\nfrom the nearest samples and earlier nodes",
    "Draw a normal value with that mean and\nvariance, and keep it as data",
    "Turn the finished field back into\nthe samples' own unit",
)


def labelled(drawing: Axes | Figure, site: Site) -> Axes | Figure:
    """Say on the figure itself where its data came from, so that a copy of it says so too."""
    if site.field is None:
        figure = figure_of([drawing])
        figure.suptitle("Stand-in samples: simulated from the paper's model", color=RED, size=9)
    return drawing


def draw_site(site: Site, grid: Grid, ax: Axes | None = None) -> Axes:
    """The samples, and the outline of the area that is simulated."""
    ax = draw_points(site.samples, site.trait, ax, shifted=False)
    west, east, south, north = _extent(grid, grid.cols, grid.rows)
    ax.add_patch(Rectangle((west, south), east - west, north - south, fill=False, ls="--", ec=INK))
    return ax


def draw_plan(plan: pd.DataFrame, site: Size, ax: Axes | None = None) -> Axes:
    """The pairs of a sampling plan, numbered along their route."""
    ax = ax or new_axes(float(np.clip(6 * site.length_m / site.width_m, 2, 6.5)) + 0.8)
    first, second = plan.iloc[::2], plan.iloc[1::2]
    ax.plot(first.x, first.y, color=PALE, label="Route")
    ax.plot(first.x, first.y, "o", color=BLUE, markersize=4, label="Sample a")
    ax.plot(second.x, second.y, "^", color=RED, markersize=4, label="Sample b")
    if len(first) <= MOST_LABELLED_PAIRS:
        for pair, point in enumerate(first.itertuples(), 1):
            ax.annotate(str(pair), (point.x, point.y), (4, 4), textcoords="offset points", size=7)
    ax.add_patch(Rectangle((0, 0), site.width_m, site.length_m, fill=False, ec=GREY))
    ax.set(aspect="equal", xlabel="x: east of the corner (m)", ylabel="y: north of it (m)")
    legend_above(ax, 3)
    return ax


def draw_flow_chart(ax: Axes | None = None) -> Axes:
    """The steps of sequential Gaussian simulation."""
    ax = ax or new_axes(3.9)
    box = {"boxstyle": "round,pad=0.4", "fc": "#eaf4fa", "ec": BLUE}
    arrow = {"arrowstyle": "->", "color": INK}
    for i, step in enumerate(STEPS):
        ax.text(0, -i, step, ha="center", va="center", bbox=box, size=9)
        if i:
            ax.annotate("", (0, 0.3 - i), (0, 0.7 - i), arrowprops=arrow)
    for side, start, end, words in (
        (1, 3, 2, "Until no\nnode is left"),
        (-1, 4, 1, "For each\nrealisation"),
    ):
        ax.plot(side * np.array([0.95, 1.15, 1.15]), [-start, -start, -end], color=INK, linewidth=1)
        ax.annotate("", (0.95 * side, -end), (1.16 * side, -end), arrowprops=arrow)
        ax.text(1.2 * side, -2.5, words, ha="left" if side > 0 else "right", va="center", size=9)
    ax.set(xlim=(-1.9, 1.9), ylim=(-4.5, 0.5))
    ax.set_axis_off()
    return ax


def draw_simulated(study: SimulationStudy) -> Figure:
    """One realisation, and the mean and spread of all."""
    panels, found = new_panels(1, 3, 3.5, sharey=True), study.ensemble
    first = study.site.transform.inverse(next(iter(study.simulators.values()))(range(1)))[0]
    maps = {
        "One realisation": first,
        f"Mean of {found.count}": found.mean,
        "Their spread (SD)": found.deviation,
    }
    for ax, (title, values) in zip(panels, maps.items(), strict=True):
        _draw_map(ax, values, study.grid, title, study.site.trait, found.mean.shape)
    return figure_of(panels)


def draw_aggregation(study: SimulationStudy, layout: BlockType) -> Figure:
    """The mean map, its plot means, their residuals from blocks, and the residuals' variogram."""
    panels, grid, mean = new_panels(2, 2, 7.4), study.grid, study.ensemble.mean
    shape, trait = in_nodes(study.block_plot, grid), study.site.trait
    means = tile(mean, shape)
    residual = block_residuals(means, layout.shape)
    maps = {
        "a) Mean of the realisations": (mean, (1, 1)),
        f"b) In plots of {study.block_plot}": (means, shape),
        f"c) Less blocks of {layout.k}, type {layout.type}": (residual, shape),
    }
    for ax, (title, (values, cell)) in zip(panels, maps.items(), strict=False):
        _draw_map(ax, values, grid, title, trait, np.multiply(values.shape, cell).tolist())
    variogram, ax = study.ensemble.blocks[layout].variogram, panels[3]
    low, high = np.quantile(variogram.semivariance, [0.025, 0.975], axis=0)
    ax.fill_between(variogram.lag, low, high, color=PALE, label="95% of realisations")
    ax.plot(
        variogram.lag, variogram.semivariance.mean(axis=0), "o-", color=BLUE, ms=4, label="Mean"
    )
    ax.set(xlabel="Distance (m)", ylabel="Semivariance", xlim=(0, None), ylim=(0, None))
    ax.set_title("d) Variogram of the residuals")
    ax.legend(loc="lower right")
    return figure_of(panels)


def draw_plot_shapes(plots: Sequence[Size], spacing: float) -> Figure:
    """The nodes' cells and up to five of the plots, on one corner of the area."""
    picks = np.unique(np.linspace(0, len(plots) - 1, 5).round().astype(int))
    shown = [Size(spacing, spacing), *(plots[i] for i in picks)]
    side = 2 * max(max(plot.width_m, plot.length_m) for plot in plots)
    panels = new_panels(1, len(shown), 2.0, sharey=True)
    for ax, plot in zip(panels, shown, strict=True):
        ax.vlines(np.arange(0, side + 1e-9, plot.width_m), 0, side, color=BLUE, linewidth=0.7)
        ax.hlines(np.arange(0, side + 1e-9, plot.length_m), 0, side, color=BLUE, linewidth=0.7)
        ax.set(aspect="equal", xlabel="East (m)", xticks=[0, side], yticks=[0, side])
        ax.set_title(str(plot), size=9)
    panels[0].set_ylabel("North (m)")
    return figure_of(panels)


def draw_block_types(layouts: Sequence[BlockType], plot: Size, ax: Axes | None = None) -> Axes:
    """One block of each type, to scale."""
    ax, left = ax or new_axes(3.4), 0.0
    widest = max(layout.size(plot).width_m for layout in layouts)
    for layout in layouts:
        size = layout.size(plot)
        ax.add_patch(Rectangle((left, 0), size.width_m, size.length_m, color=BLUE))
        sides = left + plot.width_m * np.arange(layout.shape.cols)
        ends = plot.length_m * np.arange(layout.shape.rows)
        ax.vlines(sides, 0, size.length_m, color="white")
        ax.hlines(ends, left, left + size.width_m, color="white")
        where = (left + size.width_m / 2, 0)
        words = f"Type {layout.type}\n{size}"
        ax.annotate(
            words, where, (0, -4), textcoords="offset points", ha="center", va="top", size=9
        )
        left += size.width_m + 0.6 * widest
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def _extent(grid: Grid, cols: int, rows: int) -> tuple[float, float, float, float]:
    west, south = grid.x0 - grid.spacing / 2, grid.y0 - grid.spacing / 2
    return west, west + cols * grid.spacing, south, south + rows * grid.spacing


def _draw_map(
    ax: Axes, values: Floats, grid: Grid, title: str, label: str, nodes: Sequence[int]
) -> None:
    extent = _extent(grid, nodes[1], nodes[0])
    image = ax.imshow(values, origin="lower", extent=extent, interpolation="none", cmap="viridis")
    west, east, south, north = _extent(grid, grid.cols, grid.rows)
    ax.set(xlabel="East (m)", ylabel="North (m)", xlim=(west, east), ylim=(south, north))
    ax.set_title(title)
    ax.figure.colorbar(image, ax=ax, location="bottom", label=label[:30], shrink=0.9)
