"""What a mixed model knows of some plots, and what either way of solving it gives back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fieldplan.arrays import Floats, Ints
from fieldplan.mixed.anova import indicators

RESIDUAL = "residual"
TREATMENT = "treatment"


@dataclass(frozen=True, eq=False)
class Plots:
    """A value for each plot, and the terms of its model.

    ``treatment`` is a fixed factor, and ``fixed`` has a column for each other fixed effect.
    ``random`` holds the codes of each random factor; the residual is one with a level for each
    plot. ``place`` has three rows: the patch, row and column. Patches are independent. In a model
    of variance components, each plot's residual variance may be multiplied by its ``scale``.
    """

    value: Floats
    treatment: Ints
    fixed: sparse.csr_array
    random: Mapping[str, Ints]
    place: Ints | None = None
    scale: Floats | None = None

    def __len__(self) -> int:
        return len(self.value)

    def take(self, some: Ints, treatment: Ints) -> "Plots":
        """Some of the plots of a spatial model, with new codes for their treatments."""
        random = {name: codes[some] for name, codes in self.random.items()}
        place = None if self.place is None else self.place[:, some]
        return Plots(self.value[some], treatment, self.fixed[some], random, place)

    def with_random_treatments(self) -> "Plots":
        """The same plots, with the treatments as the first random factor."""
        random = {TREATMENT: self.treatment, **self.random}
        return replace(self, treatment=np.zeros_like(self.treatment), random=random)

    @cached_property
    def factors(self) -> list[sparse.csr_array]:
        """The design matrix Z of each random factor, whose covariance is its variance times ZZ′."""
        matrices = {name: indicators(codes) for name, codes in self.random.items()}
        if self.scale is not None:
            matrices[RESIDUAL] = sparse.diags_array(np.sqrt(self.scale), format="csr")
        return list(matrices.values())

    def factor_slopes_times(self, vectors: Floats) -> Floats:
        """Each random factor's ZZ′ times the vectors: factors by plots by columns."""
        found = np.array([factor @ (factor.T @ vectors) for factor in self.factors])
        return found.reshape(-1, *vectors.shape)


@dataclass(frozen=True, eq=False)
class Covariance:
    """A variance for each random factor, and any spatial covariance by offset."""

    variances: Floats
    table: Floats | None = None


@dataclass(frozen=True, eq=False)
class Targets:
    """The means that are wanted: each one's treatment, and its values of other fixed effects."""

    treatment: Ints
    fixed: Floats


@dataclass(frozen=True, eq=False)
class Estimates:
    """Means by generalised least squares, and their covariance if that of the plots were known.

    ``weights`` turns each column of weights on the means into the weights on the plots that
    estimate it.
    """

    values: Floats
    covariance: Floats
    weights: Callable[[Floats], Floats]


def places(row: Ints, col: Ints, patch: Ints) -> Ints:
    """Each plot's patch, with its row and column counted from the corner of that patch."""
    patch = np.unique(patch, return_inverse=True)[1]
    top = np.full(patch.max() + 1, row.max())
    np.minimum.at(top, patch, row)
    return np.array([patch, row - top[patch], col - col.min()])
