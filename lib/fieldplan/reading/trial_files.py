"""A table of plots that is read once, and then gives its one trial or those of its sites."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, Mask, combine
from fieldplan.errors import InputError, argument
from fieldplan.fields.field import Field, Reading, Told
from fieldplan.reading.long_form import long_field, prepared
from fieldplan.reading.long_table import LongTable
from fieldplan.reading.options import Options
from fieldplan.reading.partitions import Lines
from fieldplan.reading.read import finished, merged_cells_blamed, open_source
from fieldplan.reading.screening import without_codes
from fieldplan.reading.trials import sown_lines, told_by, with_names_mended


class TrialFile:
    """The lines that were asked for, with their trait, before any site is told from another."""

    def __init__(self, data: Any, sheet: str | int | None, options: Options) -> None:
        self.source = open_source(data, sheet, replace(options, for_analysis=True))
        self.name = self.source.reading.source
        self.options = self.source.options
        with merged_cells_blamed(self.source.cells):
            found = self.source.table()
            if not isinstance(found, LongTable):
                raise InputError(
                    f"{self.name} names no treatments, but an analysis compares them. Give a table "
                    "with a line for each plot, and columns for its treatment and its value. If "
                    f"it has them, name the first, as in {argument('treatment', 'variety')}. For "
                    "a uniformity trial, use survey or plan."
                )
            self.table, self.trait = prepared(found, self.options)

    @cached_property
    def _mended(self) -> LongTable:
        """Each site mends its own names, and says so. This copy only shows the structure."""
        table = replace(self.table, reading=deepcopy(self.table.reading))
        return with_names_mended(table, self.options.treatment is not None)

    @cached_property
    def lines(self) -> Lines:
        """The labels of every plot."""
        return Lines(sown_lines(self._mended))

    @property
    def told(self) -> Told:
        """What the headers and the options say of the columns."""
        return told_by(self._mended, self.options)

    @property
    def values(self) -> Floats:
        """The value on each of the ``lines``, or NaN."""
        rows = self.lines.table.index - self.table.cells.first_line
        return self.table.cells.number[rows, self.table.roles["value"]]

    def field(self, keep: Mask | None = None) -> Field:
        """The trial on all the lines, or on some."""
        table = self.table if keep is None else self.table.keep(keep)
        table = replace(table, reading=deepcopy(table.reading))
        with merged_cells_blamed(table.cells):
            field = long_field(table, self.trait, self.options)
        return finished(field, self.options, self.source.dataset)

    def sites(self, columns: Sequence[str]) -> dict[tuple[str, ...], Mask | None]:
        """The lines of each site, by its labels. One with nothing yet to compare gets None."""
        table = self.table
        # A site that was lost may be filled with a code, which only the other sites show for one.
        values = table.numbers(table.roles["value"])
        has_value = ~np.isnan(without_codes(values, self.options.missing, Reading(""), str))
        labels = pd.DataFrame({name: table.labels(table.column(name)) for name in columns})
        for name, own in labels.items():
            if (blank := has_value & (own == "").to_numpy()).any():
                raise InputError(
                    f"{self.name}, line {table.line_number(int(np.argmax(blank)))}, has nothing "
                    f"under {name!r}, so its site is unknown. Fill it in on every line."
                )
            # A site that is typed in two ways is one.
            labels[name] = own.groupby(own.str.casefold().str.split().str.join(" ")).transform(
                "first"
            )
        codes, keys = pd.MultiIndex.from_frame(labels).factorize()
        found = {key: codes == code for code, key in enumerate(keys) if all(key)}
        treatment = combine(
            np.arange(len(codes)) * (not table.factors), *map(table.labels, table.factors)
        )
        counts = pd.Series(treatment[has_value]).groupby(codes[has_value]).nunique()
        enough = {keys[code] for code in counts.index[counts > 1]}
        return {key: own if key in enough else None for key, own in found.items()}
