"""What follows from the treatments' means and their covariance, for one trial or a series."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, special

from fieldplan.analysis.effects import Effects, own_order
from fieldplan.analysis.scales import Scale
from fieldplan.arrays import Floats, Ints, positive_inverse, rounded
from fieldplan.errors import InputError, require_at_most, suggestion
from fieldplan.formats import Summarised
from fieldplan.mixed.means import Means, mean_variance_of_difference

MOST_WITH_OWN_DF = 1_000
KINDS = 4  # the decimals to which two errors agree if they are of one kind


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparisons(Summarised):
    """Means and their differences. Whatever costs time is computed when it is first asked for.

    ``best`` is "highest" or "lowest", or None if it is not known which end is the better.
    With a ``scale``, the means and their errors are on it.
    """

    alpha: float = 0.05
    best: str | None = "highest"
    scale: Scale | None = None

    @property
    @abstractmethod
    def effects(self) -> Effects:
        """The treatments, and any factors that make them up."""

    @property
    @abstractmethod
    def labels(self) -> pd.DataFrame:
        """The labels of the lines that were analysed, in the file's order."""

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
        return self._turned_back(pd.DataFrame(columns, self.levels.index))

    def _turned_back(self, means: pd.DataFrame) -> pd.DataFrame:
        return means.assign(turned_back=self.scale.back(means["mean"])) if self.scale else means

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

    def _cv(self, variance: float, mean: float) -> float:
        """On a log scale it is that of the measured values. A logit has none."""
        if self.scale and self.scale.kind != "sqrt":
            return 100 * math.sqrt(math.expm1(variance)) if self.scale.kind == "log" else math.nan
        return 100 * math.sqrt(variance) / mean if mean > math.sqrt(variance) / 3 else math.nan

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

    def weights(self, factor: str | Sequence[str] | None = None) -> pd.DataFrame:
        """What each treatment counts in the mean of each level, with the levels in their own order.

        With several factors, the levels are their combinations. With none, they are the treatments.
        """
        factors = [factor] if isinstance(factor, str) else list(factor or ())
        names = self.levels.index
        is_only = (
            self.is_one_way
            and len(factors) == 1
            and set(self.labels.get(factors[0], ())) & {*names}
        )
        if factors and not is_only:
            weights = self.effects.margin(factors)
        else:
            weights = pd.DataFrame(np.eye(len(names)), columns=names.rename(None))
            factors = list(self.levels)
        levels = self.levels[factors] if factors and not is_only else names.to_frame()
        # A level goes by the treatment that counts most in it.
        return weights.iloc[
            :, own_order(levels.iloc[weights.to_numpy().argmax(axis=0)], self.labels)
        ]

    def differences(self, treatment: str, over: Sequence[str] = ()) -> pd.DataFrame:
        """Each mean less that of one treatment, with its own SED and 1 − α limits.

        Given some factors as ``over``, the means are those of their levels.
        """
        weights = self.effects.margin(over) if over else None
        names = self.levels.index if weights is None else weights.columns
        if treatment not in names:
            raise InputError(f"No treatment is named {treatment!r}. {suggestion(treatment, names)}")
        others = np.arange(len(names))
        found = self._between(others, np.full(len(names), names.get_loc(treatment)), weights)
        return found.drop(columns=["df", "p"]).set_axis(names)

    def pairs(self, factor: str | Sequence[str] | None = None) -> pd.DataFrame:
        """For each pair of levels, the ``first`` less the ``second``, with its own error and p."""
        weights = self.weights(factor)
        require_at_most(weights.shape[1], MOST_WITH_OWN_DF, "levels to compare in pairs")
        first, second = np.triu_indices(weights.shape[1], 1)
        names = pd.DataFrame({"first": weights.columns[first], "second": weights.columns[second]})
        return names.join(self._between(first, second, weights))

    def _between(self, first: Ints, second: Ints, margin: pd.DataFrame | None) -> pd.DataFrame:
        """The differences between some treatments, or some columns of a margin."""
        estimates = self.estimates
        values = estimates.values
        covariance = estimates.covariance
        if margin is not None:
            values = values @ margin.to_numpy()
            covariance = margin.to_numpy().T @ covariance @ margin.to_numpy()
        variance = covariance[first, first] + covariance[second, second]
        sed = np.sqrt(estimates.inflation * np.maximum(variance - 2 * covariance[first, second], 0))
        df = np.full(len(first), self.df)
        if self.has_several_errors and len(values) <= MOST_WITH_OWN_DF:
            weights = np.eye(len(values)) if margin is None else margin.to_numpy()
            # Pairs with equal errors are of one kind, so one of each is enough.
            _, one, kind = np.unique((sed / sed.max()).round(KINDS), True, True)
            pairs = weights[:, first[one]] - weights[:, second[one]]
            is_pair = first[one] != second[one]
            df_of_kind = np.full(len(one), self.df)
            df_of_kind[is_pair] = estimates.degrees_of_freedom(pairs[:, is_pair])
            df = df_of_kind[kind]
        difference = values[first] - values[second]
        reach = -special.stdtrit(df, self.alpha / 2) * sed
        p = 2 * special.stdtr(df, -np.abs(difference) / np.where(sed > 0, sed, np.inf))
        limits = {"low": difference - reach, "high": difference + reach}
        return pd.DataFrame({"difference": difference, "sed": sed, **limits, "df": df, "p": p})

    def factor_means(self, factor: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The means of a factor's levels, with the SED, degrees of freedom and LSD between them."""
        margin = self.weights(factor)
        weights = margin.to_numpy()
        covariance = self.estimates.inflation * weights.T @ self.estimates.covariance @ weights
        sed = math.sqrt(mean_variance_of_difference(covariance))
        contrasts = weights @ linalg.helmert(len(covariance)).T[:, -12:]
        df = float(self.estimates.degrees_of_freedom(contrasts).mean())
        means = pd.DataFrame({"mean": self.estimates.values @ weights}, margin.columns)
        means = means.rename_axis(factor if isinstance(factor, str) else "treatment")
        return self._turned_back(means.assign(sed=sed, df=df, lsd=self.critical(df) * sed))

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
