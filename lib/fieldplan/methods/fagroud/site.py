"""A sampled site: its values, their normal scores, and the variogram of those."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from fieldplan.errors import InputError
from fieldplan.fields.field import Field, Points
from fieldplan.fields.sizes import Size
from fieldplan.methods.fagroud.sampling import available_water, bulk_density
from fieldplan.numerics.covariance import Model, Nugget, Spherical
from fieldplan.numerics.kriging import Samples, distinct_samples
from fieldplan.numerics.least_squares import VariogramFit, fit_variogram, fit_variograms
from fieldplan.numerics.normal_scores import NormalScores, normal_scores
from fieldplan.numerics.variogram import Variogram, point_variogram

MIN_SAMPLES, MOST_SAMPLES = 20, 1_000
# Pairs are few at the shortest lags, and a fitted nugget of zero is luck.
LEAST_NUGGET = 0.01


@dataclass(frozen=True, eq=False)
class Site:
    """Places are metres from the south-west corner. ``model`` is for the ``scores``.

    ``field`` is None for stand-in samples. ``left_out`` counts the samples that were thinned.
    """

    trait: str
    size: Size
    samples: Samples
    transform: NormalScores
    scores: Samples
    variogram: Variogram
    fit: VariogramFit
    model: Model
    field: Field | None = None
    left_out: int = 0


def make_site(trait: str, size: Size, samples: Samples, model: Model | None = None) -> Site:
    """Without a ``model``, a spherical one is fitted to the normal scores."""
    if len(samples.values) < MIN_SAMPLES:
        raise InputError(
            f"There are samples at {len(samples.values)} places, but a variogram needs at least "
            f"{MIN_SAMPLES}, and 60 or more to be of much use. The sampling report plans them."
        )
    transform = normal_scores(samples.values)
    scores = replace(samples, values=transform.forward(samples.values))
    diagonal = float(np.hypot(size.width_m, size.length_m))
    variogram = point_variogram(scores.x, scores.y, scores.values, max_lag=diagonal / 2, bins=12)
    fit = fit_variogram(variogram)
    return Site(
        trait,
        size,
        samples,
        transform,
        scores,
        variogram,
        fit,
        model or _simulable(variogram, diagonal),
    )


def _simulable(variogram: Variogram, diagonal: float) -> Model:
    """The best fit, significant or not, since few samples often miss a real structure.

    A range beyond the site is cut to its diagonal, with the same rise at short lags.
    """
    nugget, partial_sill, reach, _ = (
        float(value[0]) for value in astuple(fit_variograms(variogram))
    )
    if partial_sill == 0:
        return Nugget(nugget)
    kept = min(diagonal / reach, 1)
    return Nugget(max(nugget, LEAST_NUGGET)) + Spherical(kept * partial_sill, kept * reach)


def field_site(field: Field, seed: int) -> Site:
    points = _points(field)
    samples = distinct_samples(points.x - points.x.min(), points.y - points.y.min(), points.value)
    size, count = Size(float(samples.x.max()), float(samples.y.max())), len(samples.x)
    if count > MOST_SAMPLES:
        some = np.random.default_rng(seed).permutation(count)[:MOST_SAMPLES]
        samples = replace(
            samples, x=samples.x[some], y=samples.y[some], values=samples.values[some]
        )
    return replace(
        make_site(field.trait, size, samples), field=field, left_out=count - len(samples.x)
    )


def water_field(analyses: Sequence[Field]) -> Field:
    """Available water, from silt, CaCO₃, organic carbon, field capacity and wilting point."""
    if len(analyses) != 5:
        raise InputError(
            f"water_from names {len(analyses)} columns, but it takes five: silt, CaCO3, organic "
            "carbon, field capacity and wilting point, each in %. Try silt,caco3,oc,fc,pwp."
        )
    tables = (
        pd.DataFrame({"x": p.x, "y": p.y, i: p.value}) for i, p in enumerate(map(_points, analyses))
    )
    table = reduce(pd.merge, (t.groupby(["x", "y"], as_index=False).mean() for t in tables))
    water = available_water(
        bulk_density(table[0], table[1], table[2].clip(lower=0)), table[3], table[4]
    )
    if not len(table) or (table[2] < 0).any() or (water <= 0).any():
        raise InputError(
            f"water_from gives no positive water at {(water <= 0).sum()} of {len(water)} places. "
            "Check that its columns are silt, CaCO3, organic carbon, field capacity and wilting "
            "point, in that order and in %."
        )
    reading = replace(
        analyses[0].reading, warnings=[w for a in analyses for w in a.reading.warnings]
    )
    reading.notes = [note for note in reading.notes if not note.startswith("Columns not used")]
    reading.columns = reading.columns | {
        "value": ", ".join(analysis.trait for analysis in analyses)
    }
    points = Points(table.x.to_numpy(), table.y.to_numpy(), np.asarray(water))
    return Field("available water (mm)", reading, points=points)


def _points(field: Field) -> Points:
    if field.trial is not None:
        raise InputError(
            f"{field.reading.source} is a designed trial, whose treatments would pass for soil. "
            "Use the blocks report or, for a soil property, give treatment none."
        )
    if field.grid is None and field.points is not None:
        return field.points
    if field.unit is None:
        raise InputError(
            f"{field.reading.source} is a grid, but its size in metres is unknown. Give the "
            "distance between its samples with unit, such as 20x20m."
        )
    row, col = np.nonzero(~np.isnan(field.values))
    return Points(col * field.unit.width_m, row * field.unit.length_m, field.values[row, col])
