"""Smith's index of a field, and how much it moves with the choices made on the way."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import get_args

import numpy as np

from fieldplan.arrays import Floats
from fieldplan.errors import InputError
from fieldplan.fields.field import Field
from fieldplan.fields.sizes import Size
from fieldplan.methods.hatheway_williams.cost import Costs, LocalOptimum, local_optimum
from fieldplan.methods.hatheway_williams.designed import trial_strata
from fieldplan.methods.hatheway_williams.regression import (
    SmithIndex,
    fit_smith,
    for_an_infinite_field,
    refit_smith,
    weighted_by_df,
)
from fieldplan.methods.hatheway_williams.strata import Strata
from fieldplan.methods.hatheway_williams.uniformity import (
    Growth,
    corners,
    grid_strata,
    nested_shapes,
)
from fieldplan.numerics.plots import tile

GROWTH_NAMES = {
    "rows first": "Sides doubled in turn, along the rows first",
    "columns first": "Sides doubled in turn, along the columns first",
    "along rows": "Strips along the rows",
    "along columns": "Strips along the columns",
}


def smith_index(field: Field, *, strata: str | None = None) -> SmithIndex:
    """Smith's index ``b`` and its standard error ``b_se``, by Hatheway & Williams (1957).

    On a uniformity trial the plots are nested squares of 1, 4, 16, … units, and the weights come
    from the fitted line. In a designed trial they are its replicates, blocks and whole plots, with
    the paper's weights; ``strata`` names those columns, largest groups first, where the file does
    not make them plain.

    >>> from fieldplan import read_field
    >>> round(smith_index(read_field("mercer")).b, 1)
    0.5
    """
    if not isinstance(field, Field):
        raise InputError(
            f"smith_index was given a {type(field).__name__}, but it takes a field. "
            "Pass it through read_field first."
        )
    if field.trial is not None:
        return fit_smith(trial_strata(field.trial, strata))
    if strata:
        raise InputError(
            f"strata is {strata!r}, but {field.reading.source} was not read as a designed trial. "
            "Name its treatment column with treatment, or leave strata out."
        )
    values = corners(field.values)[0]
    return refit_smith(grid_strata(values, nested_shapes(values)))


@dataclass(frozen=True)
class Choice:
    """Another defensible way to get b from the same data."""

    name: str
    b: float
    b_se: float


@dataclass(frozen=True, eq=False)
class SmithStudy:
    index: SmithIndex
    costs: Costs
    choices: list[Choice]
    field: Field | None

    @property
    def unit(self) -> Size | None:
        return self.field.unit if self.field else None

    @property
    def optimum(self) -> float | None:
        return self.costs.optimum(self.index.b)

    @property
    def local(self) -> LocalOptimum:
        return local_optimum(self.index.strata, self.costs)

    def results(self) -> dict[str, object]:
        index, optimum = self.index, self.optimum
        return {
            "b": index.b,
            "b_se": index.b_se,
            "b_unweighted": index.b_unweighted,
            "optimum_units": optimum,
            "optimum_m2": optimum * self.unit.area_m2
            if self.unit and optimum is not None
            else None,
            "chi2": index.chi2,
            "chi2_df": index.chi2_df,
            "chi2_p": index.chi2_p,
            "sizes": [
                {"units": size, "variance": variance}
                for size, variance in zip(
                    index.strata.sizes, index.strata.unit_variances, strict=True
                )
            ],
        }


def smith_study(evidence: Field | Strata, costs: Costs, strata: str | None = None) -> SmithStudy:
    field = evidence if isinstance(evidence, Field) else None
    index = (
        smith_index(evidence, strata=strata) if isinstance(evidence, Field) else fit_smith(evidence)
    )
    on_grid = field is not None and field.trial is None
    weights: dict[str, Callable[[Strata], SmithIndex]] = {
        "Weights from the fitted line": refit_smith,
        "Weights from the mean squares, as in the paper": fit_smith,
    }
    default, other = weights if on_grid else reversed(weights)
    reweighted = weights[other](index.strata)
    choices = [
        Choice(f"{default} (default)", index.b, index.b_se),
        Choice(other, reweighted.b, reweighted.b_se),
        Choice("Weighted by degrees of freedom", *weighted_by_df(index)),
        Choice("Unweighted", index.b_unweighted, index.b_unweighted_se),
    ]
    if infinite := for_an_infinite_field(index):
        choices.append(Choice("Corrected to an infinite field", *infinite))
    if field is not None and on_grid:
        choices += _other_tilings(field.values, index)
    return SmithStudy(index, costs, choices, field)


def _other_tilings(values: Floats, default: SmithIndex) -> Iterator[Choice]:
    first, *others = corners(values)
    squares = nested_shapes(first)
    top = tile(first, squares[-1])
    tilings = [
        (f"Tiled from the {ordinal} corner", turned, nested_shapes(turned), False)
        for ordinal, turned in zip(("second", "third", "fourth"), others, strict=True)
    ]
    tilings += [
        (GROWTH_NAMES[growth], first, nested_shapes(first, growth), False)
        for growth in get_args(Growth)[1:]
    ]
    if min(top.shape) > 2 and not np.isnan(top).any():
        tilings.append(("Rows and columns of the largest plots removed", first, squares, True))
    seen = [default.b]
    for name, turned, shapes, detrend_top in tilings:
        # A tiling that the field has no room for is simply not offered.
        with suppress(InputError):
            index = refit_smith(grid_strata(turned, shapes, detrend_top))
            if not np.isclose(seen, index.b, rtol=1e-9).any():
                seen.append(index.b)
                yield Choice(name, index.b, index.b_se)
