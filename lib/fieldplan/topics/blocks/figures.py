"""Figures of variograms and of efficiency against block size."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fieldplan.designs.search import Design
from fieldplan.draw.maps import layout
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
    marks,
    new_axes,
    new_panels,
    style,
    whole_ticks,
)
from fieldplan.fields.sizes import as_step
from fieldplan.formats import fixed
from fieldplan.topics.blocks import paper
from fieldplan.topics.blocks.evidence import TrialEvidence
from fieldplan.topics.blocks.method import BlockStudy
from fieldplan.topics.blocks.screening import Screening

MOST_PANELS = 12
SIZE_TICKS = (2, 3, 4, 6, 8, 12, 16, 24, 48, 96, 200, 500, 1000)


def draw_efficiency(study: BlockStudy, ax: Axes | None = None) -> Axes:
    """Efficiency against block size, for each way in which blocks can run."""
    ax, varieties = ax or new_axes(), study.replicate.varieties
    ax.axhline(100, color=GREY, linestyle=":", label="Complete blocks")
    for i, direction in enumerate(sorted(study.curves, key=lambda d: d != study.direction)):
        k = [*(point.k for point in study.curves[direction]), varieties]
        percent = [*(point.percent for point in study.curves[direction]), 100]
        label = f"Blocks along the {direction}" if len(study.curves) > 1 else "Incomplete blocks"
        ax.plot(k, percent, label=label, **joined_marks(i))
    if best := study.best:
        least = min(study.nearly_best) / 1.04
        most = max(study.nearly_best) * 1.04
        ax.axvspan(least, most, color=PALE, zorder=0, label="Within 1% of the best")
        note = f"{best.k} plots: {fixed(best.percent, 0)}%"
        ax.annotate(note, (best.k, best.percent), (0, 8), textcoords="offset points", ha="center")
    top = best.percent if best else 100
    ax.set(xlabel="Plots in a block (log scale)", ylabel="Efficiency (% of complete blocks)")
    ax.set_ylim(100 - 0.06 * max(top - 100, 10), 100 + 1.2 * max(top - 100, 5))
    log_axis(ax, "x", [*(k for k in SIZE_TICKS if 1.25 * k < varieties), varieties])
    legend_above(ax)
    return ax


def draw_replicate(study: BlockStudy) -> Axes:
    """One replicate of the best design."""
    assert study.best is not None and study.evidence is not None
    sizes, plot = study.best.design.block_sizes, study.replicate.plot
    width, length = as_step(study.evidence.field.unit)
    row, col = study.replicate.path(study.direction)
    block = np.repeat(np.arange(len(sizes)), sizes)
    book = pd.DataFrame({"row": row + 1, "column": col + 1, "block": block + 1})
    ax = layout(book.assign(width_m=plot.cols * width, length_m=plot.rows * length), label="block")
    ax.set(xlabel="", ylabel="")
    ax.set_axis_off()
    return ax


def draw_variograms(evidence: TrialEvidence, label: str = "") -> Figure:
    """The residuals' semivariances in each direction, with the paper's fit and the unbiased one."""
    panels = new_panels(1, len(evidence.variograms), 3.6, sharey=True)
    unbiased = "REML" if evidence.reml else "With the bias undone"
    for ax, (along, variogram) in zip(panels, evidence.variograms.items(), strict=True):
        lag = np.linspace(1e-9, variogram.lag[-1], 50)
        offsets = (lag, 0) if along == "rows" else (0, lag)
        ax.plot(variogram.lag, variogram.semivariance, "o", color=INK, label="Residuals")
        if fit := evidence.fits.get(along):
            ax.plot(lag, fit.model.semivariance(lag), "--", color=RED, label="Fit to the residuals")
        ax.plot(lag, evidence.model.semivariance(*offsets), color=BLUE, label=unbiased)
        ax.set(xlabel="Distance (plots)", xlim=(0, None))
        ax.set_title(f"{label}Along the {along}")
        whole_ticks(ax)
    panels[0].set(ylabel=f"Semivariance of {evidence.field.trait[:30]}", ylim=(0, None))
    figure = figure_of(panels)
    fullest = max(panels, key=lambda ax: len(ax.lines))
    figure.legend(*fullest.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def draw_paper_models(rows: Sequence[paper.Row]) -> Figure:
    """The printed variograms of six lines of Table 2, one to a panel."""
    panels = new_panels(2, 3, 4.2, sharex=True)
    lag = np.linspace(1e-9, 40, 41)
    for letter, ax, row in zip("abcdef", panels, rows, strict=True):
        ax.plot(lag, row.model.semivariance(lag), color=BLUE)
        ax.set(ylim=(0, 1.15 * row.sill), xlim=(0, 40))
        ax.set_title(f"{letter}) {row.variate}")
    for ax in panels[3:]:
        ax.set_xlabel("Distance (plants)")
    for ax in panels[::3]:
        ax.set_ylabel("Semivariance (cm²)")
    return figure_of(panels)


def draw_paper_curves(designs: Mapping[int, Design], ax: Axes | None = None) -> Axes:
    """Each line of Table 2 for plots of ten plants, with the printed optimum on it."""
    ax = ax or new_axes(4.2)
    for i, row in enumerate(paper.TABLE_2):
        percents = [point.percent for point in paper.curve(row, 10, designs)]
        label = "Computed, for each variate and trial" if i == 0 else None
        ax.plot(list(designs), percents, color=BLUE, linewidth=1, label=label)
    printed = np.array([(row.block_size[0], row.efficiency[0]) for row in paper.TABLE_2])
    ax.plot(*printed.T, "D", color=RED, markersize=5, label="Printed optimum")
    ax.set(xlabel="Plots in a block", ylabel="Efficiency (% of complete blocks)")
    ax.set_xticks(list(designs))
    legend_above(ax)
    return ax


def draw_screening(found: Screening) -> Figure:
    """The paper's Figure 2 for several trials: a panel for each, with both directions."""
    names = found.trials[:MOST_PANELS]
    cols = min(len(names), 3)
    rows = math.ceil(len(names) / cols)
    panels = new_panels(rows, cols, 1.0 + 2.0 * rows)
    for ax, name in zip(panels, names, strict=False):
        for curve in (curve for curve in found.curves if curve.trial == name):
            i, points = int(curve.along == "columns"), curve.variogram
            ax.plot(points.lag, points.semivariance, label=f"Along the {curve.along}", **marks(i))
            if curve.satisfactory:
                lag = np.linspace(1e-9, points.lag[-1], 50)
                ax.plot(lag, curve.fit.model.semivariance(lag), **style(i))
        ax.set(title=name[:24], xlabel="Distance (plots)", xlim=(0, None), ylim=(0, None))
        whole_ticks(ax)
    for ax in panels[len(names) :]:
        ax.set_axis_off()
    for ax in panels[::cols]:
        ax.set_ylabel("Semivariance")
    figure = figure_of(panels)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
