"""What Pal, Mandal & Dihidar printed, to set beside what is computed. Nothing here is an input."""

from collections.abc import Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from fieldplan.fields.sizes import PlotShape, parse_shapes
from fieldplan.formats import series
from fieldplan.topics.curvature.method import (
    CurvatureStudy,
    Limits,
    closed_form,
    curvature_study,
    radius_at,
)
from fieldplan.topics.ledger import (
    NOT_SEEN,
    UNTESTED,
    LedgerItem,
    numbered_claims,
    status,
    verdict,
    within,
)

PAPER = "Pal, Mandal & Dihidar"
RHOS = (0.1, 0.2, 0.3, 0.4, 0.5)
SIGMA2 = 10.0
OPTIMUM_PLOTS = parse_shapes("2x5,2x6,3x5,3x6")
SERIES = (parse_shapes("2x2,2x3,2x4,2x5,2x6,2x7,2x8"), parse_shapes("3x3,3x4,3x5,4x4"))
# The printed lags lie on a grid of 0.05, and the radii have two decimals.
H_TOLERANCE, R_TOLERANCE = 0.051, 0.015
CURVE_TOLERANCE = 0.1
ROUNDING, MISPRINT = "A radius rounded to one decimal", "A misprinted lag"
CONTRADICTION, UNKNOWN = "A row whose lags and radii contradict each other", "Cause unknown"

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

# Section 3: the least and the greatest radius of the optimum plots, for each ρ in turn.
OPTIMUM_RADII = ((0.19, 0.23), (0.26, 0.33), (0.35, 0.44), (0.47, 0.57), (0.62, 0.75))
MOST_UNITS = 16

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
    item = partial(LedgerItem, PAPER)
    counts = causes(studies, cells).value_counts().drop("", errors="ignore").sort_index()
    table = (
        status((cells.h_agrees & cells.r_agrees).all()),
        f"Of {len(cells)}, {cells.r_agrees.sum()} radii agree within {R_TOLERANCE} and "
        f"{cells.h_agrees.sum()} lags within {H_TOLERANCE}. The other cells: "
        f"{'; '.join(f'{cause.lower()}, {count}' for cause, count in counts.items()) or 'none'}.",
        "every cell of its table",
    )
    unseen = NOT_SEEN, "Our copy has only the caption. Ours is drawn from the text."
    return [
        item("Table 1", "Knees and radii of curvature", "table-table-1", *table),
        item("Figure 1", "The optimum plots", "figure-figure-1", *unseen),
        item("Figure 2", "Ten graphs of variograms", "figure-figure-2", *unseen),
    ]


def causes(studies: Mapping[float, CurvatureStudy], cells: pd.DataFrame) -> pd.Series:
    """Why each cell of ``beside_table_1`` differs, where the printed numbers show it."""

    def cause(cell: Any) -> str:
        if cell.h_agrees and cell.r_agrees:
            return ""
        if cell.h_agrees and round(cell.r_computed, 1) == cell.r_printed:
            return ROUNDING
        if not cell.r_agrees:
            return UNKNOWN
        if not cells[cells["shape"] == cell.shape].h_agrees.any():
            return CONTRADICTION
        # Near the knee the radius hardly changes. Far from it, the lag is not that radius's.
        at_printed = radius_at(studies[cell.rho].model, parse_shapes(cell.shape)[0], cell.h_printed)
        return MISPRINT if at_printed > 2 * cell.r_printed else UNKNOWN

    return pd.Series([cause(cell) for cell in cells.itertuples()], cells.index, str)


def claims(studies: Mapping[float, CurvatureStudy]) -> list[LedgerItem]:
    """The paper's closed forms and conclusions."""
    radii = pd.DataFrame(
        {rho: {str(k.shape): k.r_c for k in s.knees} for rho, s in studies.items()}
    )
    best = radii.loc[[str(shape) for shape in OPTIMUM_PLOTS]]
    spans = np.column_stack([best.min(), best.max()])
    same = sum(sorted(k.shape for k in s.optimum) == OPTIMUM_PLOTS for s in studies.values())
    slips = [shape for shape in VARIANCE_TERMS if misprinted_terms(shape)]
    largest = max(OPTIMUM_PLOTS, key=lambda shape: shape.units)
    found = [
        (
            "Closed forms of the variogram, for eight shapes",
            "table-closed-forms",
            status(not slips, _slips_show_in_the_sums()),
            f"Each coefficient of a plot's variance is compared with an exact count of pairs. In "
            f"our copy, {series(slips)} have a wrong or missing term, which their own sums show. "
            "The terms in h are not compared.",
            "the plots' variances in its closed forms (once the slips in our copy are mended)",
        ),
        (
            "2×5, 2×6, 3×5 and 3×6 are optimum at every ρ from 0.1 to 0.5",
            "table-optimum-plots",
            status(same == len(studies)),
            f"Our reading of its rule picks exactly these at {same} of {len(studies)} values of ρ. "
            "That reading was made to fit them, so it shows only that one rule gives all five. It "
            "weighs the table's shapes alone: given 3×7 and 4×8 too, it picks those.",
            "its choice of the same four plots at every ρ",
        ),
        (
            "Their radii lie in five stated ranges, from 0.19–0.23 to 0.62–0.75",
            "table-table-1",
            status(within(spans, OPTIMUM_RADII, R_TOLERANCE)),
            f"The ends differ by at most {np.abs(spans - OPTIMUM_RADII).max():.3f} "
            f"(tolerance {R_TOLERANCE}).",
        ),
        (
            "Square plots have larger radii than those, and 2×7 and 2×8 smaller ones",
            "table-table-1",
            status(
                (radii.loc[["2×2", "3×3", "4×4"]].min() > best.max()).all()
                and (radii.loc[["2×7", "2×8"]].max() < best.min()).all()
            ),
            "The radii are ranked at each ρ.",
        ),
        (
            "The curve whose radius is taken is γ",
            "table-by-hand",
            status(_table_follows_from(0.5), _table_follows_from(1.0)),
            f"For 2×5, the five printed lags follow from 2γ, and not from γ (tolerance "
            f"{CURVE_TOLERANCE}).",
        ),
        (
            f"The plots considered have at most {MOST_UNITS} units",
            "table-optimum-plots",
            status(largest.units <= MOST_UNITS),
            f"It recommends {largest}, which has {largest.units}.",
            "its stated limit on area",
        ),
        (
            "Correlations above 0.5 are uncommon in real fields",
            "table-optimum-plots",
            UNTESTED,
            "The paper has no data, and ρ depends on the size of the unit.",
        ),
    ]
    return numbered_claims(PAPER, found)


def _slips_show_in_the_sums() -> bool:
    """Whether each wrong form's coefficients fail to sum to (lk)², so that a slip is certain."""
    return all(
        sum(terms.values()) != shape.units**2
        for shape, terms in VARIANCE_TERMS.items()
        if misprinted_terms(shape)
    )


def _table_follows_from(share_of_2_gamma: float) -> bool:
    shape = PlotShape(2, 5)
    studies = [curvature_study([shape], Limits(), rho, share_of_2_gamma * SIGMA2) for rho in RHOS]
    lags = [study.knees[0].h_opt for study in studies]
    return within(lags, TABLE_1[shape][::2], CURVE_TOLERANCE)


def conclusion(items: list[LedgerItem]) -> str:
    """The paper's verdict."""
    return verdict(
        items,
        "The rule picks the longest plot that it is allowed on any field, so do not size plots "
        "by it.",
    )
