"""A good resolvable design for any number of treatments, block size and replicates.

The best of three starts is improved by a tabu search. In each start, treatments stand in columns of
s, and each block takes one from every column; a short last column gives the blocks of unequal size.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse

from fieldplan.arrays import Floats, Ints, group_means, positive_inverse
from fieldplan.designs.efficiency import harmonic_efficiency, information, plot_codes, upper_bound
from fieldplan.errors import InputError

MAX_TREATMENTS = 5_000
# The effort is counted in moves, never in seconds, so that a seed gives one design on any machine.
MOST_MOVES, WORK = 2_000, 100_000_000
# Beyond this, the tables of a finite field cost more than a lattice could gain.
LARGEST_LATTICE = 64
# In a large design, a move weighs the swaps of only so many treatments.
TREATMENTS_A_MOVE = 100
DRIFT = 1e-13
# Changes this close, as shares of the trace, are ties, which rounding error must not decide.
TIE = 1e-11
# A treatment that has moved rests for up to so many turns of its replicate.
TENURE = 2
SPARSE_FROM_BLOCKS = 50


@dataclass(frozen=True, eq=False)
class Design:
    """``blocks[replicate, treatment]`` is a block. ``efficiency`` is the exact factor E."""

    blocks: Ints
    efficiency: float
    bound: float

    @property
    def block_sizes(self) -> Ints:
        """The plots in each block of a replicate."""
        return np.bincount(self.blocks[0])

    def to_frame(self) -> pd.DataFrame:
        """A line for each plot, with its replicate, block and treatment, all numbered from 1."""
        replicate, treatment = np.indices(self.blocks.shape).reshape(2, -1)
        columns = {"replicate": replicate, "block": self.blocks.ravel(), "treatment": treatment}
        return (pd.DataFrame(columns) + 1).sort_values(list(columns), ignore_index=True)


def blocks_per_replicate(treatments: int, block_size: int) -> int:
    """As few blocks as keep each to ``block_size``, but never a block of one.

    >>> blocks_per_replicate(23, 5), blocks_per_replicate(7, 2)
    (5, 3)
    """
    return min(math.ceil(treatments / block_size), treatments // 2)


def resolvable_design(
    treatments: int, block_size: int, replicates: int, seed: int = 0, moves: int = MOST_MOVES
) -> Design:
    """A connected design whose blocks differ in size by at most one.

    >>> design = resolvable_design(25, 5, 3)
    >>> round(design.efficiency, 6), design.bound
    (0.8, 0.8)
    """
    if not (2 <= block_size <= treatments <= MAX_TREATMENTS and replicates >= 2):
        raise InputError(
            f"A design of {treatments} treatments in blocks of {block_size} with {replicates} "
            f"replicates was asked for, but it needs 2 to {MAX_TREATMENTS:,} treatments, blocks "
            "from 2 up to their number, and at least 2 replicates. Try 24, 4 and 3."
        )
    s = blocks_per_replicate(treatments, block_size)
    rng = np.random.default_rng(seed)
    if s == 1:
        return Design(np.zeros((replicates, treatments), np.intp), 1.0, 1.0)
    candidates = [start(treatments, s, replicates, rng) for start in (connected_start, alpha_start)]
    if s <= LARGEST_LATTICE:
        candidates.append(lattice_start(treatments, s, replicates))
    factors = [round(harmonic_efficiency(*plot_codes(start)), 10) for start in candidates]
    blocks, bound = candidates[np.argmax(factors)], upper_bound(treatments, s, replicates)
    if not moves:
        return Design(blocks, max(factors), bound)
    moves = min(moves, 20 * treatments * replicates, WORK // treatments**2)
    blocks = improve(blocks, moves, bound, rng)
    return Design(blocks, harmonic_efficiency(*plot_codes(blocks)), bound)


def lattice_start(treatments: int, s: int, replicates: int) -> Ints:
    """Parallel lines in a plane over a finite field, or over a product of them (MacNeish 1922).

    For s² treatments this is the square lattice: up to s + 1 replicates where s is a prime power,
    and at least three for any s.
    """
    add, multiply, slopes = _ring(s)
    column, place = np.divmod(np.arange(treatments), s)
    lines = [add[place, multiply[slope, column % s]] for slope in slopes]
    if treatments == s * s:
        lines.insert(0, column)
    return np.array([lines[i % len(lines)] for i in range(replicates)])


def alpha_start(treatments: int, s: int, replicates: int, rng: np.random.Generator) -> Ints:
    """An alpha design (Patterson & Williams 1976), each shift repeating as few pairs as it can."""
    column, place = np.divmod(np.arange(treatments), s)
    shifts = np.zeros((replicates, column[-1] + 1), np.intp)
    for m, j in product(range(1, replicates), range(1, shifts.shape[1])):
        clashing = (shifts[:m, j, None] - shifts[:m, :j] + shifts[m, :j]) % s
        shifts[m, j] = np.argmin(np.bincount(clashing.ravel(), minlength=s) + rng.random(s))
    return (place + shifts[:, column]) % s


def connected_start(treatments: int, s: int, replicates: int, rng: np.random.Generator) -> Ints:
    """A random design whose second replicate links each block of the first to the next."""
    first = np.arange(treatments) % s
    second = np.concatenate([first[:s], (first[s : 2 * s] + 1) % s, first[2 * s :]])
    second[2 * s :] = rng.permutation(second[2 * s :])
    return np.array([first, second, *(rng.permutation(first) for _ in range(replicates - 2))])


def _ring(s: int) -> tuple[Ints, Ints, Ints]:
    """Tables of sums and products on s elements, and slopes whose differences all have inverses."""
    add = multiply = np.zeros((1, 1), np.intp)
    slopes = np.zeros(s, np.intp)
    for prime in range(2, s + 1):
        degree = 0
        while s % prime == 0:
            s, degree = s // prime, degree + 1
        if degree:
            order = prime**degree
            add, multiply = (
                (order * old[:, None, :, None] + new[:, None, :]).reshape(len(old) * order, -1)
                for old, new in zip((add, multiply), _finite_field(prime, degree), strict=True)
            )
            slopes = order * slopes[:order] + np.arange(min(order, len(slopes)))
    return add, multiply, slopes


def _finite_field(prime: int, degree: int) -> tuple[Ints, Ints]:
    """Polynomials modulo the first polynomial under which no two non-zero ones multiply to zero."""
    powers = prime ** np.arange(degree)
    digits = np.arange(prime**degree)[:, None] // powers % prime
    add = (digits[:, None] + digits) % prime @ powers
    for reduction in digits:
        times_x = np.vstack([np.eye(degree, dtype=np.intp)[1:], reduction])
        shifted = [digits @ np.linalg.matrix_power(times_x, n) % prime for n in range(degree)]
        multiply = np.einsum("an,nbd->abd", digits, shifted) % prime @ powers
        if multiply[1:, 1:].all():
            break
    return add, multiply


def improve(blocks: Ints, moves: int, bound: float, rng: np.random.Generator) -> Ints:
    """The best design that a tabu search meets in so many moves. It stops early at the bound.

    A move swaps the blocks of two treatments in one replicate. The mean variance of a difference
    follows the trace of M = (C + J/v)⁻¹. A swap changes C by rank two, so Woodbury's identity gives
    the exact change for every swap of a replicate at once, from M and M², and updates both without
    a new inverse.
    """
    replicates, treatments = blocks.shape
    least_trace = 1 + (treatments - 1) / (replicates * bound)
    blocks, best, best_trace = blocks.copy(), blocks.copy(), np.inf
    free_from = np.zeros(blocks.shape, np.intp)
    probe = rng.standard_normal((treatments,))
    powers = _inverse_powers(blocks)
    for move in range(moves + 1):
        if _drift(blocks, powers, probe) > DRIFT:
            powers = _inverse_powers(blocks)
        trace = float(np.trace(powers[0]))
        if trace < best_trace * (1 - TIE):
            best, best_trace = blocks.copy(), trace
        if move == moves or trace < least_trace * (1 + TIE):
            break
        replicate = move % replicates
        block_of = blocks[replicate]
        candidates = rng.permutation(treatments)[:TREATMENTS_A_MOVE]
        change = swap_changes(powers, block_of, candidates)
        resting = free_from[replicate] > move
        barred = resting[candidates, None] | resting
        change[barred & (change > best_trace * (1 - TIE) - trace)] = np.inf
        least = change.min()
        if np.isfinite(least):
            row, j = divmod(int(np.argmax(change <= least + TIE * trace)), treatments)
            _swap(powers, block_of, candidates[row], j)
            rest = replicates * rng.integers(1, TENURE + 1)
            free_from[replicate, [candidates[row], j]] = move + rest + 1
    return best


def _inverse_powers(blocks: Ints) -> Floats:
    """M and M², stacked."""
    inverse = positive_inverse(information(blocks) + 1 / blocks.shape[1])
    return np.stack([inverse, inverse @ inverse])


def _drift(blocks: Ints, powers: Floats, probe: Floats) -> float:
    """How far the updated M and M² are from the truth. In a weak design the error grows fast."""
    once, twice = powers @ probe
    back = (
        len(blocks) * once - sum(group_means(once, block_of) for block_of in blocks) + once.mean()
    )
    errors = (back - probe) / np.abs(once).max(), (twice - powers[0] @ once) / np.abs(twice).max()
    return float(np.abs(errors).max())


def swap_changes(powers: Floats, block_of: Ints, candidates: Ints) -> Floats:
    """The change in the trace if each of the ``candidates`` swapped with each other treatment.

    It is infinite for two in one block, and for a swap that would disconnect the design. Below, d
    contrasts the two treatments and u the means of their blocks; ``ud`` is u′Md, and ``ud2`` is
    u′M²d.
    """
    sizes = np.bincount(block_of)
    means = np.equal.outer(np.arange(len(sizes)), block_of) / sizes[:, None]
    if len(sizes) > SPARSE_FROM_BLOCKS:
        means = sparse.csr_array(means)
    (dd, ud, uu), (dd2, ud2, uu2) = (
        _quadratic_forms(power, means, block_of, candidates) for power in powers
    )
    uu += (1 / sizes)[block_of[candidates], None] + (1 / sizes)[block_of]
    ud = 1 - ud
    determinant = ud * ud - dd * uu
    allowed = (determinant > 1e-7) & (block_of[candidates, None] != block_of)
    change = uu * dd2 + 2 * ud * ud2 + dd * uu2
    return np.divide(change, determinant, out=np.full(change.shape, np.inf), where=allowed)


def _quadratic_forms(
    matrix: Floats, means: Floats, block_of: Ints, candidates: Ints
) -> tuple[Floats, Floats, Floats]:
    """d′Ad, u′Ad and u′Au, where d contrasts the two treatments and u the means of their blocks."""
    mixed = means @ matrix
    between = means @ mixed.T
    diagonal = np.diagonal(matrix)
    home = mixed[block_of, np.arange(len(block_of))]
    apart = np.diagonal(between)[:, None] + np.diagonal(between) - 2 * between
    centred = mixed - home
    return (
        (diagonal[candidates, None] + diagonal) - 2 * matrix[candidates],
        centred[block_of[candidates]] + centred.T[candidates][:, block_of],
        apart[block_of[candidates]][:, block_of],
    )


def _swap(powers: Floats, block_of: Ints, i: int, j: int) -> None:
    """Swap the blocks of treatments i and j, and update M and M² in place."""
    first, second = block_of == block_of[i], block_of == block_of[j]
    contrasts = np.zeros((len(block_of), 2))
    contrasts[[i, j], 0] = -1, 1
    contrasts[:, 1] = first / first.sum() - second / second.sum()
    once, twice = powers @ contrasts
    core = np.array([[0, 1], [1, -1 / first.sum() - 1 / second.sum()]]) - contrasts.T @ once
    weighted = once @ np.linalg.inv(core)
    half = twice + weighted @ (once.T @ once) / 2
    powers[0] += weighted @ once.T
    powers[1] += np.hstack([weighted, half]) @ np.hstack([half, weighted]).T
    block_of[[i, j]] = block_of[[j, i]]
