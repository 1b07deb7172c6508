"""The radius of curvature of a plot's variogram, and the rule that picks plots by it.

The conventions are those that reproduce Table 1 of Pal, Mandal & Dihidar. The variable is the
plot's *total*. A plot has l rows and k columns, and plots h apart are k·h units apart along a
row, with h ≥ 1. The curve is 2γ(h), although the paper's formula for the radius names γ.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from fieldplan.arrays import Floats
from fieldplan.fields.sizes import PlotShape
from fieldplan.numerics.covariance import Exponential
from fieldplan.numerics.plots import UnitPairs, plot_semivariance, unit_pairs

LAGS_TRIED = 150
TERMS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Knee:
    """Where a plot's variogram bends most sharply, and its radius of curvature there."""

    shape: PlotShape
    h_opt: float
    r_c: float

    @property
    def on_boundary(self) -> bool:
        return self.h_opt == 1


@dataclass(frozen=True)
class Limits:
    """Which plots may be picked: |l − k| and the shorter side, and how near the least radius."""

    max_side_difference: int = 4
    min_side: int = 2
    radius_tolerance: float = 1.3

    def allow(self, shape: PlotShape) -> bool:
        return min(shape) >= self.min_side and max(shape) - min(shape) <= self.max_side_difference


@dataclass(frozen=True)
class ClosedForm:
    """2γ(h) = 2σ² [Σ within[d²] ρ^d − Σ between[c, r] ρ^√((kh + c)² + r²)]."""

    within: dict[int, int]
    between: dict[tuple[int, int], int]


def total_variogram(model: Exponential, shape: PlotShape, h: ArrayLike) -> Floats:
    """2γ(h): the variance of the difference between the totals of two plots.

    >>> float(total_variogram(Exponential.from_rho(0.5, 10), PlotShape(1, 1), 2).round(9))
    15.0
    """
    return 2 * shape.units**2 * plot_semivariance(model, shape, shape.cols * np.asarray(h))


def find_knee(model: Exponential, shape: PlotShape) -> Knee:
    """Minimise r_c = (1 + g′²)^(3/2) / |g″| over h ≥ 1, for g = 2γ.

    >>> knee = find_knee(Exponential.from_rho(0.3, 10), PlotShape(2, 5))
    >>> round(knee.h_opt, 3), round(knee.r_c, 3)
    (1.993, 0.434)
    """
    pairs = unit_pairs(shape)
    rate = 3 * shape.cols / model.practical_range
    # Beyond this lag the slope is far below one, and the curve only flattens.
    log_slope = math.log(2 * model.sill) + math.log(shape.units**2 * rate)
    span = (max(log_slope, 0) + 10) / rate + 2 * shape.rows / shape.cols
    lags = 1 + np.append(0, np.geomspace(1e-3 / max(rate, shape.cols), span, LAGS_TRIED))
    lags = np.union1d(lags, np.linspace(1, 1 + span, LAGS_TRIED))

    def radius(h: float) -> float:
        first, second, _ = map(float, _derivatives(model, shape, pairs, h))
        steepness = math.hypot(1, first)
        return steepness * steepness / abs(second) * steepness if second else math.inf

    def widening(h: ArrayLike) -> Floats:
        """The slope of log r_c, whose root can be found far more exactly than a minimum."""
        first, second, third = _derivatives(model, shape, pairs, h)
        steepness, bent = np.hypot(1, first), second != 0
        slope = 3 * (first / steepness) * (second / steepness) - third / np.where(bent, second, 1)
        return np.where(bent, slope, 1.0)

    parts = np.array_split(lags, len(lags) * len(pairs.count) // TERMS_AT_ONCE + 1)
    signs = np.sign(np.concatenate([widening(part) for part in parts]))
    dips = np.flatnonzero((signs[:-1] < 0) & (signs[1:] >= 0))
    candidates = [1.0, *(optimize.brentq(widening, lags[i], lags[i + 1]) for i in dips)]
    h_opt = min(candidates, key=radius)
    return Knee(shape, h_opt, radius(h_opt))


def _derivatives(
    model: Exponential, shape: PlotShape, pairs: UnitPairs, h: ArrayLike
) -> list[Floats]:
    apart = shape.cols * np.asarray(h, float)[..., None] + pairs.cols
    slopes = model.derivatives(apart, pairs.rows.astype(float))
    return [-2 * shape.cols**n * (slope @ pairs.count) for n, slope in enumerate(slopes, 1)]


def approximate_radius(rho: float, k: int) -> float:
    """3√3 / (2k |ln ρ|): the least radius of any curve that nears its sill as ρ^(kh)."""
    return 3 * math.sqrt(3) / (2 * k * -math.log(rho))


def optimum_plots(knees: Sequence[Knee], limits: Limits) -> list[Knee]:
    """The allowed plots whose radius is near the least among them, sharpest first."""
    allowed = sorted((knee for knee in knees if limits.allow(knee.shape)), key=lambda k: k.r_c)
    return [knee for knee in allowed if knee.r_c <= limits.radius_tolerance * allowed[0].r_c]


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
