"""The radius of curvature of a plot's variogram, and the rule that picks plots by it.

The conventions are those that reproduce Table 1 of Pal, Mandal & Dihidar. The variable is the
plot's *total*. A plot has l rows and k columns, and plots h apart are k·h units apart along a
row, with h ≥ 1. The curve is 2γ(h), although the paper's formula for the radius names γ.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from fieldplan.arrays import Floats, group_means
from fieldplan.errors import InputError, require
from fieldplan.fields.field import Field
from fieldplan.fields.sizes import PlotShape, Shape, as_shape, parse_shapes
from fieldplan.formats import Summarised
from fieldplan.spatial.covariance import Exponential, as_model
from fieldplan.spatial.fitting import fit_variograms, has_structure
from fieldplan.spatial.plots import UnitPairs, plot_variogram, unit_pairs
from fieldplan.spatial.residuals import share_kept
from fieldplan.spatial.variograms import Direction, Variogram, grid_variogram

# A plot of many units is scanned at fewer lags. Each dip that is found is then refined.
LAGS_TRIED, LEAST_LAGS_TRIED, TERMS_IN_A_SCAN = 150, 15, 1_000_000
TERMS_AT_ONCE = 50_000
USUAL_SHAPES = parse_shapes("2x2,2x3,2x4,2x5,2x6,2x7,2x8,3x3,3x4,3x5,3x6,4x4")
# About the longest side of the plots that are compared.
FITTED_LAGS = 8


@dataclass(frozen=True, repr=False)
class Knee(Summarised):
    """Where a plot's variogram bends most sharply, and its radius of curvature there."""

    shape: PlotShape
    h_opt: float
    r_c: float

    @property
    def on_boundary(self) -> bool:
        """Whether the least radius lies at the shortest lag, so that the curve has no knee."""
        return self.h_opt == 1

    def summary(self) -> dict[str, object]:
        """The plot, the lag and the radius."""
        return {"rows × columns": self.shape, "h_opt": self.h_opt, "r_c": self.r_c}


@dataclass(frozen=True)
class Limits:
    """Which plots may be picked: |l − k| and the shorter side, and how near the least radius."""

    max_side_difference: int = 4
    min_side: int = 2
    radius_tolerance: float = 1.3

    def allow(self, shape: PlotShape) -> bool:
        """Whether a plot of this shape may be picked."""
        return min(shape) >= self.min_side and max(shape) - min(shape) <= self.max_side_difference


@dataclass(frozen=True)
class ClosedForm:
    """2γ(h) = 2σ² [Σ within[d²] ρ^d − Σ between[c, r] ρ^√((kh + c)² + r²)]."""

    within: dict[int, int]
    between: dict[tuple[int, int], int]


def total_variogram(model: Exponential, shape: PlotShape, h: ArrayLike) -> Floats:
    """2γ(h): the variance of the difference between the totals of two plots h apart.

    >>> float(total_variogram(Exponential.from_rho(0.5, 10), PlotShape(1, 1), 2).round(9))
    15.0
    """
    return 2 * shape.units**2 * plot_variogram(model, shape, h)


def radius_of_curvature(model: Exponential, plot: Shape) -> Knee:
    """The least radius of curvature of a plot's variogram, and the lag at which it lies.

    The curve is g = 2γ(h), for the *totals* of two plots that lie h ≥ 1 plots apart along a row.
    Its radius is (1 + g′²)^(3/2) / |g″|. That mixes the two axes, so it depends on the unit of
    yield.

    Parameters
    ----------
    model : Exponential
        The covariance σ²ρ^d of single units, from ``Exponential.from_rho(rho, variance)``.
    plot : (rows, columns) or str
        The paper's l by k units. Text is width by length.

    Returns
    -------
    Knee
        With the radius ``r_c``, and the lag ``h_opt`` in plots.

    References
    ----------
    Pal, Mandal & Dihidar, Table 1.

    Examples
    --------
    >>> fieldplan.radius_of_curvature(fieldplan.Exponential.from_rho(0.3, 10), (2, 5))
    <Knee rows × columns: 2×5; h_opt: 1.99; r_c: 0.434>
    """
    terms = [part for part in as_model(model).parts if part.sill > 0]
    usable = len(terms) == 1 and isinstance(terms[0], Exponential)
    require(usable, "model", model, "exponential, with no nugget", "Exponential.from_rho(0.3, 10)")
    model = cast(Exponential, terms[0])
    shape = as_shape(plot, "plot")
    pairs = _folded(unit_pairs(shape))

    radius = partial(_radius, model, shape, pairs)

    def log_radius_slope(h: ArrayLike) -> Floats:
        """A root of this can be found far more exactly than a minimum of the radius."""
        first, second, third = _derivatives(model, shape, pairs, h)
        steepness = np.hypot(1, first)
        bent = second != 0
        slope = 3 * (first / steepness) * (second / steepness) - third / np.where(bent, second, 1)
        return np.where(bent, slope, 1.0)

    count = int(np.clip(TERMS_IN_A_SCAN // len(pairs.count), LEAST_LAGS_TRIED, LAGS_TRIED))
    lags = _lags_to_search(model, shape, count)
    parts = np.array_split(lags, min(len(lags) * len(pairs.count) // TERMS_AT_ONCE + 1, len(lags)))
    slopes = np.concatenate([log_radius_slope(part) for part in parts])
    dips = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0))
    minima = [optimize.brentq(log_radius_slope, lags[i], lags[i + 1]) for i in dips]
    h_opt = min([1.0, *minima], key=radius)
    return Knee(shape, h_opt, radius(h_opt))


def radius_at(model: Exponential, shape: PlotShape, h: float) -> float:
    """The radius of curvature of 2γ at any lag."""
    return _radius(model, shape, _folded(unit_pairs(shape)), h)


def _radius(model: Exponential, shape: PlotShape, pairs: UnitPairs, h: float) -> float:
    first, second, _ = map(float, _derivatives(model, shape, pairs, h))
    steepness = math.hypot(1, first)
    return steepness * steepness / abs(second) * steepness if second else math.inf


def _folded(pairs: UnitPairs) -> UnitPairs:
    """Pairs that lie as far up as others lie down count with those."""
    kept = pairs.rows >= 0
    count = np.where(pairs.rows > 0, 2, 1) * pairs.count
    return UnitPairs(rows=pairs.rows[kept], cols=pairs.cols[kept], count=count[kept])


def _lags_to_search(model: Exponential, shape: PlotShape, count: int) -> Floats:
    """From 1 to where the slope is far below one, beyond which the curve only flattens."""
    rate = 3 * shape.cols / model.practical_range
    log_slope = math.log(2 * model.sill) + math.log(shape.units**2 * rate)
    span = (max(log_slope, 0) + 10) / rate + 2 * shape.rows / shape.cols
    near_one = 1 + np.geomspace(1e-3 / max(rate, shape.cols), span, count)
    return np.union1d(near_one, np.linspace(1, 1 + span, count))


def _derivatives(
    model: Exponential, shape: PlotShape, pairs: UnitPairs, h: ArrayLike
) -> list[Floats]:
    """The first three derivatives of 2γ with respect to h."""
    apart = shape.cols * np.asarray(h, float)[..., None] + pairs.cols
    slopes = model.derivatives(apart, pairs.rows.astype(float))
    return [-2 * shape.cols**n * (slope @ pairs.count) for n, slope in enumerate(slopes, 1)]


def approximate_radius(rho: float, k: int) -> float:
    """3√3 / (2k |ln ρ|): the least radius of any curve that nears its sill as ρ^(kh)."""
    return 3 * math.sqrt(3) / (2 * k * -math.log(rho))


def closed_form(shape: PlotShape) -> ClosedForm:
    """The variogram's coefficients, by counting pairs of units.

    >>> closed_form(PlotShape(2, 2)).within
    {0: 4, 1: 8, 2: 4}
    """
    pairs = unit_pairs(shape)
    within: Counter[int] = Counter()
    between: Counter[tuple[int, int]] = Counter()
    for row, col, count in np.column_stack([pairs.rows, pairs.cols, pairs.count]).tolist():
        within[row**2 + col**2] += count
        between[col, abs(row)] += count
    by_row = sorted(between.items(), key=lambda term: term[0][::-1])
    return ClosedForm(dict(sorted(within.items())), dict(by_row))


@dataclass(frozen=True, eq=False)
class FieldFit:
    """σ²ρ^d fitted to a field's variogram, with d counted in units whatever their shape."""

    model: Exponential
    variogram: Variogram
    along: dict[Direction, Variogram]
    significant: bool

    @property
    def neighbour_correlations(self) -> dict[Direction, float]:
        """The correlation of next-door units, in each direction."""
        return {d: float(1 - v.semivariance[0] / v.variance) for d, v in self.along.items()}

    @property
    def worst_misfit(self) -> float:
        """The greatest relative error of the model, along rows and along columns."""
        ratios = (self.model.semivariance(v.lag) / v.semivariance for v in self.along.values())
        return max(float(np.abs(ratio - 1).max()) for ratio in ratios)


@dataclass(frozen=True, eq=False)
class CurvatureStudy:
    """Each shape's knee under one model, which may be fitted to a field."""

    model: Exponential
    knees: list[Knee]
    limits: Limits
    fit: FieldFit | None = None

    @property
    def optimum(self) -> list[Knee]:
        """The allowed plots whose radius is near the least among them, sharpest first."""
        allowed = [knee for knee in self.knees if self.limits.allow(knee.shape)]
        allowed.sort(key=lambda knee: knee.r_c)
        return [
            knee for knee in allowed if knee.r_c <= self.limits.radius_tolerance * allowed[0].r_c
        ]

    def rescaled(self, factor: float) -> "CurvatureStudy":
        """The same field with its yields multiplied by ``factor``."""
        model = replace(self.model, partial_sill=self.model.sill * factor**2)
        return replace(
            self, model=model, knees=[radius_of_curvature(model, k.shape) for k in self.knees]
        )

    def results(self) -> dict[str, object]:
        """The entries of ``results.json``."""
        sharpest = min(self.optimum, key=lambda knee: knee.r_c, default=None)
        return {
            "sharpest": sharpest
            and {"plot": str(sharpest.shape), "h_opt": sharpest.h_opt, "r_c": sharpest.r_c},
            "picked": ", ".join(str(knee.shape) for knee in self.optimum),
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
    return CurvatureStudy(
        model, [radius_of_curvature(model, shape) for shape in shapes], limits, fit
    )


def fit_rho(field: Field) -> FieldFit:
    """Fit σ²ρ^d to a field's variogram, with the weights pairs / d²."""
    values = _without_treatments(field)
    max_lag = min(FITTED_LAGS, max(values.shape) - 1)
    variogram = grid_variogram(values, max_lag=max_lag)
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
        direction: grid_variogram(values, direction, max_lag)
        for direction, grid in lines.items()
        if np.nansum(np.abs(np.diff(grid))) > 0
    }
    model = Exponential(float(fits.partial_sill[0]), float(fits.practical_range[0]))
    return FieldFit(model, variogram, along, bool(has_structure(variogram)))


def _without_treatments(field: Field) -> Floats:
    """Residuals, scaled up to the variance of the errors. The model has no nugget to take noise."""
    values, trial = field.values.copy(), field.trial
    if trial is not None:
        count = len(trial.value)
        scale = math.sqrt((count - 1) / count / share_kept(trial))
        values[trial.positions] = scale * (trial.value - group_means(trial.value, trial.treatment))
    return values
