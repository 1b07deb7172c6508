"""The whole pipeline: samples, simulated fields, plots and blocks."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats
from fieldplan.designs.efficiency import balanced_factor
from fieldplan.errors import InputError
from fieldplan.fields.sizes import Size
from fieldplan.spatial.blocks import moving_mean_squares, rectangle_mean_square
from fieldplan.spatial.fitting import fit_variograms
from fieldplan.spatial.kriging import krige
from fieldplan.spatial.plots import tile
from fieldplan.spatial.samples import Site
from fieldplan.spatial.simulation import (
    ExactSimulator,
    Grid,
    SequentialSimulator,
    Simulator,
    simulate,
    torus_shape,
)
from fieldplan.topics.simulation.designs import cochran_cox_factors
from fieldplan.topics.simulation.ensemble import (
    Ensemble,
    Fitted,
    Progress,
    expected_variogram,
    fit_spherical,
    measure,
    nugget_share,
)
from fieldplan.topics.simulation.layouts import (
    BlockType,
    block_types,
    complete_blocks,
    in_nodes,
    plots_in_area,
)

Method = Literal["exact", "sequential"]
COMPARED_REALISATIONS, COMPARED_NODES = 200, 2_000
NEIGHBOUR_REALISATIONS, OTHER_SITES = 40, 100


@dataclass(frozen=True)
class Settings:
    """How many fields to simulate and how, and the designs whose cost the blocks must pay."""

    realisations: int = 500
    seed: int = 0
    method: Method = "exact"
    neighbours: int = 48
    shared_path: bool = True
    designs: Literal["balanced", "cochran-cox"] = "balanced"


@dataclass(frozen=True, eq=False)
class SimulationStudy:
    """A site's simulated fields, with plots and blocks laid on them.

    ``simulators`` holds first the one that was used, and ``complete`` every shape of complete
    block.
    """

    site: Site
    grid: Grid
    settings: Settings
    simulators: dict[Method, Simulator]
    block_plot: Size
    treatments: int
    complete: list[BlockType]
    ensemble: Ensemble

    @cached_property
    def plots(self) -> pd.DataFrame:
        """A line for each plot. NSRs are fractions, with limits that hold 95% of realisations."""
        model, lines = self.site.model, []
        for plot, fitted in self.ensemble.plots.items():
            room = plots_in_area(plot, self.grid)
            exact = expected_variogram(model, plot, self.grid)
            lines.append(
                {
                    "width_m": plot.width_m,
                    "length_m": plot.length_m,
                    "columns": room.cols,
                    "rows": room.rows,
                    "nsr": fitted.nsr.mean(),
                    **_spread("nsr", fitted.nsr),
                    "nsr_theory": nugget_share(model, plot, self.grid),
                    "nsr_theory_fitted": fit_spherical(exact).nsr[0],
                }
            )
        return pd.DataFrame(lines)

    @cached_property
    def blocks(self) -> pd.DataFrame:
        """A line for each layout. ``efficiency`` is the ratio of error mean squares, in %.

        That is against the complete block that runs the same way, as in the paper.
        ``efficiency_net`` is against the best complete block of any shape, and also pays for the
        design, at its efficiency factor.
        """
        squares, lines = self.ensemble.mean_squares, []
        nodes = in_nodes(self.block_plot, self.grid)
        step = (self.grid.spacing, self.grid.spacing)
        for layout, fitted in self.ensemble.blocks.items():
            complete = self.complete_for(layout)
            size = layout.size(self.block_plot)
            theirs, ours = squares[complete.shape], squares[layout.shape]
            whole = rectangle_mean_square(self.site.model, nodes, complete.shape, step)
            within = rectangle_mean_square(self.site.model, nodes, layout.shape, step)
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
                    "efficiency_theory": 100 * whole / within,
                    "efficiency_net": self.net_efficiency(layout),
                }
            )
        return pd.DataFrame(lines)

    def error(self, layout: BlockType) -> float:
        """A layout's mean square over its efficiency factor, to which an SED² is proportional."""
        mean_square = float(self.ensemble.mean_squares[layout.shape].mean())
        if self.settings.designs == "cochran-cox":
            return mean_square / cochran_cox_factors()[layout.k]
        return mean_square / balanced_factor(self.treatments, layout.k)

    def net_efficiency(self, layout: BlockType) -> float:
        """The efficiency in % against the best complete block, after paying for the design."""
        return 100 * self.error(self.best_complete) / self.error(layout)

    @property
    def best_complete(self) -> BlockType:
        """The complete block with the least error."""
        return min(self.complete, key=self.error)

    @property
    def best_layout(self) -> BlockType:
        """The block with the least error, complete or not."""
        return min([*self.ensemble.blocks, self.best_complete], key=self.error)

    @property
    def shown_layouts(self) -> list[BlockType]:
        """The types of the smallest incomplete block that has the most of them."""
        incomplete = [layout for layout in self.ensemble.blocks if layout.k < self.treatments]
        size = Counter(layout.k for layout in incomplete).most_common(1)[0][0]
        return [layout for layout in incomplete if layout.k == size]

    def complete_for(self, layout: BlockType) -> BlockType:
        """The complete block that runs the same way or, failing that, the other."""
        complete = [other for other in self.ensemble.blocks if other.k == self.treatments]
        return min(complete, key=lambda other: other.east_west != layout.east_west)

    def results(self) -> dict[str, object]:
        """The entries of ``results.json``."""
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


def make_simulators(site: Site, grid: Grid, settings: Settings) -> dict[Method, Simulator]:
    """Both simulators, the one asked for first; but only the sequential where the exact is too
    large.
    """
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
    """Simulate fields from a site's samples, and lay each plot and each block on all of them."""
    plots = list(dict.fromkeys([*plots, block_plot]))
    rooms = {plot: plots_in_area(plot, grid) for plot in plots}
    layouts = block_types(treatments, block_sizes, rooms[block_plot])
    named = cochran_cox_factors() if settings.designs == "cochran-cox" else None
    if named and (treatments != max(named) or any(block.k not in named for block in layouts)):
        raise InputError(
            f"designs is cochran-cox, with {treatments} treatments in blocks of "
            f"{list(block_sizes)}, but those designs are for {max(named)} treatments in blocks of "
            f"{sorted(named)[:-1]}. Keep to those, or give designs balanced."
        )
    rivals = complete_blocks(treatments, rooms[block_plot])
    simulators = make_simulators(site, grid, settings)
    simulator = next(iter(simulators.values()))

    def fields(numbers: range) -> Floats:
        return site.transform.inverse(simulator(numbers))

    count = settings.realisations
    ensemble = measure(fields, count, grid, plots, block_plot, layouts, progress, rivals=rivals)
    return SimulationStudy(
        site, grid, settings, simulators, block_plot, treatments, rivals, ensemble
    )


def compare_simulators(study: SimulationStudy, progress: Progress = iter) -> pd.DataFrame:
    """Each simulator's normal scores beside kriging, which gives their exact mean and variance."""
    count = min(study.settings.realisations, COMPARED_REALISATIONS)
    grid, plot = study.grid, study.block_plot
    compared = slice(None, None, grid.rows * grid.cols // COMPARED_NODES + 1)
    x, y = grid.nodes
    exact = krige(study.site.model, study.site.scores, x[compared], y[compared], mean=0)
    lines = []
    for method, simulator in study.simulators.items():
        ensemble = measure(simulator, count, grid, [plot], progress=progress)
        error = ensemble.mean.ravel()[compared] - exact.mean
        variance = ensemble.deviation.ravel()[compared] ** 2
        fitted = ensemble.plots[plot]
        lines.append(
            {
                "Simulator": method,
                "Error of the mean map": np.sqrt((error**2).mean()),
                "Expected by chance": np.sqrt(exact.variance.mean() / count),
                "Variance ÷ kriging's": variance.mean() / exact.variance.mean(),
                "Plots' γ at first lag": fitted.variogram.semivariance[:, 0].mean(),
                "At last lag": fitted.variogram.semivariance[:, -1].mean(),
                "NSR (%)": 100 * fitted.nsr.mean(),
            }
        )
    return pd.DataFrame(lines)


def nsr_by_neighbours(study: SimulationStudy, counts: Sequence[int]) -> pd.DataFrame:
    """Each plot's mean NSR in %, by sequential simulation with each number of neighbours.

    ``nsr`` is from the usual fit, and ``nsr_by_pairs`` from one that does not favour short lags.
    """
    site, seed, plots, lines = study.site, study.settings.seed, list(study.ensemble.plots), []
    realisations = min(study.settings.realisations, NEIGHBOUR_REALISATIONS)
    for count in sorted(set(counts)):
        simulator = SequentialSimulator(site.model, study.grid, site.scores, seed, count)
        fields = site.transform.inverse(simulator(range(realisations)))
        ensemble = measure(fields.__getitem__, realisations, study.grid, plots)
        for plot, fitted in ensemble.plots.items():
            by_pairs = Fitted(fitted.variogram, fit_variograms(fitted.variogram, weights="pairs"))
            ratios = 100 * fitted.nsr.mean(), 100 * by_pairs.nsr.mean()
            lines.append((count, plot.width_m, plot.length_m, *ratios))
    return pd.DataFrame(lines, columns=["neighbours", "width_m", "length_m", "nsr", "nsr_by_pairs"])


def best_types_elsewhere(study: SimulationStudy) -> pd.Series:
    """How often, in %, each of the shown types of block is best on other sites of the same model.

    As in the paper, each is judged against the complete block that runs the same way.
    """
    grid, layouts = study.grid, study.shown_layouts
    shape, seed = (grid.rows, grid.cols), study.settings.seed
    fields = simulate(study.site.model, shape, OTHER_SITES, spacing=grid.spacing, seed=seed)
    means = tile(fields, in_nodes(study.block_plot, grid))

    def mean_square(layout: BlockType) -> Floats:
        return moving_mean_squares(means, layout.shape).mean(axis=(1, 2))

    gains = [mean_square(study.complete_for(layout)) / mean_square(layout) for layout in layouts]
    wins = np.bincount(np.argmax(gains, axis=0), minlength=len(layouts))
    return pd.Series(100 * wins / OTHER_SITES, [layout.type for layout in layouts])


def _spread(name: str, values: Floats) -> dict[str, float]:
    low, high = np.quantile(values, [0.025, 0.975])
    return {f"{name}_low": float(low), f"{name}_high": float(high)}
