"""Each paper's tables and figures, and whether they reproduce. The site gathers these in a ledger.

Where a paper prints numbers, the status follows from comparing them with the run's own.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from IPython.display import display

from fieldplan.display.payload import MIME
from fieldplan.methods.fagroud import paper as fagroud
from fieldplan.methods.fagroud.layouts import PAPER_PLOTS
from fieldplan.methods.fagroud.study import SimulationStudy
from fieldplan.methods.hatheway_williams import paper as hatheway
from fieldplan.methods.pal import paper as pal
from fieldplan.methods.pal.study import CurvatureStudy
from fieldplan.methods.shaligram.regions import Cut

REPRODUCED, CORRECTED = "reproduced", "reproduced after a misprint is corrected"
DIFFERS, STAND_IN = "differs", "drawn from stand-in data"
INPUT, REDRAWN = "This is an input, shown as printed.", "Drawn afresh."
UNPUBLISHED = "The paper's data was never published."
FAGROUD_LAYOUTS = 20


@dataclass(frozen=True)
class Item:
    """``output`` is the report's own, such as table-NAME or figure-NAME."""

    item: str
    shows: str
    output: str
    status: str
    why: str


def show_pal(studies: Mapping[float, CurvatureStudy], cells: pd.DataFrame) -> None:
    picked = {knee.shape for knee in studies[0.3].optimum} == set(pal.OPTIMUM_PLOTS)
    _show(
        "Pal, Mandal & Dihidar",
        Item(
            "Table 1",
            "Knees and radii of curvature",
            "table-table-1",
            _status((cells.h_agrees & cells.r_agrees).all()),
            f"Of {len(cells)}, {cells.r_agrees.sum()} radii and {cells.h_agrees.sum()} lags agree. "
            "The cause of the other gaps is unknown.",
        ),
        Item(
            "Figure 1",
            "The optimum plots",
            "figure-figure-1",
            _status(picked),
            "The picks depend on our reading of the paper's limits on shape.",
        ),
        Item(
            "Figure 2",
            "Ten graphs of variograms",
            "figure-figure-2",
            REPRODUCED,
            "Computed from the paper's model. It prints no numbers to compare.",
        ),
    )


def show_hatheway_williams(soybean: hatheway.Soybean) -> None:
    logarithms, fir = hatheway.soybean_logarithms(), hatheway.fir_costs()
    slips = int((logarithms.Difference.abs() > 1e-3).sum())
    slopes = hatheway.soybean_slopes(soybean).set_index("Quantity").loc["Variance of b₁"]
    _show(
        "Hatheway & Williams (1957)",
        Item("Table 1", "The soybean analysis of variance", "table-table-1", REPRODUCED, INPUT),
        Item(
            "Table 2",
            "Logarithms of size and variance",
            "table-table-2",
            {0: REPRODUCED, 1: CORRECTED}.get(slips, DIFFERS),
            f"Miscopied logarithms: {slips}. Put right, b is {soybean.index.b:.3f}.",
        ),
        Item(
            "Example 1",
            "The slopes and their errors",
            "table-soybean-slopes",
            _status(np.isclose(slopes.Printed, slopes.Computed, rtol=0.01)),
            f"The unweighted slope's variance is {slopes.Computed:.3f}, and {slopes.Printed:.3f} "
            "is printed. The cause of any gap is unknown.",
        ),
        Item(
            "Example 2",
            "The costs of cruising Douglas fir",
            "table-fir-costs",
            _status(np.allclose(fir["F printed"], fir["F computed"], atol=50)),
            "Compared as rounded, to hundreds.",
        ),
    )


def show_watson(cells: pd.DataFrame) -> None:
    gap = (cells.percent - cells.percent_printed).abs().max()
    _show(
        "Watson (2001)",
        Item("Table 1", "The variates observed", "table-table-1", REPRODUCED, INPUT),
        Item(
            "Table 2",
            "Block sizes and efficiencies",
            "table-table-2-ten-plants",
            _status(gap <= 1.2),
            f"Efficiencies agree within {gap:.1f} points, with designs of our own. The paper "
            "prints none.",
        ),
        Item("Figure 1", "A spherical variogram", "figure-figure-1", REPRODUCED, REDRAWN),
        Item(
            "Figure 2",
            "Semivariances and fitted curves",
            "figure-figure-2-stand-in",
            STAND_IN,
            f"{UNPUBLISHED} A wheat trial stands in, beside the printed curves.",
        ),
    )


def show_fagroud(study: SimulationStudy) -> None:
    """Only for the paper's own plots and layouts."""
    if set(study.ensemble.plots) != set(PAPER_PLOTS) or len(study.blocks) != FAGROUD_LAYOUTS:
        return
    least, most = fagroud.NSR_PERCENT_BY_WIDTH[4]
    ours = 100 * study.plots.nsr[study.plots.width_m == 4]
    nsr = (
        STAND_IN if ours.between(least, most).all() else DIFFERS,
        f"For plots 4 m wide, {least}–{most}% is printed. Stand-in samples from the paper's own "
        f"model give {ours.min():.1f}–{ours.max():.1f}%, since averaging removes nugget.",
    )
    best = study.blocks.k[study.blocks.nsr_over_range.idxmax()]
    _show(
        "Fagroud & Van Meirvenne (2002)",
        Item("Table 1", "The samples in summary", "table-table-1", STAND_IN, UNPUBLISHED),
        Item(
            "Table 2",
            "The plots",
            "table-table-2",
            REPRODUCED,
            f"The same {len(study.plots)} plots.",
        ),
        Item("Table 3", "The designs", "table-table-3", REPRODUCED, INPUT),
        Item(
            "Table 4",
            "The layouts",
            "table-table-4",
            REPRODUCED,
            f"The same {len(study.blocks)} layouts.",
        ),
        Item(
            "Figure 1",
            "The site",
            "figure-figure-1",
            STAND_IN,
            "A map of samples replaces that of Morocco.",
        ),
        Item("Figure 2", "The flow chart of simulation", "figure-figure-2", REPRODUCED, REDRAWN),
        Item(
            "Figure 3", "The variogram of normal scores", "figure-figure-3", STAND_IN, UNPUBLISHED
        ),
        Item(
            "Figure 4", "From field to plots to residuals", "figure-figure-4", STAND_IN, UNPUBLISHED
        ),
        Item("Figure 5", "Shapes of plot", "figure-figure-5", REPRODUCED, REDRAWN),
        Item("Figure 6", "Nugget-to-sill ratio by width", "figure-figure-6", *nsr),
        Item("Figure 7", "Nugget-to-sill ratio by length", "figure-figure-7", *nsr),
        Item("Figure 8", "The types of block", "figure-figure-8", REPRODUCED, REDRAWN),
        Item(
            "Figure 9",
            "That ratio over the range, by block size",
            "figure-figure-9",
            STAND_IN if best == fagroud.BEST_BLOCK_SIZE else DIFFERS,
            f"On stand-in samples it peaks for blocks of {best}, and in the paper for "
            f"{fagroud.BEST_BLOCK_SIZE}. The cause of any difference is unknown.",
        ),
        Item(
            "Figure 10",
            "The efficiency of blocks",
            "figure-figure-10",
            STAND_IN,
            f"{UNPUBLISHED} Its formula is printed upside down.",
        ),
    )


def show_shaligram(cut: Cut) -> None:
    """The paper numbers nothing, so these are its diagram, its formulas and its one table."""
    usual, proposed = (
        all(np.allclose(case.closed_form(method), case.exact(method)) for case in cut.cases())
        for method in ("usual", "proposed")
    )
    _show(
        "Shaligram, Golhar & Ghosh",
        Item("Diagram", "The regions of a field", "figure-regions", REPRODUCED, REDRAWN),
        Item(
            "Usual method",
            "The average chance in each region",
            "table-usual",
            CORRECTED if usual else DIFFERS,
            "One formula lacks a factor. Checked by exact integration.",
        ),
        Item(
            "Proposed method",
            "The same, with the weights α and β",
            "table-proposed",
            _status(proposed),
            "Checked by exact integration.",
        ),
        Item(
            "Table",
            "Random numbers for a plot's corner",
            "table-random-numbers",
            REPRODUCED,
            "Generated from the paper's weights.",
        ),
    )


def _status(agrees: bool | np.bool_) -> str:
    return REPRODUCED if agrees else DIFFERS


def _show(paper: str, *items: Item) -> None:
    payload = {"kind": "ledger", "items": [{"paper": paper, **asdict(item)} for item in items]}
    lines = "\n".join(f"{item.item}: {item.status}. {item.why}" for item in items)
    display({"text/plain": lines, MIME: payload}, raw=True)
