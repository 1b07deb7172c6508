"""The reader's options, parsed from the text that a user types."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from fieldplan.errors import InputError, suggestion
from fieldplan.fields.sizes import Size

EACH = "*"
COLUMN_HINTS = ("row", "col", "x", "y", "longitude", "latitude", "replicate", "block")
CHOICE_HINTS = {
    "layout": ("matrix", "long"),
    "labels": ("none", "rows", "columns", "both"),
    "decimal": ("point", "comma"),
    "empty": ("skip", "gaps"),
    "totals": ("none",),
}

Pairs = str | Mapping[str, object] | None
Codes = str | float | Iterable[str | float] | None


@dataclass(frozen=True)
class Options:
    value: str | None
    unit: Size | None
    where: dict[str, str]
    missing: tuple[str, ...]
    treatment: str | None
    hints: dict[str, str]


class AmbiguousFieldError(InputError):
    """The file holds several fields or traits, and ``option`` must pick one of ``choices``."""

    def __init__(
        self, message: str, option: str = "", choices: Iterable[str] = (), column: str = ""
    ) -> None:
        super().__init__(message)
        self.option, self.choices, self.column = option, list(choices), column


def parse_pairs(given: Pairs, name: str = "where", example: str = "year=1931") -> dict[str, str]:
    """Read ``column=value`` pairs. A comma parts them only where another pair follows.

    >>> parse_pairs("site=Lincoln, NE, year=1931")
    {'site': 'Lincoln, NE', 'year': '1931'}
    """
    if not given:
        return {}
    if isinstance(given, Mapping):
        return {str(key): str(value) for key, value in given.items()}
    pairs: dict[str, str] = {}
    for part in re.split(r"[,;](?=[^,;=]+=)", str(given)):
        key, _, value = (piece.strip() for piece in part.partition("="))
        if not key or not value or key in pairs:
            raise InputError(
                f"{name} is {given!r}, but it takes NAME=VALUE pairs, each name once. "
                f"Try {example}."
            )
        pairs[key] = value
    return pairs


def parse_hints(given: Pairs) -> dict[str, str]:
    """Read the hints that settle an ambiguous file.

    >>> parse_hints("labels=none, lines=3-22")
    {'labels': 'none', 'lines': '3-22'}
    """
    hints = parse_pairs(given, "hints", "labels=none")
    for key, value in hints.items():
        if key in CHOICE_HINTS and value not in CHOICE_HINTS[key]:
            raise InputError(f"hints has {key}={value}. {suggestion(value, CHOICE_HINTS[key])}")
        if key == "lines" and not re.fullmatch(r"\d+-\d+", value):
            raise InputError(f"hints has lines={value}, but it is FIRST-LAST. Try lines=3-22.")
        if key not in (known := [*COLUMN_HINTS, *CHOICE_HINTS, "lines"]):
            raise InputError(f"hints has no {key!r}. {suggestion(key, known)}")
    return hints


def parse_codes(given: Codes) -> tuple[str, ...]:
    """Read the codes that stand for a missing value.

    >>> parse_codes("-9, lodged"), parse_codes(-999)
    (('-9', 'lodged'), ('-999',))
    """
    if given is None:
        return ()
    parts = given.split(",") if isinstance(given, str) else given
    codes = parts if isinstance(parts, Iterable) else [parts]
    return tuple(text for code in codes if (text := str(code).strip()))
