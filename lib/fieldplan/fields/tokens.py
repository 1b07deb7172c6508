"""What the text of one cell means: a number, a gap or a word."""

import math
import re
from collections.abc import Iterable, Sequence

from fieldplan.errors import InputError

GAP_MARKS = (
    *("NA", "N/A", "n.a.", "NaN", "<NA>", "null", "None", ".", "-", "--", "–", "—", "*"),
    *("#N/A", "#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"),
    *("#N/D", "#NV", "#VALOR!", "#WERT!", "#VALEUR!", "#BEZUG!", "#¡REF!", "#¡DIV/0!", "#¡VALOR!"),
)
_GAPS = {mark.casefold() for mark in GAP_MARKS}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([.,'’ \xa0\u202f])\d{3}(?:\2\d{3})*)(?:([.,])(\d+))?")
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


def tidy(text: str) -> str:
    return text.strip() if text.isascii() else text.translate(_INVISIBLE).strip()


def is_gap(text: str) -> bool:
    return text.casefold() in _GAPS or bool(re.fullmatch(r"Err:\d{3}", text))


def to_number(text: str, decimal: str = ".") -> float:
    """The number that ``text`` spells, or NaN. ``decimal`` decides only forms such as 1,234.

    >>> to_number("1,5"), to_number("1.234,5"), to_number("1,234"), to_number("1,234", ",")
    (1.5, 1234.5, 1234.0, 1.234)
    """
    text = text.replace("−", "-").removeprefix("'")
    if (two_ways := _TWO_WAYS.fullmatch(text)) and two_ways[1] != decimal:
        return float(text.replace(two_ways[1], ""))
    if _PLAIN.fullmatch(text):
        number = float(text.replace(",", "."))
        return number if math.isfinite(number) else math.nan
    if (grouped := _GROUPED.fullmatch(text)) and grouped[2] != grouped[3]:
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[4] or 0}")
    return math.nan


def decimal_mark(rows: Sequence[Sequence[str]], delimiter: str, source: str) -> str:
    """The file's decimal mark. It is an error if a number could be read in two ways."""
    texts = {text for row in rows for text in row}
    doubtful = {text for text in texts if _TWO_WAYS.fullmatch(text)}
    proven = _proven_marks(texts - doubtful)
    if len(proven) == 1:
        return proven.pop()
    if not doubtful:
        return "."
    marks = {text[-4] for text in doubtful}
    if not proven and len(marks) == 1:
        mark = marks.pop()
        if (mark, delimiter) in {(".", ","), (",", ";")}:
            return mark
        # Beside 987, the number 1.234 is likely to be over a thousand.
        columns = {j for row in rows for j, text in enumerate(row) if text in doubtful}
        beside = (row[j] for row in rows for j in columns if j < len(row))
        if mark == "." and not any(re.fullmatch(r"-?[1-9]\d\d", text) for text in beside):
            return mark
    line, text = next((i, t) for i, row in enumerate(rows, 1) for t in row if t in doubtful)
    raise InputError(
        f"{source}, line {line}, has {text!r}, which could be {text[:-4]}{text[-3:]} or "
        f"{text[:-4]}.{text[-3:]}, and nothing in the file says which. Name the decimal mark "
        "with hints decimal=point or hints decimal=comma."
    )


def _proven_marks(texts: Iterable[str]) -> set[str]:
    marks: set[str] = set()
    for text in texts:
        if _PLAIN.fullmatch(text):
            marks.update(mark for mark in ".," if mark in text)
        elif (grouped := _GROUPED.fullmatch(text)) and grouped[2] != grouped[3]:
            marks.update(grouped[3] or {".": ",", ",": "."}.get(grouped[2], ""))
    return marks
