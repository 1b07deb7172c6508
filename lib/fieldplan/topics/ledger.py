"""Whether each table, figure and claim of a paper holds. The site gathers these in a ledger.

Wherever there is something to compare, the status follows from the comparison.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fieldplan.formats import series

REPRODUCED = "reproduced"
CORRECTED = "reproduced after a misprint is corrected"
DIFFERS = "differs"
# These say that nothing was compared.
STAND_IN = "drawn from stand-in data"
INPUT = "an input, retyped"
REDRAWN = "a diagram, redrawn"
NOT_SEEN = "not in our copy"
UNTESTED = "cannot be tested"

CLAIM = "Claim"
UNPUBLISHED = "The paper's data was never published."


@dataclass(frozen=True)
class LedgerItem:
    """A table, figure or claim. ``output`` is the report's own: table-NAME or figure-NAME.

    A claim with a ``gist`` is named by it in the paper's verdict.
    """

    paper: str
    item: str
    shows: str
    output: str
    status: str
    why: str
    gist: str = ""


def status(agrees: object, once_corrected: object = False) -> str:
    """The status of an item that agrees as printed, once corrected, or not at all."""
    if agrees:
        return REPRODUCED
    return CORRECTED if once_corrected else DIFFERS


def within(computed: ArrayLike, printed: ArrayLike, tolerance: float) -> bool:
    """Whether every computed value is within a tolerance of the printed one.

    >>> within([0.646, 1.0], [0.65, 1.0], 0.005), within(0.646, 0.667, 0.005)
    (True, False)
    """
    return bool(np.all(np.abs(np.subtract(computed, printed)) <= tolerance * (1 + 1e-9)))


def numbered_claims(paper: str, claims: Sequence[Sequence[str]]) -> list[LedgerItem]:
    """Items from each claim's words, output, status, reason and any gist."""
    return [LedgerItem(paper, f"{CLAIM} {n}", *claim) for n, claim in enumerate(claims, 1)]


def verdict(items: Sequence[LedgerItem], meaning: str) -> str:
    """Three sentences: what holds, what does not, and the ``meaning`` for the method's user."""
    holds = [item.gist for item in items if item.gist and item.status in (REPRODUCED, CORRECTED)]
    fails = [item.gist for item in items if item.gist and item.status == DIFFERS]
    first = f"We confirm {series(holds)}." if holds else "None of its main claims is confirmed."
    second = f"We do not confirm {series(fails, 'or')}." if fails else "No main claim fails."
    return f"{first} {second} {meaning}"
