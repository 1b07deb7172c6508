"""From a layout's mean squares to its standard error, power and cost."""

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats
from fieldplan.methods.watson.efficiency import percent_efficiency
from fieldplan.numerics.designs.efficiency import upper_bound
from fieldplan.numerics.power import needed_noncentrality
from fieldplan.planning.brief import Brief
from fieldplan.planning.geometry import SLACK, error_geometry, margins
from fieldplan.planning.model import FieldModel

# Incomplete blocks need this many degrees of freedom within them, to estimate two variances.
LEAST_DF = 8


def with_replicates(
    geometries: pd.DataFrame, model: FieldModel, brief: Brief, counts: range
) -> pd.DataFrame:
    """Each geometry at each number of replicates, with efficiency factors at their upper bounds."""
    squares = error_geometry(geometries, margins(brief, model.unit)).mean_squares(
        model.covariance, model.step
    )
    table = geometries.assign(whole=squares[: len(geometries)], within=squares[len(geometries) :])
    v, places = brief.treatments, table.block_rows * table.block_cols
    table["blocks"] = table.replicate_rows * table.replicate_cols // places
    table["block_size"] = np.minimum(places, v)
    table = table.merge(pd.DataFrame({"replicates": counts}), how="cross")
    table["df"] = (v - 1) * (table.replicates - 1) - table.replicates * (table.blocks - 1)
    table = table[(table.blocks == 1) | (table.df >= LEAST_DF)].reset_index(drop=True)
    designs = table.groupby(["blocks", "replicates"])
    table["factor"] = np.array([upper_bound(v, s, r) for s, r in designs.size().index])[
        designs.ngroup()
    ]
    table["exact"] = table.blocks == 1
    table["needed"] = _needed(table.df, brief)
    table["area"] = table.span_rows * table.span_cols * table.replicates
    table["fits"] = _room(table, model, brief) >= table.replicates
    return rescored(priced(table, brief.costs(model.unit), v), model, v)


def priced(table: pd.DataFrame, costs: tuple[float, float], treatments: int) -> pd.DataFrame:
    return table.assign(cost=costs[0] * treatments * table.replicates + costs[1] * table.area)


def rescored(table: pd.DataFrame, model: FieldModel, treatments: int) -> pd.DataFrame:
    sed = standard_errors(table, table.whole.to_numpy(), table.within.to_numpy(), treatments)
    return table.assign(sed=sed, detectable=100 * table.needed * sed / model.mean)


def standard_errors(table: pd.DataFrame, whole: Floats, within: Floats, treatments: int) -> Floats:
    """With recovery of inter-block information, and a little more for having to estimate it."""
    r, s, factor = (table[name].to_numpy() for name in ("replicates", "blocks", "factor"))
    gain = percent_efficiency(whole / within, factor, treatments, np.maximum(s, 2)) / 100
    estimated = 1 + 2 * (1 - factor) / (r * np.maximum(s - 1, 1))
    return np.sqrt(2 * whole / r * np.where(s > 1, estimated / gain, 1))


def replicates_across(
    span_rows: Floats, span_cols: Floats, model: FieldModel, brief: Brief
) -> tuple[Floats, Floats] | None:
    """How many replicates the land holds down its length and across its width."""
    land, unit = brief.size("land"), model.unit
    if land is None or unit is None:
        return None
    down = np.floor((land.length_m + brief.alley) / unit.length_m / span_rows * SLACK)
    return down, np.floor(land.width_m / unit.width_m / span_cols * SLACK)


def _room(table: pd.DataFrame, model: FieldModel, brief: Brief) -> Floats | float:
    room = replicates_across(table.span_rows, table.span_cols, model, brief)
    return np.inf if room is None else room[0] * room[1]


def _needed(df: pd.Series, brief: Brief) -> pd.Series:
    return df.map({n: needed_noncentrality(n, brief.alpha, brief.power) for n in df.unique()})
