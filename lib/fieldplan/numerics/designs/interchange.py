"""Tabu search by interchange: two treatments of one replicate swap blocks.

The mean variance of a difference follows the trace of M = (C + J/v)⁻¹. A swap changes C by rank
two, so Woodbury's identity gives the exact change for every swap of a replicate at once, from M
and M², and updates both without a new inverse.
"""

import numpy as np
from scipy import linalg, sparse

from fieldplan.arrays import Floats, Ints
from fieldplan.numerics.anova import group_means
from fieldplan.numerics.designs.efficiency import information

# In a large design, a move weighs the swaps of only so many treatments.
TREATMENTS_A_MOVE = 100
DRIFT = 1e-13
# Changes this close, as shares of the trace, are ties, which rounding error must not decide.
TIE = 1e-11
# A treatment that has moved rests for up to so many turns of its replicate.
TENURE = 2
SPARSE_FROM_BLOCKS = 50


def improve(blocks: Ints, moves: int, bound: float, rng: np.random.Generator) -> Ints:
    """The best design met in so many moves from a connected one. It stops early at the bound."""
    replicates, treatments = blocks.shape
    least_trace = 1 + (treatments - 1) / (replicates * bound)
    blocks, best, best_trace = blocks.copy(), blocks.copy(), np.inf
    free_from = np.zeros(blocks.shape, np.intp)
    probe = rng.standard_normal((treatments,))
    powers = _powers(blocks)
    for move in range(moves + 1):
        if _drift(blocks, powers, probe) > DRIFT:
            powers = _powers(blocks)
        trace = float(np.trace(powers[0]))
        if trace < best_trace * (1 - TIE):
            best, best_trace = blocks.copy(), trace
        if move == moves or trace < least_trace * (1 + TIE):
            break
        replicate = move % replicates
        own, some = blocks[replicate], rng.permutation(treatments)[:TREATMENTS_A_MOVE]
        change = swap_changes(powers, own, some)
        resting = free_from[replicate] > move
        barred = resting[some, None] | resting
        change[barred & (change > best_trace * (1 - TIE) - trace)] = np.inf
        least = change.min()
        if np.isfinite(least):
            row, j = divmod(int(np.argmax(change <= least + TIE * trace)), treatments)
            _swap(powers, own, some[row], j)
            free_from[replicate, [some[row], j]] = (
                move + replicates * rng.integers(1, TENURE + 1) + 1
            )
    return best


def _powers(blocks: Ints) -> Floats:
    inverse = linalg.inv(information(blocks) + 1 / blocks.shape[1], assume_a="pos")
    return np.stack([inverse, inverse @ inverse])


def _drift(blocks: Ints, powers: Floats, probe: Floats) -> float:
    """How far the updated M and M² are from the truth. In a weak design the error grows fast."""
    once, twice = powers @ probe
    back = len(blocks) * once - sum(group_means(once, own) for own in blocks) + once.mean()
    errors = (back - probe) / np.abs(once).max(), (twice - powers[0] @ once) / np.abs(twice).max()
    return float(np.abs(errors).max())


def swap_changes(powers: Floats, own: Ints, some: Ints) -> Floats:
    """The change in the trace if each of ``some`` treatments swapped with each other one.

    It is infinite for two in one block, and for a swap that would disconnect the design.
    """
    sizes = np.bincount(own)
    means = np.equal.outer(np.arange(len(sizes)), own) / sizes[:, None]
    if len(sizes) > SPARSE_FROM_BLOCKS:
        means = sparse.csr_array(means)
    (dd, ud, uu), (dd2, ud2, uu2) = (_forms(power, means, own, some) for power in powers)
    uu += (1 / sizes)[own[some], None] + (1 / sizes)[own]
    ud = 1 - ud
    determinant = ud * ud - dd * uu
    allowed = (determinant > 1e-7) & (own[some, None] != own)
    change = uu * dd2 + 2 * ud * ud2 + dd * uu2
    return np.divide(change, determinant, out=np.full(change.shape, np.inf), where=allowed)


def _forms(matrix: Floats, means: Floats, own: Ints, some: Ints) -> tuple[Floats, Floats, Floats]:
    """d′Ad, u′Ad and u′Au, where d contrasts the two treatments and u the means of their blocks."""
    mixed = means @ matrix
    between = means @ mixed.T
    diagonal, home = np.diagonal(matrix), mixed[own, np.arange(len(own))]
    apart = np.diagonal(between)[:, None] + np.diagonal(between) - 2 * between
    centred = mixed - home
    return (
        (diagonal[some, None] + diagonal) - 2 * matrix[some],
        centred[own[some]] + centred.T[some][:, own],
        apart[own[some]][:, own],
    )


def _swap(powers: Floats, own: Ints, i: int, j: int) -> None:
    first, second = own == own[i], own == own[j]
    contrasts = np.zeros((len(own), 2))
    contrasts[[i, j], 0] = -1, 1
    contrasts[:, 1] = first / first.sum() - second / second.sum()
    once, twice = powers @ contrasts
    core = np.array([[0, 1], [1, -1 / first.sum() - 1 / second.sum()]]) - contrasts.T @ once
    weighted = once @ np.linalg.inv(core)
    half = twice + weighted @ (once.T @ once) / 2
    powers[0] += weighted @ once.T
    powers[1] += np.hstack([weighted, half]) @ np.hstack([half, weighted]).T
    own[[i, j]] = own[[j, i]]
