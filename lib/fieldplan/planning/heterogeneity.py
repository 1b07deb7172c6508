"""Three numbers by which fields are compared: Smith's index, the CV and the range."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fieldplan.errors import InputError
from fieldplan.methods.hatheway_williams import smith_index
from fieldplan.planning.model import FieldModel, predict_sed

LONGEST_RANGE = 500


@dataclass(frozen=True)
class Heterogeneity:
    """``cv`` (%) is of single units. Where there are no yields, it and ``b`` are the model's.

    ``range_units`` is the least distance at which the model's semivariance, averaged over both
    directions, reaches 95% of the variance of the whole field. It is None if that is never.
    """

    b: float
    cv: float
    range_units: int | None


def heterogeneity(model: FieldModel) -> Heterogeneity:
    variance = predict_sed(model, (1, 1), model.extent, 1) ** 2 / 2
    cv, b = 100 * math.sqrt(variance) / model.mean, implied_b(model)
    if model.field is not None and model.site is None:
        if model.field.trial is None:
            cv = 100 * float(model.field.observed.std(ddof=1)) / model.mean
        with suppress(InputError):  # a field too small for nested sizes keeps the model's
            b = smith_index(model.field).b
    return Heterogeneity(b, cv, _range(model, variance))


def implied_b(model: FieldModel) -> float:
    """From single units and squares of four, on the same 8 × 8 units."""
    single, fourfold = (predict_sed(model, (n, n), (8 // n, 8 // n), 1) for n in (1, 2))
    return math.log2(single / fourfold)


def _range(model: FieldModel, variance: float) -> int | None:
    lag = np.arange(1, min(max(model.extent), LONGEST_RANGE))
    offsets = (0, lag * model.step[1]), (lag * model.step[0], 0)
    measured = lag < np.array(model.extent)[:, None]
    each = np.array([model.covariance.semivariance(*offset) for offset in offsets])
    reached = np.average(each, axis=0, weights=measured) >= 0.95 * variance
    return int(lag[reached][0]) if reached.any() else None
