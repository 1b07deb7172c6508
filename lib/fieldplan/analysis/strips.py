"""A strip trial's plots, from the yield map of its harvest and the outlines of its strips."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fieldplan.errors import InputError, argument, listing
from fieldplan.fields.field import Field, Points, mapped_points, require_field
from fieldplan.fields.geography import Frame
from fieldplan.ranges import check_ranges
from fieldplan.reading.cleaning import AT_AN_END, kept
from fieldplan.reading.columns import is_name_for
from fieldplan.reading.read import read_field, read_polygons

TRIM_M = 10.0
# At most this share of a strip goes at each end. One with under this share of the usual points is
# in doubt.
MOST_TRIMMED = 0.25
FEW_POINTS = 0.5


def strip_trial(field: Any, plots: str | os.PathLike[str], trim: float = TRIM_M) -> Field:
    """The trial whose plots are the outlines in a file, each with the mean of the map's points."""
    require_field(field)
    check_ranges(trim=trim)
    points = mapped_points(field)
    frame = field.reading.frame
    source = field.reading.source
    if points is None or frame is None or field.trial is not None:
        raise InputError(
            f"plots is {plots}, so {source} must be a yield map with longitudes and latitudes, "
            f"read with {argument('treatment', 'none')}. Give the harvester's file, or leave plots "
            "out."
        )
    import shapely

    table, outlines = read_polygons(plots, "plots")
    guards = table.pop("guard_m").fillna(0) if "guard_m" in table else np.zeros(len(table))
    cores = [_core(o, frame, guard, trim) for o, guard in zip(outlines, guards, strict=True)]
    strip, point = shapely.STRtree(shapely.points(points.x, points.y)).query(cores, "contains")
    counts = np.bincount(strip, minlength=len(table))
    if np.count_nonzero(counts) < max(len(table) / 2, 4):
        raise InputError(
            f"Only {np.count_nonzero(counts)} of the {len(table)} outlines in "
            f"{os.path.basename(plots)} hold points of {source}, but most must. Check that the "  # noqa: PTH119
            "two files are of the same field."
        )
    of_the_map = field.reading.for_cleaning()
    if field.reading.is_raw:
        # The strips have lost their own ends, which need not be those of the passes.
        faults = {why: fault[point] for why, fault in points.faults.items() if why != AT_AN_END}
        keep = kept(
            Points(points.x[point], points.y[point], points.value[point], faults), of_the_map, strip
        )
        strip, point = strip[keep], point[keep]
        counts = np.bincount(strip, minlength=len(table))
    table = table.drop(columns=[name for name in table if is_name_for(str(name), "yield")])
    table["strip mean"] = pd.Series(points.value[point]).groupby(strip).mean()
    try:
        trial = read_field(table, "strip mean")
    except InputError as error:
        raise InputError(
            f"The outlines of plots must each have a treatment and a replicate. {error}"
        ) from None
    notes = [
        *of_the_map.notes,
        f"{len(point):,} of its {len(points.value):,} points were averaged in {len(table)} strips, "
        f"without any guards or the {trim:g} m at each end. Points of one strip are no replicates.",
    ]
    warnings = [
        *(of_the_map if field.reading.is_raw else field.reading).warnings,
        *trial.reading.warnings,
    ]
    if (thin := counts < FEW_POINTS * np.median(counts)).any():
        names = table["plot"] if "plot" in table else table.index + 1
        warnings.append(
            f"Plots {listing(names[thin])} have under half the usual number of points. One without "
            "any is left out; for the others, look at the map, and drop them if need be."
        )
    reading = replace(
        trial.reading,
        source=source,
        format=field.reading.format,
        layout="strip trial, from a yield map and outlines",
        notes=notes,
        warnings=warnings,
    )
    return replace(trial, trait=field.trait, reading=reading)


def _core(outline: Any, frame: Frame, guard: float, trim: float) -> Any:
    """An outline in metres, less its guard all round and the ends of its long side."""
    import shapely

    def in_metres(degrees: Any) -> Any:
        place = frame.metres(*degrees.T)
        return np.column_stack([place.real, place.imag])

    outline = shapely.transform(outline, in_metres)
    sides = np.diff(shapely.get_coordinates(outline.minimum_rotated_rectangle)[:3], axis=0)
    long = sides[np.linalg.norm(sides, axis=1).argmax()]
    shift = long * min(max(trim - guard, 0) / np.linalg.norm(long), MOST_TRIMMED)
    core = outline.buffer(-guard, join_style="mitre")
    ahead, behind = (shapely.transform(core, lambda xy, s=s: xy + s) for s in (shift, -shift))
    return ahead.intersection(behind)
