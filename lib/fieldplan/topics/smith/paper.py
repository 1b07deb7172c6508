"""The two worked examples of Hatheway & Williams (1957): their data, and what they printed."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from string import ascii_uppercase

import numpy as np
import pandas as pd

from fieldplan.errors import InputError
from fieldplan.topics.ledger import (
    INPUT,
    NOT_SEEN,
    UNTESTED,
    LedgerItem,
    numbered_claims,
    status,
    verdict,
    within,
)
from fieldplan.topics.smith.method import Costs, SmithIndex, fit_smith, local_optimum
from fieldplan.topics.smith.strata import Strata, table_strata

PAPER = "Hatheway & Williams (1957)"
LN_10 = math.log(10)

# The data. The paper gives the rows of the soybean plots 24 effective degrees of freedom, by its
# formula for split plots, although its table has 36.
SOYBEAN_ANOVA = pd.DataFrame(
    {
        "Source": ["Replications", "Varieties", "Error", "Rows in plots", "Subplots in rows"],
        "Degrees of freedom": [2, 11, 22, 36, 72],
        "Mean square": [452, 30401, 10589, 5938, 2862],
    }
)
SOYBEAN = table_strata([452, 10589, 5938, 2862], [48, 4, 2, 1], [2, 22, 24, 72])
FIR = table_strata([277106, 93947, 73012, 100744], [64, 16, 4, 1], [16, 75, 300, 1200], 25)
CRUISE_UNITS, CRUISE_MINUTES = (2, 4, 8, 12), (7.50, 11.10, 16.14, 22.16)
PRINTED_COSTS = Costs(4.9, 1.43)

# The results, for comparison only.
PRINTED_Y = (0.9739, 3.3984, 3.5891, 3.7313)
PRINTED_WEIGHTS = {
    (1, 1): 1.00,
    (1, 2): -0.03,
    (2, 2): 43.29,
    (2, 3): -51.90,
    (3, 3): 353.36,
    (3, 4): -368.34,
    (4, 4): 502.89,
}


@dataclass(frozen=True, eq=False)
class Soybean:
    """The first example's fit. For the paper's own data there are two more.

    They are from the printed logarithms, and with the table's 36 degrees of freedom.
    """

    index: SmithIndex
    from_printed_y: SmithIndex | None = None
    with_table_df: SmithIndex | None = None

    @property
    def is_the_papers(self) -> bool:
        """Whether there are printed results to compare with."""
        return self.from_printed_y is not None


def soybean(strata: Strata = SOYBEAN) -> Soybean:
    """Fit the soybean example in its three ways, or other mean squares in the first of them."""
    if not _same(strata, SOYBEAN):
        return Soybean(fit_smith(strata))
    table_df = table_strata(list(SOYBEAN.mean_squares), list(SOYBEAN.sizes), [2, 22, 36, 72])
    return Soybean(fit_smith(SOYBEAN), fit_smith(SOYBEAN, _printed_logs()), fit_smith(table_df))


@dataclass(frozen=True, eq=False)
class Timber:
    """The second example: mean squares, and the minutes that plots of several sizes take."""

    strata: Strata = FIR
    units: Sequence[float] = CRUISE_UNITS
    minutes: Sequence[float] = CRUISE_MINUTES

    @property
    def has_the_papers_times(self) -> bool:
        """Whether the timings are those that were printed."""
        return (tuple(self.units), tuple(self.minutes)) == (CRUISE_UNITS, CRUISE_MINUTES)

    @property
    def is_the_papers(self) -> bool:
        """Whether the mean squares are too."""
        return self.has_the_papers_times and _same(self.strata, FIR)

    @property
    def cost_line(self) -> Costs:
        """The least squares line through the timings."""
        if len(self.units) == len(self.minutes) and len(set(self.units)) > 1:
            per_unit, per_plot = np.polyfit(self.units, self.minutes, 1)
            if per_unit > 0 and per_plot > -1e-9:
                return Costs(max(float(per_plot), 0), float(per_unit))
        raise InputError(
            f"timed_sizes is {list(self.units)} and minutes is {list(self.minutes)}, but they must "
            "pair two sizes or more with times whose line rises from zero or above. Try "
            "timed_sizes 2,4,8 minutes 7.5,11.1,16.1."
        )

    @property
    def costs(self) -> Costs:
        """That line or, for the paper's own example, its rounded form."""
        return PRINTED_COSTS if self.is_the_papers else self.cost_line


def _same(first: Strata, second: Strata) -> bool:
    names = "sizes", "plots", "mean_squares", "covariance"
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in names)


def cruise_costs() -> Costs:
    """The least squares line through the minutes that a plot takes, in the paper."""
    return Timber().cost_line


def soybean_variances(strata: Strata = SOYBEAN) -> pd.DataFrame:
    """The sums of squares, the pooled V′ and the terms of their covariance."""
    sizes = [f"x = {size:g}" for size in strata.sizes]
    parts = strata.full_df**2 * np.diag(strata.covariance)
    return _beside(
        [f"Sum of squares, {size}" for size in sizes]
        + [f"V′, {size}" for size in sizes]
        + [f"{letter}, in millions" for letter in ascii_uppercase[len(sizes) - 1 :: -1]],
        [904, 350341, 564109, 770173, 452, 10010, 7945, 5386, 0.8, 11100.6, 3808.1, 1179.5],
        [*((strata.plots - 1) * strata.variances), *strata.variances, *(parts / 1e6)],
        _same(strata, SOYBEAN),
    )


def soybean_logarithms(strata: Strata = SOYBEAN) -> pd.DataFrame:
    """The paper's Table 2, beside the computed logarithms."""
    compare = _same(strata, SOYBEAN)
    table = _beside(_whole(strata.sizes), PRINTED_Y, np.log10(strata.unit_variances), compare)
    table.insert(1, "x′ computed", np.log10(strata.sizes))
    if compare:
        table.insert(1, "x′ printed", [1.6812, 0.6021, 0.3010, 0.0])
    return table.rename(
        columns={"Quantity": "Units", "Printed": "y printed", "Computed": "y computed"}
    )


def soybean_weights(index: SmithIndex) -> pd.DataFrame:
    """The elements of the weight matrix that are not zero, beside the printed ones."""
    count = len(index.strata.sizes)
    places = [(j, k) for j in range(count) for k in (j, j + 1) if k < count]
    return _beside(
        [*(f"w{j + 1}{k + 1}" for j, k in places), "Sum of the whole matrix"],
        [*PRINTED_WEIGHTS.values(), 60],
        [*(index.weights[place] for place in places), index.weights.sum()],
        _same(index.strata, SOYBEAN),
    )


def soybean_sums(example: Soybean) -> pd.DataFrame:
    """The paper's working, in common logarithms."""
    strata, weights = example.index.strata, example.index.weights
    x = np.log10(strata.sizes)

    def working(y: np.ndarray) -> list[float]:
        centred = weights - np.outer(weights.sum(0), weights.sum(0)) / weights.sum()
        return [*(weights @ x), *(weights @ y), x @ centred @ x, x @ centred @ y, y @ centred @ y]

    table = _beside(
        [*(f"{letter}{k + 1}" for letter in "XY" for k in range(len(x))), "T", "U", "V"],
        [1.66, 10.39, 75.11, -110.87, 0.87, -39.19, -282.52, 554.42, 22.28, -14.87, 13.05],
        working(np.log10(strata.unit_variances)),
        example.is_the_papers,
    )
    if example.is_the_papers:
        table.insert(2, "From the printed y", working(np.array(PRINTED_Y)))
    return table


def soybean_slopes(example: Soybean) -> pd.DataFrame:
    """The slopes, their errors and χ², as printed and by each of the fits."""

    def estimates(index: SmithIndex) -> list[float]:
        plain, weighted = index.b_unweighted_se, index.b_se
        return [
            *(-index.b_unweighted, plain**2, plain, -index.b, weighted**2, weighted),
            *(100 * (weighted / plain) ** 2, index.chi2),
        ]

    table = _beside(
        [
            *("Unweighted slope b₁", "Variance of b₁", "Standard error of b₁"),
            *("Weighted slope b₂", "Variance of b₂", "Standard error of b₂"),
            *("Efficiency of b₁ (%)", f"χ² for linearity, {example.index.chi2_df} df"),
        ],
        [-1.7334, 0.1644, 0.406, -0.667, 0.00846, 0.092, 5, 16.57],
        estimates(example.index),
        example.is_the_papers,
    )
    if example.from_printed_y and example.with_table_df:
        table.insert(2, "From the printed y", estimates(example.from_printed_y))
        table["With 36 df for rows"] = estimates(example.with_table_df)
    return table


def fir_variances(strata: Strata = FIR) -> pd.DataFrame:
    """The second example's mean squares, and its pooled V′ as printed and computed."""
    compare, df = _same(strata, FIR), strata.effective_df
    table = _beside(_whole(strata.sizes), [277106, 138349, 89223, 97869], strata.variances, compare)
    table.insert(1, "Printed df" if compare else "df", _whole(df.round(6)))
    table.insert(2, "Mean square", strata.mean_squares)
    if compare:
        table["Pooled with 16 df"] = np.cumsum(df * strata.mean_squares) / np.cumsum(df)
    return table.rename(
        columns={"Quantity": "Units", "Printed": "V′ printed", "Computed": "V′ computed"}
    )


def fir_cost_line(timber: Timber | None = None) -> pd.DataFrame:
    """The printed costs K₁ and K₂, beside the least squares line."""
    timber = timber or Timber()
    return _beside(
        ["K₁, minutes a plot", "K₂, minutes a unit"],
        [PRINTED_COSTS.per_plot, PRINTED_COSTS.per_unit],
        [timber.cost_line.per_plot, timber.cost_line.per_unit],
        timber.has_the_papers_times,
    )


def fir_cruise(timber: Timber | None = None) -> pd.DataFrame:
    """The timings of each size of plot, and their places on the line."""
    timber = timber or Timber()
    fitted = timber.cost_line.of(timber.units)
    units = _whole(np.array(timber.units, float))
    return pd.DataFrame({"Units": units, "Minutes": timber.minutes, "On the line": fitted})


def fir_costs(timber: Timber | None = None) -> pd.DataFrame:
    """The cost of equal precision at each size, as printed and computed."""
    timber = timber or Timber()
    strata, costs = timber.strata, timber.costs
    columns = {
        "Units": _whole(strata.sizes),
        "Cost printed": [96.42, 27.78, 10.62, 6.33],
        "Cost computed": costs.of(strata.sizes),
        "Vₓ printed": [4330, 8647, 22306, 97869],
        "Vₓ computed": strata.unit_variances,
        "F printed": [417500, 240200, 236900, 619500],
        "F computed": local_optimum(strata, costs).cost,
    }
    kept = [name for name in columns if timber.is_the_papers or "printed" not in name]
    return pd.DataFrame({name: columns[name] for name in kept})[::-1]


def _printed_logs() -> np.ndarray:
    return LN_10 * np.array(PRINTED_Y)


def _beside(
    names: Iterable[object], printed: Sequence[float], computed: Iterable[float], compare: bool
) -> pd.DataFrame:
    if not compare:
        return pd.DataFrame({"Quantity": names, "Computed": computed})
    table = pd.DataFrame({"Quantity": names, "Printed": printed, "Computed": computed})
    return table.assign(Difference=table.Computed - table.Printed)


def anova(strata: Strata) -> pd.DataFrame:
    """The paper's Table 1, or the lines that were given in its place."""
    if _same(strata, SOYBEAN):
        return SOYBEAN_ANOVA
    columns = strata.names, strata.effective_df.round(6), strata.mean_squares
    return pd.DataFrame(dict(zip(SOYBEAN_ANOVA.columns, columns, strict=True)))


def slipped_variance(index: SmithIndex) -> float:
    """The variance of the unweighted slope, with the two slips that give the printed value.

    The x′ are taken in the reverse order of the covariance matrix, and the factor for common
    logarithms is left out.
    """
    x = np.log10(index.strata.sizes)[::-1]
    x = x - x.mean()
    return float(x @ index.covariance @ x / (x @ x) ** 2)


def _whole(values: np.ndarray) -> np.ndarray:
    return values.astype(int) if (values % 1 == 0).all() else values


def ledger(example: Soybean) -> list[LedgerItem]:
    """The status of the paper's tables and examples."""
    item, index = partial(LedgerItem, PAPER), example.index
    slips = int((soybean_logarithms().Difference.abs() > 1e-3).sum())
    logarithms = (
        status(slips == 0, slips == 1),
        f"Logarithms that are off by over 0.001 in our copy: {slips}. The paper's later sums "
        f"follow from the wrong one, so the slip is its own. Put right, b is {index.b:.3f}.",
    )
    variances, weights = soybean_variances(), soybean_weights(index)
    matrix = (
        status(within(variances.Difference, 0, 0.5) and within(weights.Difference, 0, 0.015)),
        "The pooled variances agree as rounded, and the weights within "
        f"{weights.Difference.abs().max():.3f} (tolerance 0.015).",
        "the paper's weights",
    )
    table = soybean_slopes(example).set_index("Quantity")
    slopes = table.loc[["Unweighted slope b₁", "Weighted slope b₂", "Standard error of b₂"]]
    from_printed = within(slopes["From the printed y"], slopes.Printed, 0.001)
    fit = (
        status(within(slopes.Computed, slopes.Printed, 0.001), from_printed),
        f"Both slopes and the weighted one's error are compared within 0.001. It prints b = 0.667, "
        f"which is {-slopes['From the printed y'].iloc[1]:.4f} from its own logarithms.",
    )
    fir, line, pooled = fir_costs(), fir_cost_line(), fir_variances()
    timber = (
        status(
            within(fir["F computed"], fir["F printed"], 50) and within(line.Difference, 0, 0.01)
        ),
        "F is compared as rounded, to hundreds, and the cost line within 0.01.",
    )
    pooling = (
        status(within(pooled.Difference, 0, 0.5)),
        "Compared as rounded. They need 24 degrees of freedom on the first line, whose mean square "
        "has 16.",
    )
    return [
        item("Table 1", "The soybean analysis of variance", "table-table-1", INPUT, "As printed."),
        item("Table 2", "Logarithms of size and variance", "table-table-2", *logarithms),
        item("Weights", "The soybean variances and weights", "table-soybean-weights", *matrix),
        item("Example 1", "The slopes", "table-soybean-slopes", *fit),
        item("Fir data", "Its mean squares and timings", "table-fir-times", INPUT, "As printed."),
        item("Pooling", "The Douglas fir's pooled variances", "table-fir-variances", *pooling),
        item("Example 2", "The costs of cruising Douglas fir", "table-fir-costs", *timber),
    ]


def claims(example: Soybean) -> list[LedgerItem]:
    """The paper's formulas and conclusions."""
    index, local = example.index, local_optimum(FIR, PRINTED_COSTS)
    variance, slipped = index.b_unweighted_se**2, slipped_variance(index)
    efficiency = 100 * index.b_se**2 / variance
    # In our copy, the first two terms of V′₃ have the mean squares of the lines above theirs.
    as_in_our_copy = SOYBEAN.full_df[2::-1] @ SOYBEAN.mean_squares[[1, 0, 0]] / 71
    beyond_neighbours = np.triu(index.weights, 2)
    fir = fit_smith(FIR)
    found = [
        (
            "The general formulas for the pooled variances V′",
            "table-soybean-variances",
            status(within(as_in_our_copy, 7945, 0.5), within(SOYBEAN.variances[2], 7945, 0.5)),
            f"In our copy V′₃ has wrong indices, and gives {as_in_our_copy:,.0f} for the printed "
            "7,945. That may be damage to the copy.",
        ),
        (
            "The weight matrix is tridiagonal, and sums to half the degrees of freedom",
            "table-soybean-weight-matrix",
            status(within(beyond_neighbours, 0, 1e-6) and within(index.weights.sum(), 60, 1e-6)),
            "Compared to 6 decimals, with a numerical inverse of the covariance matrix.",
        ),
        (
            "Weighting turns an impossible b into one between 0 and 1",
            "figure-soybean-law",
            status(index.b_unweighted > 1 > index.b > 0),
            f"It turns {index.b_unweighted:.2f} into {index.b:.2f}.",
            "their rescue of an impossible estimate",
        ),
        (
            "The unweighted slope has a variance of 0.1644, and so is 5% efficient",
            "table-soybean-slopes",
            status(within(variance, 0.1644, 1e-4)),
            f"Its variance is {variance:.4f} (tolerance 0.0001), and its efficiency "
            f"{efficiency:.0f}%. Reversing the order of the x′ and leaving out the factor 0.1886 "
            f"gives {slipped:.5f}.",
            "that weighting is twenty times as efficient (it is about ten)",
        ),
        (
            "The soybean variances depart from a straight line, at the 1% level",
            "table-soybean-slopes",
            status((index.chi2_p or 1) < 0.01),
            f"χ² is {index.chi2:.2f}, where 16.57 is printed and 9.21 is the 1% point. It leans "
            "on a mean square with two degrees of freedom.",
        ),
        (
            "The Douglas fir departs from the law, and its best plot has 4 to 16 units",
            "figure-fir-optimum",
            status(fir.line_rejected and local.between == (4, 16) and local.units),
            f"χ² is {fir.chi2:.0f} on 2 degrees of freedom, and the two cheapest sizes are "
            f"{local.between[0]:g} and {local.between[1]:g} units.",
            "its best plot for Douglas fir",
        ),
        (
            "The weighted estimate is unbiased, with asymptotically minimum variance",
            "table-soybean-slopes",
            UNTESTED,
            "That holds for known weights and many degrees of freedom. The paper sets aside the "
            "error in its weights, and an example cannot test a limit.",
        ),
        (
            "The smallest plots of Douglas fir compete",
            "table-fir-variances",
            UNTESTED,
            "Their printed mean square exceeds the next size's, as a negative correlation between "
            "neighbours would make it. The data do not show its cause.",
        ),
        (
            "The final b and optimum for Douglas fir",
            "figure-fir-optimum",
            NOT_SEEN,
            "Our copy ends just before them.",
        ),
    ]
    return numbered_claims(PAPER, found)


def conclusion(items: list[LedgerItem]) -> str:
    """The paper's verdict."""
    return verdict(
        items,
        "Use its weights for Smith's index, but rest no advice on a mean square with only a few "
        "degrees of freedom.",
    )
