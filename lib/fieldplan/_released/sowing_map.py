"""The field book and the sowing map that the notebooks of release 0.1.0 show."""

import os
import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from fieldplan.draw.theme import GREY, new_panels
from fieldplan.topics.plan.field_book import field_book
from fieldplan.topics.plan.figures import draw_outlines, group_outlines
from fieldplan.topics.plan.layout import describe_plot
from fieldplan.topics.plan.method import Plan

MOST_NAMED = 1_200
SHADES = ("#ffffff", "#dcebf5")


def first_field_book(plan: Plan, names: Sequence[str] | None = None) -> pd.DataFrame:
    """The field book, with the columns of that release."""
    return field_book(plan, names).loc[:, :"yield"]


def draw_sowing_map(plan: Plan, book: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Each plot's number and treatment. Not to scale, so that the names can be read."""
    rows, cols = int(book.row.max()), int(book.column.max())
    width = float(np.clip(0.55 * cols + 0.8, 4.5, 11))
    ax = ax or new_panels(1, 1, float(np.clip(0.33 * rows + 1.0, 1.6, 14)), width)[0]
    shade = [SHADES[block % 2] for block in book.block]
    ax.add_collection(
        PolyCollection(list(group_outlines(book, 1, 1)), facecolors=shade, linewidths=0)
    )
    draw_outlines(ax, plan, book, np.ones(2), np.zeros(2), GREY)
    room = (width - 0.8) / cols * 72
    size = float(np.clip(room / 0.65 / max(book.treatment.str.len().max(), 4), 4, 7.5))
    write = partial(ax.text, ha="center", va="center", size=size)
    labels = short_labels(book.treatment.unique(), max(int(room / 0.6 / size), 3))
    for plot in book.itertuples() if len(book) <= MOST_NAMED else ():
        write(plot.column - 0.5, plot.row - 0.5, f"{plot.plot}\n{labels[plot.treatment]}")
    best = plan.recommended
    sown = set(zip(book.column, book.row, strict=True))
    for corner in group_outlines(book, best.replicate_rows, best.replicate_cols)[:, 0]:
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
