"""Tables of Smith's index and the cost optimum."""

import numpy as np
import pandas as pd

from fieldplan.methods.hatheway_williams.cost import Costs
from fieldplan.methods.hatheway_williams.strata import Strata
from fieldplan.methods.hatheway_williams.study import SmithStudy

COST_RATIOS = (0.5, 1, 2, 4, 8, 16, 32)


def strata(study: SmithStudy) -> pd.DataFrame:
    lines = study.index.strata
    table = pd.DataFrame(
        {
            "Among": lines.names,
            "Units in each": lines.sizes,
            "Degrees of freedom": lines.effective_df.round(1),
            "Mean square": lines.mean_squares,
            "Pooled, V′": lines.variances,
            "Variance of means, Vₓ": lines.unit_variances,
        }
    )
    if study.field is not None and study.field.observed.min() >= 0:
        table["CV (%)"] = 100 * np.sqrt(lines.unit_variances) / study.field.observed.mean()
    return table


def choices(study: SmithStudy) -> pd.DataFrame:
    rows = [(c.name, c.b, c.b_se, study.costs.optimum(c.b)) for c in study.choices]
    table = pd.DataFrame(rows, columns=["Choice", "b", "Standard error", "Optimum (units)"])
    return table.astype({"Optimum (units)": float})


def cost_ratios(study: SmithStudy) -> pd.DataFrame:
    low, high = study.index.interval
    slopes = {
        "Optimum (units)": study.index.b,
        "If b is at its lower limit": low,
        "At its upper": high,
    }
    table = pd.DataFrame(
        {name: [Costs(ratio, 1).optimum(b) for ratio in COST_RATIOS] for name, b in slopes.items()},
        dtype=float,
    )
    if study.unit:
        table.insert(1, "Optimum (m²)", table["Optimum (units)"] * study.unit.area_m2)
    table.insert(0, "Cost of a plot ÷ cost of a unit", COST_RATIOS)
    return table


def by_size(matrix: np.ndarray, lines: Strata) -> pd.DataFrame:
    """A matrix whose rows and columns are the plot sizes."""
    names = [f"x = {size:g}" for size in lines.sizes]
    return pd.DataFrame(matrix, pd.Index(names, name="Size"), names)
