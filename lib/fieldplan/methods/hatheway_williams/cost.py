"""The plot size that buys precision most cheaply, when a plot of x units costs K₁ + K₂x."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from fieldplan.arrays import Floats
from fieldplan.errors import InputError
from fieldplan.methods.hatheway_williams.strata import Strata


@dataclass(frozen=True)
class Costs:
    per_plot: float
    per_unit: float

    def __post_init__(self) -> None:
        if not (self.per_plot >= 0 and self.per_unit > 0):
            raise InputError(
                f"cost_per_plot is {self.per_plot} and cost_per_unit is {self.per_unit}, but the "
                "first cannot be negative and the second must be above zero. Try 4 and 1."
            )

    def of(self, units: ArrayLike) -> Floats:
        return self.per_plot + self.per_unit * np.asarray(units, float)

    def optimum(self, b: float) -> float | None:
        """b·K₁ / ((1 − b)·K₂) units (Smith 1938); None outside 0 < b < 1, where there is none.

        >>> Costs(4, 1).optimum(0.5), Costs(4, 1).optimum(1.02)
        (4.0, None)
        """
        return b * self.per_plot / ((1 - b) * self.per_unit) if 0 < b < 1 else None

    def nearly_optimal(self, b: float, excess: float = 0.05) -> tuple[float, float] | None:
        """The sizes at which equal precision costs ``excess`` more than at the optimum."""
        best = self.optimum(b)
        if not best:
            return None

        def overshoot(log_ratio: float) -> float:
            dearer = math.log(1 - b + b * math.exp(log_ratio)) - b * log_ratio
            return dearer - math.log1p(excess)

        ends = (
            optimize.brentq(overshoot, 0, far) if overshoot(far) > 0 else far for far in (-50, 50)
        )
        low, high = (best * math.exp(end) for end in ends)
        return low, high


@dataclass(frozen=True, eq=False)
class LocalOptimum:
    """The optimum without Smith's law (Hatheway & Williams 1957, section 5).

    ``cost`` is F(x) = (K₁ + K₂x)·V_x at each measured size. ``b`` is the slope between the
    cheapest size and its cheaper neighbour, and ``units`` the optimum at that slope, if it lies
    ``between`` them.
    """

    cost: Floats
    cheapest: float
    between: tuple[float, float]
    b: float
    units: float | None


def local_optimum(strata: Strata, costs: Costs) -> LocalOptimum:
    sizes, variances = strata.sizes, strata.unit_variances
    cost = costs.of(sizes) * variances
    best = int(np.argmin(cost))
    beside = min((i for i in (best - 1, best + 1) if 0 <= i < len(cost)), key=lambda i: cost[i])
    b = -math.log(variances[best] / variances[beside]) / math.log(sizes[best] / sizes[beside])
    low, high = sorted((float(sizes[best]), float(sizes[beside])))
    units = costs.optimum(b)
    inside = units is not None and low <= units <= high
    return LocalOptimum(cost, float(sizes[best]), (low, high), b, units if inside else None)
