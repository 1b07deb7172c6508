"""The paper's four tables, for any site."""

import pandas as pd

from fieldplan.methods.fagroud import paper
from fieldplan.methods.fagroud.site import Site
from fieldplan.methods.fagroud.study import SimulationStudy, balanced_factor


def samples(site: Site) -> pd.DataFrame:
    values = site.samples.values
    cv = 100 * values.std(ddof=1) / values.mean() if values.min() >= 0 else float("nan")
    own = [values.mean(), values.min(), values.max(), cv]
    if site.field is not None:
        return pd.DataFrame([own], pd.Index([site.trait], name="Variable"), paper.TABLE_1.columns)
    table = paper.TABLE_1.copy()
    table.loc["Stand-in water (mm)"] = own
    return table


def plots(study: SimulationStudy) -> pd.DataFrame:
    found = study.plots
    table = pd.DataFrame(
        {
            "Plot (m)": [
                f"{w:g} × {l:g}" for w, l in zip(found.width_m, found.length_m, strict=True)
            ],
            "Columns": found["columns"],
            "Rows": found.rows,
            "Plots": found["columns"] * found.rows,
            "NSR, simulated": 100 * found.nsr,
            "2.5%": 100 * found.nsr_low,
            "97.5%": 100 * found.nsr_high,
            "Theory": 100 * found.nsr_theory,
            "Fit to theory": 100 * found.nsr_theory_fitted,
        }
    )
    if study.site.field is None:
        printed = {width: f"{a}–{b}" for width, (a, b) in paper.NSR_PERCENT_BY_WIDTH.items()}
        table["Printed"] = found.width_m.map(printed).fillna("")
    return table


def designs(study: SimulationStudy) -> pd.DataFrame:
    sizes = sorted(set(study.blocks.k), reverse=True)
    table = pd.DataFrame({"Plots in a block": sizes})
    table["Efficiency factor, at most"] = [balanced_factor(study.treatments, k) for k in sizes]
    if study.treatments == max(paper.DESIGNS):
        table["The paper's design"] = [paper.DESIGNS.get(k, "") for k in sizes]
    return table


def blocks(study: SimulationStudy) -> pd.DataFrame:
    found = study.blocks
    return pd.DataFrame(
        {
            "Plots": found.k,
            "Type": found.type,
            "Block (m)": [
                f"{w:g} × {l:g}" for w, l in zip(found.width_m, found.length_m, strict=True)
            ],
            "NSR ÷ range": found.nsr_over_range,
            "Error mean square": found.mean_square,
            "Efficiency (%)": found.efficiency,
            "In theory": found.efficiency_theory,
            "Net of the design": found.efficiency_net,
        }
    )
