"""From a file's row numbers, column numbers or coordinates to places in a grid or in metres."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, Ints, Mask
from fieldplan.errors import InputError, argument, listing
from fieldplan.fields.field import Axis, Field, Points, Reading, mean_grid
from fieldplan.fields.geography import TangentPlane
from fieldplan.fields.sizes import METRES, Size
from fieldplan.reading.columns import length_unit
from fieldplan.reading.options import MAX_UNITS

# Beyond this size, a grid in which fewer than one place in a hundred is named is a typing slip.
SPARSE_FROM_UNITS = 100_000
_COUNTED = re.compile(r"(\D*?)(\d+)(\D*)")
_LETTERED = re.compile(r"[A-Z]{1,3}|([a-z])\1{0,2}|a[a-z]")
WIDEST_DEGREES = 1.0
NARROWEST_M = 0.25


def letters_to_number(letters: str) -> int:
    """A spreadsheet's column letters as a number.

    >>> letters_to_number("A"), letters_to_number("AB")
    (1, 28)
    """
    return sum((ord(c) - 64) * 26**i for i, c in enumerate(reversed(letters.upper())))


def counted_labels(labels: Sequence[str]) -> Floats | None:
    """The numbers in labels that differ in nothing else.

    >>> counted_labels(["R1", "R2", "r4"])
    array([1., 2., 4.])
    """
    matches = [match for label in labels if (match := _COUNTED.fullmatch(label))]
    stems = {(match[1].strip().casefold(), match[3].casefold()) for match in matches}
    if len(matches) < len(labels) or len(stems) != 1:
        return None
    return np.array([float(match[2]) for match in matches])


def lettered_labels(labels: Sequence[str]) -> Floats | None:
    """The order of labels such as A, B, C. Alphabets differ, so a skipped letter is no gap.

    After Z come AA, AB, AC as in a spreadsheet, or AA, BB, CC as on a stake.

    >>> lettered_labels(["Y", "Z", "AA", "BB"])
    array([1., 2., 3., 4.])
    """
    if not all(_LETTERED.fullmatch(label) for label in labels):
        return None
    numbers = [letters_to_number(label) for label in labels]
    capitals = {label.upper() for label in labels}
    if {"AA", "BB"} <= capitals and all(len(set(label)) == 1 for label in capitals):
        numbers = [26 * (len(label) - 1) + letters_to_number(label[0]) for label in labels]
    distinct, rank = np.unique(numbers, return_inverse=True)
    return rank + 1.0 if len(labels) and np.ptp(distinct) < 2 * len(distinct) else None


def find_axis(positions: Floats) -> Axis | None:
    """The regular steps on which the positions lie, if they lie on any.

    >>> find_axis(np.array([10.0, 20, 40])), find_axis(np.array([1.0, 2, 4]))
    (Axis(first=10.0, step=10.0), Axis(first=1.0, step=1.0))
    """
    distinct = _distinct(positions)
    first = float(distinct[0])
    steps = np.diff(distinct)
    if not steps.size or distinct[-1] - first > 2**53:
        return Axis(first, 1.0)
    if (distinct == np.rint(distinct)).all():
        step = float(np.gcd.reduce(steps.astype(np.int64)))
        # Two numbers alone, such as 1 and 3, show no regular step.
        return Axis(first, 1.0 if len(distinct) == 2 and first % step else step)
    steps = steps[steps > 1e-9 * (distinct[-1] - first)]
    step = float(steps.sum() / np.rint(steps / np.median(steps[steps < 1.5 * steps.min()])).sum())
    index = (distinct - first) / step
    return Axis(first, step) if np.abs(index - np.rint(index)).max() < 0.05 else None


def place(
    rows: Floats, cols: Floats, reading: Reading, units: int | None = None
) -> tuple[Ints, Ints, Axis, Axis]:
    """Grid indices for the positions of ``units`` units, with a note of steps and skips."""
    named = {"row": _distinct(rows), "column": _distinct(cols)}
    axes = {name: _axis(positions, name, reading) for name, positions in named.items()}
    extent = {name: (named[name][-1] - axis.first) / axis.step + 1 for name, axis in axes.items()}
    size = extent["row"] * extent["column"]
    units = len(rows) if units is None else units
    if size > MAX_UNITS or size > max(SPARSE_FROM_UNITS, 100 * units):
        name = max(named, key=lambda name: extent[name] / len(named[name]))
        raise InputError(
            f"{reading.source} has {name} numbers from {named[name].min():.15g} to "
            f"{named[name].max():.15g}, which make a grid of {extent['row']:,.0f} × "
            f"{extent['column']:,.0f} for {units:,} values. A grid holds at most {MAX_UNITS:,} "
            "units, and one in a hundred must be filled. Correct the number or, for scattered "
            "points, name the columns x and y."
        )
    for name, axis in axes.items():
        _note_steps(_indices(named[name], axis), axis, name, reading)
    return _indices(rows, axes["row"]), _indices(cols, axes["column"]), axes["row"], axes["column"]


def _distinct(positions: Floats) -> Floats:
    """The sorted distinct positions. Counting is several times faster than hashing."""
    if positions.min() >= 0 and positions.max() < len(positions):
        whole = positions.astype(np.intp)
        if (whole == positions).all():
            return np.flatnonzero(np.bincount(whole)).astype(float)
    return np.sort(pd.unique(positions))


def _axis(positions: Floats, name: str, reading: Reading) -> Axis:
    axis = find_axis(positions)
    if axis is None:
        shown = listing((f"{p:g}" for p in positions), most=6)
        raise InputError(
            f"{reading.source} has the {name} positions {shown}, which lie on no regular grid. "
            "Number them 1, 2, 3 or, for scattered points, name the columns x and y."
        )
    return axis


def _indices(positions: Floats, axis: Axis) -> Ints:
    steps = positions - (axis.first - axis.step / 2)
    steps /= axis.step
    return steps.astype(np.intp)


def _note_steps(index: Ints, axis: Axis, name: str, reading: Reading) -> None:
    if axis.step != 1:
        reading.notes.append(
            f"The {name} numbers go up in steps of {axis.step:.6g}; "
            f"this was read as a regular grid, one {name} a step."
        )
    skipped = np.flatnonzero(np.bincount(index) == 0)
    if skipped.size:
        shown = listing((axis.label(i) for i in skipped[:8]), most=8)
        more = f" and {skipped.size - 8:,} more" if skipped.size > 8 else ""
        notes = reading.warnings if skipped.size > index.max() / 2 else reading.notes
        notes.append(f"The file skips {name} {shown}{more}; that is a gap in the field.")


def to_metres(longitude: Floats, latitude: Floats, reading: Reading) -> tuple[Floats, Floats]:
    """Metres east and north of the south-west corner, on the plane that touches the field."""
    east = (longitude - longitude[0] + 180) % 360 - 180
    spread = max(np.ptp(east), np.ptp(latitude))
    if spread > WIDEST_DEGREES or np.abs(latitude).max() > 90:
        if lattice_step(longitude, latitude) is None:
            raise InputError(
                f"{reading.source} has longitudes from {longitude.min():g} to {longitude.max():g} "
                f"and latitudes from {latitude.min():g} to {latitude.max():g}, but one field spans "
                f"less than {WIDEST_DEGREES:g} degree. Delete any stray fix (such as 0, 0) or, if "
                "these are metres, name the columns x and y."
            )
        reading.warnings.append(
            "Longitude and latitude span too far for degrees and lie on a regular grid, so they "
            "were read as metres."
        )
        return longitude, latitude
    south, north = latitude.min(), latitude.max()
    reading.frame = TangentPlane(longitude[east.argmin()], south, (south + north) / 2)
    reading.notes.append(
        "Longitude and latitude were projected to metres from the south-west corner (WGS 84)."
    )
    places = reading.frame.metres(longitude, latitude)
    return places.real, places.imag


def plane_metres(x: Floats, y: Floats, names: list[str], reading: Reading) -> tuple[Floats, Floats]:
    """x and y in metres, from the units in their headers, such as "x (ft)"."""
    units = [length_unit(name, reading.source) for name in names]
    if max(np.ptp(x), np.ptp(y)) < NARROWEST_M and not any(units):
        raise InputError(
            f"{names[0]} and {names[1]} in {reading.source} span only {np.ptp(x):.2g} and "
            f"{np.ptp(y):.2g}, which is too little for metres. If they are degrees, give "
            f"{argument('hints', f'longitude={names[0]},latitude={names[1]}')}."
        )
    across, along = (METRES[unit or units[0] or units[1] or "m"] for unit in units)
    if (across, along) != (1, 1):
        reading.notes.append(f"{names[0]} and {names[1]} were converted to metres.")
    return x * across, y * along


def lattice_step(x: Floats, y: Floats) -> Size | None:
    """The steps of the regular grid that the points mostly fill, if there is one."""
    across, along = find_axis(x), find_axis(y)
    if across is None or along is None:
        return None
    places = (np.ptp(x) / across.step + 1) * (np.ptp(y) / along.step + 1)
    return Size(across.step, along.step) if places <= 3 * len(x) else None


def same_size(first: Size, second: Size) -> bool:
    """Whether two sizes agree within 2%."""
    sides = [first.width_m, first.length_m], [second.width_m, second.length_m]
    return bool(np.allclose(*sides, rtol=0.02))


def point_field(
    field: Field, x: Floats, y: Floats, value: Floats, faults: Mapping[str, Mask] | None = None
) -> Field:
    """A field of point samples, which are averaged in cells if it has a unit."""
    reading = field.reading
    reading.layout = "point samples"
    known = ~np.isnan(value)
    if not known.all():
        reading.notes.append(f"Points without a value, left out: {(~known).sum()}.")
    samples = Points(
        x[known], y[known], value[known], {r: f[known] for r, f in (faults or {}).items()}
    )
    if repeated := int(pd.Series(samples.x + 1j * samples.y).duplicated().sum()):
        reading.notes.append(f"Points at the same place as another, all kept: {repeated}.")
    grid = None if field.unit is None else _average_in_cells(samples, field.unit, reading)
    return replace(field, points=samples, grid=grid)


def _average_in_cells(samples: Points, unit: Size, reading: Reading) -> Floats:
    # The small term keeps a point on a cell's edge in one cell, whatever the unit of length.
    row = np.floor((samples.y.max() - samples.y) / unit.length_m + 1e-9)
    col = np.floor((samples.x - samples.x.min()) / unit.width_m + 1e-9)
    grid = cell_means(row, col, samples.value, unit, reading.source)
    reading.layout = "point samples, averaged in cells"
    reading.notes.append(
        f"{len(row):,} points were averaged in cells of {unit}, "
        f"{len(row) / np.isfinite(grid).sum():.1f} to a filled cell. "
        "Row 1 is the northern edge and column 1 the western."
    )
    return grid


def cell_means(row: Floats, col: Floats, value: Floats, unit: Size, source: str) -> Floats:
    """The mean of the values in each cell of a grid, with NaN where there is none."""
    rows, cols = int(row.max()) + 1, int(col.max()) + 1
    if rows * cols > MAX_UNITS:
        raise InputError(
            f"Cells of {unit} over {cols * unit.width_m:,.0f} × {rows * unit.length_m:,.0f} m make "
            f"a grid of {rows:,} × {cols:,}, but the limit is {MAX_UNITS:,} units. Give a larger "
            f"unit, or delete any stray point from {source}."
        )
    return mean_grid(row.astype(np.intp), col.astype(np.intp), value, (rows, cols))
