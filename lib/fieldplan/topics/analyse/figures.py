"""The figures of the analysis's report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fieldplan.analysis.trial import TrialFit
from fieldplan.analysis.wording import AnyFit
from fieldplan.arrays import rounded
from fieldplan.draw.maps import field_map
from fieldplan.draw.theme import BLUE, PALE, RED, figure_of, legend_above, new_axes, new_panels
from fieldplan.fields.sizes import as_step
from fieldplan.formats import shortened

MOST_MEANS, LONGEST_NAME = 60, 36


def draw_means(fit: AnyFit, table: pd.DataFrame) -> Axes:
    """The means, best first, with bars that just touch when two differ by the LSD."""
    is_check = table.get("check", pd.Series(False, table.index))
    shown = table[(table["rank"] <= MOST_MEANS) | is_check]
    ax = new_axes(1.1 + len(shown) * (0.16 if len(shown) > 15 else 0.28))
    place, leader = np.arange(len(shown)), shown["mean"].iloc[0]
    ax.axvspan(leader - fit.lsd / 2, leader + fit.lsd / 2, color=PALE, linewidth=0)
    for label, picked, colour, marker in (
        ("Treatment", False, BLUE, "o"),
        ("Check", True, RED, "s"),
    ):
        own = (is_check[shown.index] == picked).to_numpy()
        if own.any():
            looks: dict[str, Any] = {
                "color": colour,
                "fmt": marker,
                "markersize": 4,
                "linewidth": 1,
            }
            ax.errorbar(shown["mean"][own], place[own], xerr=fit.lsd / 2, label=label, **looks)
    ax.set_yticks(place, [shortened(name, LONGEST_NAME) for name in shown.index], fontsize=8)
    ax.set(ylim=(len(shown) - 0.3, -0.7), xlabel=f"Adjusted mean of {fit.field.trait[:60]}")
    if is_check.any():
        legend_above(ax)
    return ax


def draw_maps(fit: TrialFit) -> Figure:
    """The values, the trend and the residuals, in true proportions, with any outliers ringed."""
    rows, cols = fit.field.values.shape
    width, length = as_step(fit.field.unit)
    shape = rows * length / (cols * width)
    if shape < 0.5:
        panels = new_panels(3, 1, 3 * (5.5 * shape + 1.5))
    else:
        panels = new_panels(1, 3, min(2 * shape, 5.5) + 1.5)
    parts = {"value": "As harvested", "trend": "Trend", "residual": "Residual"}
    row, col = (axis[fit.outliers.index.to_numpy(int)] for axis in fit.trial.positions)
    for ax, (part, title) in zip(panels, parts.items(), strict=True):
        values = fit.trial.on_grid(rounded(fit.fitted[part].to_numpy()), (rows, cols))
        field_map(fit.field, ax, values, label=title, bar="bottom")
        ax.plot(col, row, "o", color=RED, markerfacecolor="none", markeredgewidth=2)
        if shape >= 0.5:
            ax.set(xlabel="Column", ylabel=ax.get_ylabel() * (ax is panels[0]))
    return figure_of(panels)
