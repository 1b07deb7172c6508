"""The printable sheet: a card for each field, with a sketch."""

from collections.abc import Sequence
from html import escape

from IPython.display import HTML

from fieldplan.methods.shaligram.sheet import FieldCut

WIDTH, HEIGHT, MARGIN = 170, 90, 6
STYLE = (
    "<style>.cut{display:flex;gap:1rem;align-items:center;padding:.4rem 0;break-inside:avoid;"
    "border-bottom:1px solid #bbb}.cut svg{flex:none}.cut p{margin:0}</style>"
)


def cards(cuts: Sequence[FieldCut], corner: str) -> HTML:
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
