"""Sizes on the ground, and plot shapes counted in units."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from fieldplan.errors import InputError

METRES = {"m": 1.0, "cm": 0.01, "ft": 0.3048, "in": 0.0254}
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
        return self.width_m * self.length_m

    def __str__(self) -> str:
        return f"{self.width_m:.4g} × {self.length_m:.4g} m"


class PlotShape(NamedTuple):
    """A plot of ``rows`` by ``cols`` units."""

    rows: int
    cols: int

    @property
    def units(self) -> int:
        return self.rows * self.cols

    def __str__(self) -> str:
        return f"{self.rows}×{self.cols}"


def parse_size(text: str, name: str = "unit") -> Size:
    """Read ``WIDTHxLENGTH`` with a suffix: m, cm, ft or in.

    >>> parse_size("50x200cm")
    Size(width_m=0.5, length_m=2.0)
    """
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
