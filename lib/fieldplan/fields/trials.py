"""The design of a trial, from the columns of its table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, Ints, Labels
from fieldplan.errors import InputError
from fieldplan.fields.field import Trial
from fieldplan.fields.long.table import LongTable
from fieldplan.fields.selection import levels


def combine(*columns: Labels | Ints) -> Ints:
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
    for j in table.factors:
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
    if row is None and not harvested.all():
        table.reading.notes.append(f"Plots without a value: {(~harvested).sum()}.")
    table = table.keep(harvested)
    design = [table.roles[role] for role in ("replicate", "block") if role in table.roles]
    for j in [*table.factors, *design]:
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
    return Trial(
        value=value[harvested],
        treatment=combine(*(table.labels(j) for j in table.factors)),
        factors=tuple(table.header[j] for j in table.factors),
        labels={table.header[j]: table.labels(j) for j in columns},
        replicate=replicates,
        block=blocks,
        row=None if row is None else row[harvested],
        col=None if col is None else col[harvested],
        patch=np.zeros(harvested.sum(), np.intp) if patch is None else patch[harvested],
    )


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
