"""A plan's layouts, and where the recommended one lies on the ground."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, Ints
from fieldplan.fields.sizes import as_step
from fieldplan.formats import Summarised
from fieldplan.mixed.field_model import FieldModel
from fieldplan.mixed.power import t_test_power
from fieldplan.mixed.seasons import sed_factors
from fieldplan.planning.brief import Brief
from fieldplan.planning.entries import Entries
from fieldplan.planning.geometry import margins
from fieldplan.planning.layout import Layout, as_layouts, main_effects
from fieldplan.planning.placement import Ground, Placement, place
from fieldplan.planning.search import PLOT_AND_DESIGN, Search, best_geometries


@dataclass(frozen=True, eq=False, repr=False)
class Planned(Summarised):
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

    @cached_property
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

    @property
    def effect(self) -> str | None:
        """The factor whose difference a factorial is planned for."""
        return self.search.ranked.effect.iloc[0] if self.brief.factors else None

    @property
    def is_on_a_farm(self) -> bool:
        """Whether the ground has an edge, beyond which there is no more."""
        return self.ground is not None and self.ground.bearings is not None

    @property
    def is_on_the_globe(self) -> bool:
        """Whether the ground has a longitude and a latitude."""
        return bool(self.ground and self.ground.bearings and self.ground.bearings.frame)

    @property
    def pitches(self) -> Floats:
        """The distance from one plot to the next, down and across, in units."""
        extra = margins(self.brief, self.model.unit)
        return np.array([self.recommended.rows + extra.down, self.recommended.cols + extra.across])

    @property
    def alleys(self) -> Floats:
        """The bare ground after each plot, down and across, in units."""
        return np.divide(self.brief.by_drill(self.brief.alley, 0), as_step(self.model.unit)[::-1])

    @property
    def ground_spanned(self) -> Floats:
        """The rows and columns of units under all the replicates, without the last alley."""
        plots = np.multiply(self.placement.shape, self.recommended.replicate_shape)
        return plots * self.pitches - self.alleys

    def places(self, placement: Placement) -> tuple[Ints, Ints]:
        """The row and column in the trial, from 0, of each plot of each replicate."""
        shape = self.recommended.replicate_shape
        replicate, row, col = np.indices((len(placement.tier), *shape))
        return (
            row + placement.tier[replicate] * shape.rows,
            col + placement.lane[replicate] * shape.cols,
        )

    @property
    def measured_shares(self) -> Floats:
        """The share of each plot that was measured, in a grid with gaps; none for other fields."""
        if self.ground is None or self.is_on_a_farm:
            return np.ones(0)
        row, col = self.places(self.placement)
        down, across = self.pitches
        top, left = self.placement.corner
        plot = self.recommended.rows, self.recommended.cols
        return self.ground.shares(top + row * down, left + col * across, plot)[1]

    def summary(self) -> dict[str, object]:
        """The recommended layout, and whether it meets the target."""
        return self.recommended.summary() | {"target met": "yes" if self.target_met else "no"}
