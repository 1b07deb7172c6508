"""The sentences and tables of the reports on soil samples and simulated fields."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fieldplan.designs.efficiency import balanced_factor
from fieldplan.fields.sizes import Size
from fieldplan.formats import fixed, number, series
from fieldplan.spatial.covariance import Ranged
from fieldplan.spatial.fitting import Verdict
from fieldplan.spatial.kriging import leave_one_out
from fieldplan.spatial.samples import Site
from fieldplan.topics.simulation import paper
from fieldplan.topics.simulation.designs import cochran_cox_factors
from fieldplan.topics.simulation.method import SimulationStudy

FEW_SAMPLES = 100


def answer(study: SimulationStudy) -> str:
    """The best block, and how the nugget's share falls as plots grow."""
    site, best, plot = study.site, study.best_layout, study.block_plot
    if site.model.nugget == site.model.sill:
        return (
            "The samples show no spatial structure, so the simulated fields are pure noise. On "
            "this evidence no shape of plot or block is better than another."
        )
    blocks = f"complete blocks of {best.size(plot)} do best"
    if best.k < study.treatments:
        blocks = (
            f"the best blocks have {best.k} plots, and measure {best.size(plot)} (east–west by "
            "north–south). They are "
            f"about {fixed(study.net_efficiency(best), 0)}% as efficient as the best complete "
            f"blocks, which fit within {study.best_complete.size(plot)}"
        )
    words = f"For {study.treatments} treatments in plots of {plot}, {blocks}."
    if not site.is_stated and site.fit.verdict == Verdict.NONE:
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
        words += (
            f" The paper's 36–55% may come from its simulator, and its pick of {plot} is "
            "unexplained."
        )
    return words + " All this is on stand-in samples." * (site.field is None)


def is_the_papers(study: SimulationStudy) -> bool:
    """Whether the settings are near enough to the paper's for its results to be compared."""
    settings = study.site.field, study.grid.spacing, study.block_plot, study.treatments
    same_model = study.site.model == paper.MODEL
    return settings == (None, 1, paper.BEST_PLOT, 16) and same_model and len(study.plots) > 1


def cautions(study: SimulationStudy) -> list[str]:
    """Why the gains in yield may be smaller than these."""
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
        if len(site.samples.x) < FEW_SAMPLES and not site.is_stated:
            found.append(
                f"With {len(site.samples.x)} samples the variogram is rough, and can miss a real "
                "pattern."
            )
        if site.fit.verdict == Verdict.UNIDENTIFIED and not site.is_stated:
            found.append("The variogram's range is not identified, so the gains are rough.")
    if study.settings.method not in study.simulators:
        found.append(
            "The site is too large for exact simulation at this spacing; it is sequential."
        )
    return found


def adjustments(study: SimulationStudy, area: Size, block_sizes: Sequence[int]) -> list[str]:
    """Where the study is not quite what was asked for."""
    site, found = study.site.size, []
    if area.width_m > site.width_m or area.length_m > site.length_m:
        used = Size(study.grid.cols * study.grid.spacing, study.grid.rows * study.grid.spacing)
        found.append(f"The area of {area} is larger than the site, so it was cut to {used}.")
    weighed = sorted({layout.k for layout in study.ensemble.blocks} - {study.treatments})
    if left_out := sorted(set(block_sizes) - {*weighed, study.treatments}):
        found.append(
            f"Blocks of {series(left_out)} were left out: an incomplete block has fewer plots than "
            f"the {study.treatments} treatments, and must fit the area. Those weighed are of "
            f"{series(weighed)}."
        )
    return found


def samples(site: Site, pair_distance_m: float = paper.PAIR_DISTANCE_M) -> str:
    """Where the samples come from, and which were used."""
    if site.field is None:
        whose = "paper's" if site.model == paper.MODEL else "stated"
        return (
            f"The paper's samples are not published. These {len(site.samples.x)} are a stand-in: "
            f"{len(site.samples.x) // 2} random points on {site.size}, each with a partner within "
            f"{pair_distance_m:g} m, with values drawn from the {whose} variogram and the paper's "
            "summary of available water. Their pattern is not that of the real site, and one draw "
            "of so few can have a variogram far from the model's."
        )
    words = f"The simulation uses samples at {len(site.samples.x):,} places on {site.size}."
    if site.merged:
        words += f" Duplicates of a place were averaged with it: {site.merged}."
    if site.left_out:
        words += f" They were picked at random, and {site.left_out:,} more left out to save memory."
    return words


def model(site: Site) -> str:
    """The variogram that is simulated."""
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
    """How well each sample is predicted from the others."""
    found = []
    for name, mean in {"simple": 0.0, "ordinary": None}.items():
        left_out = leave_one_out(site.model, site.scores, mean)
        missed = site.scores.value - left_out.mean
        explained = 1 - (missed**2).mean() / site.scores.value.var()
        ratio = (missed**2 / left_out.variance).mean()
        found.append(
            f"{name} kriging explains {fixed(100 * explained, 0)}% of the variance, with squared "
            f"errors {fixed(ratio, 2)} times what it expects"
        )
    chance = 2 * np.sqrt(2 / len(site.scores.value))
    known = " The stand-in's model is the true one, so any more is the luck of its draw."
    return (
        f"Leaving out each sample in turn, {'; '.join(found)}. A sound model usually has a ratio "
        f"within {fixed(chance, 1)} of 1.{known * (site.field is None)}"
    )


def simulation(study: SimulationStudy) -> str:
    """How many fields were simulated, and by which method."""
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
    """Our findings on plots and blocks, beside the paper's."""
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
        "The paper says that it simulated from a small neighbourhood, and gives no number. With "
        "very few neighbours, sequential simulation makes the nugget patchy, so that it does not "
        "average away. If the fits are also weighted by pairs alone, the ratios come near the "
        "printed ones. That may be their cause. The "
        f"peak at {paper.BEST_PLOT} stays unexplained.",
        f"Block size. NSR over range is greatest here for blocks of {by_size.idxmax()}, where the "
        f"paper has {paper.BEST_BLOCK_SIZE}. It prints {printed}; our best types give {ours}. "
        "The cause is unknown.",
        f"Incomplete blocks. {(incomplete.efficiency > 100).sum()} of our {len(incomplete)} "
        "layouts beat complete blocks; the paper's four with eight plots all do. On average, "
        f"{ways.idxmin()} blocks leave less error here, and east–west ones in the paper.",
    ]


def plan(table: pd.DataFrame, site: Size, radius_m: float) -> str:
    """The sampling plan, and the length of its walk."""
    walk = np.hypot(table.x.diff(), table.y.diff()).sum()
    return (
        f"Take {len(table)} samples on {site}: {len(table) // 2} at random, each with a partner "
        f"within {radius_m:g} m. In the order of the table, that is a walk of "
        f"{number(walk / 1000, 2)} km. Distances are from the south-west corner."
    )


def samples_table(site: Site) -> pd.DataFrame:
    """The paper's Table 1: the samples in summary."""
    values = site.samples.value
    cv = 100 * values.std(ddof=1) / values.mean() if values.min() >= 0 else float("nan")
    own = [values.mean(), values.min(), values.max(), cv]
    if site.field is not None:
        return pd.DataFrame([own], pd.Index([site.trait], name="Variable"), paper.TABLE_1.columns)
    table = paper.TABLE_1.copy()
    table.loc["Stand-in water (mm)"] = own
    return table


def plots_table(study: SimulationStudy) -> pd.DataFrame:
    """The paper's Table 2: each plot, with its nugget-to-sill ratio."""
    found = study.plots
    table = pd.DataFrame(
        {
            "Plot (m)": _sizes(found),
            "Columns": found["columns"],
            "Rows": found.rows,
            "Plots": found["columns"] * found.rows,
            "NSR, simulated": 100 * found.nsr,
            "2.5%": 100 * found.nsr_low,
            "97.5%": 100 * found.nsr_high,
            "Theory": 100 * found.nsr_theory,
            "Fit to theory": 100 * found.nsr_theory_fitted,
        }
    )
    if study.site.field is None:
        printed = {width: f"{a}–{b}" for width, (a, b) in paper.NSR_PERCENT_BY_WIDTH.items()}
        table["Printed"] = found.width_m.map(printed).fillna("")
    return table


def named_designs_table(study: SimulationStudy) -> pd.DataFrame:
    """``designs_table`` with the efficiency factor of each design that the paper names."""
    table = designs_table(study)
    if study.treatments == max(paper.DESIGNS):
        table["Its efficiency factor"] = table["Plots in a block"].map(cochran_cox_factors())
    return table


def designs_table(study: SimulationStudy) -> pd.DataFrame:
    """The paper's Table 3: each block size, with the best possible efficiency factor."""
    sizes = sorted(set(study.blocks.k), reverse=True)
    table = pd.DataFrame({"Plots in a block": sizes})
    table["Efficiency factor, at most"] = [balanced_factor(study.treatments, k) for k in sizes]
    if study.treatments == max(paper.DESIGNS):
        table["The paper's design"] = [paper.DESIGNS.get(k, "") for k in sizes]
    return table


def blocks_table(study: SimulationStudy) -> pd.DataFrame:
    """The paper's Table 4: each type of block, with its error and efficiency."""
    found = study.blocks
    return pd.DataFrame(
        {
            "Plots": found.k,
            "Type": found.type,
            "Block (m)": _sizes(found),
            "NSR ÷ range": found.nsr_over_range,
            "Error mean square": found.mean_square,
            "Efficiency (%)": found.efficiency,
            "In theory": found.efficiency_theory,
            "Net of the design": found.efficiency_net,
        }
    )


def _sizes(table: pd.DataFrame) -> list[str]:
    return [f"{line.width_m:g} × {line.length_m:g}" for line in table.itertuples()]


def draws(fits: pd.DataFrame) -> str:
    """The rule that picked the stand-in, and how far the other draws lie from it."""
    nugget = fits["Nugget (%)"]
    low, high = nugget.quantile([0.1, 0.9])
    return (
        f"So {len(fits)} sets were drawn, and the one with the median fitted nugget is used: "
        f"{nugget[fits.Used].iloc[0]:.0f}% of the sill. Four draws in five lie between {low:.0f}% "
        f"and {high:.0f}%, and {fits['Range (m)'].isna().sum()} show no structure at all. The "
        "simulation uses the true model, and not the fit."
    )


def neighbours_table(by_neighbours: pd.DataFrame) -> pd.DataFrame:
    """For each neighbourhood, the mean NSR at each width, and the plot with the greatest."""
    table = by_neighbours.pivot_table("nsr", "neighbours", "width_m")
    table = table.rename(columns=lambda width: f"{width:g} m wide").rename_axis("Neighbours")
    peaks = by_neighbours.loc[by_neighbours.groupby("neighbours").nsr.idxmax()]
    return table.assign(**{"Greatest at (m)": _sizes(peaks)})
