"""What a person could change, when no layout within the limits meets the target."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from fieldplan.errors import InputError
from fieldplan.mixed.field_model import FieldModel
from fieldplan.planning.brief import Brief
from fieldplan.planning.geometry import SLACK, candidate_plots
from fieldplan.planning.layout import Layout, as_layouts
from fieldplan.planning.placement import Ground
from fieldplan.planning.search import search

# Nobody sows more replicates than this, or makes a plot larger by more than this.
MOST_REPLICATES = 24
MOST_GROWTH = 6


def meets(layout: Layout, brief: Brief) -> bool:
    """Whether a layout detects the difference that was asked for."""
    return layout.detectable_percent <= brief.difference * SLACK


def binding(
    model: FieldModel, brief: Brief, ground: Ground | None, nearest: Layout
) -> dict[str, Layout]:
    """Each limit that alone stands in the way or, if none does, all of them together.

    It comes with the layout that would meet the target without it.
    """
    changes = _changes(brief)
    if model.spread:
        changes = {n: c for n, c in changes.items() if n not in ("plot", "max_plot", "drill")}

    def best_without(names: list[str]) -> dict[str, Layout]:
        looser = replace(brief, **{k: v for name in names for k, v in changes[name].items()})
        largest = MOST_GROWTH * nearest.rows * nearest.cols
        with suppress(InputError):
            plots = candidate_plots(model, looser)
            if model.spread:  # the atlas's level holds for this plot alone
                plots = [(float(nearest.rows), float(nearest.cols))]
            elif brief.plot or brief.max_plot:
                plots = [plot for plot in plots if plot[0] * plot[1] <= largest]
            best = as_layouts(search(model, looser, ground, 0, plots).ranked, model, looser)[0]
            if plots and meets(best, brief):
                return {" and ".join(names): best}
        return {}

    alone = {name: best for limit in changes for name, best in best_without([limit]).items()}
    together = [name for name in changes if name != "drill"]
    return alone or (best_without(together) if len(together) > 1 else {})


def _changes(brief: Brief) -> dict[str, dict[str, Any]]:
    """For each limit that was set, the arguments that lift it."""
    found: dict[str, dict[str, Any]] = {}
    for name in ("budget", "land", "max_plot", "plot"):
        if getattr(brief, name) is not None:
            found[name] = {name: None}
    if brief.design != "any" and not brief.factors:
        found["design"] = {"design": "any"}
    if brief.replicate_counts[-1] < MOST_REPLICATES:
        name = "replicates" if brief.replicates else "max_replicates"
        found[name] = {"replicates": None, "max_replicates": MOST_REPLICATES}
    if brief.width_step and not (brief.plot or brief.min_plot or brief.max_plot or brief.least_run):
        found["drill"] = {"drill": brief.turned_drill}
    return found
