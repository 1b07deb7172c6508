"""The computed sentences of the reports on crop cuts."""

from collections.abc import Sequence

from fieldplan.display.text import fixed, series
from fieldplan.methods.shaligram.placement import Method
from fieldplan.methods.shaligram.regions import Cut, Pair
from fieldplan.methods.shaligram.sheet import FieldCut

PLACED = {
    "usual": "uniformly at random, which under-samples the border",
    "proposed": "with the exact weights of Shaligram, Golhar & Ghosh, which favour the border",
    "doubled": "with double weight near the border, after Shaligram, Golhar & Ghosh",
    "wrapped": "anywhere, wrapping round the edges, so that every place has the same chance",
}


def answer(cut: Cut, effect: float) -> str:
    corner, *_, centre = cut.exact("usual")
    return (
        f"Placed in the usual way, a {cut.plot[0]:g} × {cut.plot[1]:g} m plot samples the corners "
        f"of this {cut.field[0]:g} × {cut.field[1]:g} m field {corner / centre:.0%} as often as "
        f"its centre. If a border of {cut.border[0]:g} × {cut.border[1]:g} m yields "
        f"{abs(effect):g}% {'more' if effect >= 0 else 'less'}, the yield is misjudged by "
        f"{fixed(cut.bias('usual', effect), 2)}%, and with the paper's weights by "
        f"{fixed(cut.bias('proposed', effect), 2)}%. A plot that wraps round the field's edges is "
        "unbiased for any border."
    )


def cautions(cut: Cut) -> list[str]:
    sides = [side for side, w in zip(("length", "breadth"), cut.weights, strict=True) if w is None]
    if not sides:
        return []
    return [
        f"The paper's weights need a side more than four times the plot's, and the {series(sides)} "
        f"{'are' if len(sides) > 1 else 'is'} not. There the proposed methods wrap round instead."
    ]


def weights(cut: Cut) -> str:
    named = zip("αβ", cut.weights, strict=True)
    values = (f"{n} does not exist" if w is None else f"{n} = {fixed(w, 4)}" for n, w in named)
    return f"Here {series(values)}."


def misprint(cut: Cut) -> str:
    """For a border wider than the plot both ways, if the field has room for one."""
    wide = [
        case
        for case in cut.cases()
        if case.border[0] > cut.plot[0] and case.border[1] > cut.plot[1]
    ]
    return "".join(
        "One printed formula is wrong: that for the side along the length, when the border is "
        "wider than the plot both ways. Its second term lacks a factor. For a border of "
        f"{case.border[0]:g} × {case.border[1]:g} m it gives "
        f"{fixed(case.printed_side_length(), 7)}, where the truth is "
        f"{fixed(case.exact('usual')[1], 7)}. The closed forms below are corrected."
        for case in wide[:1]
    )


def sheet(cuts: Sequence[FieldCut], plot: Pair, method: Method, corner: str) -> str:
    if len(cuts) == 1 and len(cuts[0].pieces) == 1:
        a, b, c, d = (f"{round(value, 2):g}" for value in cuts[0].pieces[0])
        what = (
            f"From the {corner} corner, cut from {a} to {b} m along the length and from {c} to "
            f"{d} m along the breadth."
        )
    else:
        split, noted = sum(len(cut.pieces) > 1 for cut in cuts), sum(bool(cut.note) for cut in cuts)
        what = (
            f"The sheet has a cut of {plot[0]:g} × {plot[1]:g} m for each field, {len(cuts):,} in "
            f"all, measured from the {corner} corner. Cuts in pieces: {split:,}. Fields too "
            f"small for the usual rule: {noted:,}."
        )
    return f"{what} Plots were placed {PLACED[method]}."
