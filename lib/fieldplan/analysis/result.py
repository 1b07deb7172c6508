"""What ``analyse`` returns: a fit, with what its report says and shows."""

import pandas as pd

from fieldplan.analysis import in_r, journal, wording
from fieldplan.analysis.effects import NO_INPUT
from fieldplan.analysis.plots import marked_checks
from fieldplan.analysis.series import SeriesFit
from fieldplan.analysis.trial import TrialFit
from fieldplan.analysis.wording import AnyFit, each_site, kept_outliers
from fieldplan.errors import InputError, suggestion
from fieldplan.reading.cells import to_number
from fieldplan.reading.columns import is_name_for

MOST_RATES = 20
_AMOUNT = r"[NPK]? ?[\d.,]+ ?(?:[NPK%]|(?:kg|g|t|l|L|lb)\b.*)?"


def check_names(fit: AnyFit, given: str | None = None) -> list[str]:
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


def rate_columns(fit: AnyFit) -> list[str]:
    """The factors whose levels are amounts of something, such as 0, 60 and 120, or N0 to N3."""
    first = next(iter(each_site(fit).values()))
    found = []
    for name in first.trial.factors:
        labels = first.labels[name].drop_duplicates()
        amounts = labels.str.fullmatch(_AMOUNT) | labels.str.casefold().isin(NO_INPUT)
        numbers = sorted(map(to_number, labels))
        are_codes = numbers == list(range(1, len(labels) + 1)) or is_name_for(name, "variety")
        is_named = is_name_for(name, "factor") and labels.str.contains(r"\d").all()
        if 2 < len(labels) <= MOST_RATES and (is_named or (amounts.all() and not are_codes)):
            found.append(name)
    return found


def outliers_table(fit: AnyFit) -> pd.DataFrame:
    """The plots that were set aside as errors, and the outliers that were kept."""
    aside = fit.left_out[fit.left_out.t.notna()].assign(kept=False)
    kept = kept_outliers(fit).assign(kept=True)
    table = pd.concat([one for one in (aside, kept) if len(one)] or [kept], ignore_index=True)
    place = ["site", "line", "plot", "row", "column", "replicate", "treatment"]
    return table.reindex(columns=[*place, "value", "expected", "t", "twin", "kept"])


class Reported:
    """What a report takes from the analysis of one trial, or of a series."""

    answer = property(wording.answer)
    cautions = property(wording.cautions)
    anova = property(journal.anova)
    decimals = property(wording.decimals)
    rate_columns = property(rate_columns)
    trials = property(each_site)
    odd_plots = property(outliers_table)
    analysed_lines = property(in_r.analysed_lines)
    where_r_differs = property(in_r.where_r_differs)


class Analysis(Reported, TrialFit):
    """One trial's analysis."""

    checks = check_names
    letters = journal.letters
    r_script = in_r.r_script


class SeriesAnalysis(Reported, SeriesFit):
    """The analysis of a series."""

    checks = check_names
    letters = journal.letters
    r_script = in_r.r_script
