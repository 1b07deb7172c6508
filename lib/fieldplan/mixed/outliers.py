"""Plots that a mixed model rejects, by the test of a shift in one plot (Haslett & Hayes 1998)."""

import math

import numpy as np
import pandas as pd
from scipy import special

from fieldplan.arrays import Floats
from fieldplan.mixed.likelihood import Solution

# The chance that a trial of normal errors has any plot named.
LEVEL = 0.05
MOST_OUTLIERS = 30


def find_outliers(solution: Solution, oddness: Floats) -> pd.DataFrame:
    """Each outlier's ``t``, and the ``excess`` of its value over what all other plots predict.

    The worst is set aside before the next is sought, so that it does not taint its treatment's
    other plots. Two plots that alone share a treatment are equally wrong: then the one of greater
    ``oddness`` is named, and the other is its ``twin``.
    """
    contrasts = solution.contrasts
    weighted, diagonal = solution.weighted_residual.copy(), solution.projection_diagonal.copy()
    squares, df, least = solution.squares, contrasts.df, 1e-7 * diagonal.max()
    testable = max(int((diagonal > least).sum()), 1)
    removed: list[Floats] = []
    lines: dict[int, tuple[float, float, int]] = {}
    while df > 2 and len(lines) < MOST_OUTLIERS:
        explained = np.divide(weighted**2, diagonal, out=0 * weighted, where=diagonal > least)
        tied = np.flatnonzero(explained >= explained.max() * (1 - 1e-6))
        worst = tied[oddness[tied].argmax()]
        column = solution.projection_column(worst) - sum(old * old[worst] for old in removed)
        if column[worst] <= least:
            break
        shift = weighted[worst] / column[worst]
        squares, df = squares - shift * weighted[worst], df - 1
        t = shift * math.sqrt(column[worst] * df / max(squares, 1e-12))
        if abs(t) < -special.stdtrit(df, LEVEL / 2 / testable):
            break
        lines[worst] = (shift, t, tied[tied != worst][0] if len(tied) == 2 else -1)
        weighted -= shift * column
        removed.append(column / math.sqrt(column[worst]))
        diagonal -= removed[-1] ** 2
        diagonal[tied] = 0
    return pd.DataFrame(list(lines.values()), list(lines), ["excess", "t", "twin"])
