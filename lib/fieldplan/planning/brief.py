"""What a trial must do, and the costs and limits under which it is planned."""

import math
import os
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from fieldplan.errors import InputError, require, require_choice
from fieldplan.fields.sizes import Size, parse_size
from fieldplan.ranges import RANGES, WHOLE_NUMBERS, check_ranges

DEFAULT_TREATMENTS = 16
# With no costs given, a plot costs as much as this many units of land.
DEFAULT_COST_RATIO = 4.0
IN_METRES = (
    *("cost_per_m2", "land", "width_step", "plot", "min_plot", "max_plot", "guard", "alley"),
    *("boundary", "headland"),
)
DesignKind = Literal["any", "complete", "incomplete", "row-column", "split-plot"]
Drill = Literal["columns", "rows"]
AnalysisKind = Literal["blocks", "spatial"]


@dataclass(frozen=True)
class Brief:
    """The options of ``plan`` with their defaults, checked.

    ``factors`` has each factor's levels, ``whole_plot`` those on whole plots, and ``effect`` the
    one whose difference counts. ``least_run`` is the shortest plot that a yield monitor can weigh.
    """

    treatments: int = DEFAULT_TREATMENTS
    difference: float = 10.0
    power: float = 0.8
    alpha: float = 0.05
    cost_per_plot: float | None = None
    cost_per_m2: float | None = None
    budget: float | None = None
    land: str | None = None
    width_step: float | None = None
    min_plot: str | None = None
    max_plot: str | None = None
    guard: float = 0.0
    alley: float = 0.0
    max_replicates: int = 12
    design: DesignKind = "any"
    seed: int = 0
    plot: str | None = None
    replicates: int | None = None
    drill: Drill = "columns"
    analysis: AnalysisKind = "blocks"
    trial_cv: float | None = None
    current: str | None = None
    cost_per_pass: float = 0.0
    currency: str | None = None
    factors: dict[str, list[str]] = field(default_factory=dict)
    whole_plot: tuple[str, ...] = ()
    effect: str | None = None
    heading: float | None = None
    boundary: str | os.PathLike[str] | None = None
    headland: float = 0.0
    crop: str | None = None
    least_run: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name in RANGES and not (value is None is getattr(Brief, name)):
                check_ranges(**{name: value})
                if name in WHOLE_NUMBERS:
                    object.__setattr__(self, name, int(value))
        require_choice("design", self.design, get_args(DesignKind))
        require_choice("drill", self.drill, get_args(Drill))
        require_choice("analysis", self.analysis, get_args(AnalysisKind))
        is_named = self.crop is None or (isinstance(self.crop, str) and self.crop.strip())
        require(is_named, "crop", self.crop, "a crop's name", "maize")
        costs = self.cost_per_plot, self.cost_per_m2
        if 0 in costs and not any(costs):
            raise InputError(
                f"cost_per_plot is {self.cost_per_plot} and cost_per_m2 is {self.cost_per_m2}, so "
                "nothing can be cheapest. Give one of them a cost above zero."
            )
        has_passes = self.width_step or not self.cost_per_pass
        require(has_passes, "width_step", self.width_step, "given with cost_per_pass", 1.5)
        self._check_factors()

    def _check_factors(self) -> None:
        if self.design == "split-plot" and not self.whole_plot:
            raise InputError(
                "design is split-plot, but that takes two factors or more. Try factors "
                "'water=dry,wet;variety=A,B,C' and whole_plot water."
            )
        own = "split-plot" if self.whole_plot else "complete"
        if self.factors:
            rule = f"{own}, so that the blocks hide no factor's effect"
            require(self.design == own, "design", self.design, rule, own)
        if self.whole_plot:
            rule = "blocks for a split plot, whose whole plots gain little from a spatial model"
            require(self.analysis == "blocks", "analysis", self.analysis, rule, "blocks")
        if self.effect is not None:
            require_choice("effect", self.effect, list(self.factors))

    @property
    def is_fixed(self) -> bool:
        """Whether the trial's size was given, so that the question is what it detects."""
        return self.plot is not None and self.replicates is not None

    @property
    def has_costs(self) -> bool:
        """Whether any cost was given."""
        return self.cost_per_plot is not None or self.cost_per_m2 is not None

    @property
    def replicate_counts(self) -> range:
        """The numbers of replicates to weigh."""
        return range(self.replicates or 2, (self.replicates or self.max_replicates) + 1)

    @property
    def whole_plots(self) -> int:
        """The whole plots in a replicate of a split plot."""
        return math.prod(len(self.factors[name]) for name in self.whole_plot)

    @property
    def turned_drill(self) -> Drill:
        """The other lines along which the drill could run."""
        return "rows" if self.drill == "columns" else "columns"

    def by_drill(self, down: Any, across: Any) -> tuple[Any, Any]:
        """Two lengths as along the drill and across it; or the other way round."""
        return (down, across) if self.drill == "columns" else (across, down)

    def size(self, name: str) -> Size | None:
        """One of the limits that is a size, if it was given."""
        text = getattr(self, name)
        return None if text is None else parse_size(text, name)

    def check_unit(self, unit: Size | None) -> None:
        """Refuse a limit in metres if the size of a unit is not known."""
        for name in IN_METRES:
            if getattr(self, name) and unit is None:
                raise InputError(
                    f"{name} is {getattr(self, name)}, but metres mean nothing until the size of "
                    "one unit is known. Give unit, such as 2.51x3.30m."
                )

    def costs(self, unit: Size | None) -> tuple[float, float]:
        """The cost of a plot, and of one unit of land. One not given follows from the other."""
        per_plot = self.cost_per_plot
        if self.cost_per_m2 is None:
            per_unit = 1.0 if per_plot is None else per_plot / DEFAULT_COST_RATIO
        else:
            per_unit = self.cost_per_m2 * (unit.area_m2 if unit else 1)
        return DEFAULT_COST_RATIO * per_unit if per_plot is None else per_plot, per_unit
