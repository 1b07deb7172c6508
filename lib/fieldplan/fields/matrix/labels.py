"""Telling a matrix's row and column labels from its yields."""

from collections.abc import Sequence
from enum import Enum

import numpy as np

from fieldplan.arrays import Floats
from fieldplan.fields.positions import counted_labels, lettered_labels
from fieldplan.fields.tokens import to_number

# A run of this many numbers in equal steps is no accident of the harvest.
SURE_RUN = 6
_UNITS = ("", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX")
ROMAN = {"X" * (n // 10) + _UNITS[n % 10]: float(n) for n in range(1, 40)}

Edge = Enum("Edge", ["VALUES", "LABELS", "EITHER"])


def label_positions(labels: Sequence[str]) -> Floats | None:
    """The positions that labels stand for: 1, 2, 4 or C1, C2, C4 or I, II, IV or A, B, C."""
    numbers = np.array([to_number(label) for label in labels])
    if not np.isnan(numbers).any():
        return numbers
    if all(label in ROMAN for label in labels):
        return np.array([ROMAN[label] for label in labels])
    counted = counted_labels(labels)
    return lettered_labels(labels) if counted is None else counted


def is_ordered(numbers: Floats) -> bool:
    steps = np.diff(numbers)
    return bool((steps > 0).all() or (steps < 0).all())


def counts_up(numbers: Floats) -> bool:
    """Whether numbers go up, or down, in equal steps but for a few skips."""
    if len(numbers) < 2 or not is_ordered(numbers):
        return False
    steps = np.abs(np.diff(numbers))
    regular = np.isclose(steps, steps.min(), rtol=0.02)
    whole = (numbers == np.rint(numbers)).all()
    return bool(regular.all() or (whole and steps.min() == 1 and regular.mean() > 0.6))


def judge_edge(edge: Floats, body: Floats) -> Edge:
    """Whether the numbers on an edge label the ``body``, whose first line runs beside them."""
    shuffled = len(edge) >= SURE_RUN and (np.diff(np.sort(edge)) == 1).all()
    run = len(edge) > 2 and (counts_up(edge) or shuffled)
    given = edge[~np.isnan(edge)]
    whole = len(given) > 1 and (given == np.rint(given)).all()
    nearly = whole and max((np.diff(given) == step).mean() for step in (1, -1)) >= 0.5
    if not (run or nearly) or np.isnan(body).all():
        return Edge.VALUES
    if len(body) > 1 and len(edge) > 2 and counts_up(body[0]) and counts_up(body[1]):
        return Edge.VALUES  # an even trend through the whole field
    known = body[~np.isnan(body)][:10_000]
    unlike = whole and (known != np.rint(known)).mean() > 0.6
    apart = ((given < known.min()) | (given > known.max())).mean() > 0.5
    numbered = whole and given.min() in (0, 1, 101)
    if not run:
        slipped = numbered and (unlike or apart or len(given) > 2 * SURE_RUN)
        return Edge.EITHER if slipped else Edge.VALUES
    if len(edge) >= SURE_RUN or unlike or (numbered and (apart or len(edge) > 4)):
        return Edge.LABELS
    return Edge.EITHER if apart or numbered or (whole and len(edge) > 4) else Edge.VALUES
