"""One way to lay out a trial, and what it costs and detects."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from fieldplan.numerics.power import power_of
from fieldplan.planning.brief import Brief
from fieldplan.planning.model import FieldModel


@dataclass(frozen=True)
class Layout:
    """``rows`` and ``cols`` are harvested units; blocks and replicates are counted in plots.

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


def as_layouts(table: pd.DataFrame, model: FieldModel, brief: Brief) -> list[Layout]:
    unit = model.unit
    powers = power_of(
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
