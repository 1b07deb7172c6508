"""What a trial must do, and the costs and limits under which it is planned."""

from dataclasses import dataclass
from typing import Literal, get_args

from fieldplan.errors import InputError, require_choice
from fieldplan.fields.sizes import Size, parse_size
from fieldplan.ranges import RANGES, WHOLE_NUMBERS, check_ranges

DEFAULT_TREATMENTS = 16
# With no costs given, a plot costs as much as this many units of land.
DEFAULT_COST_RATIO = 4.0
MAY_BE_NONE = ("cost_per_plot", "cost_per_m2", "budget", "width_step")
IN_METRES = ("cost_per_m2", "land", "width_step", "min_plot", "max_plot", "guard", "alley")
DesignKind = Literal["any", "complete", "incomplete"]


@dataclass(frozen=True)
class Brief:
    """The arguments of ``plan``, checked."""

    treatments: int
    difference: float
    power: float
    alpha: float
    cost_per_plot: float | None
    cost_per_m2: float | None
    budget: float | None
    land: str | None
    width_step: float | None
    min_plot: str | None
    max_plot: str | None
    guard: float
    alley: float
    max_replicates: int
    design: DesignKind
    seed: int

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name in RANGES and not (value is None and name in MAY_BE_NONE):
                check_ranges(**{name: value})
        for name in WHOLE_NUMBERS:
            object.__setattr__(self, name, int(getattr(self, name)))
        require_choice("design", self.design, get_args(DesignKind))
        costs = self.cost_per_plot, self.cost_per_m2
        if 0 in costs and not any(costs):
            raise InputError(
                f"cost_per_plot is {self.cost_per_plot} and cost_per_m2 is {self.cost_per_m2}, so "
                "nothing can be cheapest. Give one of them a cost above zero."
            )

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
