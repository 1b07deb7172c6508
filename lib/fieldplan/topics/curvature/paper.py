"""What Pal, Mandal & Dihidar printed, to set beside what is computed. Nothing here is an input."""

from collections.abc import Mapping
from functools import partial
from itertools import product

import pandas as pd

from fieldplan.fields.sizes import PlotShape, parse_shapes
from fieldplan.topics.curvature.method import CurvatureStudy, Limits, closed_form, curvature_study
from fieldplan.topics.ledger import REPRODUCED, LedgerItem, status

RHOS = (0.1, 0.2, 0.3, 0.4, 0.5)
SIGMA2 = 10.0
OPTIMUM_PLOTS = parse_shapes("2x5,2x6,3x5,3x6")
SERIES = (parse_shapes("2x2,2x3,2x4,2x5,2x6,2x7,2x8"), parse_shapes("3x3,3x4,3x5,4x4"))
# The printed lags lie on a grid of 0.05, and the radii have two decimals.
H_TOLERANCE, R_TOLERANCE = 0.051, 0.015

# Table 1: h_opt and r_c, for each ρ in turn.
TABLE_1 = {
    PlotShape(2, 2): (1.85, 0.58, 1.80, 0.82, 2.90, 1.10, 3.80, 1.43, 4.75, 1.90),
    PlotShape(2, 3): (1.65, 0.40, 2.00, 0.54, 2.50, 0.72, 3.00, 0.95, 3.80, 1.30),
    PlotShape(2, 4): (1.50, 0.28, 1.80, 0.41, 2.25, 0.54, 2.70, 0.71, 3.25, 0.94),
    PlotShape(2, 5): (1.45, 0.23, 1.70, 0.32, 1.95, 0.43, 2.45, 0.57, 2.90, 0.75),
    PlotShape(2, 6): (1.40, 0.20, 1.60, 0.26, 1.85, 0.35, 2.20, 0.47, 2.65, 0.62),
    PlotShape(2, 7): (1.45, 0.15, 1.70, 0.22, 1.95, 0.30, 2.30, 0.40, 2.80, 0.53),
    PlotShape(2, 8): (1.30, 0.13, 1.50, 0.20, 1.70, 0.27, 1.95, 0.35, 2.30, 0.47),
    PlotShape(3, 3): (1.75, 0.39, 2.20, 0.55, 2.70, 0.73, 3.35, 0.95, 4.20, 1.25),
    PlotShape(3, 4): (1.60, 0.29, 1.95, 0.41, 2.35, 0.54, 2.85, 0.71, 3.55, 0.94),
    PlotShape(3, 5): (1.50, 0.23, 1.80, 0.33, 2.10, 0.44, 2.55, 0.57, 3.15, 0.75),
    PlotShape(3, 6): (1.40, 0.19, 1.65, 0.27, 1.95, 0.36, 2.35, 0.48, 2.85, 0.63),
    PlotShape(4, 4): (1.65, 0.29, 2.00, 0.41, 2.45, 0.55, 3.00, 0.71, 3.75, 0.94),
}

# The closed forms of section 2: the coefficient of ρ^d in a plot's variance, by d².
VARIANCE_TERMS = {
    PlotShape(1, 1): {0: 1},
    PlotShape(2, 2): {0: 4, 1: 8, 2: 4},
    PlotShape(2, 3): {0: 6, 1: 14, 4: 4, 2: 8, 5: 4},
    PlotShape(2, 4): {0: 8, 1: 20, 4: 8, 9: 4, 2: 12, 5: 8, 10: 4},
    PlotShape(2, 5): {0: 10, 1: 26, 4: 12, 9: 8, 16: 4, 2: 16, 5: 12, 10: 8, 17: 4},
    PlotShape(3, 3): {0: 9, 1: 246, 4: 12, 2: 16, 5: 16, 8: 4},
    PlotShape(3, 5): {0: 15, 1: 44, 4: 28, 9: 12, 16: 6, 2: 32, 5: 40, 8: 12, 10: 16, 17: 8},
    PlotShape(4, 4): {0: 16, 1: 48, 4: 32, 9: 16, 2: 36, 5: 48, 8: 16, 10: 24, 13: 16},
}


def paper_studies(limits: Limits) -> dict[float, CurvatureStudy]:
    """The paper's shapes, studied at each of its values of ρ."""
    return {rho: curvature_study(list(TABLE_1), limits, rho, SIGMA2) for rho in RHOS}


def beside_table_1(studies: Mapping[float, CurvatureStudy]) -> pd.DataFrame:
    """Printed beside computed, for each of the studies' cells that the paper has."""
    rows = []
    for (i, rho), (stated, study) in product(enumerate(RHOS), studies.items()):
        if abs(stated - rho) > 1e-9 or study.model.sill != SIGMA2:
            continue
        for knee in (knee for knee in study.knees if knee.shape in TABLE_1):
            h_printed, r_printed = TABLE_1[knee.shape][2 * i : 2 * i + 2]
            rows.append((rho, str(knee.shape), h_printed, knee.h_opt, r_printed, knee.r_c))
    names = ["rho", "shape", "h_printed", "h_computed", "r_printed", "r_computed"]
    table = pd.DataFrame(rows, columns=names)
    table["h_agrees"] = (table.h_computed - table.h_printed).abs() <= H_TOLERANCE
    table["r_agrees"] = (table.r_computed - table.r_printed).abs() <= R_TOLERANCE
    return table


def misprinted_terms(shape: PlotShape) -> dict[int, tuple[int, int]]:
    """The printed and the counted coefficient, by d², where they differ."""
    printed = VARIANCE_TERMS[shape]
    counted = closed_form(shape).within
    return {
        d: (printed.get(d, 0), count) for d, count in counted.items() if printed.get(d) != count
    }


def ledger(studies: Mapping[float, CurvatureStudy], cells: pd.DataFrame) -> list[LedgerItem]:
    """The status of the paper's table and figures."""
    item = partial(LedgerItem, "Pal, Mandal & Dihidar")
    agree = (cells.h_agrees & cells.r_agrees).all()
    picked = {knee.shape for knee in studies[0.3].optimum} == set(OPTIMUM_PLOTS)
    counts = (
        f"Of {len(cells)}, {cells.r_agrees.sum()} radii and {cells.h_agrees.sum()} lags agree. "
        "The cause of the other gaps is unknown."
    )
    reading = "The picks depend on our reading of the paper's limits on shape."
    no_numbers = "Computed from the paper's model. It prints no numbers to compare."
    return [
        item("Table 1", "Knees and radii of curvature", "table-table-1", status(agree), counts),
        item("Figure 1", "The optimum plots", "figure-figure-1", status(picked), reading),
        item("Figure 2", "Ten graphs of variograms", "figure-figure-2", REPRODUCED, no_numbers),
    ]
