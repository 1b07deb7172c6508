"""The words and tables of the analysis's report."""

import re

import numpy as np
import pandas as pd
from scipy import stats

from fieldplan.arrays import rounded
from fieldplan.errors import listing, require_choice
from fieldplan.formats import decimals_for, fixed, number, p_value, series
from fieldplan.mixed.analysis import Analysis
from fieldplan.mixed.trial_design import Term
from fieldplan.topics.analyse.plots import plot_names, plot_table

MODEL_NAMES = {"design": "The design's own", "ar1": "AR1 × AR1", "spatial": "Spatial"}
UNEVEN = 0.05  # the share by which a pair's own error may depart from the average, unremarked
LEAST_ENTRIES, FEW_DF, MOST_SCORES = 5, 8, 10


def each_site(fit: Analysis) -> dict[str, Analysis]:
    """The analysis of each site. A lone trial is one without a name."""
    return dict(fit.sites) or {"": fit}


def model_of(fit: Analysis) -> str:
    """The model that was fitted to the plots."""
    return series(dict.fromkeys(site.model for site in each_site(fit).values()))


def is_variety_trial(fit: Analysis) -> bool:
    """Whether the treatments can be taken as a sample, so that heritability means something."""
    return fit.is_one_way and len(fit.means) >= LEAST_ENTRIES


def decimals(fit: Analysis) -> int:
    """The decimal places that a mean earns: enough for two digits of the SED."""
    return decimals_for(fit.sed, 2)


def _ranked(means: pd.Series, best: str) -> pd.Series:
    require_choice("best", best, ("highest", "lowest"))
    return means[rounded(means).sort_values(ascending=best == "lowest", kind="stable").index]


def answer(fit: Analysis, best: str) -> str:
    """Which treatments lead, by how much, and how sure that is."""
    places, level = decimals(fit), f"{100 * (1 - fit.alpha):g}%"
    ranked = _ranked(fit.means["mean"], best)
    first, second = ranked.index[:2]
    behind = fit.differences(first).drop(first) * (1 if best == "lowest" else -1)
    gap = behind.loc[second]
    low, high = sorted([gap.low, gap.high])
    close = int((behind.low * behind.high <= 0).sum())
    where = f" over {len(fit.sites)} sites" if fit.sites else ""
    words = (
        f"{first} has the {best} {fit.field.trait}{where}, {fixed(ranked.iloc[0], places)}, "
        f"against a mean of {fixed(ranked.mean(), places)} for all {len(ranked):,}. It leads "
        f"{second} by {fixed(gap.difference, places)} ({level} interval {fixed(low, places)} to "
        f"{fixed(high, places)}). "
    )
    if close:
        words += f"It cannot be told from {close:,} of the others"
    elif (fit.tests.p < fit.alpha).any():
        words += "It differs from every other"
    else:
        words += "Taken pair by pair, it differs from every other"
    if fit.design.has_whole_plots:
        return f"{words}, each judged by its own error."
    lsd, own = fixed(fit.lsd, places), (high - low) / 2
    if abs(own / fit.lsd - 1) > UNEVEN:
        lsd += f" on average, but {fixed(own, places)} for this pair"
    return f"{words}; the least significant difference is {lsd}."


def evidence(fit: Analysis, design: Analysis) -> str:
    """Whether the treatments differ at all, or which of a factorial's effects are shown."""
    if not len(fit.design.levels.columns):
        p = fit.tests.p.iloc[0]
        if p < fit.alpha:
            return f"The treatments differ ({p_value(p)})."
        return (
            f"The trial does not show that the treatments differ at all ({p_value(p)}), so their "
            "order may be chance."
        )
    # Whole plots are few, and only the design's own tests are exact for them.
    tests = design.tests if design.design.has_whole_plots else fit.tests
    named = [f"{effect} ({p_value(p)})" for effect, p in tests.p.items()]
    shown = [words for words, p in zip(named, tests.p, strict=True) if p < fit.alpha]
    others = [words for words in named if words not in shown]
    found = [f"The trial shows an effect of {series(shown)}."] * bool(shown)
    return " ".join(found + [f"It does not show one of {series(others, 'or')}."] * bool(others))


def means_table(fit: Analysis, design: Analysis, checks: list[str], best: str) -> pd.DataFrame:
    """A line for each treatment, the best first, with its place in the design's own analysis."""

    def ranks(analysis: Analysis) -> pd.Series:
        order = _ranked(analysis.means["mean"], best).index
        return pd.Series(np.arange(1, len(order) + 1), order)

    table = fit.means.assign(rank=ranks(fit))
    if fit.sites:
        table = table.rename(columns={"plots": "sites"})
    if checks:
        table["check"] = table.index.isin(checks)
    if is_variety_trial(fit):
        table["shrunken"] = fit.shrunken
    if design is not fit:
        table = table.assign(design_mean=design.means["mean"], design_rank=ranks(design))
    factors = fit.design.levels.drop(columns=[*table.columns, "treatment"], errors="ignore")
    return table.join(factors).sort_values("rank")


def checks_table(fit: Analysis, checks: list[str], best: str) -> pd.DataFrame:
    """Each treatment less each check."""
    order = _ranked(fit.means["mean"], best).index
    tables = {check: fit.differences(check).loc[order].drop(check) for check in checks}
    table = pd.concat(tables, names=["check"]).swaplevel()
    leading = table.high < 0 if best == "lowest" else table.low > 0
    return table.assign(better=leading)


def against_checks(table: pd.DataFrame) -> str:
    """How many treatments are better than each check."""
    counts = table.better.groupby("check", sort=False).sum()
    return "Significantly better " + series(f"than {name}: {n}" for name, n in counts.items()) + "."


def _both(fit: Analysis, design: Analysis) -> dict[str, Analysis]:
    return {MODEL_NAMES.get(model_of(one), "Mixed"): one for one in (fit, design)}


def tests_table(fit: Analysis, design: Analysis) -> pd.DataFrame:
    """The F tests of the design's own analysis, and then of the chosen one."""
    return pd.concat(
        {name: one.tests for name, one in _both(design, fit).items()}, names=["analysis"]
    )


def precision_table(fit: Analysis, design: Analysis) -> pd.DataFrame:
    """The precision of the chosen analysis, beside that of the design's own."""
    analyses = _both(fit, design)
    lines = [(one.sed, one.lsd, one.df, one.cv) for one in analyses.values()]
    return pd.DataFrame(lines, pd.Index(analyses, name="Analysis"), ["SED", "LSD", "df", "CV (%)"])


def gain(fit: Analysis, design: Analysis, best: str) -> str:
    """What the spatial analysis is worth in replicates, and what it does to the order."""
    if fit is design:
        return ""
    if fit.sites:
        worth = "Between sites, the interaction adds an error that no analysis of plots removes."
    elif _is_exact(design):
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
    ours, theirs = (_ranked(one.means["mean"], best).index for one in (fit, design))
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


def against_plan(fit: Analysis, design: Analysis) -> str:
    """The precision that was achieved, beside that which a field book says was planned."""
    sentences = []
    for (name, site), own in zip(each_site(fit).items(), each_site(design).values(), strict=True):
        labels = site.trial.labels.get("planned_sed_percent", [""])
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


def heritability(fit: Analysis) -> str:
    """How much of the differences between means is the entries' own."""
    if not is_variety_trial(fit):
        return ""
    return (
        f"If the treatments are a sample of varieties, their heritability is "
        f"{fixed(fit.heritability, 2)} (Cullis, Smith & Coombes 2006). The leaders of any trial "
        "were partly lucky, so the shrunken means predict them better than their own means do."
    )


def taken(design: Analysis) -> str:
    """The design that was recognised, and how to overrule it."""
    found = design.design
    factors = [f"{name} ({found.levels[name].nunique()} levels)" for name in found.levels]
    treatments = series(factors) if factors else f"{len(found.levels):,} treatments"

    def named(terms: tuple[Term, ...]) -> str:
        return series(
            ":".join(term.columns) + " (a covariate)" * (term.numbers is not None) for term in terms
        )

    return (
        f"It was analysed as {found.kind}, with {treatments} in {len(design.trial.value):,} plots. "
        f"Fixed: {named(found.fixed)}. Random: {named(found.random)}."
    )


def lme4_call(design: Analysis) -> str:
    """The call that fits the design's own model in R."""

    def name(column: str) -> str:
        plain = re.fullmatch(r"[A-Za-z][A-Za-z0-9_.]*", column)
        return column if plain else "`" + re.sub(r"([`\\])", r"\\\1", column) + "`"

    def factor(columns: tuple[str, ...], joint: str = ":") -> str:
        return joint.join(f"factor({name(column)})" for column in columns)

    found = design.design
    terms = [factor(tuple(found.levels.columns) or design.trial.factors, " * ")]
    terms += [factor(t.columns) if t.numbers is None else name(t.name) for t in found.fixed]
    terms += [f"(1 | {':'.join(map(name, term.columns))})" for term in found.random]
    trait = name(design.field.reading.columns.get("value", "value"))
    return f"{'lmer' if found.random else 'lm'}({trait} ~ {' + '.join(terms)}, data)"


def outliers_table(fit: Analysis) -> pd.DataFrame:
    """Each outlier as the file names it, with the value that the other plots predict."""
    tables = []
    for name, site in each_site(fit).items():
        found = site.outliers
        table = plot_table(site.field).loc[found.index].assign(site=name or None)
        value = site.trial.value[found.index.to_numpy(int)]
        names = plot_names(site.field)
        table = table.assign(value=value, expected=value - found.excess.astype(float), t=found.t)
        tables.append(table.assign(twin=[names[i] if i >= 0 else None for i in found.twin]))
    return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)


def cautions(fit: Analysis) -> list[str]:
    """The reader's warnings, outliers, lost treatments, and values that strain the model."""
    found: dict[str, list[str]] = {}
    for name, site in each_site(fit).items():
        for words in filter(None, [*site.field.reading.warnings, *_site_cautions(site)]):
            found.setdefault(words, []).append(name)
    everywhere = len(each_site(fit))
    return [w if len(at) == everywhere else f"At {listing(at, 4)}: {w}" for w, at in found.items()]


def _site_cautions(site: Analysis) -> list[str]:
    found = [_strain(site), _about_factors(site)]
    if len(site.outliers):
        names = listing(plot_names(site.field)[site.outliers.index], most=5)
        found.append(
            f"These plots are far from what the others predict, and were kept: {names}. Check "
            "them against the field book. To leave them out, set drop to outliers."
        )
    if site.trial.unharvested:
        found.append(f"No plot has a value for {listing(site.trial.unharvested, most=8)}.")
    if site.df < FEW_DF:
        found.append(
            f"Error has only about {site.df:.0f} degrees of freedom, so the standard errors are "
            "themselves rough."
        )
    return found


def _about_factors(site: Analysis) -> str:
    """What could not be taken from the columns of a factorial."""
    design, factors = site.design, site.trial.factors
    if len(factors) > 1 and not len(design.levels.columns):
        return (
            f"The levels of {series(factors)} do not cross, so their combinations are compared as "
            "one list. For a test of each factor, pick the part that crosses with where."
        )
    seen = site.trial.row is not None and site.trial.replicate is not None
    if len(design.levels.columns) and not (
        seen or design.has_whole_plots or "design" in site.trial.labels
    ):
        return (
            "Each combination was taken to be randomised to its own plot. If a factor was applied "
            "to whole plots, its test is far too keen: number those in a column whole_plot, or "
            f"give random REPLICATE:{design.levels.columns[0]}."
        )
    return ""


def _is_exact(site: Analysis) -> bool:
    return bool(site.fitted.residual.std() < 1e-4 * site.trial.value.std())


def _strain(site: Analysis) -> str:
    """Why a model of normal errors with one variance may not suit these values."""
    values, fitted = site.trial.value, site.fitted
    distinct = len(np.unique(values))
    if _is_exact(site):
        return "The model fits these values without error, as it would no real harvest."
    if distinct <= min(MOST_SCORES, len(values) / 2):
        return (
            f"The trait takes only {distinct} values, as scores or small counts do, but the model "
            "is for measurements. The order of the means is a fair guide; their errors and tests "
            "are rough, most of all near the ends of the scale."
        )
    if (values == values.round()).all() and values.min() >= 0 and np.median(values) < 15:
        return (
            "The values look like counts, whose spread grows with their mean, but the model gives "
            "all plots one variance. Analyse their square roots too, and see that the answer holds."
        )
    expected = fitted.value - fitted.residual
    rising = stats.spearmanr(rounded(expected), rounded(fitted.residual.abs()))
    if rising.statistic > 0.25 and rising.pvalue < 0.001:
        return (
            "The residuals grow with the values, as those of counts and percentages do, so the "
            "errors are too large for low means and too small for high ones. Analyse the "
            "logarithms or square roots too."
        )
    return ""


def sites_table(fit: Analysis, design: Analysis) -> pd.DataFrame:
    """Each site's mean and precision."""
    lines = [
        (site.design.kind, len(site.means), site.trial.value.mean(), site.cv, site.sed, own.sed)
        for site, own in zip(fit.sites.values(), design.sites.values(), strict=True)
    ]
    names = ["Design", "Treatments", "Mean", "CV (%)", "SED", "SED by design"]
    table = pd.DataFrame(lines, pd.Index(fit.sites, name="Site"), names)
    if is_variety_trial(fit):
        table["Heritability"] = [site.heritability for site in fit.sites.values()]
    return table


def results(fit: Analysis, design: Analysis) -> dict[str, object]:
    """The entries of results.json."""
    outliers = outliers_table(fit).astype(object)
    return {
        "model": model_of(fit),
        "design": fit.design.kind,
        "sed": fit.sed,
        "lsd": fit.lsd,
        "df": fit.df,
        "cv": fit.cv,
        "heritability": fit.heritability if fit.is_one_way else None,
        "design_sed": design.sed,
        "components": fit.components,
        "tests": design.tests.reset_index().to_dict("records"),
        "outliers": outliers.where(outliers.notna(), None).to_dict("records"),
    }
