"""The whole pipeline: samples, simulated fields, plots and blocks."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats
from fieldplan.fields.sizes import PlotShape, Size
from fieldplan.methods.fagroud import theory
from fieldplan.methods.fagroud.ensemble import Ensemble, Progress, fit, measure
from fieldplan.methods.fagroud.layouts import Layout, block_layouts, complete_layouts, in_nodes
from fieldplan.methods.fagroud.site import Site
from fieldplan.numerics.kriging import krige
from fieldplan.numerics.simulation.exact import ExactSimulator, torus_shape
from fieldplan.numerics.simulation.grid import Grid, Simulator
from fieldplan.numerics.simulation.sequential import SequentialSimulator

Method = Literal["exact", "sequential"]
COMPARED_REALISATIONS, COMPARED_NODES = 200, 2_000


@dataclass(frozen=True)
class Settings:
    realisations: int = 500
    seed: int = 0
    method: Method = "exact"
    neighbours: int = 48
    shared_path: bool = True


@dataclass(frozen=True, eq=False)
class SimulationStudy:
    """``simulators`` holds the one that was used first."""

    site: Site
    grid: Grid
    settings: Settings
    simulators: dict[Method, Simulator]
    block_plot: Size
    treatments: int
    complete: list[Layout]
    ensemble: Ensemble

    @cached_property
    def plots(self) -> pd.DataFrame:
        """A line for each plot. NSRs are fractions, with limits that hold 95% of realisations."""
        model, lines = self.site.model, []
        for plot, fitted in self.ensemble.plots.items():
            shape, exact = (
                in_nodes(plot, self.grid),
                theory.expected_variogram(model, plot, self.grid),
            )
            lines.append(
                {
                    "width_m": plot.width_m,
                    "length_m": plot.length_m,
                    "columns": self.grid.cols // shape.cols,
                    "rows": self.grid.rows // shape.rows,
                    "nsr": fitted.nsr.mean(),
                    **_spread("nsr", fitted.nsr),
                    "nsr_theory": theory.nugget_share(model, plot, self.grid),
                    "nsr_theory_fitted": fit(exact).nsr[0],
                }
            )
        return pd.DataFrame(lines)

    @cached_property
    def blocks(self) -> pd.DataFrame:
        """A line for each layout. ``efficiency`` is the ratio of error mean squares, in %.

        That is against the complete block that runs the same way, as in the paper.
        ``efficiency_net`` is against the best complete block of any shape, and also pays for the
        design, at the efficiency factor of a balanced one.
        """
        squares, lines = self.ensemble.mean_squares, []
        for layout, fitted in self.ensemble.blocks.items():
            complete, size = self.complete_for(layout), layout.size(self.block_plot)
            theirs, ours = squares[complete.shape], squares[layout.shape]
            whole, own = (
                theory.mean_square(self.site.model, self.block_plot, self.grid, which)
                for which in (complete, layout)
            )
            lines.append(
                {
                    "k": layout.k,
                    "type": layout.type,
                    "width_m": size.width_m,
                    "length_m": size.length_m,
                    "nsr_over_range": fitted.nsr_over_range.mean(),
                    **_spread("nsr_over_range", fitted.nsr_over_range),
                    "mean_square": ours.mean(),
                    "efficiency": 100 * theirs.mean() / ours.mean(),
                    **_spread("efficiency", 100 * theirs / np.maximum(ours, 1e-12 * ours.mean())),
                    "efficiency_theory": 100 * whole / own,
                    "efficiency_net": self.net_efficiency(layout),
                }
            )
        return pd.DataFrame(lines)

    def error(self, layout: Layout) -> float:
        """In proportion to the variance of a difference."""
        mean_square = float(self.ensemble.mean_squares[layout.shape].mean())
        return mean_square / balanced_factor(self.treatments, layout.k)

    def net_efficiency(self, layout: Layout) -> float:
        return 100 * self.error(self.best_complete) / self.error(layout)

    @property
    def best_complete(self) -> Layout:
        return min(self.complete, key=self.error)

    @property
    def best_layout(self) -> Layout:
        return min([*self.ensemble.blocks, self.best_complete], key=self.error)

    @property
    def shown_layouts(self) -> list[Layout]:
        """The types of the smallest incomplete block that has the most of them."""
        incomplete = [layout for layout in self.ensemble.blocks if layout.k < self.treatments]
        size = Counter(layout.k for layout in incomplete).most_common(1)[0][0]
        return [layout for layout in incomplete if layout.k == size]

    def complete_for(self, layout: Layout) -> Layout:
        """The complete block that runs the same way or, failing that, the other."""
        complete = [other for other in self.ensemble.blocks if other.k == self.treatments]
        return min(complete, key=lambda other: other.east_west != layout.east_west)

    def results(self) -> dict[str, object]:
        best, model = self.best_layout, self.site.model
        plots = self.plots.drop(columns=["columns", "rows", "nsr_theory_fitted"])
        blocks = self.blocks[["k", "type", "nsr_over_range", "mean_square", "efficiency"]]
        return {
            "stand_in": self.site.field is None,
            "method": next(iter(self.simulators)),
            "nugget_share": model.nugget / model.sill,
            "best_block_size": best.k,
            "best_block_type": best.type,
            "plots": plots.to_dict("records"),
            "blocks": blocks.to_dict("records"),
        }


def balanced_factor(treatments: int, k: int) -> float:
    """The efficiency factor of a balanced design, which no other exceeds."""
    return treatments * (k - 1) / (k * (treatments - 1))


def make_simulators(site: Site, grid: Grid, settings: Settings) -> dict[Method, Simulator]:
    """Both, the one asked for first; but sequential alone where exact would not fit in memory."""
    shared = settings.shared_path or settings.method != "sequential"
    given = site.model, grid, site.scores, settings.seed
    found: dict[Method, Simulator] = {
        "sequential": SequentialSimulator(*given, settings.neighbours, shared)
    }
    if torus_shape(site.model, grid, site.scores):
        found["exact"] = ExactSimulator(*given)
    return dict(sorted(found.items(), key=lambda pair: pair[0] != settings.method))


def simulation_study(
    site: Site,
    grid: Grid,
    plots: Sequence[Size],
    block_plot: Size,
    treatments: int,
    block_sizes: Sequence[int],
    settings: Settings,
    progress: Progress = iter,
) -> SimulationStudy:
    plots = list(dict.fromkeys([*plots, block_plot]))
    shape = {plot: in_nodes(plot, grid) for plot in plots}[block_plot]
    room = PlotShape(grid.rows // shape.rows, grid.cols // shape.cols)
    layouts, rivals = (
        block_layouts(treatments, block_sizes, room),
        complete_layouts(treatments, room),
    )
    simulators = make_simulators(site, grid, settings)
    simulate = next(iter(simulators.values()))
    ensemble = measure(
        lambda numbers: site.transform.inverse(simulate(numbers)),
        settings.realisations,
        grid,
        plots,
        block_plot,
        layouts,
        progress,
        rivals=rivals,
    )
    return SimulationStudy(
        site, grid, settings, simulators, block_plot, treatments, rivals, ensemble
    )


def compare_simulators(study: SimulationStudy, progress: Progress = iter) -> pd.DataFrame:
    """Each simulator's normal scores beside kriging, which gives their exact mean and variance."""
    count, grid, plot = (
        min(study.settings.realisations, COMPARED_REALISATIONS),
        study.grid,
        study.block_plot,
    )
    some = slice(None, None, grid.rows * grid.cols // COMPARED_NODES + 1)
    x, y = grid.nodes
    exact = krige(study.site.model, study.site.scores, x[some], y[some], mean=0)
    lines = []
    for method, simulate in study.simulators.items():
        found = measure(simulate, count, grid, [plot], progress=progress)
        variogram, missed = found.plots[plot].variogram, found.mean.ravel()[some] - exact.mean
        lines.append(
            {
                "Simulator": method,
                "Error of the mean map": np.sqrt((missed**2).mean()),
                "Expected by chance": np.sqrt(exact.variance.mean() / count),
                "Variance ÷ kriging's": (found.deviation.ravel()[some] ** 2).mean()
                / exact.variance.mean(),
                "Plots' γ at first lag": variogram.semivariance[:, 0].mean(),
                "At last lag": variogram.semivariance[:, -1].mean(),
                "NSR (%)": 100 * found.plots[plot].nsr.mean(),
            }
        )
    return pd.DataFrame(lines)


def _spread(name: str, values: Floats) -> dict[str, float]:
    low, high = np.quantile(values, [0.025, 0.975])
    return {f"{name}_low": float(low), f"{name}_high": float(high)}
