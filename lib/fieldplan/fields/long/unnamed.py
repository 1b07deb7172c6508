"""A table with a line for each unit, but no known names, must not pass for a matrix."""

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats
from fieldplan.errors import InputError, listing
from fieldplan.fields.long.table import LongTable
from fieldplan.fields.matrix.block import Matrix
from fieldplan.fields.matrix.labels import counts_up
from fieldplan.fields.names import plays


def is_long(matrix: Matrix) -> bool:
    """Whether two neighbouring columns of a supposed matrix are the positions of a grid."""
    if len(matrix.columns) < 3 or len(matrix.lines) < 6:
        return False
    if plays(matrix.name(matrix.columns[0]), "field"):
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
