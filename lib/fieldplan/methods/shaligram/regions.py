"""Inclusion probabilities by region, and the bias that they cause.

A border ``a`` deep at both ends of the length, and ``b`` deep on both sides of the breadth, parts
a field into corners, sides and centre. Each region's average is a product of one factor a side.
"""

from dataclasses import dataclass

import numpy as np

from fieldplan.arrays import Floats
from fieldplan.errors import InputError
from fieldplan.fields.field import Field
from fieldplan.methods.shaligram.placement import Method, Placement, exact_weight, placement

REGIONS = ("corner", "side_length", "side_breadth", "centre")
METHODS: tuple[Method, ...] = ("usual", "proposed", "doubled", "wrapped")
Pair = tuple[float, float]


@dataclass(frozen=True)
class Cut:
    """Each pair is along the field's length, then along its breadth."""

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
        """α and β."""
        return [exact_weight(n, p) for n, p in zip(self.field, self.plot, strict=True)]

    def placements(self, method: Method) -> list[Placement]:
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
        """The same from formulas; NaN for a plot over half the field, which they do not cover."""
        return _by_region(*map(_closed_factors, self.placements(method), self.border))

    def monte_carlo(self, method: Method, draws: int, rng: np.random.Generator) -> Floats:
        """The same from the areas that drawn plots share with each region."""
        shares = []
        for side, a in zip(self.placements(method), self.border, strict=True):
            start = side.corner(rng.random(draws))
            # A wrapped plot's overhang is measured against a second copy of the centre.
            inner = sum(
                np.clip(start + side.plot, low, low + side.field - 2 * a)
                - np.clip(start, low, low + side.field - 2 * a)
                for low in (a, a + side.field)
            )
            shares.append(np.array([(side.plot - inner) / (2 * a), inner / (side.field - 2 * a)]))
        return _by_region(*shares).mean(axis=-1)

    def bias(self, method: Method, effect: float) -> float:
        """Of the yield estimate, in %, when the border yields ``effect`` % more than the centre."""
        centre = float(np.prod(np.subtract(self.field, np.multiply(2, self.border))))
        sampled, true = (
            centre * self.exact(method)[-1] / np.prod(self.plot),
            centre / np.prod(self.field),
        )
        return float(100 * ((100 + effect * (1 - sampled)) / (100 + effect * (1 - true)) - 1))

    def printed_side_length(self) -> float:
        """The paper's average along the length for a > P_L and b > P_B, which lacks a factor."""
        (n_l, n_b), (p_l, p_b), b = self.field, self.plot, self.border[1]
        return p_l / (n_l - p_l) / b * (p_b**2 / (2 * (n_b - p_b)) + 1)

    def cases(self) -> list["Cut"]:
        """This border, and then the paper's cases: narrower and wider than the plot, and equal."""
        (p_l, p_b), (n_l, n_b) = self.plot, self.field
        borders = [
            self.border,
            *((i * p_l, j * p_b) for i, j in [(0.4, 0.4), (1.5, 0.4), (1.5, 1.6), (1, 1)]),
        ]
        fitting = (b for b in dict.fromkeys(borders) if 2 * b[0] < n_l and 2 * b[1] < n_b)
        return [Cut(self.field, self.plot, border) for border in fitting]

    def results(self, effect: float) -> dict[str, object]:
        return {
            **dict(zip(("alpha", "beta"), self.weights, strict=True)),
            **{method: dict(zip(REGIONS, self.exact(method), strict=True)) for method in METHODS},
            "bias_percent": {method: self.bias(method, effect) for method in METHODS},
        }


def stated_cut(field: Pair, plot: Pair, border: tuple[float | None, float | None]) -> Cut:
    """A border that is not stated is one plot deep, or a third of the field if that is less."""
    a, b = (depth or min(p, n / 3) for depth, p, n in zip(border, plot, field, strict=True))
    return Cut(field, plot, (a, b))


def field_bias(field: Field, plot: Pair) -> dict[Method, float]:
    """Of the yield estimate on a real field, in %. The plot's length runs along the columns."""
    values = field.values
    if field.unit is None:
        raise InputError(
            f"The size of a unit of {field.reading.source} is not known, but a plot in metres "
            "must be laid on it. Give unit, such as 2.51x3.30m."
        )
    steps, found = (field.unit.length_m, field.unit.width_m), {}
    for method in METHODS:
        along, across = (
            placement(method, count * step, min(side, count * step)).covered(
                step * np.arange(count + 1)
            )
            for count, step, side in zip(values.shape, steps, plot, strict=True)
        )
        weight = np.outer(along, across) * np.isfinite(values)
        found[method] = float(
            100 * (np.nansum(weight * values) / weight.sum() / field.observed.mean() - 1)
        )
    return found


def _by_region(length: Floats, breadth: Floats) -> Floats:
    """From each side's factors for its border and for its middle."""
    return np.array([length[i] * breadth[j] for i, j in [(0, 0), (1, 0), (0, 1), (1, 1)]])


def _closed_factors(side: Placement, a: float) -> Floats:
    """With the weight 1 these are the paper's section 3, and with a = P its section 4."""
    n, p, w = side.field, side.plot, side.weight
    if w is None:
        return np.full(2, p / n)
    if n < 2 * p:
        return np.full(2, np.nan)
    second = min(max(a - p, 0), p)
    covered = (
        w * min(a, p) ** 2 / 2 + w * p * second - (w - 1) * second**2 / 2 + p * max(a - 2 * p, 0)
    )
    covered /= n + p * (2 * w - 3)
    return np.array([covered / a, (p - 2 * covered) / (n - 2 * a)])
