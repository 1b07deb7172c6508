"""The sentences and tables of the reports on block size."""

import math
from collections.abc import Mapping
from dataclasses import astuple

import numpy as np
import pandas as pd

from fieldplan.designs.search import Design
from fieldplan.fields.sizes import as_step
from fieldplan.formats import fixed, number, p_value, series
from fieldplan.mixed.spherical_fit import MAX_PLOTS
from fieldplan.spatial.covariance import Model
from fieldplan.spatial.fitting import Verdict
from fieldplan.spatial.variograms import Direction
from fieldplan.topics.blocks import paper
from fieldplan.topics.blocks.evidence import Achieved, TrialEvidence
from fieldplan.topics.blocks.method import BlockStudy
from fieldplan.topics.blocks.screening import Screening

# The best of the paper's table is near 200.
IMPLAUSIBLE_PERCENT = 500


# A smaller gain is not worth a more involved analysis.
WORTHWHILE_PERCENT = 103
DESIGN_DECIMALS = {"Efficiency factor, E": 4, "Upper bound": 4, "λ": 2, "Efficiency (%)": 1}


def answer(study: BlockStudy) -> str:
    """The best block size, and what it gains."""
    best, replicate = study.best, study.replicate
    trial = f"{replicate.varieties} varieties in {study.replicates} replicates"
    if study.evidence and study.evidence.verdict == Verdict.NONE:
        guess = study.under(study.evidence.reml.peak).best if study.evidence.reml else None
        return (
            f"No spatial structure was found, so for {trial} nothing speaks against complete "
            "blocks. A small trial can miss a real pattern, and incomplete blocks are cheap "
            "insurance."
        ) + (
            f" The best-fitting model, which could be chance, gives blocks of {guess.k} an "
            f"efficiency of {fixed(guess.percent, 0)}%."
            if guess and guess.percent >= WORTHWHILE_PERCENT
            else ""
        )
    if best is None or best.percent < WORTHWHILE_PERCENT:
        gain = f"blocks of {best.k} reach only {fixed(best.percent, 1)}%" if best else "none gains"
        return (
            f"For {trial}, complete blocks will do. Smaller blocks remove too little variation to "
            f"pay for comparing fewer varieties directly: {gain}."
        )
    way = f" along the {study.direction}" if study.evidence else ""
    others = [k for k in study.nearly_best if k != best.k]
    near = f" Blocks of {series(others, 'or')} are within 1% of that." if others else ""
    return (
        f"For {trial}, use blocks of {best.k} neighbouring plots{way}. They are predicted to be "
        f"{fixed(best.percent, 0)}% as efficient as complete blocks, which would need "
        f"{fixed(study.replicates * best.percent / 100, 1)} replicates to match them.{near} Of the "
        f"variation between plots, {study.spatial_share:.0%} is spatial."
    )


def cautions(study: BlockStudy) -> list[str]:
    """Where the trial is unlike the one that is planned."""
    evidence, found = study.evidence, []
    if study.best and study.best.percent > IMPLAUSIBLE_PERCENT:
        plants = study.replicate.plants_per_plot
        why = (
            f"averages its nugget away over {plants:,} plants"
            if plants > 1
            else "has so little nugget"
        )
        found.append(
            f"A gain to {study.best.percent:,.0f}% is far beyond what trials achieve. The model "
            f"{why}, and real plots keep errors of their own. Trust the block size more than the "
            "gain, and check plants_per_plot and the nugget."
        )
    if evidence is None:
        return found
    trial = evidence.field.trial
    if trial is None:
        found.append("The data has no treatments, so it was taken as a uniformity trial.")
    elif len(trial.factors) > 1:
        found.append(
            f"Each combination of {series(trial.factors)} was taken as one variety. If a factor "
            "needs large plots, as in a split plot, these blocks cannot be sown."
        )
    if trial is not None and study.replicate.varieties > 2 * trial.treatments:
        found.append(
            f"A replicate of {study.replicate.varieties} varieties is far larger than last "
            f"season's of {trial.treatments}, so the gain is an extrapolation."
        )
    return found


def layout(study: BlockStudy) -> str:
    """How the plots of a replicate were taken to lie."""
    replicate = study.replicate
    lines = math.ceil(replicate.varieties / replicate.line_length)
    plot = "one unit of the data" if study.evidence else "a single plant"
    if replicate.plants_per_plot > 1:
        plot = f"a line of {replicate.plants_per_plot} {'units' if study.evidence else 'plants'}"
    way = f" along the {replicate.along}" if study.evidence else ""
    if lines == 1:
        return f"A plot is {plot}, and a replicate is one line of {replicate.varieties} plots{way}."
    as_before = study.evidence and study.evidence.had_replicates
    source = "like last season's" if as_before else "to fit the field"
    return (
        f"A plot is {plot}. A replicate is {lines} {replicate.along} of up to "
        f"{replicate.line_length} plots, {source}, and blocks follow each other to and "
        "fro through it. The paper's replicates are single lines, in which complete blocks do "
        "worse and the gain looks larger."
    )


def fit(evidence: TrialEvidence) -> str:
    """The model that predicts, and the ranges that it finds."""
    if evidence.reml is None:
        method = (
            f"REML takes at most {MAX_PLOTS:,} plots, so the prediction uses the fits to the "
            "residuals, with their bias undone by formula. They show"
        )
    else:
        method = (
            f"The prediction uses a fit by REML ({p_value(evidence.reml.p_value)}), which shows"
        )
    if evidence.verdict == Verdict.NONE:
        return f"{method} no spatial structure: near plots are no more alike than far ones."
    ranges = series(_range_in_words(evidence, along) for along in evidence.ranges)
    words = f"{method} spatial structure. Plots are alike {ranges}."
    if evidence.verdict == Verdict.UNIDENTIFIED:
        words += (
            " The range is not identified, as the data allow very different ones. That matters "
            "little here: the gain rests on distances within a replicate, which were measured."
        )
    return words


def _range_in_words(evidence: TrialEvidence, along: Direction) -> str:
    distance, unit = evidence.ranges[along], evidence.field.unit
    side = 0 if along == "rows" else 1
    if distance > evidence.plots.greatest_lags[side]:
        return f"over the whole length of the {along}"
    metres = f" ({number(distance * as_step(unit)[side], 2)} m)" if unit else ""
    return f"for about {number(distance, 2)} plots{metres} along the {along}"


def achieved(found: Achieved) -> str:
    """What last season's blocks gained, beside the model's prediction for them."""
    analysis = found.analysis
    return (
        f"Last season's blocks of {found.block_size} (E = {fixed(analysis.efficiency_factor, 3)}) "
        f"achieved an efficiency of {fixed(100 * analysis.efficiency, 0)}%, where the model "
        f"predicts {fixed(found.predicted_percent, 0)}% for those same blocks. That is with "
        f"recovery of inter-block information, from a variance of {number(analysis.block_variance)}"
        f" between blocks and {number(analysis.residual_variance)} within. Both figures come from "
        "the same yields, so this is no independent test."
    )


def paper_answer(cells: pd.DataFrame) -> str:
    """Whether the paper's shares and efficiencies reproduce."""
    ten, one = (cells.best_percent[cells.plants == plants] - 100 for plants in (10, 1))
    share, percent = ((cells[k] - cells[f"{k}_printed"]).abs().max() for k in ("share", "percent"))
    return (
        f"From the paper's variograms, all {len(cells)} spatial shares agree within "
        f"{fixed(share, 2)} points, and all {len(cells)} efficiencies within {fixed(percent, 1)}, "
        "with designs that were built here. For plots of ten plants, incomplete blocks gain "
        f"{fixed(ten.min(), 0)}% to {fixed(ten.max(), 0)}%; for single plants, at most "
        f"{fixed(one.max(), 0)}%."
    )


def paper_differences(cells: pd.DataFrame) -> str:
    """How our best sizes differ from the printed ones."""
    apart = (cells.best_k - cells.k_printed.clip(upper=20)).abs()
    loss = (cells.best_percent - cells.percent).max()
    bound = (cells.percent_at_bound - cells.percent_printed).max()
    return (
        f"Our best size is the printed one in {(apart == 0).sum()} of {len(cells)} cases, and "
        f"never more than {apart.max()} plots from it. The optimum is flat: the printed size "
        f"loses at most {fixed(loss, 1)} points. With the upper bound in place of a real design's "
        f"E, the efficiencies would be up to {fixed(bound, 1)} points too high."
    )


def designs_table(found: Mapping[int, Design]) -> pd.DataFrame:
    """Each design's blocks, its efficiency factor and its bound."""
    rows = [(k, _blocks(design), design.efficiency, design.bound) for k, design in found.items()]
    names = ["Block size", "A replicate has", "Efficiency factor, E", "Upper bound"]
    return pd.DataFrame(rows, columns=names)


def efficiency_table(study: BlockStudy) -> pd.DataFrame:
    """The designs, with the λ and the efficiency of each."""
    table = designs_table(study.designs)
    table["λ"] = [point.ratio for point in study.curve]
    table["Efficiency (%)"] = [point.percent for point in study.curve]
    return table


def fits_table(evidence: TrialEvidence) -> pd.DataFrame:
    """The fits to the residuals, and the unbiased model, in each direction."""

    def parameters(model: Model, distance: float | None) -> tuple[float, float, float]:
        return model.nugget, model.sill - model.nugget, distance or np.nan

    rows = []
    for along, fit in evidence.fits.items():
        fitted = parameters(fit.model, fit.practical_range)
        rows.append((f"Residuals, {along}", *fitted, 100 * fit.r_squared, str(fit.verdict)))
    unbiased = "REML" if evidence.reml else "Bias undone"
    for along in evidence.variograms:
        fitted = parameters(evidence.model, evidence.ranges.get(along))
        rows.append((f"{unbiased}, {along}", *fitted, np.nan, str(evidence.verdict)))
    names = ["Fit", "Nugget", "Partial sill", "Range (plots)", "R² (%)", "Verdict"]
    return pd.DataFrame(rows, columns=names)


def semivariances_table(evidence: TrialEvidence) -> pd.DataFrame:
    """The points of the residuals' variograms."""
    columns: dict[str, pd.Series] = {}
    for along, variogram in evidence.variograms.items():
        lag = variogram.lag.round().astype(int)
        columns[f"Along {along}"] = pd.Series(variogram.semivariance, lag)
        columns[f"Pairs in {along}"] = pd.Series(variogram.pairs, lag)
    return pd.DataFrame(columns).rename_axis("Distance (plots)")


def alternatives_table(study: BlockStudy) -> pd.DataFrame:
    """The best size under other plots, and under the paper's fits to the residuals."""
    own = study.replicate.plants_per_plot
    cases = {"As above": study}
    for plants in sorted({1, 2 * own, 4 * own} - {own}):
        cases[f"Plots {plants} unit{'s' * (plants > 1)} long"] = study.under(study.model, plants)
    for along, fit in study.evidence.fits.items() if study.evidence else ():
        cases[f"Fit to the residuals along {along}"] = study.under(fit.model)
    keys = {
        "spatial_percent": "Spatial (%)",
        "best_block_size": "Best size",
        "best_percent": "Efficiency (%)",
    }
    table = pd.DataFrame([case.results() for case in cases.values()], pd.Index(cases, name="Case"))
    return table[list(keys)].rename(columns=keys)


def paper_inputs_table() -> pd.DataFrame:
    """The variograms that the paper's Table 2 prints."""
    names = [
        "Variate",
        "Trial",
        "Curves, of 6",
        "Nugget",
        "Partial sill",
        "Range",
        "Sill",
        "R² (%)",
    ]
    return pd.DataFrame([astuple(row)[: len(names)] for row in paper.TABLE_2], columns=names)


def beside_paper_table(cells: pd.DataFrame, plants: int) -> pd.DataFrame:
    """The paper's Table 2 beside ours, for plots of so many plants."""
    own = cells[cells.plants == plants]
    return pd.DataFrame(
        {
            "Variate": own.variate + ", " + own.trial,
            "Spatial % printed": own.share_printed,
            "Spatial % ours": own.share,
            "Best size printed": [">20" if k > 20 else str(k) for k in own.k_printed],
            "Efficiency printed": own.percent_printed,
            "Ours at that size": own.percent,
            "Our best size": own.best_k,
            "Ours at our best": own.best_percent,
        }
    )


def _blocks(design: Design) -> str:
    sizes, counts = np.unique(design.block_sizes, return_counts=True)
    return " and ".join(f"{n} of {size}" for size, n in zip(sizes[::-1], counts[::-1], strict=True))


def screened(found: Screening) -> str:
    """How many curves passed, and whether the paper would count the trait as dependent."""
    passed = sum(curve.satisfactory for curve in found.curves)
    words = (
        f"Of {len(found.curves)} curves in {len(found.trials)} trials, {passed} fit satisfactorily."
    )
    if not found.failed:
        return (
            f"{words} Every trial has one, so the paper would call this trait spatially dependent."
        )
    return (
        f"{words} None does in {series(found.failed)}, so the paper would not call this trait "
        "spatially dependent. The gain is for the other trials, and would not come every time."
    )


def screening_means_table(found: Screening, study: BlockStudy) -> pd.DataFrame:
    """A line of the paper's Table 2, for these trials."""
    results = study.results()
    line = {"Curves": sum(curve.satisfactory for curve in found.curves), **found.means}
    line["Sill"] = study.model.sill
    line["Spatial (%)"], line["Best size"] = results["spatial_percent"], results["best_block_size"]
    return pd.DataFrame([line | {"Efficiency (%)": results["best_percent"]}])


def flatness(cells: pd.DataFrame) -> str:
    """Why the best sizes differ: the loss from the printed size, beside our doubt about E."""
    differs = cells[cells.best_k != cells.k_printed.clip(upper=20)]
    loss = differs.best_percent - differs.percent
    gap = (differs.percent - differs.percent_printed).abs()
    one = differs.plants == 1
    return (
        f"In the {one.sum()} cases with one plant a plot, our size beats the printed one by at "
        f"most {fixed(loss[one].max(), 2)} points, less than the last digit that the paper "
        f"prints. In the {(~one).sum()} with ten, it does by at most "
        f"{fixed(loss[~one].max(), 2)}, while our efficiency at the printed size is up to "
        f"{fixed(gap[~one].max(), 2)} from the paper's. So a slightly different design could turn "
        "each choice. The paper prints neither its designs nor how it averaged unequal blocks, "
        "and we do not know which made the difference."
    )
