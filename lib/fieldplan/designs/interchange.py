"""Swapping the treatments of plots, to make a layout efficient and to keep repeats apart.

The efficiency factors are the eigenvalues of D = I − W′R⁻¹W, where W sums an orthonormal basis of
the rows, columns or blocks over each treatment's plots, and R holds the replications. D is small,
however many the treatments. A swap changes it by rank two, so Woodbury's identity gives the change
in the trace of its inverse for thousands of swaps at once.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fieldplan.arrays import Floats, Ints, Mask, positive_inverse
from fieldplan.designs.efficiency import efficiency_of
from fieldplan.mixed.anova import indicators

# Changes this close, as shares of the trace, are ties, which rounding error must not decide.
TIE = 1e-9
PLOTS_A_MOVE = 64
NOISE = 70
PATIENCE = 150
# A larger layout keeps its start. Effort is counted in arithmetic, never in seconds.
MOST_BLOCKS = 1_000
WORK = 4e10
RIDGE = 1e-4


def affordable_moves(basis: Floats, largest_group: int) -> int:
    """The most moves that a search may make with this basis."""
    dimensions = basis.shape[1]
    return int(WORK / (dimensions * (dimensions**2 + (3 * dimensions + 400) * largest_group)))


class Arrangement:
    """Treatments on plots, with a count of the clashes that each would have on each plot.

    Two plots ``clash`` if they should not hold one treatment. Swaps stay within ``groups`` of
    plots, whose treatments are equally replicated.
    """

    def __init__(self, treatment: Ints, groups: Sequence[Ints], clash: Mask | None = None) -> None:
        self.treatment = treatment.copy()
        self.groups = [group for group in groups if len(set(treatment[group])) > 1]
        plots = len(treatment)
        self.clash = np.broadcast_to(False if clash is None else clash, (plots, plots)).view(
            np.int8
        )
        self.counts = np.zeros((treatment.max() + 1, len(treatment)), np.int16)
        for plot, own in enumerate([] if clash is None else treatment):
            self.counts[own] += self.clash[plot]

    @property
    def clashing(self) -> Ints:
        """For each plot, the other plots of its treatment that it clashes with."""
        return self.counts[self.treatment, np.arange(len(self.treatment))]

    def changes(self, plot: int, others: Any) -> Any:
        """The change in the number of clashes, if a plot swapped with another, or with each."""
        ours, theirs = self.treatment[plot], self.treatment[others]
        after = self.counts[ours, others] + self.counts[theirs, plot] - 2 * self.clash[plot, others]
        return after - self.counts[ours, plot] - self.counts[theirs, others]

    def swap(self, first: int, second: int) -> None:
        """Exchange the treatments of two plots."""
        moved = self.clash[second] - self.clash[first]
        self.counts[self.treatment[first]] += moved
        self.counts[self.treatment[second]] -= moved
        self.treatment[[first, second]] = self.treatment[[second, first]]

    def separate(self, block: Ints, rng: np.random.Generator) -> None:
        """Remove what clashes can be, by swaps within a ``block`` where those will do."""
        group_of = np.full(len(self.treatment), -1)
        for number, group in enumerate(self.groups):
            group_of[group] = number
        idle = 0
        while idle < PATIENCE:
            clashing = np.flatnonzero((self.clashing > 0) & (group_of >= 0))
            if not clashing.size:
                return
            plot = int(rng.choice(clashing))
            group = rng.permutation(self.groups[group_of[plot]])
            group = group[self.treatment[group] != self.treatment[plot]]
            change = self.changes(plot, group)
            best = int(np.argmin(2 * change + (block[group] != block[plot])))
            idle = 0 if change[best] < 0 else idle + 1
            if change[best] <= 0:
                self.swap(plot, group[best])

    def improve(
        self,
        basis: Floats,
        moves: int,
        rng: np.random.Generator,
        ridge: float = RIDGE,
        enough: float = np.inf,
    ) -> Ints:
        """The most efficient layout that a tabu search meets, with no more clashes than now.

        A plot that has moved rests for a turn of its group. ``ridge`` is added to each efficiency
        factor, as if the groupings were random. The search stops at an efficiency of ``enough``.
        """
        treatment = self.treatment
        repeats = np.bincount(self.treatment)
        groups = [group for group in self.groups if repeats[treatment[group[0]]] > 1]
        totals = indicators(treatment).T @ basis
        scaled = totals / np.sqrt(repeats)[:, None]
        factors = (1 + ridge) * np.eye(basis.shape[1]) - scaled.T @ scaled
        best = treatment.copy()
        best_trace = np.inf
        free_from = np.zeros(len(treatment), np.intp)
        # Plots of one block have one line of the basis, and so one value of this.
        probe = basis @ np.cos(np.arange(basis.shape[1]))
        sizes = np.array([len(group) for group in groups], float)
        if not groups:
            return best
        turns = rng.choice(len(groups), moves, p=sizes / sizes.sum())
        for move, turn in enumerate(turns):
            inverse = positive_inverse(factors)
            trace = inverse.trace()
            if trace < best_trace * (1 - TIE):
                best = treatment.copy()
                best_trace = trace
                # The trace tells the efficiency to within the ridge, and is far cheaper.
                nearly = treatment.max() / (treatment.max() + trace - len(inverse))
                if nearly >= enough and efficiency_of(best, basis) >= enough * (1 - TIE):
                    break
            group = rng.permutation(groups[turn])
            entries, own = treatment[group], basis[group]
            others = totals[entries] - own
            r = repeats[entries[0]]
            change = _trace_changes(inverse, others, own, r)
            # Noise, which dies away, keeps the search from circling among designs that nearly tie.
            noise = rng.random(len(group)) * NOISE * (1.2 - move / moves) / (r**3 * len(group))
            change += noise[: len(change), None] + noise
            resting = free_from[group] > move
            while np.isfinite(least := change.min()):
                if least > best_trace * (1 - TIE) - trace and resting.any():
                    change[resting[: len(change)]] = change[:, resting] = np.inf
                    resting[:] = False
                    continue
                i, j = divmod(int(np.argmax(change <= least + TIE * trace)), len(group))
                first, second = group[i], group[j]
                useful = entries[i] != entries[j] and abs(probe[first] - probe[second]) > 1e-10
                if useful and self.changes(first, second) <= 0:
                    added = np.outer(others[i] - others[j], own[i] - own[j]) / r
                    factors += added + added.T
                    totals[entries[i]] += own[j] - own[i]
                    totals[entries[j]] += own[i] - own[j]
                    self.swap(first, second)
                    free_from[[first, second]] = move + 1 + len(groups)
                    break
                idle = np.abs(probe[group] - probe[first]) <= 1e-10
                change[i, idle | (entries == entries[i]) | (self.changes(first, group) > 0)] = (
                    np.inf
                )
        return best


def _trace_changes(inverse: Floats, others: Floats, own: Floats, r: int) -> Floats:
    """The change in the trace, if each of the first few plots swapped with each other plot.

    A swap adds (xy′ + yx′)/r to D, where x contrasts the two treatments' ``others`` plots and y the
    two plots' ``own`` lines of the basis. It is infinite if the swap would disconnect the design.
    Below, ``xx`` is x′D⁻¹x and ``xx2`` is x′D⁻²x, and s is x + y.
    """
    plain = np.stack([others, own, others + own])
    solved = plain @ inverse
    left, right = np.concatenate([solved, solved]), np.concatenate([plain, solved])
    diagonal = np.vecdot(left, right)
    forms = -2 * left[:, :PLOTS_A_MOVE] @ right.mT
    forms += diagonal[:, :PLOTS_A_MOVE, None]
    forms += diagonal[:, None]
    xx, yy, ss, xx2, yy2, ss2 = forms
    xy = r + (ss - xx - yy) / 2
    determinant = xy * xy - xx * yy
    change = yy * xx2 + xx * yy2 - xy * (ss2 - xx2 - yy2)
    np.fill_diagonal(determinant, 0)
    return np.divide(
        change, determinant, out=np.full(change.shape, np.inf), where=determinant > 1e-6
    )
