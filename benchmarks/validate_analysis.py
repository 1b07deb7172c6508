"""Dummy trials on real fields, beside SpATS. It prints the table in docs/validation.md.

The trials are parted in five, and each fifth is analysed with a prior that is learnt from the
rest. It takes ten minutes.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from dummy_trials import (
    Dummy,
    Estimate,
    by_spats,
    dummies,
    errors,
    geometric_mean,
    on_noise,
    uniformity_fields,
)
from typical_field import learn

import fieldplan
from fieldplan.analysis.slips import with_slips_aside
from fieldplan.mixed.trial_models import TYPICAL, TypicalField

FOLDS = 5


def estimate(trial: Dummy, model: str, typical: TypicalField) -> Estimate:
    read: Any = fieldplan.analyse(trial.plots, "design", drop="none")
    fit = with_slips_aside(replace(read, model=model, typical=typical))
    order = fit.means.index.astype(int).argsort()
    covariance = fit.covariance.to_numpy()[np.ix_(order, order)]
    return Estimate(fit.means["mean"].to_numpy()[order], fit.sed**2, covariance, fit.df)


def without_effects(trial: Dummy) -> Dummy:
    yields = trial.plots["yield"] - trial.effects[trial.plots.gen]
    return replace(trial, plots=trial.plots.assign(**{"yield": yields}), effects=0 * trial.effects)


def report(
    title: str, trials: Sequence[Dummy], prior: Callable[[str], TypicalField], peers: bool = False
) -> None:
    names = {"design": "Complete blocks", "ar1": "AR1 × AR1", "spatial": "**fieldplan**"}
    found: dict[str, pd.DataFrame] = {}
    for model in names if peers else ("design", "spatial"):
        estimates = [estimate(trial, model, prior(trial.source)) for trial in trials]
        found[names[model]] = errors(trials, estimates)
    if peers and (theirs := by_spats(trials)):
        found["SpATS"] = errors(trials, theirs).dropna()
        ratio = geometric_mean(found[names["spatial"]].actual / found["SpATS"].actual)
        print(f"On the {len(found['SpATS'])} where SpATS ran, ours is {ratio:.3f} of its error.")
    blocks = found[names["design"]]
    for name, scores in found.items():
        score = geometric_mean(scores.actual / blocks.actual)
        honesty = geometric_mean(scores.reported / scores.actual)
        cases = f"{title}: {len(trials)} in {len(scores)}"
        print(f"| {cases} | {name} | {score:.3f} | {honesty:.2f} | {scores.covered.mean():.1%} |")


def main() -> None:
    fields = uniformity_fields()
    everywhere = learn(fields)
    print(
        f"From {len(fields)} trials:",
        everywhere.mean.round(1),
        everywhere.patterns.round(1),
        sep="\n",
    )
    shipped, learnt = (typical.prior([]) for typical in (TYPICAL, everywhere))
    assert np.allclose(shipped.mean, learnt.mean, atol=0.06), "TYPICAL is out of date"
    assert np.allclose(shipped.precision, learnt.precision, atol=0.03), "TYPICAL is out of date"
    # Trials by one author may share their ground, so they are left out together.
    authors = sorted({name.split(".")[0] for name in fields})
    fold = {name: authors.index(name.split(".")[0]) % FOLDS for name in fields}
    priors = [learn({n: f for n, f in fields.items() if fold[n] != k}) for k in range(FOLDS)]

    def held_out(source: str) -> TypicalField:
        return priors[fold[source]]

    usual = dummies((18, 12), 3, each=4, seed=10)
    report("Up to 72 entries, 3 replicates", usual, held_out, peers=True)
    report("The same, with entries all alike", list(map(without_effects, usual)), held_out)
    report("Up to 108 entries, 2 replicates", dummies((18, 12), 2, each=3, seed=11), held_out)
    report("6 treatments, 4 replicates", dummies((4, 6), 4, each=20, seed=12), held_out)
    report("Simulated noise, 72 entries", on_noise((18, 12), 3, 200), lambda _: TYPICAL)
    report("Simulated noise, 6 treatments", on_noise((4, 6), 4, 2000), lambda _: TYPICAL)


if __name__ == "__main__":
    main()
