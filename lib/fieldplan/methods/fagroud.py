"""The whole pipeline: samples, simulated fields, plots and blocks."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats
from fieldplan.designs.efficiency import balanced_factor
from fieldplan.errors import InputError, require, require_choice
from fieldplan.fields.datasets import printed_table
from fieldplan.fields.sizes import Size, parse_size, parse_sizes
from fieldplan.methods.fagroud_ensemble import (
    Ensemble,
    Fitted,
    Progress,
    expected_variogram,
    fit_spherical,
    measure,
    nugget_share,
)
from fieldplan.methods.fagroud_layouts import (
    BlockType,
    block_types,
    central_grid,
    complete_blocks,
    default_plots,
    in_nodes,
    plots_in_area,
)
from fieldplan.methods.watson import efficiency_factor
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

Method = Literal["exact", "sequential"]
COMPARED_REALISATIONS = 200
COMPARED_NODES = 2_000
NEIGHBOUR_REALISATIONS = 40
OTHER_SITES = 100


@dataclass(frozen=True, eq=False)
class SimulationStudy:
    """A site's simulated fields, with plots and blocks laid on them.

    ``factors`` has the efficiency factor of each size of block, ``simulators`` first the one that
    was used, and ``complete`` every shape of complete block.
    """

    site: Site
    grid: Grid
    seed: int
    factors: dict[int, float]
    simulators: dict[Method, Simulator]
    block_plot: Size
    treatments: int
    complete: list[BlockType]
    ensemble: Ensemble

    @cached_property
    def plots(self) -> pd.DataFrame:
        """A line for each plot. NSRs are fractions, with limits that hold 95% of realisations."""
        model = self.site.model
        lines = []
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
        squares = self.ensemble.mean_squares
        lines = []
        nodes = in_nodes(self.block_plot, self.grid)
        step = (self.grid.spacing, self.grid.spacing)
        for layout, fitted in self.ensemble.blocks.items():
            complete = self.complete_for(layout)
            size = layout.size(self.block_plot)
            theirs = squares[complete.shape]
            ours = squares[layout.shape]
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
        return float(self.ensemble.mean_squares[layout.shape].mean()) / self.factors[layout.k]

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

    @property
    def method(self) -> Method:
        """The simulator that was used."""
        return next(iter(self.simulators))

    def realisation(self, number: int = 0) -> Floats:
        """One simulated field in the samples' own unit, with the south in row 0."""
        return self.site.transform.inverse(self.simulators[self.method](range(number, number + 1)))[
            0
        ]

    def compare_simulators(self, progress: Progress = iter) -> pd.DataFrame:
        """Each simulator's scores beside kriging, which gives their exact mean and variance."""
        count = min(self.ensemble.count, COMPARED_REALISATIONS)
        grid = self.grid
        plot = self.block_plot
        compared = slice(None, None, grid.rows * grid.cols // COMPARED_NODES + 1)
        x, y = grid.nodes
        exact = krige(self.site.model, self.site.scores, x[compared], y[compared], mean=0)
        lines = []
        for method, simulator in self.simulators.items():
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

    def nsr_by_neighbours(self, counts: Sequence[int]) -> pd.DataFrame:
        """Each plot's mean NSR in %, by sequential simulation with each number of neighbours.

        ``nsr`` is from the usual fit. ``nsr_by_pairs`` is from one that does not favour short lags.
        """
        site = self.site
        lines = []
        realisations = min(self.ensemble.count, NEIGHBOUR_REALISATIONS)
        for count in sorted(set(counts)):
            simulator = SequentialSimulator(site.model, self.grid, site.scores, self.seed, count)
            fields = site.transform.inverse(simulator(range(realisations)))
            ensemble = measure(
                fields.__getitem__, realisations, self.grid, list(self.ensemble.plots)
            )
            for plot, fitted in ensemble.plots.items():
                by_pairs = Fitted(
                    fitted.variogram, fit_variograms(fitted.variogram, weights="pairs")
                )
                ratios = 100 * fitted.nsr.mean(), 100 * by_pairs.nsr.mean()
                lines.append((count, plot.width_m, plot.length_m, *ratios))
        return pd.DataFrame(
            lines, columns=["neighbours", "width_m", "length_m", "nsr", "nsr_by_pairs"]
        )

    def best_types_elsewhere(self) -> pd.Series:
        """How often, in %, each shown type of block is best on other sites of the same model.

        As in the paper, each is judged against the complete block that runs the same way.
        """
        grid = self.grid
        layouts = self.shown_layouts
        shape = grid.rows, grid.cols
        fields = simulate(self.site.model, shape, OTHER_SITES, spacing=grid.spacing, seed=self.seed)
        means = tile(fields, in_nodes(self.block_plot, grid))

        def mean_square(layout: BlockType) -> Floats:
            return moving_mean_squares(means, layout.shape).mean(axis=(1, 2))

        gains = [mean_square(self.complete_for(layout)) / mean_square(layout) for layout in layouts]
        wins = np.bincount(np.argmax(gains, axis=0), minlength=len(layouts))
        return pd.Series(100 * wins / OTHER_SITES, [layout.type for layout in layouts])


def simulation_study(
    site: Site,
    area: str | Size = "100x100m",
    spacing: float = 1.0,
    plots: str | None = None,
    block_plot: str | Size = "4x8m",
    treatments: int = 16,
    block_sizes: Sequence[int] = (4, 5, 6, 8, 10, 12),
    *,
    designs: Literal["balanced", "cochran-cox"] = "balanced",
    realisations: int = 500,
    method: Method = "exact",
    neighbours: int = 48,
    shared_path: bool = True,
    seed: int = 0,
    progress: Progress = iter,
) -> SimulationStudy:
    """Simulate fields that agree with a site's samples, and lay plots and blocks on all of them.

    Parameters
    ----------
    site : Site
        From ``soil_site`` or ``stand_in_site``.
    area, spacing : str and float
        The ground to simulate, in the middle of the site, and the metres between its nodes.
    plots : str, optional
        The plots to compare, such as "2x4m,4x8m"; by default those of the paper's 24 that fit.
    block_plot, treatments, block_sizes : str, int and list of int
        The plot from which blocks are built, and the plots in a complete block and in the others.
    designs : "balanced" or "cochran-cox"
        The designs whose efficiency factors the blocks must pay for.
    realisations, method : int, and "exact" or "sequential"
        How many fields to simulate, and how. A site too large for the first way gets the second.
    neighbours, shared_path : int and bool
        Those from which sequential simulation draws a node, and whether all fields share a path.
    seed, progress : int and callable
        The seed of the fields, and a wrapper for the batches, such as ``show.progress``.

    Returns
    -------
    SimulationStudy
        Its table ``plots`` has each plot's nugget-to-sill ratio, simulated and in theory, and
        ``blocks`` each layout's error and efficiency. ``best_layout`` has the least error, and
        ``realisation()`` gives a field. ``compare_simulators()``, ``nsr_by_neighbours(counts)``
        and ``best_types_elsewhere()`` test how far the results rest on the method.

    References
    ----------
    Fagroud & Van Meirvenne (2002).

    Examples
    --------
    >>> site = fieldplan.soil_site(fieldplan.read_field("soil"))
    >>> small = "40x40m", 2, "2x4m", "4x4m", 8, [4]
    >>> fieldplan.simulation_study(site, *small, realisations=9).blocks.k.tolist()
    [4, 4, 8, 8]
    """
    require_choice("method", method, get_args(Method))
    require_choice("designs", designs, ("balanced", "cochran-cox"))
    require(realisations >= 2, "realisations", realisations, "2 or more", 500)
    grid = central_grid(site.size, parse_size(area, "area"), spacing)
    block_plot = parse_size(block_plot, "block_plot")
    sizes = [*(parse_sizes(plots, "plots") if plots else default_plots(grid)), block_plot]
    room = plots_in_area(block_plot, grid)
    layouts = block_types(treatments, block_sizes, room)
    factors = {block.k: balanced_factor(treatments, block.k) for block in layouts}
    if designs == "cochran-cox":
        factors = _named_factors(treatments, list(factors))

    given = site.model, grid, site.scores, seed
    sequential = SequentialSimulator(*given, neighbours, shared_path or method != "sequential")
    simulators: dict[Method, Simulator] = {"sequential": sequential}
    if torus_shape(site.model, grid, site.scores):
        simulators["exact"] = ExactSimulator(*given)
    simulators = dict(sorted(simulators.items(), key=lambda pair: pair[0] != method))
    simulator = next(iter(simulators.values()))

    def fields(numbers: range) -> Floats:
        return site.transform.inverse(simulator(numbers))

    rivals = complete_blocks(treatments, room)
    ensemble = measure(
        fields, realisations, grid, sizes, block_plot, layouts, progress, rivals=rivals
    )
    return SimulationStudy(
        site, grid, seed, factors, simulators, block_plot, treatments, rivals, ensemble
    )


def _named_factors(treatments: int, sizes: list[int]) -> dict[int, float]:
    """The efficiency factors of the designs that the paper takes from Cochran & Cox (1957)."""
    designs = printed_table("fagroud-designs").groupby("k").treatments
    factors = {k: efficiency_factor(list(blocks.str.split())) for k, blocks in designs}
    if treatments != 16 or not set(sizes) <= {*factors, 16}:
        raise InputError(
            f"designs is cochran-cox, with {treatments} treatments in blocks of {sizes}, but those "
            f"designs are for 16 treatments in blocks of {list(factors)}. Keep to those, or give "
            "designs balanced."
        )
    return factors | {16: 1.0}


def _spread(name: str, values: Floats) -> dict[str, float]:
    low, high = np.quantile(values, [0.025, 0.975])
    return {f"{name}_low": float(low), f"{name}_high": float(high)}
