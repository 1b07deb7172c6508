"""The plan: the best layout, those as good, and the doubt about them."""

from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from fieldplan.arrays import Floats
from fieldplan.errors import InputError, suggestion
from fieldplan.fields.field import Field
from fieldplan.planning.brief import MOST_REPLICATES, Brief
from fieldplan.planning.geometry import SLACK, error_geometry, margins
from fieldplan.planning.layout import Layout, as_layouts
from fieldplan.planning.model import FieldModel, fit_field
from fieldplan.planning.precision import standard_errors
from fieldplan.planning.search import PLOT_AND_DESIGN, Search, best_geometries, search
from fieldplan.planning.typical import WIDENING

Z_90 = float(special.ndtri(0.95))
# Without refits, a layout is as good if its precision costs at most this much more.
AS_GOOD = 1.1
# With them, it is as good if it wins in at least this share of them.
WINS = 0.1
RELAXED: dict[str, dict[str, Any]] = {
    "budget": {"budget": None},
    "land": {"land": None},
    "max_plot": {"max_plot": None},
    "design": {"design": "any"},
    "max_replicates": {"max_replicates": MOST_REPLICATES},
}


@dataclass(frozen=True, eq=False)
class Plan:
    """If the target is not met, ``recommended`` comes nearest, and ``binding`` says why.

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
        table = self.search.weighed.loc[weighed].sort_values(
            [*PLOT_AND_DESIGN, "replicates", "sed"]
        )
        return as_layouts(table, self.model, self.brief)

    def results(self) -> dict[str, object]:
        return {
            "evidence": self.model.kind,
            "target_met": self.target_met,
            "binding": list(self.binding),
            "recommended": asdict(self.recommended),
            "interval": self.interval,
            "alternatives": list(map(asdict, self.alternatives)),
            "layouts": list(map(vars, self.layouts)),
        }


def plan(
    field: Field | FieldModel,
    treatments: int = 16,
    difference: float = 10.0,
    power: float = 0.8,
    *,
    intervals: bool = False,
    **limits: Any,
) -> Plan:
    """The cheapest layout that detects ``difference`` % of the mean with this power.

    ``limits`` are the other parameters of the plan report: ``alpha``, ``cost_per_plot``,
    ``cost_per_m2``, ``budget``, ``land``, ``width_step``, ``min_plot``, ``max_plot``, ``guard``,
    ``alley``, ``max_replicates``, ``design`` and ``seed``. Under a budget, the plan is the most
    precise layout. With ``intervals``, the model is refitted to simulated fields for the doubt.
    """
    for name in limits.keys() - (known := asdict(Brief()).keys()):
        raise InputError(f"plan has no argument {name!r}. {suggestion(name, known)}")
    brief = Brief(treatments, difference, power, **limits)
    model = field if isinstance(field, FieldModel) else fit_field(field)
    found = search(model, brief)
    best, *others = as_layouts(found.ranked, model, brief)
    errors = _refitted_errors(found, model, brief) if intervals else np.empty((0, 0))
    price = np.array([layout.cost * layout.detectable_percent**2 for layout in (best, *others)])
    close = price <= AS_GOOD * price[0]
    interval = None
    if len(errors):
        refitted = price * errors**2
        close |= (refitted <= refitted[:, :1] * SLACK).mean(axis=0) >= WINS
    if intervals:
        spread = np.exp(
            Z_90 * np.hypot(np.log(errors[:, 0]).std(ddof=1) if len(errors) else 0, WIDENING)
        )
        interval = float(best.detectable_percent / spread), float(best.detectable_percent * spread)
    met = _meets(best, brief)
    alternatives = [layout for layout, good in zip(others, close[1:], strict=True) if good]
    return Plan(
        best,
        alternatives,
        met,
        {} if met else _binding(model, brief),
        interval,
        model,
        brief,
        found,
    )


def _meets(layout: Layout, brief: Brief) -> bool:
    return layout.detectable_percent <= brief.difference * SLACK


def _refitted_errors(found: Search, model: FieldModel, brief: Brief) -> Floats:
    """For each refit and each ranked layout, its standard error over the one predicted."""
    table, rng = found.ranked, np.random.default_rng([brief.seed, 1])
    geometry = error_geometry(table, margins(brief, model.unit))
    refits = (model.refit(rng) for _ in range(model.refits) if model.refit)
    squares = (geometry.mean_squares(refit, model.step).reshape(2, -1) for refit in refits)
    errors = [standard_errors(table, whole, within, brief.treatments) for whole, within in squares]
    return np.reshape(errors, (-1, len(table))) / table.sed.to_numpy()


def _binding(model: FieldModel, brief: Brief) -> dict[str, Layout]:
    """Each limit that alone stands in the way or, if none does, all of them together."""
    set_here = {
        name: change for name, change in RELAXED.items() if replace(brief, **change) != brief
    }
    together = {key: value for change in set_here.values() for key, value in change.items()}
    found: dict[str, Layout] = {}
    for name, change in [*set_here.items(), (" and ".join(set_here), together)]:
        if not (found and change is together):
            looser = replace(brief, **change)
            with suppress(InputError):
                best = as_layouts(search(model, looser, runners_up=0).ranked, model, looser)[0]
                if _meets(best, brief):
                    found[name] = best
    return found
