"""Simple and ordinary kriging of points.

The nugget is taken as variation over very short distances, not as error of measurement. So kriging
returns a sample's own value at its place, and any other place keeps at least the nugget's variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fieldplan.arrays import Floats
from fieldplan.errors import InputError
from fieldplan.numerics.covariance import Model

# Places closer than this, in metres, are one place.
SAME_PLACE = 1e-6
COVARIANCES_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class Samples:
    """Values at distinct places. ``merged`` counts those that were averaged into another."""

    x: Floats
    y: Floats
    values: Floats
    merged: int = 0


@dataclass(frozen=True, eq=False)
class Prediction:
    mean: Floats
    variance: Floats


def distinct_samples(x: Floats, y: Floats, values: Floats) -> Samples:
    """Two values at one place would make the kriging system singular, so they are averaged.

    >>> samples = distinct_samples(np.array([0.0, 0, 5]), np.zeros(3), np.array([1.0, 2, 7]))
    >>> samples.values, samples.merged
    (array([1.5, 7. ]), 1)
    """
    places = np.rint(x / SAME_PLACE) + 1j * np.rint(y / SAME_PLACE)
    _, first, group = np.unique(places, return_index=True, return_inverse=True)
    means = np.bincount(group, values) / np.bincount(group)
    return Samples(x[first], y[first], means, len(x) - len(first))


def covariance_at(model: Model, dx: Floats, dy: Floats) -> Floats:
    """The covariance, with offsets that are zero but for rounding taken as zero."""
    return model.covariance(dx * (np.abs(dx) > SAME_PLACE / 2), dy * (np.abs(dy) > SAME_PLACE / 2))


def covariances(model: Model, x: Floats, y: Floats, samples: Samples) -> Floats:
    """Places by samples, a bounded number at a time."""
    found = np.empty((len(x), len(samples.x)))
    step = COVARIANCES_AT_ONCE // max(len(samples.x), 1) + 1
    for start in range(0, len(x), step):
        part = slice(start, start + step)
        found[part] = covariance_at(model, x[part, None] - samples.x, y[part, None] - samples.y)
    return found


def krige(
    model: Model, samples: Samples, x: Floats, y: Floats, mean: float | None = None
) -> Prediction:
    """Simple kriging about a known ``mean``, or ordinary kriging without one."""
    inverse, centred = _system(model, samples, mean)
    cross = covariances(model, x, y, samples)
    if mean is None:
        cross = np.column_stack([cross, np.ones(len(x))])
    weights = cross @ inverse
    variance = np.maximum(model.sill - np.vecdot(weights, cross), 0)
    return Prediction(weights @ centred + (mean or 0), variance)


def leave_one_out(model: Model, samples: Samples, mean: float | None = None) -> Prediction:
    """Each sample from all the others, out of one inverse (Dubrule 1983)."""
    inverse, centred = _system(model, samples, mean)
    count = len(samples.values)
    variance = 1 / np.diag(inverse)[:count]
    return Prediction(samples.values - (inverse @ centred)[:count] * variance, variance)


def precision(model: Model, samples: Samples) -> Floats:
    """The inverse of the samples' covariance matrix."""
    try:
        factor = linalg.cho_factor(covariances(model, samples.x, samples.y, samples))
    except linalg.LinAlgError:
        raise InputError(
            "Under this model some samples are as good as identical, so they cannot be kriged. "
            "Give the model a nugget, or average samples that lie very close."
        ) from None
    return linalg.cho_solve(factor, np.eye(len(samples.x)))


def _system(model: Model, samples: Samples, mean: float | None) -> tuple[Floats, Floats]:
    """The inverse of the kriging matrix, and the values that it applies to."""
    inverse = precision(model, samples)
    if mean is not None:
        return inverse, samples.values - mean
    sums = np.append(inverse.sum(axis=1), -1)
    return np.pad(inverse, (0, 1)) - np.outer(sums, sums) / inverse.sum(), np.append(
        samples.values, 0
    )
