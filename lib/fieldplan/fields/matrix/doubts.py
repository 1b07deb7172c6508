"""Tables of numbers that are no map of a field. ``hints layout=matrix`` overrules each doubt."""

import re

import numpy as np

from fieldplan.errors import InputError, listing
from fieldplan.fields.cells import EMPTY, WORD
from fieldplan.fields.matrix.block import Matrix
from fieldplan.fields.matrix.labels import label_positions
from fieldplan.fields.names import plays

NOT_PLACES = ("variety", "treatment", "replicate", "block", "field", "occasion")


def refuse_if_no_map(matrix: Matrix) -> None:
    doubts = (_unknown_names, _not_places, _side_by_side, _one_long_line, _unlike_columns)
    for doubt in doubts:
        if found := doubt(matrix):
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
        if year or any(plays(re.sub(r"\d", "", label), role) for role in NOT_PLACES):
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
