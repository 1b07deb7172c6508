"""Taking totals and means off a matrix."""

import numpy as np

from fieldplan.arrays import Floats
from fieldplan.errors import listing
from fieldplan.fields.cells import WORD
from fieldplan.fields.matrix.block import Matrix
from fieldplan.fields.names import plays

# So many cells settle whether a line holds totals.
MARGIN_CELLS = 30


def drop_named_margins(matrix: Matrix) -> Matrix:
    if matrix.header is None:
        return matrix
    margins = [
        j
        for j in matrix.columns[1:]
        if matrix.cells.kind[matrix.header, j] == WORD
        and len(name := matrix.name(j)) > 2  # CV may be the hundredth column
        and (plays(name, "summary") or plays(name, "remark"))
    ]
    if margins:
        names = listing(matrix.name(j) for j in margins)
        matrix.reading.notes.append(f"Skipped as columns of totals or notes: {names}.")
    return matrix.keep(columns=np.setdiff1d(matrix.columns, margins))


def drop_bare_margins(matrix: Matrix) -> Matrix:
    """A last line or column of sums or means, and a lone number far from all the yields."""

    def skip(what: str, why: str = "holds the totals or means of the others") -> None:
        matrix.reading.warnings.append(
            f"Skipped {what}, which {why}. If it holds yields, give hints totals=none."
        )

    for end in (0, -1):
        if _is_lone_number(matrix.numbers(), end):
            skip(matrix.cells.quote(matrix.lines[end]), "is one number, unlike all the rest")
            matrix = matrix.keep(lines=np.delete(matrix.lines, end))
    for _ in ("sums", "means"):
        if _ends_in_margin(matrix.numbers()):
            skip(matrix.cells.quote(matrix.lines[-1]))
            matrix = matrix.keep(lines=matrix.lines[:-1])
        if _ends_in_margin(matrix.numbers().T):
            skip("the last column")
            matrix = matrix.keep(columns=matrix.columns[:-1])
    return matrix


def _is_lone_number(numbers: Floats, end: int) -> bool:
    own = numbers[end][~np.isnan(numbers[end])]
    if len(own) != 1 or min(numbers.shape) < 3:
        return False
    rest = np.delete(numbers, end, axis=0)
    rest = rest[~np.isnan(rest)]
    return rest.size > 5 and bool(own[0] > rest.max() + 3 * np.ptp(rest))


def _ends_in_margin(numbers: Floats) -> bool:
    """The line before the last may be a margin too."""
    numbers = numbers[:, :MARGIN_CELLS]
    return any(_is_margin(numbers[-1], numbers[:-k]) for k in (1, 2))


def _is_margin(last: Floats, rest: Floats) -> bool:
    """Whether ``last`` holds the sums or the means of the columns of ``rest``."""
    known = ~np.isnan(last) & (np.count_nonzero(~np.isnan(rest), axis=0) > 1)
    last, rest = last[known], rest[:, known]
    if len(last) < 2 or not (spread := np.nanstd(rest)):
        return False
    sums, means = np.nansum(rest, axis=0), np.nanmean(rest, axis=0)
    # Sums stand so far above yields that rounding, or a slip in one of them, does not hide them.
    near = np.isclose(last, sums, rtol=0.04) & (last > 1.5 * np.nanmax(rest))
    if near.mean() > 0.6 or (len(last) > 3 and last.all() and np.allclose(last, sums)):
        return True
    digits = next((d for d in range(6) if np.allclose(last, last.round(d), rtol=1e-12, atol=0)), 6)
    rounding = 0.51 * 10.0**-digits
    # A row of yields could match by luck, if rounding were coarse beside the spread.
    sure = len(last) > 2 and (rounding / spread) ** len(last) < 1e-5
    return sure and any(np.abs(last - margin).max() <= rounding for margin in (sums, means))
