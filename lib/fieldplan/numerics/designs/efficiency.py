"""The efficiency factor of a resolvable design, and its upper bound."""

import numpy as np
from scipy import linalg, sparse

from fieldplan.arrays import Floats, Ints


def scaled_incidence(blocks: Ints) -> sparse.csr_array:
    """N·K^(−½): treatments by blocks, each block's column of length one."""
    replicates, treatments = blocks.shape
    columns = (blocks + (blocks.max() + 1) * np.arange(replicates)[:, None]).ravel()
    rows = np.tile(np.arange(treatments), replicates)
    return sparse.csr_array((np.bincount(columns)[columns] ** -0.5, (rows, columns)))


def information(blocks: Ints) -> Floats:
    """C = rI − N K⁻¹ N′, the information on treatments within blocks."""
    incidence = scaled_incidence(blocks)
    return len(blocks) * np.eye(blocks.shape[1]) - (incidence @ incidence.T).toarray()


def efficiency_factor(blocks: Ints) -> float:
    """The harmonic mean of the canonical efficiency factors; zero if the design is disconnected.

    It is the mean variance of a difference in complete blocks, over that within these blocks, at
    the same error variance (Patterson & Williams 1976).

    >>> round(efficiency_factor(np.array([[0, 0, 1, 1], [0, 1, 0, 1]])), 9)
    0.6
    """
    incidence = scaled_incidence(blocks)
    treatments, count = incidence.shape
    # N N′ and N′N have the same eigenvalues but for zeros, so take the smaller.
    gram = incidence.T @ incidence if count < treatments else incidence @ incidence.T
    factors = 1 - linalg.eigvalsh(gram.toarray())[:-1] / len(blocks)
    if factors.size and factors.min() < 1e-10:
        return 0.0
    return (treatments - 1) / float((1 / factors).sum() + treatments - 1 - len(factors))


def upper_bound(treatments: int, blocks_per_replicate: int, replicates: int) -> float:
    """The lower of the bounds of a lattice (Patterson & Williams 1976) and of a balanced design.

    >>> round(upper_bound(24, 6, 3), 4)
    0.7541
    """
    v, s, r = treatments, blocks_per_replicate, replicates
    return min((v - 1) * (r - 1) / ((v - 1) * (r - 1) + r * (s - 1)), (v - s) / (v - 1))
