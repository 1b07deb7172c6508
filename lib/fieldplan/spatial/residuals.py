"""The residuals of a designed trial, and the bias that they put into a variogram.

With r plots to a treatment, a residual is 1 − 1/r of its own error, less 1/r of each of r − 1
errors from elsewhere. So its semivariance is (1 − 1/r)² γ(h), plus (r − 1)/r² of the error
variance: the spatial part shrinks, and some of it turns into nugget.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fieldplan.arrays import Floats, group_means
from fieldplan.errors import InputError
from fieldplan.fields.field import Field, Trial


@dataclass(frozen=True)
class ResidualBias:
    """The residuals' semivariance is ``kept``² · γ + ``noise``."""

    kept: float
    noise: float

    def undo(self, semivariance: ArrayLike) -> Floats:
        """The errors' semivariance, from that of the residuals."""
        return np.maximum(np.subtract(semivariance, self.noise), 0) / self.kept**2


def share_kept(trial: Trial) -> float:
    """The share of its own error that a plot's residual keeps, 1 − 1/r."""
    if trial.treatments == len(trial.value):
        raise InputError(
            "No treatment of this trial is replicated, so the field's variation cannot be told "
            "from theirs. Use a replicated trial or a uniformity trial."
        )
    return 1 - trial.treatments / len(trial.value)


def residual_bias(trial: Trial, error_variance: float) -> ResidualBias:
    """The bias in the variogram of a trial's residuals, for a given variance of its errors."""
    kept = share_kept(trial)
    return ResidualBias(kept, kept * (1 - kept) * error_variance)


def trial_residuals(values: Floats, trial: Trial) -> tuple[Floats, ResidualBias]:
    """A grid of residuals from the treatments' means, and the bias of their variogram.

    The trial gives the design, and ``values`` the yields, which may be simulated ones.
    """
    kept = share_kept(trial)
    residual = _less_treatments(values[trial.positions], trial)
    replicate = trial.patch if trial.replicate is None else trial.replicate
    between = group_means(residual, replicate)
    error_variance = float(np.var(residual - between)) / kept
    # Treatments' means take nothing from the differences between replicates, so those are shrunk
    # here to match the rest.
    grid = np.full(values.shape, np.nan)
    grid[trial.positions] = residual - (1 - kept) * between
    return grid, residual_bias(trial, error_variance)


def scaled_residuals(field: Field) -> Floats:
    """A field's values or a trial's residuals, scaled up to the variance of its errors.

    This serves a model that has no nugget to take the residuals' noise.
    """
    values = field.values.copy()
    trial = field.trial
    if trial is not None:
        scale = np.sqrt((1 - 1 / len(trial.value)) / share_kept(trial))
        values[trial.positions] = scale * _less_treatments(trial.value, trial)
    return values


def _less_treatments(yields: Floats, trial: Trial) -> Floats:
    return yields - group_means(yields, trial.treatment)


def patches_apart(values: Floats, trial: Trial, rows: int) -> Floats:
    """A trial's grid with so many more empty rows between patches, so that no lag spans two."""
    row, col = trial.positions
    moved = row + trial.patch * rows
    grid = np.full((moved.max() + 1, col.max() + 1), np.nan)
    grid[moved, col] = values[row, col]
    return grid
