"""Treatments' names that were typed in two ways, or that disagree with their entry numbers."""

import re
import unicodedata
from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from fieldplan.arrays import Ints, Labels, combine
from fieldplan.errors import listing
from fieldplan.reading.cells import WORD
from fieldplan.reading.columns import is_name_for, levels
from fieldplan.reading.long_table import LongTable

ALIKE = 0.75


def plain(label: str) -> str:
    """A label without its case, its blanks and the width of its letters."""
    return "".join(unicodedata.normalize("NFKC", label).casefold().split())


def naming_columns(table: LongTable) -> tuple[int | None, list[int]]:
    """The column that names the varieties best, and those that only number or name them again."""
    naming = [j for j in table.factors if is_name_for(table.header[j], "variety", "name")]
    treated = [j for j in table.factors if is_name_for(table.header[j], "treatment")]
    naming += [j for j in treated if any(_agree(table.labels(j), table.labels(k)) for k in naming)]
    if len(naming) < 2:
        return None, []

    def fullness(j: int) -> tuple[bool, int, bool, str]:
        header = table.header[j]
        is_wordy = (table.kinds(j) == WORD).mean() > 0.5 and header.casefold() != "entry"
        return is_wordy, len(levels(table.labels(j))), not is_name_for(header, "name"), header

    best = max(naming, key=fullness)
    names = table.labels(best)
    again = []
    for j in (j for j in naming if j != best):
        codes = table.labels(j)
        restarts = combine(names, codes).max() + 1 == len(set(names))
        if restarts or _slips(names, codes).size:
            again.append(j)
    return best, again


def _agree(first: Labels, second: Labels) -> bool:
    """Whether two columns part the lines alike, but for a few."""
    pairs = pd.DataFrame({"first": first, "second": second}).value_counts()
    return all(pairs.groupby(side).max().sum() >= 0.8 * len(first) for side in ("first", "second"))


def _slips(names: Labels, codes: Labels) -> Ints:
    """The lines whose name and code meet nowhere else, though one of them is used otherwise."""
    pairs = combine(names, codes)
    alone = np.bincount(pairs)[pairs] == 1
    shared = np.zeros(len(pairs), bool)
    for labels in (names, codes):
        partners = pd.Series(pairs).groupby(labels).nunique()
        # If most labels have several partners, as entries do that start again in each set, that
        # is the design.
        if (partners > 1).mean() <= 0.5:
            shared |= np.isin(labels, partners.index[partners > 1])
    return np.flatnonzero(alone & shared & (names != "") & (codes != ""))


def warn_of_disagreement(table: LongTable, best: int, other: int) -> None:
    """Name the lines on which a name and its code disagree. The name is believed."""
    names = table.labels(best)
    if (slips := _slips(names, table.labels(other))).size:
        shown = listing((f"{names[i]} (line {table.line_number(i)})" for i in slips), most=6)
        table.reading.warnings.append(
            f"{table.header[best]!r} and {table.header[other]!r} disagree on {shown}. "
            f"Treatments were taken from {table.header[best]!r}; correct whichever is wrong."
        )


def misspellings(table: LongTable, j: int, codes: Labels | None) -> dict[str, str]:
    """Each name that is a slip for another, with the right one. A warning names its line.

    A slip is spelt nearly like a name, and stands on just the plots that this one lacks: under its
    entry number, or in the replicates where it is missing.
    """
    names = table.labels(j)
    counts = pd.Series(names[names != ""]).value_counts()
    usual = counts.quantile(0.75, interpolation="higher") if len(counts) else 0
    short = counts[counts < usual]
    commonest = {plain(name): name for name in counts.index[::-1]}
    totals = counts.groupby(counts.index.map(plain)).sum()
    groups = table.labels(table.design_columns[0]) if table.design_columns else None

    def is_one(name: str, right: str) -> bool:
        """Names such as AA and aa stay apart, unless one is rare or has what the other lacks."""
        if groups is not None and set(groups[names == name]).isdisjoint(groups[names == right]):
            return True
        is_usual = len(totals) > 2 and totals[plain(name)] <= totals.median()
        return is_usual or 3 * counts[name] <= counts[right]

    found = {name: commonest[plain(name)] for name in counts.index}
    found = {name: right for name, right in found.items() if name != right and is_one(name, right)}
    is_complete = (counts >= usual).mean() >= 0.5 and len(short) <= 60
    for name in short.index[short == 1] if is_complete and usual > 1 else ():
        twins = [
            other
            for other in short.index
            if other != name and _fills_a_gap(table, names, codes, name, other)
        ]
        if len(twins) == 1 and name not in found and found.get(twins[0]) != name:
            found[name] = twins[0]
    for name, right in found.items():
        line = table.line_number(int(np.argmax(names == name)))
        table.reading.warnings.append(
            f"{name!r} on line {line} was read as {right!r}. If it is another treatment, give it "
            "a name that is less alike."
        )
    return found


def _fills_a_gap(
    table: LongTable, names: Labels, codes: Labels | None, name: str, other: str
) -> bool:
    # A1 and A2, or Line A and Line B, are as alike as any slip.
    marks = [re.findall(r"\d+|\b(?:\w|[IVX]+)\b|[+-]", text) for text in (name, other)]
    if SequenceMatcher(None, plain(name), plain(other)).ratio() < ALIKE:
        return False
    if codes is not None:
        is_rarer = (names == other).sum() > 1 or marks[0] == marks[1]
        return is_rarer and set(codes[names == name]) == set(codes[names == other])
    groups = [table.labels(k) for k in table.design_columns[:1]]
    apart = [set(own[names == name]).isdisjoint(own[names == other]) for own in groups]
    # Without blocks, two names of one plot each are as likely to be two new lines.
    is_a_gap = all(apart) if groups else (names == other).sum() > 1
    return marks[0] == marks[1] and is_a_gap and len(name) > 3
