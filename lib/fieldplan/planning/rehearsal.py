"""Rehearsing a plan: lay it on yields, add a known difference, randomise and analyse, often."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, ndimage, special

from fieldplan.arrays import Floats
from fieldplan.numerics.layout_error import plot_semivariances
from fieldplan.numerics.recovery import tested_differences
from fieldplan.planning.advice import Plan
from fieldplan.planning.field_book import design_blocks, pitches, randomise
from fieldplan.planning.geometry import SLACK, margins
from fieldplan.planning.layout import Layout, as_layouts
from fieldplan.planning.precision import rescored, with_replicates
from fieldplan.planning.search import design_for

MOST_TRIALS, LEAST_TRIALS, PLOTS_IN_ALL, PAIRS = 1_000, 40, 400_000, 60


@dataclass(frozen=True)
class Rehearsal:
    """``predicted`` is the layout rehearsed, which may have fewer replicates than the plan."""

    real: bool
    predicted: Layout
    trials: int
    power: float
    false_positives: float
    sed: float


def rehearsals(plan: Plan) -> list[Rehearsal]:
    """On the real yields if two replicates fit; and on simulated ones unless all of them did."""
    model, found = plan.model, []
    if model.field is not None and model.has_plain_yields:
        found = [real for real in [rehearse(plan, model.field.values)] if real]
    if not found or found[0].predicted.replicates < plan.recommended.replicates:
        rng = np.random.default_rng([plan.brief.seed, 4])
        found.append(_analysed(plan, plan.recommended, _simulated(plan, rng), rng, real=False))
    return found


def rehearse(plan: Plan, values: Floats) -> Rehearsal | None:
    """With the replicates that fit on a grid; None if they are too few, or plots split units."""
    layout, rng = plan.recommended, np.random.default_rng([plan.brief.seed, 3])
    if not (float(layout.rows).is_integer() and float(layout.cols).is_integer()):
        return None
    sides, counts = (
        (int(layout.rows), int(layout.cols)),
        (layout.replicate_rows, layout.replicate_cols),
    )
    starts = []
    for side, count, pitch, extent in zip(sides, counts, pitches(plan), values.shape, strict=True):
        replicates = int((extent - side + pitch) / (count * pitch) * SLACK)
        starts.append(
            np.rint(np.arange(replicates * count) * pitch).astype(np.intp).reshape(-1, count)
        )
    down, across = starts
    if len(down) * len(across) < 2:
        return None
    means = _plot_means(values, sides)
    trials = _trial_count(plan)
    shift = [
        rng.integers(0, max(n - s.max(), 1), trials)
        for n, s in zip(means.shape, starts, strict=True)
    ]
    # Each trial takes a random few of the places for a replicate, among those without a lost plot.
    places = rng.random((trials, len(down) * len(across))).argsort(axis=1)[
        :, : 4 * layout.replicates
    ]
    row = np.minimum(down[places // len(across)] + shift[0][:, None, None], len(means) - 1)
    col = np.minimum(across[places % len(across)] + shift[1][:, None, None], means.shape[1] - 1)
    plots = means[row[..., :, None], col[..., None, :]]
    whole = np.isfinite(plots).all(axis=(2, 3))
    r = min(int(np.quantile(whole.sum(axis=1), 0.5, method="lower")), layout.replicates)
    if r < 2 or (fewer := _with_fewer(plan, r)) is None:
        return None
    pick = np.argsort(~whole, axis=1, kind="stable")[:, :r]
    plots = np.take_along_axis(plots, pick[:, :, None, None], axis=1)[whole.sum(axis=1) >= r]
    return _analysed(plan, fewer, plots, rng, real=True)


def _trial_count(plan: Plan) -> int:
    plots = plan.brief.treatments * plan.recommended.replicates
    return int(np.clip(PLOTS_IN_ALL / plots, LEAST_TRIALS, MOST_TRIALS))


def _plot_means(values: Floats, sides: tuple[int, int]) -> Floats:
    """Of the plot that starts at each unit; NaN if over half of it is gaps."""
    origin = [-(side // 2) for side in sides]
    total, share = (
        ndimage.uniform_filter(a, sides, origin=origin)
        for a in (np.nan_to_num(values), 1.0 * np.isfinite(values))
    )
    means = np.divide(total, share, out=np.full(values.shape, np.nan), where=share > 0.499)
    return means[: len(values) - sides[0] + 1, : values.shape[1] - sides[1] + 1]


def _with_fewer(plan: Plan, replicates: int) -> Layout | None:
    brief, model = replace(plan.brief, land=None), plan.model
    shape = plan.search.ranked.iloc[:1].loc[:, "rows":"span_cols"]
    table = with_replicates(shape, model, brief, range(replicates, replicates + 1))
    if table.empty:
        return None
    factor = design_for(
        brief.treatments, plan.recommended.block_size, replicates, brief.seed
    ).efficiency
    return as_layouts(
        rescored(table.assign(factor=factor, exact=True), model, brief.treatments), model, brief
    )[0]


def _simulated(plan: Plan, rng: np.random.Generator) -> Floats:
    """Plot means drawn from the model, each replicate about its own mean."""
    layout, model = plan.recommended, plan.model
    shape = layout.replicate_rows, layout.replicate_cols
    lines = margins(plan.brief, model.unit).lines(layout.rows, layout.cols, shape)
    row, col = np.indices(shape).reshape(2, -1)
    between = plot_semivariances(model.covariance, *lines, model.step)[
        np.abs(row[:, None] - row), np.abs(col[:, None] - col)
    ]
    roots, vectors = linalg.eigh(
        between.mean(axis=0) + between.mean(axis=1)[:, None] - between.mean() - between
    )
    root = (vectors * np.sqrt(np.where(roots > 1e-12 * roots.max(), roots, 0))) @ vectors.T
    noise = rng.standard_normal((_trial_count(plan), layout.replicates, len(row)))
    return (noise @ root).reshape(*noise.shape[:2], *shape)


def _analysed(
    plan: Plan, layout: Layout, plots: Floats, rng: np.random.Generator, real: bool
) -> Rehearsal:
    """``plots`` is trials by replicates by rows by columns.

    Adding a difference to one treatment's plots adds it to the estimate and changes nothing else,
    so one analysis gives both the power and the rate of false positives.
    """
    brief, blocks = plan.brief, design_blocks(plan, layout.replicates)
    row, col = randomise(blocks, layout, rng, len(plots))
    yields = plots[
        np.arange(len(plots))[:, None, None], np.arange(layout.replicates)[:, None], row, col
    ]
    pairs = rng.random((PAIRS, brief.treatments)).argsort(axis=1)[:, :2]
    difference, error, df = tested_differences(yields, blocks, pairs)
    least = special.stdtrit(df, 1 - brief.alpha / 2) * error
    found = np.abs(difference + brief.difference / 100 * plan.model.mean) > least
    sed = float(np.sqrt((difference**2).mean()))
    return Rehearsal(
        real,
        layout,
        len(plots),
        float(found.mean()),
        float((np.abs(difference) > least).mean()),
        sed,
    )
