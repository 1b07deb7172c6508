"""Each field or trait of a file that holds several."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fieldplan.errors import InputError, listing, require_at_most
from fieldplan.reading.options import (
    EACH,
    OPTIONS,
    AmbiguousFieldError,
    NoHarvestError,
    parse_options,
    parse_pairs,
)

if TYPE_CHECKING:
    from fieldplan.fields.field import Field

MOST_TRAITS = 200
Picks = Iterator[tuple[list[str], dict[str, Any]]]


def each_field(data: str, given: Mapping[str, Any]) -> Picks:
    """Turn a ``*`` in sheet, where or value into labels and options for each field or trait.

    Only the options that differ from ``given`` are returned. A fault in one field is left for that
    field's own run to report.
    """
    several = None
    if any(_asks_for_each(option, given.get(option)) for option in ("sheet", "where", "value")):
        several = _ambiguity(data, given)
    if several is None:
        yield [], {}
    elif _asks_for_each(several.option, given.get(several.option)):
        if several.option == "value":
            require_at_most(len(several.labels), MOST_TRAITS, "traits")
        for label in several.labels:
            picked = _picked(several, label, given)
            for labels, more in each_field(data, {**given, **picked}):
                yield [f"{several.column} {label}".strip(), *labels], picked | more
    elif several.option == "sheet" and given.get("sites"):
        # The sheets are joined in each report, and a trait may be on any of them.
        sheets = (each_field(data, {**given, "sheet": sheet}) for sheet in several.labels)
        yield from {tuple(found[0]): found for sheet in sheets for found in sheet}.values()
    else:
        yield [], {}


def _ambiguity(data: str, given: Mapping[str, Any]) -> AmbiguousFieldError | None:
    # pandas is slow to load, and seldom needed here.
    from fieldplan.reading.read import read_field
    from fieldplan.reading.trial_files import TrialFile

    options = {option: given.get(option) for option in OPTIONS}
    try:
        if "strata" in given and "sites" in given:  # an analysis, which joins its sites
            TrialFile(data, options.pop("sheet"), parse_options(**options))
        else:
            read_field(data, **options)
    except InputError as error:
        return error if isinstance(error, AmbiguousFieldError) else None
    return None


def _picked(several: AmbiguousFieldError, label: str, given: Mapping[str, Any]) -> dict[str, Any]:
    if several.option == "where":
        pairs = parse_pairs(given.get("where"))
        del pairs[next(key for key, wanted in pairs.items() if wanted == EACH)]
        return {"where": ",".join(f"{k}={v}" for k, v in {**pairs, several.column: label}.items())}
    if several.option == "value" and given.get("best", "") is None:
        # More of one trait is better, but not of every trait.
        return {"value": label, "best": "yield=highest"}
    return {several.option: label}


def _asks_for_each(option: str, given: str | None) -> bool:
    if option == "where":
        return EACH in parse_pairs(given).values()
    return given == EACH or (option == "value" and "," in (given or ""))


def read_fields(path: str, over: str, **options: Any) -> dict[str, "Field"]:
    """Read each year or site of a file that holds several.

    Parameters
    ----------
    path : str
        The file.
    over : str
        The column that tells the fields apart, or several with commas, or "sheet".
    options : str
        Any of those of ``read_field``.

    Returns
    -------
    dict of Field
        By their labels. One without any values yet is left out, with a warning.

    References
    ----------
    The example is the split plots of Yates (1935).

    Examples
    --------
    >>> list(fieldplan.read_fields("oats", "block"))[:3]
    ['I', 'II', 'III']
    """
    from fieldplan.reading.read import read_field

    if over.casefold() == "sheet":
        every = {"sheet": EACH}
    else:
        pairs = {**parse_pairs(options.get("where")), **dict.fromkeys(over.split(","), EACH)}
        every = {"where": ",".join(f"{column}={label}" for column, label in pairs.items())}
    fields = {}
    waiting = {}
    for labels, picked in each_field(path, options | every):
        name = ", ".join(label.partition(" ")[2] if "where" in every else label for label in labels)
        try:
            fields[name] = read_field(path, **(options | every | picked))
        except NoHarvestError as error:
            waiting[name] = error
    if waiting and len(fields) < 2:
        name, first = next(iter(waiting.items()))
        raise InputError(f"At {name}: {first} Two or more are needed to join them.")
    for field in fields.values() if waiting else ():
        field.reading.warnings.append(f"Left out for having no values: {listing(waiting)}.")
    if len(fields) < 2:
        raise InputError(
            f"{Path(path).name} has only one field under {over!r}, but two or more are needed to "
            "join them. Name the column of sites or years, or leave it out."
        )
    return fields
