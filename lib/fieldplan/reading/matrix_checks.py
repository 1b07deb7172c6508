"""Tables of numbers that are no map of a field. ``hints layout=matrix`` overrules each check."""

import re

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats
from fieldplan.errors import InputError, listing
from fieldplan.reading.cells import EMPTY, WORD
from fieldplan.reading.columns import is_name_for
from fieldplan.reading.long_table import LongTable
from fieldplan.reading.matrix_table import Matrix, counts_up, label_positions

NOT_PLACES = ("variety", "treatment", "replicate", "block", "field", "occasion")


def refuse_if_no_map(matrix: Matrix) -> None:
    """Refuse a matrix whose labels or columns show that it is some other table."""
    checks = (_unknown_names, _not_places, _side_by_side, _one_long_line, _unlike_columns)
    for check in checks:
        if found := check(matrix):
            raise InputError(
                f"{matrix.reading.source} {found} If it is laid out like the field as it stands, "
                "give hints layout=matrix."
            )


def _unknown_names(matrix: Matrix) -> str | None:
    names = [matrix.name(j) for j in matrix.columns]
    one_strip = len(names) == 1 and matrix.row_labels is not None
    if matrix.header is None or not any(names) or one_strip or label_positions(names) is not None:
        return None
    found = listing(filter(None, matrix.cells.line(matrix.header)))
    return (
        f"has the columns {found}, but none is known as a row and a column, or as x and y. Name "
        "them with hints row=NAME,col=NAME."
    )


def _not_places(matrix: Matrix) -> str | None:
    """Treatments down the side and replicates or years across are a table, not a map."""
    labels = [matrix.name(matrix.columns[0])]
    if matrix.row_labels is not None:
        labels += [
            matrix.name(matrix.row_labels),
            matrix.cells.text(matrix.lines[0], matrix.row_labels),
        ]
    for label in labels:
        year = label is labels[0] and re.fullmatch(r"(19|20)\d\d", label)
        if year or any(is_name_for(re.sub(r"\d", "", label), role) for role in NOT_PLACES):
            return (
                f"is labelled with {label!r}, so its lines and columns do not seem to be places. "
                "Give a trial a line for each plot, with the columns replicate, treatment and a "
                "value, and row and col where known."
            )
    return None


def _side_by_side(matrix: Matrix) -> str | None:
    top = matrix.lines[0] if matrix.header is None else min(matrix.header, matrix.lines[0])
    if top == 0:
        return None
    captions = np.flatnonzero(matrix.cells.kind[top - 1, matrix.columns] == WORD)
    step = len(matrix.columns) // max(len(captions), 1)
    if (
        len(captions) > 1
        and step > 1
        and list(captions) == list(range(0, len(matrix.columns), step))
    ):
        names = listing(matrix.cells.text(top - 1, matrix.columns[j]) for j in captions)
        return (
            f"seems to hold several tables side by side ({names}). Give each its own sheet or file."
        )
    return None


def _one_long_line(matrix: Matrix) -> str | None:
    reaching = np.flatnonzero(matrix.cells.kind[matrix.lines, matrix.columns[-1]] != EMPTY)
    if len(reaching) != 1 or len(matrix.lines) < 3 or matrix.name(matrix.columns[-1]):
        return None
    return (
        f"has more cells in {matrix.cells.quote(matrix.lines[reaching[0]])} than in any other; a "
        "decimal comma may have split one. Correct the line."
    )


def _unlike_columns(matrix: Matrix) -> str | None:
    """Coordinates and values without a header differ in a way that strips of one field do not."""
    if not 2 <= len(matrix.columns) <= 4 or len(matrix.lines) < 10 or matrix.header is not None:
        return None
    columns = [np.sort(column[~np.isnan(column)])[1:-1] for column in matrix.numbers().T]
    columns = [column for column in columns if len(column) > 7]
    spreads = [np.ptp(column) for column in columns]
    if len(columns) < 2:
        return None
    gap = max(column[0] for column in columns) - min(column[-1] for column in columns)
    if gap > max(spreads) or max(spreads) > 8 * min(spreads) > 0:
        return (
            f"has {len(matrix.columns)} columns without names, too unlike to be strips of one "
            "field. Add a header such as x,y,value or row,col,value or, for one column with "
            "decimal commas, give hints decimal=comma."
        )
    return None


def is_long(matrix: Matrix) -> bool:
    """Whether two neighbouring columns of a supposed matrix are the positions of a grid."""
    if len(matrix.columns) < 3 or len(matrix.lines) < 6:
        return False
    if is_name_for(matrix.name(matrix.columns[0]), "field"):
        return False  # stacked matrices, each with its own row labels
    leading = matrix.keep(columns=matrix.columns[:4]).numbers()
    # A row number may be typed only where it changes, or be a letter.
    if np.isnan(leading[:, 0]).mean() > 0.4 and len(matrix.columns) == 3:
        first = pd.Series(matrix.cells.labels(matrix.lines, matrix.columns[0]))
        leading = np.column_stack([first.mask(first == "").ffill().factorize()[0], leading[:, 1:]])
    return any(_fills_a_grid(*leading[:, j : j + 2].T) for j in range(leading.shape[1] - 1))


def _fills_a_grid(first: Floats, second: Floats) -> bool:
    if np.isnan(first).any() or np.isnan(second).any():
        return False
    rows, cols = len(np.unique(first)), len(np.unique(second))
    places = len(np.unique(first + 1j * second))
    numbered = {first.min(), second.min()} <= {0, 1} or len(first) >= 12
    once = places >= 0.9 * len(first)
    steady = counts_up(np.unique(first)) and counts_up(np.unique(second))
    return steady and once and places >= 0.5 * rows * cols and numbered


def unnamed_table(matrix: Matrix) -> LongTable:
    """A long table from three columns without a header. Any other is refused."""
    cells, reading, columns = matrix.cells, matrix.reading, matrix.columns
    if matrix.header is not None or len(columns) != 3:
        names = listing(name for j in columns if (name := matrix.name(j)))
        raise InputError(
            f"{reading.source} seems to have a line for each unit, but "
            + (
                f"none of its columns ({names}) is known as a row and a column. Name them with "
                "hints row=NAME,col=NAME."
                if names
                else "its columns have no names. Add a header such as row,col,yield."
            )
            + " If it is laid out like the field, give hints layout=matrix."
        )
    header = [""] * cells.kind.shape[1]
    for j, name in zip(columns, ("row", "col", "value"), strict=True):
        header[j] = name
    reading.warnings.append(
        "The file has no header; its three columns were read as row, column and value. "
        "If it is a field three units wide, give hints layout=matrix."
    )
    roles = {"row": int(columns[0]), "col": int(columns[1])}
    return LongTable(cells, header, matrix.lines, roles, [], reading)
