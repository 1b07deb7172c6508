"""Numbers and lists in words, and CSV in which users' text stays text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real

_SIGNED_NUMBER = re.compile(r"[+-]?[\d.]+([eE][+-]?\d+)?")


def fixed(value: float, decimals: int) -> str:
    """So many decimals, with a true minus sign.

    >>> fixed(-1234.567, 1), fixed(-0.001, 1)
    ('−1,234.6', '0.0')
    """
    # Rounding first keeps a value on a tie from falling either way on another processor.
    return f"{float(f'{value:.10g}'):z,.{decimals}f}".replace("-", "−")


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, though never fewer than the whole part has.

    >>> number(0.012345), number(1234.5), number(4.0), number(2e-9)
    ('0.0123', '1,234', '4.00', '2.00e−09')
    """
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e12:
        return f"{value:.{digits - 1}e}".replace("-", "−")
    return fixed(value, decimals_for(value, digits))


def decimals_for(value: float, digits: int) -> int:
    return max(digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits}g}")))), 0)


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {number(p, 2)}"


def series(items: Iterable[object], last: str = "and") -> str:
    """A list in prose.

    >>> series([1, 2, 3], "or")
    '1, 2 or 3'
    """
    *rest, final = [str(item) for item in items] or ["none"]
    return f"{', '.join(rest)} {last} {final}" if rest else final


def to_csv(rows: Iterable[Sequence[object]]) -> str:
    """CSV with ten digits. Text that a spreadsheet would run as a formula gets an apostrophe.

    >>> to_csv([["=1+1", -2.5, None]])
    "'=1+1,-2.5,\\n"
    """
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([map(_csv_cell, row) for row in rows])
    return buffer.getvalue()


def _csv_cell(value: object) -> str:
    if isinstance(value, Real) and not isinstance(value, Integral):
        return "" if math.isnan(value) else f"{float(value):z.10g}"
    text = "" if value is None else str(value).replace("\r", " ")
    runs = text.lstrip().startswith(("=", "+", "-", "@")) and not _SIGNED_NUMBER.fullmatch(text)
    return f"'{text}" if runs else text
