"""What a journal's table takes from an analysis: the analysis of variance, and letters."""

import string
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from fieldplan.analysis.trial import TrialFit
from fieldplan.analysis.wording import AnyFit
from fieldplan.arrays import Floats, Ints, Mask, group_means
from fieldplan.errors import require_choice

COLUMNS = ["stratum", "source", "df", "ss", "ms", "F", "error_df", "p"]


def anova(fit: AnyFit) -> pd.DataFrame:
    """The F tests by strata. An orthogonal design also has its sums of squares and its errors."""
    tests = fit.tests.rename_axis("source").reset_index().reindex(columns=COLUMNS)
    if not isinstance(fit, TrialFit) or fit.model != "design":
        return tests
    design = fit.design
    groupings = [term.codes for term in (*design.fixed, *design.random) if term.numbers is None]
    strata = design.strata.assign(ss=_squares(fit.trial.value, groupings))
    effects: Mapping[str, Floats | None] = fit.effects.contrasts or {"treatments": None}
    deviations = group_means(fit.trial.value, design.treatment) - fit.trial.value.mean()
    for name, contrasts in effects.items():
        # An effect's fitted values show both its sum of squares and the stratum that it lies in.
        fitted = deviations
        if contrasts is not None:
            columns = contrasts[design.treatment] - contrasts[design.treatment].mean(axis=0)
            fitted = columns @ np.linalg.lstsq(columns, deviations)[0]
        home = strata.index[np.argmax(_squares(fitted, groupings))]
        tests.loc[tests.source == name, "ss"] = fitted @ fitted
        tests["stratum"] = tests.stratum.astype(object).mask(tests.source == name, home)
    tested = tests.dropna(subset="stratum")
    within = tested.groupby("stratum")[["df", "ss"]].sum()
    errors = strata[["df", "ss"]].sub(within, fill_value=0).reindex(strata.index).query("df > 0")
    table = pd.concat([tested, errors.reset_index().assign(source="residual")], ignore_index=True)
    table["ms"] = table.ss / table.df
    ratios = table.ms / table.stratum.map(errors.ss / errors.df)
    # Sums of squares hold only where they give the F that REML does.
    if not np.allclose(ratios[: len(tested)], tested.F, rtol=2e-3, atol=1e-6):
        return tests.assign(ss=np.nan, stratum=np.nan)
    order = np.argsort(strata.index.get_indexer(table.stratum), kind="stable")
    return table.iloc[order].reset_index(drop=True)[COLUMNS]


def _squares(values: Floats, groupings: Sequence[Ints]) -> list[float]:
    """The sum of squares that each grouping's means take out in turn, and what is left."""
    left = values - values.mean()
    squares = []
    for codes in groupings:
        means = group_means(left, codes)
        squares.append(float(means @ means))
        left = left - means
    return [*squares, float(left @ left)]


def letters(
    fit: AnyFit, factor: str | Sequence[str] | None = None, method: str = "lsd"
) -> pd.Series:
    """Two levels share a letter just if they do not differ (Piepho 2004). The best has an a."""
    require_choice("method", method, ("lsd", "tukey"))
    means = fit.factor_means(factor)["mean"]
    names = means.sort_values(ascending=fit.best == "lowest", kind="stable").index
    pairs = fit.pairs(factor)
    least = -stats.t.ppf(fit.alpha / 2, pairs.df)
    if method == "tukey":
        # The studentised range is slow to find, and nearly straight in 1 / df.
        knots = np.unique(np.linspace(1 / pairs.df.max(), 1 / pairs.df.min(), 5).round(6))
        ranges = stats.studentized_range.isf(fit.alpha, len(names), 1 / knots)
        least = np.interp(1 / pairs.df, knots, ranges / np.sqrt(2))
    first, second = (names.get_indexer(pairs[side]) for side in ("first", "second"))
    alike = np.eye(len(names), dtype=bool)
    alike[first, second] = alike[second, first] = pairs.difference.abs() <= least * pairs.sed
    marks = np.full(len(names), "", object)
    for number, group in enumerate(_groups(alike)):
        lap, place = divmod(number, len(string.ascii_letters))
        marks[group] += f"{string.ascii_letters[place]}{lap or ''}"
    return (
        pd.Series(marks, names, name="letters").reindex(means.index).rename_axis(means.index.name)
    )


def _groups(alike: Mask) -> list[list[int]]:
    """Sets that are all alike, which between them hold every alike pair, from the best down."""
    groups = []
    waiting = alike.copy()
    for i in range(len(alike)):
        while waiting[i].any():
            group = [i, int(np.flatnonzero(waiting[i])[-1])]
            fits = alike[group[0]] & alike[group[1]]
            for other in np.roll(np.arange(len(alike)), -i):
                if fits[other]:
                    group.append(int(other))
                    fits = fits & alike[other]
            waiting[np.ix_(group, group)] = False
            groups.append(sorted(set(group)))
    return sorted(groups)
