"""Tables of variogram fits, designs and efficiencies."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fieldplan.methods.watson import paper
from fieldplan.methods.watson.study import BlockStudy
from fieldplan.methods.watson.trial import TrialEvidence
from fieldplan.numerics.designs.resolvable import Design

DESIGN_DECIMALS = {"Efficiency factor, E": 4, "Upper bound": 4, "λ": 2, "Efficiency (%)": 1}


def designs(found: Mapping[int, Design]) -> pd.DataFrame:
    rows = [(k, _blocks(design), design.efficiency, design.bound) for k, design in found.items()]
    names = ["Block size", "A replicate has", "Efficiency factor, E", "Upper bound"]
    return pd.DataFrame(rows, columns=names)


def efficiency(study: BlockStudy) -> pd.DataFrame:
    table = designs(study.designs)
    table["λ"] = [point.ratio for point in study.curve]
    table["Efficiency (%)"] = [point.percent for point in study.curve]
    return table


def fits(evidence: TrialEvidence) -> pd.DataFrame:
    unbiased = "REML" if evidence.reml else "Bias undone"
    lines = [
        (f"Residuals, {along}", fit.model, fit.practical_range, 100 * fit.r_squared, fit.verdict)
        for along, fit in evidence.fits.items()
    ] + [
        (
            f"{unbiased}, {along}",
            evidence.model,
            evidence.ranges.get(along),
            np.nan,
            evidence.verdict,
        )
        for along in evidence.variograms
    ]
    rows = [
        (name, model.nugget, model.sill - model.nugget, reach or np.nan, r_squared, str(verdict))
        for name, model, reach, r_squared, verdict in lines
    ]
    names = ["Fit", "Nugget", "Partial sill", "Range (plots)", "R² (%)", "Verdict"]
    return pd.DataFrame(rows, columns=names)


def semivariances(evidence: TrialEvidence) -> pd.DataFrame:
    columns: dict[str, pd.Series] = {}
    for along, variogram in evidence.variograms.items():
        lag = variogram.lag.round().astype(int)
        columns[f"Along {along}"] = pd.Series(variogram.semivariance, lag)
        columns[f"Pairs in {along}"] = pd.Series(variogram.pairs, lag)
    return pd.DataFrame(columns).rename_axis("Distance (plots)")


def alternatives(study: BlockStudy) -> pd.DataFrame:
    """The best size under other plots, and under the paper's fits to the residuals."""
    own = study.replicate.plants_per_plot
    cases = {"As above": study}
    for plants in sorted({1, 2 * own, 4 * own} - {own}):
        cases[f"Plots {plants} unit{'s' * (plants > 1)} long"] = study.under(study.model, plants)
    for along, fit in study.evidence.fits.items() if study.evidence else ():
        cases[f"Fit to the residuals along {along}"] = study.under(fit.model)
    keys = {
        "spatial_percent": "Spatial (%)",
        "best_block_size": "Best size",
        "best_percent": "Efficiency (%)",
    }
    table = pd.DataFrame([case.results() for case in cases.values()], pd.Index(cases, name="Case"))
    return table[list(keys)].rename(columns=keys)


def paper_inputs() -> pd.DataFrame:
    rows = [
        (
            r.variate,
            r.trial,
            r.curves_fitted,
            r.nugget,
            r.partial_sill,
            r.range,
            r.sill,
            r.r_squared,
        )
        for r in paper.TABLE_2
    ]
    names = [
        "Variate",
        "Trial",
        "Curves, of 6",
        "Nugget",
        "Partial sill",
        "Range",
        "Sill",
        "R² (%)",
    ]
    return pd.DataFrame(rows, columns=names)


def beside_paper(cells: pd.DataFrame, plants: int) -> pd.DataFrame:
    own = cells[cells.plants == plants]
    return pd.DataFrame(
        {
            "Variate": own.variate + ", " + own.trial,
            "Spatial % printed": own.share_printed,
            "Spatial % ours": own.share,
            "Best size printed": [">20" if k > 20 else str(k) for k in own.k_printed],
            "Efficiency printed": own.percent_printed,
            "Ours at that size": own.percent,
            "Our best size": own.best_k,
            "Ours at our best": own.best_percent,
        }
    )


def _blocks(design: Design) -> str:
    sizes, counts = np.unique(design.block_sizes, return_counts=True)
    return " and ".join(f"{n} of {size}" for size, n in zip(sizes[::-1], counts[::-1], strict=True))
