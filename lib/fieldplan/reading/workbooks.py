"""Cells from a sheet of an xlsx, xls or ods workbook."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from fieldplan.errors import InputError, argument, listing, suggestion
from fieldplan.fields.field import Reading
from fieldplan.reading.cells import NUMBER, Cells, CellsBuilder, Merged, decimal_mark, tidy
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
_HIDDEN_LINE = re.compile(rb'<row [^>]*hidden="(1|true)"')
_UNSAVED_FORMULA = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
_ODS_PART = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*|/)?>")
_ODS_SPAN = re.compile(rb'number-(rows|columns)-spanned="(\d+)"')
_XLSX_ERROR = re.compile(
    rb'(<(?:\w+:)?c\s[^>]*?\bt=)"e"([^>]*>(?:<(?:\w+:)?f\b.*?(?:/>|f>))?<(?:\w+:)?v>)[^<]*'
)
_ODS_ERROR = re.compile(rb'<table:table-cell\s[^>]*calcext:value-type="error"[^>]*?(/?)>')
_ODS_REPEAT = re.compile(rb'-repeated="(\d+)"')


def is_workbook(raw: bytes) -> bool:
    """Whether a file begins as xlsx, ods and xls files do."""
    return raw.startswith((ZIP, OLE))


class Workbook:
    """An open workbook. calamine reads a cell such as #DIV/0! as empty, and here it is a gap."""

    def __init__(self, raw: bytes, reading: Reading) -> None:
        self.raw, self.source = raw, reading.source
        self.ods_merged: list[list[Merged]] = []
        self.hides_lines = False
        if raw.startswith(ZIP):
            raw = self._look_inside(reading)
        self.book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        self.names = self.book.sheet_names
        self.visible = [
            sheet.name
            for sheet in self.book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]

    def find(self, sheet: str) -> str:
        """The sheet that a user means by a name, or by a number from 1."""
        alike = [name for name in self.names if name.strip().casefold() == sheet.strip().casefold()]
        if alike:
            return sheet if sheet in alike else alike[0]
        if sheet.isdecimal() and 1 <= int(sheet) <= len(self.names):
            return self.names[int(sheet) - 1]
        raise InputError(f"{self.source} has no sheet {sheet!r}. {suggestion(sheet, self.names)}")

    def cells(self, name: str, decimal: str | None) -> Cells:
        """The cells of one sheet."""
        sheet = self.book.get_sheet_by_name(name)
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        if self.raw.startswith(OLE):
            rows = _with_xls_errors(rows, self.raw, name)
        if decimal is None:
            texts = [[tidy(cell) if isinstance(cell, str) else "" for cell in row] for row in rows]
            decimal = decimal_mark(texts, "", self.source)
        width = max(map(len, rows), default=0)
        builder = CellsBuilder(len(rows), width, decimal)
        builder.put_rows(slice(None), rows)
        merged = [Merged(*first, *last) for first, last in sheet.merged_cell_ranges or []]
        if (index := self.names.index(name)) < len(self.ods_merged):
            merged = self.ods_merged[index]
        inside = (span for span in merged if span.top < len(rows) and span.left < width)
        return replace(builder.cells, merged=tuple(inside), hidden=self._hidden_lines(name))

    def _hidden_lines(self, name: str) -> tuple[int, ...]:
        if not self.hides_lines:
            return ()
        import openpyxl  # slow to load, and to read with

        lines = openpyxl.load_workbook(io.BytesIO(self.raw))[name].row_dimensions
        return tuple(number for number, line in lines.items() if line.hidden)

    def _look_inside(self, reading: Reading) -> bytes:
        """The file with its errors as text. It is measured first, as calamine fills every cell."""
        with zipfile.ZipFile(io.BytesIO(self.raw)) as archive:
            unpacked = sum(part.file_size for part in archive.infolist())
            check_bytes(unpacked, f"{self.source}, unpacked,")
            mended = {}
            for name in archive.namelist():
                errors = 0
                if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                    xml = archive.read(name)
                    check_cells(*_xlsx_extent(xml), self.source)
                    self.hides_lines |= bool(_HIDDEN_LINE.search(xml))
                    if _UNSAVED_FORMULA.search(xml):
                        reading.warnings.append(
                            "The workbook has formulas that were saved without their results, and "
                            "those read as gaps. Open it in a spreadsheet program and save it "
                            "again."
                        )
                    if b't="e"' in xml:
                        xml, errors = _XLSX_ERROR.subn(rb'\1"str"\2#N/A', xml)
                elif name == "content.xml":
                    xml = archive.read(name)
                    lines, columns, self.ods_merged = _ods_extent(xml)
                    check_cells(lines, columns, self.source)
                    xml, errors = _ODS_ERROR.subn(_ods_gap, xml)
                if errors:
                    mended[name] = xml
            if not mended:
                return self.raw
            copy = io.BytesIO()
            with zipfile.ZipFile(copy, "w") as target:
                for name in archive.namelist():
                    target.writestr(name, mended.get(name) or archive.read(name))
        return copy.getvalue()


def workbook_cells(raw: bytes, sheet: str | None, decimal: str | None, reading: Reading) -> Cells:
    """The cells of the sheet that was named, or of the only one that holds a table."""
    reading.format = "spreadsheet"
    with opened(raw, reading) as book:
        if sheet is None or sheet == EACH:
            return _only_table(book, decimal, reading)
        reading.sheet = book.find(sheet)
        return book.cells(reading.sheet, decimal)


@contextmanager
def opened(raw: bytes, reading: Reading) -> Iterator[Workbook]:
    """A workbook, with any damage that is met in it as an error in words."""
    try:
        yield Workbook(raw, reading)
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{reading.source} is no table that can be opened ({error}). If it is a spreadsheet, "
            "remove any password and save it again as xlsx or CSV."
        ) from None


def _only_table(book: Workbook, decimal: str | None, reading: Reading) -> Cells:
    shown = {name: book.cells(name, decimal) for name in book.visible}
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
            f"holds no field. Its sheets are: {listing(book.names)}. Name one with sheet."
        )
    reading.sheet = tables[0]
    if others := [name for name in book.names if name != tables[0]]:
        reading.notes.append(f"Skipped sheets that are hidden or hold no table: {listing(others)}.")
    return shown[tables[0]]


def _xlsx_extent(xml: bytes) -> tuple[int, int]:
    filled = _XLSX_FILLED_CELL.findall(xml)
    lines = max((int(line) for _, line in filled), default=0)
    columns = {letters.decode() for letters, _ in filled}
    return lines, max(map(letters_to_number, columns), default=0)


def _ods_extent(xml: bytes) -> tuple[int, int, list[list[Merged]]]:
    """The most lines and columns of any sheet, and each sheet's merged cells."""
    lines = columns = line = column = 0
    merged: list[list[Merged]] = []
    for part in _ODS_PART.finditer(xml):
        attributes = part[2] or b""
        repeat = int(found[1]) if (found := _ODS_REPEAT.search(attributes)) else 1
        if part[1] == b"table":
            line = 0
            merged.append([])
        elif part[1] == b"table-row":
            line, column = line + repeat, 0
        else:
            spans = {side: int(count) for side, count in _ODS_SPAN.findall(attributes)}
            down, across = spans.get(b"rows", 1), spans.get(b"columns", 1)
            if down * across > 1 and merged:
                merged[-1].append(Merged(line - 1, column, line + down - 2, column + across - 1))
            column += repeat
            if b"value-type" in attributes:
                lines, columns = max(lines, line), max(columns, column)
    return lines, columns, merged


def _ods_gap(cell: re.Match[bytes]) -> bytes:
    counts = b" ".join(re.findall(rb'table:number-[\w-]+="\d+"', cell[0]))
    gap = b'office:value-type="string" office:string-value="#N/A"'
    return b"<table:table-cell %s %s%s>" % (counts, gap, cell[1])


def _with_xls_errors(rows: list[list[Any]], raw: bytes, name: str) -> list[list[Any]]:
    import xlrd

    # The errors are a nicety, so a file that only calamine can open does without them.
    with suppress(xlrd.XLRDError, xlrd.compdoc.CompDocError):
        book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), on_demand=True)
        sheet = book.sheet_by_name(name)
        for i, row in enumerate(rows[: sheet.nrows]):
            for j, kind in enumerate(sheet.row_types(i)[: len(row)]):
                if kind == xlrd.XL_CELL_ERROR:
                    row[j] = "#N/A"
    return rows


_NOTES_SHEET = re.compile(r"(?i)read ?me|notes?|instructions?|about|info|metadata|description")


def list_sheet(
    raw: bytes,
    hints: Mapping[str, str],
    decimal: str | None,
    reading: Reading,
    has_header: Callable[[Cells], bool],
) -> Cells:
    """The sheet that the hints name, or else the only visible one that holds a list."""
    with opened(raw, reading) as book:
        if "sheet" in hints:
            return book.cells(book.find(hints["sheet"]), decimal)
        sheets = {name: book.cells(name, decimal) for name in book.visible}
    filled = [name for name, cells in sheets.items() if cells.kind.any()]
    likely = [name for name in filled if not _NOTES_SHEET.fullmatch(name.strip())] or filled
    likely = [name for name in likely if has_header(sheets[name])] or likely
    if len(likely) != 1:
        raise InputError(
            f"{reading.source} has {len(likely)} visible sheets that could be the list, among "
            f'{listing(book.names)}. Name one with hints="sheet=NAME".'
        )
    if others := [name for name in filled if name != likely[0]]:
        reading.notes.append(f"The sheet {likely[0]!r} was read, and not {listing(others)}.")
    return sheets[likely[0]]
