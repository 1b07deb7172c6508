"""Files that list things by name: a survey's fields with their sizes, and a trial's treatments."""

import csv
import re
from collections import Counter
from pathlib import Path

import numpy as np

from fieldplan.errors import InputError, listing
from fieldplan.fields.field import Reading
from fieldplan.fields.sizes import METRES
from fieldplan.reading.cells import NUMBER, is_gap, tidy
from fieldplan.reading.columns import is_name_for, length_unit
from fieldplan.reading.read import file_cells
from fieldplan.reading.text_files import as_utf8
from fieldplan.reading.workbooks import first_sheet, is_workbook

MOST_FIELDS, TITLE_LINES = 20_000, 8


def read_field_sizes(path: str) -> dict[str, tuple[float, float]]:
    """Each field's length and breadth in metres, by the name that its other columns give it."""
    source = Path(path).name
    cells = file_cells(Path(path), None, None, Reading(source))
    used = np.flatnonzero(cells.kind.any(axis=1))
    for top in used[:50]:
        header = cells.line(top)
        sides = [
            j
            for role in ("length", "breadth")
            for j, name in enumerate(header)
            if is_name_for(name, role)
        ]
        if len(sides) == 2 and is_name_for(header[sides[0]], "length") != is_name_for(
            header[sides[1]], "length"
        ):
            break
    else:
        raise InputError(
            f"{source} needs one column for the length and one for the breadth. Give it a header "
            "such as field,length,breadth."
        )
    lines = used[used > top]
    if not 0 < len(lines) <= MOST_FIELDS:
        raise InputError(
            f"{source} lists {len(lines):,} fields, but a sheet takes 1 to {MOST_FIELDS:,}. "
            "Split the list, or fill it in."
        )
    scales = [METRES[length_unit(header[j]) or "m"] for j in sides]
    naming = [j for j, name in enumerate(header) if name and j not in sides]
    fields: dict[str, tuple[float, float]] = {}
    for count, i in enumerate(lines, 1):
        if (cells.kind[i, sides] != NUMBER).any() or cells.number[i, sides].min() <= 0:
            raise InputError(
                f"{source}, {cells.quote(i)}, has {listing(repr(cells.text(i, j)) for j in sides)} "
                "for its length and breadth, but both must be numbers above zero. Correct the line."
            )
        name = ", ".join(filter(None, (cells.text(i, j) for j in naming))) or str(count)
        if name in fields:
            raise InputError(
                f"{source}, {cells.quote(i)}, repeats the field {name!r}, but each needs its own "
                "name. For a second cut in one field, add a column that numbers the cuts."
            )
        length, breadth = cells.number[i, sides] * scales
        fields[name] = float(length), float(breadth)
    return fields


def read_names(path: str) -> list[str]:
    """Treatments' names: one on each line, or a table's column that is headed as treatments."""
    source, raw = Path(path).name, Path(path).read_bytes()
    rows = first_sheet(raw, source) if is_workbook(raw) else _text_rows(raw, source)
    rows = [[tidy(cell) for cell in row] for row in rows if any(map(tidy, row))]
    # Whatever stands above a header is a title.
    top = next((i for i, row in enumerate(rows[:TITLE_LINES]) if any(map(_heads_names, row))), 0)
    rows = rows[top:]
    headed = [j for j, name in enumerate(rows[0] if rows else []) if _heads_names(name)]
    # Beside a column of entry numbers, the names are those that are not numbers.
    headed.sort(key=lambda j: all("".join(row[j : j + 1]).isdigit() for row in rows[1:]))
    names = (
        ["".join(row[headed[0] : headed[0] + 1]) for row in rows[1:]]
        if headed
        else [row[0] for row in rows]
    )
    faults = [
        name for name, count in Counter(names).items() if count > 1 or not name or is_gap(name)
    ]
    if len(names) < 2 or faults:
        raise InputError(
            f"{source} has {len(names)} names{f', among them {faults[0]!r}' if faults else ''}, "
            "but it needs two or more, none repeated, empty or a mark for a gap. "
            "Put one on each line."
        )
    return names


def _text_rows(raw: bytes, source: str) -> list[list[str]]:
    """Only a header shows that commas part columns. Otherwise they belong to the names."""
    text = as_utf8(raw, source)[0].decode().removeprefix("\ufeff")
    lines = [line for line in text.splitlines(keepends=True) if not line.startswith(("```", "# "))]
    tops = (
        line for line in lines[:TITLE_LINES] if any(map(_heads_names, re.split("[,;\t]", line)))
    )
    header = next(tops, "")
    return list(csv.reader(lines, delimiter=next((m for m in ";\t," if m in header), "\0")))


def _heads_names(name: str) -> bool:
    named = (
        is_name_for(name, "variety")
        or is_name_for(name, "treatment")
        or name.strip().casefold() in ("name", "names")
    )
    return named and not any(map(str.isdigit, name))
