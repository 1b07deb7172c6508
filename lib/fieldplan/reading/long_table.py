"""A table with a header and a line for each unit: its columns' roles, its lines and its trait."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, Ints, Labels, Mask
from fieldplan.errors import InputError, listing
from fieldplan.fields.field import Reading
from fieldplan.reading.cells import EMPTY, NUMBER, WORD, Cells
from fieldplan.reading.columns import (
    find_column,
    find_roles,
    is_name_for,
    levels,
    match_column,
    select,
    several_fields,
)
from fieldplan.reading.options import COLUMN_HINTS, EACH, AmbiguousFieldError, Options
from fieldplan.reading.positions import counted_labels, lettered_labels

HEADER_WITHIN_LINES = 200
POSITIONS = ("row", "col", "x", "y", "longitude", "latitude")


@dataclass(frozen=True, eq=False)
class LongTable:
    """A table in a sheet. ``lines`` index its data, and ``roles`` and ``factors`` its columns."""

    cells: Cells
    header: list[str]
    lines: Ints
    roles: dict[str, int]
    factors: list[int]
    reading: Reading

    @property
    def others(self) -> list[int]:
        """The named columns that have no role."""
        used = {*self.roles.values(), *self.factors}
        return [j for j, name in enumerate(self.header) if name and j not in used]

    @property
    def position_columns(self) -> list[int]:
        """The columns that give a unit's place."""
        return [self.roles[role] for role in POSITIONS if role in self.roles]

    def labels(self, j: int) -> Labels:
        """A column as text."""
        return self.cells.labels(self.lines, j)

    def kinds(self, j: int) -> Ints:
        """Whether each cell of a column is empty, a gap, a number or a word."""
        return self.cells.kind[:, j][self._span]

    def numbers(self, j: int) -> Floats:
        """A column as numbers, with NaN for the rest."""
        return self.cells.number[:, j][self._span]

    def line_number(self, i: int) -> int:
        """The file's number for the i-th line of data."""
        return int(self.lines[i]) + self.cells.first_line

    def keep(self, mask: Mask) -> "LongTable":
        """The table with only some of its lines."""
        return self if mask.all() else replace(self, lines=self.lines[mask])

    def position(self, role: str) -> Floats:
        """One part of each line's position, which may be typed as R1 or as a letter."""
        j = self.roles[role]
        numbers = self.numbers(j)
        if not np.isnan(numbers).any():
            return numbers
        codes, distinct = pd.factorize(self.labels(j))
        if role in ("row", "col"):
            for decode in (counted_labels, lettered_labels):
                if (decoded := decode(list(distinct))) is not None:
                    return decoded[codes]
        i = int(np.argmax(np.isnan(numbers)))
        raise InputError(
            f"{self.reading.source}, line {self.line_number(i)}, has "
            f"{self.cells.text(self.lines[i], j)!r} for {self.header[j]!r}, but every value needs "
            "a number for its position. Fill it in, or delete the line."
        )

    @property
    def _span(self) -> slice | Ints:
        """Unbroken lines as a slice, which reads a column without copying it."""
        lines = self.lines
        unbroken = lines.size and lines[-1] - lines[0] + 1 == lines.size
        return slice(lines[0], lines[-1] + 1) if unbroken else lines


def find_long_table(cells: Cells, options: Options, reading: Reading) -> LongTable | None:
    """The table under the first line that names positions, or treatments and replicates."""
    wordy = np.flatnonzero((cells.kind[:HEADER_WITHIN_LINES] == WORD).sum(axis=1) >= 2)
    hinted = {role: name for role, name in options.hints.items() if role in COLUMN_HINTS}
    for i in wordy:
        header = cells.line(i)
        lettered = lettered_labels([name for name in header[1:] if name]) is not None
        if lettered and sum(map(bool, header)) > 3 and not hinted:
            continue  # A, B, C ... X, Y, Z label a matrix.
        if not all(match_column(header, name) for name in hinted.values()):
            continue
        named = {r: find_column(header, n, "hints", reading.source) for r, n in hinted.items()}
        taken = set(match_column(header, options.value or "")) - set(named.values())
        roles = find_roles(header, named, taken)
        table = LongTable(cells, header, np.arange(i + 1, len(cells.kind)), roles, [], reading)
        placed = len(table.position_columns) == 2
        if placed or {"replicate", "block"} & set(roles):
            table = replace(table, factors=_find_factors(table, options, taken))
            if (placed or table.factors) and (cells.kind[i + 1 : i + 50] == NUMBER).any():
                above = [cells.quote(k) for k in range(i) if cells.kind[k].any()]
                if above:
                    reading.notes.append(f"Skipped above the header: {listing(above, most=3)}.")
                return table
    if hinted:
        likeliest = max(wordy, key=lambda i: (cells.kind[i] == WORD).sum(), default=0)
        for name in hinted.values():
            find_column(cells.line(likeliest), name, "hints", reading.source)
    return None


def _find_factors(table: LongTable, options: Options, taken: set[int]) -> list[int]:
    header = table.header
    if options.treatment is not None:
        if options.treatment.casefold() == "none" and not match_column(header, "none"):
            return []
        whole = match_column(header, options.treatment)
        names = [options.treatment] if whole else options.treatment.split(",")
        return [find_column(header, name, "treatment", table.reading.source) for name in names]
    return [
        j
        for j in table.others
        if j not in taken
        and any(is_name_for(header[j], r) for r in ("variety", "treatment", "factor"))
    ]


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
    has_number = (kind == NUMBER).any(axis=1)
    keyed = (kind[:, keys] >= NUMBER).all(axis=1)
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
    found = np.array([is_name_for(cells.texts[code], role) for code in distinct])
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
        if (labels == "").any() and is_name_for(name, "field"):
            raise InputError(
                f"{source}, line {table.line_number(int(np.argmax(labels == '')))}, has nothing "
                f"under {table.header[j]!r}, so its field is unknown. Fill it in on every line."
            )
        table = table.keep(select(labels, table.header[j], wanted, source))
    for j in table.others:
        if is_name_for(table.header[j], "field") and len(levels(labels := table.labels(j))) > 1:
            raise several_fields(labels, table.header[j], source)
    return table


def _candidates(table: LongTable) -> list[int]:
    """The columns that could be a trait: mostly numbers, and no identifier."""
    columns = []
    places = [j for role in "xy" for j in table.others if is_name_for(table.header[j], role)]
    for j in table.others:
        if any(is_name_for(table.header[j], role) for role in ("identifier", "field")):
            continue
        if j in places and len(places) > 1:
            continue  # a field book's positions in metres, beside its rows and columns
        kinds = table.kinds(j)
        numbers = np.count_nonzero(kinds == NUMBER)
        words = np.count_nonzero(kinds == WORD)
        # A yield that is empty, or typed as "4.1 kg", must not lose quietly to the next column.
        if (
            numbers > words
            or is_name_for(table.header[j], "yield")
            or (words and _measured(table, j))
        ):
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
    """The column of the trait: the one that was named, or else the only candidate."""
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
