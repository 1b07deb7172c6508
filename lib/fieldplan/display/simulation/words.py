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

FEW_SAMPLES = 100


def answer(study: SimulationStudy) -> str:
    site, best, plot = study.site, study.best_layout, study.block_plot
    if site.model.nugget == site.model.sill:
        return (
            "The samples show no spatial structure, so the simulated fields are pure noise. On "
            "this evidence no shape of plot or block is better than another."
        )
    blocks = f"complete blocks of {best.size(plot)} do best"
    if best.k < study.treatments:
        blocks = (
            f"blocks of {best.k} plots, {best.size(plot)} (east–west by north–south), do best: "
            f"about {fixed(study.net_efficiency(best), 0)}% as efficient as the best complete "
            f"blocks, of {study.best_complete.size(plot)}"
        )
    words = f"For {study.treatments} treatments in plots of {plot}, {blocks}."
    if site.field is not None and site.fit.verdict == Verdict.NONE:
        words = f"The samples show no spatial structure beyond chance, so this is a guess. {words}"
    plots = study.plots.assign(area=study.plots.width_m * study.plots.length_m)
    small, large = plots.loc[plots.area.idxmin()], plots.loc[plots.area.idxmax()]
    if small.area < large.area:
        words += (
            " The nugget-to-sill ratio, the random part of a plot's variance, falls from "
            f"{small.nsr_theory:.1%} at {Size(small.width_m, small.length_m)} to "
            f"{large.nsr_theory:.1%} at {Size(large.width_m, large.length_m)} (fits to the "
            f"simulated fields find {small.nsr:.1%} and {large.nsr:.1%})."
        )
    if is_the_papers(study):
        words += f" The paper's 36–55%, and its pick of {plot}, do not follow from its own model."
    return words + " All this is on stand-in samples." * (site.field is None)


def is_the_papers(study: SimulationStudy) -> bool:
    """Whether the settings are near enough to the paper's for its results to be compared."""
    settings = study.site.field, study.grid.spacing, study.block_plot, study.treatments
    return settings == (None, 1, paper.BEST_PLOT, 16) and len(study.plots) > 1


def cautions(study: SimulationStudy) -> list[str]:
    site, found = study.site, []
    if site.field is not None:
        found.append(
            f"These figures are for {site.trait}. If that is a soil property, yield has noise of "
            "its own, and blocks will gain less than this."
        )
        found.append(
            f"The nugget is taken to change from one {study.grid.spacing:g} m node to the next, so "
            "plots average most of it away. If it is patchier than that, blocks gain less: try a "
            "wider spacing to see how much."
        )
        if len(site.samples.x) < FEW_SAMPLES:
            found.append(
                f"With {len(site.samples.x)} samples the variogram is rough, and can miss a real "
                "pattern."
            )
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
    chance = 2 * np.sqrt(2 / len(site.scores.values))
    known = " The stand-in's model is the true one, so any more is the luck of its draw."
    return (
        f"Leaving out each sample in turn, {'; '.join(found)}. A sound model usually has a ratio "
        f"within {fixed(chance, 1)} of 1.{known * (site.field is None)}"
    )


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
        "away, as when it varies over several metres, but the paper simulates it at 1 m. The "
        "cause is unknown.",
        f"Block size. NSR over range is greatest here for blocks of {by_size.idxmax()}, where the "
        f"paper has {paper.BEST_BLOCK_SIZE}. It prints {printed}; our best types give {ours}. "
        "The cause is unknown.",
        f"Incomplete blocks. {(incomplete.efficiency > 100).sum()} of our {len(incomplete)} "
        "layouts beat complete blocks; the paper's four with eight plots all do. On average, "
        f"{ways.idxmin()} blocks leave less error here, and east–west ones in the paper.",
    ]


def plan(table: pd.DataFrame, site: Size, radius_m: float) -> str:
    walk = np.hypot(table.x.diff(), table.y.diff()).sum()
    return (
        f"Take {len(table)} samples on {site}: {len(table) // 2} at random, each with a partner "
        f"within {radius_m:g} m. In the order of the table, that is a walk of "
        f"{number(walk / 1000, 2)} km. Distances are from the south-west corner."
    )
