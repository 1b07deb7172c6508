"""The two worked examples of Hatheway & Williams (1957): their data, and what they printed."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from fieldplan.topics.ledger import CORRECTED, DIFFERS, INPUT, REPRODUCED, LedgerItem, status
from fieldplan.topics.smith.method import Costs, SmithIndex, fit_smith, local_optimum
from fieldplan.topics.smith.strata import table_strata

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
    """The fit from the mean squares; from the printed logarithms; and with the table's 36 df."""

    index: SmithIndex
    from_printed_y: SmithIndex
    with_table_df: SmithIndex


def soybean() -> Soybean:
    """Fit the soybean example in its three ways."""
    table_df = table_strata(list(SOYBEAN.mean_squares), list(SOYBEAN.sizes), [2, 22, 36, 72])
    return Soybean(fit_smith(SOYBEAN), fit_smith(SOYBEAN, _printed_logs()), fit_smith(table_df))


def cruise_costs() -> Costs:
    """The least squares line through the minutes that a plot takes."""
    per_unit, per_plot = np.polyfit(CRUISE_UNITS, CRUISE_MINUTES, 1)
    return Costs(float(per_plot), float(per_unit))


def soybean_variances() -> pd.DataFrame:
    """The sums of squares, the pooled V′ and the terms of their covariance."""
    sizes = [f"x = {size:g}" for size in SOYBEAN.sizes]
    parts = SOYBEAN.full_df**2 * np.diag(SOYBEAN.covariance)
    return _beside(
        [f"Sum of squares, {size}" for size in sizes]
        + [f"V′, {size}" for size in sizes]
        + [f"{letter}, in millions" for letter in "DCBA"],
        [904, 350341, 564109, 770173, 452, 10010, 7945, 5386, 0.8, 11100.6, 3808.1, 1179.5],
        [*((SOYBEAN.plots - 1) * SOYBEAN.variances), *SOYBEAN.variances, *(parts / 1e6)],
    )


def soybean_logarithms() -> pd.DataFrame:
    """The paper's Table 2, beside the computed logarithms."""
    table = _beside(SOYBEAN.sizes.astype(int), PRINTED_Y, np.log10(SOYBEAN.unit_variances))
    table.insert(1, "x′ printed", [1.6812, 0.6021, 0.3010, 0.0])
    table.insert(2, "x′ computed", np.log10(SOYBEAN.sizes))
    return table.rename(
        columns={"Quantity": "Units", "Printed": "y printed", "Computed": "y computed"}
    )


def soybean_weights(index: SmithIndex) -> pd.DataFrame:
    """The printed elements of the weight matrix, beside the computed ones."""
    return _beside(
        [*(f"w{j}{k}" for j, k in PRINTED_WEIGHTS), "Sum of the whole matrix"],
        [*PRINTED_WEIGHTS.values(), 60],
        [*(index.weights[j - 1, k - 1] for j, k in PRINTED_WEIGHTS), index.weights.sum()],
    )


def soybean_sums(example: Soybean) -> pd.DataFrame:
    """The paper's working, in common logarithms."""
    x, weights = np.log10(SOYBEAN.sizes), example.index.weights

    def working(y: np.ndarray) -> list[float]:
        centred = weights - np.outer(weights.sum(0), weights.sum(0)) / weights.sum()
        return [*(weights @ x), *(weights @ y), x @ centred @ x, x @ centred @ y, y @ centred @ y]

    table = _beside(
        [*(f"{letter}{k}" for letter in "XY" for k in range(1, 5)), "T", "U", "V"],
        [1.66, 10.39, 75.11, -110.87, 0.87, -39.19, -282.52, 554.42, 22.28, -14.87, 13.05],
        working(np.log10(SOYBEAN.unit_variances)),
    )
    table.insert(2, "From the printed y", working(np.array(PRINTED_Y)))
    return table


def soybean_slopes(example: Soybean) -> pd.DataFrame:
    """The slopes, their errors and χ², as printed and by each of the three fits."""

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
            *("Efficiency of b₁ (%)", "χ² for linearity, 2 df"),
        ],
        [-1.7334, 0.1644, 0.406, -0.667, 0.00846, 0.092, 5, 16.57],
        estimates(example.index),
    )
    table.insert(2, "From the printed y", estimates(example.from_printed_y))
    table["With 36 df for rows"] = estimates(example.with_table_df)
    return table


def fir_variances() -> pd.DataFrame:
    """The Douglas fir's mean squares, and its pooled V′ as printed and computed."""
    table = _beside(FIR.sizes.astype(int), [277106, 138349, 89223, 97869], FIR.variances)
    table.insert(1, "Printed df", FIR.effective_df.round().astype(int))
    table.insert(2, "Mean square", FIR.mean_squares)
    with_16 = np.cumsum(FIR.effective_df * FIR.mean_squares) / np.cumsum(FIR.effective_df)
    table["Pooled with 16 df"] = with_16
    return table.rename(
        columns={"Quantity": "Units", "Printed": "V′ printed", "Computed": "V′ computed"}
    )


def fir_cost_line() -> pd.DataFrame:
    """The printed costs K₁ and K₂, beside the least squares line."""
    costs = cruise_costs()
    return _beside(
        ["K₁, minutes a plot", "K₂, minutes a unit"],
        [PRINTED_COSTS.per_plot, PRINTED_COSTS.per_unit],
        [costs.per_plot, costs.per_unit],
    )


def fir_cruise() -> pd.DataFrame:
    """The timings of four sizes of plot, and their places on the line."""
    fitted = cruise_costs().of(CRUISE_UNITS)
    return pd.DataFrame({"Units": CRUISE_UNITS, "Minutes": CRUISE_MINUTES, "On the line": fitted})


def fir_costs() -> pd.DataFrame:
    """The cost of equal precision at each size, as printed and computed."""
    return pd.DataFrame(
        {
            "Units": FIR.sizes.astype(int),
            "Cost printed": [96.42, 27.78, 10.62, 6.33],
            "Cost computed": PRINTED_COSTS.of(FIR.sizes),
            "Vₓ printed": [4330, 8647, 22306, 97869],
            "Vₓ computed": FIR.unit_variances,
            "F printed": [417500, 240200, 236900, 619500],
            "F computed": local_optimum(FIR, PRINTED_COSTS).cost,
        }
    )[::-1]


def _printed_logs() -> np.ndarray:
    return LN_10 * np.array(PRINTED_Y)


def _beside(
    names: Iterable[object], printed: Sequence[float], computed: Iterable[float]
) -> pd.DataFrame:
    table = pd.DataFrame({"Quantity": names, "Printed": printed, "Computed": computed})
    return table.assign(Difference=table.Computed - table.Printed)


def ledger(example: Soybean) -> list[LedgerItem]:
    """The status of the paper's tables and examples."""
    item = partial(LedgerItem, "Hatheway & Williams (1957)")
    slips = int((soybean_logarithms().Difference.abs() > 1e-3).sum())
    logarithms = (
        {0: REPRODUCED, 1: CORRECTED}.get(slips, DIFFERS),
        f"Miscopied logarithms: {slips}. Put right, b is {example.index.b:.3f}.",
    )
    variance = soybean_slopes(example).set_index("Quantity").loc["Variance of b₁"]
    slopes = (
        status(np.isclose(variance.Printed, variance.Computed, rtol=0.01)),
        f"The unweighted slope's variance is {variance.Computed:.3f}, and {variance.Printed:.3f} "
        "is printed. The cause of any gap is unknown.",
    )
    fir = fir_costs()
    costs_agree = np.allclose(fir["F printed"], fir["F computed"], atol=50)
    costs = status(costs_agree), "Compared as rounded, to hundreds."
    return [
        item("Table 1", "The soybean analysis of variance", "table-table-1", REPRODUCED, INPUT),
        item("Table 2", "Logarithms of size and variance", "table-table-2", *logarithms),
        item("Example 1", "The slopes and their errors", "table-soybean-slopes", *slopes),
        item("Example 2", "The costs of cruising Douglas fir", "table-fir-costs", *costs),
    ]
