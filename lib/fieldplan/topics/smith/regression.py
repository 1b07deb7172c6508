"""Smith's law, log V_x = log V₁ − b log x, fitted to the variances of nested plot sizes."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from fieldplan.arrays import Floats
from fieldplan.formats import Summarised
from fieldplan.topics.smith.strata import Strata

Z_95 = float(special.ndtri(0.975))
# The weights, but never b itself, are held to the range in which a field can follow the law.
WEIGHTS_FOR_B = (0.02, 2.0)


@dataclass(frozen=True, eq=False, repr=False)
class SmithIndex(Summarised):
    """Smith's law as fitted. ``b`` is minus the slope, and ``interval`` its 95% interval.

    ``chi2`` tests the straight line. ``unit_variance`` is the line's V₁. ``covariance`` is that of
    the natural logarithms of the variances, largest size first, and ``weights`` is its inverse.
    """

    b: float
    b_se: float
    interval: tuple[float, float]
    b_unweighted: float
    b_unweighted_se: float
    unit_variance: float
    chi2: float
    chi2_df: int
    covariance: Floats
    strata: Strata

    @property
    def weights(self) -> Floats:
        """The weight matrix of the regression."""
        return np.linalg.inv(self.covariance)

    @property
    def chi2_p(self) -> float | None:
        """The p value of the test of linearity; None for two sizes, which any line fits."""
        return float(special.chdtrc(self.chi2_df, self.chi2)) if self.chi2_df else None

    @property
    def line_rejected(self) -> bool:
        """Whether the variances depart from a straight line, at the 5% level."""
        return self.chi2_p is not None and self.chi2_p < 0.05

    def summary(self) -> dict[str, object]:
        """The index, its error and its interval."""
        interval = f"{self.interval[0]:.2f} to {self.interval[1]:.2f}"
        return {"b": self.b, "standard error": self.b_se, "95% interval": interval}


def log_covariance(strata: Strata) -> Floats:
    """The covariance matrix of the logarithms of the strata's variances."""
    return strata.variance_covariance / np.outer(strata.variances, strata.variances)


def fit_smith(strata: Strata, log_variances: Floats | None = None) -> SmithIndex:
    """Generalised least squares (Hatheway & Williams 1957, equations 1 to 3).

    ``log_variances`` replaces the logarithms of the strata's own V_x, and keeps their weights.

    >>> from fieldplan.topics.smith.strata import table_strata
    >>> index = fit_smith(table_strata([452, 10589, 5938, 2862], [48, 4, 2, 1], [2, 22, 24, 72]))
    >>> round(index.b, 3), round(index.b_se, 3)
    (0.646, 0.092)
    """
    return _fit(strata, log_covariance(strata), log_variances)


def refit_smith(strata: Strata) -> SmithIndex:
    """Generalised least squares, with weights from the mean squares of the fitted line.

    The paper takes its weights from the observed mean squares. On a field with a strong gradient
    the largest of them then makes every variance look too high at once, and the line can pass
    under all the points, with b near or below zero. Weights from the line have no such bias.

    The standard error grows with b, so the interval holds each b that its own error does not
    reject, and is not symmetric.
    """

    def fit_under(b: float) -> SmithIndex:
        b = min(max(b, WEIGHTS_FOR_B[0]), WEIGHTS_FOR_B[1])
        squares = np.linalg.solve(strata.pooling, strata.sizes ** (1 - b))
        df = strata.effective_df
        df[0] *= _share_of_df(strata.plots[0], b)
        implied = replace(strata, mean_squares=squares, covariance=np.diag(2 * squares**2 / df))
        return _fit(strata, log_covariance(implied))

    def solve(start: float, z: float) -> float:
        """The nearest b whose own weights give an estimate z standard errors from it."""

        def drift(b: float) -> float:
            fit = fit_under(b)
            return fit.b + z * fit.b_se - b

        # Beyond the bounds the weights stay as they are, so the walk ends.
        step = math.copysign(0.05, drift(start))
        while drift(start + step) * step > 0:
            start += step
        return optimize.brentq(drift, start, start + step)

    b = solve(weighted_by_df(fit_smith(strata))[0], 0)
    return replace(fit_under(b), interval=(solve(b, -Z_95), solve(b, Z_95)))


def _share_of_df(plots: float, b: float) -> float:
    """The share of their degrees of freedom that the largest plots are worth.

    The law goes on above them, so a few large contrasts carry much of their mean square
    (Satterthwaite 1946).
    """
    counts = np.append(1, plots / 4.0 ** np.arange(max(int(math.log(plots / 2, 4)), 0), -1, -1))
    sums, df = np.diff((counts - 1) * counts ** (b - 1)), np.diff(counts)
    return float(sums.sum() ** 2 / (sums**2 / df).sum() / df.sum())


def _fit(strata: Strata, covariance: Floats, log_variances: Floats | None = None) -> SmithIndex:
    x = np.log(strata.sizes)
    y = np.log(strata.unit_variances) if log_variances is None else log_variances
    weights = np.linalg.inv(covariance)
    (intercept, slope), (_, slope_se) = _weighted_line(x, y, weights, covariance)
    (_, plain), (_, plain_se) = _weighted_line(x, y, np.eye(len(x)), covariance)
    misfit = y - intercept - slope * x
    return SmithIndex(
        b=-float(slope),
        b_se=float(slope_se),
        interval=(float(-slope - Z_95 * slope_se), float(-slope + Z_95 * slope_se)),
        b_unweighted=-float(plain),
        b_unweighted_se=float(plain_se),
        unit_variance=float(np.exp(intercept)),
        chi2=float(misfit @ weights @ misfit) if len(x) > 2 else 0.0,
        chi2_df=len(x) - 2,
        covariance=covariance,
        strata=strata,
    )


def weighted_by_df(index: SmithIndex) -> tuple[float, float]:
    """b and its error under Smith's (1938) own weights, the degrees of freedom."""
    x, y = np.log(index.strata.sizes), np.log(index.strata.unit_variances)
    line, errors = _weighted_line(x, y, np.diag(index.strata.plots - 1), index.covariance)
    return -float(line[1]), float(errors[1])


def for_an_infinite_field(index: SmithIndex) -> tuple[float, float] | None:
    """b and its error once the field's finite size is allowed for; None if no b > 0 fits.

    Among n plots, the expected variance is V_x · n(1 − n^−b)/(n − 1) (Smith 1938).
    """
    strata, n = index.strata, index.strata.plots

    def slope_seen(b: float) -> float:
        expected = -b * np.log(strata.sizes) + np.log(n * -np.expm1(-b * np.log(n)) / (n - 1))
        return _fit(strata, index.covariance, expected).b

    low, high = 1e-6, max(2 * index.b, 2.0)
    if not slope_seen(low) < index.b < slope_seen(high):
        return None
    b = optimize.brentq(lambda b: slope_seen(b) - index.b, low, high)
    return b, index.b_se * 1e-4 / (slope_seen(b + 1e-4) - slope_seen(b))


def _weighted_line(
    x: Floats, y: Floats, weights: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """The intercept and slope under any weights, and their true standard errors."""
    design = np.column_stack([np.ones_like(x), x])
    estimator = np.linalg.solve(design.T @ weights @ design, design.T @ weights)
    return estimator @ y, np.sqrt(np.diag(estimator @ covariance @ estimator.T))
