"""What last season's trial says of its field: residuals, variograms and a spatial model."""

from dataclasses import dataclass

import numpy as np

from fieldplan.arrays import Floats, Ints
from fieldplan.errors import InputError
from fieldplan.fields.field import Field
from fieldplan.fields.sizes import PlotShape
from fieldplan.methods.watson.efficiency import (
    Along,
    error_ratio,
    percent_efficiency,
    semivariances,
)
from fieldplan.numerics import reml
from fieldplan.numerics.anova import residuals
from fieldplan.numerics.covariance import Model, Nugget, Ranged, Spherical
from fieldplan.numerics.least_squares import MIN_LAGS, VariogramFit, Verdict, fit_variogram
from fieldplan.numerics.recovery import BlockAnalysis, analyse_blocks
from fieldplan.numerics.variogram import Variogram, grid_variogram

MOST_LAGS = 100


@dataclass(frozen=True, eq=False)
class Plots:
    """A trial's plots, or a uniformity trial's units as one treatment in one replicate."""

    row: Ints
    col: Ints
    value: Floats
    treatment: Ints
    replicate: Ints
    patch: Ints

    @property
    def across(self) -> tuple[int, int]:
        """The greatest lag along the rows, and along the columns."""
        heights = [np.ptp(self.row[self.patch == code]) for code in np.unique(self.patch)]
        return int(np.ptp(self.col)), int(max(heights))


@dataclass(frozen=True)
class Achieved:
    """The trial's own incomplete blocks: what they gave, and what the model says they should."""

    block_size: int
    analysis: BlockAnalysis
    predicted_percent: float


@dataclass(frozen=True, eq=False)
class TrialEvidence:
    """Distances are counted in plots. ``fits`` are the paper's, to the residuals' variograms.

    ``model`` is the one that predicts: REML's or, for a trial too large for it, one from the
    variograms with their bias undone.
    """

    field: Field
    plots: Plots
    residuals: Floats
    variograms: dict[Along, Variogram]
    fits: dict[Along, VariogramFit]
    reml: reml.RemlFit | None
    model: Model
    verdict: Verdict
    achieved: Achieved | None

    @property
    def had_replicates(self) -> bool:
        return bool(self.plots.replicate.any())

    def line(self, varieties: int) -> tuple[Along, int]:
        """The direction and the length of a replicate's lines of plots.

        They are last season's or, where it had none, even lines in the more uniform direction.
        """
        plots = self.plots
        if not self.had_replicates:
            along = min(self.variograms, key=lambda way: self.variograms[way].semivariance[0])
            lines = -(-varieties // (plots.across[along == "columns"] + 1))
            return along, -(-varieties // lines)
        groups = [plots.replicate == code for code in np.unique(plots.replicate)]
        wide, long = (
            int(np.median([np.ptp(index[group]) + 1 for group in groups]))
            for index in (plots.col, plots.row)
        )
        return ("rows", wide) if wide >= long else ("columns", long)

    @property
    def ranges(self) -> dict[Along, float]:
        """In each direction that was measured; none without spatial structure."""
        structure = self.model.parts[-1]
        if not isinstance(structure, Ranged):
            return {}
        stretch = {"rows": 1.0, "columns": structure.anisotropy}
        return {along: structure.practical_range * stretch[along] for along in self.variograms}


def examine(field: Field) -> TrialEvidence:
    plots = _plots(field)
    spare = len(plots.value) - plots.treatment.max() - plots.replicate.max() - 1
    left = residuals(plots.value, plots.treatment, plots.replicate)
    if spare < reml.MIN_CONTRASTS or left.std() <= 1e-10 * np.abs(plots.value).max():
        raise InputError(
            f"Treatments and replicates leave {max(spare, 0)} degrees of freedom in "
            f"{field.reading.source}, but a variogram needs at least {reml.MIN_CONTRASTS}, and "
            "some variation among them. Use a larger, replicated trial."
        )
    grid = np.full(field.values.shape, np.nan)
    grid[plots.row, plots.col] = left
    variograms = _variograms(plots, left)
    fits = {a: fit_variogram(v) for a, v in variograms.items() if len(v.lag) >= MIN_LAGS}
    if len(left) <= reml.MAX_PLOTS:
        x, y = plots.col.astype(float), plots.row.astype(float)
        sample = reml.Sample(x, y, plots.value, [plots.treatment, plots.replicate], plots.patch)
        fit = reml.fit_reml(sample, anisotropic=True)
        model, verdict = fit.model, fit.verdict
    else:
        fit, error = None, float(left @ left) / spare
        model, verdict = _unbiased_model(fits, len(left) / (plots.treatment.max() + 1), error)
    achieved = _achieved(field, plots, model)
    return TrialEvidence(field, plots, grid, variograms, fits, fit, model, verdict, achieved)


def _plots(field: Field) -> Plots:
    values, trial = field.values, field.trial
    if trial is None:
        row, col = np.nonzero(~np.isnan(values))
        alike = np.zeros(len(row), np.intp)
        return Plots(row, col, values[row, col], alike, alike, alike)
    assert trial.row is not None and trial.col is not None
    replicate = np.zeros_like(trial.treatment) if trial.replicate is None else trial.replicate
    return Plots(trial.row, trial.col, trial.value, trial.treatment, replicate, trial.patch)


def _variograms(plots: Plots, left: Floats) -> dict[Along, Variogram]:
    """To half the greatest lag, though to three lags where the field has them."""
    greatest: dict[Along, int] = {"rows": plots.across[0], "columns": plots.across[1]}
    row = plots.row + plots.patch * greatest["columns"]  # so that no pair spans two patches
    grid = np.full((row.max() + 1, plots.col.max() + 1), np.nan)
    grid[row, plots.col] = left
    return {
        along: grid_variogram(grid, along, min(max(lag // 2, MIN_LAGS), lag, MOST_LAGS))
        for along, lag in greatest.items()
        if lag > 0
    }


def _unbiased_model(
    fits: dict[Along, VariogramFit], replicates: float, error: float
) -> tuple[Model, Verdict]:
    """One model from the two variograms, once the bias of r replicates is undone.

    A residual is 1 − 1/r of its own error, less 1/r of each of r − 1 errors from elsewhere. So
    its semivariance is (1 − 1/r)² γ(h), plus (r − 1)/r² of the error mean square.
    """
    kept, foreign = (1 - 1 / replicates) ** 2, (replicates - 1) / replicates**2 * error
    structured = [fit for fit in fits.values() if fit.verdict != Verdict.NONE]
    if not structured:
        return Nugget(error), Verdict.NONE
    nugget = max((np.mean([fit.model.nugget for fit in structured]) - foreign) / kept, 0)
    sill = np.mean([fit.model.sill - fit.model.nugget for fit in structured]) / kept
    reaches = [fit.practical_range or 1.0 for fit in fits.values()]
    structure = Spherical(float(sill), reaches[0], reaches[-1] / reaches[0])
    sure = all(fit.verdict == Verdict.STRUCTURE for fit in structured)
    return Nugget(float(nugget)) + structure, Verdict.STRUCTURE if sure else Verdict.UNIDENTIFIED


def _achieved(field: Field, plots: Plots, model: Model) -> Achieved | None:
    trial = field.trial
    if trial is None or trial.block is None or trial.replicate is None:
        return None
    spare = len(trial.value) - trial.treatments - trial.block.max()
    if spare < 1 or trial.patch.max() > trial.replicate.max():
        return None
    analysis = analyse_blocks(trial.value, trial.treatment, trial.replicate, trial.block)
    if analysis.efficiency_factor < 0.01:
        return None  # the blocks were disconnected, and the formula does not hold
    ratios = [
        error_ratio(
            semivariances(model, PlotShape(1, 1), plots.row[own], plots.col[own]), trial.block[own]
        )
        for code in range(trial.replicates)
        if len(own := np.flatnonzero(trial.replicate == code)) > len(np.unique(trial.block[own]))
    ]
    blocks = (trial.block.max() + 1) / trial.replicates
    predicted = percent_efficiency(
        float(np.mean(ratios)), analysis.efficiency_factor, trial.treatments, blocks
    )
    return Achieved(int(np.median(np.bincount(trial.block))), analysis, predicted)
