"""The computed sentences of the reports on soil samples."""

import numpy as np
import pandas as pd

from fieldplan.display.text import fixed, number, series
from fieldplan.fields.sizes import Size
from fieldplan.methods.fagroud import paper
from fieldplan.methods.fagroud.site import Site
from fieldplan.methods.fagroud.study import SimulationStudy
from fieldplan.numerics.covariance import Ranged
from fieldplan.numerics.kriging import leave_one_out
from fieldplan.numerics.least_squares import Verdict

FEW_SAMPLES = 60


def answer(study: SimulationStudy) -> str:
    site, best = study.site, study.best_layout
    if site.model.nugget == site.model.sill:
        return (
            "The samples show no spatial structure, so the simulated fields are pure noise. On "
            "this evidence no shape of plot or block is better than another, and complete blocks "
            "will do."
        )
    plots = study.plots.assign(area=study.plots.width_m * study.plots.length_m)
    small, large = (plots.loc[plots.area.idxmin()], plots.loc[plots.area.idxmax()])
    line = study.blocks.set_index(["k", "type"]).loc[best.k, best.type]
    blocks = f"complete blocks of {best.size(study.block_plot)} do best"
    if best.k < study.treatments:
        blocks = (
            f"blocks of {best.k} plots, {best.size(study.block_plot)} (east–west by north–south), "
            f"do best: up to {fixed(line.efficiency_net, 0)}% as efficient as complete blocks"
        )
    words = (
        f"For {study.treatments} treatments in plots of {study.block_plot}, {blocks}. The random "
        f"share of the variation between plots falls as they grow, from {small.nsr_theory:.1%} at "
        f"{Size(small.width_m, small.length_m)} to {large.nsr_theory:.1%} at "
        f"{Size(large.width_m, large.length_m)} (fits to the simulated fields find {small.nsr:.1%} "
        f"and {large.nsr:.1%})."
    )
    if site.field is not None:
        return f"{words} The rest is spatial, which is why blocks matter."
    return (
        f"{words} The paper finds 36–55% and picks {paper.BEST_PLOT}, which does not follow from "
        "its own model. All this is on stand-in samples."
    )


def cautions(study: SimulationStudy) -> list[str]:
    site, found = study.site, []
    if site.field is not None:
        found.append(
            f"These figures are for {site.trait}, not for yield. Yield has noise of its own, so "
            "blocks will gain less than this."
        )
        if len(site.samples.x) < FEW_SAMPLES:
            found.append(f"With {len(site.samples.x)} samples, the variogram is rough.")
        if site.fit.verdict == Verdict.UNIDENTIFIED:
            found.append("The variogram's range is not identified, so the gains are rough.")
    if study.settings.method not in study.simulators:
        found.append(
            "The site is too large for exact simulation at this spacing; it is sequential."
        )
    return found


def samples(site: Site) -> str:
    if site.field is None:
        return (
            f"The paper's samples are not published. These {len(site.samples.x)} are a stand-in: "
            f"{paper.PAIRS} random points on {site.size}, each with a partner within "
            f"{paper.PAIR_DISTANCE_M:g} m, with values drawn from the paper's variogram and its "
            "summary of available water. Their pattern is not that of the real site, and one draw "
            "of so few can have a variogram far from the model's."
        )
    words = f"The simulation uses samples at {len(site.samples.x):,} places on {site.size}."
    if site.samples.merged:
        words += f" Duplicates of a place were averaged with it: {site.samples.merged}."
    if site.left_out:
        words += f" They were picked at random, and {site.left_out:,} more left out to save memory."
    return words


def model(site: Site) -> str:
    structure = site.model.parts[-1]
    if not isinstance(structure, Ranged):
        return "Near samples are no more alike than far ones, so the model is a nugget alone."
    return (
        f"The model is spherical, with a nugget of {site.model.nugget / site.model.sill:.0%} and a "
        f"range of {number(structure.practical_range)} m. The nugget is taken as variation from "
        "one node to the next: a node on a sample has its value, and all others keep the nugget's "
        "variance."
    )


def validation(site: Site) -> str:
    found = []
    for name, mean in {"simple": 0.0, "ordinary": None}.items():
        left_out = leave_one_out(site.model, site.scores, mean)
        missed = site.scores.values - left_out.mean
        explained = 1 - (missed**2).mean() / site.scores.values.var()
        ratio = (missed**2 / left_out.variance).mean()
        found.append(
            f"{name} kriging explains {fixed(100 * explained, 0)}% of the variance, with squared "
            f"errors {fixed(ratio, 2)} times what it expects"
        )
    return f"Leaving out each sample in turn, {'; '.join(found)}. A sound model has a ratio near 1."


def simulation(study: SimulationStudy) -> str:
    grid, settings = study.grid, study.settings
    how = "exactly, by circulant embedding conditioned by kriging"
    if next(iter(study.simulators)) == "sequential":
        path = "along one random path" if settings.shared_path else "each along its own path"
        how = f"sequentially, {path}, from {settings.neighbours} neighbours"
    return (
        f"{settings.realisations} fields of {grid.rows} × {grid.cols} nodes, {grid.spacing:g} m "
        f"apart, were simulated {how}."
    )


def beside_paper(study: SimulationStudy) -> list[str]:
    plots, blocks = study.plots, study.blocks
    peak = plots.loc[plots.nsr.idxmax()]
    incomplete = blocks[blocks.k < study.treatments]
    by_size = blocks.groupby("k").nsr_over_range.max()
    printed = series(f"{value} at {k}" for k, value in paper.NSR_OVER_RANGE.items())
    ours = series(f"{number(by_size[k], 2)} at {k}" for k in paper.NSR_OVER_RANGE if k in by_size)
    across = incomplete.type.isin(["III", "IV"])
    ways = incomplete.groupby(np.where(across, "east–west", "north–south")).mean_square.mean()
    return [
        "Plots. The paper prints an NSR of 36.5–55.1% at a width of 4 m, and 29.2–30.3% at 10 m. "
        f"Its samples have a nugget of {paper.MODEL.nugget:.0%}, and a mean of n nodes keeps only "
        f"1/n of that. The greatest NSR here is {peak.nsr:.1%}, at "
        f"{Size(peak.width_m, peak.length_m)}. "
        "Printed values so near the samples' own would arise if the nugget were not averaged "
        "away, but the cause is unknown.",
        f"Block size. NSR over range is greatest here for blocks of {by_size.idxmax()}, where the "
        f"paper has {paper.BEST_BLOCK_SIZE}. It prints {printed}; our best types give {ours}. "
        "The cause is unknown.",
        f"Incomplete blocks. {(incomplete.efficiency > 100).sum()} of our {len(incomplete)} layouts "
        "beat complete blocks; the paper's four with eight plots all do. On average, "
        f"{ways.idxmin()} blocks leave less error here, and east–west ones in the paper.",
    ]


def plan(table: pd.DataFrame, site: Size, radius_m: float) -> str:
    walk = np.hypot(table.x.diff(), table.y.diff()).sum()
    return (
        f"Take {len(table)} samples on {site}: {len(table) // 2} at random, each with a partner "
        f"within {radius_m:g} m. In the order of the table, that is a walk of "
        f"{number(walk / 1000, 2)} km. Distances are from the south-west corner."
    )
