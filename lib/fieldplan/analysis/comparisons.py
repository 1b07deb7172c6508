"""What follows from the treatments' means and their covariance, for one trial or a series."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, special

from fieldplan.analysis.effects import Effects
from fieldplan.arrays import Floats, Ints, positive_inverse, rounded
from fieldplan.errors import InputError, suggestion
from fieldplan.formats import Summarised
from fieldplan.mixed.means import Means, mean_variance_of_difference

MOST_WITH_OWN_DF = 1_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparisons(Summarised):
    """Means and their differences. Whatever costs time is computed when it is first asked for.

    ``best`` is "highest" or "lowest", or None if it is not known which end is the better.
    """

    alpha: float = 0.05
    best: str | None = "highest"

    @property
    @abstractmethod
    def effects(self) -> Effects:
        """The treatments, and any factors that make them up."""

    @property
    @abstractmethod
    def estimates(self) -> Means:
        """The means, with the treatments fixed."""

    @property
    @abstractmethod
    def counts(self) -> Ints:
        """The plots behind each mean, or the trials."""

    @property
    @abstractmethod
    def has_several_errors(self) -> bool:
        """Whether some differences have another error than others, as in a split plot."""

    @abstractmethod
    def _as_a_sample(self) -> tuple[float, Means]:
        """The treatments' variance when they are taken as random, and the means to shrink."""

    @property
    def levels(self) -> pd.DataFrame:
        """A line for each treatment, by its name, and a column for each factor of a factorial."""
        return self.effects.levels

    @property
    def is_one_way(self) -> bool:
        """Whether the treatments are a plain list, such as varieties."""
        return not len(self.levels.columns)

    @cached_property
    def means(self) -> pd.DataFrame:
        """Each treatment's adjusted ``mean``, its ``se``, and its number of ``plots``."""
        estimates = self.estimates
        errors = np.sqrt(estimates.inflation * np.diag(estimates.covariance))
        columns = {"mean": estimates.values, "se": errors, "plots": self.counts}
        return pd.DataFrame(columns, self.levels.index)

    @property
    def ranks(self) -> pd.Series:
        """Each treatment's place from 1, the best first."""
        order = ranked(self.means["mean"], self.best).index
        return pd.Series(np.arange(1, len(order) + 1), order, name="rank")

    @cached_property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the means, allowing for the variances having been estimated."""
        names = self.levels.index
        estimates = self.estimates
        return pd.DataFrame(estimates.inflation * estimates.covariance, names, names, copy=False)

    @property
    def sed_unadjusted(self) -> float:
        """The root of the mean variance of a difference, if the plots' covariance were known."""
        return math.sqrt(mean_variance_of_difference(self.estimates.covariance))

    @property
    def sed(self) -> float:
        """The same, allowing for that covariance having been estimated."""
        return self.sed_unadjusted * math.sqrt(self.estimates.inflation)

    @property
    def df(self) -> float:
        """The degrees of freedom of the average difference."""
        return self.estimates.df

    @property
    def lsd(self) -> float:
        """The least significant difference, for one pair chosen beforehand."""
        return self.critical(self.df) * self.sed

    def critical(self, df: float) -> float:
        """Student's t at the two-sided level ``alpha``."""
        return float(-special.stdtrit(df, self.alpha / 2))

    @property
    def replication(self) -> float:
        """The harmonic mean of the treatments' numbers of plots."""
        return float(1 / np.mean(1 / self.counts))

    @cached_property
    def _shrinkage(self) -> tuple[float, Floats]:
        """Cullis's heritability, and the best linear unbiased predictions."""
        variance, means = self._as_a_sample()
        values = means.values
        total = means.covariance.copy()
        del means
        # A model that leaves interactions to error has a singular covariance.
        total[np.diag_indices_from(total)] += variance + 1e-12 * np.diag(total)
        inverse = positive_inverse(total)
        weights = inverse.sum(axis=1)
        centre = weights @ values / weights.sum()
        # The mean variance of a difference under the projection, which has no part in the centre.
        projected = 2 * (np.trace(inverse) - weights @ weights / weights.sum()) / (len(values) - 1)
        return variance * projected / 2, centre + variance * inverse @ (values - centre)

    @property
    def heritability(self) -> float:
        """One less the predictions' error variance of a difference, over twice the entries'."""
        return float(self._shrinkage[0])

    @property
    def shrunken(self) -> pd.Series:
        """The means drawn towards the trial's own, as best predicts each entry's true yield."""
        return pd.Series(self._shrinkage[1], self.levels.index, name="shrunken")

    def differences(self, treatment: str, over: Sequence[str] = ()) -> pd.DataFrame:
        """Each mean less that of one treatment, with its own SED and 1 − α limits.

        Given some factors as ``over``, the means are those of their levels.
        """
        names = self.levels.index
        estimates = self.estimates
        values = estimates.values
        covariance = estimates.covariance
        weights = None
        if over:
            margin = self.effects.margin(over)
            names = margin.columns
            weights = margin.to_numpy()
            values, covariance = values @ weights, weights.T @ covariance @ weights
        if treatment not in names:
            raise InputError(f"No treatment is named {treatment!r}. {suggestion(treatment, names)}")
        i = names.get_loc(treatment)
        variance = np.maximum(np.diag(covariance) + covariance[i, i] - 2 * covariance[i], 0)
        difference = values - values[i]
        sed = np.sqrt(estimates.inflation * variance)
        df = np.full(len(names), self.df)
        if self.has_several_errors and len(names) <= MOST_WITH_OWN_DF:
            others = np.arange(len(names)) != i
            pairs = np.eye(len(names))[:, others] - ~others[:, None]
            df[others] = estimates.degrees_of_freedom(pairs if weights is None else weights @ pairs)
        reach = -special.stdtrit(df, self.alpha / 2) * sed
        columns = {"difference": difference, "sed": sed, "low": difference - reach}
        return pd.DataFrame(columns | {"high": difference + reach}, names)

    def factor_means(self, factor: str) -> pd.DataFrame:
        """The means of a factor's levels, with the SED, degrees of freedom and LSD between them."""
        margin = self.effects.margin([factor])
        weights = margin.to_numpy()
        covariance = self.estimates.inflation * weights.T @ self.estimates.covariance @ weights
        sed = math.sqrt(mean_variance_of_difference(covariance))
        contrasts = weights @ linalg.helmert(len(covariance)).T[:, -12:]
        df = float(self.estimates.degrees_of_freedom(contrasts).mean())
        means = pd.DataFrame({"mean": self.estimates.values @ weights}, margin.columns)
        return means.assign(sed=sed, df=df, lsd=self.critical(df) * sed).rename_axis(factor)

    @cached_property
    def tests(self) -> pd.DataFrame:
        """The F test of each main effect and interaction or, without factors, of the treatments."""
        effects = self.effects
        estimates = self.estimates
        found = {}
        if effects.controls.any():
            every = linalg.orth(np.hstack(list(effects.contrasts.values())), 1e-9)
            found["treatments"] = estimates.test(every)
        found |= {name: estimates.test(own) for name, own in effects.contrasts.items()}
        found = found or {"treatments": estimates.test_all()}
        lines = [(test.df, test.error_df, test.f, test.p) for test in found.values()]
        return pd.DataFrame(lines, pd.Index(found, name="effect"), ["df", "error_df", "F", "p"])


def ranked(means: pd.Series, best: str | None) -> pd.Series:
    """The means from the best, or from the highest if neither end is known to be better."""
    return means[rounded(means).sort_values(ascending=best == "lowest", kind="stable").index]
