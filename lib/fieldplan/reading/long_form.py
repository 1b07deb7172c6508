"""A field from a long table: units on a grid, a designed trial, or point samples."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, Ints, Labels
from fieldplan.errors import InputError, listing
from fieldplan.fields.field import Axis, Field, Trial
from fieldplan.fields.sizes import Size
from fieldplan.reading.cells import WORD
from fieldplan.reading.columns import levels, several_fields
from fieldplan.reading.long_table import LongTable, data_lines, one_field, value_column
from fieldplan.reading.options import Options
from fieldplan.reading.positions import (
    lattice_step,
    place,
    plane_metres,
    point_field,
    same_size,
    to_metres,
)
from fieldplan.reading.screening import check_enough, not_a_number, note_declared


def long_field(table: LongTable, options: Options) -> Field:
    """The field that a long table holds."""
    table = data_lines(table)
    check_enough(len(table.lines), table.reading.source)
    table = one_field(table, options)
    table = replace(table, roles=table.roles | {"value": value_column(table, options)})
    table = settle_design(table, named=options.treatment is not None)
    value = _values(table, options)
    _record(table, options)
    field = Field(table.header[table.roles["value"]], table.reading, unit=options.unit)
    if not table.position_columns:
        table.reading.layout = "designed trial, without positions"
        return replace(field, trial=make_trial(table, value, None, None, None))
    if "row" in table.roles:
        field = replace(field, unit=field.unit or _stated_unit(table))
        return _on_grid(field, table, value, table.position("row"), table.position("col"))
    return _by_coordinates(field, table, value)


def _values(table: LongTable, options: Options) -> Floats:
    j = table.roles["value"]
    value, words = table.numbers(j), table.kinds(j) == WORD
    if options.missing:
        declared = table.cells.declared(options.missing)[table.lines, j]
        value = np.where(declared, np.nan, value)
        words = words & ~declared
        note_declared(options.missing, declared, table.reading)
    if words.any():
        i = int(np.argmax(words))
        line = table.lines[i]
        where = f"line {table.line_number(i)} under {table.header[j]!r}"
        if "row" in table.roles:
            row, col = (table.cells.text(line, table.roles[role]) for role in ("row", "col"))
            where = f"row {row}, column {col} ({where})"
        raise not_a_number(table.cells.text(line, j), where, table.reading.source)
    check_enough(int(np.count_nonzero(~np.isnan(value))), table.reading.source)
    return value


def _record(table: LongTable, options: Options) -> None:
    reading = table.reading
    reading.columns = {role: table.header[j] for role, j in table.roles.items()}
    if table.factors:
        reading.columns["treatment"] = " × ".join(table.header[j] for j in table.factors)
    picked = {name.casefold() for name in options.where}
    unused = [j for j in table.others if table.header[j].casefold() not in picked]
    if unused:
        reading.notes.append(f"Columns not used: {listing(table.header[j] for j in unused)}.")
    if not table.factors and options.treatment is None:
        for j in unused:
            # Beside replicates, even a column of numbers is likely to be a treatment.
            eligible = "replicate" in table.roles or (table.kinds(j) == WORD).all()
            if eligible and 2 < len(levels(table.labels(j))) <= len(table.lines) / 2:
                reading.warnings.append(
                    f"All units were taken to be treated alike. If {table.header[j]!r} names "
                    f"treatments, say so with treatment {table.header[j]!r}."
                )


def _stated_unit(table: LongTable) -> Size | None:
    """The size of the plots, where a field book gives it."""
    columns = {"_".join(re.findall("[a-z]+", table.header[j].casefold())): j for j in table.others}
    if not {"width_m", "length_m"} <= columns.keys():
        return None
    width, length = (table.numbers(columns[name]) for name in ("width_m", "length_m"))
    if not (np.ptp(width) == np.ptp(length) == 0 and min(width[0], length[0]) > 0):
        return None
    table.reading.notes.append("The size of a unit was taken from width_m and length_m.")
    return Size(float(width[0]), float(length[0]))


def _by_coordinates(field: Field, table: LongTable, value: Floats) -> Field:
    degrees = "longitude" in table.roles
    x, y = (table.position(role) for role in (("longitude", "latitude") if degrees else "xy"))
    if degrees:
        x, y = to_metres(x, y, table.reading)
    else:
        names = [table.header[j] for j in table.position_columns]
        x, y = plane_metres(x, y, names, table.reading)
    step = lattice_step(x, y)
    counted = step == Size(1, 1) and table.header[table.position_columns[0]].casefold() == "x"
    if counted and x.min() in (0, 1) and y.min() in (0, 1):
        table.reading.notes.append(
            "x and y count from 0 or 1 in whole steps, so they were read as column and row "
            "numbers. If they are metres, name them easting and northing."
        )
        return _on_grid(field, table, value, y, x)
    if step and (field.unit is None or same_size(step, field.unit) or table.factors):
        return _on_grid(replace(field, unit=field.unit or step), table, value, y, x)
    if table.factors:
        raise InputError(
            f"{table.reading.source} names treatments, but its plots lie on no regular grid. "
            "Add the columns 'row' and 'col' or, to read it as point samples, give treatment none."
        )
    return point_field(field, x, y, value)


def _on_grid(field: Field, table: LongTable, value: Floats, rows: Floats, cols: Floats) -> Field:
    row, col, row_axis, col_axis = place(rows, cols, table.reading)
    width = int(col.max()) + 1
    spot = row * width + col
    patch = None
    filled = np.zeros((row.max() + 1) * width, bool)
    filled[spot] = True
    if np.count_nonzero(filled) < len(spot):
        patch = _explain_repeats(table, spot, rows, cols)
        # An empty row keeps the patches from being neighbours.
        row, row_axis = row + patch * (row.max() + 2), Axis()
        spot = row * width + col
    grid = np.full((int(row.max()) + 1, width), np.nan)
    grid.ravel()[spot] = value
    table.reading.layout = "designed trial" if table.factors else "long form, a line for each unit"
    trial = make_trial(table, value, row, col, patch) if table.factors else None
    return replace(field, grid=grid, rows=row_axis, cols=col_axis, trial=trial)


def _explain_repeats(table: LongTable, spot: Ints, rows: Floats, cols: Floats) -> Ints:
    """Each line's patch, where positions restart in each replicate. Other repeats are errors."""
    repeated = pd.Series(spot).duplicated(keep=False).to_numpy()
    # A few repeats are slips, whatever column happens to tell them apart.
    if repeated.mean() > 0.5:
        for name, patch in groupings(table).items():
            if table.factors and not pd.MultiIndex.from_arrays([patch, spot]).has_duplicates:
                table.reading.notes.append(
                    f"Positions start again in each {name}. The map stacks them with an empty "
                    "row between, and plots of different ones are never taken as neighbours."
                )
                return patch
        design = [table.roles[role] for role in ("replicate", "block") if role in table.roles]
        for j in table.others if table.factors else design + table.others:
            labels = table.labels(j)
            few = 1 < len(levels(labels)) <= 2 * np.bincount(spot).max()
            if few and not pd.MultiIndex.from_arrays([labels, spot]).has_duplicates:
                raise several_fields(labels, table.header[j], table.reading.source)
        if table.factors and (patches := groupings(table)):
            spot = spot + (spot.max() + 1) * next(iter(patches.values()))
            repeated = pd.Series(spot).duplicated(keep=False).to_numpy()
    first, second = np.flatnonzero(spot == spot[np.argmax(repeated)])[:2]
    raise InputError(
        f"{table.reading.source} has two values for row {rows[first]:.10g}, column "
        f"{cols[first]:.10g}, on line {table.line_number(first)} and line "
        f"{table.line_number(second)}, but a position holds one. Correct or delete one line or, "
        "if they are of different fields, pick one with where COLUMN=VALUE."
    )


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
