"""The treatments of a design: from a number, names, a table or factors, and then the checks."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from fieldplan.arrays import Ints
from fieldplan.designs.request import MOST_PLOTS
from fieldplan.designs.sowing import BOOK_COLUMNS
from fieldplan.errors import InputError, listing, require, require_choice
from fieldplan.reading.columns import is_name_for, name_words

Factors = Mapping[str, Iterable[Any]] | str | None
_PLOTS = {"plots", "reps", "replicates", "packets"}
_BESIDE_PLOTS = {"seed", "for", "of", "n", "no", "num", "number", "max", "available", "enough"}


@dataclass(frozen=True, eq=False)
class Entries:
    """A line for each entry and then each check, with its ``treatment``, ``entry`` and ``role``.

    The table's other columns travel into the book. ``seed`` is the most plots of each entry.
    """

    table: pd.DataFrame
    seed: Ints
    factors: list[str]
    whole_plot: list[str]
    notes: list[str]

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


def entries_of(treatments: Any, factors: Factors, whole_plot: Any, checks: Any) -> Entries:
    """The entries that were asked for. A check that is among the names counts only as a check."""
    if (treatments is None) == (factors is None):
        raise InputError(
            f"{'Neither' if factors is None else 'Both'} of treatments and factors were given, but "
            "it takes one. Try treatments 24, or a file of names, or factors "
            "'nitrogen=0,60,120;variety=A,B'."
        )
    crossed = {} if factors is None else _parsed(factors)
    whole = as_names(whole_plot, "whole_plot")
    for name in whole:
        require_choice("whole_plot", name, list(crossed))
    require(
        not whole or len(whole) < len(crossed),
        "whole_plot",
        whole_plot,
        "some of the factors, not all",
        "water",
    )
    table = _combinations(crossed, whole) if crossed else _listed(treatments)
    seed = _seed(table)
    notes = [f"Left out for having no seed: {listing(table.treatment[seed == 0])}."] * (0 in seed)
    if "entry" not in table:
        table["entry"] = np.arange(1, len(table) + 1)

    known = dict(zip(table.treatment.str.casefold(), table.treatment, strict=True))
    names = [
        name if name in set(table.treatment) else known.get(name.casefold(), name)
        for name in as_names(checks, "checks")
    ]
    is_check = table.treatment.isin(names).to_numpy()
    added = pd.DataFrame({"treatment": [name for name in names if name not in known.values()]})
    added["entry"] = _further_entries(table.entry, len(added))
    kept = ~is_check & (seed > 0)
    require(
        kept.sum() >= 2, "The number of entries", int(kept.sum()), "2 or more beside the checks", 12
    )
    parts = [
        table[kept].assign(role="test"),
        table[is_check].assign(role="check"),
        added.assign(role="check"),
    ]
    table = pd.concat([part.astype(object) for part in parts if len(part)], ignore_index=True)
    return Entries(table, seed[kept], list(crossed) * (len(crossed) > 1), whole, notes)


def _further_entries(entries: pd.Series, count: int) -> list[Any]:
    """Codes for checks that the list lacks: the next numbers, or else C1, C2 and so on."""
    numbers = pd.to_numeric(entries, errors="coerce")
    if numbers.notna().all():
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
        if len(crossed[name]) < 2 or name.casefold() in BOOK_COLUMNS:
            raise InputError(
                f"factors has {name!r} with {len(crossed[name])} levels, but each needs two or "
                "more, and a name that is no column of the field book. Try "
                "'nitrogen=0,60,120;variety=A,B'."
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


def _listed(treatments: Any) -> pd.DataFrame:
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
        names, table = list(treatments), pd.DataFrame({"plots": list(treatments.values())})
    else:
        names, table = list(treatments), pd.DataFrame(getattr(treatments, "columns", {}))
    codes = getattr(treatments, "entries", None)
    if "entry" in table and table.entry.is_unique and table.entry.notna().all():
        codes = list(table.pop("entry"))
    table = table.rename(
        columns=lambda name: f"listed {name}" if name.casefold() in BOOK_COLUMNS else name
    )
    table = table.reindex(range(len(names))).assign(treatment=as_names(list(names), "treatments"))
    return table.assign(entry=codes) if codes else table


def _seed(table: pd.DataFrame) -> Ints:
    """The plots that each entry has seed for, if a column says. An empty cell is no limit."""
    for name in table:
        words = set(name_words(name))
        if words & _PLOTS and words <= _PLOTS | _BESIDE_PLOTS:
            texts = table[name].fillna("").astype(str).str.replace(",", ".")
            plots = pd.to_numeric(texts.where(texts != "", str(MOST_PLOTS)), errors="coerce")
            for i in np.flatnonzero(~(plots >= 0)):
                raise InputError(
                    f"{table.treatment[i]} has {table[name][i]!r} under {name!r}, but that is the "
                    "number of plots that it has seed for. Give 0 or more, or leave it empty."
                )
            return plots.clip(upper=MOST_PLOTS).to_numpy(int)
    return np.full(len(table), MOST_PLOTS)
