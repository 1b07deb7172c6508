"""One way to lay out a trial, and what it costs and detects.

The search keeps layouts as the lines of a table, and ``as_layouts`` turns those into ``Layout``.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fieldplan.designs.efficiency import upper_bound
from fieldplan.fields.sizes import PlotShape, as_step
from fieldplan.formats import Summarised, metres
from fieldplan.mixed.field_model import FieldModel
from fieldplan.mixed.power import needed_noncentrality, t_test_power
from fieldplan.planning import precision
from fieldplan.planning.brief import Brief, DesignKind
from fieldplan.planning.geometry import MeanSquares, geometries
from fieldplan.planning.placement import lanes_for, replicates_across
from fieldplan.planning.spatial_gain import spatial_errors

# Incomplete blocks need this many degrees of freedom within them, to estimate two variances.
LEAST_DF = 8
KINDS = {
    "complete": "complete blocks",
    "row-column": "rows and columns",
    "split-plot": "split plots",
}
SQUARES = ["whole", "within", "in_column"]
# A block sprawls if it is more than so many times as long as it is wide, and need not be.
SPRAWL = 4.0
# Such a block must be this much more precise to be chosen: on measured evidence, and on stated.
NEAR_TIE = 1.01
NEAR_TIE_STATED = 1.12


@dataclass(frozen=True, repr=False)
class Layout(Summarised):
    """A layout. ``rows`` and ``cols`` are harvested units; blocks and replicates count plots.

    ``land_m2`` includes guards, alleys and fillers. ``power`` is at the difference asked for, and
    ``detectable_percent`` at the power asked for. Unless ``exact``, the efficiency factor is its
    upper bound. A split plot's block is its whole plot, and a factorial's ``sed`` is that of the
    main effect that the plan is for. Fields can also be read by name, as ``layout["cost"]``.
    """

    rows: float
    cols: float
    width_m: float | None
    length_m: float | None
    design: str
    block_size: int
    block_rows: int
    block_cols: int
    replicate_rows: int
    replicate_cols: int
    replicates: int
    land_m2: float | None
    cost: float
    sed: float
    df: int
    detectable_percent: float
    power: float
    efficiency_factor: float
    exact: bool

    def __getitem__(self, name: str) -> Any:
        return asdict(self)[name]

    @property
    def replicate_shape(self) -> PlotShape:
        """The rows and columns of plots in a replicate."""
        return PlotShape(self.replicate_rows, self.replicate_cols)

    @property
    def block_shape(self) -> PlotShape:
        """The rows and columns of plots in a block."""
        return PlotShape(self.block_rows, self.block_cols)

    @property
    def plot(self) -> str:
        """The plot in words, width by length."""
        if self.width_m is None:
            return f"{self.cols:g} × {self.rows:g} units"
        return f"{metres(self.width_m)} × {metres(self.length_m or 0)} m"

    @property
    def blocks(self) -> str:
        """The blocks in words, with their shape."""
        if self.design == "row-column":
            return f"rows and columns ({self.replicate_cols} across × {self.replicate_rows} down)"
        kind = {"complete": "complete blocks", "split-plot": "whole plots"}.get(
            self.design, "blocks"
        )
        return f"{kind} of {self.block_size} ({self.block_cols} across × {self.block_rows} down)"

    @property
    def in_words(self) -> str:
        """The plot, the blocks and the replicates in one phrase."""
        kind = KINDS.get(self.design, f"blocks of {self.block_size}")
        return f"{self.plot} in {kind} with {self.replicates} replicates"

    def summary(self) -> dict[str, object]:
        """What to sow, and what that costs and detects."""
        return {
            "plot": self.plot,
            "design": self.blocks,
            "replicates": self.replicates,
            "land (m²)": self.land_m2,
            "cost": self.cost,
            "detects (%)": self.detectable_percent,
        }


def as_layouts(table: pd.DataFrame, model: FieldModel, brief: Brief) -> list[Layout]:
    """The lines of a table of layouts, with their sizes in metres and their power."""
    unit = model.unit
    powers = t_test_power(
        brief.difference / 100 * model.mean / table.sed.to_numpy(), table.df.to_numpy(), brief.alpha
    )
    return [
        Layout(
            rows=int(line.rows) if line.rows.is_integer() else line.rows,
            cols=int(line.cols) if line.cols.is_integer() else line.cols,
            width_m=round(line.cols * unit.width_m, 6) if unit else None,
            length_m=round(line.rows * unit.length_m, 6) if unit else None,
            design=line.kind,
            block_size=line.block_size,
            block_rows=line.block_rows,
            block_cols=line.block_cols,
            replicate_rows=line.replicate_rows,
            replicate_cols=line.replicate_cols,
            replicates=line.replicates,
            land_m2=line.area * unit.area_m2 if unit else None,
            cost=line.cost,
            sed=line.sed,
            df=line.df,
            detectable_percent=line.detectable,
            power=float(power),
            efficiency_factor=line.factor,
            exact=line.exact,
        )
        for line, power in zip(table.itertuples(), powers, strict=True)
    ]


def with_replicates(
    shapes: pd.DataFrame, model: FieldModel, brief: Brief, counts: range
) -> pd.DataFrame:
    """Each geometry at each number of replicates, with efficiency factors at their upper bounds."""
    squares = MeanSquares(shapes, model, brief)(model.covariance)
    table = _with_handicaps(shapes, model).assign(**dict(zip(SQUARES, squares, strict=True)))
    v = brief.treatments
    places = table.block_rows * table.block_cols
    table["blocks"] = table.replicate_rows * table.replicate_cols // places
    table["block_size"] = np.minimum(places, v)
    table = table.merge(pd.DataFrame({"replicates": counts}), how="cross")
    table["df"] = precision.error_df(table, brief)
    table["exact"] = table.kind.isin(["complete", "split-plot"])
    table = table[table.exact | (table.df >= LEAST_DF)].reset_index(drop=True)
    if table.empty:
        return table
    table["factor"] = _efficiency_bounds(table, brief)
    table["area"] = table.span_rows * table.span_cols * table.replicates
    down, across = replicates_across(table.span_rows, table.span_cols, model, brief)
    table["fits"] = down * across >= table.replicates
    if brief.factors:
        table = _with_hardest_effect(table, model, brief)
    table["needed"] = _needed(table.df, brief)
    if brief.analysis == "spatial":
        sizes = table[["span_rows", "span_cols", "replicates"]].to_numpy().T
        table["lanes"] = lanes_for(sizes[0], sizes[1], sizes[2], model, brief)
        table["spatial"] = spatial_errors(table, model, brief)
    return rescored(priced(table, brief.costs(model.unit), model, brief), model, brief)


def _with_handicaps(shapes: pd.DataFrame, model: FieldModel) -> pd.DataFrame:
    """Each line's greatest ratio of length to width, and the handicap of those that sprawl."""
    width, length = as_step(model.unit)
    of_replicate = shapes.span_rows * length / (shapes.span_cols * width)
    of_block = of_replicate * shapes.block_rows / shapes.replicate_rows
    of_block *= shapes.replicate_cols / shapes.block_cols
    of_block = of_block.where(shapes.kind != "row-column", 1)
    shapes = shapes.assign(elongation=np.exp(np.abs(np.log([of_replicate, of_block])).max(axis=0)))
    shapes["elongation"] = shapes.elongation.round(6)
    least = shapes.groupby(["rows", "cols", "kind"]).elongation.transform("min")
    sprawls = shapes.elongation > np.maximum(SPRAWL, 1.25 * least)
    return shapes.assign(handicap=(NEAR_TIE if model.field else NEAR_TIE_STATED) ** sprawls)


def _efficiency_bounds(table: pd.DataFrame, brief: Brief) -> np.ndarray:
    if brief.design == "row-column":
        return precision.row_column_factor(table, brief.treatments)
    if brief.design == "split-plot":
        return np.ones(len(table))
    designs = table.groupby(["blocks", "replicates"])
    bounds = np.array([upper_bound(brief.treatments, s, r) for s, r in designs.size().index])
    return bounds[designs.ngroup()]


def _needed(df: pd.Series, brief: Brief) -> pd.Series:
    return df.map({n: needed_noncentrality(n, brief.alpha, brief.power) for n in df.unique()})


def main_effects(table: pd.DataFrame, model: FieldModel, brief: Brief) -> pd.DataFrame:
    """For each factor and each layout: the ``sed``, ``df`` and ``detectable`` difference."""
    found = {}
    for name in brief.factors:
        sed = precision.effect_errors(table, table[SQUARES].to_numpy().T, model, brief, name)
        sed = sed * (np.sqrt(table.spatial / table.whole) if "spatial" in table else 1)
        df = precision.error_df(table, brief, name)
        detectable = 100 * _needed(df, brief) * sed / model.mean
        found[name] = pd.DataFrame({"sed": sed, "df": df, "detectable": detectable})
    return pd.concat(found)


def _with_hardest_effect(table: pd.DataFrame, model: FieldModel, brief: Brief) -> pd.DataFrame:
    """A factorial is planned for the effect that was named, or else for the least precise."""
    effects = main_effects(table, model, brief)
    effect = brief.effect or effects.detectable.unstack(0).idxmax(axis=1)
    table = table.assign(effect=effect)
    return table.assign(df=effects.df[list(zip(table.effect, table.index, strict=True))].to_numpy())


def passes(rows: Any, cols: Any, model: FieldModel, brief: Brief) -> Any:
    """How many times the drill crosses a plot of these units; 0 if its width is not known."""
    width, length = as_step(model.unit)
    sown = brief.by_drill(rows * length, cols * width)[1] + 2 * brief.guard
    return np.rint(sown / (brief.width_step or np.inf))


def priced(
    table: pd.DataFrame, costs: tuple[float, float], model: FieldModel, brief: Brief
) -> pd.DataFrame:
    """The table with each layout's cost, at these costs of a plot and of a unit of land."""
    per_plot = costs[0] + brief.cost_per_pass * passes(table.rows, table.cols, model, brief)
    return table.assign(cost=per_plot * brief.treatments * table.replicates + costs[1] * table.area)


def rescored(table: pd.DataFrame, model: FieldModel, brief: Brief) -> pd.DataFrame:
    """The table with each layout's SED and detectable difference, from its efficiency factor."""
    sed = precision.standard_errors(table, table[SQUARES].to_numpy().T, model, brief)
    if brief.analysis == "spatial":
        # The design's own blocks are a part of the spatial model, so it gains at least as much.
        gained = sed * np.sqrt(table.spatial / table.whole)
        in_blocks = np.minimum(sed, np.sqrt(2 * table.spatial / table.replicates))
        sed = np.where(table.kind == "complete", gained, in_blocks)
    return table.assign(sed=sed, detectable=100 * table.needed * sed / model.mean)


def in_complete_blocks(
    model: FieldModel, brief: Brief, plot: tuple[float, float], replicates: int
) -> pd.DataFrame:
    """The one line of a plot in its best complete blocks, or split plots, on any land."""
    design: DesignKind = "split-plot" if brief.whole_plot else "complete"
    brief = replace(brief, land=None, analysis="blocks", design=design)
    shapes = geometries(model, brief, [plot])
    table = with_replicates(shapes, model, brief, range(replicates, replicates + 1))
    order = [table.elongation, table.cost, rounded(table.detectable * table.handicap)]
    return table.iloc[np.lexsort(order)[:1]]


def rounded(values: pd.Series) -> np.ndarray:
    """Logarithms, rounded so that the unit of yield breaks no tie."""
    return np.log(values.to_numpy() / values.max()).round(8)
