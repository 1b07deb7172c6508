"""Cells from delimited text, in any usual encoding, delimiter and line ending."""

import codecs
import csv
import io
import math
import re
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd

from fieldplan.errors import InputError, listing
from fieldplan.fields.field import Reading
from fieldplan.reading.cells import (
    ALSO_NAMES,
    EMPTY,
    GAP,
    GAP_MARKS,
    NUMBER,
    Cells,
    CellsBuilder,
    decimal_mark,
    tidy,
    to_number,
)
from fieldplan.reading.options import check_cells

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "blanks"}
# Titles and notes lie at the ends of a file. So much of each end is parsed cell by cell, and
# pandas parses the bulk between them.
END_BYTES = 2_000
SAMPLE_BYTES = 30_000
# A list's header stands within so many lines.
TITLE_LINES = 8
BULK_FROM_BYTES, ON_DISK_FROM_BYTES = 200_000, 5_000_000
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_COMMAS_BOTH_WAYS = re.compile(rb"(?m)^\d+,\d+(, \d+,\d+)+\s*$")
_ONE_NAMED_COLUMN = re.compile(rb"[^\d,;\t \n]+( \(.+\))?\r?\n(\d+(,\d+)?\r?\n)+[\d,\s]{0,20}")
_WKT_BRACKETS = re.compile(r'(?i)(POINT|POLYGON)[ ZM]*\([^"\n]*\)')
# Western text has an accent here and there. Other scripts, read as it, give runs of them.
_OTHER_SCRIPT = re.compile(rb"[\xa1-\xff]{3}|(?<![A-Za-z])[\xa1-\xff]{2}(?![A-Za-z])|[\x81-\x83]")
OTHER_ENCODINGS = ("gbk", "cp932", "cp949", "big5", "cp1251", "cp1253")
_BLANK_SEPARATED = re.compile(r'"([^"]*)"|([^ \t]+)')


def text_cells(
    raw: bytes, decimal: str | None, reading: Reading, codec: str | None = None
) -> Cells:
    """The cells of a text file. Its encoding and delimiter are noted in the reading."""
    data, encoding = as_utf8(raw, reading.source, codec)
    if encoding == "Windows-1252" and (doubt := encoding_doubt(raw, reading.source)):
        reading.warnings.append(doubt)
    if _COMMAS_BOTH_WAYS.search(data[:SAMPLE_BYTES]):
        data = data.replace(b", ", b";")
    if decimal is None and _ONE_NAMED_COLUMN.fullmatch(data[:SAMPLE_BYTES]):
        decimal = ","
    head, bulk, tail = _split_ends(data)
    sample = _decoded(head[:SAMPLE_BYTES] + tail[:END_BYTES])
    delimiter = _find_delimiter(_WKT_BRACKETS.sub(r"\1", sample), decimal)
    cells = _with_bulk(head, bulk, tail, delimiter, decimal, reading.source) if bulk else None
    if cells is None:
        rows = _split(data, delimiter, reading.source)
        builder = _builder(rows, len(rows), delimiter, decimal, reading.source)
        builder.put_rows(slice(None), rows)
        cells = builder.cells
    reading.format = f"{encoding} text, separated by {DELIMITERS[delimiter]}"
    return cells


def list_cells(
    raw: bytes, source: str, codec: str | None, is_header: Callable[[str], bool]
) -> Cells:
    """The cells of a list of names, in which a comma may be part of a name.

    A mark parts columns if it follows a name's header, or stands on every line. Without a header,
    commas do so only beside a column that numbers the lines or is empty.
    """
    data, encoding = as_utf8(raw, source, codec)
    if encoding == "Windows-1252" and (doubt := encoding_doubt(raw, source)):
        raise InputError(doubt)
    lines = [line for line in _decoded(data).split("\n") if tidy(line)]

    def parts_columns(mark: str) -> bool:
        rows = [[tidy(cell) for cell in _split_line(line[:2000], mark)] for line in lines]
        if any(len(row) > 1 and any(map(is_header, row)) for row in rows[:TITLE_LINES]):
            return True
        if not all(len(row) > 1 for row in rows):
            return False
        numbered = counts_lines([row[0] for row in rows[1:]]) and not rows[-1][1][:1].isdigit()
        return mark != "," or len(rows) == 1 or numbered or not any(row[-1] for row in rows)

    delimiter = next(filter(parts_columns, "\t;|,"), "\x1f")
    rows = _split(data, delimiter, source)
    if any("\n" in cell for row in rows for cell in row) and delimiter == "\x1f":
        raise InputError(f"{source} has a quotation mark that is not closed. Close or remove it.")
    builder = _builder(rows, len(rows), ",", ".", source)
    builder.put_rows(slice(None), rows)
    return builder.cells


def counts_lines(texts: Sequence[str]) -> bool:
    """Whether texts are whole numbers that go up one by one."""
    return len(texts) > 1 and bool((np.diff([to_number(text) for text in texts]) == 1).all())


def encoding_doubt(raw: bytes, source: str) -> str | None:
    """What to tell of a file that is no UTF-8, and seems to be in no Western script."""
    if not (found := _OTHER_SCRIPT.search(raw)):
        return None
    start = raw.rfind(b"\n", 0, found.start()) + 1
    line = raw[start : start + 2000].splitlines()[0]
    readings = []
    for codec in OTHER_ENCODINGS:
        with suppress(UnicodeError):
            readings.append(f"{codec.upper()} gives {line.decode(codec)[:20]!r}")
    return (
        f"{source} is in an encoding that is neither UTF-8 nor Western, so its names would be "
        f"garbled: {listing(readings, most=4) or 'none that is usual reads it'}. Save it as CSV "
        'UTF-8, or name the encoding with hints="encoding=gbk" or the like.'
    )


def as_utf8(raw: bytes, source: str, codec: str | None = None) -> tuple[bytes, str]:
    """A text file's content in UTF-8, and the name of the encoding that it had."""
    start = raw[:2000]
    encodings = {"utf-8-sig": "UTF-8", "cp1252": "Windows-1252"}
    if codec:
        encodings = {codec: codec.upper()}
    elif start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = {"utf-16": "UTF-16"}
    elif start.count(0) > len(start) / 4:
        little_endian = start[1::2].count(0) > start[::2].count(0)
        encodings = {"utf-16-le" if little_endian else "utf-16-be": "UTF-16"}
    for each, name in encodings.items():
        try:
            data = raw if name == "UTF-8" and raw.isascii() else raw.decode(each).encode()
        except UnicodeError:
            continue
        data = data.rstrip(b"\x00\x1a")
        if _CONTROL.search(data[:END_BYTES]) or b"\x00" in data or data.startswith(b"%PDF"):
            break
        return data if b"\n" in data else data.replace(b"\r", b"\n"), name
    if not codec and not _CONTROL.search(start) and (doubt := encoding_doubt(raw, source)):
        raise InputError(doubt)
    raise InputError(
        f"{source} is no table: it is neither a spreadsheet (xlsx, xls, ods) nor text in "
        f"{codec or 'UTF-8, UTF-16 or Windows-1252'}. Save it as CSV or xlsx."
    )


def _decoded(data: bytes) -> str:
    return data.decode(errors="ignore").replace("\r\n", "\n").replace("\r", "\n")


def _split_ends(data: bytes) -> tuple[bytes, bytes, bytes]:
    start = data.find(b"\n", END_BYTES) + 1
    stop = data.rfind(b"\n", 0, -END_BYTES) + 1
    head, tail = data[:start], data[stop:]
    cuts_a_quote = head.count(b'"') % 2 or tail.count(b'"') % 2
    if len(data) < BULK_FROM_BYTES or not 0 < start < stop or cuts_a_quote:
        return data, b"", b""
    return head, data[start:stop], tail


def _find_delimiter(sample: str, decimal: str | None) -> str:
    """The likeliest delimiter: it parts most lines, and leaves most digits inside numbers."""
    lines = [line for line in sample.split("\n") if re.search(r"\d", line)]
    lines = lines[:: len(lines) // 50 + 1]
    digits, parts_most = {}, {}
    for delimiter in DELIMITERS:
        rows = [_split_line(line[:500], delimiter) for line in lines]
        numbers = (cell for row in rows for cell in row if not math.isnan(to_number(tidy(cell))))
        digits[delimiter] = sum(map(str.isdigit, "".join(numbers)))
        parts_most[delimiter] = sum(len(row) > 1 for row in rows) > len(rows) / 2
    if decimal == "," and digits[";"] >= digits[","]:
        parts_most[","] = False  # a single column of decimal commas
    good = [d for d in DELIMITERS if parts_most[d] and digits[d] >= 0.6 * max(digits.values())]
    return good[0] if good else max(";,\t| ", key=lambda delimiter: digits[delimiter])


def _split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _BLANK_SEPARATED.findall(line)]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _split(data: bytes, delimiter: str, source: str) -> list[list[str]]:
    text = _decoded(data)
    if delimiter == " ":
        rows = [_split_line(line, delimiter) for line in text.removesuffix("\n").split("\n")]
    else:
        rows = _split_quoted(text, delimiter, source)
    return [[tidy(cell) for cell in row] for row in rows]


def _split_quoted(text: str, delimiter: str, source: str) -> list[list[str]]:
    """A quote left open would swallow the lines after it, so such a cell is an error."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[list[str]] = []
    swallowed = re.compile(rf"\n[^\n]*{re.escape(delimiter)}\s*-?\d")
    try:
        for row in reader:
            spans = reader.line_num - len(rows)
            if spans > 1 and any(swallowed.search(cell) for cell in row):
                raise csv.Error
            rows += [row, *[[]] * (spans - 1)]
    except csv.Error:
        raise InputError(
            f"{source}, line {len(rows) + 1}, has a cell that runs on over the lines below, or "
            "is too long for a table. Close or remove its quotation mark."
        ) from None
    return rows


def _restore_corner(rows: list[list[str]], delimiter: str) -> None:
    """R's write.table, and any blank-separated matrix, leaves out the cell above the labels."""
    width = Counter(len(row) for row in reversed(rows) if len(row) > 1).most_common(1)
    if not width:
        return
    first = next(i for i, row in enumerate(rows) if len(row) == width[0][0])
    if first and len(rows[first - 1]) == width[0][0] - 1 > 1:
        above = rows[first - 1]
        starts = [row[0] for row in rows[first:] if len(row) == width[0][0]]
        numbers = np.array([to_number(cell) for cell in above])
        counts = (np.abs(np.diff(numbers)) == 1).all() and delimiter == " "
        if len(set(starts)) == len(starts) and (counts or np.isnan(numbers).all()):
            above.insert(0, "")


def _builder(
    rows: list[list[str]], lines: int, delimiter: str, decimal: str | None, source: str
) -> CellsBuilder:
    if delimiter in " \t":
        _restore_corner(rows, delimiter)
    width = max(map(len, rows), default=0)
    check_cells(lines, width, source)
    return CellsBuilder(lines, width, decimal or decimal_mark(rows, delimiter, source), delimiter)


@contextmanager
def _readable(bulk: bytes) -> Iterator[Path | io.BytesIO]:
    """pandas parses a large file on several cores, but only from a disk."""
    with ExitStack() as scratch:
        source: Path | io.BytesIO = io.BytesIO(bulk)
        if len(bulk) > ON_DISK_FROM_BYTES:
            with suppress(OSError):
                path = Path(scratch.enter_context(tempfile.TemporaryDirectory()), "bulk.csv")
                path.write_bytes(bulk)
                source = path
        yield source


def _with_bulk(
    head: bytes, bulk: bytes, tail: bytes, delimiter: str, decimal: str | None, source: str
) -> Cells | None:
    """The cells, with all but the ends parsed by pandas; None if they are too irregular for it."""
    count = int(np.count_nonzero(np.frombuffer(bulk, np.uint8) == ord("\n")))
    try:
        top = _split(head, delimiter, source)
        bottom = _split(tail, delimiter, source)
        builder = _builder(top + bottom, len(top) + count + len(bottom), delimiter, decimal, source)
        with (
            _readable(bulk) as file,
            warnings.catch_warnings(action="error", category=pd.errors.ParserWarning),
        ):
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                file,
                sep=r"\s+" if delimiter == " " else delimiter,
                header=None,
                decimal="." if delimiter == "," else builder.decimal,
                na_values=["", *(mark for mark in GAP_MARKS if mark not in ALSO_NAMES)],
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=b" " in bulk,  # it halves the speed
            )
    except (pd.errors.ParserError, pd.errors.EmptyDataError, pd.errors.ParserWarning):
        return None
    width = builder.cells.kind.shape[1]
    if len(frame) != count or frame.shape[1] > width or delimiter == builder.decimal:
        return None
    middle = slice(len(top), len(top) + count)
    builder.put_rows(slice(0, middle.start), top)
    builder.put_frame(middle, frame, blank=GAP if delimiter == " " else EMPTY)
    builder.cells.number[middle, frame.shape[1] :] = np.nan
    builder.put_rows(slice(middle.stop, None), bottom)
    # pandas cannot tell a line of gaps from an empty one, or a short line from a full one.
    kind = builder.cells.kind[middle, : frame.shape[1]]
    unsure = np.flatnonzero(kind[:, -1] != NUMBER)
    unsure = unsure[kind[unsure, -1] == GAP if delimiter == " " else ~kind[unsure].any(axis=1)]
    if unsure.size:
        lines = _decoded(bulk).split("\n")
        builder.put_rows(unsure + middle.start, [_split_line(lines[i], delimiter) for i in unsure])
    return builder.cells
