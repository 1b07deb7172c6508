"""A survey's list of fields, with their sizes. No unit is assumed without a note."""

import re
from pathlib import Path

import numpy as np

from fieldplan.arrays import Floats, Ints
from fieldplan.errors import InputError, listing
from fieldplan.fields.field import Reading
from fieldplan.fields.sizes import METRES
from fieldplan.reading.cells import NUMBER, Cells, in_doubt
from fieldplan.reading.columns import NAMES, is_name_for, length_unit, name_words
from fieldplan.reading.options import Pairs, hints_called, parse_hints, stated_decimal
from fieldplan.reading.read import file_bytes
from fieldplan.reading.screening import footnotes, note_skipped
from fieldplan.reading.text_files import text_cells
from fieldplan.reading.workbooks import is_workbook, list_sheet

MOST_FIELDS = 20_000
_NAMES_A_FIELD = re.compile(
    r"(field|plot|parcel|paddock|farm|farmer|cultivator|owner|grower|village|district|block|"
    r"tehsil|taluk|state|county|site|location|survey|khasra|cut|sample|household|cluster|name|id|"
    r"code|no|number|sl|s|sr|serial|talhao|campo|lote|parcela|parcelle|champ|schlag|feld)s?"
)


_OTHER_UNITS = re.compile(r"(?i)\b(feet|foot|ft|yards?|yds?|paces|steps|links|chains|rods|varas)\b")
_HEADS_UNITS = {"unit", "units", "uom", "unidad", "unidade", "unite", "einheit", "measure"}
_HEADS_UNITS |= {"measured", "measurement", "medida", "length", "of", "in", "de"}


class FieldSizes(dict[str, tuple[float, float]]):
    """Each field's length and breadth in metres. ``notes`` say what was skipped or assumed."""

    notes: list[str]


@hints_called("fields_hints")
def read_field_sizes(path: str, hints: Pairs = None) -> FieldSizes:
    """Read a survey's list of fields, for ``cut_sheet``.

    Parameters
    ----------
    path : str
        A text file or a workbook, with a column for the length and one for the breadth. They are
        in metres, unless their headers give another unit. The other columns name the field.
    hints : str or dict, optional
        What settles an ambiguous list: ``decimal``, ``sheet`` or ``encoding``.

    Returns
    -------
    dict of (length, breadth)
        In metres, by name. Its ``notes`` say what was skipped or assumed.

    References
    ----------
    Shaligram, Golhar & Ghosh.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp(), "fields.csv")
    >>> written = path.write_text("field,length,breadth\\nNorth,100,60")
    >>> fieldplan.read_field_sizes(path)
    {'North': (100.0, 60.0)}
    """
    given = parse_hints(hints)
    reading = Reading(Path(path).name)
    raw = file_bytes(Path(path))
    source = reading.source
    decimal = stated_decimal(given)
    if is_workbook(raw):
        cells = list_sheet(raw, given, decimal, reading, lambda cells: bool(_find_sides(cells)))
    else:
        cells = text_cells(raw, given, reading)
    if not (found := _find_sides(cells)):
        raise InputError(
            f"{source} needs one column for the length and one for the breadth. Give it a header "
            "such as field,length,breadth."
        )
    top, sides = found
    used = np.flatnonzero(cells.kind.any(axis=1))
    cells = cells.filled_down(top, set(range(cells.kind.shape[1])) - set(sides))
    cells = cells.dittoed(top, _naming_columns(cells.line(top))[:-1])
    aside = (used < top) | footnotes(cells, used)
    note_skipped(cells, used[aside], "as the list's title or notes", reading)
    lines = _without_totals(cells, used[~aside & (used > top)], sides, reading)
    remarks = " ".join(text for i in used[aside] for text in cells.line(i))
    if not 0 < len(lines) <= MOST_FIELDS:
        raise InputError(
            f"{source} lists {len(lines):,} fields, but a sheet takes 1 to {MOST_FIELDS:,}. "
            "Split the list, or fill it in."
        )
    _check_sizes(cells, lines, sides, decimal, source)
    unit = _metres_in_a_unit(cells, top, lines, sides, remarks, reading)
    metres = cells.number[lines][:, sides] * unit
    fields = FieldSizes()
    for i, name, (length, breadth) in zip(
        lines, _field_names(cells, top, lines, sides), metres, strict=True
    ):
        if name in fields:
            raise InputError(
                f"{source}, {cells.quote(i)}, repeats the field {name!r}, but each needs its own "
                "name. For a second cut in one field, add a column that numbers the cuts."
            )
        fields[name] = float(length), float(breadth)
    fields.notes = reading.notes + reading.warnings
    return fields


def _find_sides(cells: Cells) -> tuple[int, list[int]] | None:
    """The header's line, and its columns for the length and the breadth."""

    def columns(header: list[str], role: str) -> list[int]:
        named = [j for j, name in enumerate(header) if is_name_for(name, role)]
        named = [j for j in named if not is_name_for(header[j], "longitude")] or named
        # As in "length in paces", whose unit is then refused by name.
        return named or [
            j for j, name in enumerate(header) if NAMES[role] & set(name_words(name)[:1])
        ]

    for top in np.flatnonzero(cells.kind.any(axis=1))[:50]:
        length, breadth = (columns(cells.line(top), role) for role in ("length", "breadth"))
        if len(length) == len(breadth) == 1:
            return int(top), length + breadth
    return None


def _without_totals(cells: Cells, lines: Ints, sides: list[int], reading: Reading) -> Ints:
    """A village may be called Soma, so any label but "total" needs sums or means beside it."""
    fields: list[int] = []
    totals = []
    since = 0
    for i in lines:
        labels = [text for j, text in enumerate(cells.line(i)) if text and j not in sides]
        sizes = cells.number[i, sides]
        is_total = any(re.fullmatch(r"(?i)(.* |sub-?)?totals?:?", text) for text in labels)
        said = any(is_name_for(text, "summary") for text in labels)
        if not is_total and (said or not labels) and len(fields) > 1:
            groups = [
                cells.number[np.ix_(part, sides)] for part in (fields, fields[since:]) if part
            ]
            margins = [group.sum(axis=0) for group in groups]
            margins += [group.mean(axis=0) for group in groups if said]
            named = any(
                cells.kind[fields[-1], j] for j in range(cells.kind.shape[1]) if j not in sides
            )
            adds_up = named and any(np.allclose(sizes, margin, rtol=0.01) for margin in margins)
            is_total = adds_up or (said and bool(np.isnan(sizes).all()))
        if is_total:
            totals.append(i)
            since = len(fields)
        else:
            fields.append(i)
    note_skipped(cells, np.array(totals), "as the list's totals", reading)
    return np.array(fields, int)


def _check_sizes(
    cells: Cells, lines: Ints, sides: list[int], decimal: str | None, source: str
) -> None:
    texts = {cells.text(i, j) for i in lines for j in sides}
    # A program that writes 30.480 gives every size three decimals. A person's 1.200 may be 1200.
    by_a_program = cells.delimiter == "," and all(re.search(r"\.\d{3}$", text) for text in texts)
    doubtful = set() if decimal or by_a_program else in_doubt(texts)
    for i in lines:
        if (cells.kind[i, sides] != NUMBER).any() or cells.number[i, sides].min() <= 0:
            merged = " They may be merged cells: unmerge them." if cells.merged else ""
            raise InputError(
                f"{source}, {cells.quote(i)}, has {listing(repr(cells.text(i, j)) for j in sides)} "
                "for its length and breadth, but both must be numbers above zero, with any unit "
                f"in the header. Correct the line.{merged}"
            )
        for text in doubtful.intersection(cells.text(i, j) for j in sides if cells.code[i, j]):
            raise InputError(
                f"{source}, {cells.quote(i)}, has {text!r}, which could be {text[:-4]}{text[-3:]} "
                f"or {float(text.replace(',', '.')):g}. Write it without the mark, or give "
                'hints="decimal=point" or hints="decimal=comma".'
            )


def _metres_in_a_unit(
    cells: Cells, top: int, lines: Ints, sides: list[int], remarks: str, reading: Reading
) -> Floats:
    """The unit of each side: from its header, a column of units, the other side or the remarks."""
    source = reading.source
    header = cells.line(top)

    def stated(name: str) -> str | None:
        plain = is_name_for(name, "length", "breadth")
        rest = [word for word in name_words(name)[1:] if word not in ("of", "the", "field", "plot")]
        return length_unit(
            name if plain or not rest else f"{name.split('(')[0]} ({' '.join(rest)})", source
        )

    units = [stated(header[j]) for j in sides]
    column = next((j for j in range(len(header)) if _holds_units(cells, top, lines, j)), None)
    if column is not None and not any(units):
        each = [
            length_unit(f"{header[column]} ({cells.text(i, column) or 'nothing'})", source)
            for i in lines
        ]
        return np.array([[METRES[str(unit)]] for unit in each])
    in_title = _OTHER_UNITS.search(remarks)
    assumed = (
        units[0] or units[1] or (in_title and length_unit(f"length ({in_title[1]})", source)) or "m"
    )
    if assumed != "m" and not all(units):
        bare = listing(repr(header[j]) for j, unit in zip(sides, units, strict=True) if not unit)
        reading.notes.append(f"{source} gives no unit for {bare}; it was taken to be {assumed}.")
    return np.array([METRES[unit or assumed] for unit in units])


def _holds_units(cells: Cells, top: int, lines: Ints, j: int) -> bool:
    words = set(name_words(cells.text(top, j)))
    is_named = bool(words) and words <= _HEADS_UNITS and not words <= {"of", "in", "de", "length"}
    texts = {cells.text(i, j).casefold() for i in lines}
    return is_named or all(text == "metres" or _OTHER_UNITS.fullmatch(text) for text in texts)


def _naming_columns(header: list[str]) -> list[int]:
    words = map(name_words, header)
    return [j for j, own in enumerate(words) if own and all(map(_NAMES_A_FIELD.fullmatch, own))]


def _field_names(cells: Cells, top: int, lines: Ints, sides: list[int]) -> list[str]:
    """A field's cut follows from its name, so a column of remarks must be no part of that."""
    header = cells.line(top)
    remark = NAMES["remark"] | {"unit", "units", "observations", "description", "status"}
    remark |= {"condition", "soil", "stage", "weather"}
    free = [
        j
        for j, name in enumerate(header)
        if name and j not in sides and not remark & set(name_words(name))
    ]
    naming = [j for j in _naming_columns(header) if j in free]

    def names(columns: list[int]) -> list[str]:
        parts = ([cells.text(i, j) for j in sorted(columns)] for i in lines)
        return [", ".join(filter(None, part)) or str(count) for count, part in enumerate(parts, 1)]

    def is_label(j: int) -> bool:
        return all(0 < len(cells.text(i, j).split()) <= 3 for i in lines)

    # A column of another name counts if it leads up to those, as a district does to a village.
    leading = range(max(naming)) if naming else range(min(1, *sides))
    naming += [j for j in free if j in leading and j not in naming and (is_label(j) or not naming)]
    for j in (j for j in free if j not in naming):
        if len(set(names(naming))) < len(lines):
            naming.append(j)
    return names(naming)
