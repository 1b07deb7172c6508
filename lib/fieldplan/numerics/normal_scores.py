"""The normal-score transform and its inverse (Goovaerts 1997)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from fieldplan.arrays import Floats, Ints
from fieldplan.errors import InputError

# The tails go on in a straight line to this score, beyond any that a simulation will draw.
FAR_SCORE = 9.0
TAIL_SHARE = 0.1
CACHED_VALUES = 16_000


@dataclass(frozen=True, eq=False)
class NormalScores:
    """A broken line from ``scores`` to ``values``, level across each tie.

    ``distinct`` holds each distinct sample, and ``middles`` the score of its mean rank.
    """

    values: Floats
    scores: Floats
    distinct: Floats
    middles: Floats

    def forward(self, values: Floats) -> Floats:
        return np.interp(values, self.distinct, self.middles)

    def inverse(self, scores: Floats) -> Floats:
        """As ``np.interp``, but a table finds each score's segment, which is thrice as fast."""
        step, segments = self._table
        slopes = np.diff(self.values) / np.diff(self.scores)
        intercepts, ends = self.values[:-1] - slopes * self.scores[:-1], self.scores[1:]
        values = np.clip(scores, self.scores[0], self.scores[-1], order="C")
        for part in np.array_split(values.reshape(-1), values.size // CACHED_VALUES + 1):
            segment = segments.take(((part - self.scores[0]) / step).astype(np.intp))
            segment += part > ends.take(segment)
            part *= slopes.take(segment)
            part += intercepts.take(segment)
        return np.maximum(values, self.values[0], out=values)

    @cached_property
    def _table(self) -> tuple[float, Ints]:
        """A step under which no two knots share a cell, and the segment where each cell begins."""
        step = float(np.diff(self.scores[1:]).min()) / 2
        begins = self.scores[0] + step * np.arange(np.ptp(self.scores) / step + 1)
        return step, np.minimum(
            np.searchsorted(self.scores, begins, "right"), len(self.scores) - 1
        ) - 1


def normal_scores(samples: Floats) -> NormalScores:
    """Each sample gets the normal quantile of (rank − ½)/n, and ties share their mean rank.

    On the way back a tie takes all the scores of its ranks, and so keeps its share of the values.
    Beyond the samples, each tail keeps the slope of its outer tenth. If no sample is negative,
    the lower tail stops at zero.

    >>> samples = np.array([3.0, 1, 2, 2])
    >>> normal_scores(samples).forward(samples).round(3)
    array([ 1.15, -1.15,  0.  ,  0.  ])
    """
    values, counts = np.unique(samples, return_counts=True)
    if len(values) < 2:
        raise InputError(f"Every sample is {values[0]:g}, so there is no variation to transform.")
    last = np.cumsum(counts) - 0.5
    middles = special.ndtri((last - (counts - 1) / 2) / counts.sum())
    ranks, first = np.unique(np.column_stack([last - counts + 1, last]), return_index=True)
    scores, levels = special.ndtri(ranks / counts.sum()), values[first // 2]
    inner = max(int(TAIL_SHARE * len(values)), 1)
    low_slope, high_slope = (
        (values[a] - values[b]) / (middles[a] - middles[b])
        for a, b in ((0, inner), (-1, -1 - inner))
    )
    low = values[0] - low_slope * (FAR_SCORE + scores[0]), -FAR_SCORE
    if low[0] < 0 <= values[0]:
        low = 0.0, scores[0] - values[0] / low_slope - 1e-9
    high = values[-1] + high_slope * (FAR_SCORE - scores[-1])
    return NormalScores(
        np.r_[low[0], levels, high], np.r_[low[1], scores, FAR_SCORE], values, middles
    )
