"""A good resolvable design for any number of treatments, block size and replicates."""

from dataclasses import dataclass

import numpy as np

from fieldplan.arrays import Ints
from fieldplan.errors import InputError
from fieldplan.numerics.designs import starts
from fieldplan.numerics.designs.efficiency import efficiency_factor, upper_bound
from fieldplan.numerics.designs.interchange import improve

MAX_TREATMENTS = 5_000
# The effort is counted in moves, never in seconds, so that a seed gives one design on any machine.
MOST_MOVES, WORK = 2_000, 100_000_000


@dataclass(frozen=True, eq=False)
class Design:
    """``blocks[replicate, treatment]`` is a block. ``efficiency`` is the exact factor E."""

    blocks: Ints
    efficiency: float
    bound: float

    @property
    def block_sizes(self) -> Ints:
        return np.bincount(self.blocks[0])


def blocks_per_replicate(treatments: int, block_size: int) -> int:
    """As few blocks as keep each to ``block_size``, but never a block of one.

    >>> blocks_per_replicate(23, 5), blocks_per_replicate(7, 2)
    (5, 3)
    """
    return min(-(-treatments // block_size), treatments // 2)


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
    s, rng = blocks_per_replicate(treatments, block_size), np.random.default_rng(seed)
    if s == 1:
        return Design(np.zeros((replicates, treatments), np.intp), 1.0, 1.0)
    candidates = [start(treatments, s, replicates, rng) for start in (starts.chained, starts.alpha)]
    if s <= starts.LARGEST_LATTICE:
        candidates.append(starts.lattice(treatments, s, replicates))
    blocks = max(candidates, key=lambda blocks: round(efficiency_factor(blocks), 10))
    bound = upper_bound(treatments, s, replicates)
    moves = min(moves, 20 * treatments * replicates, WORK // treatments**2)
    blocks = improve(blocks, moves, bound, rng)
    return Design(blocks, efficiency_factor(blocks), bound)
