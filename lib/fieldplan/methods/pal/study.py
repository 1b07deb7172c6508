"""Pal's analysis for a stated ρ, or for the ρ of a field."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fieldplan.arrays import Floats
from fieldplan.errors import InputError
from fieldplan.fields.field import Field
from fieldplan.fields.sizes import PlotShape
from fieldplan.methods.pal.curvature import Knee, Limits, find_knee, optimum_plots
from fieldplan.numerics.anova import residuals
from fieldplan.numerics.covariance import Exponential
from fieldplan.numerics.least_squares import fit_variograms, has_structure
from fieldplan.numerics.variogram import Direction, Variogram, grid_variogram

# About the longest side of the plots that are compared.
FITTED_LAGS = 8


@dataclass(frozen=True, eq=False)
class FieldFit:
    """σ²ρ^d fitted to a field's variogram, with d counted in units whatever their shape."""

    model: Exponential
    variogram: Variogram
    along: dict[Direction, Variogram]
    significant: bool

    @property
    def neighbour_correlations(self) -> dict[Direction, float]:
        return {d: float(1 - v.semivariance[0] / v.variance) for d, v in self.along.items()}

    @property
    def worst_misfit(self) -> float:
        """The greatest relative error of the model, along rows and along columns."""
        ratios = (self.model.semivariance(v.lag) / v.semivariance for v in self.along.values())
        return max(float(np.abs(ratio - 1).max()) for ratio in ratios)


@dataclass(frozen=True, eq=False)
class CurvatureStudy:
    model: Exponential
    knees: list[Knee]
    limits: Limits
    fit: FieldFit | None = None

    @property
    def optimum(self) -> list[Knee]:
        return optimum_plots(self.knees, self.limits)

    def rescaled(self, factor: float) -> "CurvatureStudy":
        """The same field with its yields multiplied by ``factor``."""
        model = replace(self.model, partial_sill=self.model.sill * factor**2)
        return replace(self, model=model, knees=[find_knee(model, k.shape) for k in self.knees])

    def results(self) -> dict[str, object]:
        return {
            "rho": self.model.rho,
            "sigma2": self.model.sill,
            "shapes": [
                {"l": knee.shape.rows, "k": knee.shape.cols, "h_opt": knee.h_opt, "r_c": knee.r_c}
                for knee in self.knees
            ],
            "optimum": [{"l": knee.shape.rows, "k": knee.shape.cols} for knee in self.optimum],
        }


def curvature_study(
    shapes: Sequence[PlotShape],
    limits: Limits,
    rho: float,
    sigma2: float,
    field: Field | None = None,
) -> CurvatureStudy:
    """Find each shape's knee. A field, if given, takes the place of ``rho`` and ``sigma2``."""
    fit = None if field is None else fit_rho(field)
    model = Exponential.from_rho(rho, sigma2) if fit is None else fit.model
    return CurvatureStudy(model, [find_knee(model, shape) for shape in shapes], limits, fit)


def fit_rho(field: Field) -> FieldFit:
    """Least squares on the variogram, weighted by pairs / d², so that neighbours count most."""
    values = _without_treatments(field)
    reach = min(FITTED_LAGS, max(values.shape) - 1)
    variogram = grid_variogram(values, max_lag=reach)
    nearest = float(1 - variogram.semivariance[0] / variogram.variance)
    fits = fit_variograms(variogram, Exponential, "pairs/lag^2", nugget=False)
    if nearest <= 0:
        raise InputError(
            f"Neighbouring units of {field.reading.source} have a correlation of {nearest:.2f}, "
            "but Pal's model needs one between 0 and 1. Plot shape hardly matters on such a "
            "field; the smith report gives its plot size."
        )
    lines: dict[Direction, Floats] = {"rows": values, "columns": values.T}
    along = {
        direction: grid_variogram(values, direction, reach)
        for direction, grid in lines.items()
        if np.nansum(np.abs(np.diff(grid))) > 0
    }
    model = Exponential(float(fits.partial_sill[0]), float(fits.practical_range[0]))
    return FieldFit(model, variogram, along, bool(has_structure(variogram)))


def _without_treatments(field: Field) -> Floats:
    values, trial = field.values, field.trial
    if trial is None:
        return values
    spare = len(trial.value) - trial.treatments
    if spare < 1:
        raise InputError(
            f"No treatment of {field.reading.source} is replicated, so the field's variation "
            "cannot be told from theirs. Use a replicated trial or a uniformity trial."
        )
    # Residuals are smaller than the errors, by the degrees of freedom that the means took.
    values = values.copy()
    scale = math.sqrt((len(trial.value) - 1) / spare)
    values[trial.row, trial.col] = scale * residuals(trial.value, trial.treatment, None)
    return values
