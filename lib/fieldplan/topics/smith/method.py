"""Smith's law, log V_x = log V₁ − b log x: its fit, and the plot size that it implies."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from fieldplan.arrays import Floats, Mask
from fieldplan.errors import InputError, require
from fieldplan.fields.field import Field, require_field
from fieldplan.fields.sizes import Size
from fieldplan.formats import Summarised
from fieldplan.spatial.plots import tile
from fieldplan.topics.smith.strata import (
    Growth,
    Strata,
    corners,
    grid_strata,
    nested_shapes,
    trial_strata,
)

GROWTH_NAMES = {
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
    def line_rejected(self) -> bool:
        """Whether the variances depart from a straight line, at the 5% level."""
        return self.chi2_p is not None and self.chi2_p < 0.05

    @property
    def firm_line_rejected(self) -> bool:
        """Whether they do so even without the sizes whose variances are too rough to judge by."""
        firm = firm_sizes(self.strata)
        if firm.all() or not self.line_rejected:
            return self.line_rejected
        x, y = np.log(self.strata.sizes[firm]), np.log(self.strata.unit_variances[firm])
        covariance = self.covariance[np.ix_(firm, firm)]
        if len(x) < 3:
            return False
        weights = np.linalg.inv(covariance)
        intercept, slope, _ = _weighted_line(x, y, weights, covariance)
        misfit = y - intercept - slope * x
        return bool(special.chdtrc(len(x) - 2, misfit @ weights @ misfit) < 0.05)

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
    costs = Costs(cost_per_plot, cost_per_unit)
    slope = np.clip(np.asarray(getattr(b, "b", b), float), 0, 1)
    require(slope.ndim or not np.isnan(slope), "b", b, "a number", 0.5)
    size = np.full(slope.shape, np.inf)
    np.divide(slope * costs.per_plot, (1 - slope) * costs.per_unit, out=size, where=slope < 1)
    return size if size.ndim else float(size)


@dataclass(frozen=True)
class Costs:
    """A plot of x units costs K₁ + K₂x: ``per_plot``, and ``per_unit`` for each unit in it."""

    per_plot: float
    per_unit: float

    def __post_init__(self) -> None:
        if not (self.per_plot >= 0 and self.per_unit > 0):
            raise InputError(
                f"cost_per_plot is {self.per_plot} and cost_per_unit is {self.per_unit}, but the "
                "first cannot be negative and the second must be above zero. Try 4 and 1."
            )

    def of(self, units: ArrayLike) -> Floats:
        """The cost of plots of these sizes."""
        return self.per_plot + self.per_unit * np.asarray(units, float)

    def optimum(self, b: float) -> float | None:
        """The ``optimum_plot_size`` at these costs; None outside 0 < b < 1, where there is none.

        >>> Costs(4, 1).optimum(0.5), Costs(4, 1).optimum(1.02)
        (4.0, None)
        """
        return optimum_plot_size(b, self.per_plot, self.per_unit) if 0 < b < 1 else None

    def nearly_optimal(self, b: float, excess: float = 0.05) -> tuple[float, float] | None:
        """The sizes at which equal precision costs ``excess`` more than at the optimum."""
        best = self.optimum(b)
        if not best:
            return None

        def overshoot(log_ratio: float) -> float:
            log_cost = math.log(1 - b + b * math.exp(log_ratio)) - b * log_ratio
            return log_cost - math.log1p(excess)

        def size_towards(limit: float) -> float:
            log_ratio = optimize.brentq(overshoot, 0, limit) if overshoot(limit) > 0 else limit
            return best * math.exp(log_ratio)

        return size_towards(-50), size_towards(50)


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


def variance_df(strata: Strata) -> Floats:
    """The degrees of freedom of each size's pooled variance (Satterthwaite 1946)."""
    return 2 / np.diag(log_covariance(strata))


def firm_sizes(strata: Strata) -> Mask:
    """The sizes whose variances have enough degrees of freedom to rest advice on."""
    return variance_df(strata) > FEW_DF - 1e-9


def local_optimum(strata: Strata, costs: Costs) -> LocalOptimum:
    """The cheapest measured size, and the optimum from the slope beside it.

    A size whose variance has few degrees of freedom is passed over, however cheap it looks.
    """
    sizes, variances = strata.sizes, strata.unit_variances
    cost = costs.of(sizes) * variances
    firm = firm_sizes(strata)
    judged = np.where(firm, cost, np.inf) if firm.any() else cost
    best = int(np.argmin(judged))
    beside = min((i for i in (best - 1, best + 1) if 0 <= i < len(cost)), key=lambda i: judged[i])
    b = -math.log(variances[best] / variances[beside]) / math.log(sizes[best] / sizes[beside])
    low, high = sorted((float(sizes[best]), float(sizes[beside])))
    units = costs.optimum(b)
    inside = firm[beside] and units is not None and low <= units <= high
    return LocalOptimum(cost, float(sizes[best]), (low, high), b, units if inside else None)


@dataclass(frozen=True)
class Choice:
    """Another defensible way to get b from the same data."""

    name: str
    b: float
    b_se: float


@dataclass(frozen=True, eq=False)
class SmithStudy:
    """A field's index, its costs, and the index by other choices of method."""

    index: SmithIndex
    costs: Costs
    choices: list[Choice]
    field: Field | None

    @property
    def unit(self) -> Size | None:
        """One unit's size, if it is known."""
        return self.field.unit if self.field else None

    @property
    def optimum(self) -> float | None:
        """The optimum plot size, in units."""
        return self.costs.optimum(self.index.b)

    @property
    def local(self) -> LocalOptimum:
        """The optimum without Smith's law."""
        return local_optimum(self.index.strata, self.costs)

    def results(self) -> dict[str, object]:
        """The entries of ``results.json``."""
        index, optimum = self.index, self.optimum
        in_m2 = optimum * self.unit.area_m2 if self.unit and optimum is not None else None
        sizes = pd.DataFrame({"units": index.strata.sizes, "variance": index.strata.unit_variances})
        return {
            "b": index.b,
            "b_se": index.b_se,
            "b_unweighted": index.b_unweighted,
            "optimum_units": optimum,
            "optimum_m2": in_m2,
            "chi2": index.chi2,
            "chi2_df": index.chi2_df,
            "chi2_p": index.chi2_p,
            "sizes": sizes.to_dict("records"),
        }


def smith_study(evidence: Field | Strata, costs: Costs, strata: str | None = None) -> SmithStudy:
    """Find b by the default method and by each alternative, from a field or an ANOVA table."""
    if isinstance(evidence, Field):
        field = evidence
        index = smith_index(evidence, strata=strata)
    else:
        field, index = None, fit_smith(evidence)
    on_grid = field is not None and field.trial is None
    from_line = "Weights from the fitted line"
    from_squares = "Weights from the mean squares, as in the paper"
    default, other = (from_line, from_squares) if on_grid else (from_squares, from_line)
    reweighted = fit_smith(index.strata) if on_grid else refit_smith(index.strata)
    choices = [
        Choice(f"{default} (default)", index.b, index.b_se),
        Choice(other, reweighted.b, reweighted.b_se),
        Choice("Weighted by degrees of freedom", *weighted_by_df(index)),
        Choice("Unweighted", index.b_unweighted, index.b_unweighted_se),
    ]
    if infinite := for_an_infinite_field(index):
        choices.append(Choice("Corrected to an infinite field", *infinite))
    if field is not None and on_grid:
        choices += _other_tilings(field.values, index)
    return SmithStudy(index, costs, choices, field)


def _other_tilings(values: Floats, default: SmithIndex) -> Iterator[Choice]:
    first, *others = corners(values)
    squares = nested_shapes(first)
    top = tile(first, squares[-1])
    tilings = [
        (f"Tiled from the {ordinal} corner", turned, nested_shapes(turned), False)
        for ordinal, turned in zip(("second", "third", "fourth"), others, strict=True)
    ]
    tilings += [
        (GROWTH_NAMES[growth], first, nested_shapes(first, growth), False)
        for growth in get_args(Growth)[1:]
    ]
    if min(top.shape) > 2 and not np.isnan(top).any():
        tilings.append(("Rows and columns of the largest plots removed", first, squares, True))
    seen = [default.b]
    for name, turned, shapes, detrend_top in tilings:
        # A tiling that the field has no room for is simply not offered.
        with suppress(InputError):
            index = refit_smith(grid_strata(turned, shapes, detrend_top))
            if not np.isclose(seen, index.b, rtol=1e-9).any():
                seen.append(index.b)
                yield Choice(name, index.b, index.b_se)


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
    levels = max(int(math.log(plots / 2, 4)), 0)
    counts = np.append(1, plots / 4.0 ** np.arange(levels, -1, -1))
    sums_of_squares = np.diff((counts - 1) * counts ** (b - 1))
    df = np.diff(counts)
    return float(sums_of_squares.sum() ** 2 / (sums_of_squares**2 / df).sum() / df.sum())


def _fit(strata: Strata, covariance: Floats, log_variances: Floats | None = None) -> SmithIndex:
    x = np.log(strata.sizes)
    y = np.log(strata.unit_variances) if log_variances is None else log_variances
    weights = np.linalg.inv(covariance)
    intercept, slope, slope_se = _weighted_line(x, y, weights, covariance)
    _, plain, plain_se = _weighted_line(x, y, np.eye(len(x)), covariance)
    misfit = y - intercept - slope * x
    return SmithIndex(
        b=-slope,
        b_se=slope_se,
        interval=(-slope - Z_95 * slope_se, -slope + Z_95 * slope_se),
        b_unweighted=-plain,
        b_unweighted_se=plain_se,
        unit_variance=math.exp(intercept),
        chi2=float(misfit @ weights @ misfit) if len(x) > 2 else 0.0,
        chi2_df=len(x) - 2,
        covariance=covariance,
        strata=strata,
    )


def weighted_by_df(index: SmithIndex) -> tuple[float, float]:
    """b and its error under Smith's (1938) own weights, the degrees of freedom."""
    x, y = np.log(index.strata.sizes), np.log(index.strata.unit_variances)
    _, slope, error = _weighted_line(x, y, np.diag(index.strata.plots - 1), index.covariance)
    return -slope, error


def for_an_infinite_field(index: SmithIndex) -> tuple[float, float] | None:
    """b and its error once the field's finite size is allowed for; None if no b > 0 fits.

    Among n plots, the expected variance is V_x · n(1 − n^−b)/(n − 1) (Smith 1938).
    """
    strata, n = index.strata, index.strata.plots

    def slope_seen(b: float) -> float:
        share_seen = n * -np.expm1(-b * np.log(n)) / (n - 1)
        expected = -b * np.log(strata.sizes) + np.log(share_seen)
        return _fit(strata, index.covariance, expected).b

    low, high = 1e-6, max(2 * index.b, 2.0)
    if not slope_seen(low) < index.b < slope_seen(high):
        return None
    b = optimize.brentq(lambda b: slope_seen(b) - index.b, low, high)
    return b, index.b_se * 1e-4 / (slope_seen(b + 1e-4) - slope_seen(b))


def _weighted_line(x: Floats, y: Floats, weights: Floats, covariance: Floats) -> list[float]:
    """The intercept and the slope under any weights, and the slope's true standard error."""
    design = np.column_stack([np.ones_like(x), x])
    estimator = np.linalg.solve(design.T @ weights @ design, design.T @ weights)
    return [*(estimator @ y).tolist(), math.sqrt(estimator[1] @ covariance @ estimator[1])]
