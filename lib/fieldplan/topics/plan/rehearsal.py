"""Rehearsing a plan: lay it on yields, add a known difference, randomise and analyse, often."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, special

from fieldplan.arrays import Floats, Ints
from fieldplan.designs.randomisation import randomise
from fieldplan.errors import InputError
from fieldplan.fields.field import Field, as_grid
from fieldplan.fields.sizes import PlotShape
from fieldplan.formats import Summarised
from fieldplan.mixed.block_variance import tested_differences
from fieldplan.spatial.blocks import pair_semivariances
from fieldplan.spatial.plots import is_yields
from fieldplan.spatial.simulation import symmetric_root
from fieldplan.topics.plan.field_book import design_blocks, pitches
from fieldplan.topics.plan.geometry import SLACK, margins
from fieldplan.topics.plan.layout import (
    Layout,
    as_layouts,
    describe_layout,
    rescored,
    with_replicates,
)
from fieldplan.topics.plan.method import Plan
from fieldplan.topics.plan.search import design_for

MOST_TRIALS, LEAST_TRIALS, PLOTS_IN_ALL, PAIRS = 1_000, 40, 400_000, 60


@dataclass(frozen=True, repr=False)
class Rehearsal(Summarised):
    """What many dummy trials found. The ``predicted`` layout may have fewer replicates."""

    real: bool
    predicted: Layout
    trials: int
    power: float
    false_positives: float
    sed: float

    def summary(self) -> dict[str, object]:
        """The predictions, beside what was found."""
        return {
            "Yields": "Real" if self.real else "Simulated",
            "Replicates": self.predicted.replicates,
            "SED predicted": self.predicted.sed,
            "SED found": self.sed,
            "Power predicted (%)": 100 * self.predicted.power,
            "Power found (%)": 100 * self.power,
            "False positives (%)": 100 * self.false_positives,
        }


def rehearse(
    plan: Plan, field: Field | ArrayLike | None = None, *, simulated: bool = False
) -> Rehearsal:
    """Try a plan in up to 1,000 dummy trials, and count how often they find its difference.

    Each trial is laid on yields that had no treatments, randomised afresh, given the difference,
    and analysed with recovery of inter-block information.

    Parameters
    ----------
    plan : Plan
        From ``fieldplan.plan``.
    field : Field or 2-D array, optional
        A uniformity trial with room for two replicates or more. Its units and its scale of yield
        must be the plan's, whose mean sizes the difference; a stated model has a mean of 100. By
        default it is the plan's own field if that will do, and otherwise yields are simulated.
    simulated : bool
        Whether to use yields simulated from the plan's model in any case.

    Returns
    -------
    Rehearsal
        With the ``power``, ``false_positives`` and ``sed`` that were found, whether the yields
        were ``real``, and the ``predicted`` layout with as many replicates as fitted.

    References
    ----------
    Fagroud & Van Meirvenne (2002), who lay designs on fields without treatments.

    Examples
    --------
    >>> found = fieldplan.rehearse(fieldplan.plan(fieldplan.stated_model(cv=12, rho=0.6)))
    >>> found.real, round(found.power, 1), round(found.false_positives, 2)
    (False, 0.8, 0.05)
    """
    if simulated or field is None:
        return _on_simulated_yields(plan) if simulated else rehearsals(plan)[0]
    values = as_grid(field)
    mean = float(np.nanmean(values))
    if not 1 / 2 < mean / plan.model.mean < 2:
        raise InputError(
            f"The field's mean is {mean:.4g}, but it must be near the plan's, "
            f"{plan.model.mean:.4g}. Multiply the yields to put them on that scale."
        )
    found = on_real_yields(plan, values) if is_yields(field) else None
    if found is None:
        raise InputError(
            f"field has {values.shape} rows and columns, but a rehearsal needs room for "
            f"two replicates of {describe_layout(plan.recommended)}, in whole units and without "
            "gaps. Give a larger field, or simulated=True."
        )
    return found


def rehearsals(plan: Plan) -> list[Rehearsal]:
    """Rehearse on the real yields if two replicates fit, and on simulated ones unless all did."""
    field = plan.model.field if plan.model.has_plain_yields else None
    real = on_real_yields(plan, field.values) if field else None
    if real is None:
        return [_on_simulated_yields(plan)]
    if real.predicted.replicates < plan.recommended.replicates:
        return [real, _on_simulated_yields(plan)]
    return [real]


def on_real_yields(plan: Plan, values: Floats) -> Rehearsal | None:
    """Rehearse with the replicates that fit a grid; None if too few do, or plots split units."""
    layout = plan.recommended
    if layout.rows % 1 or layout.cols % 1:
        return None
    plot = PlotShape(int(layout.rows), int(layout.cols))
    pitch_down, pitch_across = pitches(plan)
    down = _plot_starts(plot.rows, pitch_down, layout.replicate_rows, values.shape[0])
    across = _plot_starts(plot.cols, pitch_across, layout.replicate_cols, values.shape[1])
    if len(down) * len(across) < 2:
        return None
    means = _plot_means_everywhere(values, plot)
    rng = np.random.default_rng([plan.brief.seed, 3])
    trials = _trial_count(plan)
    shift_down = rng.integers(0, max(means.shape[0] - down.max(), 1), trials)
    shift_across = rng.integers(0, max(means.shape[1] - across.max(), 1), trials)

    # Each trial takes a random few of the places for a replicate, among those without a lost plot.
    places = rng.random((trials, len(down) * len(across))).argsort(axis=1)
    tier, lane = np.divmod(places[:, : 4 * layout.replicates], len(across))
    row = np.minimum(down[tier] + shift_down[:, None, None], means.shape[0] - 1)
    col = np.minimum(across[lane] + shift_across[:, None, None], means.shape[1] - 1)
    plots = means[row[..., :, None], col[..., None, :]]
    intact = np.isfinite(plots).all(axis=(2, 3))
    usual = int(np.quantile(intact.sum(axis=1), 0.5, method="lower"))
    replicates = min(usual, layout.replicates)
    predicted = _with_replicates(plan, replicates) if replicates >= 2 else None
    if predicted is None:
        return None
    picked = np.argsort(~intact, axis=1, kind="stable")[:, :replicates]
    plots = np.take_along_axis(plots, picked[:, :, None, None], axis=1)
    return _analysed(plan, predicted, plots[intact.sum(axis=1) >= replicates], rng, real=True)


def _on_simulated_yields(plan: Plan) -> Rehearsal:
    """Plot means are drawn from the model, each replicate about its own mean."""
    layout, model = plan.recommended, plan.model
    shape = layout.replicate_shape
    lines = margins(plan.brief, model.unit).lines(layout.rows, layout.cols, shape)
    row, col = np.indices(shape).reshape(2, -1)
    between = pair_semivariances(model.covariance, lines, row, col, model.step)
    covariance = between.mean(axis=0) + between.mean(axis=1)[:, None] - between.mean() - between
    root = symmetric_root(covariance, 1e-12 * np.trace(covariance))
    rng = np.random.default_rng([plan.brief.seed, 4])
    noise = rng.standard_normal((_trial_count(plan), layout.replicates, shape.units))
    return _analysed(
        plan, layout, (noise @ root).reshape(*noise.shape[:2], *shape), rng, real=False
    )


def _trial_count(plan: Plan) -> int:
    plots = plan.brief.treatments * plan.recommended.replicates
    return int(np.clip(PLOTS_IN_ALL / plots, LEAST_TRIALS, MOST_TRIALS))


def _plot_starts(side: int, pitch: float, plots: int, extent: int) -> Ints:
    """In one direction: the first unit of each plot, with a row for each replicate that fits."""
    replicates = max(int((extent - side + pitch) / (plots * pitch) * SLACK), 0)
    return np.rint(np.arange(replicates * plots) * pitch).astype(np.intp).reshape(-1, plots)


def _plot_means_everywhere(values: Floats, plot: PlotShape) -> Floats:
    """The mean of the plot that starts at each unit; NaN if over half of it is gaps."""
    origin = [-(side // 2) for side in plot]
    total = ndimage.uniform_filter(np.nan_to_num(values), plot, origin=origin)
    share = ndimage.uniform_filter(np.isfinite(values).astype(float), plot, origin=origin)
    means = np.divide(total, share, out=np.full(values.shape, np.nan), where=share > 0.499)
    return means[: len(values) - plot.rows + 1, : values.shape[1] - plot.cols + 1]


def _with_replicates(plan: Plan, replicates: int) -> Layout | None:
    """The recommended layout in so many replicates; None if they leave too few for error."""
    brief, model = replace(plan.brief, land=None), plan.model
    geometry = plan.search.ranked.iloc[:1].loc[:, "rows":"span_cols"]
    table = with_replicates(geometry, model, brief, range(replicates, replicates + 1))
    if table.empty:
        return None
    design = design_for(brief.treatments, plan.recommended.block_size, replicates, brief.seed)
    table = rescored(table.assign(factor=design.efficiency, exact=True), model, brief.treatments)
    return as_layouts(table, model, brief)[0]


def _analysed(
    plan: Plan, layout: Layout, plots: Floats, rng: np.random.Generator, real: bool
) -> Rehearsal:
    """Randomise and analyse ``plots``, which is trials by replicates by rows by columns.

    Adding a difference to one treatment's plots adds it to the estimate and changes nothing else,
    so one analysis gives both the power and the rate of false positives.
    """
    brief, trials = plan.brief, len(plots)
    blocks = design_blocks(plan, layout.replicates)
    row, col = randomise(blocks, layout.replicate_shape, layout.block_shape, rng, trials)
    trial, replicate = np.ogrid[:trials, : layout.replicates]
    yields = plots[trial[..., None], replicate[..., None], row, col]
    pairs = rng.random((PAIRS, brief.treatments)).argsort(axis=1)[:, :2]
    difference, sed, df = tested_differences(yields, blocks, pairs)
    lsd = special.stdtrit(df, 1 - brief.alpha / 2) * sed
    true_difference = brief.difference / 100 * plan.model.mean
    power = float((np.abs(difference + true_difference) > lsd).mean())
    false_positives = float((np.abs(difference) > lsd).mean())
    true_sed = float(np.sqrt((difference**2).mean()))
    return Rehearsal(real, layout, trials, power, false_positives, true_sed)
