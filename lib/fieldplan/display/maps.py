"""Maps in true proportions. A grid has row 1 at the top; scattered points have north at the top."""

import math
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.patches import Rectangle

from fieldplan.arrays import Floats, Ints
from fieldplan.display.theme import GREY, INK, WIDTH_INCHES, new_panels
from fieldplan.fields.field import Axis, Field, Points

MOST_CELLS_A_SIDE, MOST_POINTS, MOST_NUMBERED = 400, 20_000, 130
UNMEASURED = "#a8a8a8"


def draw_field(
    field: Field,
    ax: Axes | None = None,
    values: Floats | None = None,
    label: str | None = None,
    span: tuple[float, float] = (0, 0),
    replicates: bool = True,
) -> Axes:
    """The field's values, or other ``values`` on its grid. Gaps show as hatching.

    The map shows at least ``span`` rows and columns, and outlines a trial's ``replicates``.
    """
    if field.grid is None and field.points is not None:
        return draw_points(field.points, field.trait, ax)
    grid = field.values if values is None else values
    rows, cols = (
        max(side, math.ceil(least - 1e-9)) for side, least in zip(grid.shape, span, strict=True)
    )
    stretch = field.unit.length_m / field.unit.width_m if field.unit else 1.0
    ax = ax or _map_axes(rows * stretch / cols)
    shown, stride = _thinned(grid)
    extent = (-0.5, shown.shape[1] * stride - 0.5, shown.shape[0] * stride - 0.5, -0.5)
    image = ax.imshow(shown, extent=extent, aspect=stretch, interpolation="none", **_colours(grid))
    ax.set(xlim=(-0.5, cols - 0.5), ylim=(rows - 0.5, -0.5))
    if (rows, cols) != grid.shape:
        ax.set_facecolor(UNMEASURED)
    if np.isnan(grid).any():
        ground = ax.add_patch(Rectangle((-0.5, -0.5), grid.shape[1], len(grid), zorder=-1))
        ground.set(hatch="////", facecolor="white", edgecolor=GREY, linewidth=0)
    if replicates and field.trial is not None and field.trial.replicate is not None:
        owner = np.full(grid.shape, -1)
        owner[field.trial.row, field.trial.col] = field.trial.replicate
        outline(ax, owner)
    _label_axis(ax.xaxis, field.cols, cols)
    _label_axis(ax.yaxis, field.rows, rows)
    across = f" ({cols * field.unit.width_m:,.4g} m in all)" if field.unit else ""
    along = f" ({rows * field.unit.length_m:,.4g} m)" if field.unit else ""
    ax.set(xlabel=f"Column{across}", ylabel=f"Row{along}")
    _colour_bar(ax, image, label or field.trait, rows * stretch / cols)
    return ax


def draw_points(points: Points, label: str, ax: Axes | None = None, shifted: bool = True) -> Axes:
    """If ``shifted``, distances are from the westmost and the southmost point."""
    x, y = (axis - axis.min() * shifted for axis in (points.x, points.y))
    shape = (y.max() + 1) / (x.max() + 1)
    ax = ax or _map_axes(shape)
    some = slice(None, None, len(x) // MOST_POINTS + 1)
    size = float(np.clip(12_000 / len(x[some]), 2, 50))
    dots = ax.scatter(
        x[some], y[some], size, points.value[some], linewidths=0, **_colours(points.value)
    )
    dots.set_rasterized(len(x) > 1_000)
    ax.set(aspect="equal", xlabel="East (m)", ylabel="North (m)")
    _colour_bar(ax, dots, label, shape)
    return ax


def _map_axes(shape: float) -> Axes:
    """Axes for a map ``shape`` times as long as it is wide."""
    if shape < 0.5:
        return new_panels(1, 1, 6.4 * shape + 1.6)[0]
    length = min(5.4 * shape, 4.2 if shape < 2.5 else 5.5)
    return new_panels(1, 1, length + 0.7, min(max(length / shape + 1.9, 3.0), WIDTH_INCHES))[0]


def _colours(values: Floats) -> dict[str, Any]:
    """A scale that one wild value cannot flatten."""
    low, high = np.nanquantile(values, [0.005, 0.995])
    limits = {"vmin": low, "vmax": high} if low < high else {}
    return {"cmap": mpl.colormaps["viridis"], **limits}


def _colour_bar(ax: Axes, drawn: ScalarMappable, label: str, shape: float) -> None:
    where = {"location": "bottom", "shrink": 0.5} if shape < 0.5 else {"shrink": 0.8}
    ax.figure.colorbar(drawn, ax=ax, label=label[:60], extend="both", **where)


def _thinned(grid: Floats) -> tuple[Floats, int]:
    """A very large grid, averaged down to what a page can show."""
    stride = -(-max(grid.shape) // MOST_CELLS_A_SIDE)
    if stride == 1:
        return grid, 1

    def sums(values: Floats) -> Floats:
        down = np.add.reduceat(values, np.arange(0, grid.shape[0], stride), axis=0)
        return np.add.reduceat(down, np.arange(0, grid.shape[1], stride), axis=1)

    count = sums(np.isfinite(grid).astype(float))
    return sums(np.nan_to_num(grid)) / np.where(count > 0, count, np.nan), stride


def _label_axis(drawn: mpl.axis.Axis, axis: Axis, count: int) -> None:
    """Ticks at the first row or column and at round counts, with the file's own numbers."""
    room = min(drawn.get_tick_space(), 6)
    locator = ticker.MaxNLocator(max(room, 1), integer=True, steps=[1, 2, 5, 10])
    counts = np.asarray(locator.tick_values(0, count))
    index = np.unique(np.clip(counts[counts <= count] - 1, 0, None)) if room > 1 else np.zeros(1)
    drawn.set_ticks(index, [axis.label(i) for i in index])


def outline(ax: Axes, owner: Ints, colour: str = "white") -> None:
    """Lines between neighbouring cells of different owners; a negative owner is nobody."""
    edges = []
    for cells, order in ((owner, 1), (owner.T, -1)):
        parted = (cells[1:] != cells[:-1]) & (np.minimum(cells[1:], cells[:-1]) >= 0)
        for i, j in np.argwhere(parted):
            edges.append([(j - 0.5, i + 0.5)[::order], (j + 0.5, i + 0.5)[::order]])
    ax.add_collection(LineCollection(edges, colors=colour, linewidths=2, capstyle="projecting"))


def draw_blocks(row: Ints, col: Ints, block: Ints, stretch: float, ax: Axes | None = None) -> Axes:
    """Plots at their places, numbered by block. A plot is ``stretch`` times as long as wide."""
    owner = np.full((row.max() + 1, col.max() + 1), -1)
    owner[row, col] = block
    shape = owner.shape[0] * stretch / owner.shape[1]
    ax = ax or new_panels(1, 1, min(6.5 * shape, 3.5) + 0.3)[0]
    shade = np.where(owner < 0, np.nan, owner % 3)
    ax.imshow(shade, aspect=stretch, cmap="Blues", vmin=-0.7, vmax=5, interpolation="none")
    outline(ax, owner, INK)
    if len(row) <= MOST_NUMBERED:
        for i, j, number in zip(row, col, block + 1, strict=True):
            ax.text(j, i, str(number), ha="center", va="center", fontsize=7)
    ax.set_axis_off()
    return ax
