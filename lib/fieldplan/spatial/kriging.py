"""Simple and ordinary kriging of points.

The nugget is taken as variation over very short distances, not as error of measurement. So kriging
returns a sample's own value at its place, and any other place keeps at least the nugget's variance.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from fieldplan.arrays import Floats
from fieldplan.errors import InputError
from fieldplan.fields.field import Field, Points, uniformity_trial
from fieldplan.formats import Summarised
from fieldplan.spatial.covariance import Model, as_model

# Places closer than this, in metres, are one place.
SAME_PLACE = 1e-6
COVARIANCES_AT_ONCE = 50_000

# Kriging inverts a matrix with a line for each sample.
MOST_KRIGED = 5_000


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Summarised):
    """The kriged ``mean`` at each place, and the ``variance`` of its error."""

    mean: Floats
    variance: Floats

    def summary(self) -> dict[str, object]:
        """The number of places, and the ranges of the means and variances."""
        means = f"{self.mean.min():.3g} to {self.mean.max():.3g}"
        variances = f"{self.variance.min():.3g} to {self.variance.max():.3g}"
        return {"places": self.mean.size, "mean": means, "variance": variances}


def distinct_points(x: Floats, y: Floats, values: Floats) -> Points:
    """The samples with those at one place averaged, since they would make kriging singular.

    >>> distinct_points(np.array([0.0, 0, 5]), np.zeros(3), np.array([1.0, 2, 7])).value
    array([1.5, 7. ])
    """
    places = np.rint(x / SAME_PLACE) + 1j * np.rint(y / SAME_PLACE)
    _, first, group = np.unique(places, return_index=True, return_inverse=True)
    return Points(x[first], y[first], np.bincount(group, values) / np.bincount(group))


def as_samples(samples: Field | Points | Sequence[ArrayLike]) -> Points:
    """Samples at distinct places, from a field or from x, y and values. Gaps are left out."""
    if isinstance(samples, Field) and samples.points is None:
        units = uniformity_trial(samples.values)
        samples = (*units.positions[::-1], units.value)
    elif isinstance(samples, Field | Points):
        samples = astuple(getattr(samples, "points", samples))[:3]
    # An array or a table of three lines could as well be a grid, or three points.
    is_triple = isinstance(samples, tuple | list) and len(samples) == 3
    try:
        columns = np.array(samples, float).reshape(3, -1)
    except (TypeError, ValueError):
        columns = np.empty((3, 0))
    columns = columns[:, np.isfinite(columns).all(axis=0)]
    if not 0 < columns.shape[1] <= MOST_KRIGED or not is_triple:
        raise InputError(
            f"samples is a {type(samples).__name__}, but it must be a field from read_field, or x, "
            f"y and values of one length, at 1 to {MOST_KRIGED:,} places. "
            "Try ([0, 5], [0, 0], [1, 3])."
        )
    return distinct_points(*columns)


def covariance_at(model: Model, dx: Floats, dy: Floats) -> Floats:
    """The covariance, with offsets that are zero but for rounding taken as zero."""
    return model.covariance(dx * (np.abs(dx) > SAME_PLACE / 2), dy * (np.abs(dy) > SAME_PLACE / 2))


def covariances(model: Model, x: Floats, y: Floats, samples: Points) -> Floats:
    """The covariance of each place (a row) with each sample (a column)."""
    found = np.empty((len(x), len(samples.x)))
    step = COVARIANCES_AT_ONCE // max(len(samples.x), 1) + 1
    for start in range(0, len(x), step):
        part = slice(start, start + step)
        found[part] = covariance_at(model, x[part, None] - samples.x, y[part, None] - samples.y)
    return found


def krige(
    model: Any,
    samples: Field | Points | Sequence[ArrayLike],
    x: ArrayLike,
    y: ArrayLike,
    mean: float | None = None,
) -> Prediction:
    """Predict values between samples by kriging, with the variance of each prediction.

    The nugget is variation over very short distances, not error of measurement. So a sample's
    own place gets its value back. Samples at one place are averaged.

    Parameters
    ----------
    model : model
        A covariance model, or a result of ``fit_variogram``, in the samples' unit of distance.
    samples : Field or (x, y, values)
        At most 5,000. The x and y of a grid count its columns and rows from 0.
    x, y : float or array
        The places to predict. They are broadcast against each other.
    mean : float, optional
        The known mean, for simple kriging. Without it, kriging is ordinary.

    Returns
    -------
    Prediction
        With the arrays ``mean`` and ``variance``, in the shape of the places.

    References
    ----------
    Goovaerts (1997).

    Examples
    --------
    >>> model = fieldplan.Exponential.from_rho(0.5)
    >>> found = fieldplan.krige(model, ([0], [0], [8]), x=[1, 2], y=0, mean=0)
    >>> found.mean.round(9), found.variance.round(9)
    (array([4., 2.]), array([0.75  , 0.9375]))
    """
    model = as_model(model)
    points = as_samples(samples)
    east, north = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    inverse, centred = _system(model, points, mean)
    cross = covariances(model, east.ravel(), north.ravel(), points)
    if mean is None:
        cross = np.column_stack([cross, np.ones(east.size)])
    weights = cross @ inverse
    predicted = weights @ centred + (mean or 0)
    variance = np.maximum(model.sill - np.vecdot(weights, cross), 0)
    return Prediction(predicted.reshape(east.shape), variance.reshape(east.shape))


def leave_one_out(model: Model, samples: Points, mean: float | None = None) -> Prediction:
    """Krige each sample from all the others, out of one inverse (Dubrule 1983)."""
    inverse, centred = _system(model, samples, mean)
    count = len(samples.value)
    variance = 1 / np.diag(inverse)[:count]
    return Prediction(samples.value - (inverse @ centred)[:count] * variance, variance)


def precision(model: Model, samples: Points) -> Floats:
    """The inverse of the samples' covariance matrix."""
    try:
        factor = linalg.cho_factor(covariances(model, samples.x, samples.y, samples))
    except linalg.LinAlgError:
        raise InputError(
            "Under this model some samples are as good as identical, so they cannot be kriged. "
            "Give the model a nugget, or average samples that lie very close."
        ) from None
    return linalg.cho_solve(factor, np.eye(len(samples.x)))


def _system(model: Model, samples: Points, mean: float | None) -> tuple[Floats, Floats]:
    """The inverse of the kriging matrix, and the values that it applies to."""
    inverse = precision(model, samples)
    if mean is not None:
        return inverse, samples.value - mean
    # Ordinary kriging borders the matrix with ones, so that the weights sum to one.
    sums = np.append(inverse.sum(axis=1), -1)
    bordered = np.pad(inverse, (0, 1)) - np.outer(sums, sums) / inverse.sum()
    return bordered, np.append(samples.value, 0)
