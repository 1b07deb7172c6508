"""What the reader of a plan must know: remedies, extrapolations, and what was assumed."""

from collections.abc import Iterator

import numpy as np

from fieldplan.formats import fixed, metres, number
from fieldplan.topics.plan.doubt import atlas_notes
from fieldplan.topics.plan.farm import heading_of
from fieldplan.topics.plan.field_book import (
    ground_spanned,
    measured_shares,
    pitches,
    plots_off_the_ground,
)
from fieldplan.topics.plan.geometry import SLACK, is_wide
from fieldplan.topics.plan.layout import describe_layout, passes
from fieldplan.topics.plan.method import Plan

FEW_UNITS, FEW_DF = 60, 6
ASKEW = 5  # degrees


def cautions(plan: Plan) -> list[str]:
    """What would meet a missed target, and where the plan goes beyond its evidence."""
    found = [*_remedies(plan), *_in_the_field(plan), *_of_the_evidence(plan)]
    aim = plan.brief
    if None in (aim.cost_per_plot, aim.cost_per_m2) and not aim.plot:
        found.append(f"{costs(plan)} Give cost_per_plot and cost_per_ha for your own.")
    return found


def price(plan: Plan, cost: float) -> str:
    """A cost, with its currency if one was named."""
    return f"{number(cost)} {plan.brief.currency or ''}".strip()


def costs(plan: Plan) -> str:
    """The costs that were given or assumed."""
    aim, unit = plan.brief, plan.model.unit
    per_plot, per_unit = aim.costs(unit)
    if not aim.has_costs:
        one, four = (f"{number(n * unit.area_m2)} m²" if unit else "" for n in (1, per_plot))
        return (
            "No costs were given. The plan assumes that packing, sowing and harvesting a plot, "
            f"whatever its size, costs as much as {four or f'{per_plot:g} units'} of land. In its "
            f"tables, a cost of 1 is that of {one or 'one unit'}."
        )
    land, cost = ("hectare", 1e4 * per_unit / unit.area_m2) if unit else ("unit of land", per_unit)
    words = f"Handling a plot costs {price(plan, per_plot)}, and a {land} {price(plan, cost)}."
    if aim.cost_per_pass:
        words += f" Each pass of the drill through a plot adds {price(plan, aim.cost_per_pass)}."
    if None in (aim.cost_per_plot, aim.cost_per_m2):
        words += " One of the two is assumed, at four units of land to a plot."
    return words


def _remedies(plan: Plan) -> Iterator[str]:
    best, aim = plan.recommended, plan.brief
    for limit, layout in plan.binding.items():
        land = f" on {layout.land_m2:,.0f} m²" if layout.land_m2 else ""
        cost = f", at a cost of {price(plan, layout.cost)}" * aim.has_costs
        if limit == "drill":
            turned = "rows" if aim.drill == "columns" else "columns"
            yield f"With drill {turned}, {describe_layout(layout)} meets the target{land}{cost}."
        elif {"plot", "replicates"} & set(limit.split()):
            yield f"To detect {aim.difference:g}% would take {describe_layout(layout)}{land}{cost}."
        else:
            yield (
                f"What binds is the limit on {limit}. Without it, {describe_layout(layout)} meets "
                f"the target{land}{cost}."
            )
    if not plan.target_met and not plan.binding:
        is_farm = plan.ground is not None and plan.ground.bearings is not None
        where = "that fits inside this field" if is_farm else "of a practical size"
        others = "compare fewer treatments, " * (is_farm and aim.treatments > 2)
        yield (
            f"No trial {where} detects {aim.difference:g}%. Settle for "
            f"{fixed(best.detectable_percent, 1)}%, {others}or repeat the trial at more sites."
        )


def _in_the_field(plan: Plan) -> Iterator[str]:
    best, aim, model = plan.recommended, plan.brief, plan.model
    if best.width_m and best.length_m and is_wide(best.length_m, best.width_m, aim):
        along, across = aim.by_drill(best.length_m, best.width_m)
        turned = "rows" if aim.drill == "columns" else "columns"
        count = int(passes(best.rows, best.cols, model, aim))
        yield (
            f"Each plot is wider than it is long: a drill that runs along the {aim.drill} crosses "
            f"its {metres(across)} m in {f'{count} ' * (count > 1)}passes of only "
            f"{metres(along)} m. If it can run the other way, give drill {turned}."
            + " For plots that suit it as it is, give its width as width_step."
            * (not aim.width_step and not aim.plot)
        )
    seen = None if aim.heading is None else _heading_seen(plan)
    if seen is not None and abs((seen - (aim.heading or 0) + 90) % 180 - 90) > ASKEW:
        yield f"You gave a heading of {aim.heading:g}°, but the map's passes run at {seen:.0f}°."
    if aim.least_run:
        yield (
            f"Strips are kept to {aim.least_run:g} m or longer where the field allows, since a "
            "yield monitor blurs their ends. For other plots, give min_plot or max_plot."
        )
    if fillers := best.replicate_rows * best.replicate_cols - aim.treatments:
        yield (
            f"Each replicate has {fillers} spare plot{'s' * (fillers > 1)}, for a filler. The "
            "field book skips those numbers."
        )
    if best.df < FEW_DF:
        yield (
            f"The test has only {best.df} degrees of freedom for error. The power allows for that, "
            "but one lost plot would cost much, so another replicate is good insurance."
        )
    if plan.ground is not None and plan.ground.bearings is not None:
        return
    if lost := plots_off_the_ground(plan):
        yield (
            f"The trial does not fit inside the ground that was measured: {lost} of its plots lie "
            "mostly on gaps or beyond the edge. Check that they can be sown, or give land."
        )
    elif gapped := int((measured_shares(plan) < 1 / SLACK).sum()):
        yield (
            f"In {gapped} of the plots, some units were not measured; the map shows them in grey. "
            "If those are missing trees or lost ground, record yields per tree or per m²."
        )
    elif (
        model.field and not aim.land and max(np.divide(ground_spanned(plan), model.extent)) > SLACK
    ):
        yield (
            "The trial needs more ground than was measured, and takes the rest to be like it. If "
            "you have no more, give land."
        )


def _heading_seen(plan: Plan) -> float | None:
    field = plan.model.field
    if field is None or field.points is None or plan.model.kind != "yield map":
        return None
    return heading_of(field.points, field.reading.frame)


def _of_the_evidence(plan: Plan) -> Iterator[str]:
    best, aim, model = plan.recommended, plan.brief, plan.model
    if aim.trial_cv is not None and aim.trial_cv < 1:
        yield (
            f"trial_cv is in %, and {aim.trial_cv:g}% is far below any field trial's. Did you mean "
            f"{100 * aim.trial_cv:g}?"
        )
    if aim.crop is not None:
        yield from atlas_notes(plan)
    elif min(best.rows, best.cols) < 1:
        yield "This plot is narrower or shorter than the evidence's unit: it is an extrapolation."
    spans = np.multiply(best.replicate_shape, pitches(plan))
    if model.field and max(spans / model.extent) > 1.5:
        yield "A replicate is much larger than the ground measured, so it is an extrapolation."
    if model.field and not model.site and model.field.observed.size < FEW_UNITS:
        yield "With so few units, the model leans heavily on what is typical of fields."
    if model.kind in ("stated values", "typical field") and aim.trial_cv is None:
        yield (
            "cv is taken as the CV among single units before any blocking. If yours comes from the "
            "analysis of variance of a trial, give it as trial_cv, or the blocks count twice."
        )
    if model.whole_plot_variance is not None:
        share = fixed(100 * np.sqrt(model.whole_plot_variance) / model.mean, 1)
        yield (
            f"The evidence is a split plot. Beyond the soil's pattern, its whole plots differed by "
            f"{share}% of the mean. That is {'added to the' if aim.whole_plot else 'left out, as'} "
            f"{'whole plots of this plan' if aim.whole_plot else 'this plan has no whole plots'}."
        )
