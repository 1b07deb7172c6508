"""A sampled site: its values, their normal scores, and the variogram of those."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fieldplan.arrays import Floats, Ints
from fieldplan.errors import InputError
from fieldplan.fields.field import Field, Points
from fieldplan.fields.sizes import Size
from fieldplan.formats import Summarised
from fieldplan.spatial.covariance import Model, Nugget, Spherical
from fieldplan.spatial.fitting import VariogramFit, fit_variogram, fit_variograms
from fieldplan.spatial.kriging import Prediction, distinct_points, leave_one_out
from fieldplan.spatial.variograms import Variogram, point_variogram

# The tails go on in a straight line to this score, beyond any that a simulation will draw.
FAR_SCORE = 9.0
TAIL_SHARE = 0.1
CACHED_VALUES = 16_000
MIN_SAMPLES = 20
MOST_SAMPLES = 1_000
# Pairs are few at the shortest lags, and a fitted nugget of zero is luck.
LEAST_NUGGET = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class NormalScores(Summarised):
    """A broken line from ``scores`` to ``values``, level across each tie.

    ``distinct`` holds each distinct sample, and ``middles`` the score of its mean rank.
    """

    values: Floats
    scores: Floats
    distinct: Floats
    middles: Floats

    def forward(self, values: Floats) -> Floats:
        """The normal scores of values within the samples' range."""
        return np.interp(values, self.distinct, self.middles)

    def inverse(self, scores: Floats) -> Floats:
        """The values that have these normal scores."""
        # This is np.interp, but a table finds each score's segment, which is thrice as fast.
        step, segments = self._table
        slopes = np.diff(self.values) / np.diff(self.scores)
        intercepts = self.values[:-1] - slopes * self.scores[:-1]
        ends = self.scores[1:]
        if np.ndim(scores) == 0 or np.isnan(np.min(scores, initial=0)):
            return np.interp(scores, self.scores, self.values)
        values = np.clip(scores, self.scores[0], self.scores[-1], order="C")
        for part in np.array_split(values.reshape(-1), values.size // CACHED_VALUES + 1):
            segment = segments.take(((part - self.scores[0]) / step).astype(np.intp))
            segment += part > ends.take(segment)
            part *= slopes.take(segment)
            part += intercepts.take(segment)
        return np.maximum(values, self.values[0], out=values)

    @cached_property
    def _table(self) -> tuple[float, Ints]:
        """A step under which no two knots share a cell, and the segment where each cell begins."""
        step = float(np.diff(self.scores[1:]).min()) / 2
        begins = self.scores[0] + step * np.arange(np.ptp(self.scores) / step + 1)
        following = np.searchsorted(self.scores, begins, "right")
        return step, np.minimum(following, len(self.scores) - 1) - 1

    def summary(self) -> dict[str, object]:
        """The samples that the transform rests on."""
        least, greatest = self.distinct[[0, -1]]
        return {"distinct values": len(self.distinct), "least": least, "greatest": greatest}


def normal_scores(samples: Field | ArrayLike) -> NormalScores:
    """The transform that makes samples normal, and turns simulated scores back into values.

    Each sample gets the normal quantile of (rank − ½)/n, and ties share their mean rank. On the
    way back a tie takes all the scores of its ranks, and so keeps its share of the values.
    Beyond the samples, each tail keeps the slope of its outer tenth. If no sample is negative,
    the lower tail stops at zero.

    Parameters
    ----------
    samples : Field or array
        The values, not all alike. Gaps are left out.

    Returns
    -------
    NormalScores
        With the methods ``forward(values)`` and ``inverse(scores)``.

    References
    ----------
    Goovaerts (1997); Fagroud & Van Meirvenne (2002).

    Examples
    --------
    >>> fieldplan.normal_scores([3, 1, 2, 2]).forward([1, 2, 3]).round(2)
    array([-1.15,  0.  ,  1.15])
    """
    given = np.asarray(samples.observed if isinstance(samples, Field) else samples, float)
    values, counts = np.unique(given[np.isfinite(given)], return_counts=True)
    if len(values) < 2:
        raise InputError(f"The samples hold only {values}, so there is no variation to transform.")
    last_rank = np.cumsum(counts) - 0.5
    first_rank = last_rank - counts + 1
    middles = special.ndtri((first_rank + last_rank) / 2 / counts.sum())
    ranks, index = np.unique(np.column_stack([first_rank, last_rank]), return_index=True)
    scores = special.ndtri(ranks / counts.sum())

    inner = max(int(TAIL_SHARE * len(values)), 1)
    low_slope = (values[inner] - values[0]) / (middles[inner] - middles[0])
    high_slope = (values[-1] - values[-1 - inner]) / (middles[-1] - middles[-1 - inner])
    lowest = values[0] - low_slope * (FAR_SCORE + scores[0])
    lowest_score = -FAR_SCORE
    if lowest < 0 <= values[0]:
        lowest = 0.0
        lowest_score = scores[0] - values[0] / low_slope - 1e-9
    highest = values[-1] + high_slope * (FAR_SCORE - scores[-1])
    knots = np.r_[lowest, values[index // 2], highest]
    return NormalScores(knots, np.r_[lowest_score, scores, FAR_SCORE], values, middles)


@dataclass(frozen=True, eq=False)
class Site:
    """Places are metres from the south-west corner. ``model`` is for the ``scores``.

    ``field`` is None for stand-in samples. ``merged`` counts the samples that were averaged into
    another at the same place, and ``left_out`` those that were thinned. A model that
    ``is_stated`` was not fitted to these samples.
    """

    trait: str
    size: Size
    samples: Points
    transform: NormalScores
    scores: Points
    variogram: Variogram
    fit: VariogramFit
    model: Model
    field: Field | None = None
    merged: int = 0
    left_out: int = 0
    is_stated: bool = False

    def leave_one_out(self, mean: float | None = None) -> Prediction:
        """Each score, kriged from all the others: about a known mean, or else ordinarily."""
        return leave_one_out(self.model, self.scores, mean)


def make_site(trait: str, size: Size, samples: Points, model: Model | None = None) -> Site:
    """A site from its samples. Without a ``model``, a spherical one is fitted to their scores."""
    if len(samples.value) < MIN_SAMPLES:
        raise InputError(
            f"There are samples at {len(samples.value)} places, but a variogram needs at least "
            f"{MIN_SAMPLES}, and 60 or more to be of much use. The sampling report plans them."
        )
    transform = normal_scores(samples.value)
    scores = replace(samples, value=transform.forward(samples.value))
    diagonal = float(np.hypot(size.width_m, size.length_m))
    variogram = point_variogram(scores.x, scores.y, scores.value, max_lag=diagonal / 2, bins=12)
    used = model or _model_to_simulate(variogram, diagonal)
    site = Site(trait, size, samples, transform, scores, variogram, fit_variogram(variogram), used)
    return replace(site, is_stated=model is not None)


def _model_to_simulate(variogram: Variogram, diagonal: float) -> Model:
    """The best fit, significant or not, since few samples often miss a real structure.

    A range beyond the site is cut to its diagonal, with the same rise at short lags.
    """
    fits = fit_variograms(variogram)
    nugget, partial_sill, practical_range, _ = (float(column[0]) for column in astuple(fits))
    if partial_sill == 0:
        return Nugget(nugget)
    cut = min(diagonal / practical_range, 1)
    return Nugget(max(nugget, LEAST_NUGGET)) + Spherical(cut * partial_sill, cut * practical_range)


def soil_site(field: Field, seed: int = 0, model: Model | None = None) -> Site:
    """Soil samples, made ready to simulate from: their normal scores, and a variogram of those.

    Parameters
    ----------
    field : Field
        Scattered samples, or a grid whose unit is known.
    seed : int
        Picks 1,000 of them, if there are more.
    model : model, optional
        The variogram of the scores; by default a spherical one is fitted.

    Returns
    -------
    Site
        With its ``size``, the ``samples`` and their ``scores``, their ``variogram`` and its
        ``fit``, and the ``model`` to simulate. ``leave_one_out(mean)`` kriges each score from the
        others.

    References
    ----------
    Fagroud & Van Meirvenne (2002).

    Examples
    --------
    >>> fieldplan.soil_site(fieldplan.read_field("soil")).trait
    'clay (%)'
    """
    points = field_points(field)
    samples = distinct_points(points.x - points.x.min(), points.y - points.y.min(), points.value)
    size = Size(float(samples.x.max()), float(samples.y.max()))
    places = len(samples.x)
    if places > MOST_SAMPLES:
        picked = np.random.default_rng(seed).permutation(places)[:MOST_SAMPLES]
        samples = Points(samples.x[picked], samples.y[picked], samples.value[picked])
    site = make_site(field.trait, size, samples, model)
    merged = len(points.x) - places
    return replace(site, field=field, merged=merged, left_out=places - len(samples.x))


def field_points(field: Field) -> Points:
    """A field's samples in metres, whether they are scattered or lie on a grid."""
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
