"""Sizes on the ground, and plot shapes counted in units."""

import math
import re
from collections.abc import Sized
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

from fieldplan.errors import InputError, require
from fieldplan.formats import metres

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254, "yd": 0.9144}
LONGEST_SIDE = 500

_LENGTH = r"(\d+(?:[.,]\d*)?|[.,]\d+)\s*(m|cm|ft|in)"
_SIZE = re.compile(rf"{_LENGTH}?\s*[x×*]\s*{_LENGTH}")
_SHAPE = re.compile(r"(\d{1,9})\s*[x×]\s*(\d{1,9})")


@dataclass(frozen=True)
class Size:
    """A rectangle: ``width_m`` is the step between columns, ``length_m`` that between rows."""

    width_m: float
    length_m: float

    @property
    def area_m2(self) -> float:
        """Width times length."""
        return self.width_m * self.length_m

    def __str__(self) -> str:
        return f"{metres(self.width_m)} × {metres(self.length_m)} m"


class PlotShape(NamedTuple):
    """A rectangle of ``rows`` by ``cols``: the units of a plot, or the plots of a block."""

    rows: int
    cols: int

    @property
    def units(self) -> int:
        """Rows times columns."""
        return self.rows * self.cols

    def __str__(self) -> str:
        return f"{self.rows}×{self.cols}"

    def __repr__(self) -> str:
        return f"({self.rows}, {self.cols})"


# Rows by columns; or text, width by length; or so many in a line along a row.
Shape = tuple[float, float] | str | int
# A unit's width and length, in the unit of distance that a covariance model uses.
Step = tuple[float, float]


def parse_size(text: str | Size, name: str = "unit") -> Size:
    """Read ``WIDTHxLENGTH`` with a suffix: m, cm, ft or in.

    >>> parse_size("50x200cm")
    Size(width_m=0.5, length_m=2.0)
    """
    if isinstance(text, Size):
        return text
    match = _SIZE.fullmatch(str(text).strip().lower())
    if not match:
        raise InputError(
            f"{name} is {text!r}, but a size is WIDTHxLENGTH followed by m, cm, ft or in. "
            "Try 2.51x3.30m."
        )
    width, width_suffix, length, suffix = match.groups()
    size = Size(
        float(width.replace(",", ".")) * METRES[width_suffix or suffix],
        float(length.replace(",", ".")) * METRES[suffix],
    )
    if size.area_m2 == 0:
        raise InputError(f"{name} is {text!r}, but both sides must be above zero. Try 1x1m.")
    return size


def parse_sizes(text: str, name: str) -> list[Size]:
    """Read a list of sizes, each with its suffix.

    >>> [str(size) for size in parse_sizes("2x4m, 2,5x8m", "plots")]
    ['2 × 4 m', '2.5 × 8 m']
    """
    parts = re.split(r"(?<=[a-z])\s*[,;]", text.lower().strip(" ,;"))
    return [parse_size(part, name) for part in parts]


def parse_shapes(text: str, name: str = "shapes") -> list[PlotShape]:
    """Read a list of plot shapes, each as rows by columns.

    >>> [str(shape) for shape in parse_shapes("2x5, 3x7")]
    ['2×5', '3×7']
    """
    shapes = []
    for part in re.split(r"[,;]", text.lower().strip(" ,;")):
        match = _SHAPE.fullmatch(part.strip())
        if not match or not all(1 <= int(side) <= LONGEST_SIDE for side in match.groups()):
            raise InputError(
                f"{name} holds {part.strip()!r}, but a shape is two whole numbers from 1 to "
                f"{LONGEST_SIDE} with an x between them. Try 2x5,3x7."
            )
        shapes.append(PlotShape(int(match[1]), int(match[2])))
    return list(dict.fromkeys(shapes))


def as_step(unit: str | Size | None) -> Step:
    """A unit's sides in metres or, without a unit, one by one."""
    size = parse_size(unit or "1x1m")
    return size.width_m, size.length_m


def as_sides(shape: Shape, name: str, unit: Size | None = None) -> tuple[float, float]:
    """The rows and columns that a shape spans. One in metres is counted in the ``unit``.

    >>> as_sides((2, 5), "plot"), as_sides("5x2", "plot"), as_sides("3x6m", "plot", Size(2, 3))
    ((2, 5), (2, 5), (2.0, 1.5))
    """
    sides: Any = (1, shape) if isinstance(shape, Real) else shape
    if isinstance(shape, str) and (match := _SHAPE.fullmatch(shape.strip().lower())):
        sides = int(match[2]), int(match[1])
    elif isinstance(shape, str) and _SIZE.fullmatch(shape.strip().lower()):
        size = parse_size(shape, name)
        if unit is None:
            raise InputError(
                f"{name} is {shape!r}, but there is no size of a unit to count that in. "
                "Give rows by columns, such as (2, 5)."
            )
        sides = round(size.length_m / unit.length_m, 9), round(size.width_m / unit.width_m, 9)
    is_pair = isinstance(sides, Sized) and len(sides) == 2
    positive = is_pair and all(isinstance(side, Real) and 0 < float(side) < 1e9 for side in sides)
    rule = "(rows, columns) or WIDTHxLENGTH, with both above zero"
    require(positive, name, shape, rule, "(2, 5), or '5x2'")
    rows, cols = sides
    return rows, cols


def as_shape(shape: Shape, name: str, unit: Size | None = None) -> PlotShape:
    """As ``as_sides``, for a shape whose sides must be whole numbers."""
    rows, cols = as_sides(shape, name, unit)
    rule = f"whole rows by whole columns, not {rows:g} by {cols:g}"
    require(rows % 1 == cols % 1 == 0, name, shape, rule, (math.ceil(rows), math.ceil(cols)))
    return PlotShape(int(rows), int(cols))
