"""Telling a matrix's row and column labels from its yields."""

from collections.abc import Sequence

import numpy as np

from fieldplan.arrays import Floats
from fieldplan.errors import InputError
from fieldplan.fields.positions import counted_labels, lettered_labels
from fieldplan.fields.tokens import to_number

# A run of this many numbers in steps of one is no accident of the harvest.
SURE_RUN = 6


def label_positions(labels: Sequence[str]) -> Floats | None:
    """The positions that labels stand for: 1, 2, 4 or C1, C2, C4 or A, B, C."""
    numbers = np.array([to_number(label) for label in labels])
    if not np.isnan(numbers).any():
        return numbers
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


def is_shuffled_count(numbers: Floats) -> bool:
    return len(numbers) >= SURE_RUN and bool((np.diff(np.sort(numbers)) == 1).all())


def are_labels(edge: Floats, body: Floats, what: str, source: str) -> bool:
    """Whether the numbers on an edge label the ``body``, whose first line runs beside them."""
    if len(edge) < 3 or not body.size or np.isnan(body).all():
        return False
    if not (counts_up(edge) or is_shuffled_count(edge)):
        return False
    if counts_up(body[0]) and len(body) > 1 and counts_up(body[1]):
        return False  # an even trend through the whole field
    whole = bool((edge == np.rint(edge)).all())
    known = body[~np.isnan(body)][:10_000]
    unlike = whole and (known != np.rint(known)).mean() > 0.5
    apart = ((edge < known.min()) | (edge > known.max())).mean() > 0.5
    numbered = whole and edge.min() in (0, 1, 101)
    if len(edge) >= SURE_RUN or unlike or (numbered and (apart or len(edge) > 4)):
        return True
    if not (apart or numbered or (whole and len(edge) > 3)):
        return False
    side = "rows" if what == "column" else "columns"
    raise InputError(
        f"The first {what} of {source} runs {', '.join(f'{n:g}' for n in edge)}, which could be "
        f"labels or values. Say which with hints labels={side}, labels=both or labels=none."
    )
