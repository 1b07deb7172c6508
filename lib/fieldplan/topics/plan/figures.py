"""The plan's graphs of cost, power and fit, and its maps, which have row 1 at the top."""

import os
import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from fieldplan.arrays import Floats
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
    new_panels,
    style,
)
from fieldplan.fields.sizes import PlotShape, as_step
from fieldplan.mixed.power import t_test_power
from fieldplan.spatial.variograms import DIRECTIONS, axis_variograms
from fieldplan.topics.plan.comparisons import PRESENT, Rival
from fieldplan.topics.plan.field_book import pitches
from fieldplan.topics.plan.layout import describe_plot
from fieldplan.topics.plan.method import Plan
from fieldplan.topics.plan.search import best_geometries

MOST_LAGS = 40


MOST_NAMED = 1_200
SHADES = ("#ffffff", "#dcebf5")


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
    groups = {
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

    if plan.interval:
        most, least = map(power, plan.interval)
        ax.fill_between(difference, least, most, color=PALE, label="90% interval")
    ax.plot(difference, power(best.detectable_percent), color=BLUE, label="Predicted")
    ax.plot(aim.difference, 100 * aim.power, "+", color=RED, ms=12, mew=2, label="Target")
    ax.set(xlabel="True difference (% of mean)", ylabel="Power (%)", xlim=(0, None), ylim=(0, 101))
    legend_above(ax, 3)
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
    rows, cols = book.row.max() * down, book.column.max() * across
    # From a place counted in plots, to the map's own coordinates.
    scale = np.array([across * width, down * length])
    shift = np.zeros(2)
    ink = GREY
    if field is not None and plan.model.site is None:
        ax = field_map(field, span=(rows, cols), replicates=False)
        scale = np.array([across, down])
        shift = shift - 0.5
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
    _outlines(ax, plan, book, scale, shift, ink)
    return ax


def draw_sowing_map(plan: Plan, book: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Each plot's number and treatment. Not to scale, so that the names can be read."""
    rows, cols = int(book.row.max()), int(book.column.max())
    width = float(np.clip(0.55 * cols + 0.8, 4.5, 11))
    ax = ax or new_panels(1, 1, float(np.clip(0.33 * rows + 1.0, 1.6, 14)), width)[0]
    shade = [SHADES[block % 2] for block in book.block]
    ax.add_collection(PolyCollection(list(_boxes(book, 1, 1)), facecolors=shade, linewidths=0))
    _outlines(ax, plan, book, np.ones(2), np.zeros(2), GREY)
    room = (width - 0.8) / cols * 72
    size = float(np.clip(room / 0.65 / max(book.treatment.str.len().max(), 4), 4, 7.5))
    write = partial(ax.text, ha="center", va="center", size=size)
    labels = short_labels(book.treatment.unique(), max(int(room / 0.6 / size), 3))
    for plot in book.itertuples() if len(book) <= MOST_NAMED else ():
        write(plot.column - 0.5, plot.row - 0.5, f"{plot.plot}\n{labels[plot.treatment]}")
    best = plan.recommended
    sown = set(zip(book.column, book.row, strict=True))
    for corner in _boxes(book, best.replicate_rows, best.replicate_cols)[:, 0]:
        for row, col in np.ndindex(best.replicate_rows, best.replicate_cols):
            if (place := (corner[0] + col + 1, corner[1] + row + 1)) not in sown:
                write(place[0] - 0.5, place[1] - 0.5, "filler")
    ax.set_title(f"Plots of {describe_plot(best)}, across by down", size=9)
    for axis, count in ((ax.xaxis, cols), (ax.yaxis, rows)):
        numbers = np.arange(1, count + 1, count // 25 + 1)
        axis.set_ticks(numbers - 0.5, list(map(str, numbers)))
    ax.set(xlim=(0, cols), ylim=(rows, 0), xlabel="Column of plots", ylabel="Row of plots")
    return ax


def short_labels(names: Sequence[str], letters: int) -> dict[str, str]:
    """A label of so many letters for each name, cut where the names stay different.

    If no cut will do, the names are wrapped instead.

    >>> list(short_labels(["ICCV-2024-0001", "ICCV-2024-0002", "Local"], 6).values())
    ['…-0001', '…-0002', 'Local']
    """
    long = [name for name in names if len(name) > letters]
    shared = len(os.path.commonprefix(long))  # noqa: RUF071
    cuts: list[Callable[[str], str]] = [lambda name: name[:letters]]
    cuts += [partial(_ends, head, letters - 1 - head) for head in range(letters - 1)]
    cuts.append(lambda name: f"…{name[shared : shared + letters - 2]}…")
    for cut in cuts:
        labels = {name: cut(name) if len(name) > letters else name for name in names}
        if len(set(labels.values())) == len(labels):
            return labels
    return {name: "\n".join(re.findall(f".{{1,{letters}}}", name)) for name in names}


def _ends(head: int, tail: int, name: str) -> str:
    return f"{name[:head]}…{name[-tail:]}"


def _outlines(
    ax: Axes, plan: Plan, book: pd.DataFrame, scale: Floats, shift: Floats, ink: str
) -> None:
    levels = [
        (PlotShape(1, 1), ink, 0.8),
        (plan.recommended.block_shape, BLUE if ink == GREY else ink, 2.4),
        (plan.recommended.replicate_shape, INK, 2.6),
    ]
    for shape, colour, width in levels:
        boxes = list(_boxes(book, *shape) * scale + shift)
        lines = LineCollection(boxes, colors=colour, linewidths=width, clip_on=False)
        ax.add_collection(lines, autolim=False)


def _boxes(book: pd.DataFrame, rows: int, cols: int) -> Floats:
    """The outlines, counted in plots, of the groups of so many plots in the book's order."""
    corners = ((book[["column", "row"]] - 1) // [cols, rows]).drop_duplicates().to_numpy()
    return (corners[:, None] + np.array([(0.0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])) * (cols, rows)
