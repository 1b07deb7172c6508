"""What one wrong value costs a dummy trial on a real field. It prints a table of validation.md."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from dummy_trials import Dummy, Estimate, dummies, errors, geometric_mean

import fieldplan

SLIPS: dict[str, Callable[[float], float]] = {
    "None is wrong": lambda value: value,
    "Ten times too large": lambda value: 10 * value,
    "A tenth": lambda value: value / 10,
    "−9": lambda _: -9.0,
    "0": lambda _: 0.0,
}


def estimate(options: dict[str, Any], trial: Dummy) -> Estimate:
    means = fieldplan.analyse(trial.plots, **options).means["mean"]
    means = means.set_axis(means.index.astype(int)).reindex(range(len(trial.effects)))
    return Estimate(means.fillna(means.mean()).to_numpy(), 1.0)


def spoilt(trial: Dummy, slip: Callable[[float], float], seed: int) -> Dummy:
    values = trial.plots["yield"].to_numpy().copy()
    plot = np.random.default_rng(seed).integers(len(values))
    values[plot] = slip(values[plot])
    return replace(trial, plots=trial.plots.assign(**{"yield": values}))


def main() -> None:
    # An entry's effect is added to the field's yield, which must not take that below zero.
    trials = [t for t in dummies((18, 12), 3, each=4, seed=20) if t.plots["yield"].min() > 0]
    print(f"{len(trials)} trials on {len({trial.source for trial in trials})} fields.")
    with ProcessPoolExecutor() as pool:

        def error(some: list[Dummy], **options: str) -> pd.Series:
            return errors(trials, list(pool.map(partial(estimate, options), some))).actual

        clean = error(trials, drop="none")
        for name, slip in SLIPS.items():
            some = [spoilt(trial, slip, seed) for seed, trial in enumerate(trials)]
            kept, default = error(some, drop="none", missing="none"), error(some)
            print(
                f"| {name} | {geometric_mean(kept / clean):.3f} | "
                f"{geometric_mean(default / clean):.3f} |"
            )


if __name__ == "__main__":
    main()
