"""The plots, replicates and blocks that are worth weighing. Lengths are counted in units."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from fieldplan.designs.search import blocks_per_replicate
from fieldplan.errors import InputError
from fieldplan.fields.sizes import PlotShape, Size, as_step
from fieldplan.mixed.field_model import FieldModel
from fieldplan.spatial.blocks import Blocks, Line
from fieldplan.topics.plan.brief import Brief

MULTIPLES = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 16, 20, 25, 32, 40, 50, 64)
FRACTIONS = (1 / 4, 1 / 2, 3 / 4)
# The evidence supports a plot of which it holds this many, with two along each side.
PLOTS_IN_EVIDENCE, MOST_UNITS_IN_PLOT = 12, 400
SMALLEST_BLOCK, LARGEST_BLOCK, LONGEST_REPLICATE = 3, 32, 3_000
SLACK = 1 + 1e-9


@dataclass(frozen=True)
class Margins:
    """What a plot's sown area and its alley add to the harvested sides."""

    down: float
    across: float

    def lines(self, rows: float, cols: float, shape: tuple[int, int]) -> tuple[Line, Line]:
        """A block's line of plots down the rows, and its line across the columns."""
        return Line(rows, rows + self.down, shape[0]), Line(cols, cols + self.across, shape[1])


def margins(brief: Brief, unit: Size | None) -> Margins:
    """The guards and the alley of a brief, counted in units."""
    unit = unit or Size(1, 1)
    return Margins((2 * brief.guard + brief.alley) / unit.length_m, 2 * brief.guard / unit.width_m)


def candidate_plots(model: FieldModel, brief: Brief) -> list[tuple[float, float]]:
    """Harvested rows and columns, in whole units or whole steps of the machinery."""
    unit, (rows, cols) = model.unit or Size(1, 1), model.extent
    least = brief.size("min_plot") or unit
    most = brief.size("max_plot")
    supported = Size(max(cols // 2, 1) * unit.width_m, max(rows // 2, 1) * unit.length_m)
    if most and not brief.min_plot:
        least = Size(min(least.width_m, most.width_m), min(least.length_m, most.length_m))
    widest, longest = as_step(most) if most else (None, None)
    lengths = _sides(unit.length_m, least.length_m, longest, supported.length_m)
    machinery = brief.width_step, 2 * brief.guard
    widths = _sides(unit.width_m, least.width_m, widest, supported.width_m, *machinery)
    plots = list(product(lengths, widths))
    if not plots:
        step = brief.width_step and f", with a sown width in steps of {brief.width_step:g} m"
        raise InputError(
            f"No plot is at least {least} and at most {most or supported}{step or ''}. "
            "Loosen min_plot, max_plot or width_step."
        )
    supported_units = min(rows * cols / PLOTS_IN_EVIDENCE, MOST_UNITS_IN_PLOT)
    largest = max(supported_units, math.prod(plots[0]))
    return [plot for plot in plots if most or plot[0] * plot[1] <= largest * SLACK]


def _sides(
    unit: float,
    least: float,
    most: float | None,
    supported: float,
    step: float | None = None,
    guards: float = 0,
) -> list[float]:
    """The sides to weigh, in units. They come from a fixed list, so looser limits only add some.

    If none of those lies within the limits and the evidence, the least side allowed is offered.
    """
    spacing, trim = (step, guards) if step else (unit, 0.0)
    counts: Sequence[float] = FRACTIONS + MULTIPLES
    if step:  # a narrow step must reach as far as whole units do
        further = {round(n * unit / step) for n in MULTIPLES}
        counts = [*MULTIPLES, *sorted(n for n in further if n > MULTIPLES[-1])]
    listed = (n * spacing - trim for n in counts)
    sides = [side for side in listed if least / SLACK <= side <= (most or supported) * SLACK]
    smallest = math.ceil((least + trim) / step / SLACK) * step - trim if step else least
    return [round(side / unit, 9) for side in sides or [smallest] if side <= (most or side) * SLACK]


def replicate_shapes(treatments: int) -> list[PlotShape]:
    """The rows by columns of plots that a replicate may have, some with a few fillers."""
    exact = [r for r in range(1, treatments + 1) if treatments % r == 0]
    shapes = {PlotShape(r, treatments // r) for r in exact}
    if not any(treatments <= 4 * r * r <= 4 * treatments for r in exact):
        for rows in range(2, math.isqrt(treatments) + 2):
            cols = math.ceil(treatments / rows)
            if rows * cols - treatments <= math.ceil(treatments / 8):
                shapes |= {PlotShape(rows, cols), PlotShape(cols, rows)}
    return sorted(shapes)


def block_shapes(treatments: int, replicate: PlotShape) -> Iterator[PlotShape]:
    """The incomplete blocks that tile a replicate, each with at most one filler."""
    heights = [n for n in range(1, LARGEST_BLOCK + 1) if replicate.rows % n == 0]
    widths = [n for n in range(1, LARGEST_BLOCK + 1) if replicate.cols % n == 0]
    fillers = replicate.units - treatments
    for rows, cols in product(heights, widths):
        size = rows * cols
        if SMALLEST_BLOCK <= size <= min(LARGEST_BLOCK, treatments - 1):
            blocks = replicate.units // size
            if blocks == blocks_per_replicate(treatments, size) and fillers < blocks:
                yield PlotShape(rows, cols)


def geometries(
    model: FieldModel,
    brief: Brief,
    plots: list[tuple[float, float]],
    blocks: bool = True,
    overreach_allowed: float = 1.5,
) -> pd.DataFrame:
    """A line for each plot, replicate and block. In complete blocks, the block is the replicate."""
    v, extra = brief.treatments, margins(brief, model.unit)
    shapes = {s: [s, *(block_shapes(v, s) if blocks else ())] for s in replicate_shapes(v)}
    lines = []
    for rows, cols in plots:
        spans = {s: (s.rows * (rows + extra.down), s.cols * (cols + extra.across)) for s in shapes}
        overreach = {s: max(np.divide(span, model.extent)) for s, span in spans.items()}
        # A long thin replicate would stake the plan on distances that were never measured.
        allowed = max(1, overreach_allowed * min(overreach.values())) * SLACK
        lines += [
            (rows, cols, *shape, *block, *spans[shape])
            for shape, inside in shapes.items()
            if overreach[shape] <= allowed and max(spans[shape]) <= LONGEST_REPLICATE
            for block in inside
        ]
    parts = ("", "replicate_", "block_", "span_")
    names = [f"{part}{side}" for part in parts for side in ("rows", "cols")]
    if not lines:
        raise InputError(
            f"A replicate of {v} plots would be over {LONGEST_REPLICATE:,} units long. "
            "Give a larger unit, or a smaller min_plot."
        )
    return pd.DataFrame(lines, columns=names)


def blocks_of(table: pd.DataFrame, extra: Margins) -> Blocks:
    """Each line's replicate as a block, and then each line's own block."""
    lines: list[tuple[Line, Line]] = []
    for part in ("replicate", "block"):
        shapes = zip(table[f"{part}_rows"], table[f"{part}_cols"], strict=True)
        lines += map(extra.lines, table.rows, table.cols, shapes)
    return Blocks(*zip(*lines, strict=True))
