"""Taking the labels, totals and means off a matrix's four edges."""

from dataclasses import replace

import numpy as np

from fieldplan.arrays import Floats, Index
from fieldplan.errors import InputError, listing
from fieldplan.reading.cells import EMPTY, NUMBER, WORD
from fieldplan.reading.columns import is_name_for
from fieldplan.reading.matrix_table import (
    EdgeKind,
    Matrix,
    counts_up,
    is_ordered,
    judge_edge,
    label_positions,
)

MOST_FOOTERS = 8
# So many cells settle whether a line holds totals.
MARGIN_CELLS = 30


def take_header(matrix: Matrix, hint: str | None) -> Matrix:
    """Take the first line, or else the last, as the header if its numbers count the columns."""
    if hint in ("none", "rows"):
        return matrix
    for end in (0, -1):
        if len(matrix.lines) < 2:
            break
        line = int(matrix.lines[end])
        rest = np.delete(matrix.lines, end)
        if not any(matrix.name(j) for j in matrix.columns[1:]):
            if hint or _counts_columns(matrix, end):
                matrix = replace(matrix.keep(lines=rest), header=line)
        elif end and _repeats_header(matrix, line):
            matrix = matrix.keep(lines=rest)
    _check_one_header(matrix)
    return matrix


def _check_one_header(matrix: Matrix) -> None:
    if matrix.header is None or len(matrix.columns) < 3:
        return
    cells, last = matrix.cells, matrix.columns[-1]
    for line in matrix.lines[cells.number[matrix.lines, last] == cells.number[matrix.header, last]]:
        if _repeats_header(matrix, line):
            raise InputError(
                f"{matrix.reading.source}, {cells.quote(line)}, repeats the column labels, so a "
                "second field seems to start there. Pick one with hints "
                f"lines={matrix.header + cells.first_line}-{line - 1 + cells.first_line}."
            )


def _repeats_header(matrix: Matrix, line: Index) -> bool:
    return all(matrix.cells.text(line, j) == matrix.name(j) for j in matrix.columns[1:])


def _counts_columns(matrix: Matrix, end: int) -> bool:
    inwards = slice(None, None, 1 if end == 0 else -1)
    kinds, numbers = matrix.kinds()[inwards], matrix.numbers()[inwards]
    if end == 0 and is_name_for(matrix.cells.text(matrix.lines[0], matrix.columns[0]), "row"):
        return True
    counted = np.flatnonzero(kinds[0] == NUMBER)
    side = numbers[1:, 0][~np.isnan(numbers[1:, 0])]
    if counted.size and numbers[0, 0] == 0 and counts_up(side) and side.min() == 1:
        counted = counted[1:]  # a 0 typed in the corner
    top = numbers[0, counted]
    if len(top) < max(2, kinds[1:, 1:].any(axis=0).sum() - 2):
        return False
    if kinds[0, 0] != NUMBER and _edges_are_labels(
        top, side, (kinds[1:, 0] == WORD).mean() > 0.5, kinds[0, 0]
    ):
        return True
    what = "first line" if end == 0 else "last line"
    return _are_labels(top, numbers[1:, counted], what, matrix)


def _edges_are_labels(top: Floats, side: Floats, worded_side: bool, corner: int) -> bool:
    """Whether a line and a column that meet in no number are both labels.

    In a small field with a gap in its corner, both edges may be in order by chance.
    """
    if worded_side:
        return corner == EMPTY and is_ordered(top)
    if not (is_ordered(top) and is_ordered(side) and len(side) > 1):
        return False
    if len(top) == 2 and (top % 1).any() and len(side) == 2 and (side % 1).any():
        return False  # any two yields go in equal steps
    numbered = top.min() in (0, 1) and side.min() in (0, 1)
    return numbered or (counts_up(top) and (counts_up(side) or len(side) > 3))


def drop_footers(matrix: Matrix) -> Matrix:
    """Drop last lines such as "SE" or "LSD", which break the count of the row labels."""
    if matrix.cells.kind[matrix.lines[-1], matrix.columns[0]] != WORD:
        return matrix
    names = list(matrix.cells.labels(matrix.lines, matrix.columns[0]))
    for footers in range(min(MOST_FOOTERS, len(names) - 3) + 1):
        kept = len(names) - footers
        positions = label_positions(names[:kept])
        if positions is not None and (footers == 0 or counts_up(positions)):
            if footers:
                quoted = listing([matrix.cells.quote(i) for i in matrix.lines[kept:]], most=4)
                matrix.reading.warnings.append(f"Skipped, as no rows of the field: {quoted}.")
            return matrix.keep(lines=matrix.lines[:kept])
    return matrix


def take_row_labels(matrix: Matrix, hint: str | None) -> Matrix:
    """Take the first column, or else the last, as the row labels."""
    if len(matrix.columns) < 2 or hint in ("none", "columns"):
        return matrix
    if hint or _labels_rows(matrix):
        matrix = replace(matrix.keep(columns=matrix.columns[1:]), row_labels=int(matrix.columns[0]))
    last, numbers = int(matrix.columns[-1]), matrix.numbers()
    unnamed = not matrix.name(last) or is_name_for(matrix.name(last), "row")
    if (
        not hint
        and unnamed
        and _are_labels(numbers[:, -1], numbers[:, -2::-1].T, "last column", matrix)
    ):
        labels = last if matrix.row_labels is None else matrix.row_labels
        matrix = replace(matrix.keep(columns=matrix.columns[:-1]), row_labels=labels)
    return matrix


def _labels_rows(matrix: Matrix) -> bool:
    numbers = matrix.numbers()
    (corner, *names) = map(matrix.name, matrix.columns)
    names = list(filter(None, names))
    header_spares_it = bool(names) and label_positions([corner, *names]) is None
    return (
        (matrix.cells.kind[matrix.lines, matrix.columns[0]] == WORD).mean() > 0.5
        or (is_name_for(corner, "row") and len(corner) > 1)
        or (header_spares_it and label_positions(names) is not None)
        or _are_labels(numbers[:, 0], numbers[:, 1:].T, "first column", matrix)
    )


def _are_labels(edge: Floats, body: Floats, what: str, matrix: Matrix) -> bool:
    verdict = judge_edge(edge, body) if body.size else EdgeKind.VALUES
    if verdict == EdgeKind.EITHER:
        side = "rows" if "column" in what else "columns"
        fix = f"labels={side}, labels=both or " if "first" in what else ""
        raise InputError(
            f"The {what} of {matrix.reading.source} runs {listing(f'{n:g}' for n in edge)}, which "
            "could be labels or values. Correct any slip in them, or say which with hints "
            f"{fix}labels=none."
        )
    return verdict == EdgeKind.LABELS


def drop_named_margins(matrix: Matrix) -> Matrix:
    """Drop the columns whose headers say that they hold totals or notes."""
    if matrix.header is None:
        return matrix
    margins = [
        j
        for j in matrix.columns[1:]
        if matrix.cells.kind[matrix.header, j] == WORD
        and len(name := matrix.name(j)) > 2  # CV may be the hundredth column
        and (is_name_for(name, "summary") or is_name_for(name, "remark"))
    ]
    if margins:
        names = listing(matrix.name(j) for j in margins)
        matrix.reading.notes.append(f"Skipped as columns of totals or notes: {names}.")
    return matrix.keep(columns=np.setdiff1d(matrix.columns, margins))


def drop_bare_margins(matrix: Matrix) -> Matrix:
    """Drop an unlabelled last line or column of sums or means, and a lone stray number."""

    def skip(what: str, why: str = "holds the totals or means of the others") -> None:
        matrix.reading.warnings.append(
            f"Skipped {what}, which {why}. If it holds yields, give hints totals=none."
        )

    for end in (0, -1):
        if _is_lone_number(matrix.numbers(), end):
            skip(matrix.cells.quote(matrix.lines[end]), "is one number, unlike all the rest")
            matrix = matrix.keep(lines=np.delete(matrix.lines, end))
    for _ in ("sums", "means"):
        if _ends_in_margin(matrix.numbers()):
            skip(matrix.cells.quote(matrix.lines[-1]))
            matrix = matrix.keep(lines=matrix.lines[:-1])
        if _ends_in_margin(matrix.numbers().T):
            skip("the last column")
            matrix = matrix.keep(columns=matrix.columns[:-1])
    return matrix


def _is_lone_number(numbers: Floats, end: int) -> bool:
    own = numbers[end][~np.isnan(numbers[end])]
    if len(own) != 1 or min(numbers.shape) < 3:
        return False
    rest = np.delete(numbers, end, axis=0)
    rest = rest[~np.isnan(rest)]
    return rest.size > 5 and bool(own[0] > rest.max() + 3 * np.ptp(rest))


def _ends_in_margin(numbers: Floats) -> bool:
    """The line before the last may be a margin too."""
    numbers = numbers[:, :MARGIN_CELLS]
    return any(_is_margin(numbers[-1], numbers[:-k]) for k in (1, 2))


def _is_margin(last: Floats, rest: Floats) -> bool:
    """Whether ``last`` holds the sums or the means of the columns of ``rest``."""
    known = ~np.isnan(last) & (np.count_nonzero(~np.isnan(rest), axis=0) > 1)
    last, rest = last[known], rest[:, known]
    if len(last) < 2 or not (spread := np.nanstd(rest)):
        return False
    sums, means = np.nansum(rest, axis=0), np.nanmean(rest, axis=0)
    # Sums stand so far above yields that rounding, or a slip in one of them, does not hide them.
    near = np.isclose(last, sums, rtol=0.04) & (last > 1.5 * np.nanmax(rest))
    if near.mean() > 0.6 or (len(last) > 3 and last.all() and np.allclose(last, sums)):
        return True
    digits = next((d for d in range(6) if np.allclose(last, last.round(d), rtol=1e-12, atol=0)), 6)
    rounding = 0.51 * 10.0**-digits
    # A row of yields could match by luck, if rounding were coarse beside the spread.
    sure = len(last) > 2 and (rounding / spread) ** len(last) < 1e-5
    return sure and any(np.abs(last - margin).max() <= rounding for margin in (sums, means))
