"""Which sheet of a workbook holds the field or the list, and its cells."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

from fieldplan.errors import InputError, argument, listing, suggestion
from fieldplan.fields.field import Reading
from fieldplan.reading.cells import NUMBER, Cells, cells_of
from fieldplan.reading.options import EACH, MIN_VALUES, AmbiguousFieldError
from fieldplan.reading.workbook_formats import OLE, ZIP, Sheet, read_sheets

_NOTES_SHEET = re.compile(r"(?i)read ?me|notes?|instructions?|about|info|metadata|description")


def is_workbook(raw: bytes) -> bool:
    """Whether a file begins as xlsx, ods and xls files do."""
    return raw.startswith((ZIP, OLE))


def workbook_cells(raw: bytes, sheet: str | None, decimal: str | None, reading: Reading) -> Cells:
    """The cells of the sheet that was named, or of the only one that holds a table."""
    reading.format = "spreadsheet"
    book = read_sheets(raw, reading.source)
    if sheet is not None and sheet != EACH:
        reading.sheet = _find(sheet, list(book), reading.source)
        return _cells(book[reading.sheet], decimal, reading)
    shown = {name: _cells(each, decimal, reading) for name, each in book.items() if each.is_visible}
    tables = [name for name, cells in shown.items() if (cells.kind == NUMBER).sum() >= MIN_VALUES]
    if len(tables) > 1:
        raise AmbiguousFieldError(
            f"{reading.source} has numbers on {len(tables)} sheets ({listing(tables)}), but a "
            f"report is of one field. Pick one with {argument('sheet', tables[0])}, or give "
            f"{argument('sheet', '*')} to get a report for each.",
            "sheet",
            tables,
        )
    if not tables:
        raise InputError(
            f"{reading.source} has no visible sheet with {MIN_VALUES} numbers or more, so it "
            f"holds no field. Its sheets are: {listing(book)}. Name one with sheet."
        )
    reading.sheet = tables[0]
    if others := [name for name in book if name != tables[0]]:
        reading.notes.append(f"Skipped sheets that are hidden or hold no table: {listing(others)}.")
    return shown[tables[0]]


def list_sheet(
    raw: bytes,
    hints: Mapping[str, str],
    decimal: str | None,
    reading: Reading,
    has_header: Callable[[Cells], bool],
) -> Cells:
    """The sheet that the hints name, or else the only visible one that holds a list."""
    book = read_sheets(raw, reading.source)
    if "sheet" in hints:
        return _cells(book[_find(hints["sheet"], list(book), reading.source)], decimal, reading)
    shown = {name: _cells(each, decimal, reading) for name, each in book.items() if each.is_visible}
    filled = [name for name, cells in shown.items() if cells.kind.any()]
    likely = [name for name in filled if not _NOTES_SHEET.fullmatch(name.strip())] or filled
    likely = [name for name in likely if has_header(shown[name])] or likely
    if len(likely) != 1:
        raise InputError(
            f"{reading.source} has {len(likely)} visible sheets that could be the list, among "
            f'{listing(book)}. Name one with hints="sheet=NAME".'
        )
    if others := [name for name in filled if name != likely[0]]:
        reading.notes.append(f"The sheet {likely[0]!r} was read, and not {listing(others)}.")
    return shown[likely[0]]


def _find(sheet: str, names: list[str], source: str) -> str:
    """The sheet that a user means by a name, or by a number from 1."""
    if alike := [name for name in names if name.strip().casefold() == sheet.strip().casefold()]:
        return sheet if sheet in alike else alike[0]
    if sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(f"{source} has no sheet {sheet!r}. {suggestion(sheet, names)}")


def _cells(sheet: Sheet, decimal: str | None, reading: Reading) -> Cells:
    caution = (
        "The workbook has formulas that were saved without their results, and those read as gaps. "
        "Open it in a spreadsheet program and save it again."
    )
    if sheet.lacks_results and caution not in reading.warnings:
        reading.warnings.append(caution)
    cells = cells_of(sheet.rows, decimal, reading.source)
    lines, columns = cells.kind.shape
    inside = (span for span in sheet.merged if span.top < lines and span.left < columns)
    return replace(cells, merged=tuple(inside), hidden=sheet.hidden)
