"""Fagroud & Van Meirvenne (2002): its model, a stand-in for its samples, and its results."""

import numpy as np
import pandas as pd
from scipy import special

from fieldplan.fields.sizes import Size
from fieldplan.methods.fagroud.sampling import (
    PRINTED_SILT_COEFFICIENT,
    SILT_COEFFICIENT,
    available_water,
    bulk_density,
    pair_random,
)
from fieldplan.methods.fagroud.site import Site, make_site
from fieldplan.numerics.covariance import Nugget, Spherical
from fieldplan.numerics.kriging import Samples, covariances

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
BEST_PLOT, BEST_BLOCK_SIZE = Size(4, 8), 8
NSR_PERCENT_BY_WIDTH = {4: (36.5, 55.1), 10: (29.2, 30.3)}
NSR_OVER_RANGE = {4: 0.13, 8: 2.35, 16: 0.26}


def stand_in_site(size: Size, seed: int) -> Site:
    """Samples drawn by the paper's scheme from its model.

    Their distribution is the beta with the printed mean, CV, least and greatest.
    """
    x, y = pair_random(size, PAIRS, PAIR_DISTANCE_M, seed)
    root = np.linalg.cholesky(covariances(MODEL, x, y, Samples(x, y, x)))
    scores = root @ np.random.default_rng([seed, 1]).standard_normal(len(x))
    mean, least, greatest, cv = TABLE_1.loc[WATER]
    centre, spread = (mean - least) / (greatest - least), cv / 100 * mean / (greatest - least)
    weight = centre * (1 - centre) / spread**2 - 1
    share = special.betaincinv(centre * weight, (1 - centre) * weight, special.ndtr(scores))
    return make_site(
        "available water (mm)", size, Samples(x, y, least + (greatest - least) * share), MODEL
    )


def pedotransfer() -> pd.DataFrame:
    """Equation 1 at the paper's mean soil, as printed and with the likely coefficient."""
    mean, lines = TABLE_1.Mean, []
    for name, silt in {
        "As printed": PRINTED_SILT_COEFFICIENT,
        "Corrected": SILT_COEFFICIENT,
    }.items():
        density = bulk_density(
            mean["Silt (%)"], mean["CaCO₃ (%)"], mean["Organic carbon (%)"], silt
        )
        water = available_water(density, mean["Field capacity (%)"], mean["Wilting point (%)"])
        lines.append((name, -silt, float(density), float(water), mean[WATER]))
    return pd.DataFrame(
        lines, columns=["Equation", "Silt term", "Density (g/cm³)", WATER, "Printed mean"]
    )
