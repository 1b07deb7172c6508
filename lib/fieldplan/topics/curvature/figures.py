"""Figures of plot variograms and their curvature."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from fieldplan.draw.theme import (
    BLUE,
    GREY,
    INK,
    PALE,
    figure_of,
    marks,
    new_axes,
    new_panels,
    style,
    whole_ticks,
)
from fieldplan.fields.sizes import PlotShape
from fieldplan.formats import fixed, number
from fieldplan.topics.curvature.method import (
    CurvatureStudy,
    FieldFit,
    Knee,
    approximate_radius,
    total_variogram,
)


def draw_radii(study: CurvatureStudy, ax: Axes | None = None) -> Axes:
    """Each shape's radius, sharpest first, with the picked and the barred shapes told apart."""
    ax = ax or new_axes(3.4)
    knees = sorted((k for k in study.knees if np.isfinite(k.r_c)), key=lambda knee: knee.r_c)
    picked = study.optimum
    groups: dict[str, tuple[list[Any], dict[str, Any]]] = {
        "Picked": ([k for k in knees if k in picked], {"color": BLUE}),
        "Allowed": (
            [k for k in knees if k not in picked and study.limits.allow(k.shape)],
            {"color": PALE, "edgecolor": GREY},
        ),
        "Barred by the limits on shape": (
            [k for k in knees if not study.limits.allow(k.shape)],
            {"color": "white", "edgecolor": GREY, "hatch": "///"},
        ),
    }
    for label, (members, look) in groups.items():
        if members:
            ax.bar([knees.index(k) for k in members], [k.r_c for k in members], label=label, **look)
    rule = [approximate_radius(study.model.rho, knee.shape.cols) for knee in knees]
    ax.plot(rule, "D", color=INK, markersize=4, label="3√3 / (2k |ln ρ|)")
    ax.set_xticks(range(len(knees)), [str(k.shape) for k in knees], rotation=90 * (len(knees) > 14))
    ax.set(xlabel="Plot shape, l × k (units)", ylabel="Least radius of curvature")
    ax.margins(y=0.25)
    ax.legend(loc="upper left")
    return ax


def draw_variograms(
    study: CurvatureStudy, shapes: Sequence[PlotShape] | None = None, ax: Axes | None = None
) -> Axes:
    """2γ(h) for each shape, with a dot at its knee."""
    ax = ax or new_axes(4.2)
    knees = [knee for knee in study.knees if shapes is None or knee.shape in shapes]
    last = max(4, np.ceil(1.3 * max(knee.h_opt for knee in knees)))
    h = 1 + (last - 1) * np.linspace(0, 1, 30) ** 2
    ends = [float(total_variogram(study.model, knee.shape, last)) for knee in knees]
    inches = ax.figure.bbox.height / ax.figure.dpi * ax.get_position().height
    gap = max(ends) * 0.2 / (inches * 1.3)
    for i, (knee, height) in enumerate(zip(knees, _spaced(ends, gap), strict=True)):
        curve = total_variogram(study.model, knee.shape, h)
        ax.plot([0, 1], [0, curve[0]], color=PALE, linewidth=0.8, zorder=0)
        ax.plot(h, curve, **style(i))
        at_knee = total_variogram(study.model, knee.shape, knee.h_opt)
        ax.plot(knee.h_opt, at_knee, "o", color=style(i)["color"], markersize=5)
        ax.plot([last, 1.03 * last], [ends[i], height], color=GREY, linewidth=0.5)
        ax.text(1.04 * last, height, str(knee.shape), va="center", fontsize=8)
    ax.set(xlabel="Lag, h (plots)", ylabel="2γ(h) of plot totals", xlim=(0, 1.15 * last))
    ax.set_ylim(bottom=0)
    whole_ticks(ax)
    return ax


def draw_paper_variograms(
    studies: Mapping[float, CurvatureStudy], series: Sequence[Sequence[PlotShape]]
) -> Figure:
    """The paper's Figure 2: a row of panels for each ρ, with one for each series of shapes."""
    panels = new_panels(len(studies), len(series), 2.3 * len(studies))
    cases = [(rho, shapes) for rho in studies for shapes in series]
    for i, (ax, (rho, shapes)) in enumerate(zip(panels, cases, strict=True), 1):
        draw_variograms(studies[rho], shapes, ax).set_title(f"Graph {i}: ρ = {rho:g}")
    return figure_of(panels)


def draw_plots(knees: Sequence[Knee], ax: Axes | None = None) -> Axes:
    """Plot shapes side by side, as grids of units."""
    ax = ax or new_axes(1.7)
    left = 0
    for shape in sorted(knee.shape for knee in knees):
        ax.add_patch(Rectangle((left, 0), shape.cols, shape.rows, color=BLUE))
        ax.vlines(left + np.arange(1, shape.cols), 0, shape.rows, color="white")
        ax.hlines(np.arange(1, shape.rows), left, left + shape.cols, color="white")
        ax.text(left + shape.cols / 2, -0.3, f"{shape}: {shape.units} units", ha="center", va="top")
        left += shape.cols + 2
    ax.set(aspect="equal", xlim=(-1, max(left - 1, 1)), ylim=(-1.2, None))
    ax.set_axis_off()
    return ax


def draw_fit(fit: FieldFit, trait: str, ax: Axes | None = None) -> Axes:
    """A field's semivariances in each direction, with the fitted σ²(1 − ρ^d)."""
    ax = ax or new_axes()
    for i, (direction, variogram) in enumerate(fit.along.items()):
        ax.plot(variogram.lag, variogram.semivariance, label=f"Along the {direction}", **marks(i))
    d = np.linspace(0, fit.variogram.lag[-1], 60)
    label = f"σ²(1 − ρᵈ), with ρ = {fixed(fit.model.rho, 2)} and σ² = {number(fit.model.sill)}"
    ax.plot(d, fit.model.semivariance(d), color=INK, label=label)
    ax.set(xlabel="Distance, d (units)", ylabel=f"Semivariance of {trait[:30]}", ylim=(0, None))
    ax.legend(loc="lower right")
    return ax


def _spaced(heights: Sequence[float], gap: float) -> list[float]:
    """Heights for labels, each moved down as far as keeps it clear of the one above."""
    spaced, ceiling = list(heights), np.inf
    for i in np.argsort(np.negative(heights), kind="stable"):
        spaced[i] = ceiling = min(heights[i], ceiling - gap)
    return spaced
