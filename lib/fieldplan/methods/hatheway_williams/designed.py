"""Strata from the raw data of randomised blocks, split plots and lattices.

Each grouping's mean square is adjusted for treatments. The variance components that they imply
then give the mean squares of a uniformity trial on the same ground (Koch & Rigney 1951).
"""

import numpy as np
from scipy import sparse

from fieldplan.arrays import Floats, Ints
from fieldplan.errors import InputError, listing
from fieldplan.fields.field import Trial
from fieldplan.fields.names import find_column
from fieldplan.fields.trials import combine
from fieldplan.methods.hatheway_williams.strata import Strata, make_strata
from fieldplan.numerics.anova import nested_anova

MAX_GROUPS = 4_000


def trial_strata(trial: Trial, strata: str | None = None) -> Strata:
    """``strata`` names the columns that group the plots, largest groups first."""
    strata = strata or trial.strata
    groupings = _named(trial, strata) if strata else _detected(trial)
    counts = [1, *(int(codes.max()) + 1 for codes in groupings.values()), len(trial.value)]
    if not groupings or (np.diff(counts) <= 0).any() or counts[-2] > MAX_GROUPS:
        raise InputError(
            f"The plots fall into {listing(counts[1:-1]) or 'no'} groups, but Smith's index needs "
            f"at least one level of groups (at most {MAX_GROUPS:,}), each smaller than the last "
            "and larger than one plot. Name the grouping columns, such as strata rep,block."
        )
    names = [*groupings, "plots" if len(groupings) == 1 else "smallest plots"]
    anova = nested_anova(trial.value, trial.treatment, list(groupings.values()))
    if (anova.degrees_of_freedom < 1).any():
        raise InputError(
            f"The treatments leave no degrees of freedom among the "
            f"{names[int(np.argmin(anova.degrees_of_freedom))]}, so their variance is unknown. "
            "Use a replicated trial, or check treatment and strata."
        )
    sizes = _sizes(list(groupings.values()))
    uniformity = np.triu(np.ones((len(sizes), 1)) * sizes)
    conversion = uniformity @ np.linalg.inv(anova.expectation)
    df = anova.degrees_of_freedom.astype(float)
    return make_strata(names, sizes, counts[1], anova.mean_squares, df, conversion)


def _sizes(groupings: list[Ints]) -> Floats:
    """Plots in each kind of group, as sown: the fullest replicate has lost the fewest."""
    top = groupings[0]
    parts = [np.bincount(top[np.unique(codes, return_index=True)[1]]).max() for codes in groupings]
    return np.append(np.bincount(top).max() / np.array(parts), 1.0)


def _named(trial: Trial, strata: str) -> dict[str, Ints]:
    header = list(trial.labels)
    groupings: dict[str, Ints] = {}
    for part in strata.split(","):
        name = header[find_column(header, part, "strata", "the trial")]
        larger = list(groupings.values())[-1:]
        title = f"whole plots of {name}" if name in trial.factors else f"groups by {name}"
        groupings[title] = combine(*larger, trial.labels[name])
    return groupings


def _detected(trial: Trial) -> dict[str, Ints]:
    """Replicates and blocks, then each factor whose plots lie together as whole plots."""
    named = {"replicates": trial.replicate, "blocks": trial.block}
    groupings = {name: codes for name, codes in named.items() if codes is not None}
    if not groupings:
        return groupings
    factors = list(trial.factors)
    while factors:
        larger = list(groupings.values())[-1]
        splits = {name: combine(larger, trial.labels[name]) for name in factors}
        splits = {n: c for n, c in splits.items() if larger.max() < c.max() < 0.6 * len(c)}
        if splits and (trial.row is None or trial.col is None):
            raise InputError(
                f"Several plots of a replicate share a level of {listing(splits)}, and without "
                "positions a split plot cannot be told from a factorial. Name the groupings, "
                f"largest first: strata REPLICATE,{next(iter(splits))} for a split plot, or the "
                "replicate's column alone."
            )
        whole = [name for name, codes in splits.items() if _lie_together(trial, codes)]
        if not whole:
            break
        name = min(whole, key=lambda name: splits[name].max())
        groupings[f"whole plots of {name}"] = splits[name]
        factors.remove(name)
    return groupings


def _lie_together(trial: Trial, codes: Ints) -> bool:
    """Whether nearly every group is one unbroken piece of land; a lost plot may break a few."""
    assert trial.row is not None and trial.col is not None
    index = np.full((trial.row.max() + 2, trial.col.max() + 2), -1)
    index[trial.row, trial.col] = plots = np.arange(len(codes))
    first = np.tile(plots, 2)
    second = np.append(index[trial.row + 1, trial.col], index[trial.row, trial.col + 1])
    joined = (second >= 0) & (codes[first] == codes[second])
    links = sparse.coo_array(
        (np.ones(joined.sum()), (first[joined], second[joined])), (len(codes),) * 2
    )
    return bool(
        sparse.csgraph.connected_components(links, directed=False)[0] <= 1.2 * (codes.max() + 1)
    )
