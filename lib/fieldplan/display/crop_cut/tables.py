"""Tables of inclusion probabilities, bias and cuts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fieldplan.fields.field import Field
from fieldplan.methods.shaligram.placement import Method, random_number_table
from fieldplan.methods.shaligram.regions import METHODS, Cut, field_bias
from fieldplan.methods.shaligram.sheet import FieldCut

NAMES = {
    "usual": "Usual",
    "proposed": "Proposed, exact weights",
    "doubled": "Proposed, weights of 2",
    "wrapped": "Wrapped",
}
REGIONS = ("Corner", "Side along the length", "Side along the breadth", "Centre")
DECIMALS = {"Closed form": 7, "Exact integral": 7, "Monte Carlo": 5}


def averages(cut: Cut) -> pd.DataFrame:
    return pd.DataFrame([(NAMES[m], *cut.exact(m)) for m in METHODS], columns=["Method", *REGIONS])


def three_ways(cut: Cut, method: Method, draws: int, seed: int) -> pd.DataFrame:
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


def bias(cut: Cut, effect: float) -> pd.DataFrame:
    narrow = Cut(cut.field, cut.plot, (min(1, cut.plot[0] / 10), min(1, cut.plot[1] / 5)))
    cases = dict.fromkeys([*cut.cases(), narrow])
    lines = [(_border(case), *(round(case.bias(m, effect), 9) for m in METHODS)) for case in cases]
    return pd.DataFrame(lines, columns=["Border, a × b", *NAMES.values()])


def real_bias(field: Field, cut: Cut) -> pd.DataFrame:
    found = field_bias(field, cut.plot)
    return pd.DataFrame({"Method": NAMES.values(), "Bias (%)": np.round(list(found.values()), 9)})


def random_numbers(field: int, plot: int) -> pd.DataFrame:
    """Folded into columns, to fit a page."""
    table = random_number_table(field, plot)
    lines = pd.DataFrame([(", ".join(map(str, drawn)), str(corner)) for drawn, corner in table])
    height = -(-len(lines) // 4)
    folds = [lines[i : i + height].reset_index(drop=True) for i in range(0, len(lines), height)]
    headings = [f"{name} ({n})" for n in range(1, len(folds) + 1) for name in ("Number", "Corner")]
    return pd.concat(folds, axis=1).set_axis(headings, axis=1)


def cuts(found: Sequence[FieldCut], corner: str) -> pd.DataFrame:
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
