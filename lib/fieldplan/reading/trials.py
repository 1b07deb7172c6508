"""A designed trial from a long table: its treatments, replicates and blocks."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, Ints, Labels, Mask
from fieldplan.errors import InputError, listing
from fieldplan.fields.field import Field, Trial
from fieldplan.reading.columns import is_name_for, levels
from fieldplan.reading.long_table import POSITIONS, LongTable
from fieldplan.reading.matrix_table import label_positions

POINTS_IN_A_STRIP = 10


def combine(*columns: Labels | Ints | Mask) -> Ints:
    """Codes from 0 for the combinations of the columns, whatever the order of the lines.

    >>> combine(np.array(["b", "a", "b"]), np.array([1, 1, 2]))
    array([1, 0, 2])
    """
    codes = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        own, distinct = pd.factorize(column, sort=True)
        codes = pd.factorize(codes * len(distinct) + own, sort=True)[0]
    return codes


def settle_design(table: LongTable, named: bool) -> LongTable:
    """Drop factors that add nothing, and take lone blocks that are complete as replicates."""
    factors: list[int] = []
    count = 1
    for j in table.factors if named else _one_name_each(table):
        if j != table.roles["value"]:
            more = int(combine(*(table.labels(k) for k in [*factors, j])).max()) + 1
            if more > count:
                factors, count = [*factors, j], more
    if not factors and table.factors and (named or not table.position_columns):
        raise InputError(
            f"{table.reading.source} has only one {table.header[table.factors[0]]!r}, so it is "
            "no designed trial. Name another column with treatment, or give treatment none."
        )
    roles = dict(table.roles)
    if factors and "block" in roles and "replicate" not in roles:
        pairs = combine(table.labels(roles["block"]), *(table.labels(j) for j in factors))
        if pairs.max() + 1 > 0.8 * count * len(levels(table.labels(roles["block"]))):
            roles["replicate"] = roles.pop("block")
    return replace(table, factors=factors, roles=roles)


def groupings(table: LongTable) -> dict[str, Ints]:
    """Codes for the replicates, and for the blocks within them, where the table has them."""
    found: dict[str, Ints] = {}
    for role in ("replicate", "block"):
        if role in table.roles:
            found[role] = combine(*found.values(), _plain(table.labels(table.roles[role])))
    return found


def make_trial(
    table: LongTable, value: Floats, row: Ints | None, col: Ints | None, patch: Ints | None
) -> Trial:
    """The trial's harvested plots. Fillers and lost plots are left out."""
    harvested = ~np.isnan(value)
    names = table.labels(table.factors[0])
    unharvested = sorted(set(names[~harvested]) - set(names[harvested]) - {""})
    if row is None and not harvested.all():
        table.reading.notes.append(f"Plots without a value: {(~harvested).sum()}.")
    table = table.keep(harvested)
    for j in [*table.factors, *table.design_columns]:
        if (blank := table.labels(j) == "").any():
            raise InputError(
                f"{table.reading.source}, line {table.line_number(int(np.argmax(blank)))}, has a "
                f"value but no {table.header[j]!r}, which every plot of a trial needs. Fill it "
                "in or, for a filler plot, clear the value."
            )
    for j in table.factors:
        _warn_of_near_twins(table, j)
    groups = groupings(table)
    blocks, replicates = groups.get("block"), groups.get("replicate")
    if blocks is not None and replicates is not None and blocks.max() == replicates.max():
        blocks = None
    columns = [j for j, name in enumerate(table.header) if name and j != table.roles["value"]]
    treatment = combine(*(table.labels(j) for j in table.factors))
    suspected = None if replicates is None else _unused_factor(table, treatment, replicates)
    return Trial(
        value=value[harvested],
        treatment=treatment,
        factors=tuple(table.header[j] for j in table.factors),
        labels={table.header[j]: table.labels(j) for j in columns},
        replicate=replicates,
        block=blocks,
        row=None if row is None else row[harvested],
        col=None if col is None else col[harvested],
        patch=np.zeros(harvested.sum(), np.intp) if patch is None else patch[harvested],
        suspected_factor=suspected,
        unharvested=tuple(unharvested),
    )


def strip_means(table: LongTable, value: Floats) -> Trial | None:
    """A monitor's points in a strip trial, as a plot for each treatment in each replicate.

    It is None unless the replicates are named and each strip has many points.
    """
    if "replicate" not in table.roles:
        return None
    strip = combine(*groupings(table).values(), *map(table.labels, table.factors))
    if np.median(np.bincount(strip)) < POINTS_IN_A_STRIP:
        return None
    table.reading.layout = "strip trial, from a yield map"
    table.reading.notes.append(
        f"The {len(strip):,} points were averaged in {strip.max() + 1} strips, one for each "
        "treatment in each replicate, since points of one strip are no replicates of it. To read "
        "them as a yield map, give treatment none."
    )
    first = np.sort(np.unique(strip, return_index=True)[1])
    means = pd.Series(value).groupby(strip).transform("mean").to_numpy()
    for role in POSITIONS:
        table.reading.columns.pop(role, None)
    return make_trial(replace(table, lines=table.lines[first]), means[first], None, None, None)


def _plain(labels: Labels) -> Labels:
    codes, distinct = pd.factorize(labels)
    return np.array(["".join(label.casefold().split()) for label in distinct], object)[codes]


def _warn_of_near_twins(table: LongTable, j: int) -> None:
    names = np.array(levels(table.labels(j)), object)
    twins = names[pd.Series(_plain(names)).duplicated(keep=False).to_numpy()]
    if twins.size:
        first, second = sorted(twins, key=lambda name: "".join(name.casefold().split()))[:2]
        table.reading.warnings.append(
            f"{first!r} and {second!r} were taken as different treatments. "
            "If they are one, spell them alike."
        )


def tells_apart(labels: Labels, codes: Ints) -> bool:
    """Whether a few labels part all the lines that share a code."""
    few = 1 < len(levels(labels)) <= 2 * np.bincount(codes).max()
    return few and not pd.MultiIndex.from_arrays([labels, codes]).has_duplicates


def _one_name_each(table: LongTable) -> list[int]:
    """The factors, without a column that only numbers varieties which another names better.

    Where the two disagree on a few plots, the names are believed.
    """
    factors = [j for j in table.factors if table.is_filled(j)] or table.factors
    naming = [j for j in factors if is_name_for(table.header[j], "variety", "name")]
    if len(naming) < 2:
        return factors

    def fullness(j: int) -> tuple[bool, int]:
        names = levels(table.labels(j))
        return label_positions(names) is None and table.header[j].casefold() != "entry", len(names)

    best = max(naming, key=fullness)
    names = table.labels(best)
    for j in (j for j in naming if j != best):
        pairs = combine(names, table.labels(j))
        if (slips := _slips(names, table.labels(j), pairs)).size:
            shown = listing((f"{names[i]} (line {table.line_number(i)})" for i in slips), most=6)
            table.reading.warnings.append(
                f"{table.header[best]!r} and {table.header[j]!r} disagree on {shown}. "
                f"Treatments were taken from {table.header[best]!r}; correct whichever is wrong."
            )
        restarts = len(set(table.labels(j))) < pairs.max() + 1 == len(set(names))
        if slips.size or restarts:
            factors.remove(j)
    return factors


def _slips(names: Labels, codes: Labels, pairs: Ints) -> Ints:
    """The lines whose name and code meet nowhere else, though one of them is used otherwise."""
    counts = np.bincount(pairs)
    alone = counts[pairs] == 1
    shared = np.zeros(len(pairs), bool)
    for labels in (names, codes):
        partners = pd.Series(pairs).groupby(labels).nunique()
        # If most labels have several partners, as entries do that start again in each set, that
        # is the design.
        if (partners > 1).mean() <= 0.5:
            shared |= np.isin(labels, partners.index[partners > 1])
    return np.flatnonzero(alone & shared & (names != "") & (codes != ""))


def with_suspected_factor(field: Field) -> Field:
    """The field with any factor that the reader only suspected, and a warning that says so."""
    trial = field.trial
    if trial is None or not trial.suspected_factor:
        return field
    factors = (*trial.factors, trial.suspected_factor)
    treatment = combine(*(trial.labels[name] for name in factors))
    trial = replace(trial, treatment=treatment, factors=factors, suspected_factor=None)
    others = [words for words in field.reading.warnings if repr(",".join(factors)) not in words]
    taken = (
        f"{factors[-1]!r} was taken as a factor, since it tells apart the plots of one "
        "treatment in a replicate. If it is none, name the factors with treatment."
    )
    columns = field.reading.columns | {"treatment": " × ".join(factors)}
    reading = replace(field.reading, warnings=[*others, taken], columns=columns)
    return replace(field, trial=trial, reading=reading)


def _unused_factor(table: LongTable, treatment: Ints, replicate: Ints) -> str | None:
    """Warn of a column that parts a treatment's plots in a replicate. It may be a factor."""
    cell = combine(treatment, replicate)
    if np.median(np.bincount(cell)) < 2:
        return None
    for j in (j for j in table.others if tells_apart(table.labels(j), cell)):
        names = ",".join(table.header[k] for k in [*table.factors, j])
        table.reading.warnings.append(
            f"Each treatment stands more than once in a replicate, told apart by "
            f"{table.header[j]!r}. If that is a factor or a set, give treatment {names!r}; if it "
            f"names fields, pick one with where."
        )
        counts = is_name_for(
            table.header[j], "plot", "identifier", "occasion", "subsample", "row", "col"
        )
        return None if counts else table.header[j]
    return None
