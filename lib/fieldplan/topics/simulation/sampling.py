"""Pair-random sampling, and the paper's way from soil analyses to available water."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fieldplan.arrays import Floats
from fieldplan.errors import InputError
from fieldplan.fields.field import Field, Points
from fieldplan.fields.sizes import Size
from fieldplan.spatial.samples import field_points

# The paper prints 0.054, which makes the density of its own mean soil negative.
SILT_COEFFICIENT, PRINTED_SILT_COEFFICIENT = 0.0054, 0.054
DENSEST = 2.65  # quartz


def pair_random(site: Size, pairs: int, radius_m: float, seed: int) -> tuple[Floats, Floats]:
    """The x and y of random points, each followed by a partner within the radius and the site."""
    if radius_m > min(site.width_m, site.length_m):
        raise InputError(
            f"pair_distance is {radius_m:g} m, but it must not exceed a side of the site ({site}). "
            f"Try {min(site.width_m, site.length_m) / 30:.2g}."
        )
    rng = np.random.default_rng(seed)
    corner = np.array([site.width_m, site.length_m])
    first = rng.uniform(0, corner, (pairs, 2))
    partner, waiting = first.copy(), np.arange(pairs)
    while waiting.size:
        step = rng.uniform(-radius_m, radius_m, (waiting.size, 2))
        partner[waiting] = first[waiting] + step
        inside = ((partner[waiting] >= 0) & (partner[waiting] <= corner)).all(axis=1)
        waiting = waiting[~inside | (np.hypot(*step.T) > radius_m)]
    x, y = np.stack([first, partner], axis=1).reshape(-1, 2).T
    return x, y


def sampling_plan(site: Size, pairs: int, radius_m: float, seed: int) -> pd.DataFrame:
    """The pairs in walking order, up and down strips, with a column to fill in."""
    x, y = (axis.reshape(pairs, 2) for axis in pair_random(site, pairs, radius_m, seed))
    strips = max(round(np.sqrt(pairs * site.width_m / site.length_m / 3)), 1)
    strip = np.floor(x[:, 0] / site.width_m * strips)
    order = np.lexsort((np.where(strip % 2, -y[:, 0], y[:, 0]), strip))
    names = [f"{pair}{half}" for pair in range(1, pairs + 1) for half in "ab"]
    places = {"x": x[order].ravel().round(2), "y": y[order].ravel().round(2)}
    return pd.DataFrame({"sample": names, **places, "value": np.nan})


def bulk_density(
    silt: ArrayLike, lime: ArrayLike, carbon: ArrayLike, silt_coefficient: float = SILT_COEFFICIENT
) -> Floats:
    """The density in g/cm³, from % of silt, CaCO₃ and organic carbon (the paper's equation 1)."""
    minerals = silt_coefficient * np.asarray(silt) + 0.016 * np.asarray(lime)
    return 1.68 - minerals - 0.063 * np.sqrt(carbon)


def available_water(
    density: ArrayLike, field_capacity: ArrayLike, wilting_point: ArrayLike
) -> Floats:
    """The water in mm within a metre of soil, from the two moistures in % by weight.

    >>> float(available_water(1.3, 35, 25))
    130.0
    """
    return 10 * np.asarray(density) * np.subtract(field_capacity, wilting_point)


def water_field(analyses: Sequence[Field]) -> Field:
    """Available water, from bulk density, field capacity and wilting point.

    In place of a measured density may stand silt, CaCO₃ and organic carbon, for equation 1.
    """
    measured = len(analyses) == 3
    names = ["density"] if measured else ["silt", "lime", "carbon"]
    if len(analyses) != len(names) + 2:
        raise InputError(
            f"water_from names {len(analyses)} columns, but it takes five: silt, CaCO3, organic "
            "carbon, field capacity and wilting point, each in %. Or it takes three: bulk density "
            "in g/cm³, and the last two. Try silt,caco3,oc,fc,pwp or density,fc,pwp."
        )
    tables = []
    for name, field in zip((*names, "wet", "dry"), analyses, strict=True):
        points = field_points(field)
        table = pd.DataFrame({"x": points.x, "y": points.y, name: points.value})
        tables.append(table.groupby(["x", "y"], as_index=False).mean())
    soil = reduce(pd.merge, tables)
    if not measured:
        soil["density"] = bulk_density(soil.silt, soil.lime, soil.carbon.clip(lower=0))
    elif (soil.density > DENSEST).any():
        raise InputError(
            f"{analyses[0].trait!r} reaches {soil.density.max():g}, but a soil's bulk density is "
            f"at most {DENSEST} g/cm³. Name it first in water_from, and divide kg/m³ by 1000."
        )
    water = available_water(soil.density, soil.wet, soil.dry)
    if soil.empty or (soil[names] < 0).any(axis=None) or (water <= 0).any():
        raise InputError(
            f"water_from gives no positive water at {(water <= 0).sum()} of {len(water)} places. "
            "Check that its columns are silt, CaCO3 and organic carbon (or else bulk density), "
            "then field capacity and wilting point, in that order and in %."
        )
    reading = replace(analyses[0].reading)
    reading.warnings = [warning for field in analyses for warning in field.reading.warnings]
    reading.notes = [note for note in reading.notes if not note.startswith("Columns not used")]
    reading.columns = reading.columns | {"value": ", ".join(field.trait for field in analyses)}
    points = Points(soil.x.to_numpy(), soil.y.to_numpy(), np.asarray(water))
    return Field("available water (mm)", reading, points=points)
