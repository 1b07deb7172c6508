"""The plan beside the user's present layout, the classical rules, and other costs."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fieldplan.errors import InputError
from fieldplan.fields.sizes import as_sides, as_step
from fieldplan.mixed.power import replicates_needed
from fieldplan.topics.plan.geometry import geometries, margins
from fieldplan.topics.plan.layout import Layout, as_layouts, replicates_across, with_replicates
from fieldplan.topics.plan.method import Plan
from fieldplan.topics.plan.search import best_geometries, repriced
from fieldplan.topics.smith.method import optimum_plot_size
from fieldplan.topics.survey.method import SMITH, Aims, B, fitted_shapes, statistics

PRESENT, PRESENT_ENOUGH = "Your present layout", "Your present plot, with enough replicates"
COST_FACTORS = (1 / 16, 1 / 4, 4, 16)


@dataclass(frozen=True)
class Rival:
    """A layout to set beside the plan, under its name."""

    name: str
    layout: Layout


def present_layout(plan: Plan, current: str | None, replicates: int | None) -> list[Rival]:
    """The present plot in its best complete blocks: as it is, and as the target would need it."""
    if current is None and replicates is None:
        return []
    unit = plan.model.unit
    if current is None or unit is None:
        raise InputError(
            f"current is {current} and unit is {unit}, but comparing with the present layout needs "
            "both. Try current 2.51x6.6m and unit 2.51x3.30m."
        )
    plot = as_sides(current, "current", unit)
    found = [Rival(PRESENT, _in_complete_blocks(plan, plot, replicates))] if replicates else []
    return [*found, Rival(PRESENT_ENOUGH, _in_complete_blocks(plan, plot))]


def classical_layouts(plan: Plan) -> list[Rival]:
    """Each rule's size as the squarest plot of whole units, in its best complete blocks.

    The rules say nothing of shape. A size beyond the plots weighed is capped at the largest.
    """
    plots = plan.search.weighed[["rows", "cols"]].drop_duplicates().to_numpy()
    area = plots.prod(axis=1)
    width, length = as_step(plan.model.unit)
    elongation = np.abs(np.log(plots[:, 0] / plots[:, 1] * (length / width)))
    rivals = []
    for name, units in _classical_sizes(plan).items():
        if not math.isnan(units):
            name += ", capped" * bool(units > 1.3 * area.max())
            misfit = 3 * np.abs(np.log(area / np.clip(units, area.min(), area.max()))) + elongation
            rows, cols = plots[np.argmin(misfit.round(9))].tolist()
            rivals.append(Rival(name, _in_complete_blocks(plan, (rows, cols))))
    return rivals


def broken_limits(plan: Plan, layout: Layout) -> list[str]:
    """The limits on cost, land and replicates that the plan keeps and a rival does not."""
    brief = plan.brief
    extra = margins(plan.brief, plan.model.unit)
    down = layout.replicate_rows * (layout.rows + extra.down)
    across = layout.replicate_cols * (layout.cols + extra.across)
    room = replicates_across(down, across, plan.model, brief)
    over = {
        "budget": brief.budget is not None and layout.cost > brief.budget,
        "land": room[0] * room[1] < layout.replicates,
        "max_replicates": layout.replicates > brief.max_replicates,
    }
    return [name for name, broken in over.items() if broken]


def other_costs(plan: Plan) -> dict[float, Layout]:
    """The plan for other costs of a plot, if it is the cheapest that meets a target."""
    per_plot, per_unit = plan.brief.costs(plan.model.unit)
    if not per_plot or not per_unit or plan.brief.budget is not None or not plan.target_met:
        return {}
    found = {}
    for factor in sorted((1, *COST_FACTORS)):
        best = repriced(plan.search, plan.model, plan.brief, (factor * per_plot, per_unit)).ranked
        found[factor * per_plot] = as_layouts(best, plan.model, plan.brief)[0]
    return found


def _classical_sizes(plan: Plan) -> dict[str, float]:
    model, brief = plan.model, plan.brief
    per_plot, per_unit = brief.costs(model.unit)
    ratio = per_plot / per_unit if per_unit else 1e9
    if model.field is not None and model.has_plain_yields:
        aims = Aims(ratio, brief.treatments, 4, brief.difference, brief.power, brief.alpha)
        with suppress(InputError):
            fitted_shapes(model.field)
            found = statistics(model.field.values[None], aims)
            return {name: float(size[0]) for name, size in found.items() if not name.startswith(B)}
    # Other evidence has no table of CVs, so Smith's index is the one that the model implies.
    return {SMITH: optimum_plot_size(model.implied_b, ratio, 1)}


def _in_complete_blocks(
    plan: Plan, plot: tuple[float, float], replicates: int | None = None
) -> Layout:
    """A plot in its best complete blocks, with so many replicates, or as many as the plan's job
    takes.
    """
    model, brief = plan.model, replace(plan.brief, land=None)
    shapes = geometries(model, brief, [plot], blocks=False)
    if replicates is None:
        deviation = math.sqrt(with_replicates(shapes, model, brief, range(2, 3)).whole.min())
        by_cost = plan.target_met and brief.budget is None
        percent = brief.difference if by_cost else plan.recommended.detectable_percent
        difference = percent / 100 * model.mean
        needed = replicates_needed(
            difference, deviation, brief.power, brief.alpha, brief.treatments
        )
        replicates = math.ceil(needed - 1e-6)
    table = with_replicates(shapes, model, brief, range(replicates, replicates + 1))
    return as_layouts(best_geometries(table.assign(incomplete=False)), model, brief)[0]
