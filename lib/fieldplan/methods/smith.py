"""Smith's law, log V_x = log V₁ − b log x: its fit, and the plot size that it implies."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from fieldplan.arrays import Floats
from fieldplan.errors import InputError, require
from fieldplan.fields.field import Field, require_field
from fieldplan.formats import Summarised
from fieldplan.methods.smith_strata import (
    Growth,
    Strata,
    corners,
    grid_strata,
    nested_shapes,
    table_strata,
    trial_strata,
)
from fieldplan.spatial.plots import tile

GROWTH_NAMES: dict[Growth, str] = {
    "rows first": "Sides doubled in turn, along the rows first",
    "columns first": "Sides doubled in turn, along the columns first",
    "along rows": "Strips along the rows",
    "along columns": "Strips along the columns",
}


# A variance on fewer degrees of freedom may be a third, or three times, of the truth.
FEW_DF = 5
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
    def table(self) -> pd.DataFrame:
        """A line for each size, largest first. A ``firm`` variance is sure enough to choose by."""
        strata = self.strata
        # The degrees of freedom of a pooled variance (Satterthwaite 1946).
        variance_df = 2 / np.diag(log_covariance(strata))
        columns = {
            "among": strata.names,
            "units": strata.sizes,
            "df": strata.effective_df,
            "mean_square": strata.mean_squares,
            "pooled": strata.variances,
            "variance": strata.unit_variances,
            "variance_df": variance_df,
            "firm": variance_df > FEW_DF - 1e-9,
        }
        return pd.DataFrame(columns)

    @property
    def firm_chi2_p(self) -> float | None:
        """The same test without the sizes whose variances are too rough to judge by."""
        firm = self.table.query("firm")
        if len(firm) < 3:
            return None
        covariance = self.covariance[np.ix_(firm.index, firm.index)]
        line = _Line.through(firm.units, firm.variance, covariance)
        return float(special.chdtrc(len(firm) - 2, line.chi2))

    def local_optimum(self, cost_per_plot: float, cost_per_unit: float) -> "LocalOptimum":
        """The optimum without Smith's law (Hatheway & Williams 1957, section 5).

        A size whose variance is not firm is passed over, however cheap it looks.
        """
        table = self.table
        cost = (cost_per_plot + cost_per_unit * table.units) * table.variance
        judged = cost.where(table.firm, np.inf) if table.firm.any() else cost
        best = judged.idxmin()
        beside = judged[abs(judged.index - best) == 1].idxmin()
        pair = table.loc[[best, beside]]
        b = float(-np.diff(np.log(pair.variance))[0] / np.diff(np.log(pair.units))[0])
        low, high = sorted(pair.units)
        units = optimum_plot_size(b, cost_per_plot, cost_per_unit)
        is_between = table.firm[beside] and low <= units <= high
        cheapest = float(table.units[best])
        return LocalOptimum(
            cost.to_numpy(), cheapest, (low, high), b, units if is_between else None
        )

    def summary(self) -> dict[str, object]:
        """The index, its error and its interval."""
        interval = f"{self.interval[0]:.2f} to {self.interval[1]:.2f}"
        return {"b": self.b, "standard error": self.b_se, "95% interval": interval}


def smith_index(field: Field, *, strata: str | None = None) -> SmithIndex:
    """Smith's index b of the law V_x = V₁ / x^b, by generalised least squares.

    On a uniformity trial the plots are nested squares of 1, 4, 16, … units, and the weights come
    from the fitted line. In a designed trial they are its replicates, blocks and whole plots, with
    the paper's weights. b is 1 for independent units, and is never clipped.

    Parameters
    ----------
    field : Field
        A uniformity trial, or a designed trial.
    strata : str, optional
        The columns that group a trial's plots, largest groups first, such as "block,variety",
        where the file does not make them plain.

    Returns
    -------
    SmithIndex
        With ``b``, its standard error ``b_se``, its 95% ``interval``, ``b_unweighted``, and the
        line's V₁ as ``unit_variance``. The points are ``strata.sizes`` and
        ``strata.unit_variances``, and ``weights`` is the matrix that weights their logarithms.
        Its ``table`` has the analysis of variance, and ``chi2``, ``chi2_df`` and ``chi2_p`` test
        the line. ``local_optimum(cost_per_plot, cost_per_unit)`` does without the law.

    References
    ----------
    Smith (1938); Hatheway & Williams (1957), equations 1 to 3.

    Examples
    --------
    >>> round(fieldplan.smith_index(fieldplan.read_field("mercer")).b, 1)
    0.5
    """
    require_field(field)
    if field.trial is not None:
        return fit_smith(trial_strata(field, strata))
    if strata:
        raise InputError(
            f"strata is {strata!r}, but {field.reading.source} was not read as a designed trial. "
            "Name its treatment column with treatment, or leave strata out."
        )
    values = corners(field.values)[0]
    return refit_smith(grid_strata(values, nested_shapes(values)))


def smith_from_anova(
    mean_squares: Sequence[float],
    sizes: Sequence[float],
    degrees_of_freedom: Sequence[float],
    replicates: int | None = None,
    adjusted_blocks: bool = False,
) -> SmithIndex:
    """Smith's index from a table of mean squares, with the paper's weights.

    Parameters
    ----------
    mean_squares, sizes, degrees_of_freedom : list of float
        Those of the replicates and of each error, largest plots first. Sizes are in units.
    replicates : int, optional
        The number of plots of the first size; by default one more than their degrees of freedom.
    adjusted_blocks : bool
        Whether the second line is a lattice's blocks adjusted for treatments, which holds only
        (r − 1)/r of the variance between blocks.

    Returns
    -------
    SmithIndex
        As from ``smith_index``.

    References
    ----------
    Hatheway & Williams (1957), whose soybean trial is the example.

    Examples
    --------
    >>> index = fieldplan.smith_from_anova([452, 10589, 5938, 2862], [48, 4, 2, 1], [2, 22, 24, 72])
    >>> round(index.b, 3), round(index.b_se, 3)
    (0.646, 0.092)
    """
    return fit_smith(
        table_strata(mean_squares, sizes, degrees_of_freedom, replicates, adjusted_blocks)
    )


def optimum_plot_size(b: ArrayLike, cost_per_plot: float, cost_per_unit: float) -> Any:
    """The plot size that buys precision most cheaply under Smith's law: b·K₁ / ((1 − b)·K₂).

    Parameters
    ----------
    b : float or array
        Smith's index, or the result of ``smith_index``.
    cost_per_plot : float
        K₁, what a plot costs whatever its size, in any currency or in minutes.
    cost_per_unit : float
        K₂, what each unit in a plot adds.

    Returns
    -------
    float or array
        In units. It is infinite from b = 1 up, and zero from b = 0 down.

    References
    ----------
    Smith (1938); Hatheway & Williams (1957).

    Examples
    --------
    >>> fieldplan.optimum_plot_size(0.5, cost_per_plot=20, cost_per_unit=5)
    4.0
    """
    if not (cost_per_plot >= 0 and cost_per_unit > 0):
        raise InputError(
            f"cost_per_plot is {cost_per_plot} and cost_per_unit is {cost_per_unit}, but the "
            "first cannot be negative and the second must be above zero. Try 4 and 1."
        )
    slope = np.clip(np.asarray(getattr(b, "b", b), float), 0, 1)
    require(slope.ndim or not np.isnan(slope), "b", b, "a number", 0.5)
    size = np.full(slope.shape, np.inf)
    np.divide(slope * cost_per_plot, (1 - slope) * cost_per_unit, out=size, where=slope < 1)
    return size if size.ndim else float(size)


@dataclass(frozen=True, eq=False)
class LocalOptimum:
    """The cheapest measured size, and the optimum from the slope beside it.

    ``cost`` is F(x) = (K₁ + K₂x)·V_x at each measured size. ``b`` is the slope between the
    cheapest size and its cheaper neighbour, and ``units`` the optimum at that slope, if it lies
    ``between`` them.
    """

    cost: Floats
    cheapest: float
    between: tuple[float, float]
    b: float
    units: float | None


def smith_choices(index: SmithIndex, field: Field | None = None) -> pd.DataFrame:
    """Smith's index by each usual choice of weights and of tiling, all on the same data.

    Parameters
    ----------
    index : SmithIndex
        From ``smith_index`` or ``smith_from_anova``.
    field : Field, optional
        The field that it came from. A uniformity trial is then tiled in other ways too.

    Returns
    -------
    DataFrame
        A line for each ``choice``, with its ``b`` and ``b_se``. The first is the default.

    References
    ----------
    Smith (1938); Hatheway & Williams (1957).

    Examples
    --------
    >>> wheat = fieldplan.read_field("mercer")
    >>> fieldplan.smith_choices(fieldplan.smith_index(wheat), wheat).choice[2]
    'Weighted by degrees of freedom'
    """
    fits = {
        "Weights from the fitted line": refit_smith(index.strata),
        "Weights from the mean squares, as in the paper": fit_smith(index.strata),
    }
    default, other = sorted(fits, key=lambda name: abs(fits[name].b_se - index.b_se))
    choices = {
        f"{default} (default)": (index.b, index.b_se),
        other: (fits[other].b, fits[other].b_se),
        "Weighted by degrees of freedom": weighted_by_df(index),
        "Unweighted": (index.b_unweighted, index.b_unweighted_se),
    }
    if infinite := for_an_infinite_field(index):
        choices["Corrected to an infinite field"] = infinite
    if field is not None and field.trial is None:
        choices |= _other_tilings(field.values, index)
    lines = [(name, *estimate) for name, estimate in choices.items()]
    return pd.DataFrame(lines, columns=["choice", "b", "b_se"])


def _other_tilings(values: Floats, default: SmithIndex) -> dict[str, tuple[float, float]]:
    first, *others = corners(values)
    squares = nested_shapes(first)
    tilings = {
        f"Tiled from the {ordinal} corner": (turned, nested_shapes(turned), False)
        for ordinal, turned in zip(("second", "third", "fourth"), others, strict=True)
    }
    for growth, name in GROWTH_NAMES.items():
        tilings[name] = first, nested_shapes(first, growth), False
    top = tile(first, squares[-1])
    if min(top.shape) > 2 and not np.isnan(top).any():
        tilings["Rows and columns of the largest plots removed"] = first, squares, True
    found: dict[str, tuple[float, float]] = {}
    for name, tiling in tilings.items():
        # A tiling that the field has no room for is simply not offered.
        with suppress(InputError):
            index = refit_smith(grid_strata(*tiling))
            seen = [default.b, *(b for b, _ in found.values())]
            if not np.isclose(seen, index.b, rtol=1e-9).any():
                found[name] = index.b, index.b_se
    return found


def log_covariance(strata: Strata) -> Floats:
    """The covariance matrix of the logarithms of the strata's variances."""
    return strata.variance_covariance / np.outer(strata.variances, strata.variances)


def fit_smith(strata: Strata, covariance: Floats | None = None) -> SmithIndex:
    """Generalised least squares (Hatheway & Williams 1957, equations 1 to 3).

    The ``covariance`` of the logarithms is by default that which the mean squares imply.
    """
    if covariance is None:
        covariance = log_covariance(strata)
    points = strata.sizes, strata.unit_variances
    line = _Line.through(*points, covariance)
    plain = _Line.through(*points, covariance, weights=np.eye(len(covariance)))
    return SmithIndex(
        b=line.b,
        b_se=line.b_se,
        interval=(line.b - Z_95 * line.b_se, line.b + Z_95 * line.b_se),
        b_unweighted=plain.b,
        b_unweighted_se=plain.b_se,
        unit_variance=line.unit_variance,
        chi2=line.chi2 if len(covariance) > 2 else 0.0,
        chi2_df=len(covariance) - 2,
        covariance=covariance,
        strata=strata,
    )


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
        return fit_smith(strata, log_covariance(implied))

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
    levels = max(int(math.log(plots / 2, 4)), 0)
    counts = np.append(1, plots / 4.0 ** np.arange(levels, -1, -1))
    sums_of_squares = np.diff((counts - 1) * counts ** (b - 1))
    df = np.diff(counts)
    return float(sums_of_squares.sum() ** 2 / (sums_of_squares**2 / df).sum() / df.sum())


def weighted_by_df(index: SmithIndex) -> tuple[float, float]:
    """b and its error under Smith's (1938) own weights, the degrees of freedom."""
    strata = index.strata
    weights = np.diag(strata.plots - 1)
    line = _Line.through(strata.sizes, strata.unit_variances, index.covariance, weights)
    return line.b, line.b_se


def for_an_infinite_field(index: SmithIndex) -> tuple[float, float] | None:
    """b and its error once the field's finite size is allowed for; None if no b > 0 fits.

    Among n plots, the expected variance is V_x · n(1 − n^−b)/(n − 1) (Smith 1938).
    """
    sizes = index.strata.sizes
    n = index.strata.plots

    def slope_seen(b: float) -> float:
        share_seen = n * -np.expm1(-b * np.log(n)) / (n - 1)
        return _Line.through(sizes, share_seen / sizes**b, index.covariance).b

    low = 1e-6
    high = max(2 * index.b, 2.0)
    if not slope_seen(low) < index.b < slope_seen(high):
        return None
    b = optimize.brentq(lambda b: slope_seen(b) - index.b, low, high)
    return b, index.b_se * 1e-4 / (slope_seen(b + 1e-4) - slope_seen(b))


class _Line(NamedTuple):
    """A straight line through the logarithms of variance and size."""

    unit_variance: float
    b: float
    b_se: float
    chi2: float

    @classmethod
    def through(
        cls, sizes: Floats, variances: Floats, covariance: Floats, weights: Floats | None = None
    ) -> "_Line":
        """The fit under any weights, by default the best, with its slope's true error."""
        if weights is None:
            weights = np.linalg.inv(covariance)
        design = np.column_stack([np.ones(len(sizes)), -np.log(sizes)])
        estimator = np.linalg.solve(design.T @ weights @ design, design.T @ weights)
        y = np.log(np.asarray(variances))
        intercept, b = estimator @ y
        misfit = y - design @ [intercept, b]
        b_se = math.sqrt(estimator[1] @ covariance @ estimator[1])
        return cls(math.exp(intercept), float(b), b_se, float(misfit @ weights @ misfit))
