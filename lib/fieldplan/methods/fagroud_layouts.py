"""Plots and blocks laid on the simulated area. Widths run east to west, lengths north to south."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np

from fieldplan.arrays import Floats
from fieldplan.errors import InputError
from fieldplan.fields.sizes import PlotShape, Size
from fieldplan.spatial.plots import tile
from fieldplan.spatial.simulation import Grid

PAPER_PLOTS = [Size(*sides) for sides in product((2, 4, 5, 8, 10), repeat=2)][1:]
# Smaller blocks are not folded in two, as in the paper.
FOLDED_FROM = 8
MIN_PLOTS_A_SIDE = 3
MOST_NODES = 250_000


@dataclass(frozen=True)
class BlockType:
    """Blocks of k plots in ``shape``: type I is one column, II two, III one row and IV two.

    Type V is a complete block in more lines, or with its last line short.
    """

    type: str
    shape: PlotShape
    k: int

    @property
    def east_west(self) -> bool:
        """Whether the block's long side runs east to west."""
        return self.shape.cols > self.shape.rows or self.type in ("III", "IV")

    def size(self, plot: Size) -> Size:
        """The block on the ground, for plots of this size."""
        return Size(self.shape.cols * plot.width_m, self.shape.rows * plot.length_m)


def central_grid(site: Size, area: Size, spacing: float) -> Grid:
    """The nodes of the area, one in the middle of each cell, cut to the site and centred on it."""
    sides = (min(area.width_m, site.width_m), min(area.length_m, site.length_m))
    cols, rows = (int(side / spacing + 1e-9) for side in sides)
    if not MIN_PLOTS_A_SIDE**2 <= rows * cols <= MOST_NODES:
        raise InputError(
            f"An area of {Size(*sides)} at a spacing of {spacing:g} m has {rows * cols:,} nodes, "
            f"but it must have {MIN_PLOTS_A_SIDE**2} to {MOST_NODES:,}. Change area or spacing."
        )
    x0 = (site.width_m - (cols - 1) * spacing) / 2
    y0 = (site.length_m - (rows - 1) * spacing) / 2
    return Grid(rows, cols, spacing, x0, y0)


def in_nodes(plot: Size, grid: Grid) -> PlotShape:
    """A plot in rows and columns of nodes. It must fit the grid three times each way."""
    rows, cols = plot.length_m / grid.spacing, plot.width_m / grid.spacing
    shape = PlotShape(round(rows), round(cols))
    if not np.allclose(shape, (rows, cols)):
        raise InputError(
            f"A plot of {plot} is no whole number of cells of {grid.spacing:g} m. Make each side "
            "in plots and block_plot a multiple of spacing."
        )
    if min(grid.rows // shape.rows, grid.cols // shape.cols) < MIN_PLOTS_A_SIDE:
        area = Size(grid.cols * grid.spacing, grid.rows * grid.spacing)
        raise InputError(
            f"Plots of {plot} must fit {MIN_PLOTS_A_SIDE} times each way into the area of {area}, "
            "to have a variogram. Give smaller plots and block_plot, or a larger area."
        )
    return shape


def plots_in_area(plot: Size, grid: Grid) -> PlotShape:
    """The rows and columns of whole plots that the grid holds."""
    shape = in_nodes(plot, grid)
    return PlotShape(grid.rows // shape.rows, grid.cols // shape.cols)


def block_types(treatments: int, sizes: Sequence[int], room: PlotShape) -> list[BlockType]:
    """Each type of block that fits the ``room``, in plots. Complete blocks get one each way."""

    def fitting(k: int) -> Iterator[BlockType]:
        shapes = {"I": PlotShape(k, 1), "III": PlotShape(1, k)}
        if k % 2 == 0 and (k >= FOLDED_FROM or k == treatments):
            shapes |= {"II": PlotShape(k // 2, 2), "IV": PlotShape(2, k // 2)}
        for name, shape in sorted(shapes.items()):
            if shape.rows <= room.rows and shape.cols <= room.cols:
                yield BlockType(name, shape, k)

    smaller = sorted({k for k in sizes if k < treatments}) or [max(treatments // 2, 2)]
    incomplete = [block for k in smaller for block in fitting(k)]
    any_complete = complete_blocks(treatments, room)
    if not any_complete or not incomplete:
        raise InputError(
            f"The area holds {room.rows} rows of {room.cols} plots. It must take a block of all "
            f"{treatments} treatments, and a line of one of the block_sizes {smaller}. "
            "Give a larger area, a smaller block_plot or other block_sizes."
        )
    by_direction: dict[bool, BlockType] = {}
    for block in fitting(treatments):
        by_direction.setdefault(block.east_west, block)
    return incomplete + (list(by_direction.values()) or any_complete[:1])


def complete_blocks(treatments: int, room: PlotShape) -> list[BlockType]:
    """Every shape of complete block that fits, and has no empty line."""
    shapes = {PlotShape(math.ceil(treatments / cols), cols) for cols in range(1, room.cols + 1)}
    tight = (s for s in shapes if s.rows <= room.rows and s.rows * (s.cols - 1) < treatments)
    return [BlockType("V", shape, treatments) for shape in sorted(tight)]


def default_plots(grid: Grid) -> list[Size]:
    """Those of the paper's plots that suit the grid."""
    suitable = []
    for plot in PAPER_PLOTS:
        with suppress(InputError):
            in_nodes(plot, grid)
            suitable.append(plot)
    return suitable


def block_residuals(means: Floats, shape: PlotShape) -> Floats:
    """Each plot less its block's mean, over the last two axes. Leftover plots are dropped."""
    blocks = tile(means, shape).repeat(shape.rows, axis=-2).repeat(shape.cols, axis=-1)
    return means[..., : blocks.shape[-2], : blocks.shape[-1]] - blocks
