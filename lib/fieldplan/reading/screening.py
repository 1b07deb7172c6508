"""What is refused or flagged in the values, whatever the layout."""

from collections.abc import Sequence

import numpy as np

from fieldplan.arrays import Floats, Ints, Mask
from fieldplan.errors import InputError, listing
from fieldplan.fields.field import Field, Reading
from fieldplan.reading.cells import WORD, Cells, Merged
from fieldplan.reading.options import MIN_VALUES

_NINES = [10**digits - 1 for digits in range(2, 9)]
LIKELY_CODES = (-1, -9, -9.9, -9.99, -99.9, -999.9, *_NINES, *(-code for code in _NINES))
MANY_ZEROS = 0.2
# In robust standard deviations from the median. Skewed yields, such as timber's, seldom reach it.
GROSS_OUTLIER = 6.0


def check_enough(count: int, source: str) -> None:
    """Refuse a field with too few values."""
    if count < MIN_VALUES:
        raise InputError(
            f"{source} holds {count} value{'s' * (count != 1)}, which is too few: a field needs "
            f"at least {MIN_VALUES} units. Check that this is the right file, sheet and column."
        )


def not_a_number(text: str, where: str, source: str) -> InputError:
    """The error for a word where a value should be."""
    return InputError(
        f"{source} has {text[:60]!r} at {where}, but a value must be a number or a gap (empty, "
        f"NA, a dot, a dash or a star). Correct the cell, or declare it a gap with missing "
        f"{text[:60]!r}."
    )


def note_declared(codes: tuple[str, ...], declared: Mask, reading: Reading) -> None:
    """Note how many cells held one of the user's codes for a gap."""
    reading.notes.append(
        f"Cells read as gaps because they hold {listing(codes)}: {declared.sum()}."
    )


def note_skipped(cells: Cells, lines: Ints, why: str, reading: Reading) -> None:
    """Note the lines that were left out, and why."""
    if lines.size:
        quoted = listing([cells.quote(i) for i in lines[:4]])
        more = f" and {lines.size - 4} more" if lines.size > 4 else ""
        reading.notes.append(f"Skipped {why}: {quoted}{more}.")


def warn_of_merged(spans: Sequence[Merged], reading: Reading) -> None:
    """Warn of merged cells among the values."""
    if spans:
        reading.warnings.append(
            f"The cells {listing(spans, most=4)} are merged. Each value was read in its first "
            "cell, and the others are gaps. If it is the total of several plots, clear it."
        )


def is_centred_on_zero(values: Floats) -> bool:
    """Whether values lie on both sides of zero, so that their mean is no scale for them."""
    plain = values[~np.isin(values, LIKELY_CODES)] if values.min() < 0 else values[:0]
    return bool(plain.size and (plain < 0).mean() > 0.05 and plain.mean() < 1.5 * plain.std())


def screen(field: Field) -> None:
    """Refuse a field with nothing to measure, and warn of values that look wrong."""
    source, observed = field.reading.source, field.observed
    check_enough(observed.size, source)
    if observed.min() == observed.max():
        raise InputError(
            f"Every value in {source} is {observed[0]:g}, so there is no variation to measure. "
            "Check that this is the right column, or name another with value."
        )
    if field.grid is not None and observed.size < field.grid.size / 2:
        field.reading.warnings.append(
            f"Only {observed.size:,} of the grid's {field.grid.size:,} units have a value."
        )
    # Points are screened before they are averaged, which would hide a code.
    values = field.points.value if field.points else observed
    _flag_values(field, values)
    if is_centred_on_zero(values):
        field.reading.warnings.append(
            f"{(values < 0).mean():.0%} of the values are negative, and their mean is "
            f"{values.mean():.3g}. If they are residuals or deviations, a CV or a percentage of "
            "the mean says nothing: add the field's mean back."
        )
    elif (zeros := np.count_nonzero(values == 0) / values.size) >= MANY_ZEROS:
        field.reading.warnings.append(
            f"{zeros:.0%} of the values are zero, and they were kept. If those units were lost "
            "or not harvested, declare them gaps with missing 0."
        )


def _flag_values(field: Field, values: Floats) -> None:
    sample = values[:: len(values) // 20_000 + 1]
    plain = sample[~np.isin(sample, LIKELY_CODES)]
    plain = plain if plain.size else sample
    centre = np.median(plain)
    spread = 1.4826 * np.median(np.abs(plain - centre)) or plain.std()
    low, high = centre - GROSS_OUTLIER * spread, centre + GROSS_OUTLIER * spread
    never_negative = plain.min() >= 0
    odd = values[(values < (max(low, 0) if never_negative else low)) | (values > high)]
    for code in np.intersect1d(odd, LIKELY_CODES):
        field.reading.warnings.append(
            f"{code:g} looks like a code for a missing value, at {_places(field, [code])}. "
            f"It was kept as a value; if it is a code, declare it with missing {code:g}."
        )
    odd = odd[~np.isin(odd, LIKELY_CODES) & ((odd < low) | (odd > high))]
    if odd.size:
        worst = odd[np.argmax(np.abs(odd - centre))]
        count = "One value is an outlier" if odd.size == 1 else f"{odd.size:,} values are outliers"
        field.reading.warnings.append(
            f"{count}, far from the median of {centre:.4g}; the farthest is {worst:.6g}, at "
            f"{_places(field, [worst])}. All values were kept: check them against the field book."
        )


def _places(field: Field, values: list[float]) -> str:
    found: Ints
    if points := field.points:
        found = np.flatnonzero(np.isin(points.value, values))
        first = f"x = {points.x[found[0]]:.1f}, y = {points.y[found[0]]:.1f}"
    elif field.grid is not None:
        found = np.argwhere(np.isin(field.grid, values))
        first = f"row {field.rows.label(found[0, 0])}, column {field.cols.label(found[0, 1])}"
    else:
        found = np.flatnonzero(np.isin(field.observed, values))
        first = f"harvested plot {found[0] + 1}"
    return first + (f" and {len(found) - 1:,} more" if len(found) > 1 else "")


def footnotes(cells: Cells, lines: Ints) -> Mask:
    """Which of a table's lines stand below it, after an empty one, with words in one cell alone."""
    lone = (np.count_nonzero(cells.kind[lines], axis=1) == 1) & (cells.kind[lines, 0] == WORD)
    last = np.flatnonzero(~lone).max(initial=len(lines) - 1 if lone.all() else 0)
    set_apart = last + 1 < len(lines) and lines[last + 1] > lines[last] + 1
    return set_apart & (np.arange(len(lines)) > last)
