"""Figures of a uniformity trial."""

import numpy as np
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
    marks,
    new_axes,
    new_panels,
    style,
    whole_ticks,
)
from fieldplan.fields.field import Field
from fieldplan.topics.survey import rules
from fieldplan.topics.survey.method import MEIER, PLATEAUS, Survey

MOST_SIDES_SHOWN = 16


def draw_optima(survey: Survey, ax: Axes | None = None) -> Axes:
    """Each rule's plot size with its interval. An arrow marks one that lies off the scale."""
    optima = dict(sorted(survey.optima.items(), key=lambda pair: pair[1].value))
    ax = ax or new_axes(1.2 + 0.32 * len(optima))
    unit = survey.field.unit
    area = unit.area_m2 if unit else 1
    whole = survey.field.observed.size
    sizes = np.array([(size.low, size.value, size.high) for size in optima.values()])
    ends = np.clip([sizes.min() / 1.5, sizes.max() * 1.5], 0.1, 2 * whole)
    low, value, high = area * np.clip(sizes, *ends).T
    place = np.arange(len(optima))
    off = np.sign(sizes[:, 1] - np.clip(sizes[:, 1], *ends))
    ax.hlines(place, low, high, color=GREY)
    for side, marker in {0: "o", -1: "<", 1: ">"}.items():
        ax.plot(value[off == side], place[off == side], marker, color=BLUE, markersize=7)
    ax.axvline(area, color=GREY, linestyle=":", label="One unit")
    if ends[1] > whole / 2:
        ax.axvline(area * whole / 2, color=RED, linestyle="--", label="Half the field")
    ax.set_yticks(place, list(optima))
    ax.set_xlabel(f"Optimum plot size ({'m²' if unit else 'units'}, log scale)")
    ax.set_ylim(len(optima) - 0.5, -0.5)
    log_axis(ax, "x")
    legend_above(ax)
    return ax


def draw_distribution(field: Field, ax: Axes | None = None) -> Axes:
    """A histogram of the units, with the normal curve of their mean and variance."""
    ax, values = ax or new_axes(3.0), field.observed
    # The margin keeps rounded yields off the edges of the bars.
    ends = values.min() - 1e-6 * np.ptp(values), values.max() + 2e-6 * np.ptp(values)
    counts, edges = np.histogram(values, int(np.clip(values.size**0.5, 4, 30)), ends)
    ax.stairs(counts, edges, fill=True, color=PALE, label="Units")
    x = np.linspace(*ends, 80)
    z = (x - values.mean()) / values.std()
    density = np.exp(-(z**2) / 2) / values.std() / np.sqrt(2 * np.pi)
    ax.plot(x, density * values.size * (edges[1] - edges[0]), color=BLUE, label="Normal curve")
    ax.set(xlabel=field.trait[:60], ylabel="Number of units")
    legend_above(ax)
    return ax


def draw_strips(field: Field) -> Figure:
    """The mean of each row and of each column."""
    panels = new_panels(1, 2, 2.9, sharey=True)
    values = field.values
    cases = [("Row", field.rows, values), ("Column", field.cols, values.T)]
    for ax, (name, axis, strips) in zip(panels, cases, strict=True):
        count = np.isfinite(strips).sum(axis=1)
        means = np.nansum(strips, axis=1) / np.where(count, count, np.nan)
        ax.axhline(field.observed.mean(), color=GREY, linestyle=":")
        places = axis.first + axis.step * np.arange(len(means))
        ax.plot(
            places, means, "o-" if len(means) < 80 else "-", color=BLUE, markersize=3, linewidth=1
        )
        ax.set_xlabel(name)
        whole_ticks(ax)
    panels[0].set_ylabel(f"Mean {field.trait[:30]}")
    return figure_of(panels)


def draw_variograms(survey: Survey, ax: Axes | None = None) -> Axes:
    """The variograms along the rows and along the columns, below the field's variance."""
    ax, unit = ax or new_axes(3.4), survey.field.unit
    steps = {"rows": unit.width_m, "columns": unit.length_m} if unit else {}
    ax.axhline(survey.shapes.variance[0], color=GREY, linestyle=":", label="Variance")
    for i, (direction, found) in enumerate(survey.variograms.items()):
        distance = found.lag * steps.get(direction, 1)
        ax.plot(distance, found.semivariance, label=f"Along the {direction}", **joined_marks(i))
    ax.set_xlabel(f"Distance ({'m' if unit else 'units'})")
    ax.set_ylabel(f"Semivariance of {survey.field.trait[:30]}")
    ax.set(xlim=(0, None), ylim=(0, None))
    legend_above(ax, 3)
    return ax


def draw_cv_by_shape(survey: Survey, ax: Axes | None = None) -> Axes:
    """A table of CVs, shaded, by the rows and the columns in a plot."""
    shapes = survey.shapes
    shown = np.maximum(shapes.rows, shapes.cols) <= MOST_SIDES_SHOWN
    grid = np.full((shapes.rows[shown].max(), shapes.cols[shown].max()), np.nan)
    grid[shapes.rows[shown] - 1, shapes.cols[shown] - 1] = shapes.cv[shown]
    ax = ax or new_axes(1.2 + 0.26 * len(grid))
    ax.imshow(
        grid, cmap="Blues", vmin=0, vmax=1.7 * np.nanmax(grid), aspect="auto", interpolation="none"
    )
    for i, j in np.argwhere(np.isfinite(grid)):
        ax.text(j, i, f"{grid[i, j]:.1f}", ha="center", va="center", size=7.5)
    ax.set_xticks(range(grid.shape[1]), map(str, range(1, grid.shape[1] + 1)))
    ax.set_yticks(range(len(grid)), map(str, range(1, len(grid) + 1)))
    ax.set(xlabel="Columns in a plot", ylabel="Rows in a plot")
    return ax


def draw_rules(survey: Survey, ax: Axes | None = None) -> Axes:
    """The CV by plot size, with the three curves that are fitted to it and their optima."""
    ax = ax or new_axes()
    x = survey.fitted.units.astype(float)
    cv = survey.fitted.cv
    ax.plot(x, cv, "o", color=INK, markersize=3.5, label="Measured")
    curves = {MEIER: rules.meier_lessman(x, cv)}
    curves |= {
        name: rules.plateau(x, cv, n) for name, n in PLATEAUS.items() if name in survey.optima
    }
    along = np.geomspace(1, x.max(), 80)
    for i, (name, curve) in enumerate(curves.items()):
        ax.plot(along, curve(along), label=name, **style(i))
        if curve.optimum >= 1:
            ax.plot(curve.optimum, curve(curve.optimum), markersize=8, **marks(i))
    ax.set(xlabel="Plot size (units, log scale)", ylabel="CV (%)", ylim=(0, None))
    log_axis(ax, "x")
    legend_above(ax, 4)
    return ax
