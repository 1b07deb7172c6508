"""The computed sentences of the reports on block size."""

import pandas as pd

from fieldplan.display.text import fixed, number, p_value, series
from fieldplan.methods.watson.efficiency import Along
from fieldplan.methods.watson.study import BlockStudy
from fieldplan.methods.watson.trial import Achieved, TrialEvidence
from fieldplan.numerics.least_squares import Verdict
from fieldplan.numerics.reml import MAX_PLOTS

# A smaller gain is not worth a more involved analysis.
WORTHWHILE_PERCENT = 103


def answer(study: BlockStudy) -> str:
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
    evidence = study.evidence
    if evidence is None:
        return []
    found = []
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
    replicate = study.replicate
    lines = -(-replicate.varieties // replicate.line_length)
    plot = "one unit of the data" if study.evidence else "a single plant"
    if replicate.plants_per_plot > 1:
        plot = f"a line of {replicate.plants_per_plot} {'units' if study.evidence else 'plants'}"
    way = f" along the {replicate.along}" if study.evidence else ""
    if lines == 1:
        return f"A plot is {plot}, and a replicate is one line of {replicate.varieties} plots{way}."
    source = (
        "like last season's"
        if study.evidence and study.evidence.had_replicates
        else "to fit the field"
    )
    return (
        f"A plot is {plot}. A replicate is {lines} {replicate.along} of up to "
        f"{replicate.line_length} plots, {source}, and blocks follow each other to and "
        "fro through it. The paper's replicates are single lines, in which complete blocks do "
        "worse and the gain looks larger."
    )


def fit(evidence: TrialEvidence) -> str:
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
    reaches = series(_reach(evidence, along) for along in evidence.ranges)
    words = f"{method} spatial structure. Plots are alike {reaches}."
    if evidence.verdict == Verdict.UNIDENTIFIED:
        words += (
            " The range is not identified, as the data allow very different ones. That matters "
            "little here: the gain rests on distances within a replicate, which were measured."
        )
    return words


def _reach(evidence: TrialEvidence, along: Along) -> str:
    reach, unit, by_row = evidence.ranges[along], evidence.field.unit, along == "rows"
    if reach > evidence.plots.across[not by_row]:
        return f"over the whole length of the {along}"
    metres = (
        f" ({number(reach * (unit.width_m if by_row else unit.length_m), 2)} m)" if unit else ""
    )
    return f"for about {number(reach, 2)} plots{metres} along the {along}"


def achieved(found: Achieved) -> str:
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
    apart = (cells.best_k - cells.k_printed.clip(upper=20)).abs()
    loss = (cells.best_percent - cells.percent).max()
    bound = (cells.percent_at_bound - cells.percent_printed).max()
    return (
        f"Our best size is the printed one in {(apart == 0).sum()} of {len(cells)} cases, and "
        f"never more than {apart.max()} plots from it. The optimum is flat: the printed size "
        f"loses at most {fixed(loss, 1)} points. With the upper bound in place of a real design's "
        f"E, the efficiencies would be up to {fixed(bound, 1)} points too high."
    )
