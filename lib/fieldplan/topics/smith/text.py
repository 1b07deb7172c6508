"""The sentences and tables of the reports on Smith's index."""

import numpy as np
import pandas as pd
from scipy import special

from fieldplan.formats import fixed, number, p_value, series
from fieldplan.topics.smith import paper
from fieldplan.topics.smith.method import (
    FEW_DF,
    Costs,
    SmithStudy,
    firm_sizes,
    local_optimum,
    variance_df,
)
from fieldplan.topics.smith.strata import Strata

COST_RATIOS = (0.5, 1, 2, 4, 8, 16, 32)


FEW_UNITS = 200


def answer(study: SmithStudy) -> str:
    """The index, and the plot size that it implies at these costs."""
    index, best, costs = study.index, study.optimum, study.costs
    low, high = index.interval
    gain = 1 - 2**-index.b
    effect = (
        f"doubling a plot cuts its variance by {gain:.0%}, where doubling the replicates cuts 50%"
        if index.b > 0
        else "larger plots were no less variable than small ones"
    )
    slope = (
        f"Smith's index is b = {fixed(index.b, 2)} (95% interval {fixed(low, 2)} to "
        f"{fixed(high, 2)}): {effect}."
    )
    if index.b >= 1 and low < 1:
        least = costs.optimum(low)
        bound = f" The data allow any optimum from {_size(study, least)} up." if least else ""
        return f"{slope} At b ≥ 1 the cost formula has no finite optimum.{bound}"
    if index.b >= 1:
        return (
            f"{slope} At b ≥ 1 the cost formula has no finite optimum: neighbouring units are not "
            "alike, so use plots as large as leaves you enough replicates."
        )
    if not best:
        why = "A plot costs only its area"
        if best is None:
            why = "At b ≤ 0 the cost formula has no optimum"
        return f"{slope} {why}, so use the smallest practical plots and more replicates."
    flat = costs.nearly_optimal(index.b)
    assert flat is not None
    return (
        f"{slope} If a plot costs {costs.per_plot:g} and each unit in it {costs.per_unit:g} more, "
        f"precision is cheapest in plots of {_size(study, best)}. If the law holds, anything "
        f"from {number(flat[0], 2)} to {number(flat[1], 2)} units costs at most 5% more."
    )


def cautions(study: SmithStudy) -> list[str]:
    """What a reader must know before using the optimum."""
    index, best, sizes = study.index, study.optimum, study.index.strata.sizes
    low, high = index.interval
    found = []
    if index.firm_line_rejected:
        found.append(f"The variances do not follow a straight line. {_without_the_law(study)}")
    elif index.line_rejected:
        found.append(f"The variances do not follow a straight line. {_only_rough_sizes(study)}")
    if not 0 <= index.b <= 1:
        cause = "competition between neighbours" if index.b > 1 else "a strong gradient"
        found.append(
            f"b lies outside 0 to 1, which chance or {cause} can cause. It was not clipped."
        )
    elif high >= 1:
        found.append("The interval for b reaches 1, so the optimum could be far larger.")
    elif low <= 0:
        found.append("The interval for b reaches 0, so the optimum could be far smaller.")
    if (df := float(index.strata.effective_df.min())) < FEW_DF:
        found.append(
            f"One mean square has only {df:.2g} degrees of freedom, so the interval is rough."
        )
    if (
        study.field is not None
        and study.field.trial is None
        and study.field.observed.size < FEW_UNITS
    ):
        found.append(
            f"This b rests on only {len(sizes)} sizes of nested plot. The survey report fits b to "
            "plots of all shapes, and on so small a field it can give quite another value."
        )
    if best and not sizes[-1] <= best <= sizes[0]:
        found.append(
            f"The optimum lies outside the sizes that were measured ({sizes[-1]:g} to "
            f"{sizes[0]:g} units), so it is an extrapolation. Take the nearest practical size."
        )
    return found


def evidence(study: SmithStudy) -> str:
    """How the plot sizes and their weights were found."""
    if study.field is None:
        return (
            "The mean squares were stated, so no file was read. The weights come from those mean "
            "squares, as in the paper."
        )
    if study.field.trial is not None:
        return (
            "A unit is one line of the trial's table. Treatment effects were removed from each "
            "mean square, which was then turned into the one that a uniformity trial on this "
            "ground would give. The weights come from those mean squares, as in the paper."
        )
    return (
        "Plots (rows × columns) double in both directions while eight complete ones remain. A "
        "plot with a gap or over the edge is left out, but its smaller plots still count. Tiling "
        "starts at the highest-yielding corner, so the way that rows and columns are numbered "
        "does not matter. The weights come from the fitted line; the paper's, from the observed "
        "mean squares, pull b down on a field with a strong gradient."
    )


def spread(study: SmithStudy) -> str:
    """How far b moves with the choice of method."""
    low, high = (pick(study.choices, key=lambda choice: choice.b) for pick in (min, max))
    words = f"These choices put b between {fixed(low.b, 2)} and {fixed(high.b, 2)}."
    strips = [choice for choice in study.choices if choice.name.startswith("Strips")]
    if len(strips) == 2 and abs(strips[0].b - strips[1].b) > 2 * max(s.b_se for s in strips):
        better = max(strips, key=lambda choice: choice.b)
        words += (
            f" Direction matters here: {better.name.lower()} gain more from their length "
            f"(b = {fixed(better.b, 2)}), so lay the long side of a plot that way."
        )
    return words


def linearity(study: SmithStudy) -> str:
    """Whether the variances follow Smith's law."""
    index = study.index
    if index.chi2_p is None:
        return "Only two sizes were measured, and any line fits two points: the law is not tested."
    test = f"χ² = {fixed(index.chi2, 1)} on {index.chi2_df} df, {p_value(index.chi2_p)}"
    if not index.line_rejected:
        return f"The test of linearity finds no departure from Smith's law ({test})."
    if not index.firm_line_rejected:
        return f"The test of linearity rejects Smith's law ({test}). {_only_rough_sizes(study)}"
    return (
        f"The test of linearity rejects Smith's law ({test}). b is then only an average slope, "
        f"and its interval is too narrow. {_without_the_law(study)}"
    )


def paper_answer(example: paper.Soybean, timber: paper.Timber | None = None) -> str:
    """Whether the paper's two examples reproduce, or what they give for other data."""
    index, timber = example.index, timber or paper.Timber()
    local = local_optimum(timber.strata, timber.costs)
    best = number(local.units or local.cheapest, 2)
    weighted = f"b = {fixed(index.b, 3)} (standard error {fixed(index.b_se, 3)})"
    if not (example.is_the_papers and timber.is_the_papers):
        return (
            f"The inputs are not all the paper's. In the first example, weighting turns b = "
            f"{fixed(index.b_unweighted, 2)} into {weighted}. In the second, the cheapest plot "
            f"without Smith's law is about {best} units."
        )
    return (
        f"The method reproduces, but for a few slips in print. On the soybean trial, weighting "
        f"turns an impossible b = {fixed(index.b_unweighted, 2)} into {weighted}; the paper has "
        f"0.667, from a miscopied logarithm. For Douglas fir the law fails, and the cheapest plot "
        f"is about {best} units of 0.025 acre."
    )


def fir_optimum(timber: paper.Timber | None = None) -> str:
    """The optimum of the second example, from the slope between the two cheapest sizes."""
    timber = timber or paper.Timber()
    local = local_optimum(timber.strata, timber.costs)
    slope = (
        f"Between {local.between[0]:g} and {local.between[1]:g} units the slope gives "
        f"b = {fixed(local.b, 4)}"
    )
    if local.units is None:
        return f"{slope}, which puts no optimum between them. Take {local.cheapest:g} units."
    unrounded = timber.cost_line.optimum(local.b)
    if not (timber.is_the_papers and unrounded):
        return f"{slope}, so the optimum is {fixed(local.units, 2)} units."
    return (
        f"{slope}, so the optimum is {fixed(local.units, 2)} units with the "
        f"printed costs, and {fixed(unrounded, 2)} with the unrounded ones. Our copy of the paper "
        "ends before its own figure, so there is none to compare."
    )


def _without_the_law(study: SmithStudy) -> str:
    local = study.local
    measured = "measured" if firm_sizes(study.index.strata).all() else "well-measured"
    cheapest = f"Of the {measured} sizes, {_size(study, local.cheapest)} is the cheapest"
    if local.units is None:
        return f"{cheapest}; trust that before the formula's optimum."
    return (
        f"{cheapest}, and the slope between {local.between[0]:g} and {local.between[1]:g} units "
        f"(b = {fixed(local.b, 2)}) puts the optimum at {_size(study, local.units)}; trust that "
        "before the formula's."
    )


def _size(study: SmithStudy, units: float) -> str:
    count = f"{units:,.0f}" if units == round(units) else number(units, 2)
    area = f" ({number(units * study.unit.area_m2, 2)} m²)" if study.unit else ""
    return f"{count} unit{'s' * (units != 1)}{area}"


def strata_table(study: SmithStudy) -> pd.DataFrame:
    """The analysis of variance, with a line for each plot size."""
    lines = study.index.strata
    table = pd.DataFrame(
        {
            "Among": lines.names,
            "Units in each": lines.sizes,
            "Degrees of freedom": lines.effective_df.round(1),
            "Mean square": lines.mean_squares,
            "Pooled, V′": lines.variances,
            "Variance of means, Vₓ": lines.unit_variances,
        }
    )
    if study.field is not None and study.field.observed.min() >= 0:
        table["CV (%)"] = 100 * np.sqrt(lines.unit_variances) / study.field.observed.mean()
    return table


def choices_table(study: SmithStudy) -> pd.DataFrame:
    """b and the optimum, by each choice of method."""
    rows = [(c.name, c.b, c.b_se, study.costs.optimum(c.b)) for c in study.choices]
    table = pd.DataFrame(rows, columns=["Choice", "b", "Standard error", "Optimum (units)"])
    return table.astype({"Optimum (units)": float})


def cost_ratios_table(study: SmithStudy) -> pd.DataFrame:
    """The optimum under other costs, and at the limits of b."""
    low, high = study.index.interval
    slopes = {
        "Optimum (units)": study.index.b,
        "If b is at its lower limit": low,
        "At its upper": high,
    }
    table = pd.DataFrame(
        {name: [Costs(ratio, 1).optimum(b) for ratio in COST_RATIOS] for name, b in slopes.items()},
        dtype=float,
    )
    if study.unit:
        table.insert(1, "Optimum (m²)", table["Optimum (units)"] * study.unit.area_m2)
    table.insert(0, "Cost of a plot ÷ cost of a unit", COST_RATIOS)
    return table


def by_size_table(matrix: np.ndarray, lines: Strata) -> pd.DataFrame:
    """A matrix whose rows and columns are the plot sizes."""
    names = [f"x = {size:g}" for size in lines.sizes]
    return pd.DataFrame(matrix, pd.Index(names, name="Size"), names)


def _only_rough_sizes(study: SmithStudy) -> str:
    strata = study.index.strata
    rough = series(f"{size:g}" for size in strata.sizes[~firm_sizes(strata)])
    return (
        f"But that rests on plots of {rough} units, whose variance has under {FEW_DF} degrees of "
        "freedom and is too rough to choose by. The weighted b allows for that, so keep to it."
    )


def measured_costs_table(study: SmithStudy) -> pd.DataFrame:
    """What equal precision costs at each measured size, with 95% limits from χ²."""
    strata, local = study.index.strata, study.local
    df = variance_df(strata)
    cost = local.cost / local.cost[strata.sizes == local.cheapest]
    return pd.DataFrame(
        {
            "Units": strata.sizes,
            "Degrees of freedom": df,
            "Relative cost": cost,
            "From": cost * df / special.chdtri(df, 0.025),
            "To": cost * df / special.chdtri(df, 0.975),
            "Firm enough to choose by": firm_sizes(strata),
        }
    )


def slips(example: paper.Soybean) -> list[str]:
    """Where the soybean example departs from the paper, and why."""
    if not example.is_the_papers:
        return []
    index = example.index
    slipped = paper.slipped_variance(index)
    return [
        "The logarithm of 7945 / 2 is 3.5991, and the paper's Table 2 has 3.5891. The weights do "
        "not depend on it, but everything after them does. From the printed logarithm, the "
        "weighted slope and χ² come near the printed values.",
        f"The variance of the unweighted slope is {fixed(index.b_unweighted_se**2, 4)}, where the "
        f"paper has 0.1644. Two slips together give {fixed(slipped, 5)}: taking the x′ in Table "
        "2's rising order against a covariance matrix in falling order, and leaving out the "
        "factor 0.1886 for common logarithms. So weighting gains "
        f"{fixed((index.b_unweighted_se / index.b_se) ** 2, 1)}-fold, and not twentyfold.",
        "The degrees of freedom for rows are 36 in Table 1, but the paper's weights use 24, from "
        "its formula for split plots. The last column shows that this matters little.",
        "χ² exceeds its 1% point, 9.2, as the paper says. That is mostly the doing of the "
        "replicates' mean square, whose two degrees of freedom are too few for the test's normal "
        "approximation.",
    ]
