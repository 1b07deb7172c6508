"""The sentences and tables of the plan."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fieldplan.formats import fixed, number, series
from fieldplan.topics.plan.comparisons import PRESENT, Rival, broken_limits
from fieldplan.topics.plan.field_book import ground_spanned, pitches, replicates_in_a_row
from fieldplan.topics.plan.layout import Layout, describe_blocks, describe_layout, describe_plot
from fieldplan.topics.plan.method import Heterogeneity, Plan
from fieldplan.topics.plan.rehearsal import Rehearsal

CANNOT_KNOW = {
    "uniformity trial": (
        "A uniformity trial shows the field's own variation in one season. It cannot show how "
        "different treatments compete across plot edges, or how they respond to the soil."
    ),
    "yield map": (
        "A yield monitor smooths along its passes and adds noise of its own, so small plots are "
        "judged poorly. Nor can it show how treatments compete across plot edges."
    ),
    "designed trial": (
        "A variety trial shows the field only through its own plots, with the treatments' effects "
        "taken out. It cannot show what smaller plots would do. Larger ones are taken as several "
        "of those plots joined, which is hopeful if much of the error is in sowing and harvest."
    ),
    "soil samples": (
        "Soil samples show where the soil changes, and not how yield does. The plan rests on the "
        "CV and the soil's share that were stated. The rest of the variance is taken as "
        "independent from unit to unit, which flatters large plots."
    ),
    "stated values": (
        "Stated values know nothing of this field's directions, trends or patches. The plan is as "
        "good as they are, and the interval does not cover an error in them."
    ),
}
FEW_UNITS, MANY_PASSES, POWER_GAP = 60, 8, 0.05
DECIMALS = {"Land (m²)": 0, "Detects (%)": 1}
REHEARSAL_DECIMALS = {"Power predicted (%)": 0, "Power found (%)": 0, "False positives (%)": 1}


def answer(plan: Plan) -> str:
    """What to sow, what it costs and what it detects."""
    best, aim = plan.recommended, plan.brief
    width, length = best.width_m or best.cols, best.length_m or best.rows
    way = doubt = ""
    if not math.isclose(width, length):
        way = f", long side along the {'rows' if width > length else 'columns'}"
    if plan.interval:
        low, high = plan.interval
        doubt = f" (90% interval for that difference: {fixed(low, 1)} to {fixed(high, 1)}%)"
    land = f"takes {best.land_m2:,.0f} m² and " if best.land_m2 else ""
    words = (
        f"For {aim.treatments} treatments, sow plots of {describe_plot(best)}"
        f"{' harvested' * bool(aim.guard)}{way}, in {describe_blocks(best)}, with "
        f"{best.replicates} replicates. That {land}costs {number(best.cost)}. "
        f"It detects a difference of {fixed(best.detectable_percent, 1)}% of the mean with "
        f"{100 * aim.power:g}% power{doubt}."
    )
    if not plan.target_met:
        return (
            f"No layout within the limits detects {aim.difference:g}%; this comes nearest, with "
            f"{best.power:.0%} power for it. {words}"
        )
    others = [describe_layout(layout) for layout in plan.alternatives[:2]]
    return f"{words} As good: {'; or '.join(others)}." if others else words


def cautions(plan: Plan) -> list[str]:
    """The limit that binds, and where the plan goes beyond its evidence."""
    best, model, aim, found = plan.recommended, plan.model, plan.brief, []
    for limit, layout in plan.binding.items():
        land = f" on {layout.land_m2:,.0f} m²" if layout.land_m2 else ""
        found.append(
            f"What binds is the limit on {limit}. Without it, {describe_layout(layout)} meets the "
            f"target, at a cost of {number(layout.cost)}{land}."
        )
    if not plan.target_met and not plan.binding:
        found.append(
            "What binds is the field itself: no plot that the evidence supports will do, even in "
            "many more replicates. Accept a larger difference, or give a larger max_plot."
        )
    if min(best.rows, best.cols) < 1:
        found.append("This plot is smaller than the unit measured, so it is an extrapolation.")
    down, across = pitches(plan)
    spans = best.replicate_rows * down, best.replicate_cols * across
    if model.field and max(np.divide(spans, model.extent)) > 1.5:
        found.append(
            "A replicate is much larger than the ground measured, so it is an extrapolation."
        )
    if model.field and not model.site and model.field.observed.size < FEW_UNITS:
        found.append("With so few units, the model leans heavily on what is typical of fields.")
    elif model.field and not aim.land and max(np.divide(ground_spanned(plan), model.extent)) > 1.05:
        found.append(
            "The trial needs more ground than was measured, and takes the rest to be like it. If "
            "you have no more, give land."
        )
    if (passes := _passes(plan)) > MANY_PASSES and (best.width_m or 0) > (best.length_m or 0):
        found.append(
            f"Each plot is {passes} passes of the drill wide, and only {best.length_m:.4g} m long. "
            "For narrower plots, give max_plot."
        )
    if fillers := best.replicate_rows * best.replicate_cols - aim.treatments:
        found.append(
            f"Each replicate has {fillers} spare plot{'s' * (fillers > 1)}, for a filler. The "
            "field book skips those numbers."
        )
    if aim.cost_per_plot is None or aim.cost_per_m2 is None:
        found.append(f"{costs(plan)} Give cost_per_plot and cost_per_m2 for your own.")
    return found


def costs(plan: Plan) -> str:
    """The costs that were given or assumed."""
    aim, unit = plan.brief, plan.model.unit
    per_plot, per_unit = aim.costs(unit)
    if aim.cost_per_plot is None and aim.cost_per_m2 is None:
        area = f" ({number(unit.area_m2)} m²)" if unit else ""
        return (
            f"No costs were given, so they are counted in land: one unit{area} costs 1, "
            f"and handling a plot {per_plot:g}."
        )
    land, price = ("square metre", per_unit / unit.area_m2) if unit else ("unit of land", per_unit)
    words = f"Handling a plot costs {number(per_plot)}, and a {land} {number(price)}."
    if None in (aim.cost_per_plot, aim.cost_per_m2):
        words += " One of the two is assumed, at four units of land to a plot."
    return words


def ground(plan: Plan) -> str:
    """How the replicates lie, for whoever marks them out."""
    best, aim, unit = plan.recommended, plan.brief, plan.model.unit
    lanes = replicates_in_a_row(plan)
    (rows, cols) = ground_spanned(plan)
    words = (
        "Across means along the rows of your data, and down along its columns. A replicate has "
        f"its plots {best.replicate_cols} across by {best.replicate_rows} down. The replicates lie "
        f"{lanes} across by {math.ceil(best.replicates / lanes)} down"
    )
    if unit:
        words += f", on {cols * unit.width_m:,.1f} × {rows * unit.length_m - aim.alley:,.1f} m"
    words += ", with one corner free." if best.replicates % lanes else "."
    if best.width_m and best.length_m and aim.guard:
        width, length = best.width_m + 2 * aim.guard, best.length_m + 2 * aim.guard
        words += f" With its guards, each plot is sown {width:.4g} × {length:.4g} m."
    if passes := _passes(plan):
        words += f" The drill runs down, in {passes} pass{'es' * (passes > 1)} to a plot."
    if aim.alley:
        words += f" An alley of {aim.alley:g} m runs across, below each row of plots."
    if best.design == "incomplete":
        words += " Analyse the trial with blocks as random effects."
    return words


def _passes(plan: Plan) -> int:
    aim, width = plan.brief, plan.recommended.width_m
    return round((width + 2 * aim.guard) / aim.width_step) if width and aim.width_step else 0


def savings(plan: Plan, present: Sequence[Rival], classical: Sequence[Rival]) -> list[str]:
    """What the plan saves against the present layout and the classical rules."""
    found, cost = [], plan.recommended.cost

    def saving(other: Layout) -> str:
        return f"{abs(1 - cost / other.cost):.0%} {'less' if cost <= other.cost else 'more'}"

    for rival in present:
        other = rival.layout
        found.append(
            f"Your present layout detects {fixed(other.detectable_percent, 1)}%, "
            f"at a cost of {number(other.cost)}."
            if rival.name == PRESENT
            else f"Your present plot would need {other.replicates} replicates; "
            f"the plan costs {saving(other)}."
        )
    if allowed := [rival for rival in classical if not broken_limits(plan, rival.layout)]:
        least, most = (pick(allowed, key=lambda rival: rival.layout.cost) for pick in (min, max))
        dearest = f", and {saving(most.layout)} than the dearest" if most is not least else ""
        found.append(
            f"Within your limits, the plan costs {saving(least.layout)} than the best classical "
            f"rule ({least.name}){dearest}."
        )
    elif classical:
        found.append("No classical rule does the plan's job within your limits.")
    return found


def rehearsed(plan: Plan, found: Sequence[Rehearsal]) -> list[str]:
    """What each rehearsal found, and what it can and cannot test."""
    aim, words = plan.brief, []
    for trial in found:
        fewer = trial.predicted.replicates < plan.recommended.replicates
        where = "simulated from the model"
        if trial.real:
            where = "laid on the real yields"
            where += f", with the {trial.predicted.replicates} replicates that fit" * fewer
        words.append(
            f"In {trial.trials:,} trials {where}, a true difference of {aim.difference:g}% was "
            f"found {trial.power:.0%} of the time, where {trial.predicted.power:.0%} was "
            f"predicted. With no difference, {trial.false_positives:.1%} of tests were "
            f"significant, for α = {aim.alpha:g}."
        )
    if found[0].real:
        if abs(found[0].power - found[0].predicted.power) > POWER_GAP:
            words.append(
                "The model is smoother than any one harvest, so a gap is usual. Count on the lower."
            )
        words.append(
            "These are the yields that the model was fitted to, so this is no independent test."
        )
    else:
        why = "There are no uniformity yields"
        if plan.model.has_plain_yields:
            why = "The field measured has no room for two replicates of whole units without gaps"
        words.append(f"{why}. So this checks the arithmetic and the analysis, not the model.")
    return words


def evidence(plan: Plan) -> str:
    """What this kind of evidence cannot know."""
    return CANNOT_KNOW[plan.model.kind]


def weighed(plan: Plan) -> str:
    """How many layouts the search weighed."""
    table = plan.search.weighed
    plots = len(table[["rows", "cols"]].drop_duplicates())
    kinds = series(np.unique(np.where(table.incomplete, "incomplete", "complete")))
    return f"{len(table):,} layouts were weighed: {plots} shapes of plot, in {kinds} blocks."


def layout_caption(plan: Plan) -> str:
    """The caption of the plan's map."""
    over = ", over the field's map. Any grey ground was not measured"
    if plan.model.site:
        over = ", over the samples"
    lines = "blocks heavy ones and " * (plan.recommended.design == "incomplete")
    return (
        f"The plan in true proportions{over * bool(plan.model.field)}. Plots have thin "
        f"outlines, {lines}replicates black ones. "
        "Outlines include any guards and alleys."
    )


def fit_caption(plan: Plan, summary: Heterogeneity) -> str:
    """The caption of the model's variogram."""
    words = (
        "How much two units differ, by distance. Plots gain most from length in the direction "
        f"whose curve is higher. One unit has a CV of {fixed(summary.cv, 1)}%, and Smith's b is "
        f"{fixed(summary.b, 2)}."
    )
    if plan.model.field is None or plan.model.site is not None:
        return f"{words} No yields were measured, so there are no points."
    return f"{words} The model is drawn a little towards what is typical of fields."


def doubt(plan: Plan) -> str:
    """Where the interval comes from."""
    refits = f"{plan.model.refits} refits to simulated fields, and " * bool(plan.model.refits)
    return (
        f"The 90% interval comes from {refits}how far the parts of real fields differ. Another "
        "season can differ by more."
    )


def layouts_table(named: Mapping[str, Layout], heading: str) -> pd.DataFrame:
    """A line for each layout, under its name."""
    lines = [
        {
            heading: name,
            "Plot": describe_plot(layout),
            "Block": f"{layout.block_cols} × {layout.block_rows}"
            + ", complete" * (layout.design == "complete"),
            "Replicates": layout.replicates,
            "Land (m²)": layout.land_m2,
            "Cost": layout.cost,
            "Detects (%)": layout.detectable_percent,
        }
        for name, layout in named.items()
    ]
    return pd.DataFrame(lines).dropna(axis=1)


def choices_table(plan: Plan) -> pd.DataFrame:
    """The recommended layout, and those as good."""
    named = {f"As good, {n}": layout for n, layout in enumerate(plan.alternatives, 1)}
    return layouts_table({"Recommended": plan.recommended} | named, "Layout")


def rivals_table(plan: Plan, others: Sequence[Rival]) -> pd.DataFrame:
    """The plan and its rivals, with the limits that any of them exceeds."""
    named = {"The plan": plan.recommended} | {r.name: r.layout for r in others}
    over = [", ".join(broken_limits(plan, layout)) for layout in named.values()]
    return layouts_table(named, "Layout").assign(**{"Exceeds": over} if any(over) else {})


def by_cost_table(found: Mapping[float, Layout]) -> pd.DataFrame:
    """The plan for each cost of a plot."""
    named = {f"{cost:,.6g}": layout for cost, layout in found.items()}
    return layouts_table(named, "If a plot costs").drop(columns="Cost")


def rehearsals_table(found: Sequence[Rehearsal]) -> pd.DataFrame:
    """Each rehearsal's predictions, beside what it found."""
    return pd.DataFrame([trial.summary() for trial in found])
