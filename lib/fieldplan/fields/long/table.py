"""A table with a header and a line for each unit: finding it, and its columns' roles."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, Ints, Labels, Mask
from fieldplan.errors import InputError, listing
from fieldplan.fields.cells import NUMBER, WORD, Cells
from fieldplan.fields.field import Reading
from fieldplan.fields.names import find_column, find_roles, match_column, plays
from fieldplan.fields.options import COLUMN_HINTS, Options
from fieldplan.fields.positions import counted_labels, lettered_labels

HEADER_WITHIN_LINES = 200
POSITIONS = ("row", "col", "x", "y", "longitude", "latitude")


@dataclass(frozen=True, eq=False)
class LongTable:
    """``lines`` index the data in ``cells``; ``roles`` and ``factors`` index its columns."""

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
        return [self.roles[role] for role in POSITIONS if role in self.roles]

    def labels(self, j: int) -> Labels:
        return self.cells.labels(self.lines, j)

    def kinds(self, j: int) -> Ints:
        return self.cells.kind[:, j][self._span]

    def numbers(self, j: int) -> Floats:
        return self.cells.number[:, j][self._span]

    def line_number(self, i: int) -> int:
        return int(self.lines[i]) + self.cells.first_line

    def keep(self, mask: Mask) -> "LongTable":
        return self if mask.all() else replace(self, lines=self.lines[mask])

    def position(self, role: str) -> Floats:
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
        if j not in taken and any(plays(header[j], r) for r in ("variety", "treatment", "factor"))
    ]
