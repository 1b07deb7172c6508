"""The analysis of variance of nested plot sizes, as a uniformity trial would give it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldplan.arrays import Floats
from fieldplan.errors import InputError


@dataclass(frozen=True, eq=False)
class Strata:
    """A line for each plot size, largest first: its plots within those of the line above.

    ``sizes`` are in units, and ``plots`` says how many of each the whole area holds. The mean
    squares are per unit, and ``covariance`` is theirs. It is larger than the full degrees of
    freedom imply where treatments or gaps have taken some (Hatheway & Williams 1957, section 3).
    """

    names: tuple[str, ...]
    sizes: Floats
    plots: Floats
    mean_squares: Floats
    covariance: Floats

    def __post_init__(self) -> None:
        flat = (self.variances <= 0) | (np.diag(self.covariance) <= 0)
        if flat.any():
            raise InputError(
                f"There is no variation among the {self.names[int(np.argmax(flat))]}, but Smith's "
                "law needs the logarithm of a variance at each size. Check that the values are "
                "measurements, and not copies or means of each other."
            )

    @property
    def full_df(self) -> Floats:
        return np.diff(self.plots, prepend=1)

    @property
    def effective_df(self) -> Floats:
        return 2 * self.mean_squares**2 / np.diag(self.covariance)

    @property
    def pooling(self) -> Floats:
        """The matrix that pools the mean squares, down to each size, by full degrees of freedom."""
        return np.tril(np.ones(self.covariance.shape) * self.full_df) / (self.plots - 1)[:, None]

    @property
    def variances(self) -> Floats:
        """V′: the mean square among all plots of each size, over the whole area."""
        return self.pooling @ self.mean_squares

    @property
    def unit_variances(self) -> Floats:
        """V_x = V′ / x: the variance of a plot's mean per unit."""
        return self.variances / self.sizes

    @property
    def variance_covariance(self) -> Floats:
        return self.pooling @ self.covariance @ self.pooling.T


def make_strata(
    names: Sequence[str],
    sizes: Floats,
    top_plots: float,
    mean_squares: Floats,
    df: Floats,
    conversion: Floats | None = None,
) -> Strata:
    """Strata from independent mean squares, each with the variance 2·MS²/df.

    ``conversion`` turns them into those of a uniformity trial, where they are not so already.
    """
    conversion = np.eye(len(sizes)) if conversion is None else conversion
    covariance = conversion @ np.diag(2 * mean_squares**2 / df) @ conversion.T
    plots = top_plots * sizes[0] / sizes
    return Strata(tuple(names), sizes, plots, conversion @ mean_squares, covariance)


def table_strata(
    mean_squares: Sequence[float] | None,
    sizes: Sequence[float] | None,
    degrees_of_freedom: Sequence[float] | None,
    replicates: int | None = None,
    adjusted_blocks: bool = False,
) -> Strata:
    """Strata from the replicates line and the error lines of an ANOVA table.

    ``replicates`` is the number of plots of the first size, by default one more than their degrees
    of freedom. With ``adjusted_blocks``, the second line is a lattice's blocks adjusted for
    treatments, which holds only (r − 1)/r of the variance between blocks.

    >>> table_strata([452, 10589, 5938, 2862], [48, 4, 2, 1], [2, 22, 24, 72]).variances.round(2)
    array([  452.  , 10009.74,  7945.2 ,  5385.83])
    """
    lists = {"mean_squares": mean_squares, "sizes": sizes, "degrees_of_freedom": degrees_of_freedom}
    for name, values in lists.items():
        if (
            values is None
            or len(values) != len(mean_squares or ())
            or len(values) < 2 + adjusted_blocks
        ):
            raise InputError(
                f"{name} is {values}, but mean_squares, sizes and degrees_of_freedom each need a "
                f"number for each of at least {2 + adjusted_blocks} lines of the table. Try "
                "mean_squares 452,10589,5938 sizes 24,2,1 degrees_of_freedom 2,22,36."
            )
        if not all(0 < value < np.inf for value in values):
            raise InputError(f"{name} is {values}, but each must be above zero. Check the table.")
    squares, size, df = (np.array(values, float) for values in lists.values())
    if (np.diff(size) >= 0).any():
        raise InputError(
            f"sizes is {sizes}, but each line's plots lie within those of the line before. "
            "List the largest first, such as 48,4,2,1."
        )
    top = df[0] + 1 if replicates is None else replicates
    full = np.diff(top * size[0] / size, prepend=1)
    if (over := df > full + 1e-6).any():
        i = int(np.argmax(over))
        raise InputError(
            f"Line {i + 1} has {df[i]:g} degrees of freedom, but {top:g} replicates with these "
            f"sizes leave it at most {full[i]:g}. Check sizes and degrees_of_freedom, or give "
            "replicates."
        )
    conversion = np.eye(len(size))
    if adjusted_blocks:
        conversion[1, 1:3] = top / (top - 1), -1 / (top - 1)
    return make_strata([f"plots of {x:g} units" for x in size], size, top, squares, df, conversion)
