"""Where a plot's corner falls along one side of a field. The two sides are drawn independently."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fieldplan.arrays import Floats
from fieldplan.errors import InputError

Method = Literal["usual", "proposed", "doubled", "wrapped"]


@dataclass(frozen=True)
class Placement:
    """A plot of side ``plot`` (P) along a field's side ``field`` (N).

    The corner falls in 0 to N − P, with ``weight`` times the density within P of either end. If
    ``weight`` is None it falls anywhere in 0 to N, and the plot wraps round the field's edge.
    """

    field: float
    plot: float
    weight: float | None

    @property
    def _distribution(self) -> tuple[Floats, Floats]:
        """The knots of the corner's distribution function, and its values there."""
        n, p = self.field, self.plot
        if self.weight in (None, 1):
            return np.array([0, n if self.weight is None else n - p]), np.array([0.0, 1])
        mass = np.cumsum([0, self.weight * p, n - 3 * p, self.weight * p])
        return np.array([0, p, n - 2 * p, n - p]), mass / mass[-1]

    def inclusion(self, place: ArrayLike) -> Floats:
        """The chance that the plot covers each place.

        >>> Placement(100, 10, 1).inclusion([0, 4.5, 50]) * 90
        array([ 0. ,  4.5, 10. ])
        """
        at = np.asarray(place, float)
        if self.weight is None:
            return np.full(at.shape, self.plot / self.field)
        return np.interp(at, *self._distribution) - np.interp(at - self.plot, *self._distribution)

    def covered(self, edges: ArrayLike) -> Floats:
        """The expected length of plot between each two edges. The integral is exact."""
        knots = self._distribution[0]
        at = np.unique(np.concatenate([knots, knots + self.plot, edges]))
        chance = self.inclusion(at)
        running = np.append(0, np.cumsum(np.diff(at) * (chance[1:] + chance[:-1]) / 2))
        return np.diff(np.interp(np.asarray(edges), at, running))

    def corner(self, chance: ArrayLike) -> Floats:
        """The corner for each uniform random number."""
        knots, mass = self._distribution
        return np.interp(np.asarray(chance), mass, knots)

    def pieces(self, corner: float) -> list[tuple[float, float]]:
        """From and to, for the plot or for each of its two parts."""
        end = corner + self.plot
        if end <= self.field + 1e-9:
            return [(corner, min(end, self.field))]
        return [(corner, self.field), (0.0, end - self.field)]


def exact_weight(field: float, plot: float) -> float | None:
    """α = 2(N − 3P)/(N − 4P), which equalises the averages; None unless N > 4P.

    >>> exact_weight(60, 5), exact_weight(40, 10)
    (2.25, None)
    """
    return 2 * (field - 3 * plot) / (field - 4 * plot) if field > 4 * plot * (1 + 1e-9) else None


def placement(method: Method, field: float, plot: float, side: str = "length") -> Placement:
    """Where a side is too short for the paper's weights, the plot wraps round it instead."""
    if not 0 < plot <= field:
        raise InputError(
            f"The plot's {side} is {plot:g} and the field's is {field:g}, but the plot must fit in "
            "the field. Give a smaller plot, in the same unit as the field."
        )
    exact = exact_weight(field, plot)
    if method == "usual" and plot < field:
        return Placement(field, plot, 1)
    if method in ("usual", "wrapped") or exact is None:
        return Placement(field, plot, None)
    return Placement(field, plot, exact if method == "proposed" else 2)


def random_number_table(field: int, plot: int) -> list[tuple[range, int]]:
    """The paper's practical rule: the random numbers that give each whole corner.

    >>> random_number_table(100, 10)[-1]
    (range(109, 111), 90)
    """
    table, first = [], 0
    for corner in range(field - plot + 1):
        count = 1 if plot <= corner <= field - 2 * plot else 2
        table.append((range(first, first + count), corner))
        first += count
    return table
