"""Taking the labels off a matrix's four edges."""

from dataclasses import replace

import numpy as np

from fieldplan.arrays import Floats, Index
from fieldplan.errors import InputError, listing
from fieldplan.fields.cells import EMPTY, NUMBER, WORD
from fieldplan.fields.matrix.block import Matrix
from fieldplan.fields.matrix.labels import Edge, counts_up, is_ordered, judge_edge, label_positions
from fieldplan.fields.names import plays

MOST_FOOTERS = 8


def take_header(matrix: Matrix, hint: str | None) -> Matrix:
    """Take the first line, or else the last, as the header if its numbers count the columns."""
    if hint in ("none", "rows"):
        return matrix
    for end in (0, -1):
        if len(matrix.lines) < 2:
            break
        line, rest = int(matrix.lines[end]), np.delete(matrix.lines, end)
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
    if end == 0 and plays(matrix.cells.text(matrix.lines[0], matrix.columns[0]), "row"):
        return True
    counted = np.flatnonzero(kinds[0] == NUMBER)
    side = numbers[1:, 0][~np.isnan(numbers[1:, 0])]
    if counted.size and numbers[0, 0] == 0 and counts_up(side) and side.min() == 1:
        counted = counted[1:]  # a 0 typed in the corner
    top = numbers[0, counted]
    if len(top) < max(2, kinds[1:, 1:].any(axis=0).sum() - 2):
        return False
    if kinds[0, 0] != NUMBER and _frames(
        top, side, (kinds[1:, 0] == WORD).mean() > 0.5, kinds[0, 0]
    ):
        return True
    what = "first line" if end == 0 else "last line"
    return _are_labels(top, numbers[1:, counted], what, matrix)


def _frames(top: Floats, side: Floats, worded_side: bool, corner: int) -> bool:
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
    """Lines such as "SE" or "LSD" break the count of the row labels, whatever they are called."""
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
    unnamed = not matrix.name(last) or plays(matrix.name(last), "row")
    if (
        not hint
        and unnamed
        and _are_labels(numbers[:, -1], numbers[:, -2::-1].T, "last column", matrix)
    ):
        labels = last if matrix.row_labels is None else matrix.row_labels
        matrix = replace(matrix.keep(columns=matrix.columns[:-1]), row_labels=labels)
    return matrix


def _labels_rows(matrix: Matrix) -> bool:
    numbers, (corner, *names) = matrix.numbers(), map(matrix.name, matrix.columns)
    names = list(filter(None, names))
    header_spares_it = bool(names) and label_positions([corner, *names]) is None
    return (
        (matrix.cells.kind[matrix.lines, matrix.columns[0]] == WORD).mean() > 0.5
        or (plays(corner, "row") and len(corner) > 1)
        or (header_spares_it and label_positions(names) is not None)
        or _are_labels(numbers[:, 0], numbers[:, 1:].T, "first column", matrix)
    )


def _are_labels(edge: Floats, body: Floats, what: str, matrix: Matrix) -> bool:
    verdict = judge_edge(edge, body) if body.size else Edge.VALUES
    if verdict == Edge.EITHER:
        side = "rows" if "column" in what else "columns"
        fix = f"labels={side}, labels=both or " if "first" in what else ""
        raise InputError(
            f"The {what} of {matrix.reading.source} runs {listing(f'{n:g}' for n in edge)}, which "
            "could be labels or values. Correct any slip in them, or say which with hints "
            f"{fix}labels=none."
        )
    return verdict == Edge.LABELS
