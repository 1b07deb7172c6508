"""How a file was read, for the terminal."""

import re
import textwrap
from collections.abc import Iterator

import numpy as np

from fieldplan.arrays import Floats
from fieldplan.fields.field import Field
from fieldplan.fields.summary import describe

SHADES, GAP = "░▒▓█", "·"
MOST_COLUMNS, MOST_LINES = 76, 24


def inspection(field: Field) -> Iterator[str]:
    for name, fact in describe(field):
        printable = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", fact)
        yield textwrap.fill(
            printable, 100, initial_indent=f"{name:<14}", subsequent_indent=" " * 14
        )
    if field.points is not None:
        x, y, value = field.points.x, field.points.y, field.points.value
        yield from _map(_gathered(x, -y, value), "north at the top")
    elif field.grid is not None:
        rows, cols = field.grid.shape
        stretch = field.unit.length_m / field.unit.width_m if field.unit else 1.0
        lines, columns = _fitting(rows * stretch / cols)
        down = ((np.arange(lines) + 0.5) * rows / lines).astype(int)
        across = ((np.arange(columns) + 0.5) * cols / columns).astype(int)
        yield from _map(field.grid[np.ix_(down, across)], f"row {field.rows.label(0)} at the top")


def _fitting(shape: float) -> tuple[int, int]:
    """Lines and columns for a map; a character is about twice as tall as it is wide."""
    columns = min(MOST_COLUMNS, 2 * MOST_LINES / shape)
    return max(round(columns * shape / 2), 1), max(round(columns), 1)


def _gathered(x: Floats, y: Floats, value: Floats) -> Floats:
    bins = _fitting(float(np.ptp(y) + 1) / float(np.ptp(x) + 1))
    count = np.histogram2d(y, x, bins)[0]
    return np.histogram2d(y, x, bins, weights=value)[0] / np.where(count > 0, count, np.nan)


def _map(cells: Floats, orientation: str) -> Iterator[str]:
    known = cells[~np.isnan(cells)]
    quartile = np.digitize(cells, np.quantile(known, [0.25, 0.5, 0.75]) if known.size else [])
    yield f"\nMap, {orientation} ({SHADES} from low to high, {GAP} no value):"
    for line in np.where(np.isnan(cells), GAP, np.array(list(SHADES))[quartile]):
        yield "  " + "".join(line)
