"""Tables of layouts."""

from collections.abc import Mapping, Sequence

import pandas as pd

from fieldplan.display.plan import words
from fieldplan.planning.advice import Plan
from fieldplan.planning.comparisons import Rival, broken_limits
from fieldplan.planning.layout import Layout
from fieldplan.planning.rehearsal import Rehearsal

DECIMALS = {
    "Land (m²)": 0,
    "Detects (%)": 1,
}
REHEARSAL_DECIMALS = {"Power predicted (%)": 0, "Power found (%)": 0, "False positives (%)": 1}


def layouts(named: Mapping[str, Layout], heading: str) -> pd.DataFrame:
    lines = [
        {
            heading: name,
            "Plot": words.plot(layout),
            "Block": f"{layout.block_cols} × {layout.block_rows}"
            + ", complete" * (layout.design == "complete"),
            "Replicates": layout.replicates,
            "Land (m²)": layout.land_m2,
            "Cost": layout.cost,
            "Detects (%)": layout.detectable_percent,
        }
        for name, layout in named.items()
    ]
    return pd.DataFrame(lines).dropna(axis=1)


def choices(plan: Plan) -> pd.DataFrame:
    named = {f"As good, {n}": layout for n, layout in enumerate(plan.alternatives, 1)}
    return layouts({"Recommended": plan.recommended} | named, "Layout")


def rivals(plan: Plan, others: Sequence[Rival]) -> pd.DataFrame:
    named = {"The plan": plan.recommended} | {r.name: r.layout for r in others}
    over = [", ".join(broken_limits(plan, layout)) for layout in named.values()]
    return layouts(named, "Layout").assign(**{"Exceeds": over} if any(over) else {})


def by_cost(found: Mapping[float, Layout]) -> pd.DataFrame:
    named = {f"{cost:,.6g}": layout for cost, layout in found.items()}
    return layouts(named, "If a plot costs").drop(columns="Cost")


def rehearsals(found: Sequence[Rehearsal]) -> pd.DataFrame:
    lines = [
        {
            "Yields": "Real" if trial.real else "Simulated",
            "Replicates": trial.predicted.replicates,
            "SED predicted": trial.predicted.sed,
            "SED found": trial.sed,
            "Power predicted (%)": 100 * trial.predicted.power,
            "Power found (%)": 100 * trial.power,
            "False positives (%)": 100 * trial.false_positives,
        }
        for trial in found
    ]
    return pd.DataFrame(lines)
