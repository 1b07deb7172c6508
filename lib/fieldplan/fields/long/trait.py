"""Which column of a long table holds the trait."""

import re

import numpy as np

from fieldplan.arrays import Floats
from fieldplan.errors import InputError, listing
from fieldplan.fields.cells import NUMBER, WORD
from fieldplan.fields.long.table import LongTable
from fieldplan.fields.names import find_column, match_column, plays
from fieldplan.fields.options import EACH, AmbiguousFieldError, Options
from fieldplan.fields.selection import levels


def _candidates(table: LongTable) -> list[int]:
    """The columns that could be a trait: mostly numbers, and no identifier."""
    columns = []
    places = [j for role in "xy" for j in table.others if plays(table.header[j], role)]
    for j in table.others:
        if any(plays(table.header[j], role) for role in ("identifier", "field")):
            continue
        if j in places and len(places) > 1:
            continue  # a field book's positions in metres, beside its rows and columns
        kinds = table.kinds(j)
        numbers, words = np.count_nonzero(kinds == NUMBER), np.count_nonzero(kinds == WORD)
        # A yield that is empty, or typed as "4.1 kg", must not lose quietly to the next column.
        if numbers > words or plays(table.header[j], "yield") or (words and _measured(table, j)):
            columns.append(j)
    if len(columns) > 1:
        columns = [j for j in columns if not _constant(table.numbers(j))] or columns
    return columns


def _measured(table: LongTable, j: int) -> bool:
    texts = levels(table.cells.labels(table.lines[:50], j))
    return bool(texts) and all(re.fullmatch(r"[\d.,]+ ?[^\d\s]{1,5}", text) for text in texts)


def _constant(numbers: Floats) -> bool:
    known = numbers[~np.isnan(numbers)]
    return bool(known.size and known.min() == known.max())


def value_column(table: LongTable, options: Options) -> int:
    source = table.reading.source
    if options.value is not None and options.value != EACH:
        parts = [part.strip() for part in options.value.split(",")]
        if len(parts) == 1 or match_column(table.header, options.value):
            return find_column(table.header, options.value, "value", source)
        columns = [find_column(table.header, part, "value", source) for part in parts]
    else:
        columns = _candidates(table)
    names = [table.header[j] for j in columns]
    if len(columns) > 1:
        raise AmbiguousFieldError(
            f"{source} has {len(names)} columns of values ({listing(names)}), but a report is of "
            f"one trait. Pick one with value {names[0]!r}, or give value '*' to get a report for "
            "each.",
            "value",
            names,
        )
    if not columns:
        wordy = [j for j in table.others if (table.kinds(j) == WORD).any()]
        first = (
            f" For one, {table.header[wordy[-1]]!r} holds {levels(table.labels(wordy[-1]))[0]!r}."
            if wordy
            else ""
        )
        raise InputError(
            f"{source} has no column of numbers beside its positions and labels; its columns "
            f"are {listing(filter(None, table.header))}.{first} Name the trait with value."
        )
    return columns[0]
