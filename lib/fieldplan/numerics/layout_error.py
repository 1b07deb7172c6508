"""The expected error mean square of any layout, from a covariance model.

The mean square among the plots of a block is their mean semivariance (Watson 2001), and that is a
weighted sum of the units' semivariances (Pal, Mandal & Dihidar). For rectangles the weights are a
product of one vector for each direction, so thousands of layouts cost a few matrix products.

Sides and pitches may be fractions of a unit. Within a unit, the variance that it does not share
with its neighbour is taken as noise, and the rest as smooth; nothing was measured there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fieldplan.arrays import Floats
from fieldplan.numerics.covariance import Model


class Line(NamedTuple):
    """In one direction: ``plots`` of ``side`` units, one every ``pitch`` units."""

    side: float
    pitch: float
    plots: int

    @property
    def extent(self) -> float:
        return self.pitch * (self.plots - 1) + self.side


class Layouts:
    """Blocks, each a line of plots down the rows by a line across the columns."""

    def __init__(self, down: Sequence[Line], across: Sequence[Line]) -> None:
        self.plots = np.array([d.plots * a.plots for d, a in zip(down, across, strict=True)])
        self.down, self.across = _Direction(down), _Direction(across)

    def mean_squares(self, model: Model, step: tuple[float, float] = (1, 1)) -> Floats:
        """Per unit. ``step`` is a unit's width and length, in the model's unit of distance."""
        down, across = self.down, self.across
        table = model.semivariance(step[0] * across.offsets, step[1] * down.offsets[:, None])
        block, plot = (
            (first @ table @ second.T)[down.index, across.index]
            for first, second in ((down.block, across.block), (down.plot, across.plot))
        )
        return (block - plot) * self.plots / (self.plots - 1)


def plot_semivariances(
    model: Model, down: Line, across: Line, step: tuple[float, float] = (1, 1)
) -> Floats:
    """Between two plots of a block, by the rows and the columns of plots that part them."""
    offsets = [np.arange(int(line.extent) + 2) for line in (down, across)]
    first, second = (_apart(line, at) for line, at in zip((down, across), offsets, strict=True))
    between = (
        first @ model.semivariance(step[0] * offsets[1], step[1] * offsets[0][:, None]) @ second.T
    )
    return between - between[0, 0]


class _Direction:
    """For each distinct line, weights on offsets: of all its pairs, and of those in a plot."""

    def __init__(self, lines: Sequence[Line]) -> None:
        distinct = {line: i for i, line in enumerate(dict.fromkeys(lines))}
        self.index = np.array([distinct[line] for line in lines])
        self.offsets = np.arange(int(max(line.extent for line in distinct)) + 2)
        self.block, self.plot = np.empty((2, len(distinct), len(self.offsets)))
        for line, i in distinct.items():
            apart, gaps = _apart(line, self.offsets), np.arange(line.plots)
            self.block[i] = (line.plots - gaps) * np.where(gaps, 2, 1) @ apart / line.plots**2
            self.plot[i] = apart[0]


def _apart(line: Line, offsets: np.ndarray) -> Floats:
    """For plots 0, 1, 2 … pitches apart, the share of their pairs of units at each offset."""
    starts = line.pitch * np.arange(line.plots)
    pairs = _pairs(starts + line.side, offsets) - 2 * _pairs(starts, offsets)
    return (pairs + _pairs(np.abs(starts - line.side), offsets)) / (2 * line.side**2)


def _pairs(length: Floats, offsets: np.ndarray) -> Floats:
    """Ordered pairs at each offset within a strip. They sum to the length squared."""
    whole, part = np.divmod(length[:, None], 1)
    pairs = np.maximum(length[:, None] - offsets, 0) * np.where(offsets, 2, 1)
    return pairs - part * (1 - part) * (offsets == whole + 1)
