"""What a trial must do, and the costs and limits under which it is planned."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Literal

from fieldplan.errors import InputError
from fieldplan.fields.sizes import Size, parse_size

# With no costs given, a plot costs as much as this many units of land.
DEFAULT_COST_RATIO = 4.0
MOST_REPLICATES = 200
IN_METRES = ("cost_per_m2", "land", "width_step", "min_plot", "max_plot", "guard", "alley")
_RULES = {
    "treatments": (lambda n: n == int(n) and 2 <= n <= 3_000, "a whole number from 2 to 3,000", 16),
    "difference": (lambda d: d > 0, "a percentage above zero", 10),
    "power": (lambda p: 0.5 <= p < 1, "a fraction from 0.5 to under 1", 0.8),
    "alpha": (lambda a: 0 < a < 0.5, "a fraction between 0 and 0.5", 0.05),
    "max_replicates": (
        lambda n: n == int(n) and 2 <= n <= MOST_REPLICATES,
        f"a whole number from 2 to {MOST_REPLICATES}",
        12,
    ),
    "seed": (lambda n: n == int(n) >= 0, "a whole number from 0 up", 1),
    "design": (
        lambda d: d in ("any", "complete", "incomplete"),
        "any, complete or incomplete",
        "any",
    ),
    **dict.fromkeys(
        ("cost_per_plot", "cost_per_m2", "guard", "alley"), (lambda x: x >= 0, "zero or more", 1)
    ),
    **dict.fromkeys(("budget", "width_step"), (lambda x: x > 0, "above zero", 1.5)),
}


@dataclass(frozen=True)
class Brief:
    """The fields are the parameters of the plan report. Sizes are text, such as "60x40m"."""

    treatments: int = 16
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
    design: Literal["any", "complete", "incomplete"] = "any"
    seed: int = 0

    def __post_init__(self) -> None:
        for name, (holds, rule, example) in _RULES.items():
            value = getattr(self, name)
            if value is None and getattr(Brief, name) is None:
                continue
            usable = name == "design" or (isinstance(value, Real) and math.isfinite(value))
            if not (usable and holds(value)):
                raise InputError(
                    f"{name} is {value!r}, but it must be {rule}. Try {name} {example}."
                )
            if isinstance(getattr(Brief, name), int):
                object.__setattr__(self, name, int(value))
        if 0 in (self.cost_per_plot, self.cost_per_m2) and not (
            self.cost_per_plot or self.cost_per_m2
        ):
            raise InputError(
                f"cost_per_plot is {self.cost_per_plot} and cost_per_m2 is {self.cost_per_m2}, so "
                "nothing can be cheapest. Give one of them a cost above zero."
            )

    def size(self, name: str) -> Size | None:
        return None if (text := getattr(self, name)) is None else parse_size(text, name)

    def check_unit(self, unit: Size | None) -> None:
        for name in (f.name for f in fields(self) if f.name in IN_METRES and getattr(self, f.name)):
            if unit is None:
                raise InputError(
                    f"{name} is {getattr(self, name)}, but metres mean nothing until the size of "
                    "one unit is known. Give unit, such as 2.51x3.30m."
                )

    def costs(self, unit: Size | None) -> tuple[float, float]:
        """Of a plot, and of one unit of land. One that is not given follows from the other."""
        land = (
            None if self.cost_per_m2 is None else self.cost_per_m2 * (unit.area_m2 if unit else 1)
        )
        if self.cost_per_plot is None:
            return DEFAULT_COST_RATIO * (land or 1.0), 1.0 if land is None else land
        return self.cost_per_plot, self.cost_per_plot / DEFAULT_COST_RATIO if land is None else land
