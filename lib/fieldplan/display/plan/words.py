"""The computed sentences of the plan."""

import math
from collections.abc import Sequence

from fieldplan.display.text import fixed, number, series
from fieldplan.planning.advice import Plan
from fieldplan.planning.comparisons import PRESENT, Rival
from fieldplan.planning.field_book import pitches, replicates_in_a_row
from fieldplan.planning.heterogeneity import Heterogeneity
from fieldplan.planning.layout import Layout
from fieldplan.planning.rehearsal import Rehearsal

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
FEW_UNITS = 60


def plot(layout: Layout) -> str:
    if layout.width_m is None:
        return f"{layout.cols:g} × {layout.rows:g} units"
    return f"{layout.width_m:.4g} × {layout.length_m:.4g} m"


def blocks(layout: Layout) -> str:
    kind = "complete blocks" if layout.design == "complete" else "blocks"
    return f"{kind} of {layout.block_size} ({layout.block_cols} across × {layout.block_rows} down)"


def brief(layout: Layout) -> str:
    kind = "complete blocks" if layout.design == "complete" else f"blocks of {layout.block_size}"
    return f"{plot(layout)} in {kind} with {layout.replicates} replicates"


def answer(plan: Plan) -> str:
    best, aim = plan.recommended, plan.brief
    width, length = best.width_m or best.cols, best.length_m or best.rows
    way = (
        ""
        if math.isclose(width, length)
        else f", long side along the {'rows' if width > length else 'columns'}"
    )
    land = f"takes {best.land_m2:,.0f} m² and " if best.land_m2 else ""
    doubt = (
        f" (90% interval {fixed(plan.interval[0], 1)} to {fixed(plan.interval[1], 1)}%)"
        if plan.interval
        else ""
    )
    words = (
        f"For {aim.treatments} treatments, sow plots of {plot(best)}"
        f"{' harvested' * bool(aim.guard)}{way}, in {blocks(best)}, with {best.replicates} "
        f"replicates. That {land}costs {number(best.cost)}. "
        f"It detects a difference of {fixed(best.detectable_percent, 1)}% of the mean with "
        f"{aim.power:.0%} power{doubt}."
    )
    if not plan.target_met:
        return (
            f"No layout within the limits detects {aim.difference:g}%; this comes nearest, with "
            f"{best.power:.0%} power for it. {words}"
        )
    others = [brief(layout) for layout in plan.alternatives[:2]]
    return f"{words} As good: {'; or '.join(others)}." if others else words


def cautions(plan: Plan) -> list[str]:
    best, model, aim, found = plan.recommended, plan.model, plan.brief, []
    for limit, layout in plan.binding.items():
        found.append(
            f"What binds is {limit}. Without that, {brief(layout)} meets the target, at a cost of "
            f"{number(layout.cost)}{f' on {layout.land_m2:,.0f} m²' if layout.land_m2 else ''}."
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
    if model.field and any(
        span > 1.5 * side for span, side in zip(spans, model.extent, strict=True)
    ):
        found.append(
            "A replicate is much larger than the ground measured, so it is an extrapolation."
        )
    if model.field and not model.site and model.field.observed.size < FEW_UNITS:
        found.append("With so few units, the model leans heavily on what is typical of fields.")
    if aim.cost_per_plot is None or aim.cost_per_m2 is None:
        found.append(f"{costs(plan)} Give cost_per_plot and cost_per_m2 for your own.")
    return found


def costs(plan: Plan) -> str:
    aim, unit = plan.brief, plan.model.unit
    per_plot, per_unit = aim.costs(unit)
    if aim.cost_per_plot is None and aim.cost_per_m2 is None:
        area = f" ({number(unit.area_m2)} m²)" if unit else ""
        return (
            f"No costs were given, so they are counted in land: one unit{area} costs 1, "
            f"and handling a plot {per_plot:g}."
        )
    land = (
        f"a square metre {number(per_unit / unit.area_m2)}"
        if unit
        else f"a unit of land {number(per_unit)}"
    )
    assumed = (
        ""
        if None not in (aim.cost_per_plot, aim.cost_per_m2)
        else " One of the two is assumed, at four units of land to a plot."
    )
    return f"Handling a plot costs {number(per_plot)}, and {land}.{assumed}"


def ground(plan: Plan) -> str:
    best, aim, unit = plan.recommended, plan.brief, plan.model.unit
    lanes = replicates_in_a_row(plan)
    tiers, (down, across) = -(-best.replicates // lanes), pitches(plan)
    words = (
        f"A replicate has its plots {best.replicate_cols} across by {best.replicate_rows} down, "
        "and the "
        f"replicates lie {lanes} across by {tiers} down"
    )
    if unit:
        width = lanes * best.replicate_cols * across * unit.width_m
        length = tiers * best.replicate_rows * down * unit.length_m - aim.alley
        words += f", on {width:,.1f} × {length:,.1f} m"
    words += ". Across means along the data's rows."
    if unit and aim.guard:
        sown = (
            side + 2 * aim.guard for side in (best.cols * unit.width_m, best.rows * unit.length_m)
        )
        words += f" With its guards, each plot is sown {next(sown):.4g} × {next(sown):.4g} m."
    if fillers := best.replicate_rows * best.replicate_cols - aim.treatments:
        words += (
            f" Each replicate has {fillers} spare plot{'s' * (fillers > 1)}: sow a filler there."
        )
    if best.design == "incomplete":
        words += " Analyse the trial with blocks as random effects."
    return words


def savings(plan: Plan, present: Sequence[Rival], classical: Sequence[Rival]) -> list[str]:
    found, cost = [], plan.recommended.cost

    def saving(other: Layout) -> str:
        return (
            f"{1 - cost / other.cost:.0%} less"
            if cost <= other.cost
            else f"{cost / other.cost - 1:.0%} more"
        )

    for rival in present:
        other = rival.layout
        found.append(
            f"Your present layout detects {fixed(other.detectable_percent, 1)}%, "
            f"at a cost of {number(other.cost)}."
            if rival.name == PRESENT
            else f"Your present plot would need {other.replicates} replicates; "
            f"the plan costs {saving(other)}."
        )
    if classical:
        least, most = (pick(classical, key=lambda rival: rival.layout.cost) for pick in (min, max))
        dearest = f", and {saving(most.layout)} than the dearest" if most is not least else ""
        found.append(
            f"The plan costs {saving(least.layout)} than the best classical rule "
            f"({least.name}){dearest}."
        )
    return found


def rehearsed(plan: Plan, found: Sequence[Rehearsal]) -> list[str]:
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
        words.append(
            "These are the yields that the model was fitted to, so this is no independent test."
        )
    else:
        why = "There are no uniformity yields"
        if plan.model.kind in ("uniformity trial", "yield map"):
            why = "Two replicates of whole units do not fit on the real yields"
        words.append(f"{why}, so this checks the arithmetic and the analysis, and not the model.")
    return words


def evidence(plan: Plan) -> str:
    return CANNOT_KNOW[plan.model.kind]


def weighed(plan: Plan) -> str:
    table = plan.search.weighed
    plots = len(table[["rows", "cols"]].drop_duplicates())
    kinds = series(
        kind
        for kind, some in {"complete": ~table.incomplete, "incomplete": table.incomplete}.items()
        if some.any()
    )
    return f"{len(table):,} layouts were weighed: {plots} shapes of plot, in {kinds} blocks."


def layout_caption(plan: Plan) -> str:
    over = (
        ", over the samples"
        if plan.model.site
        else ", over the field's map. Any grey ground was not measured"
    )
    lines = "blocks heavy ones and " * (plan.recommended.design == "incomplete")
    return (
        f"The plan in true proportions{over * bool(plan.model.field)}. Plots have thin "
        f"outlines, {lines}replicates black ones. The trial may go anywhere on the field."
    )


def fit_caption(plan: Plan, summary: Heterogeneity) -> str:
    words = (
        "How much two units differ, by distance. Plots gain most from length in the direction "
        f"whose curve is higher. One unit has a CV of {fixed(summary.cv, 1)}%, and Smith's b is "
        f"{fixed(summary.b, 2)}."
    )
    if plan.model.field is None or plan.model.site is not None:
        return f"{words} No yields were measured, so there are no points."
    return f"{words} The model is drawn a little towards what is typical of fields."


def doubt(plan: Plan) -> str:
    refits = f"{plan.model.refits} refits to simulated fields, and " * bool(plan.model.refits)
    return (
        f"The 90% interval comes from {refits}how far the parts of real fields differ. Another "
        "season can differ by more."
    )
