"""The plan's sentences on what it cannot know: of this field, and of the season to come."""

import math
from collections.abc import Sequence
from dataclasses import replace

from fieldplan.fields.atlas import GROUP_OF, crop_name, pooled_harvests
from fieldplan.formats import number, series
from fieldplan.mixed.seasons import SEASON_TRIALS, sed_factors
from fieldplan.mixed.typical import atlas_levels
from fieldplan.planning.planned import Planned

CANNOT_KNOW = {
    "uniformity trial": (
        "A uniformity trial shows the field's own variation in one season. It cannot show how "
        "different treatments compete across plot edges, or how they respond to the soil."
    ),
    "yield map": (
        "A yield monitor smooths along its passes and adds noise of its own, so small plots are "
        "judged poorly. Nor can it show how treatments compete across plot edges."
    ),
    "designed trial": (
        "A variety trial shows the field only through its own plots, with the treatments' effects "
        "taken out. It cannot show what smaller plots would do. Larger ones are taken as several "
        "of those plots joined, which is hopeful if much of the error is in sowing and harvest."
    ),
    "soil samples": (
        "Soil samples show where the soil changes, and not how yield does. The plan rests on the "
        "CV and the soil's share that were stated. The rest of the variance is taken as "
        "independent from unit to unit, which flatters large plots."
    ),
    "stated values": (
        "Stated values know nothing of this field's directions, trends or patches. The plan is as "
        "good as they are, and the interval does not cover an error in them."
    ),
    "typical field": (
        "The CV sets how much the field varies, and the pattern is that of a typical field. Yours "
        "has its own stripes and patches, so other plots and blocks than your usual ones are "
        "judged only roughly."
    ),
    "atlas": (
        "The atlas holds published uniformity trials. Most are old and were harvested by hand, and "
        "they are no random sample of fields. It knows nothing of your field's stripes and patches."
    ),
}
# The median extra cost of the plot that is picked, over the best in hindsight, on half-fields left
# out: from the atlas, and from the other half. benchmarks/validate_atlas.py measures them.
EXTRA_COST_WITHOUT_DATA = 0.39
EXTRA_COST_WITH_DATA = 0.13


def doubts(plan: Planned) -> list[str]:
    """What this kind of evidence cannot know, and where the intervals come from."""
    model = plan.model
    pooled = (
        f" {model.seasons} seasons were pooled, and the map is the last." if model.earlier else ""
    )
    found = [CANNOT_KNOW[model.kind] + pooled, _of_the_intervals(plan)]
    if plan.brief.crop is not None:
        found.append(atlas_notes(plan)[-1])
    if model.whole_plot_variance is not None:
        share = 100 * math.sqrt(model.whole_plot_variance) / model.mean
        use = (
            "added to this plan's whole plots"
            if plan.brief.whole_plot
            else "left out, as this plan has none"
        )
        found.append(
            "The evidence is a split plot. Beyond the soil's pattern, its whole plots differed by "
            f"{share:.1f}% of the mean. That is {use}."
        )
    return found


def next_season(plan: Planned) -> str:
    """The interval that the answer quotes."""
    what = "90% range over fields" if plan.model.spread else "90% interval for another season"
    return f"{what}: {_between(plan.interval_next_season)}"


def _of_the_intervals(plan: Planned) -> str:
    """Where the intervals come from, and what carries over to another season."""
    model = plan.model
    if model.spread:
        return (
            "The range is how far the trials of the atlas fell from its prediction, when each was "
            "left out in turn. It holds the differences between fields and between seasons."
        )
    refits = f"{model.refits} refits to simulated fields, and from " if model.refits else ""
    same = (
        f"In a season like the one behind the evidence, the 90% interval is "
        f"{_between(plan.interval)}. That comes from {refits}how far the parts of real fields "
        "differ. "
        if plan.interval
        else ""
    )
    if model.field is None:
        same += "What you stated is taken as usual for the field, and as right. "
    return (
        f"{same}For another season it is {_between(plan.interval_next_season)}, going by "
        f"{SEASON_TRIALS} fields that were harvested more than once. A field's directions, and so "
        "the best shapes of plot and block, tend to carry over. Its level of variation does not, "
        "and can halve or double. So trust the shape more than the number of replicates, and add a "
        "replicate if a miss would be costly."
    )


def atlas_notes(plan: Planned) -> list[str]:
    """For a plan from the atlas: what it knows of the crop, and what data would add."""
    aim = plan.brief
    levels = atlas_levels()
    assert aim.crop is not None
    crop = crop_name(aim.crop)
    if aim.trial_cv is not None:
        lacking = "" if crop else f" It has no trial of {aim.crop}."
        return [
            f"Your CV of {aim.trial_cv:g}% sets how much the field varies. The atlas adds only "
            f"the pattern that is usual for plots of these proportions, in any crop.{lacking}"
        ]
    trials = pooled_harvests().dropna(subset="area_m2").groupby("crop").trial.nunique()
    if crop is None:
        rests = (
            f"The atlas has no trial of {aim.crop}, so this plan rests on all its {levels.trials} "
            f"trials of known size. Its commonest crops are {series(trials.index[trials > 2])}."
        )
    else:
        ratio = levels.cv(1, crop) / levels.cv(1)
        rests = (
            f"This plan rests on {levels.trials} published trials, {trials.get(crop, 0)} of them "
            f"with {crop}. As far as the atlas can tell, fields of {GROUP_OF[crop]} "
            f"{_than_average(ratio)}."
        )
    best = plan.recommended
    shape = (best.rows, best.cols), best.replicate_shape
    measured = replace(plan.model, spread=None)
    low, high = plan.interval_next_season
    after = [sed_factors(measured, *shape, season) for season in ("same", "next")]
    now, same, later = (number(math.sqrt(b / a), 2) for a, b in ((low, high), *after))
    return [
        f"{rests} Fields differ far more than crops do, so half of all fields would need a larger "
        "trial than this. If you know your usual CV, give it as trial_cv.",
        f"Without data, the detectable difference is known only within a factor of {now}. One "
        f"season's yields would bring that to {same} for that season, but only to {later} for the "
        "next. Their larger gain is in the plot's shape: on trials left out, the plot picked "
        f"without data cost {EXTRA_COST_WITHOUT_DATA:.0%} more than the best, and that picked with "
        f"data {EXTRA_COST_WITH_DATA:.0%} more.",
    ]


def _than_average(ratio: float) -> str:
    if abs(ratio - 1) < 0.02:
        return "vary as much as the average field"
    return f"vary {abs(ratio - 1):.0%} {'more' if ratio > 1 else 'less'} than the average field"


def _between(limits: Sequence[float]) -> str:
    return f"{number(limits[0], 2)} to {number(limits[1], 2)}%"
