"""Graphs of the variogram, the nugget-to-sill ratio and the efficiency of blocks."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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
from fieldplan.spatial.kriging import leave_one_out
from fieldplan.spatial.samples import Site
from fieldplan.topics.simulation import paper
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
    if site.field is None:
        ax.plot(lag, site.fit.model.semivariance(lag), "--", color=RED, label="Fitted to them")
    used = "The paper's model, used here" if site.field is None else "Fitted model"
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
    ax, chosen = ax or new_axes(3.4), study.blocks[study.blocks.k == k]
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
