"""What do rows and columns and a spatial analysis save? Held-out halves of real fields.

Each plan is made from one half of a field and rehearsed on the other. Of the plots that fit, it
takes the one whose predicted precision is cheapest. Its realised cost is what equal precision would
have cost, which is its cost times its realised error variance.
"""

from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from held_out import harvests

import fieldplan
from fieldplan.arrays import Floats
from fieldplan.planning import rehearsal

WAYS: dict[str, dict[str, Any]] = {
    "Complete blocks": {"design": "complete"},
    "Any blocks": {},
    "Rows and columns": {"design": "row-column"},
    "Spatial analysis": {"analysis": "spatial"},
}
SIZES = ((12, 4), (36, 3))
rehearsal.MOST_WHOLE_TRIALS = 16


def scored(trial: str, known: Floats, unknown: Floats) -> list[dict[str, Any]]:
    """For each size of trial and each way, the SED that was predicted and that found."""
    model = fieldplan.fit_field(fieldplan.read_field(known, unit="1x1m"))
    land, lines = f"{known.shape[1]}x{known.shape[0]}m", []
    for treatments, replicates in SIZES:
        for way, options in WAYS.items():
            aims: dict[str, Any] = {"land": land, "replicates": replicates, **options}
            with suppress(fieldplan.InputError):  # the half has no room for it
                weighed = fieldplan.plan(model, treatments, 100, **aims).search.weighed
                weighed = weighed[(weighed.rows % 1 == 0) & (weighed.cols % 1 == 0)]
                best = weighed.loc[(weighed.cost * weighed.sed**2).idxmin()]
                plan = fieldplan.plan(model, treatments, plot=f"{best.cols}x{best.rows}m", **aims)
                found = rehearsal.on_real_yields(plan, unknown)
                if found is not None and found.predicted.replicates == replicates:
                    case = {"trial": trial, "half": known.sum(), "treatments": treatments}
                    seds = {"predicted": found.predicted.sed, "found": found.sed}
                    more = {"cost": found.predicted.cost, "false": found.false_positives}
                    lines.append(case | {"way": way} | seds | more)
    return lines


def halves() -> list[tuple[str, Floats, Floats]]:
    """Of each trial's first field, cut across its longer side; each half predicts the other."""
    cases = []
    for name, values in {h.trial: h.values for h in reversed(harvests())}.items():
        if np.isfinite(values).sum() >= 96 and np.isnan(values).mean() < 0.03:
            values = np.where(np.isnan(values), 1, values)
            axis = int(np.argmax(values.shape))
            half = values.shape[axis] // 2
            first, second, _ = np.split(values, [half, 2 * half], axis)
            cases += [(name, first, second), (name, second, first)]
    return cases


def main() -> None:
    with ProcessPoolExecutor() as pool:
        parts = pool.map(scored, *zip(*halves(), strict=True))
        table = pd.DataFrame([line for part in parts for line in part])
    case = ["trial", "half", "treatments"]
    table["realised"] = np.log(table.cost * table.found**2)
    plain = table[table.way == "Complete blocks"].set_index(case).realised.rename("plain")
    table = table.join(plain, on=case, how="inner")
    table["saving"] = table.realised - table.plain
    table["bias"] = np.log(table.predicted / table.found)
    by_way = table.groupby(["treatments", "way"], sort=False)
    summary = {
        "trials": by_way.trial.nunique(),
        "cost against complete blocks (%)": 100 * np.expm1(by_way.saving.mean()),
        "bias of the SED (%)": 100 * np.expm1(by_way.bias.mean()),
        "false positives (%)": 100 * by_way.false.mean(),
    }
    print(pd.DataFrame(summary).round(1).to_string())


if __name__ == "__main__":
    main()
