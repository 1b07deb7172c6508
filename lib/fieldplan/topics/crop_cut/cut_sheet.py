"""Where to cut in each field of a survey, and the printable card that says so."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
from IPython.display import HTML

from fieldplan.topics.crop_cut.method import Method, Pair, placement

# Corners are given to a tenth of a metre, as a tape can be read.
DECIMALS = 1
WIDTH, HEIGHT, MARGIN = 170, 90, 6
STYLE = (
    "<style>.cut{display:flex;gap:1rem;align-items:center;padding:.4rem 0;break-inside:avoid;"
    "border-bottom:1px solid #bbb}.cut svg{flex:none}.cut p{margin:0}"
    "@media screen and (max-width:30rem){.cut{display:block}}</style>"
)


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
    """Draw each field's cut. It depends on the seed, its name and its size, and on no other."""
    return [_one_cut(name, size, plot, method, seed) for name, size in fields.items()]


def _one_cut(name: str, field: Pair, plot: Pair, method: Method, seed: int) -> FieldCut:
    notes = []
    if plot[0] > field[0] or plot[1] > field[1]:
        if plot[1] > field[0] or plot[0] > field[1]:
            note = "The plot does not fit: harvest the whole field."
            return FieldCut(name, field, [(0, field[0], 0, field[1])], note)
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


def cards(cuts: Sequence[FieldCut], corner: str) -> HTML:
    """A card for each field, with a sketch and the distances to measure."""
    return HTML(STYLE + "\n".join(_card(cut, corner) for cut in cuts))


def _card(cut: FieldCut, corner: str) -> str:
    pieces = "<br>".join(
        f"Along the length from <b>{_metres(a)}</b> to <b>{_metres(b)}</b> m; "
        f"along the breadth from <b>{_metres(c)}</b> to <b>{_metres(d)}</b> m."
        for a, b, c, d in cut.pieces
    )
    together = f"Weigh the {len(cut.pieces)} pieces together. " * (len(cut.pieces) > 1)
    return (
        f'<div class="cut mathjax_ignore tex2jax_ignore">{_sketch(cut, corner)}<p>'
        f"<strong>Field {escape(cut.name)}</strong>, {_metres(cut.field[0])} × "
        f"{_metres(cut.field[1])} m. From the {corner} corner (●):<br>{pieces}<br>"
        f"{together}{escape(cut.note)} Weight: ________</p></div>"
    )


def _sketch(cut: FieldCut, corner: str) -> str:
    """The length runs across the page, away from the marked corner."""
    scale = min(WIDTH / cut.field[0], HEIGHT / cut.field[1])
    width, height = (side * scale for side in cut.field)

    def x(metres: float) -> float:
        return MARGIN + (width - metres * scale if "east" in corner else metres * scale)

    def y(metres: float) -> float:
        return MARGIN + (height - metres * scale if "south" in corner else metres * scale)

    def box(a: float, b: float, c: float, d: float, paint: str) -> str:
        return f'<path d="M{x(a):.1f} {y(c):.1f}H{x(b):.1f}V{y(d):.1f}H{x(a):.1f}Z" {paint}/>'

    return (
        f'<svg width="{WIDTH + 2 * MARGIN}" height="{height + 2 * MARGIN:.0f}" role="img" '
        'aria-label="Sketch of the field and its cut">'
        + box(0, cut.field[0], 0, cut.field[1], 'fill="none" stroke="#222"')
        + "".join(box(*piece, 'fill="#0173b2" stroke="#0173b2"') for piece in cut.pieces)
        + f'<circle cx="{x(0):.1f}" cy="{y(0):.1f}" r="4"/></svg>'
    )


def _metres(value: float) -> str:
    return f"{round(value, 2):g}"
