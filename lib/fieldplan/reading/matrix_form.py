"""A field from a matrix, once its labels and totals are peeled off."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, Ints
from fieldplan.errors import InputError, listing, suggestion
from fieldplan.fields.field import Field
from fieldplan.reading.cells import EMPTY, WORD
from fieldplan.reading.columns import levels, match_column, select, several_fields
from fieldplan.reading.matrix_checks import refuse_if_no_map
from fieldplan.reading.matrix_edges import (
    drop_bare_margins,
    drop_footers,
    drop_named_margins,
    take_header,
    take_row_labels,
)
from fieldplan.reading.matrix_table import Matrix, label_positions, names_fields
from fieldplan.reading.options import EACH, Options
from fieldplan.reading.positions import place
from fieldplan.reading.screening import not_a_number, note_declared


def matrix_field(matrix: Matrix, options: Options) -> Field:
    """The field that a matrix holds."""
    reading, labels = matrix.reading, options.hints.get("labels")
    if options.treatment is not None and options.treatment.casefold() != "none":
        raise InputError(
            f"treatment is {options.treatment!r}, but {reading.source} is a matrix, which has no "
            "treatments. Give a table with the columns row, col, replicate and treatment."
        )
    matrix = _one_field(drop_named_margins(take_header(matrix, labels)), options)
    matrix = take_row_labels(drop_footers(matrix), labels)
    if "totals" not in options.hints:
        matrix = drop_bare_margins(matrix)
    named = np.array([bool(matrix.name(j)) for j in matrix.columns])
    matrix = matrix.keep(columns=matrix.columns[matrix.kinds().any(axis=0) | named])
    if "layout" not in options.hints and not labels:
        refuse_if_no_map(matrix)
    if not named.any():
        matrix = replace(matrix, header=None)
    rows, cols = _row_positions(matrix, options), _column_positions(matrix, options)
    values = _values(matrix, options, rows, cols)
    row, col, row_axis, col_axis = place(rows, cols, reading, values.size)
    labelled = {"row": matrix.row_labels, "column": matrix.header}
    sides = " and ".join(side for side, at in labelled.items() if at is not None)
    reading.layout = f"matrix, with {sides or 'no'} labels"
    trait = "value"
    if options.value not in (None, EACH):
        trait = str(options.value)
        reading.notes.append(f"A matrix holds one trait, so {trait!r} only gives it its name.")
    grid = _spread(_spread(values.T, col).T, row)
    return Field(trait, reading, grid, options.unit, row_axis, col_axis)


def _spread(lines: Floats, index: Ints) -> Floats:
    """Each line at its index, with gaps between."""
    if np.array_equal(index, np.arange(len(index))):
        return lines
    spread = np.full((index.max() + 1, lines.shape[1]), np.nan)
    spread[index] = lines
    return spread


def _one_field(matrix: Matrix, options: Options) -> Matrix:
    source, wanted, names = matrix.reading.source, dict(options.where), []
    while options.hints.get("labels") != "none" and names_fields(matrix):
        names.append(name := matrix.name(matrix.columns[0]) or "field")
        labels = matrix.cells.labels(matrix.lines, matrix.columns[0])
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


def _column_positions(matrix: Matrix, options: Options) -> Floats:
    names = [matrix.name(j) for j in matrix.columns]
    if (positions := label_positions(names)) is not None:
        return _distinct(positions, names, "column", matrix.reading.source)
    return _unlabelled(matrix.columns, "columns", matrix, options)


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
            f"Closed up {empty} of the {what} inside the matrix, which hold no yields. If they "
            "are gaps in the field, give hints empty=gaps."
        )
    return np.arange(1.0, len(indices) + 1)


def _values(matrix: Matrix, options: Options, rows: Floats, cols: Floats) -> Floats:
    cells, lines, source = matrix.cells, matrix.lines, matrix.reading.source
    values, kinds = matrix.numbers(), matrix.kinds()
    words = kinds == WORD
    if options.missing:
        declared = cells.declared(options.missing)[np.ix_(lines, matrix.columns)]
        values, words = np.where(declared, np.nan, values), words & ~declared
        note_declared(options.missing, declared, matrix.reading)
    if words.any():
        i, j = np.argwhere(words)[0]
        where = f"row {rows[i]:g}, column {cols[j]:g} (line {lines[i] + cells.first_line})"
        error = not_a_number(cells.text(lines[i], matrix.columns[j]), where, source)
        if i in (0, len(lines) - 1) and len(lines) > 1:
            first, last = np.delete(lines, i)[[0, -1]] + cells.first_line
            raise InputError(
                f"{error} If the line is a title or a note, give hints lines={first}-{last}."
            )
        raise error
    if cells.delimiter == " " and (short := (kinds == EMPTY).any(axis=1)).any():
        raise InputError(
            f"{source}, {cells.quote(lines[np.argmax(short)])}, has fewer values than other "
            "lines, and blanks cannot show which is missing. Write NA for a gap."
        )
    if (short := cells.width[lines] <= matrix.columns[-1]).any():
        matrix.reading.warnings.append(
            f"Some lines stop short, such as {cells.quote(lines[np.argmax(short)])}. "
            "The missing cells were taken to be the last ones."
        )
    return values
