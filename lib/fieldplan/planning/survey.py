"""Everything that a paper on a uniformity trial reports."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldplan.errors import InputError
from fieldplan.fields.each import each_field
from fieldplan.fields.field import Field
from fieldplan.fields.options import EACH, parse_pairs
from fieldplan.fields.read import read_field
from fieldplan.methods.classical import pattern, rules
from fieldplan.methods.classical.shapes import (
    ShapeVariances,
    every_shape,
    rule_shapes,
    shape_variances,
)
from fieldplan.methods.hatheway_williams import smith_index
from fieldplan.methods.hatheway_williams.regression import SmithIndex
from fieldplan.methods.pal.curvature import Limits
from fieldplan.methods.pal.paper import TABLE_1 as PAL_SHAPES
from fieldplan.methods.pal.study import curvature_study
from fieldplan.numerics.variogram import Direction, Variogram, axis_variograms
from fieldplan.planning.heterogeneity import practical_range
from fieldplan.planning.model import fit_field
from fieldplan.planning.optima import SMITH, Aims, B, Estimate, estimates, resample_count

PAL = "Pal's rule"
MOST_LAGS, MOST_REPEATS = 60, 20


@dataclass(frozen=True)
class Repeat:
    """Another year or site of the same file. The correlations are with the surveyed field."""

    name: str
    mean: float
    cv: float
    b: float
    correlation: float
    smooth_correlation: float


@dataclass(frozen=True, eq=False)
class Survey:
    """``fitted`` holds the shapes to which the rules were fitted. ``optima`` are in units."""

    field: Field
    aims: Aims
    shapes: ShapeVariances
    fitted: ShapeVariances
    indices: dict[str, Estimate]
    optima: dict[str, Estimate]
    resamples: int
    nested: SmithIndex | None
    variograms: dict[Direction, Variogram]

    @property
    def cv(self) -> float:
        return float(self.shapes.cv[0])

    def results(self) -> dict[str, object]:
        shapes, (rows, cols) = self.shapes, self.field.values.shape
        columns = zip(
            shapes.rows, shapes.cols, shapes.plots, shapes.variance, shapes.cv, strict=True
        )
        return {
            "n": self.field.observed.size,
            "rows": rows,
            "cols": cols,
            "mean": shapes.mean,
            "cv": self.cv,
            "b": self.indices[B].value,
            "range_units": _range_units(self.field),
            "optimum_units": self.optima[SMITH].value,
            "optima": [
                {"method": name, "units": size.value, "low": size.low, "high": size.high}
                for name, size in self.optima.items()
            ],
            "shapes": [
                dict(zip(("rows", "cols", "plots", "variance", "cv"), s, strict=True))
                for s in columns
            ],
        }


def survey(field: Field, aims: Aims, resamples: int = 200, seed: int = 0) -> Survey:
    fitted, values = fitted_shapes(field), field.values
    found = estimates(values, aims, resamples, seed)
    indices = {name: found.pop(name) for name in list(found) if name.startswith(B)}
    nested = None
    # Each of these is left out of a field that it does not suit.
    with suppress(InputError):
        picked = curvature_study(list(PAL_SHAPES), Limits(), 0.5, 1, field).optimum
        sizes = [knee.shape.units for knee in picked]
        found[PAL] = Estimate(sizes[0], min(sizes), max(sizes))
    with suppress(InputError):
        nested = smith_index(field)
    variograms = axis_variograms(values, MOST_LAGS)
    shapes = shape_variances(values, every_shape(*values.shape))
    count = resample_count(values, resamples)
    return Survey(field, aims, shapes, fitted, indices, found, count, nested, variograms)


def _range_units(field: Field) -> int | None:
    try:
        return practical_range(fit_field(field))
    except InputError:  # too small or too sparse for a model
        return None


def fitted_shapes(field: Field) -> ShapeVariances:
    """The shapes to which rules are fitted, if the field suits a survey."""
    values, source = field.values, field.reading.source
    if field.trial is not None:
        raise InputError(
            f"{source} is a designed trial, whose treatments would pass for the field's own "
            "variation. Use the smith or blocks report or, to survey it anyway, treatment none."
        )
    if field.observed.mean() <= 0:
        raise InputError(
            f"The mean of {source} is {field.observed.mean():.4g}, but a CV needs a mean above "
            "zero. Give the yields themselves, and declare any code for a gap with missing."
        )
    found = shape_variances(values, rule_shapes(*values.shape))
    if len(np.unique(found.units[found.variance > 0])) < 2:
        raise InputError(
            f"{source} has no two complete plots larger than one unit that differ, so it shows "
            "nothing of plot size. Use a larger field, or one with fewer gaps."
        )
    return found


def repeats(field: Field, data: str, options: Mapping[str, Any]) -> list[Repeat]:
    """All the years or sites of the file from which ``where`` or ``sheet`` picked this one."""
    pairs = parse_pairs(options["where"])
    if pairs:
        every = {
            "where": ",".join(f"{k}={v}" for k, v in (pairs | {list(pairs)[-1]: EACH}).items())
        }
    elif options["sheet"]:
        every = {"sheet": EACH}
    else:
        return []
    found, smooth = [], pattern.moving_mean(field.values)
    for labels, picked in list(each_field(data, {**options, **every}))[:MOST_REPEATS]:
        # A sheet of notes, or a year too sparse to survey, has nothing to compare.
        with suppress(InputError):
            other = read_field(data, **{**options, **picked})
            shapes = fitted_shapes(other)
            correlations = (
                pattern.pattern_correlation(field.values, other.values),
                pattern.pattern_correlation(smooth, pattern.moving_mean(other.values)),
            )
            facts = map(float, (shapes.mean, shapes.cv[0], rules.smith_b(shapes), *correlations))
            found.append(Repeat(", ".join(labels), *facts))
    return found if len(found) > 1 else []
