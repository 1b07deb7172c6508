"""Is the advice right? Held-out tests on the uniformity trials in ../shared, and simulations.

These are the first 31 trials of the atlas. Each is scored with a typical field, a way of fitting
and a widening of intervals that were all chosen without it. The last line prints the widening for
mixed/seasons.py.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from held_out import (
    Case,
    half_cases,
    independent_units,
    log_sed,
    observed_log_sed,
    scores,
    smiths_law,
    trials,
    year_cases,
)
from scipy import optimize

from fieldplan import plan, read_field
from fieldplan.arrays import Floats
from fieldplan.fields.atlas import pooled_harvests
from fieldplan.mixed.mixture_fit import (
    Prior,
    fit_grid,
    fit_uniformity_trial,
    shrink_to_prior,
    typical_scale,
)
from fieldplan.mixed.seasons import Z_90
from fieldplan.mixed.typical import typical_pattern
from fieldplan.planning.rehearsal import on_real_yields
from fieldplan.spatial.mixture import Mixture, fit_mixture

FIELDS = trials()
HALVES, YEARS = list(half_cases(FIELDS)), list(year_cases(FIELDS))
OWN = {
    name: np.mean([(m := fit_mixture(v)).weights / typical_scale(m) for v in vs], axis=0)
    for name, vs in FIELDS.items()
}
WHOLE = [c for c in HALVES if len(FIELDS[c.trial]) == 1 and np.isfinite(FIELDS[c.trial]).all()]
WAYS = list(product(("likelihood", "least squares", "both"), (0, 25, 50, 100)))
REFITS, SIMULATED_FIELDS = 30, 240


@cache
def typical(without: str = "") -> Floats:
    atlas = pooled_harvests()
    # Kirk's potatoes are the field that Kalamkar published.
    trial = without.partition(" ")[0].replace("kirk", "kalamkar")
    return typical_pattern(atlas[atlas.trial != trial])


def fit(values: Floats, trial: str, way: tuple[str, int]) -> Mixture:
    prior = Prior(typical(trial), way[1])
    if way[0] == "least squares":
        return shrink_to_prior(fit_mixture(values), int(np.isfinite(values).sum()), prior)
    return (fit_grid if way[0] == "likelihood" else fit_uniformity_trial)(values, prior)


@cache
def fitted(case: Case, way: tuple[str, int]) -> Mixture:
    return fit(case.known, case.trial, way)


@cache
def mean_error(case: Case, way: tuple[str, int]) -> float:
    return float(np.nanmean(np.abs(log_sed(fitted(case, way)) - case.observed)))


@cache
def best_way(without: str = "") -> tuple[str, int]:
    return min(WAYS, key=lambda way: sum(mean_error(c, way) for c in HALVES if c.trial != without))


def ours(case: Case) -> Floats:
    return log_sed(fitted(case, best_way(case.trial)))


@cache
def twins(case: Case) -> list[Case]:
    """Pairs of fields like this case's, simulated from its fitted model."""
    model, rng = fitted(case, best_way(case.trial)), np.random.default_rng(0)
    known, unknown = (
        1 + model.simulate(v.shape[0], v.shape[1], REFITS, rng) + 0 * v
        for v in (case.known, case.unknown)
    )
    observed = observed_log_sed(unknown) + 0 * case.observed
    return [Case(case.trial, *parts) for parts in zip(known, unknown, observed, strict=True)]


@cache
def misses(case: Case) -> Floats:
    """Each layout's error, and the spread that chance in both fields would give it."""
    chance = np.std([ours(twin) - twin.observed for twin in twins(case)], axis=0, ddof=1)
    return np.array([ours(case) - case.observed, chance])[:, np.isfinite(case.observed)]


def coverage(cases: list[Case], widening: Callable[[str], float]) -> float:
    inside = [
        np.mean(np.abs(misses(c)[0]) < Z_90 * np.hypot(misses(c)[1], widening(c.trial)))
        for c in cases
    ]
    return float(np.mean(inside))


@cache
def best_widening(without: str = "") -> float:
    others = [case for case in HALVES if case.trial != without]
    return optimize.brentq(lambda width: coverage(others, lambda _: width) - 0.9, 0, 1, xtol=1e-3)


def held_out_table(cases: list[Case]) -> pd.DataFrame:
    truth = {twin: log_sed(fitted(c, best_way(c.trial))) for c in cases for twin in twins(c)[:5]}
    lines = {
        "Independent units": scores(cases, independent_units),
        "Smith's law": scores(cases, smiths_law),
        "The mixture by least squares": scores(
            cases, lambda case: log_sed(fit_mixture(case.known))
        ),
        "fieldplan": scores(cases, ours),
        "The true model, on simulated fields": scores(list(truth), truth.__getitem__),
    }
    return pd.DataFrame(lines).T.round(3)


def rehearsed_on_simulated_fields() -> pd.DataFrame:
    """A plan from one simulated field, rehearsed on a new and larger one from the same model."""
    rng, lines = np.random.default_rng(1), []
    for i in range(SIMULATED_FIELDS):
        model = Mixture(list(OWN.values())[i % len(OWN)])
        known, unknown = (100 + 10 * model.simulate(side, side, 1, rng)[0] for side in (24, 96))
        found = plan(read_field(known), treatments=(8, 16, 24)[i % 3], difference=10, seed=i % 3)
        truth = replace(found, model=replace(found.model, mean=100.0))
        if trial := on_real_yields(truth, unknown):
            lines.append(
                (trial.predicted.design, trial.predicted.power, trial.power, trial.false_positives)
            )
    table = pd.DataFrame(
        lines, columns=["design", "predicted power", "rehearsed power", "false positives"]
    )
    table = pd.concat([table, table.assign(design="all")]).groupby("design")
    return table.mean().round(4).assign(fields=table.size())


def main() -> None:
    for title, cases in {
        "One half from the other": HALVES,
        "The same, on the fields with one harvest and no gap": WHOLE,
        "One year from the next": YEARS,
    }.items():
        print(f"\n{title}: {len(cases)} cases of {len({c.trial for c in cases})} trials")
        print(held_out_table(cases))
        print(f"90% intervals cover {coverage(cases, best_widening):.1%}")
    print(f"\nOn simulated fields\n{rehearsed_on_simulated_fields()}")
    print(f"\nFrom all trials: {best_way()}, widening {best_widening():.3f}")


if __name__ == "__main__":
    main()
