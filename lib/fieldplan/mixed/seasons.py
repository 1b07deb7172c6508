"""How far another season, or another part of the field, may depart from a prediction.

benchmarks/validate_advice.py derives WIDENING, and validate_atlas.py the other constants. Both test
them on trials left out.
"""

import math
from typing import Literal, get_args

import numpy as np
from scipy import special

from fieldplan.errors import InputError, require_choice
from fieldplan.fields.sizes import Shape, as_shape, as_sides
from fieldplan.mixed.field_model import FieldModel, predict_sed
from fieldplan.spatial.blocks import rectangle_mean_square

Season = Literal["next", "same"]
Z_90 = float(special.ndtri(0.95))
# The standard deviation of log SED between two parts of one field, beyond what chance explains.
# A plan's ``interval`` has the first beside its refits, and ``sed_interval`` the second.
WIDENING = 0.139
PART_SD = 0.224
# The same between seasons, about a field's own long-run level, and the trials that show it.
SEASON_SD = 0.388
SEASON_TRIALS = 16
# A layout's CV is partly luck, so the next goes this share of the way back to the usual CV (%).
PULL = 0.359
USUAL_CV = 10.6
# The pull grows no further once a CV is so far from the usual one, on the log scale.
FURTHEST = 1.5
# A CV that is stated is the usual one, and is taken to rest on so many seasons.
STATED_SEASONS = 3


def sed_interval(
    model: FieldModel, plot: Shape, block: Shape, replicates: int, season: Season = "next"
) -> tuple[float, float]:
    """A 90% interval for the standard error of a difference that a trial will really have.

    A field keeps its directions and the shapes that suit it from season to season, but not its
    level of variation. So the interval for the next season is wide, and leans towards what is usual
    if the season that was measured was very quiet or very noisy. A change of crop counts as a next
    season.

    Parameters
    ----------
    model : FieldModel
        From ``fit_field`` or ``stated_model``, or a plan's ``model``.
    plot, block, replicates : as for ``predict_sed``
        The units in a plot, the plots in a complete block, and the number of blocks.
    season : "next" or "same"
        Another season on this ground, or the season measured on the ground beside it.

    Returns
    -------
    (float, float)
        The limits, on the scale of ``predict_sed``, for a season with the same mean.

    References
    ----------
    The spread is that of the uniformity trials in agridat (Wright), which the atlas lists.

    Examples
    --------
    >>> model = fieldplan.fit_field(fieldplan.read_field("mercer"))
    >>> low, high = fieldplan.sed_interval(model, plot=(2, 2), block=(4, 2), replicates=4)
    >>> low < fieldplan.predict_sed(model, (2, 2), (4, 2), 4) < high
    True
    """
    if not isinstance(model, FieldModel):
        raise InputError(
            f"model is a {type(model).__name__}, but an interval depends on how much was measured. "
            "Give the result of fit_field or stated_model."
        )
    require_choice("season", season, get_args(Season))
    sed = predict_sed(model, plot, block, replicates)
    sides = as_sides(plot, "plot", model.unit)
    low, high = sed_factors(model, sides, as_shape(block, "block"), season)
    return sed * low, sed * high


def sed_factors(
    model: FieldModel, plot: tuple[float, float], block: tuple[int, int], season: Season
) -> tuple[float, float]:
    """The limits of ``sed_interval``, as multiples of the prediction."""
    if model.spread is not None:
        return math.exp(-model.spread), math.exp(model.spread)
    measured = None if model.site else model.field
    units = measured.observed.size if measured else math.prod(model.extent)
    chance = chance_variance(units, math.prod(plot), math.prod(block))
    same = Z_90 * math.sqrt(PART_SD**2 + chance)
    if season == "same":
        return math.exp(-same), math.exp(same)
    if measured:
        cv = 100 * math.sqrt(rectangle_mean_square(model.covariance, plot, block, model.step))
        shift, half = next_season(cv / model.mean, chance, model.seasons)
    else:
        shift, half = next_season(USUAL_CV, chance, STATED_SEASONS)
    return math.exp(min(shift - half, -same)), math.exp(max(shift + half, same))


def chance_variance(units: int, plot_units: float, block_plots: int) -> float:
    """The variance of the log of the ratio of two SEDs, each measured on so many units."""
    df = units / plot_units * (1 - 1 / block_plots)
    return 1 / max(df, 4)


def next_season(
    cv: float,
    chance: float,
    seasons: int = 1,
    constants: tuple[float, float, float] = (SEASON_SD, PULL, USUAL_CV),
) -> tuple[float, float]:
    """The centre of next season's interval and half its width, in logs about the prediction.

    A season's log CV is the field's own level plus that season's luck. The more ``seasons`` lie
    behind the ``cv``, the better that level is known, and the less it is pulled to the usual.
    """
    season_sd, pull_of_one, usual = constants
    odds = pull_of_one / (1 - pull_of_one)
    pull = odds / (seasons + odds)
    shift = pull * np.clip(math.log(usual / cv), -FURTHEST, FURTHEST)
    variance = season_sd**2 * (1 + (1 - pull) / seasons) + chance * (1 + 1 / seasons) / 2
    # Student's t, since the spread itself is known from few trials.
    return float(shift), float(special.stdtrit(SEASON_TRIALS - 2, 0.95) * math.sqrt(variance))
