"""From a file's row and column numbers to places in a grid."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, Ints
from fieldplan.errors import InputError, listing
from fieldplan.fields.field import Axis, Reading
from fieldplan.fields.limits import MAX_UNITS

# Beyond this size, a grid in which fewer than one place in a hundred is named is a typing slip.
SPARSE_FROM_UNITS = 100_000
_COUNTED = re.compile(r"(\D*?)(\d+)(\D*)")


def letters_to_number(letters: str) -> int:
    """A spreadsheet's column letters as a number.

    >>> letters_to_number("A"), letters_to_number("AB")
    (1, 28)
    """
    return sum((ord(c) - 64) * 26**i for i, c in enumerate(reversed(letters.upper())))


def counted_labels(labels: Sequence[str]) -> Floats | None:
    """The numbers in labels that differ in nothing else.

    >>> counted_labels(["R1", "R2", "r4"])
    array([1., 2., 4.])
    """
    matches = [match for label in labels if (match := _COUNTED.fullmatch(label))]
    stems = {(match[1].strip().casefold(), match[3].casefold()) for match in matches}
    if len(matches) < len(labels) or len(stems) != 1:
        return None
    return np.array([float(match[2]) for match in matches])


def lettered_labels(labels: Sequence[str]) -> Floats | None:
    """The order of labels such as A, B, C. Alphabets differ, so a skipped letter is no gap."""
    if not all(re.fullmatch(r"[A-Za-z]|[A-Z]{2,3}", label) for label in labels):
        return None
    numbers = [letters_to_number(label) for label in labels]
    distinct, rank = np.unique(numbers, return_inverse=True)
    return rank + 1.0 if len(labels) and np.ptp(distinct) < 2 * len(distinct) else None


def find_axis(positions: Floats) -> Axis | None:
    """The regular steps on which the positions lie, if they lie on any.

    >>> find_axis(np.array([10.0, 20, 40])), find_axis(np.array([1.0, 2, 4]))
    (Axis(first=10.0, step=10.0), Axis(first=1.0, step=1.0))
    """
    distinct = _distinct(positions)
    first, steps = float(distinct[0]), np.diff(distinct)
    if not steps.size or distinct[-1] - first > 2**53:
        return Axis(first, 1.0)
    if (distinct == np.rint(distinct)).all():
        step = float(np.gcd.reduce(steps.astype(np.int64)))
        # Two numbers alone, such as 1 and 3, show no regular step.
        return Axis(first, 1.0 if len(distinct) == 2 and first % step else step)
    steps = steps[steps > 1e-9 * (distinct[-1] - first)]
    step = float(steps.sum() / np.rint(steps / np.median(steps[steps < 1.5 * steps.min()])).sum())
    index = (distinct - first) / step
    return Axis(first, step) if np.abs(index - np.rint(index)).max() < 0.05 else None


def place(
    rows: Floats, cols: Floats, reading: Reading, units: int | None = None
) -> tuple[Ints, Ints, Axis, Axis]:
    """Grid indices for the positions of ``units`` units, with a note of steps and skips."""
    named = {"row": _distinct(rows), "column": _distinct(cols)}
    axes = {name: _axis(positions, name, reading) for name, positions in named.items()}
    extent = {name: (named[name][-1] - axis.first) / axis.step + 1 for name, axis in axes.items()}
    size = extent["row"] * extent["column"]
    units = len(rows) if units is None else units
    if size > MAX_UNITS or size > max(SPARSE_FROM_UNITS, 100 * units):
        name = max(named, key=lambda name: extent[name] / len(named[name]))
        raise InputError(
            f"{reading.source} has {name} numbers from {named[name].min():.15g} to "
            f"{named[name].max():.15g}, which make a grid of {extent['row']:,.0f} × "
            f"{extent['column']:,.0f} for {units:,} values. A grid holds at most {MAX_UNITS:,} "
            "units, and one in a hundred must be filled. Correct the number or, for scattered "
            "points, name the columns x and y."
        )
    for name, axis in axes.items():
        _note_steps(_indices(named[name], axis), axis, name, reading)
    return _indices(rows, axes["row"]), _indices(cols, axes["column"]), axes["row"], axes["column"]


def _distinct(positions: Floats) -> Floats:
    """The sorted distinct positions. Counting is several times faster than hashing."""
    if positions.min() >= 0 and positions.max() < len(positions):
        whole = positions.astype(np.intp)
        if (whole == positions).all():
            return np.flatnonzero(np.bincount(whole)).astype(float)
    return np.sort(pd.unique(positions))


def _axis(positions: Floats, name: str, reading: Reading) -> Axis:
    axis = find_axis(positions)
    if axis is None:
        shown = listing((f"{p:g}" for p in positions), most=6)
        raise InputError(
            f"{reading.source} has the {name} positions {shown}, which lie on no regular grid. "
            "Number them 1, 2, 3 or, for scattered points, name the columns x and y."
        )
    return axis


def _indices(positions: Floats, axis: Axis) -> Ints:
    steps = positions - (axis.first - axis.step / 2)
    steps /= axis.step
    return steps.astype(np.intp)


def _note_steps(index: Ints, axis: Axis, name: str, reading: Reading) -> None:
    if axis.step != 1:
        reading.notes.append(
            f"The {name} numbers go up in steps of {axis.step:.6g}; "
            f"this was read as a regular grid, one {name} a step."
        )
    skipped = np.flatnonzero(np.bincount(index) == 0)
    if skipped.size:
        shown = listing((axis.label(i) for i in skipped[:8]), most=8)
        more = f" and {skipped.size - 8:,} more" if skipped.size > 8 else ""
        notes = reading.warnings if skipped.size > index.max() / 2 else reading.notes
        notes.append(f"The file skips {name} {shown}{more}; that is a gap in the field.")
