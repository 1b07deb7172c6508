"""Cells from a sheet of an xlsx, xls or ods workbook."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from fieldplan.errors import InputError, listing, suggestion
from fieldplan.fields.field import Reading
from fieldplan.reading.cells import NUMBER, Cells, CellsBuilder, decimal_mark, tidy
from fieldplan.reading.options import (
    EACH,
    MIN_VALUES,
    AmbiguousFieldError,
    check_bytes,
    check_cells,
)
from fieldplan.reading.positions import letters_to_number

ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_XLSX_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_UNSAVED_FORMULA = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
_ODS_PART = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*|/)?>")
_ODS_REPEAT = re.compile(rb'-repeated="(\d+)"')


def is_workbook(raw: bytes) -> bool:
    """Whether a file begins as xlsx, ods and xls files do."""
    return raw.startswith((ZIP, OLE))


def workbook_cells(raw: bytes, sheet: str | None, decimal: str | None, reading: Reading) -> Cells:
    """The cells of the sheet that was named, or of the only one that holds a table."""
    reading.format = "spreadsheet"
    with _opened(raw, reading) as book:
        if sheet is None or sheet == EACH:
            return _only_table(book, decimal, reading)
        reading.sheet = _find_sheet(book.sheet_names, sheet, reading.source)
        return _sheet_cells(book, reading.sheet, decimal, reading.source)


def first_sheet(raw: bytes, source: str) -> list[list[str]]:
    """Every cell of a workbook's first sheet, as text."""
    with _opened(raw, Reading(source)) as book:
        cells = _sheet_cells(book, book.sheet_names[0], ".", source)
    return [cells.line(i) for i in range(len(cells.kind))]


@contextmanager
def _opened(raw: bytes, reading: Reading) -> Iterator[CalamineWorkbook]:
    try:
        if raw.startswith(ZIP):
            _look_inside(raw, reading)
        yield CalamineWorkbook.from_filelike(io.BytesIO(raw))
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{reading.source} is no table that can be opened ({error}). If it is a spreadsheet, "
            "remove any password and save it again as xlsx or CSV."
        ) from None


def _find_sheet(names: Sequence[str], sheet: str, source: str) -> str:
    alike = [name for name in names if name.strip().casefold() == sheet.strip().casefold()]
    if alike:
        return sheet if sheet in alike else alike[0]
    if sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(f"{source} has no sheet {sheet!r}. {suggestion(sheet, names)}")


def _only_table(book: CalamineWorkbook, decimal: str | None, reading: Reading) -> Cells:
    shown = {
        sheet.name: _sheet_cells(book, sheet.name, decimal, reading.source)
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    }
    tables = [name for name, cells in shown.items() if (cells.kind == NUMBER).sum() >= MIN_VALUES]
    if len(tables) > 1:
        raise AmbiguousFieldError(
            f"{reading.source} has numbers on {len(tables)} sheets ({listing(tables)}), but a "
            f"report is of one field. Pick one with sheet {tables[0]!r}, or give sheet '*' to "
            "get a report for each.",
            "sheet",
            tables,
        )
    if not tables:
        raise InputError(
            f"{reading.source} has no visible sheet with {MIN_VALUES} numbers or more, so it "
            f"holds no field. Its sheets are: {listing(book.sheet_names)}. Name one with sheet."
        )
    reading.sheet = tables[0]
    if others := [name for name in book.sheet_names if name != tables[0]]:
        reading.notes.append(f"Skipped sheets that are hidden or hold no table: {listing(others)}.")
    return shown[tables[0]]


def _sheet_cells(book: CalamineWorkbook, name: str, decimal: str | None, source: str) -> Cells:
    rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    if decimal is None:
        texts = [[tidy(cell) if isinstance(cell, str) else "" for cell in row] for row in rows]
        decimal = decimal_mark(texts, "", source)
    builder = CellsBuilder(len(rows), max(map(len, rows), default=0), decimal)
    builder.put_rows(slice(None), rows)
    return builder.cells


def _look_inside(raw: bytes, reading: Reading) -> None:
    """calamine fills the whole rectangle up to the farthest cell, so measure that first."""
    source = reading.source
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_bytes(sum(part.file_size for part in archive.infolist()), f"{source}, unpacked,")
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                check_cells(*_xlsx_extent(xml := archive.read(name)), source)
                if _UNSAVED_FORMULA.search(xml):
                    reading.warnings.append(
                        "The workbook has formulas that were saved without their results, and "
                        "those read as gaps. Open it in a spreadsheet program and save it again."
                    )
            elif name == "content.xml":
                check_cells(*_ods_extent(archive.read(name)), source)


def _xlsx_extent(xml: bytes) -> tuple[int, int]:
    filled = _XLSX_FILLED_CELL.findall(xml)
    lines = max((int(line) for _, line in filled), default=0)
    columns = {letters.decode() for letters, _ in filled}
    return lines, max(map(letters_to_number, columns), default=0)


def _ods_extent(xml: bytes) -> tuple[int, int]:
    lines = columns = line = column = 0
    for part in _ODS_PART.finditer(xml):
        attributes = part[2] or b""
        repeat = int(found[1]) if (found := _ODS_REPEAT.search(attributes)) else 1
        if part[1] == b"table":
            line = 0
        elif part[1] == b"table-row":
            line, column = line + repeat, 0
        else:
            column += repeat
            if b"value-type" in attributes:
                lines, columns = max(lines, line), max(columns, column)
    return lines, columns
