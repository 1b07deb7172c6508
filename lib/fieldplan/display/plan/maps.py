"""The plan on the ground. As on every map of a grid, row 1 is at the top."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from fieldplan.arrays import Floats
from fieldplan.display.maps import draw_field, draw_points
from fieldplan.display.plan import words
from fieldplan.display.theme import BLUE, GREY, INK, new_panels
from fieldplan.planning.advice import Plan
from fieldplan.planning.field_book import pitches

MOST_NAMED = 1_200
SHADES = ("#ffffff", "#dcebf5")


def draw_on_field(plan: Plan, book: pd.DataFrame) -> Axes:
    """Plots, blocks and replicates in true proportions, over the field's map if there is one."""
    field, unit, (down, across) = plan.model.field, plan.model.unit, pitches(plan)
    rows, cols = book.row.max() * down, book.column.max() * across
    shift = np.zeros(2)
    if field is not None and plan.model.site is None:
        ax, ink = draw_field(field, span=(rows, cols), replicates=False), "white"
        scale, shift = np.array([across, down]), shift - 0.5
    elif field is not None and field.points is not None and unit is not None:
        ax, ink = draw_points(field.points, field.trait), GREY
        scale, shift[1] = (
            np.array([across * unit.width_m, -down * unit.length_m]),
            np.ptp(field.points.y),
        )
        ax.update_datalim([shift, shift + scale * (book.column.max(), book.row.max())])
        ax.autoscale_view()
    else:
        metres = np.array([unit.width_m, unit.length_m] if unit else [1, 1])
        scale, ink = metres * (across, down), GREY
        width, length = metres * (cols, rows)
        ax = new_panels(1, 1, float(np.clip(6 * length / width, 1, 5)) + 0.8)[0]
        name = "m" if unit else "units"
        ax.set(
            aspect="equal",
            xlabel=f"Across ({name})",
            ylabel=f"Down ({name})",
            xlim=(0, width),
            ylim=(length, 0),
        )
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
    for plot in book.itertuples() if len(book) <= MOST_NAMED else ():
        name = plot.treatment[: max(int(room / 0.6 / size), 3)]
        ax.text(
            plot.column - 0.5,
            plot.row - 0.5,
            f"{plot.plot}\n{name}",
            ha="center",
            va="center",
            size=size,
        )
    best, sown = plan.recommended, set(zip(book.column, book.row, strict=True))
    for corner in _boxes(book, best.replicate_rows, best.replicate_cols)[:, 0]:
        for row, col in np.ndindex(best.replicate_rows, best.replicate_cols):
            if (place := (corner[0] + col + 1, corner[1] + row + 1)) not in sown:
                ax.text(
                    place[0] - 0.5, place[1] - 0.5, "filler", ha="center", va="center", size=size
                )
    ax.set_title(f"Plots of {words.plot(best)}, across by down", size=9)
    for axis, count in ((ax.xaxis, cols), (ax.yaxis, rows)):
        numbers = np.arange(1, count + 1, count // 25 + 1)
        axis.set_ticks(numbers - 0.5, list(map(str, numbers)))
    ax.set(xlim=(0, cols), ylim=(rows, 0), xlabel="Column of plots", ylabel="Row of plots")
    return ax


def _outlines(
    ax: Axes, plan: Plan, book: pd.DataFrame, scale: Floats, shift: Floats, ink: str
) -> None:
    best = plan.recommended
    levels = [
        (1, 1, ink, 0.8),
        (best.block_rows, best.block_cols, BLUE if ink == GREY else ink, 2.4),
    ]
    for rows, cols, colour, width in [
        *levels,
        (best.replicate_rows, best.replicate_cols, INK, 2.6),
    ]:
        boxes = list(_boxes(book, rows, cols) * scale + shift)
        ax.add_collection(
            LineCollection(boxes, colors=colour, linewidths=width, clip_on=False), autolim=False
        )


def _boxes(book: pd.DataFrame, rows: int, cols: int) -> Floats:
    """The outlines, counted in plots, of the groups of so many plots in the book's order."""
    corners = ((book[["column", "row"]] - 1) // (cols, rows)).drop_duplicates().to_numpy()
    return (corners[:, None] + np.array([(0.0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])) * (cols, rows)
