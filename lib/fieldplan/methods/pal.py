"""The radius of curvature of a plot's variogram, and the rule that picks plots by it.

The conventions are those that reproduce Table 1 of Pal, Mandal & Dihidar. The variable is the
plot's *total*. A plot has l rows and k columns, and plots h apart are k·h units apart along a
row, with h ≥ 1. The curve is 2γ(h), although the paper's formula for the radius names γ.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize

from fieldplan.arrays import Floats
from fieldplan.errors import InputError, require
from fieldplan.fields.field import Field, require_field
from fieldplan.fields.sizes import PlotShape, Shape, as_shape, parse_shapes
from fieldplan.formats import Summarised
from fieldplan.spatial.covariance import Exponential, as_model
from fieldplan.spatial.fitting import fit_variograms, has_structure
from fieldplan.spatial.plots import UnitPairs, unit_pairs
from fieldplan.spatial.residuals import scaled_residuals
from fieldplan.spatial.variograms import Direction, Variogram, grid_variogram

# A plot of many units is scanned at fewer lags. Each dip that is found is then refined.
LAGS_TRIED = 150
LEAST_LAGS_TRIED = 15
TERMS_IN_A_SCAN = 1_000_000
TERMS_AT_ONCE = 50_000
PAPERS_SHAPES = "2x2,2x3,2x4,2x5,2x6,2x7,2x8,3x3,3x4,3x5,3x6,4x4"
# About the longest side of the plots that are compared.
FITTED_LAGS = 8


@dataclass(frozen=True, repr=False)
class Knee(Summarised):
    """Where a plot's variogram bends most sharply, and its radius of curvature there."""

    shape: PlotShape
    h_opt: float
    r_c: float

    def summary(self) -> dict[str, object]:
        """The plot, the lag and the radius."""
        return {"rows × columns": self.shape, "h_opt": self.h_opt, "r_c": self.r_c}


def radius_of_curvature(model: Exponential, plot: Shape, lag: float | None = None) -> Knee:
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
    lag : float, optional
        A lag at which to take the radius, in place of the least.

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
    if lag is not None:
        require(lag >= 1, "lag", lag, "1 or more", 2)
        return Knee(shape, lag, radius(lag))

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


def pal_rule(
    model: Exponential,
    shapes: str = PAPERS_SHAPES,
    max_side_difference: int = 4,
    min_side: int = 2,
    radius_tolerance: float = 1.3,
) -> pd.DataFrame:
    """The plots whose variograms bend most sharply, among those that limits on shape allow.

    The paper gives no one rule. The default limits are a reading of it that gives its four plots.

    Parameters
    ----------
    model : Exponential
        The covariance σ²ρ^d of single units.
    shapes : str
        The plots to weigh, each as the paper's l by k: rows by columns.
    max_side_difference, min_side : int
        The most by which an allowed plot's sides differ, and its shortest side, in units.
    radius_tolerance : float
        An allowed plot is picked if its radius is within this factor of the least among them.

    Returns
    -------
    DataFrame
        A line for each ``plot``, with its ``l``, ``k`` and ``units``, its knee ``h_opt`` and
        radius ``r_c``, and its ``status``: picked, allowed or barred.

    References
    ----------
    Pal, Mandal & Dihidar, section 3.

    Examples
    --------
    >>> knees = fieldplan.pal_rule(fieldplan.Exponential.from_rho(0.3, 10))
    >>> list(knees["plot"][knees.status == "picked"])
    ['2×5', '2×6', '3×5', '3×6']
    """
    knees = [radius_of_curvature(model, shape) for shape in parse_shapes(shapes)]
    lines = [(str(k.shape), *k.shape, k.shape.units, k.h_opt, k.r_c) for k in knees]
    table = pd.DataFrame(lines, columns=["plot", "l", "k", "units", "h_opt", "r_c"])
    allowed = np.minimum(table.l, table.k) >= min_side
    allowed &= (table.l - table.k).abs() <= max_side_difference
    picked = allowed & (table.r_c <= radius_tolerance * table.r_c[allowed].min())
    return table.assign(status=np.select([picked, allowed], ["picked", "allowed"], "barred"))


@dataclass(frozen=True, eq=False)
class RhoFit:
    """The result of ``fit_rho``."""

    model: Exponential
    variograms: dict[Direction, Variogram]
    is_significant: bool


def fit_rho(field: Field) -> RhoFit:
    """Fit Pal's covariance σ²ρ^d to a field's variogram, with the weights pairs / d².

    The distance d is counted in units, whatever their shape.

    Parameters
    ----------
    field : Field
        A uniformity trial, or a designed trial with positions.

    Returns
    -------
    RhoFit
        With the ``model``, the field's ``variograms`` along the rows and the columns, and whether
        the correlation between neighbours ``is_significant``.

    References
    ----------
    Pal, Mandal & Dihidar, section 2.

    Examples
    --------
    >>> round(fieldplan.fit_rho(fieldplan.read_field("mercer")).model.rho, 2)
    0.34
    """
    require_field(field)
    values = scaled_residuals(field)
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
    return RhoFit(model, along, bool(has_structure(variogram)))
