"""Names for the array types used throughout, and means by group."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Index = int | np.intp
Mask = NDArray[np.bool_]
Labels = NDArray[np.object_]


def group_means(values: Floats, codes: Ints) -> Floats:
    """For each plot, the mean of its group."""
    return (np.bincount(codes, values) / np.maximum(np.bincount(codes), 1))[codes]


def rounded(values: Any) -> Any:
    """Values to nine digits of the largest, so that rounding error breaks no tie."""
    largest = np.max(np.abs(values))
    return np.round(values / largest, 9) * largest if largest else values


def positive_inverse(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix, in half the time of a general one.

    >>> positive_inverse(np.array([[2.0, 1], [1, 1]])).round(9)
    array([[ 1., -1.],
           [-1.,  2.]])
    """
    upper, _ = linalg.lapack.dpotri(linalg.cholesky(matrix, check_finite=False), overwrite_c=True)
    return upper + np.triu(upper, 1).T
