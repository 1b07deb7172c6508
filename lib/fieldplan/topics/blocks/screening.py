"""Watson's screening and averaging of variograms over several years or trials."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fieldplan.analysis.evidence import as_evidence
from fieldplan.errors import InputError, listing
from fieldplan.fields.field import Field
from fieldplan.spatial.covariance import Model, Nugget, spherical_model
from fieldplan.spatial.fitting import MIN_LAGS, VariogramFit, Verdict, fit_variogram
from fieldplan.spatial.variograms import Direction, Variogram
from fieldplan.topics.blocks.evidence import residual_variograms


@dataclass(frozen=True, eq=False)
class Curve:
    """The paper's fit to one trial's residuals, in one direction."""

    trial: str
    along: Direction
    variogram: Variogram
    fit: VariogramFit
    satisfactory: bool


@dataclass(frozen=True, eq=False)
class Screening:
    """The curves of several trials, and their usual number of varieties and of replicates."""

    curves: list[Curve]
    varieties: int | None
    replicates: int | None

    @property
    def failed(self) -> list[str]:
        """The trials without a satisfactory curve. One is enough for the paper to drop a trait."""
        passed = {curve.trial for curve in self.curves if curve.satisfactory}
        return [name for name in self.trials if name not in passed]

    @property
    def trials(self) -> list[str]:
        """The trials' names, in the order of the file."""
        return list(dict.fromkeys(curve.trial for curve in self.curves))

    @property
    def table(self) -> pd.DataFrame:
        """A line for each curve."""
        lines = [
            {
                "Trial": curve.trial,
                "Along": curve.along,
                "Nugget": curve.fit.model.nugget,
                "Partial sill": curve.fit.model.sill - curve.fit.model.nugget,
                "Range (plots)": curve.fit.practical_range or np.nan,
                "R² (%)": 100 * curve.fit.r_squared,
                "Satisfactory": curve.satisfactory,
            }
            for curve in self.curves
        ]
        return pd.DataFrame(lines)

    @property
    def means(self) -> pd.Series:
        """The mean of each parameter over the satisfactory curves, as in the paper's Table 2."""
        table = self.table
        return table[table.Satisfactory].drop(columns=["Trial", "Along", "Satisfactory"]).mean()

    @property
    def model(self) -> Model:
        """The variogram with those means; a nugget alone, if no curve is satisfactory."""
        if len(self.failed) == len(self.trials):
            return Nugget(float(np.mean([curve.variogram.variance for curve in self.curves])))
        return spherical_model(*self.means[["Nugget", "Partial sill", "Range (plots)"]])


def screen(fields: Mapping[str, Field], min_r_squared: float = 0.0) -> Screening:
    """Fit a spherical curve along the rows and the columns of each trial's residuals.

    The paper gives no threshold for a satisfactory fit. Here its shortest lags must lie
    significantly below its longer ones, and its weighted R² must reach ``min_r_squared`` %.
    """
    curves = []
    for name, field in fields.items():
        variograms = residual_variograms(as_evidence(field) if field.trial else field)[1]
        usable = {along: v for along, v in variograms.items() if len(v.lag) >= MIN_LAGS}
        if not usable:
            raise InputError(
                f"In {name}, no row or column spans {MIN_LAGS + 1} plots, so no curve can be "
                f"fitted. Leave it out of the file, which holds {listing(fields)}."
            )
        for along, variogram in usable.items():
            # Rows and columns level off at different heights, so each is judged by its own.
            far = variogram.semivariance[len(variogram.lag) // 2 :].mean()
            fit = fit_variogram(replace(variogram, variance=far))
            passes = fit.verdict != Verdict.NONE and 100 * fit.r_squared >= min_r_squared
            curves.append(Curve(name, along, variogram, fit, passes))
    sizes = [(f.trial.treatments, f.trial.replicates) for f in fields.values() if f.trial]
    if not sizes:
        return Screening(curves, None, None)
    varieties, replicates = np.median(sizes, axis=0)
    return Screening(curves, int(varieties), max(int(replicates), 2))
