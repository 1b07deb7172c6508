"""A trial's analysis: its means and their errors, tests, heritability and odd plots."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from dataclasses import field as default
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import linalg, special

from fieldplan.arrays import Floats, positive_inverse
from fieldplan.errors import InputError, require_choice, suggestion
from fieldplan.fields.field import Field, Trial
from fieldplan.formats import Summarised, series
from fieldplan.mixed import trial_models
from fieldplan.mixed.anova import indicators
from fieldplan.mixed.likelihood import RESIDUAL, TREATMENT, Contrasts, Plots, places
from fieldplan.mixed.means import Means, mean_variance_of_difference
from fieldplan.mixed.outliers import find_outliers
from fieldplan.mixed.reml import Fit, error_variance
from fieldplan.mixed.trial_design import TrialDesign

MODELS = ("design", "ar1", "spatial")
MOST_WITH_OWN_DF = 1_000


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Summarised):
    """One trial under one model. Whatever costs time is computed when it is first asked for.

    For several sites, ``field`` holds their means, whose errors are ``known``, and ``sites`` has
    each one's own analysis.
    """

    field: Field
    design: TrialDesign
    model: str
    nugget: bool = False
    alpha: float = 0.05
    known: Floats | None = None
    sites: Mapping[str, "Analysis"] = default(default_factory=dict)
    typical: trial_models.TypicalField = trial_models.TYPICAL

    @property
    def trial(self) -> Trial:
        """The plots that were analysed."""
        assert self.field.trial is not None
        return self.field.trial

    @cached_property
    def plots(self) -> Plots:
        """The trial as the engine takes it. A model that has no estimate is refused."""
        trial, count = self.trial, len(self.trial.value)
        columns = [term.matrix for term in self.design.fixed]
        fixed = np.hstack([np.zeros((count, 0)), *columns])
        random = {term.name: term.codes for term in self.design.random}
        if self.model != "ar1" or self.nugget:
            random[RESIDUAL] = np.arange(count)
        place = None if self.model == "design" else places(*trial.positions, trial.patch)
        plots = Plots(trial.value, trial.treatment, fixed, random, place, self.known)
        _require_estimable(plots, self.design, self.field.reading.source)
        return plots

    def matrices(self) -> tuple[Floats, Floats]:
        """X, whose first columns are the treatments', and the plots' fitted covariance V."""
        plots, estimates = self.plots, self.estimates
        fixed = linalg.orth(plots.fixed) if plots.fixed.size else plots.fixed
        covariance = estimates.contrasts.covariance_of(
            np.arange(len(plots)), estimates.fit.covariance
        )
        return np.hstack([indicators(plots.treatment).toarray(), fixed]), covariance

    def _fitted(self, plots: Plots) -> Fit:
        whole_plots = tuple(term.name for term in self.design.random if term.is_whole_plot)
        if self.model == "spatial":
            return trial_models.fit_mixture(plots, self.typical, whole_plots)
        if self.model == "ar1":
            return trial_models.fit_ar1(plots)
        return trial_models.fit_design(plots, () if TREATMENT in plots.random else whole_plots)

    @cached_property
    def random_fit(self) -> Fit:
        """The variances, when the treatments are taken as a random sample."""
        return self._fitted(self.plots.with_random_treatments())

    @property
    def _borrows_from_entries(self) -> bool:
        """Whether the variances are those of ``random_fit``. A factorial is no random sample."""
        return self.model == "spatial" and self.is_one_way

    @property
    def is_one_way(self) -> bool:
        """Whether the treatments are a plain list, such as varieties, on plots of one kind."""
        has_factors = len(self.design.levels.columns) or len(self.trial.factors) > 1
        return not (has_factors or self.design.has_whole_plots)

    @cached_property
    def estimates(self) -> Means:
        """The means, with the treatments fixed."""
        if self._borrows_from_entries:
            fit = trial_models.with_fixed_treatments(self.random_fit, self.plots)
        else:
            fit = self._fitted(self.plots)
        found = Means(fit)
        if self.model == "spatial":
            return found.at_own_level()
        if np.diag(found.covariance).min() <= 0:  # a negative variance of whole plots went too far
            return Means(trial_models.fit_design(self.plots))
        return found

    @cached_property
    def means(self) -> pd.DataFrame:
        """Each treatment's adjusted ``mean``, its ``se``, and its number of ``plots``."""
        estimates = self.estimates
        columns = {
            "mean": estimates.values,
            "se": np.sqrt(estimates.inflation * np.diag(estimates.covariance)),
            "plots": np.bincount(self.trial.treatment),
        }
        return pd.DataFrame(columns, self.design.levels.index)

    @cached_property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the means, allowing for the variances having been estimated."""
        names, estimates = self.design.levels.index, self.estimates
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
        return float(1 / np.mean(1 / np.bincount(self.trial.treatment)))

    @property
    def plot_error(self) -> float:
        """A plot's error variance: the design's residual, or the mean of the sites'.

        For a spatial model it is the variance at which complete blocks would have the same SED.
        """
        if self.sites:
            return float(np.mean([site.plot_error for site in self.sites.values()]))
        if self.model == "design":
            return self.components[RESIDUAL]
        return self.sed**2 * self.replication / 2

    @property
    def cv(self) -> float:
        """That error in % of the mean; NaN for values that are centred on zero."""
        mean, error = float(self.trial.value.mean()), math.sqrt(self.plot_error)
        return 100 * error / mean if mean > error / 3 else math.nan

    @cached_property
    def components(self) -> dict[str, float]:
        """The variances and correlations, by name."""
        if self.sites:
            variances = self.random_fit.variances
            parts = variances[TREATMENT], variances[RESIDUAL], self.plot_error
            found = dict(zip((TREATMENT, "interaction", "error"), parts, strict=True))
            return found | {term.name: variances[term.name] for term in self.design.random}
        fit = self.estimates.fit
        found, spatial = fit.variances, list(map(float, fit.spatial))
        if self.model == "ar1":
            found = {"nugget" if name == RESIDUAL else name: v for name, v in found.items()}
            return found | dict(zip(("variance", "rho_row", "rho_column"), spatial, strict=True))
        if self.model == "spatial":
            found |= trial_models.mixture_summary(fit)
        return found

    @cached_property
    def _shrinkage(self) -> tuple[float, Floats]:
        """Cullis's heritability, and the best linear unbiased predictions."""
        variance = self.random_fit.variances[TREATMENT]
        means = self.estimates
        if not self._borrows_from_entries:
            means = Means(trial_models.with_fixed_treatments(self.random_fit, self.plots))
            means = means.at_own_level() if self.model == "spatial" else means
        values, total = means.values, means.covariance.copy()
        del means
        total[np.diag_indices_from(total)] += variance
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
        return pd.Series(self._shrinkage[1], self.design.levels.index, name="shrunken")

    def differences(self, treatment: str) -> pd.DataFrame:
        """Each mean less that of one treatment, with its own SED and 1 − α limits."""
        names = self.design.levels.index
        if treatment not in names:
            raise InputError(f"No treatment is named {treatment!r}. {suggestion(treatment, names)}")
        i, values, covariance = (
            names.get_loc(treatment),
            self.estimates.values,
            self.estimates.covariance,
        )
        variance = np.maximum(np.diag(covariance) + covariance[i, i] - 2 * covariance[i], 0)
        difference, sed = values - values[i], np.sqrt(self.estimates.inflation * variance)
        df = np.full(len(names), self.df)
        if self.design.has_whole_plots and len(names) <= MOST_WITH_OWN_DF:
            others = np.arange(len(names)) != i
            pairs = np.eye(len(names))[:, others] - ~others[:, None]
            df[others] = self.estimates.degrees_of_freedom(pairs)
        margin = -special.stdtrit(df, self.alpha / 2) * sed
        columns = {"difference": difference, "sed": sed, "low": difference - margin}
        return pd.DataFrame(columns | {"high": difference + margin}, names)

    def _margin(self, factor: str) -> pd.DataFrame:
        """The weights that average the treatments at each level of a factor.

        A combination that was lost is filled in from the main effects.
        """
        design = self.design
        require_choice("factor", factor, list(design.levels.columns))
        columns = {name: design.effect_columns([name]) for name in design.levels}
        count = columns[factor].shape[1]
        at_levels = [
            np.eye(count) if name == factor else np.full((count, own.shape[1]), 1 / own.shape[1])
            for name, own in columns.items()
        ]
        weights = np.hstack(at_levels) @ np.linalg.pinv(np.hstack(list(columns.values())), 1e-9)
        levels = pd.Index(sorted(set(design.levels[factor])))
        doses = pd.to_numeric(levels, errors="coerce").to_numpy(float)
        return pd.DataFrame(weights.T, columns=levels).iloc[:, np.argsort(doses, kind="stable")]

    def factor_means(self, factor: str) -> pd.DataFrame:
        """The means of a factor's levels, with the SED, degrees of freedom and LSD between them."""
        margin = self._margin(factor)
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
        design, found = self.design, {}
        factors = list(design.levels.columns)
        effects = [c for n in range(len(factors) + 1) for c in combinations(factors, n)]
        for effect in effects[1:]:
            # Its contrasts are clear of every effect that does not contain it.
            rest = [design.effect_columns(e) for e in effects if not set(effect) <= set(e)]
            others, own = linalg.orth(np.hstack(rest), 1e-9), design.effect_columns(effect)
            own -= others @ (others.T @ own)
            if np.abs(own).max() > 1e-9:
                found[" × ".join(effect)] = self.estimates.test(linalg.orth(own, 1e-9))
        found = found or {"treatments": self.estimates.test_all()}
        lines = [(test.df, test.error_df, test.f, test.p) for test in found.values()]
        return pd.DataFrame(lines, pd.Index(found, name="effect"), ["df", "error_df", "F", "p"])

    @cached_property
    def fitted(self) -> pd.DataFrame:
        """Each plot's ``value``, as its treatment's ``mean``, a ``trend`` and a ``residual``."""
        estimates = self.estimates
        noise = estimates.fit.variances.get(RESIDUAL)
        if noise is None:  # AR1 × AR1 has no nugget, so the residual is what neighbours leave
            noise = 1 / estimates.solution.projection_diagonal.max()
        residual = noise * estimates.solution.weighted_residual
        mean = estimates.values[self.trial.treatment]
        trend = self.trial.value - mean - residual
        columns = {"value": self.trial.value, "mean": mean, "trend": trend, "residual": residual}
        return pd.DataFrame(columns)

    @cached_property
    def outliers(self) -> pd.DataFrame:
        """The plots that the model rejects, by their place in ``trial``, the worst first."""
        fitted = self.fitted
        oddness = np.abs(fitted.value - fitted.trend - np.median(self.estimates.values)).to_numpy()
        return find_outliers(self.estimates.solution, oddness)

    def summary(self) -> dict[str, object]:
        """The model, and how precise it was."""
        sites: dict[str, object] = {"sites": len(self.sites)} if self.sites else {}
        facts = {"treatments": self.trial.treatments, "SED": self.sed, "LSD": self.lsd}
        return sites | {"design": self.design.kind, "model": self.model} | facts


def for_model(design: TrialDesign, model: str, keep_fixed: bool, keep_random: bool) -> TrialDesign:
    """The terms that a model takes from a design. Those that a user named are kept as they are.

    AR1 × AR1 stands alone. The mixture takes replicates as random, since a step between two of
    them is seldom more than the field's own trend.
    """
    fixed = design.fixed if keep_fixed or model == "design" else ()
    random = design.random if keep_random or model != "ar1" else ()
    if model == "spatial" and not keep_fixed:
        random = (*design.fixed, *random)
    return replace(design, fixed=fixed, random=random)


def _require_estimable(plots: Plots, design: TrialDesign, source: str) -> None:
    contrasts = Contrasts(plots)
    if plots.fixed.size and contrasts.fixed.shape[1] < np.linalg.matrix_rank(plots.fixed):
        names = series(repr(term.name) for term in design.fixed)
        raise InputError(
            f"The design of {source} cannot separate its treatments from {names}: some differences "
            "between treatments are also differences of that. Check that the columns are the "
            "right ones, analyse each set of treatments alone, or make that term random."
        )
    if contrasts.df < 1:
        raise InputError(
            f"The design of {source} cannot separate its {len(design.levels)} treatments from the "
            f"field: its {len(plots)} plots leave no degrees of freedom for error. Some treatments "
            "must be repeated. Check the column of treatments, or name it with treatment."
        )
    if error_variance(plots) <= 1e-20 * np.mean(plots.value**2):
        raise InputError(
            f"In {source} each treatment has one value in all its plots, so there is no error to "
            "estimate. Give the plots' own yields, not means."
        )
