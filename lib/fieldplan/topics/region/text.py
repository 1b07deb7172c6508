"""The sentences and tables of the plan for a region."""

import math

import pandas as pd

from fieldplan.analysis.plots import plot_names
from fieldplan.errors import argument, listing
from fieldplan.formats import fixed, number, plural
from fieldplan.topics.region.method import PLOTS_A_SITE, Region

HEADINGS = {
    "sites": "Sites",
    "years": "Years",
    "replicates": "Replicates",
    "plots": "Plots",
    "cost": "Cost",
    "detectable_percent": "Detects (%)",
}
DECIMALS = {"Detects (%)": 1, "Share of the variance (%)": 0, "As % of the mean": 1}
SOURCES = {
    "site": "Treatments × sites",
    "year": "Treatments × years",
    "site_year": "Treatments × sites × years",
    "error": "Error of a plot",
}
FEW_TRIALS = 6


def answer(region: Region, has_costs: bool, currency: str | None) -> str:
    """What to sow across the region, and what it detects."""
    best = region.recommended
    cost = f", and costs {number(best.cost)} {currency or ''}".rstrip() * has_costs
    words = (
        f"For {region.treatments} treatments, sow {plural(best.sites, 'site')} for "
        f"{plural(best.years, 'year')}, with {best.replicates} replicates at each. That takes "
        f"{best.plots:,} plots{cost}. It detects a difference of "
        f"{fixed(best.detectable_percent, 1)}% of the mean across them with "
        f"{100 * region.power:g}% power."
    )
    if region.target_met:
        return words
    return (
        f"No series within the limits detects {region.difference:g}%; this comes nearest. {words}"
    )


def cautions(region: Region, cost_per_site: float | None) -> list[str]:
    """What the evidence cannot show, and what was assumed."""
    variances, found = region.variances, []
    if variances.year is None and variances.site_year is None:
        found.append(
            "The evidence is of one year, so the plan is for the difference in one year. How "
            "treatments change from year to year is unknown, and no number of sites averages it "
            "out."
        )
    elif variances.site is None and variances.site_year is None:
        found.append("The evidence is of one site, so the plan is for the difference at that site.")
    elif region.recommended.years == 1 and variances.year:
        found.append(
            "This plan counts the treatments' change from year to year as error, but one year's "
            "analysis cannot see it, and will claim more precision than there is."
        )
    if variances.left_out is not None and len(variances.left_out):
        found.append(
            f"Set aside as errors: {listing(plot_names(variances.left_out), 5)}. Check them "
            f"against the field books. To keep them, give {argument('drop', 'none')}."
        )
    if 0 < variances.trials < FEW_TRIALS:
        found.append(f"The interactions rest on only {variances.trials} trials, so they are rough.")
    if variances.trials and not any((variances.site, variances.year, variances.site_year)):
        found.append(
            "These trials show no interaction at all, which is seldom true of a region. Prefer "
            "more sites to more replicates, or state the variances."
        )
    if not region.target_met:
        found.append(
            f"This series costs {number(region.recommended.cost)}. To meet the target, raise any "
            "budget, or else max_sites or max_years."
        )
    if cost_per_site is None:
        found.append(
            f"No cost of a site was given. The plan assumes that finding, visiting and tending a "
            f"site for a year costs as much as {PLOTS_A_SITE} plots. Give cost_per_plot and "
            "cost_per_site for your own."
        )
    return found


def trade_off(region: Region) -> str:
    """What replicates alone can never do."""
    best, variances = region.recommended, region.variances
    share = 2 * variances.error / (best.sites * best.years * best.replicates) / best.sed**2
    least = best.detectable_percent * math.sqrt(max(1 - share, 0))
    return (
        f"In this plan, the error of plots is {share:.0%} of the variance of a difference, and "
        "only that part falls with more replicates. With endless replicates, these sites and years "
        f"would still detect only {fixed(least, 1)}%."
    )


def options_table(options: pd.DataFrame) -> pd.DataFrame:
    """Some series, under plain headings."""
    return options[list(HEADINGS)].rename(columns=HEADINGS)


def by_replicates_table(region: Region) -> pd.DataFrame:
    """For each number of years and of replicates, the fewest sites that meet the target."""
    meets = region.options[region.options.detectable_percent <= region.difference]
    fewest = meets.sort_values("sites").drop_duplicates(["years", "replicates"])
    fewest = fewest.sort_values("replicates").drop_duplicates(["years", "sites"])
    return options_table(fewest.sort_values(["years", "replicates"]))


def variances_table(region: Region) -> pd.DataFrame:
    """Each variance, and its share of that of a difference in the recommended series."""
    best, variances = region.recommended, region.variances
    trials = best.sites * best.years
    counts = {"site": best.sites, "year": best.years, "site_year": trials}
    counts["error"] = trials * best.replicates
    lines = [
        {
            "Source": words,
            "Variance": float(variance),
            "As % of the mean": 100 * math.sqrt(variance) / variances.mean,
            "Share of the variance (%)": 200 * variance / counts[name] / best.sed**2,
        }
        for name, words in SOURCES.items()
        if (variance := getattr(variances, name)) is not None
    ]
    return pd.DataFrame(lines)


def evidence(region: Region) -> str:
    """Where the variances come from."""
    variances = region.variances
    if variances.fitted is None:
        return f"The variances are as stated, for a mean of {number(variances.mean)}."
    return (
        f"The variances are fitted by REML to all the plots of {variances.trials} trials, whose "
        f"mean is {number(variances.mean)}. Treatments, their interactions and any blocks are "
        "random, and each trial's replicates are fixed. The model's residual is "
        f"{number(variances.fitted['residual'])}. The plan uses an error of "
        f"{number(variances.error)}, at which complete blocks would be as precise as these trials "
        "were, so it is for plots and designs like theirs."
    )
