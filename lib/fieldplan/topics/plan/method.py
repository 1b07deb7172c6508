"""The plan: the best layout, those as good, and the doubt about them."""

import math
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats
from fieldplan.errors import InputError
from fieldplan.formats import Summarised
from fieldplan.methods.smith import smith_index
from fieldplan.mixed.field_model import FieldModel
from fieldplan.mixed.power import t_test_power
from fieldplan.mixed.seasons import WIDENING, Z_90, sed_factors
from fieldplan.topics.design.method import Entries, Factors, entries_for
from fieldplan.topics.plan.brief import (
    DEFAULT_TREATMENTS,
    AnalysisKind,
    Brief,
    DesignKind,
    Drill,
    land_price,
)
from fieldplan.topics.plan.evidence import (
    Evidence,
    at_the_atlas_level,
    for_the_monitor,
    model_and_ground,
)
from fieldplan.topics.plan.geometry import SLACK, MeanSquares
from fieldplan.topics.plan.layout import Layout, as_layouts, main_effects
from fieldplan.topics.plan.placement import Ground, Placement, place
from fieldplan.topics.plan.precision import standard_errors
from fieldplan.topics.plan.remedies import binding, meets
from fieldplan.topics.plan.search import PLOT_AND_DESIGN, Search, best_geometries, search

# Without refits, a layout is as good if its precision costs at most this much more.
AS_GOOD = 1.1
# With them, it is as good if it wins in at least this share of them.
WINS = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Summarised):
    """The recommended layout, which comes nearest if the target is not met.

    ``binding`` maps each limit whose removal would meet the target to the layout that then would.
    ``interval`` is the 90% interval for the recommended layout's detectable difference, in a
    season like the one measured. ``entries`` are a factorial's combinations.
    """

    recommended: Layout
    alternatives: list[Layout]
    target_met: bool
    binding: dict[str, Layout]
    interval: tuple[float, float] | None
    model: FieldModel
    brief: Brief
    search: Search
    ground: Ground | None = None
    entries: Entries | None = None

    @cached_property
    def placement(self) -> Placement:
        """Where the recommended replicates lie."""
        best = self.search.ranked.iloc[0]
        span = best.span_rows, best.span_cols
        return place(span, self.recommended.replicates, self.model, self.brief, self.ground)

    @property
    def interval_next_season(self) -> tuple[float, float]:
        """The 90% interval for the detectable difference in another season."""
        best = self.recommended
        factors = sed_factors(self.model, (best.rows, best.cols), best.replicate_shape, "next")
        low, high = (best.detectable_percent * factor for factor in factors)
        within = self.interval or (low, high)
        return min(low, within[0]), max(high, within[1])

    @property
    def effects(self) -> pd.DataFrame | None:
        """For each factor's main effect: its ``sed``, ``df``, ``detectable`` % and ``power``."""
        if not self.brief.factors:
            return None
        table = main_effects(self.search.ranked[:1], self.model, self.brief).droplevel(1)
        shift = self.brief.difference / 100 * self.model.mean / table.sed
        table["power"] = t_test_power(shift.to_numpy(), table.df.to_numpy(), self.brief.alpha)
        return table.rename_axis("factor")

    @property
    def layouts(self) -> list[Layout]:
        """Each plot, kind of design and number of replicates, in its best shape of block."""
        keys = [*PLOT_AND_DESIGN, "replicates"]
        table = pd.concat([self.search.ranked, best_geometries(self.search.weighed)])
        return as_layouts(table.drop_duplicates(keys).sort_values(keys), self.model, self.brief)

    @property
    def mean_squares(self) -> tuple[float, float]:
        """The error mean squares within the recommended replicate and within its block."""
        best = self.search.ranked.iloc[0]
        return float(best.whole), float(best.within)

    def results(self) -> dict[str, object]:
        """The entries of ``results.json``."""
        more: dict[str, object] = {}
        if self.effects is not None:
            more["effects"] = self.effects.to_dict("index")
        if self.ground is not None and self.ground.bearings is not None:
            more["heading"] = self.ground.heading
        return more | {
            "evidence": self.model.kind,
            "target_met": self.target_met,
            "binding": list(self.binding),
            "recommended": asdict(self.recommended),
            "interval": self.interval,
            "interval_next_season": self.interval_next_season,
            "seasons": self.model.seasons if self.model.field else 0,
            "alternatives": list(map(asdict, self.alternatives)),
            "layouts": list(map(vars, self.layouts)),
        }

    def summary(self) -> dict[str, object]:
        """The recommended layout, and whether it meets the target."""
        return self.recommended.summary() | {"target met": "yes" if self.target_met else "no"}


def plan(
    field: Evidence = None,
    treatments: int = DEFAULT_TREATMENTS,
    difference: float = 10.0,
    power: float = 0.8,
    *,
    intervals: bool = False,
    alpha: float = 0.05,
    cost_per_plot: float | None = None,
    cost_per_m2: float | None = None,
    budget: float | None = None,
    land: str | None = None,
    width_step: float | None = None,
    min_plot: str | None = None,
    max_plot: str | None = None,
    guard: float = 0.0,
    alley: float = 0.0,
    max_replicates: int = 12,
    design: DesignKind = "any",
    seed: int = 0,
    plot: str | None = None,
    replicates: int | None = None,
    drill: Drill = "columns",
    analysis: AnalysisKind = "blocks",
    trial_cv: float | None = None,
    current: str | None = None,
    cost_per_ha: float | None = None,
    cost_per_pass: float = 0.0,
    currency: str | None = None,
    factors: Factors = None,
    whole_plot: str | Iterable[str] | None = None,
    effect: str | None = None,
    heading: float | None = None,
    boundary: str | os.PathLike[str] | None = None,
    headland: float = 0.0,
    crop: str | None = None,
) -> Plan:
    """The cheapest plots, blocks and replicates that detect a given difference.

    Sizes are text such as "60x40m": across the columns, then down the rows, whichever way the
    drill runs. Anything in metres needs a field whose unit is known. A yield map is turned so that
    its passes run down the columns.

    Parameters
    ----------
    field : Field, list or dict of fields, or FieldModel, optional
        The evidence, several seasons of it, or its model from ``fit_field`` or ``stated_model``.
        Without it, give ``crop`` or ``trial_cv``.
    treatments : int
        How many treatments or varieties the trial has.
    difference : float
        The difference to detect between two of them, in % of the mean.
    power : float
        The chance of detecting it, for one pair.
    intervals : bool
        Whether to fit the model again to simulated fields, for the ``interval``.
    alpha : float
        The two-sided level of the test.
    cost_per_plot, cost_per_m2 : float, optional
        What a plot costs whatever its size, and what land costs, in one currency. One that is not
        given follows from the rule that a plot costs as much as four units of land.
    budget : float, optional
        The most to spend. The plan is then the most precise that this buys.
    land : str, optional
        The ground available.
    width_step : float, optional
        The sown width is a multiple of this many metres, such as the drill's width. Plots are then
        no wider than they are long, unless the sizes given are.
    min_plot, max_plot : str, optional
        Limits on the harvested plot; by default one unit, and what the evidence supports.
    guard, alley : float
        The metres sown but not harvested on each side of a plot, and left bare between plot ends.
    max_replicates : int
        The most replicates to weigh.
    design : "any", "complete", "incomplete", "row-column" or "split-plot"
        The kind of design. "any" weighs complete and incomplete blocks.
    seed : int
        The seed of the design, the intervals, the field book and the rehearsal.
    plot, replicates : str and int, optional
        Fix either, and the rest is searched. With both, the plan says what that trial detects.
    drill : "columns" or "rows"
        The lines along which the drill runs.
    analysis : "blocks" or "spatial"
        The analysis to count on: the design's own, or the one that ``analyse`` makes by default.
    trial_cv : float, optional
        The CV (%) in the analysis of variance of your usual trial, in complete blocks of as many
        treatments. It sets the level of the variation; the pattern is the evidence's, or typical.
    current : str, optional
        The plot of that usual trial; by default ``plot``.
    cost_per_ha, cost_per_pass : float, optional
        What land costs by the hectare, and what each pass of the drill through a plot costs.
    currency : str, optional
        What the costs are counted in, such as "hours" or "euros".
    factors, whole_plot : dict or str, optional
        A factorial's levels, in place of ``treatments``, and the factors that go on whole plots,
        as for ``design``.
    effect : str, optional
        The factor whose ``difference`` between two levels counts; by default every factor's.
    heading : float, optional
        The direction of a farm's passes, in degrees from north; by default it is found.
    boundary : str or path, optional
        A file with the field's outline, inside which the trial must lie.
    headland : float
        The metres to leave clear inside the edge of a yield map or a boundary.
    crop : str, optional
        Plan from the atlas of published trials, such as for "maize". A crop that it lacks gets
        the whole atlas. With ``trial_cv``, the atlas gives only the pattern.

    Returns
    -------
    Plan
        With the ``recommended`` layout, the ``alternatives`` that are as good, all ``layouts``,
        ``target_met``, the limits that are ``binding`` if it is not, and 90% intervals of the
        detectable difference: ``interval`` for the season measured, and ``interval_next_season``.
        A layout has ``width_m``, ``length_m``, ``block_size``,
        ``replicates``, ``cost``, ``sed``, ``detectable_percent`` and more. A factorial has the
        table of its main ``effects``.

    References
    ----------
    Watson (2001) for the error of blocks; Hatheway & Williams (1957) for the cost.

    Examples
    --------
    >>> found = fieldplan.plan(trial_cv=12, plot="3x10m", treatments=12, replicates=4)
    >>> found.recommended.design, round(found.recommended.detectable_percent)
    ('complete', 24)
    """
    entries, levels = None, {}
    if factors is not None or whole_plot is not None:
        entries = entries_for(None, factors, whole_plot, (), design)
        levels = {name: list(entries.levels[name].unique()) for name in entries.factors}
        treatments = _combinations(treatments, len(entries.table))
        if design == "any" and levels:
            design = "split-plot" if entries.whole_plot else "complete"
    brief = Brief(
        treatments,
        difference,
        power,
        alpha,
        cost_per_plot,
        land_price(cost_per_m2, cost_per_ha),
        budget,
        land,
        width_step,
        min_plot,
        max_plot,
        guard,
        alley,
        max_replicates,
        design,
        seed,
        plot=plot,
        replicates=replicates,
        drill=drill,
        analysis=analysis,
        trial_cv=trial_cv,
        current=current,
        cost_per_pass=cost_per_pass,
        currency=currency,
        factors=levels,
        whole_plot=tuple(entries.whole_plot) if entries else (),
        effect=effect,
        heading=heading,
        boundary=boundary,
        headland=headland,
        crop=crop,
    )
    model, ground = model_and_ground(field, brief)
    brief = for_the_monitor(brief, model)
    if brief.crop and model.spread and not brief.plot:
        model = _at_its_own_plot(model, brief, ground)
    found = search(model, brief, ground)
    best, *others = ranked = as_layouts(found.ranked, model, brief)

    # The price of precision: what a layout would cost if it were scaled to detect 1%.
    price = np.array([layout.cost * layout.detectable_percent**2 for layout in ranked])
    as_good = price <= AS_GOOD * price[0]
    interval = None
    if intervals:
        chance = 0.0
        if model.refits:
            errors = _refitted_errors(found, model, brief)
            refitted = price * errors**2
            as_good |= (refitted <= refitted[:, :1] * SLACK).mean(axis=0) >= WINS
            chance = np.log(errors[:, 0]).std(ddof=1)
        spread = math.exp(model.spread or Z_90 * math.hypot(chance, WIDENING))
        interval = best.detectable_percent / spread, best.detectable_percent * spread
    alternatives = [layout for layout, good in zip(others, as_good[1:], strict=True) if good]
    met = meets(best, brief)
    limits = {} if met else binding(model, brief, ground, best)
    return Plan(best, alternatives, met, limits, interval, model, brief, found, ground, entries)


def _at_its_own_plot(model: FieldModel, brief: Brief, ground: Ground | None) -> FieldModel:
    """The atlas's level holds for one size of plot, so it is set at the plot that it leads to.

    Within a field, the variance falls faster with a plot's size than it does from trial to trial.
    """
    for _ in range(3):
        best = search(model, brief, ground, 0).ranked.iloc[0]
        model = at_the_atlas_level(model, (best.rows, best.cols), brief)
    return model


def _combinations(treatments: int, count: int) -> int:
    if treatments not in (count, DEFAULT_TREATMENTS):
        raise InputError(
            f"treatments is {treatments}, but the factors make {count} combinations, and they must "
            "agree. Leave treatments out."
        )
    return count


def _refitted_errors(found: Search, model: FieldModel, brief: Brief) -> Floats:
    """For each refit and each ranked layout, its standard error over the one predicted."""
    table = found.ranked
    rng = np.random.default_rng([brief.seed, 1])
    squares = MeanSquares(table, model, brief)
    refits = (model.refit(rng) for _ in range(model.refits) if model.refit)
    errors = [standard_errors(table, squares(refit), model, brief) for refit in refits]
    return np.array(errors) / standard_errors(table, squares(model.covariance), model, brief)


@dataclass(frozen=True)
class Heterogeneity:
    """Three numbers that compare fields. Without yields, ``cv`` (%) and ``b`` are the model's."""

    b: float
    cv: float
    range_units: int | None


def heterogeneity(model: FieldModel) -> Heterogeneity:
    """Smith's index, the CV of single units and the range, from the yields where there are any."""
    variance, b = model.covariance.sill, model.implied_b
    if model.field is not None and model.site is None:
        variance = model.variance if model.field.trial else model.field.observed.var(ddof=1)
        with suppress(InputError):  # a field too small for nested sizes keeps the model's
            b = smith_index(model.field).b
    return Heterogeneity(b, 100 * math.sqrt(variance) / model.mean, model.practical_range)
