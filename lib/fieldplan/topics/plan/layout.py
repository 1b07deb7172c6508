"""One way to lay out a trial, and what it costs and detects.

The search keeps layouts as the lines of a table, and ``as_layouts`` turns those into ``Layout``.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats
from fieldplan.designs.efficiency import percent_efficiency, upper_bound
from fieldplan.fields.sizes import PlotShape
from fieldplan.formats import Summarised
from fieldplan.mixed.field_model import FieldModel
from fieldplan.mixed.power import needed_noncentrality, t_test_power
from fieldplan.topics.plan.brief import Brief
from fieldplan.topics.plan.geometry import SLACK, blocks_of, margins

# Incomplete blocks need this many degrees of freedom within them, to estimate two variances.
LEAST_DF = 8


@dataclass(frozen=True, repr=False)
class Layout(Summarised):
    """A layout. ``rows`` and ``cols`` are harvested units; blocks and replicates count plots.

    ``land_m2`` includes guards, alleys and fillers. ``power`` is at the difference asked for, and
    ``detectable_percent`` at the power asked for. Unless ``exact``, the efficiency factor is its
    upper bound. Fields can also be read by name, as ``layout["cost"]``.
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

    def summary(self) -> dict[str, object]:
        """What to sow, and what that costs and detects."""
        return {
            "plot": describe_plot(self),
            "design": describe_blocks(self),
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
            design="complete" if line.blocks == 1 else "incomplete",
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
    geometries: pd.DataFrame, model: FieldModel, brief: Brief, counts: range
) -> pd.DataFrame:
    """Each geometry at each number of replicates, with efficiency factors at their upper bounds."""
    blocks = blocks_of(geometries, margins(brief, model.unit))
    whole, within = blocks.mean_squares(model.covariance, model.step).reshape(2, -1)
    table = geometries.assign(whole=whole, within=within)
    v = brief.treatments
    places = table.block_rows * table.block_cols
    table["blocks"] = table.replicate_rows * table.replicate_cols // places
    table["block_size"] = np.minimum(places, v)
    table = table.merge(pd.DataFrame({"replicates": counts}), how="cross")
    table["df"] = (v - 1) * (table.replicates - 1) - table.replicates * (table.blocks - 1)
    table = table[(table.blocks == 1) | (table.df >= LEAST_DF)].reset_index(drop=True)
    designs = table.groupby(["blocks", "replicates"])
    bounds = np.array([upper_bound(v, s, r) for s, r in designs.size().index])
    table["factor"] = bounds[designs.ngroup()]
    table["exact"] = table.blocks == 1
    needed = {df: needed_noncentrality(df, brief.alpha, brief.power) for df in table.df.unique()}
    table["needed"] = table.df.map(needed)
    table["area"] = table.span_rows * table.span_cols * table.replicates
    down, across = replicates_across(table.span_rows, table.span_cols, model, brief)
    table["fits"] = down * across >= table.replicates
    return rescored(priced(table, brief.costs(model.unit), v), model, v)


def priced(table: pd.DataFrame, costs: tuple[float, float], treatments: int) -> pd.DataFrame:
    """The table with each layout's cost, at these costs of a plot and of a unit of land."""
    return table.assign(cost=costs[0] * treatments * table.replicates + costs[1] * table.area)


def rescored(table: pd.DataFrame, model: FieldModel, treatments: int) -> pd.DataFrame:
    """The table with each layout's SED and detectable difference, from its efficiency factor."""
    sed = standard_errors(table, table.whole.to_numpy(), table.within.to_numpy(), treatments)
    return table.assign(sed=sed, detectable=100 * table.needed * sed / model.mean)


def standard_errors(table: pd.DataFrame, whole: Floats, within: Floats, treatments: int) -> Floats:
    """Each layout's SED, from the mean squares within its replicate and within its block.

    Incomplete blocks recover inter-block information, less an allowance for having to estimate
    the variance between blocks.
    """
    r = table.replicates.to_numpy()
    s = table.blocks.to_numpy()
    factor = table.factor.to_numpy()
    gain = percent_efficiency(whole / within, factor, treatments, np.maximum(s, 2)) / 100
    allowance = 1 + 2 * (1 - factor) / (r * np.maximum(s - 1, 1))
    return np.sqrt(2 * whole / r * np.where(s > 1, allowance / gain, 1))


def replicates_across(
    span_rows: Any, span_cols: Any, model: FieldModel, brief: Brief
) -> tuple[Any, Any]:
    """How many replicates the land holds down its length and across its width."""
    land, unit = brief.size("land"), model.unit
    if land is None or unit is None:
        return np.inf, np.inf
    down = np.floor((land.length_m + brief.alley) / unit.length_m / span_rows * SLACK)
    across = np.floor(land.width_m / unit.width_m / span_cols * SLACK)
    return down, across


def describe_plot(layout: Layout) -> str:
    """A layout's plot in words, width by length."""
    if layout.width_m is None:
        return f"{layout.cols:g} × {layout.rows:g} units"
    return f"{layout.width_m:.4g} × {layout.length_m:.4g} m"


def describe_blocks(layout: Layout) -> str:
    """A layout's blocks in words, with their shape."""
    kind = "complete blocks" if layout.design == "complete" else "blocks"
    return f"{kind} of {layout.block_size} ({layout.block_cols} across × {layout.block_rows} down)"


def describe_layout(layout: Layout) -> str:
    """A layout's plot, blocks and replicates in one phrase."""
    kind = "complete blocks" if layout.design == "complete" else f"blocks of {layout.block_size}"
    return f"{describe_plot(layout)} in {kind} with {layout.replicates} replicates"
