"""Designs to start a search from. Treatments stand in columns of s, and each block takes one from
every column; a short last column gives the blocks of unequal size.
"""

from itertools import product

import numpy as np

from fieldplan.arrays import Ints

# Beyond this, the tables of a finite field cost more than a lattice could gain.
LARGEST_LATTICE = 64


def lattice(treatments: int, s: int, replicates: int) -> Ints:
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


def alpha(treatments: int, s: int, replicates: int, rng: np.random.Generator) -> Ints:
    """An alpha design (Patterson & Williams 1976), each shift repeating as few pairs as it can."""
    column, place = np.divmod(np.arange(treatments), s)
    shifts = np.zeros((replicates, column[-1] + 1), np.intp)
    for m, j in product(range(1, replicates), range(1, shifts.shape[1])):
        clashing = (shifts[:m, j, None] - shifts[:m, :j] + shifts[m, :j]) % s
        shifts[m, j] = np.argmin(np.bincount(clashing.ravel(), minlength=s) + rng.random(s))
    return (place + shifts[:, column]) % s


def chained(treatments: int, s: int, replicates: int, rng: np.random.Generator) -> Ints:
    """A random design that is sure to be connected: its second replicate links each block of the
    first to the next.
    """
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
                for old, new in zip((add, multiply), _field(prime, degree), strict=True)
            )
            slopes = order * slopes[:order] + np.arange(min(order, len(slopes)))
    return add, multiply, slopes


def _field(prime: int, degree: int) -> tuple[Ints, Ints]:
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
