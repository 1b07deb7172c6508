"""Which lines of a long table are the data of the field that was asked for."""

import numpy as np
import pandas as pd

from fieldplan.arrays import Ints, Mask
from fieldplan.errors import InputError, listing
from fieldplan.fields.cells import EMPTY, NUMBER, WORD, Cells
from fieldplan.fields.long.table import LongTable
from fieldplan.fields.names import find_column, plays
from fieldplan.fields.options import EACH, Options
from fieldplan.fields.selection import levels, select, several_fields


def data_lines(table: LongTable) -> LongTable:
    """Drop empty lines, repeated headers, a line of units, totals and notes."""
    design = [table.roles[role] for role in ("replicate", "block") if role in table.roles]
    keys = table.position_columns or [*table.factors, *design]
    keep = np.logical_and.reduce([table.kinds(j) == NUMBER for j in keys])
    rest = np.flatnonzero(~keep)
    if rest.size:
        keep[rest] = _are_data(table, rest, keys, keep)
    skipped = table.lines[rest[~keep[rest]]]
    skipped = skipped[table.cells.kind[skipped].any(axis=1)]
    if skipped.size:
        quoted = listing([table.cells.quote(i) for i in skipped[:4]])
        more = f" and {skipped.size - 4} more" if skipped.size > 4 else ""
        table.reading.notes.append(f"Skipped as totals or notes: {quoted}{more}.")
    table = table.keep(keep)
    _check_alignment(table)
    return table


def _are_data(table: LongTable, rest: Ints, keys: list[int], numbered: Mask) -> Mask:
    """Which of the ``rest`` are data, where the ``numbered`` lines have a number for every key."""
    cells, lines = table.cells, table.lines[rest]
    kind = cells.kind[lines]
    has_number, keyed = (kind == NUMBER).any(axis=1), (kind[:, keys] >= NUMBER).all(axis=1)
    # "Max" may be a variety, so on a line that has all its keys only words like "Total" count.
    is_total = np.where(
        keyed, _says(cells, lines, keys, "total"), _says(cells, lines, [0, *keys], "summary")
    )
    is_header = (cells.labels(lines, keys[0]) == table.header[keys[0]]) & ~has_number
    data = keyed & ~is_total & ~is_header
    some_key = (kind[:, keys] == NUMBER).any(axis=1)
    if numbered.any():
        data &= has_number & some_key
    found = np.append(np.flatnonzero(numbered), rest[data])
    inside = (found.min(initial=rest[-1]) < rest) & (rest < found.max(initial=0))
    placed_in_part = some_key & ((kind >= NUMBER).sum(axis=1) > 1) & (kind[:, keys[0]] != WORD)
    # A line with a value but no position is a slip. It is kept, for position() to refuse.
    return data | (has_number & ~is_total & (inside | placed_in_part))


def _says(cells: Cells, lines: Ints, columns: list[int], role: str) -> Mask:
    codes, distinct = pd.factorize(cells.code[:, columns][lines].ravel())
    found = np.array([plays(cells.texts[code], role) for code in distinct])
    return found[codes].reshape(len(lines), -1).any(axis=1)


def _check_alignment(table: LongTable) -> None:
    """Refuse lines whose cells have slid under the wrong header."""
    last = max(j for j, name in enumerate(table.header) if name)
    source, delimiter = table.reading.source, table.cells.delimiter
    spills = delimiter in (",", " ") and last + 1 < len(table.header)
    if spills and (extra := table.kinds(last + 1) == NUMBER).any():
        raise InputError(
            f"{source}, {table.cells.quote(table.lines[np.argmax(extra)])}, has more cells than "
            "the header has names; a decimal comma or a blank may have split one. Name every "
            "column, or save the file with semicolons between cells."
        )
    if delimiter == " " and (short := table.kinds(last) == EMPTY).any():
        raise InputError(
            f"{source}, {table.cells.quote(table.lines[np.argmax(short)])}, has fewer cells than "
            "the header, and blanks cannot show which is missing. Write NA for a gap."
        )


def one_field(table: LongTable, options: Options) -> LongTable:
    """Apply ``where``, and refuse if a column of years or sites still holds several."""
    source = table.reading.source
    for name, wanted in sorted(options.where.items(), key=lambda pair: pair[1] == EACH):
        j = find_column(table.header, name, "where", source)
        labels = table.labels(j)
        if (labels == "").any() and plays(name, "field"):
            raise InputError(
                f"{source}, line {table.line_number(int(np.argmax(labels == '')))}, has nothing "
                f"under {table.header[j]!r}, so its field is unknown. Fill it in on every line."
            )
        table = table.keep(select(labels, table.header[j], wanted, source))
    for j in table.others:
        if plays(table.header[j], "field") and len(levels(labels := table.labels(j))) > 1:
            raise several_fields(labels, table.header[j], source)
    return table
