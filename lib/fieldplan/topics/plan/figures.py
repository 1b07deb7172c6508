"""The plan's graphs of cost, power and fit, and its maps, which have row 1 at the top."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap

from fieldplan.arrays import Floats, Mask
from fieldplan.draw.maps import draw_points, field_map
from fieldplan.draw.theme import (
    BLUE,
    GREY,
    INK,
    PALE,
    RED,
    legend_above,
    log_axis,
    marks,
    new_axes,
    style,
)
from fieldplan.fields.sizes import PlotShape, as_step
from fieldplan.mixed.power import t_test_power
from fieldplan.spatial.variograms import DIRECTIONS, axis_variograms
from fieldplan.topics.plan.comparisons import PRESENT, Rival
from fieldplan.topics.plan.field_book import pitches
from fieldplan.topics.plan.layout import Layout
from fieldplan.topics.plan.method import Plan
from fieldplan.topics.plan.search import best_geometries

MOST_LAGS = 40


def draw_frontier(plan: Plan, present: Sequence[Rival], ax: Axes | None = None) -> Axes:
    """The detectable difference against cost, for the layouts that were weighed."""
    ax, best = ax or new_axes(4.2), plan.recommended
    table = best_geometries(plan.search.weighed).sort_values(["cost", "order"])
    table = table[
        table.cost.between(best.cost / 6, best.cost * 4)
        & (table.detectable < 4 * best.detectable_percent)
    ]
    (dots,) = ax.plot(table.cost, table.detectable, ".", label="Layouts weighed")
    dots.set(color="#c4c4c4", markersize=3, rasterized=True)
    edge = table[table.order <= table.order.cummin()]
    ax.step(edge.cost, edge.detectable, where="post", color=BLUE, label="The best at each cost")
    ax.axhline(plan.brief.difference, color=GREY, linestyle=":", label="Target")
    groups: dict[str, tuple[list[Layout], dict[str, Any]]] = {
        "As good": (plan.alternatives, {"marker": "o", "color": INK, "mfc": "none"}),
        "Recommended": ([best], {"marker": "*", "color": RED, "markersize": 14}),
        PRESENT: ([r.layout for r in present if r.name == PRESENT], {"marker": "s", "color": INK}),
    }
    for label, (layouts, look) in groups.items():
        if layouts:
            points = np.array([(layout.cost, layout.detectable_percent) for layout in layouts])
            ax.plot(*points.T, linestyle="none", label=label)[0].set(**look)
    ax.set(xlabel="Cost (log scale)", ylabel="Detectable difference (% of mean)")
    log_axis(ax, "x")
    log_axis(ax, "y")
    legend_above(ax, 3)
    return ax


def draw_power(plan: Plan, ax: Axes | None = None) -> Axes:
    """The recommended layout's power against the true difference."""
    ax = ax or new_axes(3.4)
    best = plan.recommended
    aim = plan.brief
    difference = np.linspace(0, 1.8 * max(best.detectable_percent, aim.difference), 60)

    def power(detectable: float) -> np.ndarray:
        sed = 100 * best.sed / plan.model.mean * detectable / best.detectable_percent
        return 100 * t_test_power(difference / sed, best.df, aim.alpha)

    most, least = map(power, plan.interval_next_season)
    label = "90% range of fields" if plan.model.spread else "Another season (90%)"
    ax.fill_between(difference, least, most, color="#eeeeee", label=label)
    if plan.interval and not plan.model.spread:
        most, least = map(power, plan.interval)
        ax.fill_between(difference, least, most, color="#c8c8c8", label="This season (90%)")
    ax.plot(difference, power(best.detectable_percent), color=BLUE, label="Predicted")
    ax.plot(aim.difference, 100 * aim.power, "+", color=RED, ms=12, mew=2, label="Target")
    ax.set(xlabel="True difference (% of mean)", ylabel="Power (%)", xlim=(0, None), ylim=(0, 101))
    legend_above(ax, 4)
    return ax


def draw_fit(plan: Plan, ax: Axes | None = None) -> Axes:
    """The model's variogram in each direction, as a CV, beside the data's where there is one."""
    ax = ax or new_axes(3.5)
    model = plan.model
    has_yields = model.field is not None and model.site is None
    measured = axis_variograms(model.field, MOST_LAGS) if model.field and has_yields else {}
    for i, direction in enumerate(DIRECTIONS[:2]):
        lag = np.arange(1, np.clip(model.extent[1 - i] // 2, 2, MOST_LAGS) + 1)
        offsets = (lag * model.step[0], 0) if direction == "rows" else (0, lag * model.step[1])
        cv = 100 * np.sqrt(model.covariance.semivariance(*offsets)) / model.mean
        ax.plot(lag, cv, label=f"Model, along the {direction}", **style(i))
        if found := measured.get(direction):
            cv = 100 * np.sqrt(found.semivariance) / model.mean
            ax.plot(found.lag, cv, ms=4, label=f"Data, along the {direction}", **marks(i))
    ax.set(xlabel="Distance (units)", ylabel="Variation between units (CV, %)")
    ax.set(xlim=(0, None), ylim=(0, 1.1 * ax.get_ylim()[1]))
    legend_above(ax)
    return ax


def draw_on_field(plan: Plan, book: pd.DataFrame) -> Axes:
    """Plots, blocks and replicates in true proportions, over the field's map if there is one."""
    field, (down, across) = plan.model.field, pitches(plan)
    width, length = as_step(plan.model.unit)
    top, left = plan.placement.corner
    rows, cols = top + book.row.max() * down, left + book.column.max() * across
    # From a place counted in plots, to the map's own coordinates.
    scale = np.array([across * width, down * length])
    shift = np.zeros(2)
    ink = GREY
    if plan.ground is not None and plan.brief.boundary and plan.model.kind != "yield map":
        ax = _draw_boundary(plan.ground.inside, width, length)
        shift = np.array([left * width, top * length])
    elif field is not None and plan.model.site is None:
        ax = field_map(field, span=(rows, cols), replicates=False)
        scale = np.array([across, down])
        shift = np.array([left, top]) - 0.5
        ink = "white"
    elif field is not None and field.points is not None:
        ax = draw_points(field.points, field.trait)
        scale[1], shift[1] = -scale[1], np.ptp(field.points.y)
        ax.update_datalim([shift, shift + scale * (book.column.max(), book.row.max())])
        ax.autoscale_view()
    else:
        ax = new_axes(float(np.clip(6 * rows * length / (cols * width), 1, 5)) + 0.8)
        name = "m" if plan.model.unit else "units"
        ax.set(xlabel=f"Across ({name})", ylabel=f"Down ({name})")
        ax.set(aspect="equal", xlim=(0, cols * width), ylim=(rows * length, 0))
    draw_outlines(ax, plan, book, scale, shift, ink)
    return ax


def _draw_boundary(inside: Mask, width: float, length: float) -> Axes:
    across, down = inside.shape[1] * width, len(inside) * length
    ax = new_axes(float(np.clip(6 * down / across, 1, 5)) + 0.8)
    colours = ListedColormap(["white", PALE])
    ax.imshow(inside, colours, vmin=0, vmax=1, extent=(0, across, down, 0), interpolation="none")
    ax.set(xlabel="Across (m)", ylabel="Down (m)")
    return ax


def draw_outlines(
    ax: Axes, plan: Plan, book: pd.DataFrame, scale: Floats, shift: Floats, ink: str
) -> None:
    levels = [
        (PlotShape(1, 1), ink, 0.8),
        (plan.recommended.block_shape, BLUE if ink == GREY else ink, 2.4),
        (plan.recommended.replicate_shape, INK, 2.6),
    ]
    if plan.recommended.design == "row-column":
        del levels[1]
    for shape, colour, width in levels:
        boxes = list(group_outlines(book, *shape) * scale + shift)
        lines = LineCollection(boxes, colors=colour, linewidths=width, clip_on=False)
        ax.add_collection(lines, autolim=False)


def group_outlines(book: pd.DataFrame, rows: int, cols: int) -> Floats:
    """The outlines, counted in plots, of the groups of so many plots in the book's order."""
    corners = ((book[["column", "row"]] - 1) // [cols, rows]).drop_duplicates().to_numpy()
    return (corners[:, None] + np.array([(0.0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])) * (cols, rows)
