"""The plan: the best layout, those as good, and the doubt about them."""

import math
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from fieldplan.arrays import Floats
from fieldplan.errors import InputError
from fieldplan.fields.field import Field
from fieldplan.formats import Summarised
from fieldplan.mixed.field_model import WIDENING, FieldModel, fit_field
from fieldplan.ranges import MOST_REPLICATES
from fieldplan.topics.plan.brief import DEFAULT_TREATMENTS, Brief, DesignKind
from fieldplan.topics.plan.geometry import SLACK, blocks_of, margins
from fieldplan.topics.plan.layout import Layout, as_layouts, standard_errors
from fieldplan.topics.plan.search import PLOT_AND_DESIGN, Search, best_geometries, search
from fieldplan.topics.smith.method import smith_index

Z_90 = float(special.ndtri(0.95))
# Without refits, a layout is as good if its precision costs at most this much more.
AS_GOOD = 1.1
# With them, it is as good if it wins in at least this share of them.
WINS = 0.1
# The limits that can keep a plan from its target, each at its loosest.
RELAXED: dict[str, Any] = dict.fromkeys(["budget", "land", "max_plot"])
RELAXED |= {"design": "any", "max_replicates": MOST_REPLICATES}


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Summarised):
    """The recommended layout, which comes nearest if the target is not met.

    ``binding`` maps each limit whose removal would meet the target to the layout that then would.
    ``interval`` is the 90% interval for the recommended layout's detectable difference.
    """

    recommended: Layout
    alternatives: list[Layout]
    target_met: bool
    binding: dict[str, Layout]
    interval: tuple[float, float] | None
    model: FieldModel
    brief: Brief
    search: Search

    @property
    def layouts(self) -> list[Layout]:
        """Each plot, kind of design and number of replicates, in its best shape of block."""
        weighed = best_geometries(self.search.weighed).index.union(self.search.ranked.index)
        order = [*PLOT_AND_DESIGN, "replicates", "sed"]
        return as_layouts(
            self.search.weighed.loc[weighed].sort_values(order), self.model, self.brief
        )

    @property
    def mean_squares(self) -> tuple[float, float]:
        """The error mean squares within the recommended replicate and within its block."""
        best = self.search.ranked.iloc[0]
        return float(best.whole), float(best.within)

    def results(self) -> dict[str, object]:
        """The entries of ``results.json``."""
        return {
            "evidence": self.model.kind,
            "target_met": self.target_met,
            "binding": list(self.binding),
            "recommended": asdict(self.recommended),
            "interval": self.interval,
            "alternatives": list(map(asdict, self.alternatives)),
            "layouts": list(map(vars, self.layouts)),
        }

    def summary(self) -> dict[str, object]:
        """The recommended layout, and whether it meets the target."""
        return self.recommended.summary() | {"target met": "yes" if self.target_met else "no"}


def plan(
    field: Field | FieldModel,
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
) -> Plan:
    """The cheapest plots, blocks and replicates that detect a given difference.

    Sizes are text, width by length, such as "60x40m". Anything in metres needs a field whose unit
    is known.

    Parameters
    ----------
    field : Field or FieldModel
        The evidence, or its model from ``fit_field`` or ``stated_model``.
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
        The sown width is a multiple of this many metres, such as the drill's width.
    min_plot, max_plot : str, optional
        Limits on the harvested plot; by default one unit, and what the evidence supports.
    guard, alley : float
        The metres sown but not harvested on each side of a plot, and left bare between plot ends.
    max_replicates : int
        The most replicates to weigh.
    design : "any", "complete" or "incomplete"
        The kinds of block to weigh.
    seed : int
        The seed of the design, the intervals, the field book and the rehearsal.

    Returns
    -------
    Plan
        With the ``recommended`` layout, the ``alternatives`` that are as good, all ``layouts``,
        ``target_met``, the limits that are ``binding`` if it is not, and the 90% ``interval`` of
        the detectable difference. A layout has ``width_m``, ``length_m``, ``block_size``,
        ``replicates``, ``cost``, ``sed``, ``detectable_percent`` and more.

    References
    ----------
    Watson (2001) for the error of blocks; Hatheway & Williams (1957) for the cost.

    Examples
    --------
    >>> found = fieldplan.plan(fieldplan.read_field("mercer"), width_step=2.51, land="63x66m")
    >>> best = found.recommended
    >>> best.width_m, best.length_m, best.block_size, best.replicates
    (12.55, 3.3, 4, 5)
    """
    brief = Brief(
        treatments,
        difference,
        power,
        alpha,
        cost_per_plot,
        cost_per_m2,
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
    )
    model = field if isinstance(field, FieldModel) else fit_field(field)
    found = search(model, brief)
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
        spread = math.exp(Z_90 * math.hypot(chance, WIDENING))
        interval = best.detectable_percent / spread, best.detectable_percent * spread
    alternatives = [layout for layout, good in zip(others, as_good[1:], strict=True) if good]
    met = _meets(best, brief)
    binding = {} if met else _binding(model, brief)
    return Plan(best, alternatives, met, binding, interval, model, brief, found)


def _meets(layout: Layout, brief: Brief) -> bool:
    return layout.detectable_percent <= brief.difference * SLACK


def _refitted_errors(found: Search, model: FieldModel, brief: Brief) -> Floats:
    """For each refit and each ranked layout, its standard error over the one predicted."""
    table = found.ranked
    rng = np.random.default_rng([brief.seed, 1])
    geometry = blocks_of(table, margins(brief, model.unit))
    refits = (model.refit(rng) for _ in range(model.refits) if model.refit)
    squares = (geometry.mean_squares(refit, model.step).reshape(2, -1) for refit in refits)
    errors = [standard_errors(table, whole, within, brief.treatments) for whole, within in squares]
    return np.reshape(errors, (-1, len(table))) / table.sed.to_numpy()


def _binding(model: FieldModel, brief: Brief) -> dict[str, Layout]:
    """Each limit that alone stands in the way or, if none does, all of them together."""

    def best_without(names: list[str]) -> dict[str, Layout]:
        looser = replace(brief, **{name: RELAXED[name] for name in names})
        with suppress(InputError):
            best = as_layouts(search(model, looser, runners_up=0).ranked, model, looser)[0]
            if _meets(best, brief):
                return {" and ".join(names): best}
        return {}

    limits = [name for name, loosest in RELAXED.items() if getattr(brief, name) != loosest]
    alone = {name: best for limit in limits for name, best in best_without([limit]).items()}
    return alone or best_without(limits)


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
