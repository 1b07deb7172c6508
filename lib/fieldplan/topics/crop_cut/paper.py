"""What Shaligram, Golhar & Ghosh printed: one misprinted formula, and a table of random numbers."""

from functools import partial

import numpy as np

from fieldplan.topics.crop_cut.method import Cut, Method
from fieldplan.topics.ledger import CORRECTED, DIFFERS, REDRAWN, REPRODUCED, LedgerItem, status


def printed_side_length(cut: Cut) -> float:
    """The paper's average along the length for a > P_L and b > P_B, which lacks a factor."""
    (n_l, n_b), (p_l, p_b), b = cut.field, cut.plot, cut.border[1]
    return p_l / (n_l - p_l) / b * (p_b**2 / (2 * (n_b - p_b)) + 1)


def ledger(cut: Cut) -> list[LedgerItem]:
    """The status of the paper's diagram, its formulas and its one table; it numbers nothing."""

    def agrees(method: Method) -> bool:
        return all(
            np.allclose(case.closed_form(method), case.exact(method)) for case in cut.cases()
        )

    item = partial(LedgerItem, "Shaligram, Golhar & Ghosh")
    checked = "Checked by exact integration."
    usual = CORRECTED if agrees("usual") else DIFFERS, f"One formula lacks a factor. {checked}"
    proposed = status(agrees("proposed")), checked
    table = REPRODUCED, "Generated from the paper's weights."
    return [
        item("Diagram", "The regions of a field", "figure-regions", REPRODUCED, REDRAWN),
        item("Usual method", "The average chance in each region", "table-usual", *usual),
        item("Proposed method", "The same, with the weights α and β", "table-proposed", *proposed),
        item("Table", "Random numbers for a plot's corner", "table-random-numbers", *table),
    ]


def random_number_table(field: int, plot: int) -> list[tuple[range, int]]:
    """The paper's practical rule: the random numbers that give each whole corner.

    >>> random_number_table(100, 10)[-1]
    (range(109, 111), 90)
    """
    table, first = [], 0
    for corner in range(field - plot + 1):
        count = 1 if plot <= corner <= field - 2 * plot else 2
        table.append((range(first, first + count), corner))
        first += count
    return table
