"""A field from a matrix laid out like the ground."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, Ints
from fieldplan.errors import InputError, listing, suggestion
from fieldplan.fields.cells import EMPTY, NUMBER, WORD, Cells
from fieldplan.fields.field import Field, Reading
from fieldplan.fields.matrix_block import find_block, is_margin
from fieldplan.fields.matrix_labels import are_labels, counts_up, is_ordered, label_positions
from fieldplan.fields.names import match_column, plays
from fieldplan.fields.options import EACH, Options
from fieldplan.fields.positions import place
from fieldplan.fields.screening import check_enough, not_a_number
from fieldplan.fields.selection import levels, select, several_fields


@dataclass(frozen=True, eq=False)
class Matrix:
    """The part of a sheet still taken for values, as labels and totals are peeled off it."""

    cells: Cells
    reading: Reading
    lines: Ints
    columns: Ints
    header: int | None
    row_labels: int | None = None

    def numbers(self) -> Floats:
        lines, columns = self.lines, self.columns
        span = self.cells.number[lines[0] : lines[-1] + 1, columns[0] : columns[-1] + 1]
        unbroken = span.shape == (len(lines), len(columns))
        return span if unbroken else self.cells.number[np.ix_(lines, columns)]

    def kinds(self) -> Ints:
        return self.cells.kind[:, self.columns][self.lines]

    def name(self, j: int) -> str:
        return "" if self.header is None else self.cells.text(self.header, j)

    def keep(self, lines: Ints | None = None, columns: Ints | None = None) -> "Matrix":
        lines = self.lines if lines is None else lines
        columns = self.columns if columns is None else columns
        if not lines.size or not columns.size:
            check_enough(0, self.reading.source)
        return replace(self, lines=lines, columns=columns)


def find_matrix(cells: Cells, options: Options, reading: Reading) -> Matrix:
    declared = cells.declared(options.missing) if options.missing else None
    block = find_block(cells, declared, reading)
    matrix = Matrix(cells, reading, block.lines, block.columns, block.header)
    if block.header is not None and not _is_header(matrix):
        matrix = replace(matrix, header=None)
    top = block.lines[0] if matrix.header is None else matrix.header
    if above := [cells.quote(i) for i in np.flatnonzero(cells.kind[:top].any(axis=1))]:
        reading.notes.append(f"Skipped above the table: {listing(above, most=3)}.")
    return matrix


def matrix_field(matrix: Matrix, options: Options) -> Field:
    reading = matrix.reading
    if options.treatment is not None and options.treatment.casefold() != "none":
        raise InputError(
            f"treatment is {options.treatment!r}, but {reading.source} is a matrix, which has no "
            "treatments. Give a table with the columns row, col, replicate and treatment."
        )
    matrix = _drop_named_margins(_numbered_header(matrix, options))
    matrix = _find_row_labels(_one_field(matrix, options), options)
    if "totals" not in options.hints:
        matrix = _drop_bare_margins(matrix)
    matrix, cols = _column_positions(matrix, options)
    rows = _row_positions(matrix, options)
    values = _values(matrix, options, rows, cols)
    row, col, row_axis, col_axis = place(rows, cols, reading, values.size)
    grid = _spread(_spread(values.T, col).T, row)
    labelled = {"row": matrix.row_labels, "column": matrix.header}
    sides = " and ".join(side for side, at in labelled.items() if at is not None)
    reading.layout = f"matrix, with {sides or 'no'} labels"
    trait = "value" if options.value in (None, EACH) else str(options.value)
    return Field(trait, reading, grid, options.unit, row_axis, col_axis)


def _spread(lines: Floats, index: Ints) -> Floats:
    """Each line at its index, with gaps between."""
    if np.array_equal(index, np.arange(len(index))):
        return lines
    spread = np.full((index.max() + 1, lines.shape[1]), np.nan)
    spread[index] = lines
    return spread


def _is_header(matrix: Matrix) -> bool:
    """Whether the words above the numbers name their columns, or are a title."""
    assert matrix.header is not None
    used = matrix.columns[matrix.kinds().any(axis=0)]
    names = [name for j in used if (name := matrix.name(j))]
    if len(names) == 1 and matrix.name(used[0]):
        return plays(names[0], "row") or _names_fields(matrix, used[0])
    if matrix.cells.delimiter == " " and label_positions(names[1:]) is None:
        return len(names) == len(used) and any(plays(name, "identifier") for name in names)
    if len(names) > 2 and label_positions(names[1:-1]) is not None:
        return len(names) >= len(used) - 1 - len(used) // 4
    return len(names) > 1 and all(matrix.name(j) for j in used[1:])


def _numbered_header(matrix: Matrix, options: Options) -> Matrix:
    """Take the first line as the header, if its numbers count the columns."""
    hint = options.hints.get("labels")
    if hint in ("none", "rows") or len(matrix.lines) < 2:
        return matrix
    if matrix.header is not None and any(matrix.name(j) for j in matrix.columns[1:]):
        return matrix
    kinds, numbers = matrix.kinds(), matrix.numbers()
    counted = np.flatnonzero(kinds[0] == NUMBER)
    side = numbers[1:, 0][~np.isnan(numbers[1:, 0])]
    if counted.size and counted[0] == 0 and numbers[0, 0] == 0 and counts_up(side):
        counted = counted[1:] if side.min() == 1 else counted  # a 0 typed in the corner
    top = numbers[0, counted]
    worded_side = (kinds[1:, 0] == WORD).mean() > 0.5
    dense = len(top) > 1 and len(top) >= kinds[1:, 1:].any(axis=0).sum() - 2
    if (
        hint
        or plays(matrix.cells.text(matrix.lines[0], matrix.columns[0]), "row")
        or (dense and kinds[0, 0] != NUMBER and _frames(top, side, worded_side, kinds[0, 0]))
        or (dense and are_labels(top, numbers[1:, counted], "line", matrix.reading.source))
    ):
        return replace(matrix.keep(lines=matrix.lines[1:]), header=int(matrix.lines[0]))
    return matrix


def _frames(top: Floats, side: Floats, worded_side: bool, corner: int) -> bool:
    """Whether the first line and column, which meet in no number, are both labels.

    In a small field with a gap in its corner, both edges may be in order by chance.
    """
    if worded_side:
        return corner == EMPTY and is_ordered(top)
    if not (is_ordered(top) and is_ordered(side) and len(side) > 1):
        return False
    numbered = top.min() in (0, 1) and side.min() in (0, 1)
    return numbered or (counts_up(top) and (counts_up(side) or len(side) > 3))


def _drop_named_margins(matrix: Matrix) -> Matrix:
    if matrix.header is None:
        return matrix
    margins = [
        j
        for j in matrix.columns[1:]
        if matrix.cells.kind[matrix.header, j] == WORD
        and len(name := matrix.name(j)) > 2
        and (plays(name, "summary") or plays(name, "remark"))
    ]
    if margins:
        names = listing(matrix.name(j) for j in margins)
        matrix.reading.notes.append(f"Skipped as columns of totals or notes: {names}.")
    return matrix.keep(columns=np.setdiff1d(matrix.columns, margins))


def _names_fields(matrix: Matrix, j: int) -> bool:
    """Whether a column repeats one label down each of the matrices stacked beside it."""
    labels = matrix.cells.labels(matrix.lines, j)
    runs = 1 + np.count_nonzero(labels[1:] != labels[:-1])
    if plays(matrix.name(j), "field"):
        return True
    if runs != len(levels(labels)) or len(labels) < 3 * runs or len(matrix.columns) < 2:
        return False
    own, rest = matrix.cells.number[matrix.lines, j], matrix.numbers()[:, 1:]
    if np.isnan(own).all() or np.isnan(rest).all():
        return bool(np.isnan(own).all())
    apart = (own < np.nanmin(rest)) | (own > np.nanmax(rest))
    return bool(apart.all() or (runs > 1 and len(labels) >= 12))


def _one_field(matrix: Matrix, options: Options) -> Matrix:
    source, wanted, names = matrix.reading.source, dict(options.where), []
    while options.hints.get("labels") != "none" and _names_fields(matrix, j := matrix.columns[0]):
        names.append(name := matrix.name(j) or "field")
        labels = matrix.cells.labels(matrix.lines, j)
        labels = pd.Series(labels).mask(labels == "").ffill().fillna("").to_numpy(object)
        lines = matrix.lines
        if keys := [key for key in wanted if match_column([name], key)]:
            lines = lines[select(labels, name, wanted.pop(keys[0]), source)]
        elif len(levels(labels)) > 1:
            raise several_fields(labels, name, source)
        matrix.reading.columns["field"] = ", ".join(names)
        matrix = matrix.keep(lines, matrix.columns[1:])
    for key in wanted:
        raise InputError(
            f"where names {key!r}, but the matrix in {source} has no such column. "
            f"{suggestion(key, names)}"
        )
    return matrix


def _find_row_labels(matrix: Matrix, options: Options) -> Matrix:
    first = int(matrix.columns[0])
    if hint := options.hints.get("labels"):
        labelled = hint in ("rows", "both")
    elif len(matrix.columns) < 2:
        labelled = False
    else:
        numbers, names = matrix.numbers(), [matrix.name(j) for j in matrix.columns]
        named = [name for name in names[1:] if name]
        header_spares_it = bool(named) and label_positions([names[0], *named]) is None
        labelled = (
            (matrix.cells.kind[matrix.lines, first] == WORD).mean() > 0.5
            or (plays(names[0], "row") and len(names[0]) > 1)
            or (header_spares_it and label_positions(named) is not None)
            or are_labels(numbers[:, 0], numbers[:, 1:].T, "column", matrix.reading.source)
        )
    if not labelled:
        return matrix
    return replace(matrix.keep(columns=matrix.columns[1:]), row_labels=first)


def _drop_bare_margins(matrix: Matrix) -> Matrix:
    for _ in ("sums", "means"):
        numbers = matrix.numbers()
        if any(is_margin(numbers[-1], numbers[:-k]) for k in (1, 2)):
            matrix = _without_margin(matrix, matrix.cells.quote(matrix.lines[-1]))
            matrix = matrix.keep(lines=matrix.lines[:-1])
        numbers = matrix.numbers().T
        if any(is_margin(numbers[-1], numbers[:-k]) for k in (1, 2)):
            matrix = _without_margin(matrix, "the last column")
            matrix = matrix.keep(columns=matrix.columns[:-1])
    return matrix


def _without_margin(matrix: Matrix, what: str) -> Matrix:
    matrix.reading.warnings.append(
        f"Skipped {what}, which holds the totals or means of the others. "
        "If those are yields, give hints totals=none."
    )
    return matrix


def _column_positions(matrix: Matrix, options: Options) -> tuple[Matrix, Floats]:
    named = np.array([bool(matrix.name(j)) for j in matrix.columns])
    matrix = matrix.keep(columns=matrix.columns[matrix.kinds().any(axis=0) | named])
    names = [matrix.name(j) for j in matrix.columns]
    positions = label_positions(names)
    if positions is not None:
        return matrix, _distinct(positions, names, "column", matrix.reading.source)
    if any(names) and "layout" not in options.hints and "labels" not in options.hints:
        assert matrix.header is not None
        found = listing(filter(None, matrix.cells.line(matrix.header)))
        raise InputError(
            f"{matrix.reading.source} has the columns {found}, but none is known as a row and a "
            "column, or as x and y. Name them with hints row=NAME,col=NAME or, if each column "
            "is a strip of the field, give hints layout=matrix."
        )
    matrix = matrix if any(names) else replace(matrix, header=None)
    return matrix, _unlabelled(matrix.columns, "columns", matrix, options)


def _row_positions(matrix: Matrix, options: Options) -> Floats:
    if matrix.row_labels is not None:
        names = list(matrix.cells.labels(matrix.lines, matrix.row_labels))
        if (positions := label_positions(names)) is not None:
            return _distinct(positions, names, "row", matrix.reading.source)
        matrix.reading.warnings.append(
            f"The row labels ({listing(names, most=3)}) give no positions, so the lines were "
            "taken as neighbouring rows, in the order of the file."
        )
    return _unlabelled(matrix.lines, "lines", matrix, options)


def _distinct(positions: Floats, names: list[str], what: str, source: str) -> Floats:
    repeated = pd.Series(positions).duplicated().to_numpy()
    if repeated.any():
        raise InputError(
            f"{source} has two {what}s labelled {names[int(np.argmax(repeated))]!r}, but a "
            "position holds one value. Correct the label or, if the file holds several fields, "
            "pick one with hints lines=FIRST-LAST."
        )
    return positions


def _unlabelled(indices: Ints, what: str, matrix: Matrix, options: Options) -> Floats:
    empty = int(np.ptp(indices)) + 1 - len(indices)
    if options.hints.get("empty") == "gaps":
        return indices - indices[0] + 1.0
    if empty and "empty" not in options.hints:
        matrix.reading.warnings.append(
            f"Closed up {empty} of the {what} inside the matrix, which hold no values. If they "
            "are gaps in the field, give hints empty=gaps."
        )
    return np.arange(1.0, len(indices) + 1)


def _values(matrix: Matrix, options: Options, rows: Floats, cols: Floats) -> Floats:
    cells, source = matrix.cells, matrix.reading.source
    values, kinds = matrix.numbers(), matrix.kinds()
    words = kinds == WORD
    if options.missing:
        declared = cells.declared(options.missing)[np.ix_(matrix.lines, matrix.columns)]
        values, words = np.where(declared, np.nan, values), words & ~declared
        matrix.reading.notes.append(
            f"Cells read as gaps because they hold {listing(options.missing)}: {declared.sum()}."
        )
    if words.any():
        i, j = np.argwhere(words)[0]
        where = f"row {rows[i]:g}, column {cols[j]:g} (line {matrix.lines[i] + cells.first_line})"
        raise not_a_number(cells.text(matrix.lines[i], matrix.columns[j]), where, source)
    if cells.delimiter == " " and (short := (kinds == EMPTY).any(axis=1)).any():
        raise InputError(
            f"{source}, {cells.quote(matrix.lines[np.argmax(short)])}, has fewer values than "
            "other lines, and blanks cannot show which is missing. Write NA for a gap."
        )
    return values
