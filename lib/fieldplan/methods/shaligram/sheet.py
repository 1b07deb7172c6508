"""Where to cut, for each field of a survey."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fieldplan.methods.shaligram.placement import Method, placement
from fieldplan.methods.shaligram.regions import Pair

# Corners are given to a tenth of a metre, as a tape can be read.
DECIMALS = 1


@dataclass(frozen=True)
class FieldCut:
    """``pieces`` holds from and to along the length, and from and to along the breadth."""

    name: str
    field: Pair
    pieces: list[tuple[float, float, float, float]]
    note: str


def where_to_cut(
    fields: Mapping[str, Pair], plot: Pair, method: Method, seed: int
) -> list[FieldCut]:
    """A field's cut depends on the seed, its name and its size, and not on the other fields."""
    return [_one_cut(name, size, plot, method, seed) for name, size in fields.items()]


def _one_cut(name: str, field: Pair, plot: Pair, method: Method, seed: int) -> FieldCut:
    notes = []
    if plot[0] > field[0] or plot[1] > field[1]:
        if plot[1] > field[0] or plot[0] > field[1]:
            return FieldCut(
                name,
                field,
                [(0, field[0], 0, field[1])],
                "The plot does not fit: harvest the whole field.",
            )
        plot = plot[1], plot[0]
        notes.append("The plot is turned, to fit.")
    rng = np.random.default_rng([seed, *hashlib.sha256(name.encode()).digest()[:16]])
    sides = [placement(method, n, p) for n, p in zip(field, plot, strict=True)]
    spans = []
    for side in sides:
        corner = round(float(side.corner(rng.random())), DECIMALS)
        if side.weight is not None:
            corner = min(corner, side.field - side.plot)
        spans.append(side.pieces(corner if corner < side.field and side.plot < side.field else 0.0))
    if method in ("proposed", "doubled") and any(side.weight is None for side in sides):
        notes.append("Too small for the weights, so the plot may wrap round an edge.")
    pieces = [(*along, *across) for along in spans[0] for across in spans[1]]
    return FieldCut(name, field, pieces, " ".join(notes))
