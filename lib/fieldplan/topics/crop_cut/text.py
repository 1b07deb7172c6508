"""The sentences and tables of the reports on crop cuts."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fieldplan.errors import InputError
from fieldplan.fields.field import Field
from fieldplan.formats import fixed, series
from fieldplan.topics.crop_cut.cut_sheet import FieldCut
from fieldplan.topics.crop_cut.method import METHODS, Cut, Method, Pair, field_bias
from fieldplan.topics.crop_cut.paper import printed_side_length, random_number_table

PLACED = {
    "usual": "uniformly at random, which under-samples the border",
    "proposed": "with the exact weights of Shaligram, Golhar & Ghosh, which favour the border",
    "doubled": "with double weight near the border, after Shaligram, Golhar & Ghosh",
    "wrapped": "anywhere, wrapping round the edges, so that every place has the same chance",
}
NAMES = {
    "usual": "Usual",
    "proposed": "Proposed, exact weights",
    "doubled": "Proposed, weights of 2",
    "wrapped": "Wrapped",
}
MOST_CORNERS = 800
REGIONS = ("Corner", "Side along the length", "Side along the breadth", "Centre")
DECIMALS = {"Closed form": 7, "Exact integral": 7, "Monte Carlo": 5}


def answer(cut: Cut, effect: float) -> str:
    """How unequal the usual chances are, and the bias with and without the paper's weights."""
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
    """The sides that are too short for the paper's weights."""
    sides = [side for side, w in zip(("length", "breadth"), cut.weights, strict=True) if w is None]
    if not sides:
        return []
    return [
        f"The paper's weights need a side more than four times the plot's, and the {series(sides)} "
        f"{'are' if len(sides) > 1 else 'is'} not. There the proposed methods wrap round instead."
    ]


def weights(cut: Cut) -> str:
    """The values of α and β."""
    named = zip("αβ", cut.weights, strict=True)
    values = (f"{n} does not exist" if w is None else f"{n} = {fixed(w, 4)}" for n, w in named)
    return f"Here {series(values)}."


def misprint(cut: Cut) -> str:
    """What the misprinted formula gives, if the field has room for so wide a border."""
    wide = [case for case in cut.cases() if np.greater(case.border, cut.plot).all()]
    return "".join(
        "One average is wrong in our copy, which may be damage to the copy: that for the side "
        "along the length, when the border is wider than the plot both ways. Its second term "
        "lacks a factor. For a border of "
        f"{case.border[0]:g} × {case.border[1]:g} m it gives "
        f"{fixed(printed_side_length(case), 7)}, where the truth is "
        f"{fixed(case.exact('usual')[1], 7)}. The closed forms below are corrected."
        for case in wide[:1]
    )


def sheet(cuts: Sequence[FieldCut], plot: Pair, method: Method, corner: str) -> str:
    """Where to cut in one field, or what the sheet holds for many."""
    if len(cuts) == 1 and len(cuts[0].pieces) == 1:
        a, b, c, d = (f"{round(value, 2):g}" for value in cuts[0].pieces[0])
        what = (
            f"From the {corner} corner, cut from {a} to {b} m along the length and from {c} to "
            f"{d} m along the breadth."
        )
    else:
        split = sum(len(cut.pieces) > 1 for cut in cuts)
        noted = sum(bool(cut.note) for cut in cuts)
        what = (
            f"The sheet has a cut of {plot[0]:g} × {plot[1]:g} m for each field, {len(cuts):,} in "
            f"all, measured from the {corner} corner. Cuts in pieces: {split:,}. Fields too "
            f"small for the usual rule: {noted:,}."
        )
    return f"{what} Plots were placed {PLACED[method]}."


def averages_table(cut: Cut) -> pd.DataFrame:
    """Each method's average chance in each region."""
    return pd.DataFrame([(NAMES[m], *cut.exact(m)) for m in METHODS], columns=["Method", *REGIONS])


def three_ways_table(cut: Cut, method: Method, draws: int, seed: int) -> pd.DataFrame:
    """A method's averages by closed form, exact integral and Monte Carlo."""
    rng = np.random.default_rng(seed)
    return pd.concat(
        pd.DataFrame(
            {
                "Border, a × b": _border(case),
                "Region": REGIONS,
                "Closed form": case.closed_form(method),
                "Exact integral": case.exact(method),
                "Monte Carlo": case.monte_carlo(method, draws, rng),
            }
        )
        for case in cut.cases()
    )


def bias_table(cut: Cut, effect: float) -> pd.DataFrame:
    """Each method's bias, for borders of several depths."""
    narrow = Cut(cut.field, cut.plot, (min(1, cut.plot[0] / 10), min(1, cut.plot[1] / 5)))
    cases = dict.fromkeys([*cut.cases(), narrow])
    lines = [(_border(case), *(round(case.bias(m, effect), 9) for m in METHODS)) for case in cases]
    return pd.DataFrame(lines, columns=["Border, a × b", *NAMES.values()])


def real_bias_table(field: Field, cut: Cut) -> pd.DataFrame:
    """Each method's bias on a real field."""
    found = field_bias(field, cut.plot)
    return pd.DataFrame({"Method": NAMES.values(), "Bias (%)": np.round(list(found.values()), 9)})


def random_numbers_table(field: float, plot: float, step: float = 1.0) -> pd.DataFrame:
    """The paper's table of random numbers, for corners ``step`` apart, folded to fit a page."""
    table = random_number_table(field / step, plot / step)
    lines = pd.DataFrame(
        [(", ".join(map(str, drawn)), f"{corner * step:.10g}") for drawn, corner in table]
    )
    height = math.ceil(len(lines) / 4)
    folds = [lines[i : i + height].reset_index(drop=True) for i in range(0, len(lines), height)]
    headings = [f"{name} ({n})" for n in range(1, len(folds) + 1) for name in ("Number", "Corner")]
    return pd.concat(folds, axis=1).set_axis(headings, axis=1)


def cuts_table(found: Sequence[FieldCut], corner: str) -> pd.DataFrame:
    """A line for each piece of each field's cut."""
    lines = [
        (cut.name, *cut.field, corner, number, *piece, cut.note)
        for cut in found
        for number, piece in enumerate(cut.pieces, 1)
    ]
    spans = [f"{side}_{end}_m" for side in ("length", "breadth") for end in ("from", "to")]
    table = pd.DataFrame(
        lines, columns=["field", "length_m", "breadth_m", "corner", "piece", *spans, "note"]
    )
    return table.astype(dict.fromkeys(["length_m", "breadth_m", *spans], float)).round(2)


def _border(cut: Cut) -> str:
    return f"{cut.border[0]:g} × {cut.border[1]:g}"


def random_numbers_step(field: float, plot: float, step: float | None) -> float:
    """The step between corners: as stated, or else a metre, made finer or coarser by tens."""
    if step is None:
        finest = math.ceil(math.log10(field / MOST_CORNERS))
        step = 10.0 ** max(finest, min(math.floor(math.log10(plot)), 0))
    if (field - plot) / step > MOST_CORNERS:
        raise InputError(
            f"step is {step:g} m, which gives {(field - plot) / step:,.0f} corners, but a table "
            f"takes at most {MOST_CORNERS}. Give a longer step, or leave it out."
        )
    return step


def random_numbers(field: float, plot: float, step: float, side: str) -> str:
    """How to use one side's table."""
    last = random_number_table(field / step, plot / step)[-1][0][-1]
    words = (
        f"Along the {side}, N = {field:g} m and P = {plot:g} m. Draw a number from 0 to {last}, "
        "and read off the plot's corner, in metres."
    )
    if field <= 4 * plot:
        words += " The paper asks for N > 4P, so here its weights do not even out the chances."
    return words
