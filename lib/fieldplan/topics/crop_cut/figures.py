"""Figures of a field's regions, and of the chance that a place is cut."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from fieldplan.draw.theme import (
    BLUE,
    GREY,
    INK,
    PALE,
    figure_of,
    legend_above,
    new_axes,
    new_panels,
    style,
)
from fieldplan.topics.crop_cut.cut_sheet import FieldCut
from fieldplan.topics.crop_cut.method import METHODS, Cut, inclusion_probability
from fieldplan.topics.crop_cut.text import NAMES

MOST_DRAWN = 500

CELLS = 48


def draw_profile(cut: Cut, ax: Axes | None = None) -> Axes:
    """The chance along the length, over what a fair placement would give."""
    ax = ax or new_axes(3.4)
    (n, p, a) = (cut.field[0], cut.plot[0], cut.border[0])
    at = np.unique(np.clip([0, p, 2 * p, n - 2 * p, n - p, n], 0, n))
    for i, method in enumerate(METHODS):
        chance = inclusion_probability(at, n, p, method)
        ax.plot(at, chance * n / p, label=NAMES[method], **style(i))
    ax.axvspan(0, a, color=PALE, zorder=0, label="Border")
    ax.axvspan(n - a, n, color=PALE, zorder=0)
    ax.set(
        xlabel="Distance along the field's length (m)", ylabel="Chance of being cut ÷ fair chance"
    )
    ax.set(xlim=(0, n), ylim=(0, None))
    legend_above(ax, 3)
    return ax


def draw_regions(cut: Cut, ax: Axes | None = None) -> Axes:
    """The field's corners, sides and centre, to scale, with one plot."""
    (length, breadth), (a, b) = cut.field, cut.border
    ax = ax or new_axes(float(np.clip(5 * breadth / length, 1, 4)) + 0.9)
    xs = [0, a, length - a, length]
    ys = [0, b, breadth - b, breadth]
    for i, j in np.ndindex(3, 3):
        inner = (i == 1) + (j == 1)
        size = xs[i + 1] - xs[i], ys[j + 1] - ys[j]
        ax.add_patch(
            Rectangle((xs[i], ys[j]), *size, fc=("#bbbbbb", PALE, "white")[inner], ec=GREY)
        )
        ax.text(xs[i] + size[0] / 2, ys[j] + size[1] / 2, "RSQ"[inner], ha="center", va="center")
    corner = np.subtract(cut.field, cut.plot) * 0.3
    ax.add_patch(Rectangle(tuple(corner), *cut.plot, fc=BLUE, ec=INK, alpha=0.7, label="A plot"))
    ax.set(aspect="equal", xlim=(0, length), ylim=(0, breadth))
    ax.set(xlabel="Length (m)", ylabel="Breadth (m)")
    legend_above(ax)
    return ax


def draw_cuts(cuts: Sequence[FieldCut], corner: str, ax: Axes | None = None) -> Axes:
    """Every piece that is cut, placed as shares of its own field's sides."""
    ax = ax or new_axes(3.2)
    boxes = [
        100 * np.array([(a, c), (b, c), (b, d), (a, d)]) / cut.field
        for cut in cuts[:MOST_DRAWN]
        for a, b, c, d in cut.pieces
    ]
    ax.add_collection(PolyCollection(boxes, color=BLUE, alpha=max(len(cuts) ** -0.5, 0.05), lw=0))
    length, breadth = cuts[0].field
    ax.set(xlim=(0, 100), ylim=(0, 100), box_aspect=np.clip(breadth / length, 0.3, 1))
    ax.set(xlabel=f"From the {corner} corner (% of the length)", ylabel="% of the breadth")
    ax.spines[:].set_visible(True)
    return ax


def draw_chances(cut: Cut) -> Figure:
    """A map for each method, of the chance that each place is cut."""
    length, breadth = cut.field
    height = float(np.clip(5.4 * breadth / length, 1.5, 6)) + 1.5
    panels = new_panels(2, 2, height, sharex=True, sharey=True)
    middles = (np.arange(CELLS) + 0.5) / CELLS
    maps = [
        np.outer(*(side.inclusion(middles * side.field) for side in cut.placements(method)[::-1]))
        for method in METHODS
    ]
    for ax, method, chance in zip(panels, METHODS, maps, strict=True):
        image = ax.imshow(
            chance, extent=(0, length, 0, breadth), vmin=0, vmax=float(np.max(maps)), cmap="viridis"
        )
        ax.set(xlabel="Length (m)", ylabel="Breadth (m)")
        ax.set_title(NAMES[method])
        ax.label_outer()
    figure = figure_of(panels)
    figure.colorbar(image, ax=panels, label="Chance of being cut", shrink=0.8)
    return figure


def draw_bias(cut: Cut, effect: float, ax: Axes | None = None) -> Axes:
    """Each method's bias against the border's depth, counted in sides of the plot."""
    ax = ax or new_axes(3.4)
    depths = np.linspace(0.01, min(3, 0.99 * min(np.divide(cut.field, cut.plot)) / 2), 60)
    cuts = [Cut(cut.field, cut.plot, (d * cut.plot[0], d * cut.plot[1])) for d in depths]
    for i, method in enumerate(METHODS):
        biases = [round(case.bias(method, effect), 9) for case in cuts]
        ax.plot(depths, biases, label=NAMES[method], **style(i))
    ax.set(xlabel="Depth of the border, in sides of the plot", ylabel="Bias of the yield (%)")
    legend_above(ax)
    return ax
