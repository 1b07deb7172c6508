"""Fagroud & Van Meirvenne (2002): its model, its sampling scheme, and its results."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fieldplan.errors import InputError
from fieldplan.fields.sizes import Size
from fieldplan.spatial.covariance import Model, Nugget, Spherical, spherical_model
from fieldplan.spatial.samples import Site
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
from fieldplan.topics.simulation.layouts import PAPER_PLOTS
from fieldplan.topics.simulation.method import SimulationStudy
from fieldplan.topics.simulation.sampling import (
    PRINTED_SILT_COEFFICIENT,
    SILT_COEFFICIENT,
    available_water,
    bulk_density,
)
from fieldplan.topics.simulation.stand_in import Scheme

PAPER = "Fagroud & Van Meirvenne (2002)"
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
SCHEME = Scheme(MODEL, PAIRS, PAIR_DISTANCE_M, tuple(TABLE_1.loc[WATER]))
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
BEST_TYPE = "III"
# Table 2: the plots that fit along 100 m, by their side.
PLOTS_ALONG = {2: 50, 4: 25, 5: 20, 8: 12, 10: 10}
# Table 4: the blocks' sizes in metres, by the plots in each.
BLOCK_SIZES = {
    4: "4x32 16x8",
    5: "4x40 20x8",
    6: "4x48 24x8",
    8: "4x64 8x32 32x8 16x16",
    10: "4x80 8x40 40x8 20x16",
    12: "4x96 8x48 48x8 24x16",
    16: "8x64 64x8",
}
NSR_PERCENT_BY_WIDTH = {4: (36.5, 55.1), 10: (29.2, 30.3)}
NSR_OVER_RANGE = {4: 0.13, 8: 2.35, 16: 0.26}


def stand_in_site(size: Size, seed: int) -> Site:
    """One draw of samples by the paper's scheme from its model."""
    return SCHEME.draw(size, seed)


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


def stated_variogram(nugget_share: float | None, practical_range: float | None) -> Model | None:
    """A spherical model of normal scores, if one is stated."""
    if nugget_share is None and practical_range is None:
        return None
    if nugget_share is None or practical_range is None:
        raise InputError(
            f"nugget_share is {nugget_share} and range is {practical_range}, but a stated "
            "variogram needs both. The paper has nugget_share 0.42 and range 80."
        )
    return spherical_model(nugget_share, round(1 - nugget_share, 12), practical_range)


def scheme(model: Model | None, pairs: int, pair_distance_m: float) -> Scheme:
    """The paper's scheme, with any other variogram or sampling."""
    return replace(SCHEME, model=model or MODEL, pairs=pairs, pair_distance_m=pair_distance_m)


def _has_every_item(study: SimulationStudy) -> bool:
    return set(study.ensemble.plots) == set(PAPER_PLOTS) and len(study.blocks) == LAYOUTS


def ledger(study: SimulationStudy) -> list[LedgerItem]:
    """The status of the paper's tables and figures; none unless its plots and blocks were used."""
    if not _has_every_item(study):
        return []
    plots, blocks = study.plots, study.blocks
    fitting = (plots["columns"] == plots.width_m.map(PLOTS_ALONG)) & (
        plots.rows == plots.length_m.map(PLOTS_ALONG)
    )
    table_2 = status(fitting.all()), f"{fitting.sum()} of {len(plots)} lines are exactly ours."
    printed = {(k, size) for k, sizes in BLOCK_SIZES.items() for size in sizes.split()}
    same = printed & {(b.k, f"{b.width_m:g}x{b.length_m:g}") for b in blocks.itertuples()}
    table_4 = (
        status(same == printed),
        (
            f"{len(same)} of {len(printed)} sizes are exactly ours. Their types are not compared: "
            "a block of 8 × 64 m is type I in the paper, and type II here."
        ),
    )
    least, most = NSR_PERCENT_BY_WIDTH[4]
    narrow = plots[plots.width_m == 4].set_index("length_m").nsr * 100
    by_width = (
        status(least <= narrow.mean() <= most),
        f"For plots 4 m wide, {least}–{most}% is printed. Here the mean is {narrow.mean():.1f}%, "
        "since averaging removes nugget. A very small search neighbourhood raises it, and with "
        "fits weighted by pairs alone it reaches the printed size.",
    )
    by_length = (
        status(narrow.idxmax() == BEST_PLOT.length_m),
        f"At a width of 4 m, ours peaks at a length of {narrow.idxmax():g} m, and the paper's at "
        f"{BEST_PLOT.length_m:g} m. The cause is unknown.",
    )
    best = blocks.k[blocks.nsr_over_range.idxmax()]
    over_range = (
        status(best == BEST_BLOCK_SIZE),
        f"On stand-in samples it peaks for blocks of {best}, and in the paper for "
        f"{BEST_BLOCK_SIZE}. The cause of any difference is unknown.",
    )
    eights = blocks[blocks.k == BEST_BLOCK_SIZE].set_index("type").efficiency
    efficiency = (
        status(eights.idxmax() == BEST_TYPE),
        f"The best type is {eights.idxmax()} here, and {BEST_TYPE} in the paper, which finds no "
        "significant difference between the types. The cause is unknown.",
    )
    drawn = REDRAWN, "Drawn from the text."
    items = {
        "Table 1": ("The samples in summary", INPUT, "As printed, above a line for the stand-in."),
        "Table 2": ("The plots", *table_2),
        "Table 3": ("The designs", INPUT, "Its plans are built, and their efficiency is added."),
        "Table 4": ("The layouts", *table_4),
        "Figure 1": ("The site", STAND_IN, "A map of samples replaces that of Morocco."),
        "Figure 2": ("The flow chart of simulation", *drawn),
        "Figure 3": ("The variogram of normal scores", STAND_IN, UNPUBLISHED),
        "Figure 4": ("From field to plots to residuals", STAND_IN, UNPUBLISHED),
        "Figure 5": ("Shapes of plot", *drawn),
        "Figure 6": ("Nugget-to-sill ratio by width", *by_width),
        "Figure 7": ("Nugget-to-sill ratio by length", *by_length),
        "Figure 8": ("The types of block", *drawn),
        "Figure 9": ("That ratio over the range, by block size", *over_range),
        "Figure 10": ("The efficiency of blocks", *efficiency),
    }
    found = []
    for name, (shows, *judged) in items.items():
        kind, count = name.lower().split()
        found.append(LedgerItem(PAPER, name, shows, f"{kind}-{kind}-{count}", *judged))
    return found


def claims(study: SimulationStudy, by_neighbours: pd.DataFrame) -> list[LedgerItem]:
    """The paper's equations and conclusions, tried on stand-in samples."""
    if not _has_every_item(study):
        return []
    as_printed, corrected = pedotransfer()[WATER]
    mean = TABLE_1.Mean[WATER]
    peak = study.plots.loc[study.plots.nsr.idxmax()]
    peak_plot = Size(peak.width_m, peak.length_m)
    peaks = by_neighbours.loc[by_neighbours.groupby("neighbours").nsr.idxmax()]
    matching = ((peaks.width_m == 4) & (peaks.length_m == 8)).sum()
    eights = study.blocks[study.blocks.k == BEST_BLOCK_SIZE]
    efficiency = eights.efficiency.mean()
    chosen = study.blocks.loc[study.blocks.nsr_over_range.idxmax()]
    by_width = study.plots.groupby("width_m").nsr.mean()
    spread = 100 * study.plots.groupby("width_m").nsr.agg(np.ptp)
    found = [
        (
            "Equation 1 gives the bulk density, and so a mean of 129.2 mm of water",
            "table-pedotransfer",
            status(within(as_printed, mean, 0.02 * mean), within(corrected, mean, 0.02 * mean)),
            f"At the mean soil, the silt term of our copy gives {as_printed:.0f} mm. With 0.0054 "
            f"for 0.054 it gives {corrected:.1f} mm (tolerance 2%).",
            "the paper's available water (once a zero is restored)",
        ),
        (
            "The variogram is spherical, with a nugget of 42% and a range of 80 m",
            "figure-draws",
            INPUT,
            f"{UNPUBLISHED} So few samples fix it only roughly.",
        ),
        (
            "Plots of 4 × 8 m have the greatest nugget-to-sill ratio, and so are best",
            "figure-neighbours",
            status(peak_plot == BEST_PLOT),
            f"Here the greatest is at {peak_plot}. Of {len(peaks)} search neighbourhoods, "
            f"{matching} put it at {BEST_PLOT}. The paper's peak is unexplained.",
            "its choice of 4 × 8 m plots",
        ),
        (
            "Equation 4: efficiency is the incomplete blocks' mean square over the complete ones'",
            "figure-figure-10",
            status(efficiency < 100, efficiency > 100),
            "In our copy it is upside down: only its inverse exceeds 100%, as the text needs.",
        ),
        (
            "Incomplete blocks of eight leave less error than complete blocks",
            "figure-figure-10",
            status(efficiency > 100),
            f"On average over the four types, ours are {efficiency:.0f}% as efficient. That leaves "
            "out the design's efficiency factor, as the paper does.",
            "its gain from incomplete blocks",
        ),
        (
            "So does each of the four types",
            "figure-figure-10",
            status((eights.efficiency > 100).all()),
            f"Ours run from {eights.efficiency.min():.0f} to {eights.efficiency.max():.0f}%. Type "
            "I is as long as its complete block, and so gains nothing in theory either "
            f"({eights.efficiency_theory.iloc[0]:.0f}%).",
        ),
        (
            "Blocks that run east to west are better, because of the site's trend",
            "table-best-types",
            UNTESTED,
            f"{UNPUBLISHED} No trend is needed, though: in theory those blocks already do better, "
            "because with plots of 4 × 8 m they are more compact.",
        ),
        (
            "The ratio is greatest for plots 4 m wide, and least for those 10 m wide",
            "figure-figure-6",
            status((by_width.idxmax(), by_width.idxmin()) == (4, 10)),
            f"Over the lengths, ours is greatest at a width of {by_width.idxmax():g} m, and least "
            f"at {by_width.idxmin():g} m.",
        ),
        (
            "At a width of 10 m, the length hardly changes the ratio",
            "figure-figure-7",
            status(spread[10] < spread[4] / 2),
            f"Ours spans {spread[10]:.1f} points there, and {spread[4]:.1f} at a width of 4 m. We "
            "ask for under half.",
        ),
        (
            "The four types of block do not differ significantly",
            "figure-figure-10",
            UNTESTED,
            "The paper names no test, and among simulations any real difference is significant if "
            "there are enough of them.",
        ),
        (
            "The final design has blocks of eight, in two rows from east to west",
            "table-table-4",
            status((chosen.k, chosen.type) == (BEST_BLOCK_SIZE, "IV")),
            f"By its criterion, blocks of {chosen.k} of type {chosen.type} are best here. Two rows "
            "are type IV, yet its results favour type III, one row. Our copy ends before it says "
            "why.",
            "its final design",
        ),
    ]
    return numbered_claims(PAPER, found)


def conclusion(items: list[LedgerItem]) -> str:
    """The paper's verdict."""
    return verdict(
        items,
        "Use simulated fields to compare blocks by their error, but do not choose a plot by its "
        "nugget-to-sill ratio, which depends on the simulator and favours the smallest.",
    )
