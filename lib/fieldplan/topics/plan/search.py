"""The search: every layout is screened, and the finalists get real designs."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from fieldplan.designs.search import Design, resolvable_design
from fieldplan.errors import InputError
from fieldplan.mixed.field_model import FieldModel
from fieldplan.topics.plan.brief import Brief
from fieldplan.topics.plan.geometry import SLACK, candidate_plots, geometries
from fieldplan.topics.plan.layout import priced, rescored, with_replicates

PLOT_AND_DESIGN = ["rows", "cols", "incomplete"]
# Incomplete blocks are worth their trouble if they cut the error mean square by this much.
WORTHWHILE = 0.05
RUNNERS_UP, DEAREST_RUNNER_UP, DESIGN_MOVES = 6, 1.3, 200


@dataclass(frozen=True, eq=False)
class Search:
    """``weighed`` holds every layout within the limits. ``ranked`` is the best, then runners-up."""

    weighed: pd.DataFrame
    ranked: pd.DataFrame


@lru_cache(maxsize=128)
def design_for(treatments: int, block_size: int, replicates: int, seed: int) -> Design:
    """The design that a plan uses. Its search is short, since a plan needs many."""
    return resolvable_design(treatments, block_size, replicates, seed, DESIGN_MOVES)


def search(model: FieldModel, brief: Brief, runners_up: int = RUNNERS_UP) -> Search:
    """Weigh every layout within a brief's limits, and rank the best."""
    brief.check_unit(model.unit)
    plots = candidate_plots(model, brief)
    # On narrow land, replicates may have to be longer than the evidence would choose.
    for overreach in (1.5, np.inf):
        shapes = geometries(model, brief, plots, brief.design != "complete", overreach)
        table = with_replicates(shapes, model, brief, range(2, brief.max_replicates + 1))
        if not brief.land or (table.fits & (table.detectable <= brief.difference)).any():
            break
    table["incomplete"] = table.blocks > 1
    if brief.design == "any":
        table = table[~table.incomplete | (table.within < (1 - WORTHWHILE) * table.whole)]
    elif brief.design == "incomplete":
        table = table[table.incomplete]
    _require_some(
        table,
        f"{brief.treatments} treatments in up to {brief.max_replicates} replicates are too few "
        "for incomplete blocks. Give design any.",
    )
    _require_some(
        table[table.fits],
        f"Not even two replicates of the smallest plots fit on land of {brief.land}. "
        "Give more land, or a smaller min_plot.",
    )
    table = table[table.fits]
    if brief.budget is not None:
        message = (
            f"budget is {brief.budget:g}, but the cheapest trial costs {table.cost.min():.6g}. "
            "Raise it, or give a smaller min_plot."
        )
        table = table[table.cost <= brief.budget * SLACK]
        _require_some(table, message)
    return _with_real_designs(table, model, brief, runners_up)


def repriced(found: Search, model: FieldModel, brief: Brief, costs: tuple[float, float]) -> Search:
    """The best of the layouts already weighed, under other costs of a plot and of a unit."""
    return _with_real_designs(priced(found.weighed, costs, brief.treatments), model, brief, 0)


def best_geometries(table: pd.DataFrame) -> pd.DataFrame:
    """For each plot, kind of design and number of replicates, the most precise shape of block."""
    keys = [*PLOT_AND_DESIGN, "replicates"]
    ordered = table.assign(order=_rounded(table.detectable)).sort_values(
        ["order", "cost"], kind="stable"
    )
    return ordered.drop_duplicates(keys).sort_values(keys)


def _with_real_designs(
    table: pd.DataFrame, model: FieldModel, brief: Brief, runners_up: int
) -> Search:
    """Give the leaders real designs. A bound flatters, so no other layout can then beat them."""
    while True:
        leaders = _ranked(table, brief)[: 1 + runners_up]
        if leaders.exact.all():
            return Search(table, leaders)
        k, r = leaders[~leaders.exact].iloc[0][["block_size", "replicates"]].astype(int)
        same = (table.block_size == k) & (table.replicates == r)
        factor = design_for(brief.treatments, k, r, brief.seed).efficiency
        table = table.assign(factor=table.factor.mask(same, factor), exact=table.exact | same)
        table = rescored(table, model, brief.treatments)


def _ranked(table: pd.DataFrame, brief: Brief) -> pd.DataFrame:
    """The cheapest that meet the target; under a budget, or if none does, the most precise."""
    meets = table[table.detectable <= brief.difference * SLACK]
    by_cost = brief.budget is None and len(meets) > 0
    pool = meets if by_cost else table
    precision, cost = _rounded(pool.detectable), _rounded(pool.cost)
    # The last key sorts first. At one cost, complete blocks are the simpler trial.
    order = np.lexsort([precision, pool.incomplete, cost] if by_cost else [cost, precision])
    ranked = pool.iloc[order].drop_duplicates(PLOT_AND_DESIGN)
    measure = ranked.cost if by_cost else ranked.detectable**2
    return ranked[measure <= DEAREST_RUNNER_UP * measure.iloc[0]]


def _rounded(values: pd.Series) -> np.ndarray:
    """Logarithms, rounded so that the unit of yield breaks no tie."""
    return np.log(values.to_numpy() / values.max()).round(8)


def _require_some(table: pd.DataFrame, message: str) -> None:
    if table.empty:
        raise InputError(message)
