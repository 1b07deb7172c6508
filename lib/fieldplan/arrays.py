"""Names for the array types used throughout, and means by group."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Index = int | np.intp
Mask = NDArray[np.bool_]
Labels = NDArray[np.object_]


def group_means(values: Floats, codes: Ints) -> Floats:
    """For each plot, the mean of its group."""
    return (np.bincount(codes, values) / np.maximum(np.bincount(codes), 1))[codes]
