"""The grid that is simulated, and what both simulators offer."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fieldplan.arrays import Floats


@dataclass(frozen=True)
class Grid:
    """Node (i, j) lies at x = ``x0`` + j·spacing, y = ``y0`` + i·spacing."""

    rows: int
    cols: int
    spacing: float = 1.0
    x0: float = 0.0
    y0: float = 0.0

    @property
    def nodes(self) -> tuple[Floats, Floats]:
        """x and y, row by row."""
        row, col = np.indices((self.rows, self.cols)).reshape(2, -1)
        return self.x0 + col * self.spacing, self.y0 + row * self.spacing


class Simulator(Protocol):
    def __call__(self, numbers: range) -> Floats:
        """The realisations with these numbers, each rows by columns."""
        ...


def stream(seed: int, number: int, purpose: int = 0) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64([seed, number, purpose]))
