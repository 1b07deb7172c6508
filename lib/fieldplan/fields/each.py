"""Turning ``*`` in sheet, where or value into one set of options for each field or trait."""

from collections.abc import Iterator, Mapping
from typing import Any

from fieldplan.errors import InputError
from fieldplan.fields.options import EACH, AmbiguousFieldError, parse_pairs

OPTIONS = ("value", "unit", "sheet", "where", "missing", "treatment", "hints")


def each_field(data: str, given: Mapping[str, Any]) -> Iterator[tuple[list[str], dict[str, Any]]]:
    """Labels, and the parameters that differ from ``given``, for each field that was asked for.

    A fault in one field is left for that field's own run to report.
    """
    if not any(_asks_for_each(option, given.get(option)) for option in ("sheet", "where", "value")):
        yield [], {}
        return
    from fieldplan.fields.read import read_field  # pandas is slow to load, and seldom needed here

    try:
        read_field(data, **{option: given.get(option) for option in OPTIONS})
    except AmbiguousFieldError as several:
        option, column = several.option, several.column
        pairs = parse_pairs(given.get("where"))
        key = next((key for key, wanted in pairs.items() if wanted == EACH), None)
        if _asks_for_each(option, given.get(option)):
            for choice in several.choices:
                picked = {option: choice}
                if option == "where":
                    rest = {k: v for k, v in pairs.items() if k != key}
                    picked[option] = ",".join(
                        f"{k}={v}" for k, v in {**rest, column: choice}.items()
                    )
                for labels, more in each_field(data, {**given, **picked}):
                    yield [f"{column} {choice}".strip(), *labels], picked | more
            return
    except InputError:
        pass
    yield [], {}


def _asks_for_each(option: str, given: str | None) -> bool:
    if option == "where":
        return EACH in parse_pairs(given).values()
    return given == EACH or (option == "value" and "," in (given or ""))
