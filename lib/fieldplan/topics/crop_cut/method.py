"""Where a crop cut falls, the chance that each place is cut, and the bias that follows.

The two sides of a field are drawn independently, so every chance is a product of one factor for the
length and one for the breadth. A border ``a`` deep at both ends of the length, and ``b`` deep on
both sides of the breadth, parts a field into corners, sides and centre.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fieldplan.arrays import Floats
from fieldplan.errors import InputError, require_choice
from fieldplan.fields.field import Field

Method = Literal["usual", "proposed", "doubled", "wrapped"]
REGIONS = ("corner", "side_length", "side_breadth", "centre")
METHODS: tuple[Method, ...] = ("usual", "proposed", "doubled", "wrapped")
Pair = tuple[float, float]


def inclusion_probability(
    place: ArrayLike, field_side: float, plot_side: float, method: Method = "usual"
) -> Floats:
    """The chance that a crop cut, placed at random, covers a place along one side of a field.

    The length and the breadth are drawn independently, so the chance at a point of the field is
    the product of this for each. A fair chance would be P / N everywhere.

    Parameters
    ----------
    place : float or array
        The distance from one end of the side.
    field_side, plot_side : float
        N and P, in the same unit as the place.
    method : "usual", "proposed", "doubled" or "wrapped"
        The usual plot starts anywhere from 0 to N − P. The proposed one is α = 2(N − 3P)/(N − 4P)
        times as likely to start within P of either end, and the doubled one twice. A wrapped plot
        starts anywhere, and what overhangs one edge is cut at the other. Where N ≤ 4P, the two
        weighted methods wrap too.

    Returns
    -------
    array
        The chance at each place.

    References
    ----------
    Shaligram, Golhar & Ghosh, sections 3 and 4. The wrapped plot is not theirs.

    Examples
    --------
    >>> fieldplan.inclusion_probability([0, 4.5, 50], field_side=100, plot_side=10).round(3)
    array([0.   , 0.05 , 0.111])
    """
    require_choice("method", method, METHODS)
    side = placement(method, field_side, plot_side)
    inside = np.greater_equal(place, 0) & np.less_equal(place, field_side)
    return side.inclusion(place) * inside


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
        """Where the plot begins and ends, or each of its two parts does."""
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
    """A method's placement along one side. One too short for the paper's weights is wrapped."""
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


@dataclass(frozen=True)
class Cut:
    """A field, its plot and its border. Each pair is along the length, then along the breadth."""

    field: Pair
    plot: Pair
    border: Pair

    def __post_init__(self) -> None:
        self.placements("usual")
        for side, n, a in zip(("length", "breadth"), self.field, self.border, strict=True):
            if not 0 < 2 * a < n:
                raise InputError(
                    f"border_{side} is {a:g}, but it must be above zero and under half of the "
                    f"field's {side}, {n:g}. Try {n / 10:g}."
                )

    @property
    def weights(self) -> list[float | None]:
        """The paper's exact weights, α and β."""
        return [exact_weight(n, p) for n, p in zip(self.field, self.plot, strict=True)]

    def placements(self, method: Method) -> list[Placement]:
        """A method's placement along the length, and along the breadth."""
        sides = zip(self.field, self.plot, ("length", "breadth"), strict=True)
        return [placement(method, *side) for side in sides]

    def exact(self, method: Method) -> Floats:
        """Each region's average inclusion probability, by exact integration."""
        factors: list[Floats] = [
            side.covered([0, a, side.field - a]) / np.array([a, side.field - 2 * a])
            for side, a in zip(self.placements(method), self.border, strict=True)
        ]
        return _by_region(*factors)

    def closed_form(self, method: Method) -> Floats:
        """The regions' averages from formulas; NaN for a plot over half the field."""
        return _by_region(*map(_closed_factors, self.placements(method), self.border))

    def monte_carlo(self, method: Method, draws: int, rng: np.random.Generator) -> Floats:
        """The regions' averages from the areas that drawn plots share with each."""
        shares = []
        for side, depth in zip(self.placements(method), self.border, strict=True):
            start = side.corner(rng.random(draws))
            middle = side.field - 2 * depth
            inner = np.zeros(draws)
            # A wrapped plot's overhang is measured against a second copy of the middle.
            for low in (depth, depth + side.field):
                inner += np.clip(start + side.plot - low, 0, middle) - np.clip(
                    start - low, 0, middle
                )
            shares.append(np.array([(side.plot - inner) / (2 * depth), inner / middle]))
        return _by_region(*shares).mean(axis=-1)

    def bias(self, method: Method, effect: float) -> float:
        """The bias of the yield in %, when the border yields ``effect`` % more than the centre."""
        centre = np.prod(np.subtract(self.field, np.multiply(2, self.border)))
        border_in_cut = 1 - centre * self.exact(method)[-1] / np.prod(self.plot)
        border_in_field = 1 - centre / np.prod(self.field)
        return float(100 * ((100 + effect * border_in_cut) / (100 + effect * border_in_field) - 1))

    def cases(self) -> list["Cut"]:
        """This border, and then the paper's cases: narrower and wider than the plot, and equal."""
        depths_in_plots = [(0.4, 0.4), (1.5, 0.4), (1.5, 1.6), (1, 1)]
        borders = [self.border, *((i * self.plot[0], j * self.plot[1]) for i, j in depths_in_plots)]
        return [
            Cut(self.field, self.plot, (a, b))
            for a, b in dict.fromkeys(borders)
            if 2 * a < self.field[0] and 2 * b < self.field[1]
        ]

    def results(self, effect: float) -> dict[str, object]:
        """The entries of ``results.json``."""
        return {
            **dict(zip(("alpha", "beta"), self.weights, strict=True)),
            **{method: dict(zip(REGIONS, self.exact(method), strict=True)) for method in METHODS},
            "bias_percent": {method: self.bias(method, effect) for method in METHODS},
        }


def stated_cut(field: Pair, plot: Pair, border: tuple[float | None, float | None]) -> Cut:
    """A cut whose border, where not stated, is one plot deep but at most a third of the field."""
    a, b = (depth or min(p, n / 3) for depth, p, n in zip(border, plot, field, strict=True))
    return Cut(field, plot, (a, b))


def field_bias(field: Field, plot: Pair) -> dict[Method, float]:
    """Each method's bias in % on a real field. The plot's length runs along the columns."""
    values, unit = field.values, field.unit
    if unit is None:
        raise InputError(
            f"The size of a unit of {field.reading.source} is not known, but a plot in metres "
            "must be laid on it. Give unit, such as 2.51x3.30m."
        )

    def covered(method: Method, units: int, step: float, side: float) -> Floats:
        edges = step * np.arange(units + 1)
        return placement(method, edges[-1], min(side, edges[-1])).covered(edges)

    biases = {}
    for method in METHODS:
        down = covered(method, values.shape[0], unit.length_m, plot[0])
        across = covered(method, values.shape[1], unit.width_m, plot[1])
        weight = np.outer(down, across) * np.isfinite(values)
        expected = np.nansum(weight * values) / weight.sum()
        biases[method] = float(100 * (expected / field.observed.mean() - 1))
    return biases


def _by_region(length: Floats, breadth: Floats) -> Floats:
    """The four regions' products of each side's factors for its border and for its middle."""
    return np.array([length[i] * breadth[j] for i, j in [(0, 0), (1, 0), (0, 1), (1, 1)]])


def _closed_factors(side: Placement, a: float) -> Floats:
    """A side's mean chance in its border and in its middle (the paper's sections 3 and 4)."""
    n, p, w = side.field, side.plot, side.weight
    if w is None:
        return np.full(2, p / n)
    if n < 2 * p:
        return np.full(2, np.nan)
    # The border's depth within the first plot's length from the edge, the second, and beyond.
    first = min(a, p)
    second = min(max(a - p, 0), p)
    beyond = max(a - 2 * p, 0)
    covered = w * first**2 / 2 + w * p * second - (w - 1) * second**2 / 2 + p * beyond
    covered /= n + p * (2 * w - 3)
    return np.array([covered / a, (p - 2 * covered) / (n - 2 * a)])
