"""Point samples: projecting degrees to metres, and averaging dense points in cells."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats
from fieldplan.errors import InputError
from fieldplan.fields.field import Field, Points, Reading
from fieldplan.fields.limits import MAX_UNITS
from fieldplan.fields.names import length_unit
from fieldplan.fields.positions import find_axis
from fieldplan.fields.sizes import METRES, Size

EQUATOR_RADIUS_M, ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669437999014  # WGS 84
WIDEST_DEGREES, NARROWEST_M = 1.0, 0.25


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
    middle = np.radians((latitude.min() + latitude.max()) / 2)
    flattening = 1 - ECCENTRICITY_SQUARED * np.sin(middle) ** 2
    along_parallel = EQUATOR_RADIUS_M / np.sqrt(flattening) * np.cos(middle)
    along_meridian = EQUATOR_RADIUS_M * (1 - ECCENTRICITY_SQUARED) / flattening**1.5
    reading.notes.append(
        "Longitude and latitude were projected to metres from the south-west corner (WGS 84)."
    )
    return (
        np.radians(east - east.min()) * along_parallel,
        np.radians(latitude - latitude.min()) * along_meridian,
    )


def plane_metres(x: Floats, y: Floats, names: list[str], reading: Reading) -> tuple[Floats, Floats]:
    """x and y in metres, from the units in their headers, such as "x (ft)"."""
    units = [length_unit(name) for name in names]
    if max(np.ptp(x), np.ptp(y)) < NARROWEST_M and not any(units):
        raise InputError(
            f"{names[0]} and {names[1]} in {reading.source} span only {np.ptp(x):.2g} and "
            f"{np.ptp(y):.2g}, which is too little for metres. If they are degrees, give hints "
            f"longitude={names[0]},latitude={names[1]}."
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
    sides = [first.width_m, first.length_m], [second.width_m, second.length_m]
    return bool(np.allclose(*sides, rtol=0.02))


def point_field(field: Field, x: Floats, y: Floats, value: Floats) -> Field:
    reading = field.reading
    reading.layout = "point samples"
    known = ~np.isnan(value)
    if not known.all():
        reading.notes.append(f"Points without a value, left out: {(~known).sum()}.")
    samples = Points(x[known], y[known], value[known])
    if twins := int(pd.Series(samples.x + 1j * samples.y).duplicated().sum()):
        reading.notes.append(f"Points at the same place as another, all kept: {twins}.")
    grid = None if field.unit is None else _average_in_cells(samples, field.unit, reading)
    return replace(field, points=samples, grid=grid)


def _average_in_cells(samples: Points, unit: Size, reading: Reading) -> Floats:
    # The small term keeps a point on a cell's edge in one cell, whatever the unit of length.
    row = np.floor((samples.y.max() - samples.y) / unit.length_m + 1e-9)
    col = np.floor((samples.x - samples.x.min()) / unit.width_m + 1e-9)
    rows, cols = int(row.max()) + 1, int(col.max()) + 1
    if rows * cols > MAX_UNITS:
        raise InputError(
            f"Cells of {unit} over {np.ptp(samples.x):,.0f} × {np.ptp(samples.y):,.0f} m make a "
            f"grid of {rows:,} × {cols:,}, but the limit is {MAX_UNITS:,} units. Give a larger "
            f"unit, or delete any stray point from {reading.source}."
        )
    cell = (row * cols + col).astype(np.intp)
    count = np.bincount(cell, minlength=rows * cols)
    total = np.bincount(cell, samples.value, minlength=rows * cols)
    reading.layout = "point samples, averaged in cells"
    reading.notes.append(
        f"{len(cell):,} points were averaged in cells of {unit}, "
        f"{len(cell) / np.count_nonzero(count):.1f} to a filled cell. "
        "Row 1 is the northern edge and column 1 the western."
    )
    return np.divide(total, count, out=np.full(len(total), np.nan), where=count > 0).reshape(
        rows, cols
    )
