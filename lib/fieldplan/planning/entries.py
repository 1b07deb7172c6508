"""The treatments of a design: from a number, names, a table or factors, and then the checks."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from fieldplan.arrays import Ints
from fieldplan.designs.request import MOST_PLOTS
from fieldplan.designs.sowing import BOOK_COLUMNS
from fieldplan.errors import InputError, listing, require, require_choice
from fieldplan.reading.cells import ALSO_NAMES, is_gap
from fieldplan.reading.columns import is_name_for, marks_checks

Factors = Mapping[str, Iterable[Any]] | str | None
_PLOTS = re.compile(r"n?(plots|reps?|replicates|replications|packets)")
_BESIDE_PLOTS = re.compile(r"seeds?|for|of|n|no|num|number|max(imum)?|available|enough|possible")


@dataclass(frozen=True, eq=False)
class Entries:
    """A line for each entry and then each check, with its ``treatment``, ``entry`` and ``role``.

    The table's other columns travel into the book. ``seed`` is the most plots of each entry, and
    ``check_seed`` what the list says of the checks.
    """

    table: pd.DataFrame
    seed: Ints
    factors: list[str]
    whole_plot: list[str]
    notes: list[str]
    check_seed: Mapping[str, int]

    @property
    def levels(self) -> pd.DataFrame:
        """Each entry's level of each factor."""
        return self.table[self.factors].iloc[: len(self.seed)]


def as_names(given: str | Iterable[Any] | None, name: str) -> list[str]:
    """Names from a list, or from text with commas. None may be empty or repeated."""
    parts = given.split(",") if isinstance(given, str) and given else given
    names = [
        "" if pd.isna(part) else str(part).strip() for part in (() if parts is None else parts)
    ]
    for fault in (n for n, count in Counter(names).items() if count > 1 or not n):
        raise InputError(
            f"{name} has {f'{fault!r} twice' if fault else 'an empty name'}, but each must have a "
            "name of its own. Correct the list."
        )
    return names


def entries_of(
    treatments: Any, factors: Factors, whole_plot: Any, checks: Any, kind: str | None
) -> Entries:
    """The entries that were asked for. A check that is among the names counts only as a check.

    A split plot that names no factor for its whole plots takes the first.
    """
    if (treatments is None) == (factors is None):
        raise InputError(
            f"{'Neither' if factors is None else 'Both'} of treatments and factors were given, but "
            "it takes one. Try treatments 24, or a file of names, or factors "
            "'nitrogen=0,60,120;variety=A,B'."
        )
    crossed = {} if factors is None else _parsed(factors)
    whole = as_names(whole_plot, "whole_plot")
    if kind == "split-plot" and len(crossed) > 1 and not whole:
        whole = list(crossed)[:1]
    for name in whole:
        require_choice("whole_plot", name, list(crossed))
    require(
        not whole or len(whole) < len(crossed),
        "whole_plot",
        whole_plot,
        "some of the factors, not all",
        "water",
    )
    table = _combinations(crossed, whole) if crossed else listed_entries(treatments)
    for name in (name for name in table.treatment if is_gap(name) and name not in ALSO_NAMES):
        raise InputError(f"A treatment is named {name!r}, which marks a gap in a table. Rename it.")
    seed, notes = _seed(table)
    if "entry" not in table:
        table["entry"] = np.arange(1, len(table) + 1)

    known = dict(zip(table.treatment.str.casefold(), table.treatment, strict=True))
    names = as_names(checks, "checks") or (_marked_checks(table) if not crossed else [])
    names = [n if n in set(table.treatment) else known.get(n.casefold(), n) for n in names]
    for name in (name for name in names if name.casefold() not in known):
        for near in get_close_matches(name.casefold(), known, n=1, cutoff=0.75):
            notes.append(f"The check {name} was added, since the list has only {known[near]}.")
    is_check = table.treatment.isin(names).to_numpy()
    added = pd.DataFrame({"treatment": [name for name in names if name not in known.values()]})
    added["entry"] = _further_entries(table.entry, len(added))
    kept = ~is_check & (seed > 0)
    require(
        kept.sum() >= 2, "The number of entries", int(kept.sum()), "2 or more beside the checks", 12
    )
    check_seed = dict(zip(table.treatment[is_check], seed[is_check], strict=True))
    parts = [
        table[kept].assign(role="test"),
        table[is_check].assign(role="check"),
        added.assign(role="check"),
    ]
    columns = parts[0].columns
    parts = [part.reindex(columns=columns).astype(object) for part in parts if len(part)]
    table = pd.concat(parts, ignore_index=True)
    notes = [*getattr(treatments, "notes", []), *notes]
    return Entries(
        table, seed[kept], list(crossed) if len(crossed) > 1 else [], whole, notes, check_seed
    )


def _marked_checks(table: pd.DataFrame) -> list[str]:
    """The names that a column of the list marks as checks."""
    for column in table:
        marked = marks_checks(
            column.removeprefix("listed "), table[column].astype(str).to_numpy(object)
        )
        if 0 < marked.sum() <= len(table) / 2:
            return list(table.treatment[marked])
    return []


def _further_entries(entries: pd.Series, count: int) -> list[Any]:
    """Codes for checks that the list lacks: the next numbers, or else C1, C2 and so on."""
    numbers = pd.to_numeric(entries, errors="coerce")
    if (numbers.abs() < 1e15).all():
        return list(range(int(numbers.max()) + 1, int(numbers.max()) + 1 + count))
    codes = (f"C{n}" for n in range(1, len(entries) + count + 1))
    return [code for code in codes if code not in set(entries)][:count]


def _parsed(factors: Mapping[str, Iterable[Any]] | str) -> dict[str, list[str]]:
    pairs: Iterable[Sequence[Any]]
    if isinstance(factors, str):
        pairs = [part.partition("=")[::2] for part in factors.strip(" ;").split(";")]
    else:
        require(
            isinstance(factors, Mapping) and factors,
            "factors",
            factors,
            "a dict of levels",
            {"N": [0, 60]},
        )
        pairs = list(factors.items())
    names = as_names([name for name, _ in pairs], "factors")
    crossed = {}
    for name, (_, levels) in zip(names, pairs, strict=True):
        crossed[name] = as_names(levels if isinstance(levels, Iterable) else [levels], name)
        example = "'nitrogen=0,60,120;variety=A,B'"
        if len(crossed[name]) < 2:
            raise InputError(
                f"The factor {name!r} needs two levels or more. Try factors {example}."
            )
        if name.casefold() in BOOK_COLUMNS:
            raise InputError(
                f"A factor is named {name!r}, as is a column of the field book. Rename it, as in "
                f"'{name} level'."
            )
    count = math.prod(map(len, crossed.values()))
    require(count <= MOST_PLOTS / 2, "The number of combinations", count, "far fewer", 24)
    return crossed


def _combinations(crossed: dict[str, list[str]], whole: list[str]) -> pd.DataFrame:
    """Every combination, with the whole plots' factors changing slowest."""
    order = [*whole, *(name for name in crossed if name not in whole)]
    table = pd.MultiIndex.from_product([crossed[name] for name in order], names=order).to_frame(
        index=False
    )
    table = table[list(crossed)]
    return table.assign(treatment=list(map(" × ".join, table.to_numpy())))


def listed_entries(treatments: Any) -> pd.DataFrame:
    """A line for each treatment, with any ``entry`` that codes it and its list's other columns."""
    if isinstance(treatments, Integral):
        count = int(treatments)
        require(2 <= count <= MOST_PLOTS, "treatments", count, f"from 2 to {MOST_PLOTS:,}", 24)
        return pd.DataFrame(
            {"treatment": [f"T{n:0{len(str(count))}}" for n in range(1, count + 1)]}
        )
    is_list = isinstance(treatments, Iterable) and not isinstance(treatments, str)
    require(is_list, "treatments", treatments, "a whole number, a list of names or a table", 24)
    if isinstance(treatments, pd.DataFrame):
        table = treatments.rename(columns=str).reset_index(drop=True)
        naming = [name for name in table if is_name_for(name, "name", "treatment", "variety")]
        names = table.pop(
            min(naming, key=lambda name: "entry" in name.casefold(), default=table.columns[0])
        )
    elif isinstance(treatments, Mapping):
        names = list(treatments)
        table = pd.DataFrame({"plots": list(treatments.values())})
    else:
        names = list(treatments)
        table = pd.DataFrame(getattr(treatments, "columns", {}))
    codes = getattr(treatments, "entries", None)
    for name in (name for name in table if name.casefold() == "entry"):
        if table[name].is_unique and table[name].notna().all():
            codes = list(table.pop(name))
    table = table.rename(
        columns=lambda name: f"listed {name}" if name.casefold() in BOOK_COLUMNS else name
    )
    table = table.reindex(range(len(names))).assign(treatment=as_names(list(names), "treatments"))
    return table.assign(entry=codes) if codes else table


def _seed(table: pd.DataFrame) -> tuple[Ints, list[str]]:
    """The plots that each entry has seed for, if a column says, with notes. Empty is no limit."""
    for name in table:
        words = [w for w in re.findall("[a-z]+", name.casefold()) if not _BESIDE_PLOTS.fullmatch(w)]
        if len(words) == 1 and _PLOTS.fullmatch(words[0]):
            texts = table[name].astype(str).where(table[name].notna(), "").str.replace(",", ".")
            plots = pd.to_numeric(texts.where(texts != "", str(MOST_PLOTS)), errors="coerce")
            for i in np.flatnonzero(~(plots >= 0)):
                raise InputError(
                    f"{table.treatment[i]} has {table[name][i]!r} under {name!r}, but that is the "
                    "number of plots that it has seed for. Give 0 or more, or leave it empty."
                )
            seed = plots.clip(upper=MOST_PLOTS).to_numpy(int)
            notes = [f"{name!r} was taken as the plots that each entry has seed for."]
            if 0 in seed:
                notes.append(f"Left out for having no seed: {listing(table.treatment[seed == 0])}.")
            return seed, notes
    amounts = [
        name
        for name in table
        if re.search("(?i)seed|plots", name)
        and pd.to_numeric(table[name], errors="coerce").notna().all()
    ]
    notes = [
        f"{name!r} limits no entry's plots. If it should, head it 'plots'." for name in amounts
    ]
    return np.full(len(table), MOST_PLOTS), notes
