"""Watson (2001): the fitted variograms, which are inputs, and the results that were printed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from fieldplan.designs.search import Design
from fieldplan.spatial.covariance import Model, spherical_model
from fieldplan.topics.blocks.method import (
    PAPER_BLOCK_SIZES,
    PAPER_REPLICATES,
    PAPER_VARIETIES,
    CurvePoint,
    Replicate,
    efficiency_curve,
    find_designs,
    spatial_share,
)
from fieldplan.topics.ledger import (
    INPUT,
    REDRAWN,
    STAND_IN,
    UNPUBLISHED,
    UNTESTED,
    LedgerItem,
    numbered_claims,
    status,
    verdict,
    within,
)

PAPER = "Watson (2001)"
# The printed variograms have one decimal, and the paper's designs are not printed.
SHARE_TOLERANCE, EFFICIENCY_TOLERANCE = 0.1, 1.2
PLANTS = (10, 1)
# The paper sets these two aside when it averages: one fitted poorly, and one follows a trend.
DOUBTFUL = ("Wsp", "PHsp")

TABLE_1 = pd.DataFrame(
    [
        ("Hsp", "Height in spring, undisturbed", "March"),
        ("Wsp", "Width in spring, undisturbed: the mean of two directions", "March"),
        ("PHsp", "Height in spring, pulled straight", "March"),
        ("He", "Height when the ears emerge, undisturbed", "May or June"),
        ("We", "Width when the ears emerge", "May or June"),
        ("De", "Day on which the ears emerge, counted from 1 March", "May or June"),
        ("Lf", "Length of the flag leaf on the longest stem", "June or July"),
        ("Wf", "Width of that leaf, in mm", "June or July"),
        ("PLSE", "Longest stem with its ear, pulled straight, 30 days later", "June or July"),
        ("PLS", "That stem without its ear", "June or July"),
        ("PLSN", "That stem up to its first node", "June or July"),
    ],
    columns=["Variate", "What was measured on each plant", "When"],
)


@dataclass(frozen=True)
class Row:
    """A line of Table 2. The pairs are for plots of 10 plants and of 1; ">20" is held as 21."""

    variate: str
    trial: str
    curves_fitted: int
    nugget: float
    partial_sill: float
    range: float
    sill: float
    r_squared: float
    block_size: tuple[int, int]
    efficiency: tuple[float, float]
    spatial_percent: tuple[float, float]

    @property
    def model(self) -> Model:
        """The printed variogram."""
        return spherical_model(self.nugget, self.partial_sill, self.range)


TABLE_2 = (
    Row("PLSE", "PRT", 6, 70.3, 14.3, 11.5, 84.5, 51.4, (5, 8), (146.1, 103.7), (55.1, 16.9)),
    Row("PLSE", "IRT", 5, 120.2, 18.5, 5.5, 138.7, 46.7, (5, 6), (109.3, 100.7), (35.5, 13.3)),
    Row("PLS", "PRT", 6, 44.9, 8.6, 11.4, 53.5, 46.9, (5, 8), (142.9, 103.4), (53.4, 16.1)),
    Row("PLS", "IRT", 4, 89.2, 16.3, 6.5, 105.5, 52.3, (5, 6), (117.0, 101.5), (42.7, 15.5)),
    Row("PLSN", "PRT", 5, 33.6, 4.2, 26.1, 37.8, 53.7, (9, 14), (145.8, 102.7), (50.4, 11.1)),
    Row("PLSN", "IRT", 5, 70.2, 19.9, 5.3, 90.1, 45.6, (4, 5), (117.9, 102.3), (49.6, 22.1)),
    Row("Hsp", "PRT", 5, 36.0, 3.2, 20.9, 39.2, 42.5, (9, 12), (129.1, 101.4), (40.6, 8.2)),
    Row("Wsp", "PRT", 4, 80.4, 34.5, 277.9, 114.9, 42.0, (14, 21), (146.3, 102.8), (80.8, 30.0)),
    Row("Wsp", "IRD", 4, 66.1, 21.8, 118.6, 87.9, 39.4, (10, 21), (179.5, 105.8), (76.0, 24.8)),
    Row("Wsp", "IRT", 5, 85.4, 6.6, 9.9, 92.0, 38.5, (7, 8), (112.0, 100.5), (29.8, 7.2)),
    Row("PHsp", "PRT", 5, 41.8, 6.7, 17.0, 48.4, 45.7, (7, 10), (149.2, 103.3), (53.5, 13.8)),
    Row("PHsp", "IRT", 4, 117.0, 2.7, 18.9, 119.6, 14.0, (11, 16), (104.7, 100.0), (14.7, 2.3)),
)


def paper_designs(seed: int = 0) -> dict[int, Design]:
    """Our designs for the paper's 96 varieties in 6 replicates, by block size."""
    return find_designs(PAPER_VARIETIES, PAPER_REPLICATES, list(PAPER_BLOCK_SIZES), seed)


def curve(row: Row, plants: int, designs: Mapping[int, Design]) -> list[CurvePoint]:
    """The efficiency of each block size for a line of Table 2, with so many plants to a plot."""
    return efficiency_curve(row.model, Replicate(PAPER_VARIETIES, PAPER_VARIETIES, plants), designs)


def beside_table_2(designs: Mapping[int, Design]) -> pd.DataFrame:
    """A line for each variate, trial and number of plants, with printed beside computed."""
    at_bound = {k: replace(design, efficiency=design.bound) for k, design in designs.items()}
    lines = []
    for i, plants in enumerate(PLANTS):
        for row in TABLE_2:
            k = min(row.block_size[i], max(designs))
            percents = {point.k: point.percent for point in curve(row, plants, designs)}
            bounded = {point.k: point.percent for point in curve(row, plants, at_bound)}
            best = max(percents, key=lambda size: percents[size])
            lines.append(
                {
                    "variate": row.variate,
                    "trial": row.trial,
                    "plants": plants,
                    "range": row.range,
                    "share_printed": row.spatial_percent[i],
                    "share": 100 * spatial_share(row.model, Replicate(1, 1, plants).plot),
                    "k_printed": row.block_size[i],
                    "percent_printed": row.efficiency[i],
                    "percent": percents[k],
                    "percent_at_bound": bounded[k],
                    "best_k": best,
                    "best_percent": percents[best],
                }
            )
    return pd.DataFrame(lines)


def means(cells: pd.DataFrame) -> pd.DataFrame:
    """The averages that the paper quotes in its discussion."""
    kept = cells[~cells.variate.isin(DOUBTFUL)]
    shares = kept.groupby("plants").share.mean()
    rows = [
        ("Spatial share, 10 plants (%)", 46, shares[10]),
        ("Spatial share, 1 plant (%)", 15, shares[1]),
        ("Range (plants)", 12, kept.range.mean()),
    ]
    return pd.DataFrame(rows, columns=["Mean", "Printed", "Computed"])


def ledger(cells: pd.DataFrame) -> list[LedgerItem]:
    """The status of the paper's tables and figures."""
    item = partial(LedgerItem, PAPER)
    share_gap = (cells.share - cells.share_printed).abs().max()
    gap = (cells.percent - cells.percent_printed).abs().max()
    table_2 = (
        status(gap <= EFFICIENCY_TOLERANCE and share_gap <= SHARE_TOLERANCE),
        f"Spatial shares agree within {share_gap:.2f} points (tolerance {SHARE_TOLERANCE}). At the "
        f"printed block sizes, efficiencies agree within {gap:.1f} (tolerance "
        f"{EFFICIENCY_TOLERANCE}), with designs of our own.",
        "the paper's spatial shares and efficiencies",
    )
    same = int((cells.best_k == cells.k_printed.clip(upper=max(PAPER_BLOCK_SIZES))).sum())
    best_sizes = (
        status(same == len(cells)),
        f"{same} of {len(cells)} are exactly ours. The optimum is flat: the printed size loses at "
        f"most {(cells.best_percent - cells.percent).max():.2f} points of efficiency.",
        "the exact best block size in every case",
    )
    figure_1 = REDRAWN, "Drawn from a printed variogram."
    figure_2 = STAND_IN, f"{UNPUBLISHED} A wheat trial stands in, beside the printed curves."
    output = "table-table-2-ten-plants"
    return [
        item("Table 1", "The variates observed", "table-table-1", INPUT, "In our own words."),
        item("Table 2", "Spatial shares and efficiencies", output, *table_2),
        item("Table 2, sizes", "The best block sizes", output, *best_sizes),
        item("Figure 1", "A spherical variogram", "figure-figure-1", *figure_1),
        item("Figure 2", "Semivariances and fitted curves", "figure-figure-2-stand-in", *figure_2),
    ]


def claims(cells: pd.DataFrame) -> list[LedgerItem]:
    """The paper's averages and conclusions, which leave out its two doubtful variates."""
    kept = cells[~cells.variate.isin(DOUBTFUL)]
    ten, one = kept[kept.plants == 10], kept[kept.plants == 1]
    sizes = int(ten.best_k.min()), int(ten.best_k.max())
    gains = ten.best_percent.min() - 100, ten.best_percent.max() - 100
    rows = [row for row in TABLE_2 if row.variate not in DOUBTFUL]
    nugget = np.mean([100 * row.model.nugget / row.model.sill for row in rows])
    by_plants = cells.pivot(index=["variate", "trial"], columns="plants")
    smaller = int((by_plants.best_k[10] < by_plants.best_k[1]).sum())
    more_spatial = (by_plants.share[10] > by_plants.share[1]).all()
    output = "table-table-2-ten-plants"
    left_out = f"Like the paper, we leave out the lines of {' and '.join(DOUBTFUL)}."
    lines = [sum(row.trial == kind for row in TABLE_2) for kind in ("PRT", "IRT", "IRD")]
    found = [
        (
            "Blocks of 4 to 9 plots are best, for 96 varieties in plots of ten plants",
            output,
            status(sizes == (4, 9)),
            f"Our best sizes run from {sizes[0]} to {sizes[1]}; the ends must be the same. "
            f"{left_out}",
            "its blocks of 4 to 9 plots",
        ),
        (
            "They gain 9 to 46% in efficiency",
            output,
            status(within(gains, (9, 46), 1)),
            f"Ours gain {gains[0]:.1f} to {gains[1]:.1f}% (tolerance 1 point). {left_out}",
            "their gains of 9 to 46%",
        ),
        (
            "45% of the variation between plot means is spatial, in the summary; 46% later",
            "table-means",
            status(within(ten.share.mean(), (45, 46), 2)),
            f"The mean is {ten.share.mean():.1f}%, and that of the printed column "
            f"{ten.share_printed.mean():.1f}%. Both of the paper's figures are a little low; "
            "the tolerance is 2 points.",
            "its finding that nearly half of the variation between plots is spatial",
        ),
        (
            "Between single plants, the nugget is 85% of the sill, and 15% is spatial",
            "table-means",
            status(within([nugget, one.share.mean()], [85, 15], 0.5)),
            f"The means are {nugget:.1f}% and {one.share.mean():.1f}% (tolerance 0.5).",
        ),
        (
            "The mean range is 12 plants, or 9 m, which is 2.2 times a plot's mean side",
            "table-means",
            status(within(ten.range.mean(), 12, 0.5)),
            f"It is {ten.range.mean():.2f} plants (tolerance 0.5). Only that is compared.",
        ),
        (
            "Plots of more plants have a larger spatial share, and smaller best blocks",
            "table-table-2-one-plant",
            status(more_spatial and smaller == len(TABLE_2)),
            f"The best block is smaller for ten plants in {smaller} of {len(TABLE_2)} lines.",
        ),
        (
            "Six of eleven variates are spatially dependent, most clearly the late ones; the date "
            "of ear emergence is not",
            "table-table-2-inputs",
            UNTESTED,
            UNPUBLISHED,
        ),
        (
            "Six variates are dependent in PRT trials, five in IRT and one in IRD",
            "table-table-2-inputs",
            INPUT,
            f"Its Table 2 has {lines[0]}, {lines[1]} and {lines[2]} such lines.",
        ),
        (
            "A variate's variogram differs considerably from trial to trial",
            "table-table-2-inputs",
            UNTESTED,
            UNPUBLISHED,
        ),
        (
            "The sizes and gains agree with those of an earlier study: blocks of 8, and 16%",
            output,
            status(sizes[0] <= 8 <= sizes[1] and gains[0] <= 16 <= gains[1]),
            "Both figures, as the paper quotes them, must lie within our ranges.",
        ),
        (
            "Alpha designs are recommended for these trials",
            output,
            status((ten.best_percent > 100).all()),
            "Each line must gain in plots of ten plants. Their cost is not tested.",
        ),
        (
            "The gain from a spatial analysis is unlikely to be negligible",
            "table-table-2-inputs",
            UNTESTED,
            "The paper infers this from other studies, and makes no such analysis.",
        ),
    ]
    return numbered_claims(PAPER, found)


def conclusion(items: list[LedgerItem]) -> str:
    """The paper's verdict."""
    return verdict(
        items,
        "The optimum is so flat that any block size near the predicted one will do, so choose one "
        "that suits the field.",
    )
