"""What Shaligram, Golhar & Ghosh printed: their formulas, their claims and one table.

The formulas are typed as our copy has them, and are only compared with exact integration.
"""

import math
from functools import partial

import numpy as np

from fieldplan.topics.crop_cut.method import Cut
from fieldplan.topics.ledger import (
    REDRAWN,
    UNTESTED,
    LedgerItem,
    numbered_claims,
    status,
    verdict,
    within,
)

PAPER = "Shaligram, Golhar & Ghosh"
# The paper's example has N = 100 and P = 10. The breadth is ours.
EXAMPLE = Cut((100, 60), (10, 5), (10, 5))
TOLERANCE = 1e-9
PRINTED_NUMBERS = {
    0: (0, 1),
    1: (2, 3),
    2: (4, 5),
    9: (18, 19),
    10: (20,),
    11: (21,),
    80: (90,),
    81: (91, 92),
    82: (93, 94),
    90: (109, 110),
}


def printed_side_length(cut: Cut, factor: float = 1.0) -> float:
    """The average along the length for a > P_L and b > P_B. Our copy lacks the ``factor``."""
    (n_l, n_b), (p_l, p_b), b = cut.field, cut.plot, cut.border[1]
    return p_l / (n_l - p_l) / b * (p_b**2 / (2 * (n_b - p_b)) + factor)


def printed_usual(cut: Cut, corrected: bool = False) -> list[float]:
    """Section 3: the usual method's average in the corners, the two sides and the centre.

    The paper has the cases in which the border is deeper than the plot in neither direction, along
    the length alone, and in both.
    """
    (n_l, n_b), (p_l, p_b), (a, b) = cut.field, cut.plot, cut.border
    room = (n_l - p_l) * (n_b - p_b)
    middle_l = p_l**2 - a**2 + p_l * (n_l - 2 * p_l)
    middle_b = p_b**2 - b**2 + p_b * (n_b - 2 * p_b)
    if a <= p_l:
        corner = a * b / 4
        side_l = middle_l * b / 2 / (n_l - 2 * a)
        side_b = middle_b * a / 2 / (n_b - 2 * b)
        centre = middle_l * middle_b / (n_l - 2 * a) / (n_b - 2 * b)
    elif b <= p_b:
        corner = b * p_l**2 / (4 * a) + b * p_l * (a - p_l) / (2 * a)
        side_l = p_l * b / 2
        side_b = (p_l**2 / 2 + p_l * (a - p_l)) * middle_b / (a * (n_b - 2 * b))
        centre = p_l * middle_b / (n_b - 2 * b)
    else:
        strips = p_l * (a - p_l) * p_b**2 + p_l**2 * p_b * (b - p_b)
        beyond = p_l * (a - p_l) * p_b * (b - p_b)
        corner = ((p_l * p_b) ** 2 / 4 + strips / 2 + beyond) / (a * b)
        factor = p_b * (b - p_b) / (n_b - p_b) if corrected else 1.0
        side_l = room * printed_side_length(cut, factor)
        side_b = (p_l**2 / 2 + p_l * (a - p_l)) * p_b / a
        centre = p_l * p_b
    return [average / room for average in (corner, side_l, side_b, centre)]


def printed_proposed(cut: Cut) -> list[float]:
    """Section 4: the proposed method's four averages, for a border one plot deep."""
    (n_l, n_b), (p_l, p_b) = cut.field, cut.plot
    alpha = 2 * (n_l - 3 * p_l) / (n_l - 4 * p_l)
    beta = 2 * (n_b - 3 * p_b) / (n_b - 4 * p_b)
    scale = p_l * p_b / (n_l + p_l * (2 * alpha - 3)) / (n_b + p_b * (2 * beta - 3))
    middle_l = (n_l + p_l * (alpha - 3)) / (n_l - 2 * p_l)
    middle_b = (n_b + p_b * (beta - 3)) / (n_b - 2 * p_b)
    shares = alpha * beta / 4, beta / 2 * middle_l, alpha / 2 * middle_b, middle_l * middle_b
    return [scale * share for share in shares]


def random_number_table(field: float, plot: float) -> list[tuple[range, int]]:
    """The paper's practical rule: the random numbers that give each whole corner.

    >>> random_number_table(100, 10)[-1]
    (range(109, 111), 90)
    """
    field, plot = round(field, 9), round(plot, 9)
    table, first = [], 0
    for corner in range(math.floor(field - plot + 1e-9) + 1):
        count = 1 if plot <= corner <= field - 2 * plot + 1e-9 else 2
        table.append((range(first, first + count), corner))
        first += count
    return table


def ledger(cut: Cut = EXAMPLE) -> list[LedgerItem]:
    """The status of the diagram, the formulas and the one table, for the paper's example.

    They are the same for any ``cut``.
    """
    item = partial(LedgerItem, PAPER)
    cases = EXAMPLE.cases()
    exact = [case.exact("usual") for case in cases]
    printed = [printed_usual(case) for case in cases]
    corrected = [printed_usual(case, corrected=True) for case in cases]
    wrong = int((np.abs(np.subtract(printed, exact)) > TOLERANCE).sum())
    checked = "Compared with exact integration, to 9 decimals, on a field of 100 × 60."
    usual = (
        status(not wrong, within(corrected, exact, TOLERANCE)),
        f"{checked} Formulas that lack a factor in our copy: {wrong}. That may be damage to the "
        "copy, and no fault of the authors'.",
        "the paper's averages (once a factor missing from our copy is restored)",
    )
    proposed = status(within(printed_proposed(EXAMPLE), EXAMPLE.exact("proposed"), TOLERANCE))
    ours = {corner: tuple(drawn) for drawn, corner in random_number_table(100, 10)}
    same = sum(ours.get(corner) == drawn for corner, drawn in PRINTED_NUMBERS.items())
    table = (
        status(same == len(PRINTED_NUMBERS)),
        f"{same} of the {len(PRINTED_NUMBERS)} printed lines are exactly ours.",
    )
    drawn = REDRAWN, "Drawn to scale, for the field of this report."
    return [
        item("Diagram", "The regions of a field", "figure-regions", *drawn),
        item("Usual method", "The average chance in each region", "table-usual", *usual),
        item("Proposed method", "The same, with weights", "table-proposed", proposed, checked),
        item("Table", "Random numbers for a plot's corner", "table-random-numbers", *table),
    ]


def claims() -> list[LedgerItem]:
    """The paper's conclusions, each tested on its example with a border that yields 20% more."""
    usual, proposed = EXAMPLE.exact("usual"), EXAMPLE.exact("proposed")
    doubled = EXAMPLE.exact("doubled")
    large = Cut((1000, 1000), (10, 10), (10, 10))
    large_doubled = large.exact("doubled")
    narrow = Cut(EXAMPLE.field, EXAMPLE.plot, (1, 1))
    small = Cut(EXAMPLE.field, (1, 0.5), EXAMPLE.border)
    before, after = narrow.bias("usual", 20), narrow.bias("proposed", 20)
    found = [
        (
            "Centre, sides and corners are sampled as 1 : ½ : ¼",
            "table-averages",
            status(within(usual / usual[-1], [0.25, 0.5, 0.5, 1], TOLERANCE)),
            "Compared to 9 decimals, for a border one plot deep.",
            "the over-sampling of a field's centre",
        ),
        (
            "A border that yields differently biases the estimate, and less so with small plots",
            "table-bias",
            status(abs(small.bias("usual", 20)) < abs(EXAMPLE.bias("usual", 20))),
            f"If a border of 10 × 5 yields 20% more, the bias is {EXAMPLE.bias('usual', 20):.2f}%, "
            f"and {small.bias('usual', 20):.2f}% with a plot a tenth as long and as broad.",
        ),
        (
            "The weights α and β make the averages equal",
            "table-averages",
            status(within(proposed, proposed[0], TOLERANCE)),
            "Compared to 9 decimals, for a border one plot deep.",
            "its weights' remedy for a border one plot deep",
        ),
        (
            "In a large field, weights of 2 do nearly as well",
            "table-averages",
            status(within(large_doubled / large_doubled[-1], 1, 0.05)),
            f"With sides of 100 plots, corners get {large_doubled[0] / large_doubled[-1]:.0%} of "
            f"the centre's chance (tolerance 5%); in the example, {doubled[0] / doubled[-1]:.0%}.",
        ),
        (
            "With the weights, the bias is likely to be small even with a border effect",
            "table-bias",
            status(abs(after) < abs(before) / 2),
            f"We ask that they at least halve it. For a border of 1 × 1, the bias goes from "
            f"{before:.2f}% to {after:.2f}%.",
            "that they remove the bias of a narrower border",
        ),
        (
            "A field without a pattern gives no bias",
            "table-bias",
            UNTESTED,
            "It is true by definition: where every place yields alike, any cut gives the mean.",
        ),
        (
            "The chance that a cut covers each point, by either method",
            "table-by-hand",
            UNTESTED,
            "Only the averages of these formulas are compared. In our copy, two for the proposed "
            "method are damaged: one for a side repeats its neighbour, and one for the centre has "
            "the plot's length for its breadth.",
        ),
    ]
    return numbered_claims(PAPER, found)


def conclusion(items: list[LedgerItem]) -> str:
    """The paper's verdict."""
    return verdict(
        items,
        "If only the outermost rows yield differently, let the plot wrap round the field's edges "
        "instead.",
    )
