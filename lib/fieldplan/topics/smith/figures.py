"""Figures of Smith's law and of the cost of precision."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from fieldplan.draw.theme import BLUE, GREY, INK, PALE, RED, legend_above, log_axis, new_axes
from fieldplan.formats import fixed, number
from fieldplan.topics.smith.method import Z_95, Choice, Costs, SmithIndex, SmithStudy, local_optimum
from fieldplan.topics.smith.strata import Strata


def draw_law(index: SmithIndex, unweighted: bool = False, ax: Axes | None = None) -> Axes:
    """The measured variances and the fitted line, beside the line of independent units."""
    ax, strata = ax or new_axes(), index.strata
    x, variance = strata.sizes, strata.unit_variances
    ends = x[[-1, 0]]
    margin = np.exp(Z_95 * np.sqrt(np.diag(index.covariance)))
    ax.vlines(x, variance / margin, variance * margin, color=PALE, linewidth=4)
    ax.plot(x, variance, "o", color=INK, label="Measured, with 95% interval", zorder=3)
    line = index.unit_variance * ends**-index.b
    ax.plot(ends, line, color=BLUE, label=f"Smith's law, b = {fixed(index.b, 2)}")
    if unweighted:
        centre = np.exp(np.log(x).mean()), np.exp(np.log(variance).mean())
        plain = centre[1] * (ends / centre[0]) ** -index.b_unweighted
        ax.plot(
            ends, plain, "--", color=RED, label=f"Unweighted, b = {fixed(index.b_unweighted, 2)}"
        )
    ax.plot(ends, variance[-1] * ends[0] / ends, ":", color=GREY, label="Independent units, b = 1")
    ax.set(xlabel="Plot size (units, log scale)", ylabel="Variance of plot means (log scale)")
    log_axis(ax, "x", [float(f"{size:.3g}") for size in x])
    log_axis(ax, "y")
    ax.legend(loc="lower left")
    return ax


def draw_cost(study: SmithStudy, ax: Axes | None = None) -> Axes:
    """The cost of equal precision by plot size, as a share of the least."""
    ax = ax or new_axes()
    index = study.index
    costs = study.costs
    sizes, best = index.strata.sizes, study.optimum
    low, high = sizes[-1], max(sizes[0], 8 * sizes[-1])
    if best:
        low = min(low, max(best / 3, low / 20))
        high = max(high, min(3 * best, 20 * high))
    x = np.geomspace(low, high, 80)
    curve = costs.of(x) * index.unit_variance * x**-index.b
    least = curve.min()
    ax.plot(x, 100 * curve / least, color=BLUE, label="By Smith's law")
    ax.plot(sizes, 100 * study.local.cost / least, "o", color=INK, label="From measured variances")
    if best and low < best < high and (flat := costs.nearly_optimal(index.b)):
        edges = max(flat[0], low), min(flat[1], high)
        ax.axvspan(*edges, color=PALE, zorder=0, label="Within 5% of the least")
        ax.axvline(best, color=RED, linestyle="--", label=f"Optimum, {number(best, 2)} units")
    area = f" of {number(study.unit.area_m2)} m²" if study.unit else ""
    ax.set(xlabel=f"Plot size (units{area}, log scale)")
    ax.set(ylabel="Cost of equal precision (% of least)")
    log_axis(ax, "x")
    legend_above(ax)
    return ax


def draw_choices(choices: Sequence[Choice], ax: Axes | None = None) -> Axes:
    """Each estimate of b with its error; the first is the default."""
    ax = ax or new_axes(0.9 + 0.28 * len(choices))
    b, error = np.array([(choice.b, 2 * choice.b_se) for choice in choices]).T
    place = np.arange(len(choices))
    ax.axvline(b[0], color=PALE, zorder=0)
    ax.hlines(place, b - error, b + error, color=GREY)
    ax.plot(b[1:], place[1:], "o", color=BLUE)
    ax.plot(b[:1], place[:1], "D", color=RED, markersize=7)
    ax.set_yticks(place, [choice.name for choice in choices])
    ax.set(xlabel="Smith's index b, ± two standard errors", ylim=(len(choices) - 0.5, -0.5))
    ax.set_xlim(min(0, ax.get_xlim()[0]), max(1, ax.get_xlim()[1]))
    return ax


def draw_measured_cost(strata: Strata, costs: Costs, ax: Axes | None = None) -> Axes:
    """F(x) at the measured sizes, with Smith's law drawn between the two cheapest."""
    ax, local = ax or new_axes(), local_optimum(strata, costs)
    ax.plot(strata.sizes, local.cost / 1000, "o:", color=INK, label="Measured")
    x = np.geomspace(*local.between, 40)
    at_cheapest = strata.unit_variances[strata.sizes == local.cheapest]
    variance = at_cheapest * (x / local.cheapest) ** -local.b
    label = f"Smith's law between them, b = {fixed(local.b, 2)}"
    ax.plot(x, costs.of(x) * variance / 1000, color=BLUE, label=label)
    if local.units:
        ax.axvline(local.units, color=RED, ls="--", label=f"Optimum, {number(local.units)} units")
    ax.set(xlabel="Plot size (units, log scale)", ylabel="Cost × variance, F (thousands)")
    log_axis(ax, "x", list(strata.sizes))
    ax.set_ylim(bottom=0)
    ax.legend(loc="lower left")
    return ax


def draw_cost_line(
    units: Sequence[float],
    minutes: Sequence[float],
    costs: Costs,
    ax: Axes | None = None,
    unit: str = "units of 0.025 acre",
) -> Axes:
    """The minutes that plots took, with the line K₁ + K₂x."""
    ax = ax or new_axes(3.0)
    ends = [0, max(units)]
    label = f"{number(costs.per_plot, 4)} + {number(costs.per_unit, 4)} x"
    ax.plot(ends, costs.of(ends), color=BLUE, label=label)
    ax.plot(units, minutes, "o", color=INK, label="Timed")
    ax.set(xlabel=f"Plot size, x ({unit})", ylabel="Minutes a plot", ylim=(0, None))
    ax.legend()
    return ax
