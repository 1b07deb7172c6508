"""The power of a two-sided t test of one difference, from the noncentral t."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from fieldplan.arrays import Floats


def power_of(noncentrality: ArrayLike, df: ArrayLike, alpha: float) -> Floats:
    """``noncentrality`` is the true difference over its standard error."""
    critical = -special.stdtrit(df, alpha / 2)
    shift = np.abs(noncentrality)
    # SciPy gives NaN far out in a tail, where the probability is nothing.
    below, wrong_way = (np.nan_to_num(special.nctdtr(df, shift, t)) for t in (critical, -critical))
    return 1 - below + wrong_way


@cache
def needed_noncentrality(df: float, alpha: float, power: float) -> float:
    """How many standard errors a difference must be, to be found with this power.

    >>> round(needed_noncentrality(1e6, 0.05, 0.8), 2)
    2.8
    """
    high = 4.0
    while power_of(high, df, alpha) < power:
        high *= 2
    return optimize.brentq(lambda shift: power_of(shift, df, alpha) - power, 0, high)


def replicates_for(
    difference: float,
    deviation: float,
    power: float,
    alpha: float = 0.05,
    treatments: int | None = None,
) -> float:
    """Replicates, unrounded and at least two: in complete blocks, or else for two plain samples.

    >>> round(replicates_for(10, 9.25, 0.8), 3)
    14.458
    """

    def surplus(r: float) -> float:
        df = (r - 1) * (treatments - 1 if treatments else 2)
        return float(power_of(difference / deviation * np.sqrt(r / 2), df, alpha)) - power

    high = 4.0
    while surplus(high) < 0:
        high *= 4
    return 2.0 if surplus(2) >= 0 else optimize.brentq(surplus, 2, high)
