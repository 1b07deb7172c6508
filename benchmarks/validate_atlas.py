"""Do the atlas's intervals hold, and would another predictor be better? It takes five minutes.

Every trial in ../shared is scored with a typical field, levels and spreads that were learnt without
it. The forms of those models, and the groups of crops, were chosen on all the trials. It also
prints the constants for mixed/seasons.py and planning/doubt.py.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import groupby, pairwise

import numpy as np
import pandas as pd
from held_out import (
    LAYOUTS,
    Case,
    Harvest,
    extra_cost,
    half_cases,
    harvests,
    log_sed,
    observed_log_sed,
    scores,
)
from scipy import optimize

from fieldplan.arrays import Floats
from fieldplan.fields.atlas import LEAST_UNITS, pooled_harvests
from fieldplan.fields.sizes import Size
from fieldplan.mixed import seasons
from fieldplan.mixed.field_model import FieldModel
from fieldplan.mixed.mixture_fit import Prior, fit_uniformity_trial, typical_scale
from fieldplan.mixed.typical import PRIOR_UNITS, Levels, fit_levels, plot_levels, typical_pattern
from fieldplan.planning.fitting import pooled
from fieldplan.spatial.blocks import rectangle_mean_square
from fieldplan.spatial.covariance import Model
from fieldplan.spatial.mixture import Mixture

ATLAS = pooled_harvests()
POINTS = plot_levels(ATLAS)
HARVESTS = [h for h in harvests() if np.isfinite(h.values).sum() >= LEAST_UNITS]
GROUNDS = [list(own) for _, own in groupby(HARVESTS, lambda h: (h.trial, h.label.ground))]
HALVES = {case: h for h in HARVESTS for case in half_cases({h.trial: [h.values]})}


def unit_of(harvest: Harvest) -> Size | None:
    sides = harvest.label.unit_width_m, harvest.label.unit_length_m
    return Size(*sides) if np.isfinite(sides).all() else None


def area_of(harvest: Harvest) -> float:
    unit = unit_of(harvest)
    return unit.area_m2 if unit else harvest.label.area_m2


@cache
def pattern(without: str, unit: Size | None) -> Floats:
    return typical_pattern(ATLAS[ATLAS.trial != without], unit)


@cache
def levels(without: str) -> Levels:
    return fit_levels(POINTS[POINTS.trial != without])


def fit(values: Floats, harvest: Harvest) -> Mixture:
    return fit_uniformity_trial(
        values, Prior(pattern(harvest.trial, unit_of(harvest)), PRIOR_UNITS)
    )


@cache
def whole_fit(harvest: Harvest) -> Mixture:
    return fit(harvest.values, harvest)


@cache
def half_fit(case: Case) -> Mixture:
    return fit(case.known, HALVES[case])


def by_likeness(likeness: Callable[[Harvest, pd.DataFrame], Floats]) -> Callable[[Case], Floats]:
    """A predictor whose prior is half the typical field, and half that of the trials most alike."""

    def predict(case: Case) -> Floats:
        harvest = HALVES[case]
        others = ATLAS[ATLAS.trial != harvest.trial]
        alike, unit = others[likeness(harvest, others)], unit_of(harvest)
        weights = pattern(harvest.trial, unit)
        if alike.trial.nunique() > 2:
            weights = (weights + typical_pattern(alike, unit)) / 2
        return log_sed(fit_uniformity_trial(case.known, Prior(weights, PRIOR_UNITS)))

    return predict


def heavy_tailed(case: Case) -> Floats:
    """A prior that lets go of a field the further that is from it, as Student's t would."""
    harvest = HALVES[case]
    typical, own = pattern(harvest.trial, unit_of(harvest)), half_fit(case)
    apart = np.std(log_sed(Mixture(own.weights / typical_scale(own))) - log_sed(Mixture(typical)))
    units = 3 * PRIOR_UNITS / (1 + (apart / 0.1) ** 2 / 2)
    return log_sed(fit_uniformity_trial(case.known, Prior(typical, units)))


def predictors() -> pd.DataFrame:
    ways: dict[str, Callable[[Case], Floats]] = {
        "One typical field": lambda case: log_sed(
            fit_uniformity_trial(case.known, Prior(pattern(case.trial, None), PRIOR_UNITS))
        ),
        "By the unit's proportions (fieldplan)": lambda case: log_sed(half_fit(case)),
        "And by crop": by_likeness(lambda h, others: others.crop == h.label.crop),
        "And by the unit's area": by_likeness(
            lambda h, others: np.abs(np.log(others.area_m2 / area_of(h))) < 1
        ),
        "And with heavy tails": heavy_tailed,
    }
    groups = {"All": list(HALVES)}
    groups["First 31"] = [c for c, h in HALVES.items() if h.label.file.startswith("uniformity")]
    print({name: (len(cases), len({c.trial for c in cases})) for name, cases in groups.items()})
    found = {
        (group, name): scores(cases, way)
        for name, way in zip(ways, map(cache, ways.values()), strict=True)
        for group, cases in groups.items()
    }
    return pd.DataFrame(found).T.sort_index(level=0, sort_remaining=False).round(3)


def misses(case: object, trial: str, model: Model, known: Floats, observed: Floats) -> pd.DataFrame:
    """A line for each layout that was observed: its error, and what the intervals go by."""
    units = int(np.isfinite(known).sum())
    chance = [seasons.chance_variance(units, plot.units, block.units) for plot, block in LAYOUTS]
    predicted = log_sed(model)
    cv = 100 * np.exp(predicted) / np.sqrt(2)
    table = pd.DataFrame({"error": observed - predicted, "chance": chance, "cv": cv}).dropna()
    return table.assign(case=id(case), trial=trial)


def shares(table: pd.DataFrame) -> pd.Series:
    """Weights by which each trial counts once, and each of its cases alike."""
    lines = table.groupby("case").error.transform("size")
    return 1 / (lines * table.groupby("trial").case.transform("nunique"))


def coverage(table: pd.DataFrame) -> dict[str, float]:
    """The share ``inside``, by trial and by case, and the factor from the centre to a limit."""
    return {
        "trials": table.trial.nunique(),
        "cases": table.case.nunique(),
        "covered, by trial": np.average(table.inside, weights=shares(table)),
        "covered, by case": table.groupby("case").inside.mean().mean(),
        "times or over": np.exp(np.average(table.half, weights=shares(table))),
    }


def season_pairs() -> Iterator[tuple[Harvest, Harvest]]:
    for ground in GROUNDS:
        for pair in pairwise(ground):
            yield from (pair, pair[::-1])


def season_constants(table: pd.DataFrame) -> tuple[float, float, float]:
    """By likelihood, with each trial counting once."""
    weights = shares(table)

    def deviance(values: Floats) -> float:
        sd, pull, log_usual = values
        shift = pull * np.clip(log_usual - np.log(table.cv), -seasons.FURTHEST, seasons.FURTHEST)
        variance = sd**2 * (2 - pull) + table.chance
        return float(weights @ (np.log(variance) + (table.error - shift) ** 2 / variance))

    sd, pull, log_usual = optimize.minimize(deviance, [0.4, 0.2, 2.5]).x
    return sd, pull, np.exp(log_usual)


def part_sd(table: pd.DataFrame) -> float:
    """The least spread, beyond chance, at which nine in ten of the other halves are covered."""
    needed = np.sqrt(np.maximum((table.error / seasons.Z_90) ** 2 - table.chance, 0))
    return float(np.quantile(needed, 0.9, weights=shares(table), method="inverted_cdf"))


def in_next_season(table: pd.DataFrame, learnt_from: pd.DataFrame, count: int) -> pd.DataFrame:
    parts = []
    for trial, own in table.groupby("trial"):
        constants = season_constants(learnt_from[learnt_from.trial != trial])
        limits = [
            seasons.next_season(*each, count, constants)
            for each in zip(own.cv, own.chance, strict=True)
        ]
        shift, half = np.array(limits).T
        parts.append(own.assign(inside=np.abs(own.error - shift) < half, half=half))
    return pd.concat(parts)


def from_earlier_seasons(count: int, start: int) -> pd.DataFrame:
    """Each season from the ``start``-th on, predicted from the ``count`` before it, pooled."""
    parts = []
    for ground in GROUNDS:
        for n in range(start, len(ground)):
            models = [
                FieldModel("uniformity trial", whole_fit(h), 1.0, None, (1, 1))
                for h in ground[n - count : n]
            ]
            now, model = ground[n], pooled(models).covariance
            parts.append(misses(now, now.trial, model, now.values, observed_log_sed(now.values)))
    return pd.concat(parts, ignore_index=True)


def without_data(harvest: Harvest, use_crop: bool = True) -> Floats:
    """Each layout's log SED, as a plan with that plot would have it."""
    found, unit = [], unit_of(harvest)
    crop = harvest.label.crop if use_crop else None
    for plot, block in LAYOUTS:
        size = unit and Size(unit.width_m * plot.cols, unit.length_m * plot.rows)
        square = rectangle_mean_square(Mixture(pattern(harvest.trial, size)), (1, 1), block)
        cv = levels(harvest.trial).cv(area_of(harvest) * plot.units, crop)
        found.append(np.log(2 * square * (cv / 100) ** 2) / 2)
    return np.array(found)


def ranges_without_data(use_crop: bool) -> pd.DataFrame:
    parts = []
    for h in (h for h in HARVESTS if np.isfinite(area_of(h))):
        error = pd.Series(observed_log_sed(h.values) - without_data(h, use_crop)).dropna()
        half = levels(h.trial).spread
        line = {"error": error, "inside": error.abs() < half, "half": half}
        parts.append(pd.DataFrame(line).assign(case=id(h), trial=h.trial))
    return pd.concat(parts, ignore_index=True)


def square_plot(harvest: Harvest) -> Floats:
    """Picks Smith's optimum for b = 0.5, which is four units, in the shape nearest a square."""
    unit = unit_of(harvest) or Size(1, 1)
    aspect = [abs(np.log(p.rows * unit.length_m / (p.cols * unit.width_m))) for p, _ in LAYOUTS]
    return 10 * np.array([abs(np.log(p.units / 4)) for p, _ in LAYOUTS]) + aspect


def extra_costs() -> pd.DataFrame:
    def picks(harvest: Harvest, from_data: Mixture, observed: Floats) -> dict[str, float]:
        from_atlas = log_sed(Mixture(pattern(harvest.trial, unit_of(harvest))))
        each = {"square": square_plot(harvest), "atlas": from_atlas, "data": log_sed(from_data)}
        return {name: extra_cost(predicted, observed) for name, predicted in each.items()}

    halves = [picks(h, half_fit(case), case.observed) for case, h in HALVES.items()]
    years = [picks(b, whole_fit(a), observed_log_sed(b.values)) for a, b in season_pairs()]
    found = {"The other half": halves, "Next season": years}
    return pd.DataFrame({name: pd.DataFrame(lines).median() for name, lines in found.items()}).T


def main() -> None:
    pd.set_option("display.width", 200, "display.max_columns", 20)
    pairs = list(season_pairs())
    years = pd.concat(
        [
            misses(pair, a.trial, whole_fit(a), a.values, observed_log_sed(b.values))
            for pair in pairs
            for a, b in [pair]
        ],
        ignore_index=True,
    )
    halves = pd.concat(
        [misses(c, c.trial, half_fit(c), c.known, c.observed) for c in HALVES], ignore_index=True
    )
    left_out = {trial: part_sd(halves[halves.trial != trial]) for trial in halves.trial.unique()}
    half = seasons.Z_90 * np.sqrt(halves.trial.map(left_out) ** 2 + halves.chance)
    tables = {
        "Next season": in_next_season(years, years, 1),
        "The other half": halves.assign(half=half, inside=halves.error.abs() < half),
        "No data": ranges_without_data(True),
        "No data, no crop": ranges_without_data(False),
    }
    for count in (1, 2, 3):
        table = from_earlier_seasons(count, 3)
        tables[f"A fourth season or later, from {count}"] = in_next_season(table, years, count)
    lines = {
        name: coverage(table) | {"error": np.average(table.error.abs(), weights=shares(table))}
        for name, table in tables.items()
    }
    print(pd.DataFrame(lines).T.round(3))
    print(f"\nMedian extra cost of the pick\n{extra_costs().round(3)}\n")
    print("SEASON_SD, PULL, USUAL_CV:", np.round(season_constants(years), 3))
    print(f"PART_SD: {part_sd(halves):.3f}\n", flush=True)
    print(predictors())


if __name__ == "__main__":
    main()
