"""The sentences and tables of the plan."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fieldplan.formats import fixed, metres, series
from fieldplan.topics.plan import comparisons
from fieldplan.topics.plan.cautions import cautions as cautions
from fieldplan.topics.plan.cautions import costs as costs
from fieldplan.topics.plan.cautions import price
from fieldplan.topics.plan.comparisons import PRESENT, Rival, broken_limits
from fieldplan.topics.plan.doubt import doubt as doubt
from fieldplan.topics.plan.doubt import evidence as evidence
from fieldplan.topics.plan.doubt import next_season
from fieldplan.topics.plan.field_book import ground_spanned
from fieldplan.topics.plan.layout import (
    KINDS,
    Layout,
    describe_blocks,
    describe_layout,
    describe_plot,
    passes,
)
from fieldplan.topics.plan.method import Heterogeneity, Plan
from fieldplan.topics.plan.rehearsal import Rehearsal
from fieldplan.topics.plan.remedies import meets

POWER_GAP = 0.05
DECIMALS = {"Land (m²)": 0, "Detects (%)": 1}
REHEARSAL_DECIMALS = {"Power predicted (%)": 0, "Power found (%)": 0, "False positives (%)": 1}


def answer(plan: Plan) -> str:
    """What to sow, what it costs and what it detects."""
    best, aim = plan.recommended, plan.brief
    takes = [f"takes {best.land_m2:,.0f} m²"] if best.land_m2 else []
    takes += [f"costs {price(plan, best.cost)}"] * aim.has_costs
    that = f" That {' and '.join(takes)}." if takes else ""
    layout = (
        f"plots of {describe_plot(best)}{' harvested' * bool(aim.guard)}{_way(plan)}, in "
        f"{describe_blocks(best)}, with {best.replicates} replicates"
    )
    if aim.is_fixed:
        words = (
            f"Your trial {_detects(plan)}. It has {aim.treatments} treatments on {layout}.{that}"
        )
        return f"{words} Its power for a difference of {aim.difference:g}% is {best.power:.0%}."
    words = f"For {aim.treatments} treatments, sow {layout}.{that} It {_detects(plan)}."
    if not plan.target_met:
        return (
            f"No layout within the limits detects {aim.difference:g}%; this comes nearest, with "
            f"{best.power:.0%} power for it. {words}"
        )
    others = [describe_layout(layout) for layout in plan.alternatives[:2]]
    return f"{words} As good: {'; or '.join(others)}." if others else words


def _way(plan: Plan) -> str:
    best = plan.recommended
    width, length = best.width_m or best.cols, best.length_m or best.rows
    if math.isclose(width, length):
        return ""
    if plan.ground is not None and plan.ground.heading is not None:
        return f", long side {'across' if width > length else 'along'} the passes"
    line = "rows" if width > length else "columns"
    drilled = " as the drill runs" if line == plan.brief.drill == "rows" else ""
    return f", long side along the {line}{drilled}"


def _detects(plan: Plan) -> str:
    best, aim = plan.recommended, plan.brief
    words = f"detects a difference of {fixed(best.detectable_percent, 1)}% of the mean"
    if aim.factors:
        words += f" between two levels of {plan.search.ranked.effect.iloc[0]}"
    words += f" with {100 * aim.power:g}% power"
    if aim.analysis == "spatial":
        words += " in a spatial analysis"
    return f"{words} ({next_season(plan)})"


def ground(plan: Plan) -> str:
    """How the replicates lie, for whoever marks them out."""
    best, aim, unit = plan.recommended, plan.brief, plan.model.unit
    tiers, lanes = plan.placement.shape
    rows, cols = ground_spanned(plan)
    words = (
        f"{_directions(plan)} A replicate has its plots {best.replicate_cols} across by "
        f"{best.replicate_rows} down. The replicates lie {lanes} across by {tiers} down"
    )
    if unit:
        words += f", on {metres(cols * unit.width_m)} × {metres(rows * unit.length_m)} m"
    words += ", with some ground left free." if best.replicates < tiers * lanes else "."
    top, left = plan.placement.corner
    if plan.ground is not None and plan.ground.bearings is None and (top or left):
        words += f" The trial starts {top:g} units down and {left:g} across, to avoid gaps."
    if best.width_m and best.length_m and aim.guard:
        width, length = best.width_m + 2 * aim.guard, best.length_m + 2 * aim.guard
        words += f" With its guards, each plot is sown {metres(width)} × {metres(length)} m."
    along, across = ("down", "across") if aim.drill == "columns" else ("across", "down")
    if count := int(passes(best.rows, best.cols, plan.model, aim)):
        words += f" The drill runs {along}, in {count} pass{'es' * (count > 1)} to a plot."
    if aim.alley:
        words += f" An alley of {aim.alley:g} m runs {across}, between the ends of the plots."
    return words


def _directions(plan: Plan) -> str:
    land = plan.ground
    if land is None or land.bearings is None:
        of = "your data" if plan.model.field else "the map"
        return f"Across means along the rows of {of}, and down along its columns."
    if land.heading is None:
        return "The map shows no straight passes, so down means south. Give heading to turn it."
    return (
        f"The passes run at {land.heading:.1f}° from north, and back at {land.heading + 180:.1f}°. "
        "The map is turned so that they run down it."
    )


def other_ways(plan: Plan, others: Mapping[str, Layout]) -> list[str]:
    """What rows and columns, the other analysis and a turned drill would gain or lose."""
    best, aim = plan.recommended, plan.brief
    flags = {
        comparisons.ROWS_AND_COLUMNS: "design row-column",
        comparisons.SPATIAL: "analysis spatial",
        comparisons.TURNED: f"drill {'rows' if aim.drill == 'columns' else 'columns'}",
    }
    found = []
    for name, other in others.items():
        saving = 1 - other.cost / best.cost
        detects = f"detect {fixed(other.detectable_percent, 1)}%"
        if abs(saving) < 0.005:
            gain = f"cost the same, and {detects} in place of {fixed(best.detectable_percent, 1)}%"
        else:
            gain = f"cost {abs(saving):.0%} {'less' if saving > 0 else 'more'}, and {detects}"
        is_better = other.detectable_percent < best.detectable_percent or meets(other, aim)
        offer = f" For that, give {flags[name]}." if name in flags and is_better else ""
        found.append(f"{name}, the trial would {gain}.{offer * (saving > -0.005)}")
    if (
        not aim.factors
        and aim.design != "row-column"
        and comparisons.ROWS_AND_COLUMNS not in others
    ):
        found.append("This trial has too few plots, or too little room, for rows and columns.")
    return found


def savings(plan: Plan, present: Sequence[Rival], classical: Sequence[Rival]) -> list[str]:
    """What the plan saves against the present layout and the classical rules."""
    found, cost = [], plan.recommended.cost

    def saving(other: Layout) -> str:
        return f"{abs(1 - cost / other.cost):.0%} {'less' if cost <= other.cost else 'more'}"

    for rival in present:
        other = rival.layout
        found.append(
            f"Your present layout detects {fixed(other.detectable_percent, 1)}%, "
            f"at a cost of {price(plan, other.cost)}."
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
        elif fewer:
            where += f", with only {trial.predicted.replicates} replicates to save time"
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


def weighed(plan: Plan) -> str:
    """How many layouts the search weighed."""
    table = plan.search.weighed
    plots = len(table[["rows", "cols"]].drop_duplicates())
    kinds = series(KINDS.get(kind, "incomplete blocks") for kind in np.unique(table.kind))
    shapes = f"{plots} shapes of plot" if plots > 1 else "one plot"
    return f"{len(table):,} layouts were weighed: {shapes}, in {kinds}."


def layout_caption(plan: Plan) -> str:
    """The caption of the plan's map."""
    over = ", over the field's map. Any grey ground was not measured"
    if plan.model.site:
        over = ", over the samples"
    over *= bool(plan.model.field)
    if plan.brief.boundary and plan.model.kind != "yield map":
        over = ", over the usable ground inside the boundary"
    groups = {"incomplete": "blocks", "split-plot": "whole plots"}.get(plan.recommended.design)
    lines = f"{groups} heavy ones and " * bool(groups)
    return (
        f"The plan in true proportions{over}. Plots have thin "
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
    if plan.model.earlier:
        words += " The points are the last season's, and the curves are those of all seasons."
    return f"{words} The model is drawn a little towards what is typical of fields."


def layouts_table(named: Mapping[str, Layout], heading: str) -> pd.DataFrame:
    """A line for each layout, under its name."""
    lines = [
        {
            heading: name,
            "Plot": describe_plot(layout),
            "Block": _block(layout),
            "Replicates": layout.replicates,
            "Land (m²)": layout.land_m2,
            "Cost": layout.cost,
            "Detects (%)": layout.detectable_percent,
        }
        for name, layout in named.items()
    ]
    return pd.DataFrame(lines).dropna(axis=1)


def _block(layout: Layout) -> str:
    if layout.design == "row-column":
        return f"{layout.replicate_cols} × {layout.replicate_rows}, crossed"
    kind = {"complete": ", complete", "split-plot": ", whole plot"}.get(layout.design, "")
    return f"{layout.block_cols} × {layout.block_rows}{kind}"


def effects_table(plan: Plan) -> pd.DataFrame:
    """What a factorial detects between two levels of each factor."""
    effects = plan.effects
    assert effects is not None
    columns = {
        "Factor": effects.index,
        "On": [
            "whole plots" if name in plan.brief.whole_plot else "plots" for name in effects.index
        ],
        "SED (%)": 100 * effects.sed / plan.model.mean,
        "df": effects.df,
        "Detects (%)": effects.detectable,
        f"Power for {plan.brief.difference:g}% (%)": (100 * effects.power).round(),
    }
    return pd.DataFrame(columns).reset_index(drop=True)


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
