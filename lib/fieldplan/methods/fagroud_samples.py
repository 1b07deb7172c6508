"""Pair-random sampling, and the paper's way from soil analyses to available water."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
from scipy import special

from fieldplan.arrays import Floats
from fieldplan.errors import InputError, require_count
from fieldplan.fields.datasets import printed_table
from fieldplan.fields.field import Field, Points
from fieldplan.fields.sizes import Size, parse_size
from fieldplan.spatial.covariance import Model
from fieldplan.spatial.kriging import covariances
from fieldplan.spatial.samples import Site, field_points, make_site

# The paper prints 0.054, which makes the density of its own mean soil negative.
SILT_COEFFICIENT = 0.0054
WATER = "available water (mm)"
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
    partner = first.copy()
    waiting = np.arange(pairs)
    while waiting.size:
        step = rng.uniform(-radius_m, radius_m, (waiting.size, 2))
        partner[waiting] = first[waiting] + step
        inside = ((partner[waiting] >= 0) & (partner[waiting] <= corner)).all(axis=1)
        waiting = waiting[~inside | (np.hypot(*step.T) > radius_m)]
    x, y = np.stack([first, partner], axis=1).reshape(-1, 2).T
    return x, y


def sampling_plan(
    site: str | Size, pairs: int = 50, pair_distance: float = 5.0, seed: int = 0
) -> pd.DataFrame:
    """Random places for soil samples, each with a partner nearby, in walking order.

    Parameters
    ----------
    site : str
        The field's width from east to west and its length, such as "150x150m".
    pairs : int
        There are twice as many samples.
    pair_distance : float
        The most metres between a sample and its partner.
    seed : int
        The seed of the places.

    Returns
    -------
    DataFrame
        Each ``sample``'s ``x`` and ``y``, in metres from the south-west corner, and an empty
        ``value`` to fill in.

    References
    ----------
    Fagroud & Van Meirvenne (2002).

    Examples
    --------
    >>> fieldplan.sampling_plan("150x150m", pairs=2)["sample"].tolist()
    ['1a', '1b', '2a', '2b']
    """
    site = parse_size(site, "site")
    pairs = require_count("pairs", pairs, 50)
    x, y = (axis.reshape(pairs, 2) for axis in pair_random(site, pairs, pair_distance, seed))
    strips = max(round(np.sqrt(pairs * site.width_m / site.length_m / 3)), 1)
    strip = np.floor(x[:, 0] / site.width_m * strips)
    order = np.lexsort((np.where(strip % 2, -y[:, 0], y[:, 0]), strip))
    names = [f"{pair}{half}" for pair in range(1, pairs + 1) for half in "ab"]
    places = {"x": x[order].ravel().round(2), "y": y[order].ravel().round(2)}
    return pd.DataFrame({"sample": names, **places, "value": np.nan})


def stand_in_site(
    site: str | Size, model: Model, pairs: int = 50, pair_distance: float = 5.0, seed: int = 0
) -> Site:
    """Simulated samples of available water, to stand in for the paper's unpublished ones.

    They follow the beta distribution that has the paper's mean, least, greatest and CV.

    Parameters
    ----------
    site : str
        Its width from east to west and its length, such as "150x150m".
    model : model
        The variogram of their normal scores, with a sill of 1.
    pairs, pair_distance, seed : number
        As in ``sampling_plan``.

    Returns
    -------
    Site
        As from ``soil_site``, with no ``field``.

    References
    ----------
    Fagroud & Van Meirvenne (2002), Table 1.

    Examples
    --------
    >>> model = fieldplan.Nugget(0.42) + fieldplan.Spherical(0.58, 80)
    >>> len(fieldplan.stand_in_site("150x150m", model).samples.value)
    100
    """
    site = parse_size(site, "site")
    x, y = pair_random(site, pairs, pair_distance, seed)
    root = np.linalg.cholesky(covariances(model, x, y, Points(x, y, x)))
    scores = root @ np.random.default_rng([seed, 1]).standard_normal(len(x))
    _, mean, least, greatest, cv = printed_table("fagroud-table-1").iloc[-1]
    centre = (mean - least) / (greatest - least)
    spread = cv / 100 * mean / (greatest - least)
    weight = centre * (1 - centre) / spread**2 - 1
    share = special.betaincinv(centre * weight, (1 - centre) * weight, special.ndtr(scores))
    return make_site(WATER, site, Points(x, y, least + (greatest - least) * share), model)


def available_water(analyses: Sequence[Field]) -> Field:
    """The water within a metre of soil: 10 × density × (field capacity − wilting point), in mm.

    Parameters
    ----------
    analyses : list of Field
        Three traits of one set of samples: bulk density in g/cm³, and field capacity and wilting
        point in % by weight. Silt, CaCO₃ and organic carbon in % may stand for the density.

    Returns
    -------
    Field
        At the places that have every analysis.

    References
    ----------
    Fagroud & Van Meirvenne (2002), equation 1, with 0.0054 for the printed 0.054.

    Examples
    --------
    >>> soil = pd.DataFrame({"x": [0, 7, 30, 1], "y": [3, 41, 9, 20], "db": [1.3, 1.2, 1.4, 1.1]})
    >>> soil = soil.assign(fc=[35, 36, 37, 34], pwp=[25, 26, 27, 24])
    >>> analyses = [fieldplan.read_field(soil, name) for name in ("db", "fc", "pwp")]
    >>> fieldplan.available_water(analyses).observed.round(9).tolist()
    [130.0, 110.0, 120.0, 140.0]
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
        minerals = SILT_COEFFICIENT * soil.silt + 0.016 * soil.lime
        soil["density"] = 1.68 - minerals - 0.063 * np.sqrt(soil.carbon.clip(lower=0))
    elif (soil.density > DENSEST).any():
        raise InputError(
            f"{analyses[0].trait!r} reaches {soil.density.max():g}, but a soil's bulk density is "
            f"at most {DENSEST} g/cm³. Name it first in water_from, and divide kg/m³ by 1000."
        )
    water = 10 * soil.density * (soil.wet - soil.dry)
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
    return Field(WATER, reading, points=points)
