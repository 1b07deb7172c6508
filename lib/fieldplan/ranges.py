"""The ranges of a trial's parameters. The library checks them, and so does ``fieldplan run``.

A notebook's parameter takes its range from here by saying "Range: as in the library."
"""

import math
import operator
import re
from numbers import Real
from typing import Any

from fieldplan.errors import require

MOST_REPLICATES = 200
# Each range, with a value that lies in it.
RANGES = {
    "treatments": ("2 <= treatments <= 3000", 16),
    "difference": ("0 < difference", 10),
    "power": ("0.5 <= power < 1", 0.8),
    "alpha": ("0 < alpha < 0.5", 0.05),
    "cost_per_plot": ("0 <= cost_per_plot", 4),
    "cost_per_m2": ("0 <= cost_per_m2", 0.5),
    "cost_per_ha": ("0 <= cost_per_ha", 1500),
    "cost_per_pass": ("0 <= cost_per_pass", 1),
    "cost_per_site": ("0 <= cost_per_site", 500),
    "cost_per_year": ("0 <= cost_per_year", 1000),
    "budget": ("0 < budget", 1000),
    "width_step": ("0 < width_step", 1.5),
    "guard": ("0 <= guard", 0.5),
    "alley": ("0 <= alley", 1),
    "max_replicates": (f"2 <= max_replicates <= {MOST_REPLICATES}", 12),
    "replicates": (f"2 <= replicates <= {MOST_REPLICATES}", 4),
    "max_sites": ("1 <= max_sites <= 200", 20),
    "max_years": ("1 <= max_years <= 10", 3),
    "heading": ("0 <= heading <= 360", 100),
    "headland": ("0 <= headland", 20),
    "trim": ("0 <= trim", 10),
    "seed": ("0 <= seed", 1),
    "cv": ("0 < cv", 12),
    "trial_cv": ("0 < trial_cv", 12),
    "b": ("0 < b <= 1", 0.5),
    "rho": ("0 <= rho < 1", 0.3),
    "range": ("0 < range", 20),
    "nugget_share": ("0 <= nugget_share <= 1", 0.3),
    "soil_share": ("0 <= soil_share <= 1", 0.3),
}
WHOLE_NUMBERS = ("treatments", "max_replicates", "replicates", "max_sites", "max_years", "seed")
# Beyond these sizes the arithmetic overflows. A budget or a seed is only compared or hashed.
TINY = 1e-9
HUGE = 1e12
UNBOUNDED = ("budget", "seed")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def in_range(rule: str, name: str, value: float) -> bool:
    """Whether a value keeps a rule that compares its name with numbers.

    >>> in_range("0 < rate <= 500", "rate", 120)
    True
    """
    parts = [part.strip() for part in re.split(r"([<>]=?)", rule)]
    terms = [value if term == name else float(term) for term in parts[::2]]
    steps = zip(terms, parts[1::2], terms[1:], strict=False)
    return all(_COMPARISONS[sign](left, right) for left, sign, right in steps)


def check_ranges(**values: Any) -> None:
    """Refuse any value that is no finite number within the range of its name."""
    for name, value in values.items():
        rule, example = RANGES[name]
        whole = name in WHOLE_NUMBERS
        is_number = isinstance(value, Real) and math.isfinite(value)
        holds = is_number and in_range(rule, name, value) and not (whole and value % 1)
        kind = "a whole number" if whole else "a number"
        require(holds, name, value, f"{kind} with {rule}", example)
        workable = name in UNBOUNDED or value == 0 or TINY <= value <= HUGE
        require(workable, name, value, f"between {TINY:g} and {HUGE:g}", example)
