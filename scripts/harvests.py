"""The harvests of agridat's uniformity trials in ../shared, one for each line of atlas_labels.csv.

The labels are model-labelled from agridat's help pages. The ``second_`` sizes are another model's
reading of the same pages, made without sight of the first; a note says why any of them differs.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats

DATA = Path(__file__).parents[2] / "shared" / "data"
LABELS = Path(__file__).with_name("atlas_labels.csv")


@dataclass(frozen=True, eq=False)
class Harvest:
    """One field in one season: its line of labels, and its yields as shares of their mean."""

    trial: str
    label: Any
    values: Floats


@cache
def harvests(duplicates: bool = False) -> list[Harvest]:
    """Every harvest, but for those that repeat another file's."""
    labels = pd.read_csv(LABELS, dtype={"where": str, "ground": str, "year": "Int64"})
    labels = labels if duplicates else labels[labels.duplicate_of.isna()]
    return [Harvest(Path(line.file).stem, line, _grid(line)) for line in labels.itertuples()]


def _grid(line: Any) -> Floats:
    table = pd.read_csv(DATA / line.file, dtype=str)
    for pick in line.where.split(";") if pd.notna(line.where) else []:
        column, level = pick.split("=")
        table = table[table[column] == level]
    plots = table[[line.row, line.col, line.value]].apply(pd.to_numeric, errors="coerce")
    plots = plots.set_axis(["row", "col", "value"], axis=1).dropna(subset=["row", "col"])
    if line.file.endswith("love.cotton.csv"):
        plots = plots[plots.col > 1]
    # A plot's pickings or cuttings are added up.
    totals = (
        plots.groupby(["row", "col"])
        .value.agg(lambda own: own.sum(skipna=False))
        .dropna()
        .reset_index()
    )
    row, col = ((totals[name] - totals[name].min()).astype(int) for name in ("row", "col"))
    values = np.full((row.max() + 1, col.max() + 1), np.nan)
    values[row, col] = totals.value
    return values / np.nanmean(values)
