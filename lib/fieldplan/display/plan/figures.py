"""Graphs of cost, power and the model's fit."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from fieldplan.display.theme import (
    BLUE,
    GREY,
    INK,
    PALE,
    RED,
    axes,
    legend_above,
    log_axis,
    marks,
    style,
)
from fieldplan.numerics.power import power_of
from fieldplan.planning.advice import Plan
from fieldplan.planning.comparisons import PRESENT, Rival
from fieldplan.planning.model import MOST_LAGS, measured_variograms
from fieldplan.planning.search import best_geometries


def draw_frontier(plan: Plan, present: Sequence[Rival], ax: Axes | None = None) -> Axes:
    ax, best = axes(ax, 4.2), plan.recommended
    table = best_geometries(plan.search.weighed).sort_values(["cost", "order"])
    table = table[
        table.cost.between(best.cost / 6, best.cost * 4)
        & (table.detectable < 4 * best.detectable_percent)
    ]
    ax.plot(
        table.cost,
        table.detectable,
        ".",
        color="#c4c4c4",
        ms=3,
        label="Layouts weighed",
        rasterized=True,
    )
    edge = table[table.order <= table.order.cummin()]
    ax.step(edge.cost, edge.detectable, where="post", color=BLUE, label="The best at each cost")
    ax.axhline(plan.brief.difference, color=GREY, linestyle=":", label="Target")
    groups = {
        "As good": (plan.alternatives, {"marker": "o", "color": INK, "mfc": "none"}),
        "Recommended": ([best], {"marker": "*", "color": RED, "markersize": 14}),
        PRESENT: ([r.layout for r in present if r.name == PRESENT], {"marker": "s", "color": INK}),
    }
    for label, (layouts, look) in groups.items():
        if layouts:
            points = np.array([(layout.cost, layout.detectable_percent) for layout in layouts])
            ax.plot(*points.T, linestyle="none", label=label)[0].set(**look)
    ax.set(xlabel="Cost (log scale)", ylabel="Detectable difference (% of mean)")
    log_axis(ax, "x")
    log_axis(ax, "y")
    legend_above(ax, 3)
    return ax


def draw_power(plan: Plan, ax: Axes | None = None) -> Axes:
    ax, best, aim = axes(ax, 3.4), plan.recommended, plan.brief
    difference = np.linspace(0, 1.8 * max(best.detectable_percent, aim.difference), 60)

    def power(detectable: float) -> np.ndarray:
        sed = 100 * best.sed / plan.model.mean * detectable / best.detectable_percent
        return 100 * power_of(difference / sed, best.df, aim.alpha)

    if plan.interval:
        most, least = map(power, plan.interval)
        ax.fill_between(difference, least, most, color=PALE, label="90% interval")
    ax.plot(difference, power(best.detectable_percent), color=BLUE, label="Predicted")
    ax.plot(aim.difference, 100 * aim.power, "+", color=RED, ms=12, mew=2, label="Target")
    ax.set(xlabel="True difference (% of mean)", ylabel="Power (%)", xlim=(0, None), ylim=(0, 101))
    legend_above(ax, 3)
    return ax


def draw_fit(plan: Plan, ax: Axes | None = None) -> Axes:
    """The model's variogram in each direction, as a CV, beside the data's where there is one."""
    ax, model = axes(ax, 3.5), plan.model
    measured, percent = measured_variograms(model), 100 / model.mean
    for i, (direction, side) in enumerate(
        zip(("rows", "columns"), model.extent[::-1], strict=True)
    ):
        lag = np.arange(1, np.clip(side // 2, 2, MOST_LAGS) + 1)
        offsets = lag * model.step[0] * (1 - i), lag * model.step[1] * i
        ax.plot(
            lag,
            percent * np.sqrt(model.covariance.semivariance(*offsets)),
            label=f"Model, along the {direction}",
            **style(i),
        )
        if found := measured.get(direction):
            ax.plot(
                found.lag,
                percent * np.sqrt(found.semivariance),
                ms=4,
                label=f"Data, along the {direction}",
                **marks(i),
            )
    ax.set(
        xlabel="Distance (units)",
        ylabel="Variation between units (CV, %)",
        xlim=(0, None),
        ylim=(0, 1.1 * ax.get_ylim()[1]),
    )
    legend_above(ax)
    return ax
