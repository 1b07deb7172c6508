"""The words and tables of the analysis's report."""

import numpy as np
import pandas as pd

from fieldplan.analysis.plots import marked_checks
from fieldplan.analysis.series import SeriesFit
from fieldplan.analysis.trial import TrialFit
from fieldplan.analysis.wording import AnyFit, each_site, is_exact, kept_outliers, ranked
from fieldplan.errors import InputError, listing, suggestion
from fieldplan.formats import fixed, number, plural, series
from fieldplan.spatial.residuals import patches_apart
from fieldplan.spatial.variograms import Direction, Variogram, grid_variogram

MODEL_NAMES = {"design": "The design's own", "ar1": "AR1 × AR1", "spatial": "Spatial"}
LEAST_ENTRIES = 5


def is_variety_trial(fit: AnyFit) -> bool:
    """Whether the treatments can be taken as a sample, so that heritability means something."""
    return fit.is_one_way and len(fit.means) >= LEAST_ENTRIES


def check_names(fit: AnyFit, given: str | None) -> list[str]:
    """The checks: those given; else those that a column marks; else the few that are repeated."""
    treatments = fit.means.index
    if given is None:
        marked = (site.levels.index[marked_checks(site.trial)] for site in each_site(fit).values())
        return list(dict.fromkeys(name for names in marked for name in names if name in treatments))
    names = [given] if given in treatments else [name.strip() for name in given.split(",")]
    for name in (name for name in names if name not in treatments and given != "none"):
        raise InputError(
            f"checks names {name!r}, which is no treatment. {suggestion(name, treatments)}"
        )
    return [name for name in names if name in treatments]


def means_table(fit: AnyFit, checks: list[str]) -> pd.DataFrame:
    """A line for each treatment, the best first, with its place in the design's own analysis."""

    def ranks(analysis: AnyFit) -> pd.Series:
        order = ranked(analysis.means["mean"], fit.best).index
        return pd.Series(np.arange(1, len(order) + 1), order)

    design = fit.by_design
    table = fit.means.assign(rank=ranks(fit))
    if fit.sites:
        table = table.rename(columns={"plots": "sites"})
    if checks:
        table["check"] = table.index.isin(checks)
    if is_variety_trial(fit):
        table["shrunken"] = fit.shrunken
    if design is not fit:
        table = table.assign(design_mean=design.means["mean"], design_rank=ranks(design))
    factors = fit.levels.drop(columns=[*table.columns, "treatment"], errors="ignore")
    return table.join(factors).sort_values("rank")


def checks_table(fit: AnyFit, checks: list[str]) -> pd.DataFrame:
    """Each treatment less each check."""
    order = ranked(fit.means["mean"], fit.best).index
    tables = {check: fit.differences(check).loc[order].drop(check) for check in checks}
    table = pd.concat(tables, names=["check"]).swaplevel()
    if fit.best is None:
        return table.assign(higher=table.low > 0, lower=table.high < 0)
    return table.assign(better=table.high < 0 if fit.best == "lowest" else table.low > 0)


def against_checks(table: pd.DataFrame) -> str:
    """How many treatments are better than each check."""
    sentences = []
    for way in table.columns.intersection(["better", "higher", "lower"]):
        counts = table[way].groupby("check", sort=False).sum()
        sentences.append(
            f"Significantly {way} {series(f'than {n}: {c}' for n, c in counts.items())}."
        )
    return " ".join(sentences)


def _both(fit: AnyFit) -> dict[str, AnyFit]:
    return {MODEL_NAMES[one.model]: one for one in (fit, fit.by_design)}


def tests_table(fit: AnyFit) -> pd.DataFrame:
    """The F tests of the design's own analysis, and then of the chosen one."""
    return pd.concat(
        {name: one.tests for name, one in reversed(_both(fit).items())}, names=["analysis"]
    )


def precision_table(fit: AnyFit) -> pd.DataFrame:
    """The precision of the chosen analysis, beside that of the design's own."""
    analyses = _both(fit)
    lines = [(one.sed, one.lsd, one.df, one.cv) for one in analyses.values()]
    return pd.DataFrame(lines, pd.Index(analyses, name="Analysis"), ["SED", "LSD", "df", "CV (%)"])


def gain(fit: AnyFit) -> str:
    """What the spatial analysis is worth in replicates, and what it does to the order."""
    design = fit.by_design
    if fit is design:
        return ""
    if fit.sites:
        worth = "Between sites, the interaction adds an error that no analysis of plots removes."
    elif isinstance(design, TrialFit) and is_exact(design):
        return ""
    elif (ratio := (design.sed / fit.sed) ** 2) >= 1.02:
        worth = (
            f"The design's own analysis would need {fixed(ratio * fit.replication, 1)} replicates "
            f"to be as precise as this one is with {fixed(fit.replication, 1)}."
        )
    elif ratio < 0.95:
        worth = (
            "Here the design's own analysis gives the smaller SED. With little pattern or few "
            "plots either may do so by chance; choose the model before you see the result."
        )
    else:
        worth = "The field's pattern gives nothing beyond the design's own analysis."
    ours, theirs = (ranked(one.means["mean"], fit.best).index for one in (fit, design))
    if ours.equals(theirs):
        return f"{worth} The order is the same."
    top = max(min(10, len(ours) // 3), 1)
    moves = pd.Series(theirs.get_indexer(ours) - np.arange(len(ours)), ours)
    mover = moves.abs().idxmax()
    leaders = "has the same leader" if ours[0] == theirs[0] else f"puts {theirs[0]} first"
    shared = f", and shares {ours[:top].isin(theirs[:top]).sum()} of the best {top}" * (top > 1)
    return (
        f"{worth} The design's own {leaders}{shared}. {mover} moves most, from place "
        f"{theirs.get_loc(mover) + 1} there to {ours.get_loc(mover) + 1} here."
    )


def against_plan(fit: AnyFit) -> str:
    """The precision that was achieved, beside that which a field book says was planned."""
    sentences = []
    for (name, site), own in zip(
        each_site(fit).items(), each_site(fit.by_design).values(), strict=True
    ):
        labels = list(site.trial.labels.get("planned_sed_percent", [""]))
        planned = pd.to_numeric(str(labels[0]).replace(",", "."), errors="coerce")
        if planned > 0 and not np.isnan(site.cv):
            achieved, spatial = (100 * one.sed / site.trial.value.mean() for one in (own, site))
            also = f", and {number(spatial)}% with the spatial one" * (site is not own)
            sentences.append(
                f"{f'At {name}, the' if name else 'The'} trial was planned for an SED of "
                f"{number(planned)}% of the mean. It achieved {number(achieved)}% with the "
                f"design's own analysis{also}."
            )
    return " ".join(sentences)


def heritability(fit: AnyFit) -> str:
    """How much of the differences between means is the entries' own."""
    if not is_variety_trial(fit):
        return ""
    return (
        f"If the treatments are a sample of varieties, their heritability is "
        f"{fixed(fit.heritability, 2)} (Cullis, Smith & Coombes 2006). The leaders of any trial "
        "were partly lucky, so the shrunken means predict them better than their own means do."
    )


def taken(site: TrialFit) -> str:
    """The structure that was taken, and what was made of the other columns."""
    design, roles = site.design, site.structure.roles
    factors = [f"{name} ({design.levels[name].nunique()} levels)" for name in design.levels]
    treatments = series(factors) if factors else plural(len(design.levels), "treatment")
    sentences = [f"It was analysed as {design.kind}, with {treatments}."]
    if covariates := [term.name for term in design.fixed if term.numbers is not None]:
        sentences.append(f"The means are adjusted for {series(covariates)}.")
    if design.effects.basis is not None:
        size = "two" if design.effects.order == 1 else "three"
        sentences.append(f"Interactions of {size} or more factors are left in the error.")
    if roles.samples:
        sentences.append(f"Lines that differ only in {series(roles.samples)} are of one plot.")
    used = {*roles.factors, *roles.samples, *site.trial.told.headers.values()}
    used |= {name for term in (*design.fixed, *design.random) for name in term.columns}
    # A column that never changes, such as the trial's own site, could play none.
    used |= {name for name, labels in site.trial.labels.items() if labels.nunique() == 1}
    if unused := [name for name in site.trial.labels if name not in used]:
        sentences.append(f"These columns play no part: {listing(unused)}.")
    return " ".join(sentences)


def strata_table(site: TrialFit) -> pd.DataFrame:
    """Each stratum, what was randomised in it, and its degrees of freedom."""
    strata, fixed_terms = site.design.strata, sum(t.numbers is None for t in site.design.fixed)
    is_fixed = np.arange(len(strata)) < fixed_terms
    columns = {
        "Units": strata.units,
        "Randomised or measured here": [
            series(held) if held else "–" for held in strata.randomised
        ],
        "Taken as": np.where(is_fixed, "fixed", "random"),
        "Degrees of freedom": strata.df,
        "Of those, for error": strata.error_df.mask(is_fixed).astype("Int64"),
    }
    return pd.DataFrame(columns).rename_axis("Stratum")


def outliers_table(fit: AnyFit) -> pd.DataFrame:
    """The plots that were set aside as errors, and the outliers that were kept."""
    aside = fit.left_out[fit.left_out.t.notna()].assign(kept=False)
    kept = kept_outliers(fit).assign(kept=True)
    table = pd.concat([one for one in (aside, kept) if len(one)] or [kept], ignore_index=True)
    place = ["site", "line", "plot", "row", "column", "replicate", "treatment"]
    return table.reindex(columns=[*place, "value", "expected", "t", "twin", "kept"])


def residual_variograms(fit: TrialFit) -> dict[str, Variogram]:
    """Along the rows and the columns: the variogram of the errors, and of what the trend leaves."""
    across, down = fit.trial.greatest_lags
    residual = fit.fitted.residual.to_numpy()
    errors = fit.fitted.trend.to_numpy() + residual
    greatest: dict[Direction, int] = {"rows": across, "columns": down}
    found = {}
    for name, values in {"Trend and residual": errors, "Residual": residual}.items():
        grid = patches_apart(fit.trial.on_grid(values, fit.field.values.shape), fit.trial, down)
        for along, lag in greatest.items():
            if lag:
                longest = min(lag // 2 + 1, 15)
                found[f"{name}, along the {along}"] = grid_variogram(grid, along, longest)
    return found


def readings_table(fit: SeriesFit) -> pd.DataFrame:
    """How each site's lines were read."""
    lines = [
        (site.field.reading.layout, len(site.trial.value), " ".join(site.field.reading.notes))
        for site in fit.sites.values()
    ]
    return pd.DataFrame(lines, pd.Index(fit.sites, name="Site"), ["Layout", "Values", "Notes"])


def sites_table(fit: SeriesFit) -> pd.DataFrame:
    """Each site's mean and precision."""
    lines = [
        (site.design.kind, len(site.means), site.trial.value.mean(), site.cv, site.sed, own.sed)
        for site, own in zip(fit.sites.values(), fit.by_design.sites.values(), strict=True)
    ]
    names = ["Design", "Treatments", "Mean", "CV (%)", "SED", "SED by design"]
    table = pd.DataFrame(lines, pd.Index(fit.sites, name="Site"), names)
    if is_variety_trial(fit):
        table["Heritability"] = [
            np.nan if s.lacks_error else s.heritability for s in fit.sites.values()
        ]
    return table


def results(fit: AnyFit) -> dict[str, object]:
    """The entries of results.json."""
    outliers = outliers_table(fit).astype(object)
    return {
        "model": fit.model,
        "design": "a series of trials" if isinstance(fit, SeriesFit) else fit.design.kind,
        "sed": fit.sed,
        "lsd": fit.lsd,
        "df": fit.df,
        "cv": fit.cv,
        "heritability": fit.heritability if fit.is_one_way else None,
        "design_sed": fit.by_design.sed,
        "components": fit.components,
        "tests": fit.by_design.tests.reset_index().to_dict("records"),
        "outliers": outliers.where(outliers.notna(), None).to_dict("records"),
    }
