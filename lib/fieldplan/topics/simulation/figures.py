"""Graphs of the variogram, the plots and the blocks, and maps, which have north at the top."""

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
    joined_marks,
    legend_above,
    log_axis,
    new_axes,
    new_panels,
)
from fieldplan.fields.sizes import Size
from fieldplan.spatial.kriging import leave_one_out
from fieldplan.spatial.plots import tile
from fieldplan.spatial.samples import Site
from fieldplan.spatial.simulation import Grid
from fieldplan.topics.simulation import paper
from fieldplan.topics.simulation.layouts import BlockType, block_residuals, in_nodes
from fieldplan.topics.simulation.method import SimulationStudy

TYPES = {
    "I": "one column",
    "II": "two columns",
    "III": "one row",
    "IV": "two rows",
    "V": "more lines",
}
# The paper pools the lengths of each width, so its intervals are drawn at their mean area.
MEAN_LENGTH_M = float(np.mean([2, 4, 5, 8, 10]))


MOST_LABELLED_PAIRS = 80
STEPS = (
    "Turn the samples into normal scores,\nand fit their variogram",
    "Lay a random path through the nodes",
    "At the next node, krige a mean and a variance\nfrom the nearest samples and earlier nodes",
    "Draw a normal value with that mean and\nvariance, and keep it as data",
    "Turn the finished field back into\nthe samples' own unit",
)


def draw_nsr_by_area(study: SimulationStudy, ax: Axes | None = None) -> Axes:
    """The nugget-to-sill ratio against plot area: simulated, in theory and as printed."""
    ax = ax or new_axes()
    plots = study.plots.eval("area = width_m * length_m").sort_values(["area", "width_m"])
    ax.vlines(plots.area, 100 * plots.nsr_low, 100 * plots.nsr_high, color=PALE, linewidth=4)
    ax.plot(
        plots.area, 100 * plots.nsr, "o", color=BLUE, label="Simulated, with 95% of realisations"
    )
    ax.plot(plots.area, 100 * plots.nsr_theory, "--", color=INK, label="Theory")
    if study.site.field is None:
        _draw_printed(ax, [width * MEAN_LENGTH_M for width in paper.NSR_PERCENT_BY_WIDTH])
    ax.set(xlabel="Plot area (m², log scale)", ylabel="Nugget-to-sill ratio (%)", ylim=(0, None))
    log_axis(ax, "x")
    legend_above(ax)
    return ax


def draw_layouts(study: SimulationStudy, ax: Axes | None = None) -> Axes:
    """Each layout's error of a difference, beside that of the best complete block."""
    ax, blocks = ax or new_axes(), study.blocks
    ax.axhline(100, color=GREY, linestyle=":")
    _draw_types(ax, blocks.assign(y=blocks.efficiency_net))
    ax.set(xlabel="Plots in a block", ylabel="Efficiency (% of complete blocks)", ylim=(0, None))
    legend_above(ax)
    return ax


def draw_variogram(site: Site, ax: Axes | None = None) -> Axes:
    """The variogram of the normal scores, with the model that is simulated."""
    ax, found = ax or new_axes(3.4), site.variogram
    lag = np.linspace(1e-9, found.lag[-1], 60)
    sizes = 10 + 60 * found.pairs / found.pairs.max()
    ax.scatter(found.lag, found.semivariance, sizes, INK, label="Samples")
    used = "Fitted model"
    if site.is_stated:
        ax.plot(lag, site.fit.model.semivariance(lag), "--", color=RED, label="Fitted to them")
        used = f"""The {"paper's" if site.model == paper.MODEL else "stated"} model, used here"""
    ax.plot(lag, site.model.semivariance(lag), color=BLUE, label=used)
    ax.set(xlabel="Distance (m)", ylabel="Semivariance of normal scores")
    ax.set(xlim=(0, None), ylim=(0, None))
    legend_above(ax, 3)
    return ax


def draw_validation(site: Site, ax: Axes | None = None) -> Axes:
    """Each sample's score against its prediction from all the others."""
    ax = ax or new_panels(1, 1, 3.6, 4.4)[0]
    ax.plot(
        leave_one_out(site.model, site.scores, 0).mean, site.scores.value, "o", color=BLUE, ms=4
    )
    ax.plot([-2, 2], [-2, 2], ":", color=GREY)
    ax.set(xlabel="Normal score, kriged from the other samples", ylabel="Normal score, as measured")
    return ax


def draw_nsr_by_width(study: SimulationStudy, ax: Axes | None = None) -> Axes:
    """The nugget-to-sill ratio against plot width, pooled over all lengths."""
    ax, lines = ax or new_axes(), []
    for width, plots in study.plots.groupby("width_m"):
        pooled = [fit.nsr for plot, fit in study.ensemble.plots.items() if plot.width_m == width]
        low, high = np.quantile(pooled, [0.025, 0.975])
        lines.append((width, np.mean(pooled), low, high, plots.nsr_theory.mean()))
    _draw_series(ax, pd.DataFrame(lines, columns=["x", "nsr", "nsr_low", "nsr_high", "nsr_theory"]))
    if study.site.field is None:
        _draw_printed(ax, list(paper.NSR_PERCENT_BY_WIDTH))
    ax.set(xlabel="Plot width (m), all lengths pooled", ylabel="Nugget-to-sill ratio (%)")
    ax.set_ylim(bottom=0)
    legend_above(ax)
    return ax


def draw_nsr_by_length(study: SimulationStudy) -> Figure:
    """The nugget-to-sill ratio against plot length, for two widths."""
    widths = sorted({study.block_plot.width_m, study.plots.width_m.max()})
    panels = new_panels(1, len(widths), 3.5, sharey=True)
    for ax, width in zip(panels, widths, strict=True):
        chosen = study.plots[study.plots.width_m == width].sort_values("length_m")
        _draw_series(ax, chosen.assign(x=chosen.length_m))
        ax.set_xlabel("Plot length (m)")
        ax.set_title(f"{width:g} m wide")
    panels[0].set(ylabel="Nugget-to-sill ratio (%)", ylim=(0, None))
    panels[-1].legend()
    return figure_of(panels)


def draw_nsr_over_range(study: SimulationStudy, ax: Axes | None = None) -> Axes:
    """The residuals' NSR over their range, against block size, for each type."""
    ax = ax or new_axes()
    _draw_types(ax, study.blocks.assign(y=study.blocks.nsr_over_range))
    if study.site.field is None:
        printed = paper.NSR_OVER_RANGE
        ax.plot(list(printed), list(printed.values()), "*", color=INK, ms=11, label="Printed")
    ax.set(xlabel="Plots in a block", ylabel="NSR ÷ range of residuals (% a metre)")
    legend_above(ax, 3)
    return ax


def draw_efficiency(study: SimulationStudy, k: int, ax: Axes | None = None) -> Axes:
    """The efficiency of each type of block of k plots, simulated and in theory."""
    ax = ax or new_axes(3.4)
    chosen = study.blocks[study.blocks.k == k]
    place = np.arange(len(chosen))
    ax.axhline(100, color=GREY, linestyle=":", label="Complete blocks")
    ax.vlines(place, chosen.efficiency_low, chosen.efficiency_high, color=PALE, linewidth=6)
    ax.plot(place, chosen.efficiency, "o", color=BLUE, label="Simulated, with 95% of realisations")
    ax.plot(
        place, chosen.efficiency_theory, "_", color=INK, ms=18, label="Theory, without the samples"
    )
    ax.set_xticks(
        place, [f"Type {b.type}\n{b.width_m:g} × {b.length_m:g} m" for b in chosen.itertuples()]
    )
    ax.set(xlabel=f"Blocks of {k} plots", ylabel="Efficiency (%)", xlim=(-0.5, len(chosen) - 0.5))
    legend_above(ax)
    return ax


def _draw_types(ax: Axes, blocks: pd.DataFrame) -> None:
    for i, (name, chosen) in enumerate(blocks.groupby("type")):
        look = joined_marks(i)
        ax.plot(chosen.k, chosen.y, label=f"{name}: {TYPES[name]}", **look)
    ax.set_xticks(sorted(set(blocks.k)))


def _draw_series(ax: Axes, lines: pd.DataFrame) -> None:
    ax.vlines(lines.x, 100 * lines.nsr_low, 100 * lines.nsr_high, color=PALE, linewidth=6)
    ax.plot(lines.x, 100 * lines.nsr, "o-", color=BLUE, label="Simulated, with 95% range")
    ax.plot(lines.x, 100 * lines.nsr_theory, "--", color=INK, label="Theory")
    ax.set_xticks(lines.x)


def _draw_printed(ax: Axes, places: list[float]) -> None:
    low, high = np.transpose(list(paper.NSR_PERCENT_BY_WIDTH.values()))
    ax.vlines(places, low, high, color=RED, linewidth=6, label="Printed, for widths of 4 and 10 m")


def labelled(drawing: Axes | Figure, site: Site) -> Axes | Figure:
    """Say on the figure itself where its data came from, so that a copy of it says so too."""
    if site.field is None:
        figure = figure_of([drawing])
        whose = "paper's" if site.model == paper.MODEL else "stated"
        figure.suptitle(f"Stand-in samples: simulated from the {whose} model", color=RED, size=9)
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
    panels = new_panels(1, 3, 3.5, sharey=True)
    found = study.ensemble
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
    panels = new_panels(2, 2, 7.4)
    grid = study.grid
    mean = study.ensemble.mean
    shape = in_nodes(study.block_plot, grid)
    trait = study.site.trait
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
