"""The sentences and tables of the atlas."""

import numpy as np
import pandas as pd

from fieldplan.formats import fixed, number
from fieldplan.mixed.typical import Levels
from fieldplan.topics.atlas.method import by_trial

QUARTILES = [0.25, 0.5, 0.75]
DECIMALS = {"b": 2, "CV (%)": 1}


def answer(table: pd.DataFrame, area: float, own: pd.DataFrame | None) -> str:
    """The middle and the spread of b and the CV, and where a user's field lies."""
    trials = by_trial(table)
    b, cv = (trials[name].quantile(QUARTILES).tolist() for name in ("b", "standard_cv"))
    words = (
        f"In {len(trials)} published uniformity trials, Smith's index b has a median of "
        f"{fixed(b[1], 2)}, and half of them lie between {fixed(b[0], 2)} and {fixed(b[2], 2)}. "
        f"A plot of {area:g} m² has a median CV of {cv[1]:.0f}%, and half lie between "
        f"{cv[0]:.0f} and {cv[2]:.0f}%."
    )
    return words if own is None else f"{_your_field(trials, own.iloc[0], area)} {words}"


def _your_field(trials: pd.DataFrame, own: pd.Series, area: float) -> str:
    def above(name: str) -> str:
        return f"{(trials[name].dropna() < own[name]).mean():.0%}"

    words = "Your field is too small or too ragged to give b."
    if np.isfinite(own.b):
        words = f"Your field has b = {fixed(own.b, 2)}, which is above {above('b')} of the trials."
    if np.isfinite(own.standard_cv):
        return (
            f"{words} Its plots of {area:g} m² have a CV of {fixed(own.standard_cv, 1)}%, which "
            f"is above {above('standard_cv')} of them."
        )
    if np.isnan(own.area_m2):
        return f"{words} To compare its CV too, give its unit."
    return f"{words} To compare its CV too, give an area nearer to its unit's {own.area_m2:.3g} m²."


def contents(every: pd.DataFrame, table: pd.DataFrame) -> str:
    """What the atlas holds, and what kind of sample that is."""
    years = table.groupby("trial").year.min().dropna()
    return (
        f"These are published trials, mostly old, and no random sample of fields. They date from "
        f"{years.min()} to {years.max()}, and {(years < 1960).mean():.0%} of those with a date "
        f"began before 1960. The atlas has {len(every)} harvests of {every.crop.nunique()} crops; "
        f"{len(every) - len(table)} that repeat another or are very small are left out of every "
        "summary. Crops, places, years and sizes are model-labelled from agridat's help pages."
    )


def spread_table(table: pd.DataFrame, by: str, heading: str, least: int = 1) -> pd.DataFrame:
    """The medians and quartiles of b and the CV: for each label with enough trials, and all."""
    trials = by_trial(table, by)
    parts = {name: own for name, own in trials.groupby(by) if len(own) >= least}
    lines = []
    for name, own in (parts | {"all": by_trial(table)}).items():
        b, cv = (
            own[column].dropna().quantile(QUARTILES).tolist() for column in ("b", "standard_cv")
        )
        lines.append(
            {
                heading: name.capitalize(),
                "Trials": len(own),
                "b": b[1],
                "Its middle half": f"{fixed(b[0], 2)} to {fixed(b[2], 2)}",
                "Trials with a CV": own.standard_cv.count(),
                "CV (%)": cv[1],
                "Middle half (%)": f"{cv[0]:.0f} to {cv[2]:.0f}"
                * bool(own.standard_cv.count() > 1),
            }
        )
    return pd.DataFrame(lines)


def crops(levels: Levels) -> str:
    """How far a crop helps to predict a new field."""
    factors = np.exp([levels.sd_without_crop, levels.sd])
    single = "nothing" if not levels.crops.abs().max() else "little"
    return (
        "Fields differ far more than crops do. From a plot's area alone, the CV of a trial that "
        f"was left out is typically missed by a factor of {fixed(factors[0], 2)}. Knowing the "
        f"crop's group brings that to {fixed(factors[1], 2)}, and the crop itself adds {single}."
    )


def straight_line(table: pd.DataFrame) -> pd.DataFrame:
    """How often the line is rejected, by the size of the field."""
    tested = table[table.line_p.notna()]
    names = ["Under 200", "200 to 999", "1,000 or more"]
    size = pd.cut(tested.units, [0, 199, 999, np.inf], labels=names).astype(str)
    parts = {name: tested[size == name] for name in names} | {"All": tested}
    lines = [(name, len(own), 100 * (own.line_p >= 0.05).mean()) for name, own in parts.items()]
    return pd.DataFrame(lines, columns=["Units in the field", "Harvests", "The line holds (%)"])


def direction(table: pd.DataFrame, own: pd.DataFrame | None) -> str:
    """How much a strip's variance depends on the way that it lies."""
    ratio = by_trial(table).direction.dropna()
    words = (
        f"In the {len(ratio)} trials that are at least 8 units each way, a strip of four units "
        f"that lies the worse way has a median of {fixed(ratio.median(), 1)} times the variance of "
        f"one that lies the better way. In {(ratio > 2).mean():.0%} of them it has over twice the "
        "variance, and so needs over twice the replicates. Some of that is chance, and some comes "
        "from units that are not square."
    )
    if own is not None and np.isfinite(own.direction.iloc[0]):
        words += f" In your field the ratio is {fixed(own.direction.iloc[0], 1)}."
    return words


def seasons(pairs: pd.DataFrame) -> list[str]:
    """What returns from one season to the next, with each trial counting once."""
    pairs = pairs.assign(
        change=np.exp(np.log(pairs.cv / pairs.cv_before).abs()),
        agrees=(pairs.lean * pairs.lean_before > 0).where(pairs.lean.notna()).astype(float),
    )
    trials = pairs.groupby("trial")
    middle = trials[["r_units", "r_patches", "change"]].median().median()
    return [
        f"{len(trials)} trials harvested the same ground more than once, which gives {len(pairs)} "
        "pairs of successive seasons, many with a change of crop. The map itself returns only in "
        f"part: the median correlation is {fixed(middle.r_units, 2)} between single units, and "
        f"{fixed(middle.r_patches, 2)} between means of 3 × 3 units.",
        f"The better direction for a plot is the same in {trials.agrees.mean().mean():.0%} of "
        "pairs, where chance would give 50%. The level does not carry over well: the CV typically "
        f"changes by a factor of {fixed(middle.change, 2)}, and in one pair in ten by "
        f"{number(pairs.change.quantile(0.9), 2)} or more.",
    ]


def rules_table(costs: pd.DataFrame) -> pd.DataFrame:
    """Each rule's extra cost, in %: the median over trials, and the worst tenth."""
    trials = 100 * costs.groupby(["rule", "trial"])[["squarest", "best_shape"]].median()
    rules = trials.groupby("rule")
    columns = {
        "As a square (%)": rules.squarest.median(),
        "In the worst tenth (%)": rules.squarest.quantile(0.9),
        "In its best shape (%)": rules.best_shape.median(),
    }
    return pd.DataFrame(columns).sort_values("As a square (%)").rename_axis("Rule")


def credits_table(every: pd.DataFrame) -> pd.DataFrame:
    """A line for each trial, with those who published it."""

    def distinct(values: pd.Series) -> str:
        return ", ".join(values.dropna().astype(str).unique())

    trials = every.groupby("trial")
    columns = {
        "Published by": trials.source.agg(distinct),
        "Crops": trials.crop.agg(distinct),
        "Place": trials.place.first(),
        "Harvests": trials.size(),
    }
    return pd.DataFrame(columns).reset_index(drop=True)
