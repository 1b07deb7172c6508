"""Fagroud & Van Meirvenne (2002): its model, a stand-in for its samples, and its results."""

import numpy as np
import pandas as pd
from scipy import special

from fieldplan.fields.field import Points
from fieldplan.fields.sizes import Size
from fieldplan.spatial.covariance import Nugget, Spherical
from fieldplan.spatial.kriging import covariances
from fieldplan.spatial.samples import Site, make_site
from fieldplan.topics.ledger import (
    DIFFERS,
    INPUT,
    REDRAWN,
    REPRODUCED,
    STAND_IN,
    UNPUBLISHED,
    LedgerItem,
)
from fieldplan.topics.simulation.layouts import PAPER_PLOTS
from fieldplan.topics.simulation.method import SimulationStudy
from fieldplan.topics.simulation.sampling import (
    PRINTED_SILT_COEFFICIENT,
    SILT_COEFFICIENT,
    available_water,
    bulk_density,
    pair_random,
)

# Inputs: the variogram of the normal scores, the sampling scheme and the summary of the samples.
MODEL = Nugget(0.42) + Spherical(0.58, 80)
PAIRS, PAIR_DISTANCE_M = 50, 5.0
WATER = "Available water (mm)"
TABLE_1 = pd.DataFrame(
    [
        ("Sand (%)", 14.5, 11.8, 19.4, 8.9),
        ("Silt (%)", 33.5, 14.1, 51.6, 29.5),
        ("Clay (%)", 52.0, 34.3, 73.7, 19.8),
        ("Organic carbon (%)", 1.49, 0.88, 1.82, 10.7),
        ("CaCO₃ (%)", 6.5, 0.4, 31.6, 110.9),
        ("Wilting point (%)", 24.6, 18.9, 27.9, 6.9),
        ("Field capacity (%)", 34.4, 29.9, 39.6, 5.5),
        (WATER, 129.2, 72.8, 170.0, 15.1),
    ],
    columns=["Variable", "Mean", "Least", "Greatest", "CV (%)"],
).set_index("Variable")
# Table 3: the designs, by block size, with their plans in Cochran & Cox (1957).
DESIGNS = {
    16: "Complete blocks",
    12: "Paired blocks of plan 11.27",
    10: "Plan 11.29",
    8: "Paired blocks of plan 10.2",
    6: "Plan 11.27",
    5: "Half blocks of plan 11.29",
    4: "Lattice square, plan 10.2",
}

# Results, for comparison only: the paper gives the rest in figures, without numbers.
BEST_PLOT, BEST_BLOCK_SIZE, LAYOUTS = Size(4, 8), 8, 20
NSR_PERCENT_BY_WIDTH = {4: (36.5, 55.1), 10: (29.2, 30.3)}
NSR_OVER_RANGE = {4: 0.13, 8: 2.35, 16: 0.26}


def stand_in_site(size: Size, seed: int) -> Site:
    """Samples drawn by the paper's scheme from its model.

    Their distribution is the beta with the printed mean, CV, least and greatest.
    """
    x, y = pair_random(size, PAIRS, PAIR_DISTANCE_M, seed)
    root = np.linalg.cholesky(covariances(MODEL, x, y, Points(x, y, x)))
    scores = root @ np.random.default_rng([seed, 1]).standard_normal(len(x))
    mean, least, greatest, cv = TABLE_1.loc[WATER]
    centre = (mean - least) / (greatest - least)
    spread = cv / 100 * mean / (greatest - least)
    weight = centre * (1 - centre) / spread**2 - 1
    share = special.betaincinv(centre * weight, (1 - centre) * weight, special.ndtr(scores))
    return make_site(
        "available water (mm)", size, Points(x, y, least + (greatest - least) * share), MODEL
    )


def pedotransfer() -> pd.DataFrame:
    """Equation 1 at the paper's mean soil, as printed and with the likely coefficient."""
    mean = TABLE_1.Mean
    soil = mean["Silt (%)"], mean["CaCO₃ (%)"], mean["Organic carbon (%)"]
    lines = []
    for name, silt in [("As printed", PRINTED_SILT_COEFFICIENT), ("Corrected", SILT_COEFFICIENT)]:
        density = bulk_density(*soil, silt)
        water = available_water(density, mean["Field capacity (%)"], mean["Wilting point (%)"])
        lines.append((name, -silt, float(density), float(water), mean[WATER]))
    names = ["Equation", "Silt term", "Density (g/cm³)", WATER, "Printed mean"]
    return pd.DataFrame(lines, columns=names)


def ledger(study: SimulationStudy) -> list[LedgerItem]:
    """The status of the paper's tables and figures; none unless its plots and blocks were used."""
    if set(study.ensemble.plots) != set(PAPER_PLOTS) or len(study.blocks) != LAYOUTS:
        return []
    least, most = NSR_PERCENT_BY_WIDTH[4]
    ours = 100 * study.plots.nsr[study.plots.width_m == 4]
    nsr = (
        STAND_IN if ours.between(least, most).all() else DIFFERS,
        f"For plots 4 m wide, {least}–{most}% is printed. Stand-in samples from the paper's own "
        f"model give {ours.min():.1f}–{ours.max():.1f}%, since averaging removes nugget.",
    )
    best = study.blocks.k[study.blocks.nsr_over_range.idxmax()]
    over_range = (
        STAND_IN if best == BEST_BLOCK_SIZE else DIFFERS,
        f"On stand-in samples it peaks for blocks of {best}, and in the paper for "
        f"{BEST_BLOCK_SIZE}. The cause of any difference is unknown.",
    )
    upside_down = f"{UNPUBLISHED} Its formula is printed upside down."
    items = {
        "Table 1": ("The samples in summary", STAND_IN, UNPUBLISHED),
        "Table 2": ("The plots", REPRODUCED, f"The same {len(study.plots)} plots."),
        "Table 3": ("The designs", REPRODUCED, INPUT),
        "Table 4": ("The layouts", REPRODUCED, f"The same {len(study.blocks)} layouts."),
        "Figure 1": ("The site", STAND_IN, "A map of samples replaces that of Morocco."),
        "Figure 2": ("The flow chart of simulation", REPRODUCED, REDRAWN),
        "Figure 3": ("The variogram of normal scores", STAND_IN, UNPUBLISHED),
        "Figure 4": ("From field to plots to residuals", STAND_IN, UNPUBLISHED),
        "Figure 5": ("Shapes of plot", REPRODUCED, REDRAWN),
        "Figure 6": ("Nugget-to-sill ratio by width", *nsr),
        "Figure 7": ("Nugget-to-sill ratio by length", *nsr),
        "Figure 8": ("The types of block", REPRODUCED, REDRAWN),
        "Figure 9": ("That ratio over the range, by block size", *over_range),
        "Figure 10": ("The efficiency of blocks", STAND_IN, upside_down),
    }
    found = []
    for name, (shows, *verdict) in items.items():
        kind, count = name.lower().split()
        output = f"{kind}-{kind}-{count}"
        found.append(LedgerItem("Fagroud & Van Meirvenne (2002)", name, shows, output, *verdict))
    return found
