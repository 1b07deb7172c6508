"""The efficiency of block designs: their efficiency factor, its bounds, and what blocks gain."""

from typing import TypeVar

import numpy as np
from scipy import linalg, sparse

from fieldplan.arrays import Floats, Ints

Number = TypeVar("Number", float, Floats)


def harmonic_efficiency(treatment: Ints, block: Ints) -> float:
    """The efficiency factor, from each plot's codes for its treatment and its block."""
    incidence = _scaled_incidence(treatment, block)
    treatments, blocks = incidence.shape
    # N N′ and N′N have the same eigenvalues but for zeros, so take the smaller.
    gram = incidence.T @ incidence if blocks < treatments else incidence @ incidence.T
    mean = np.sqrt(np.bincount(block if blocks < treatments else treatment) / len(block))
    # The canonical factors are this matrix's eigenvalues, with a 1 for the general mean. The sum of
    # their reciprocals is the trace of its inverse, which is quicker to find than they are.
    factors = np.eye(len(mean)) - gram.toarray() + np.outer(mean, mean)
    root, failed = linalg.lapack.dpotrf(factors)
    if failed or root.diagonal().min() < 1e-5:  # the design is disconnected
        return 0.0
    reciprocals = float(np.square(linalg.lapack.dtrtri(root)[0]).sum()) - 1
    return (treatments - 1) / (reciprocals + treatments - len(mean))


def plot_codes(blocks: Ints) -> tuple[Ints, Ints]:
    """Each plot's treatment and block in a resolvable design, with blocks numbered throughout."""
    replicate, treatment = np.indices(blocks.shape)
    return treatment.ravel(), (blocks + (blocks.max() + 1) * replicate).ravel()


def information(blocks: Ints) -> Floats:
    """C = rI − N K⁻¹ N′, the information on treatments within the blocks of a resolvable design."""
    replicates, treatments = blocks.shape
    incidence = _scaled_incidence(*plot_codes(blocks))
    return replicates * (np.eye(treatments) - (incidence @ incidence.T).toarray())


def _scaled_incidence(treatment: Ints, block: Ints) -> sparse.csr_array:
    """R^(−½) N K^(−½): treatments by blocks, scaled by the replications and the block sizes."""
    scale = (np.bincount(treatment)[treatment] * np.bincount(block)[block]) ** -0.5
    return sparse.csr_array((scale, (treatment, block)))


def balanced_factor(treatments: int, block_size: float) -> float:
    """The efficiency factor of a balanced design, which no other exceeds."""
    return treatments * (block_size - 1) / (block_size * (treatments - 1))


def upper_bound(treatments: int, blocks_per_replicate: int, replicates: int) -> float:
    """The lower of the bounds of a lattice (Patterson & Williams 1976) and of a balanced design.

    >>> round(upper_bound(24, 6, 3), 4)
    0.7541
    """
    df = (treatments - 1) * (replicates - 1)
    lattice = df / (df + replicates * (blocks_per_replicate - 1))
    return min(lattice, balanced_factor(treatments, treatments / blocks_per_replicate))


def percent_efficiency(ratio: Number, factor: Number, varieties: int, blocks: Number) -> Number:
    """The efficiency of incomplete blocks with recovery of inter-block information, in %.

    It is 100 λ [E + (1 − E)(s − 1) / (λ(v − 1) − (v − s))] (Patterson & Hunter 1983), for the
    ``ratio`` λ of error mean squares, the efficiency ``factor`` E, v varieties and s ``blocks`` in
    a replicate. Blocks that remove nothing cost nothing, so λ counts as at least 1.

    >>> percent_efficiency(1.0, 0.75, 24, 6)
    100.0
    """
    ratio = ratio + (ratio < 1) * (1 - ratio)
    recovered = (blocks - 1) / (ratio * (varieties - 1) - (varieties - blocks))
    return 100 * ratio * (factor + (1 - factor) * recovered)
