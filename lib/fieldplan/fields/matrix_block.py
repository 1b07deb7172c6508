"""Finding the block of numbers in a sheet, among titles, notes, totals and stray cells."""

import re
from dataclasses import dataclass

import numpy as np

from fieldplan.arrays import Floats, Ints, Mask
from fieldplan.errors import InputError, listing
from fieldplan.fields.cells import EMPTY, GAP, NUMBER, WORD, Cells
from fieldplan.fields.field import Reading
from fieldplan.fields.names import plays

# So many cells settle whether a line holds totals.
MARGIN_CELLS = 30


@dataclass(frozen=True, eq=False)
class Block:
    """The lines and columns that hold the table, and the line of words above it, if any."""

    lines: Ints
    columns: Ints
    header: int | None


def find_block(cells: Cells, declared: Mask | None, reading: Reading) -> Block:
    kind = cells.kind if declared is None else np.where(declared, GAP, cells.kind)
    filled = (kind == NUMBER) | (kind == GAP)
    if not (kind == NUMBER).any():
        raise InputError(
            f"{reading.source} is no table of a field: it holds no numbers. Give a matrix laid "
            "out like the field, or a table with the columns row, col and a value."
        )
    counts = filled.sum(axis=1)
    full = counts >= np.median(counts[counts > 0]) / 2
    columns = _main_run(filled[full].sum(axis=0), (kind[full] != EMPTY).sum(axis=0))
    kind, counts = kind[:, columns], filled[:, columns].sum(axis=1)
    words = (kind == WORD).sum(axis=1)
    width = np.median(counts[full])
    data = (counts > 0) & ((words == 0) | (counts >= width / 2) & (words <= counts + 1))
    data |= _labelled_alike(cells, columns[0], data) & (words == 1)
    total = np.zeros(len(data), bool)
    for i in np.flatnonzero(data & (words > 0)):
        total[i] = plays(cells.text(i, columns[np.argmax(kind[i] == WORD)]), "summary")
    data &= ~total
    if not data.any():
        raise InputError(
            f"{reading.source} is no table of a field: no line is mostly numbers. Give a matrix "
            "laid out like the field, or a table with the columns row, col and a value."
        )
    lines = _main_run(np.where(data, counts, 0), np.where(data, np.maximum(counts, 1), 0))
    lines = _below_titles(lines[data[lines]], counts, words, width)
    used = np.flatnonzero(cells.kind.any(axis=1))
    above = used[used < lines[0]]
    header = int(above[-1]) if above.size else None
    _check_unbroken(cells, np.setdiff1d(used[~total[used]], lines), lines, columns, reading)
    if (below := np.setdiff1d(used[used > lines[0]], lines)).size:
        quoted = listing([cells.quote(i) for i in below[:200]], most=4)
        reading.notes.append(f"Skipped as totals or notes: {quoted}.")
    beside = np.count_nonzero(cells.kind[lines]) - np.count_nonzero(kind[lines])
    if beside > 0 and np.count_nonzero(np.delete(cells.kind[lines], columns, axis=1)):
        reading.notes.append(f"Stray cells beside the table, skipped: {beside}.")
    return Block(lines, columns, header)


def _main_run(filled: Ints, occupied: Ints) -> Ints:
    """The span of the table, without sparse runs that an empty line or column sets apart."""
    used = np.flatnonzero(occupied)
    runs = np.split(used, np.flatnonzero(np.diff(used) > 1) + 1)
    typical = np.median(filled[filled > 0])
    solid = [run for run in runs if occupied[run].max() > typical / 2]
    return np.arange(solid[0][0], solid[-1][-1] + 1)


def _labelled_alike(cells: Cells, column: int, data: Mask) -> Mask:
    """Lines labelled like the data (L7 among L1, L2), however many of their cells are empty."""
    worded = np.flatnonzero(cells.kind[:, column] == WORD)
    stems = np.array([re.sub(r"\d+|^[A-Z]$", "#", cells.text(i, column)) for i in worded])
    alike = np.zeros(len(data), bool)
    if data[worded].sum() > data.sum() / 2:
        alike[worded] = np.isin(stems, stems[data[worded]])
    return alike


def _below_titles(lines: Ints, counts: Ints, words: Ints, width: float) -> Ints:
    """A lone number above a header, such as a year, is part of the title."""
    first_full = lines[np.argmax(counts[lines] >= width / 2)]
    text_above = np.setdiff1d(np.flatnonzero(words[:first_full]), lines)
    return lines[lines > text_above.max(initial=-1)]


def _check_unbroken(
    cells: Cells, other: Ints, lines: Ints, columns: Ints, reading: Reading
) -> None:
    for i in other[(lines[0] < other) & (other < lines[-1])]:
        texts = [text for j in columns if (text := cells.text(i, j))]
        if texts and not texts[0].startswith("#"):
            first = cells.first_line
            raise InputError(
                f"{reading.source}, {cells.quote(i)}, is text in the middle of the numbers. If it "
                f"starts another field, pick one with hints lines={lines[0] + first}-"
                f"{i - 1 + first}. If it stands for gaps, declare it with missing "
                f"{texts[0][:40]!r}."
            )


def is_margin(last: Floats, rest: Floats) -> bool:
    """Whether ``last`` holds the sums or the means of the columns of ``rest``, as rounded."""
    last, rest = last[:MARGIN_CELLS], rest[:, :MARGIN_CELLS]
    known = ~np.isnan(last) & (np.count_nonzero(~np.isnan(rest), axis=0) > 1)
    if known.sum() < 3:
        return False
    last, rest = last[known], rest[:, known]
    digits = next((d for d in range(6) if np.allclose(last, last.round(d), rtol=1e-12, atol=0)), 6)
    rounding = 0.51 * 10.0**-digits
    spread = np.nanstd(rest)
    sums, means = np.nansum(rest, axis=0), np.nanmean(rest, axis=0)
    if np.allclose(last, sums, rtol=1e-9, atol=min(rounding * len(rest) ** 0.5, spread / 10)):
        return bool(spread > 0)
    # A row of yields could match the means by luck, if rounding were coarse beside the spread.
    return bool(np.abs(last - means).max() <= rounding and (rounding / spread) ** len(last) < 1e-5)
