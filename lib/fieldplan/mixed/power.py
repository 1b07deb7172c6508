"""The power of a two-sided t test of one difference, from the noncentral t."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from fieldplan.arrays import Floats
from fieldplan.errors import require
from fieldplan.ranges import check_ranges


def detectable_difference(sed: Any, df: float, power: float = 0.8, alpha: float = 0.05) -> Any:
    """The true difference between two treatments that a trial finds with a given power.

    It is about (t₁ + t₂) · SED, where t₁ is the two-sided critical value and t₂ the quantile of the
    power. Here it is exact, from the noncentral t.

    Parameters
    ----------
    sed : float or array
        The standard error of a difference: √(2 · MS / r), for an error mean square MS and r
        replicates of complete blocks. ``predict_sed`` gives it for a field's model.
    df : float
        The degrees of freedom for error: (treatments − 1)(r − 1) in complete blocks.
    power : float
        The chance of finding the difference, for one pair of treatments.
    alpha : float
        The two-sided level of the test.

    Returns
    -------
    float or array
        In the unit of ``sed``.

    References
    ----------
    Hatheway (1961), for the approximation.

    Examples
    --------
    >>> round(fieldplan.detectable_difference(sed=0.722, df=9), 2)
    2.27
    """
    check_ranges(power=power, alpha=alpha)
    require(np.all(np.greater_equal(sed, 0)), "sed", sed, "zero or more", 1)
    require(1 <= df < np.inf, "df", df, "1 or more", 9)
    difference = np.multiply(sed, needed_noncentrality(df, alpha, power))
    return difference if difference.ndim else float(difference)


def t_test_power(noncentrality: ArrayLike, df: ArrayLike, alpha: float) -> Floats:
    """The power of a two-sided t test. ``noncentrality`` is the true difference over its SED."""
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
    while t_test_power(high, df, alpha) < power:
        high *= 2
    return optimize.brentq(lambda shift: t_test_power(shift, df, alpha) - power, 0, high)


def replicates_needed(
    difference: float,
    deviation: float,
    power: float = 0.8,
    alpha: float = 0.05,
    treatments: int | None = None,
) -> float:
    """The replicates that give this power, unrounded and at least two.

    Parameters
    ----------
    difference, deviation : float
        The true difference, and the standard deviation of a plot, in one unit: both may be in %.
    power, alpha : float
        The chance of finding the difference, and the two-sided level of the test.
    treatments : int, optional
        The treatments in each complete block. Without it, there are two plain samples.

    Returns
    -------
    float
        Round it up.

    References
    ----------
    Hatheway (1961), for the approximation. Here the noncentral t is used.

    Examples
    --------
    >>> round(fieldplan.replicates_needed(difference=10, deviation=9.25), 3)
    14.458
    """
    check_ranges(difference=difference, power=power, alpha=alpha)
    require(0 < deviation < np.inf, "deviation", deviation, "above zero", 10)

    def surplus(r: float) -> float:
        df = (r - 1) * (treatments - 1 if treatments else 2)
        return float(t_test_power(difference / deviation * np.sqrt(r / 2), df, alpha)) - power

    high = 4.0
    while surplus(high) < 0:
        high *= 4
    return 2.0 if surplus(2) >= 0 else optimize.brentq(surplus, 2, high)
