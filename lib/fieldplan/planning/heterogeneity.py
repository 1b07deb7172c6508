"""Three numbers by which fields are compared: Smith's index, the CV and the range."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fieldplan.errors import InputError
from fieldplan.methods.hatheway_williams import smith_index
from fieldplan.numerics.covariance import SmithLaw
from fieldplan.planning.model import FieldModel, predict_sed

LONGEST_RANGE = 500


@dataclass(frozen=True)
class Heterogeneity:
    """``cv`` (%) is of single units. Where there are no yields, it and ``b`` are the model's."""

    b: float
    cv: float
    range_units: int | None


def heterogeneity(model: FieldModel) -> Heterogeneity:
    variance, b = model.covariance.sill, implied_b(model)
    if model.field is not None and model.site is None:
        variance = (
            _variance(model) if model.field.trial else float(model.field.observed.var(ddof=1))
        )
        with suppress(InputError):  # a field too small for nested sizes keeps the model's
            b = smith_index(model.field).b
    return Heterogeneity(b, 100 * math.sqrt(variance) / model.mean, practical_range(model))


def implied_b(model: FieldModel) -> float:
    """As stated or, failing that, from single units and squares of four, on 8 × 8 units."""
    if isinstance(model.covariance, SmithLaw):
        return model.covariance.b
    single, fourfold = (predict_sed(model, (n, n), (8 // n, 8 // n), 1) for n in (1, 2))
    return math.log2(single / fourfold)


def practical_range(model: FieldModel) -> int | None:
    """The least distance, in units, at which the semivariance reaches 95% of the field's variance.

    The semivariance is the mean of both directions. If it never does, the range is None.
    """
    lag = np.arange(1, min(max(model.extent), LONGEST_RANGE))
    offsets = (0, lag * model.step[1]), (lag * model.step[0], 0)
    measured = lag < np.array(model.extent)[:, None]
    each = np.array([model.covariance.semivariance(*offset) for offset in offsets])
    reached = np.average(each, axis=0, weights=measured) >= 0.95 * _variance(model)
    return int(lag[reached][0]) if reached.any() else None


def _variance(model: FieldModel) -> float:
    return predict_sed(model, (1, 1), model.extent, 1) ** 2 / 2
