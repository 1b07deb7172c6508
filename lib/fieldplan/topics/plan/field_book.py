"""Randomising a plan, and laying it on the ground."""

import math
import zlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, Ints
from fieldplan.designs.ground import serpentine
from fieldplan.designs.layouts import lay_out
from fieldplan.designs.randomisation import randomise
from fieldplan.designs.request import Request
from fieldplan.designs.sowing import BOOK_COLUMNS, FILLER_ROLE, Sowing, identified
from fieldplan.errors import InputError, require
from fieldplan.fields.field import Field
from fieldplan.fields.sizes import PlotShape, Size, as_step
from fieldplan.topics.plan.brief import DEFAULT_TREATMENTS
from fieldplan.topics.plan.geometry import margins
from fieldplan.topics.plan.method import Plan
from fieldplan.topics.plan.placement import Placement
from fieldplan.topics.plan.search import design_for


def treatment_count(treatments: int, names: Sequence[str] | None) -> int:
    """The number of treatments. Names give it, and any number but the default must agree."""
    if names and treatments not in (len(names), DEFAULT_TREATMENTS):
        raise InputError(
            f"treatments is {treatments}, but names lists {len(names)}, and they must agree. "
            "Leave treatments out, or correct the file."
        )
    return len(names) if names else treatments


def design_blocks(plan: Plan, replicates: int) -> Ints:
    """The plan's design in so many replicates: each treatment's block, or whole plot, in each."""
    v, size = plan.brief.treatments, plan.recommended.block_size
    if plan.brief.whole_plot:
        return np.tile(np.arange(v) // size, (replicates, 1))
    return design_for(v, size, replicates, plan.brief.seed).blocks


def randomised(plan: Plan, replicates: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """The treatment and the block of each plot, by replicate, row and column. A filler has -1."""
    layout, v = plan.recommended, plan.brief.treatments
    if layout.design == "row-column":
        treatment = _rows_and_columns(v, layout.replicate_shape, replicates, plan.brief.seed)
        treatment = np.append(rng.permutation(v), -1)[treatment]
        return treatment, np.where(treatment < 0, -1, np.indices(treatment.shape)[1])
    blocks = design_blocks(plan, replicates)
    if not plan.brief.whole_plot:
        blocks = blocks[:, rng.permutation(v)]
    (row,), (col,) = randomise(blocks, layout.replicate_shape, layout.block_shape, rng, count=1)
    treatment, block = np.full((2, replicates, *layout.replicate_shape), -1)
    sown = np.indices(blocks.shape)[0], row, col
    treatment[sown], block[sown] = np.arange(v), blocks
    return treatment, block


@lru_cache(maxsize=4)
def _rows_and_columns(v: int, shape: PlotShape, replicates: int, seed: int) -> Ints:
    whole = PlotShape(replicates * shape.rows, shape.cols)
    request = Request(np.full(v, replicates), 0, replicates, "row-column", whole, stacked=True)
    made = lay_out(request, True, np.random.default_rng([seed, 5]))
    return made.treatment.reshape(replicates, *shape)


def pitches(plan: Plan) -> tuple[float, float]:
    """The distance from one plot to the next, down and across, in units."""
    extra = margins(plan.brief, plan.model.unit)
    return plan.recommended.rows + extra.down, plan.recommended.cols + extra.across


def ground_spanned(plan: Plan) -> tuple[float, float]:
    """The rows and columns of units under all the replicates, without the last alley."""
    layout, (down, across) = plan.recommended, pitches(plan)
    tiers, lanes = plan.placement.shape
    width, length = as_step(plan.model.unit)
    alley_down, alley_across = plan.brief.by_drill(plan.brief.alley, 0)
    return (
        tiers * layout.replicate_rows * down - alley_down / length,
        lanes * layout.replicate_cols * across - alley_across / width,
    )


def places(plan: Plan, placement: Placement) -> tuple[Ints, Ints]:
    """The row and column in the trial, from 0, of each plot of each replicate."""
    shape = plan.recommended.replicate_shape
    replicate, row, col = np.indices((len(placement.tier), *shape))
    return (
        row + placement.tier[replicate] * shape.rows,
        col + placement.lane[replicate] * shape.cols,
    )


def plots_off_the_ground(plan: Plan) -> int:
    """The plots of which more than half is ground that was not measured, in a field with gaps."""
    return int((measured_shares(plan) < 0.5).sum())


def measured_shares(plan: Plan) -> Floats:
    """The share of each plot that was measured, in a grid with gaps; none for any other field."""
    if plan.ground is None or plan.ground.bearings is not None:
        return np.ones(0)
    (row, col), (down, across) = places(plan, plan.placement), pitches(plan)
    top, left = plan.placement.corner
    plot = plan.recommended.rows, plan.recommended.cols
    return plan.ground.shares(top + row * down, left + col * across, plot)[1]


def field_book(
    plan: Plan, names: Sequence[str] | None = None, *, trial: str | None = None
) -> pd.DataFrame:
    """Randomise a plan, and list its plots in walking order.

    The randomisation follows from the plan's ``seed`` and from its field.

    Parameters
    ----------
    plan : Plan
        From ``fieldplan.plan``.
    names : list of str, optional
        A name for each treatment; by default T1, T2 and so on.
    trial : str, optional
        The trial's name, with which each ``plot_id`` starts.

    Returns
    -------
    DataFrame
        A line for each plot: its ``plot`` number, ``replicate``, ``block``, ``row``, ``column``,
        ``treatment`` and an empty ``yield``. If the unit is known, it also has the plot's middle
        (``x_m``, ``y_m``) and its harvested ``width_m`` and ``length_m``. Then come its
        ``plot_id``, ``trial``, ``site``, ``entry`` and ``role``, the kind of ``design`` and the
        ``planned_sed_percent``. A filler has no line.

    References
    ----------
    Patterson & Williams (1976), for resolvable designs.

    Examples
    --------
    >>> found = fieldplan.plan(fieldplan.stated_model(cv=8, b=0.5), treatments=3)
    >>> book = fieldplan.field_book(found, ["Avalon", "Bounty", "Cadenza"])
    >>> sorted(book.treatment[book.replicate == 1])
    ['Avalon', 'Bounty', 'Cadenza']
    """
    return sowing_for(plan, names, trial).book


def sowing_for(
    plan: Plan, names: Sequence[str] | None, trial: str | None = None, one_way: bool = False
) -> Sowing:
    """All the plots of a plan's replicates, fillers too."""
    require(isinstance(plan, Plan), "plan", plan, "a whole plan", "fieldplan.plan(field)")
    rng = np.random.default_rng([plan.brief.seed, 2, _fingerprint(plan.model.field)])
    treatment, block = randomised(plan, plan.recommended.replicates, rng)
    plots = plot_table(plan, entry_table(plan, names), treatment, block, plan.placement)
    layout, brief, unit, outer = plan.recommended, plan.brief, plan.model.unit, None
    if unit is not None:
        down, across = pitches(plan)
        alley_down, alley_across = brief.by_drill(brief.alley, 0)
        plots["x_m"] = ((plots.column - 0.5) * across * unit.width_m - alley_across / 2).round(3)
        plots["y_m"] = ((plots.row - 0.5) * down * unit.length_m - alley_down / 2).round(3)
        plots["width_m"], plots["length_m"] = layout.width_m, layout.length_m
        rows, cols = ground_spanned(plan)
        outer = Size(cols * unit.width_m, rows * unit.length_m)
    if not brief.whole_plot:
        # The book notes the SED of two combinations, as the analysis will give it.
        levels = len(brief.factors[plan.search.ranked.effect.iloc[0]]) if brief.factors else None
        sed = layout.sed * math.sqrt(brief.treatments / (levels or brief.treatments))
        plots["planned_sed_percent"] = round(100 * sed / plan.model.mean, 2)
    return Sowing(identified(plots, trial), outer, brief.drill, one_way)


def entry_table(plan: Plan, names: Sequence[str] | None) -> pd.DataFrame:
    """A line for each treatment, with the columns that travel into the book."""
    v = plan.brief.treatments
    if names is None or len(names) == 0:
        if plan.entries is not None:
            return plan.entries.table
        names = [f"T{n:0{len(str(v))}}" for n in range(1, v + 1)]
    require(plan.entries is None, "names", list(names[:3]), "left out beside factors", None)
    if isinstance(names, str) or len(names) != v:
        raise InputError(
            f"names is a {type(names).__name__} of {len(names)}, but the plan is for {v} "
            "treatments. Give a list with one name for each."
        )
    codes = getattr(names, "entries", None) or range(1, v + 1)  # a list may code its names
    entries = pd.DataFrame({"treatment": list(names), "entry": codes, "role": "test"}, dtype=object)
    for name, texts in getattr(names, "columns", {}).items():
        entries[f"listed {name}" if name.casefold() in BOOK_COLUMNS else name] = texts
    return entries


def plot_table(
    plan: Plan, entries: pd.DataFrame, treatment: Ints, block: Ints, placement: Placement
) -> pd.DataFrame:
    """A line for each plot of one randomisation, in walking order."""
    layout = plan.recommended
    replicate, row, col = np.indices(treatment.shape).reshape(3, -1)
    digits = max(len(str(layout.replicate_shape.units)), 2)
    plots = entries.reindex(treatment.ravel()).reset_index(drop=True)
    plots = plots.fillna({"treatment": FILLER_ROLE, "role": FILLER_ROLE})
    plots["plot"] = (replicate + 1) * 10**digits + serpentine(layout.replicate_shape)[row, col] + 1
    plots["replicate"] = pd.Series(replicate + 1, dtype="Int64")
    plots["block"] = pd.Series(block.ravel() + replicate * (block.max() + 1))
    plots["block"] = plots.block.where(treatment.ravel() >= 0)
    plots["row"], plots["column"] = (axis.ravel() + 1 for axis in places(plan, placement))
    plots = plots.sort_values("plot", ignore_index=True)
    numbers = pd.Series(plots.block.factorize()[0] + 1, dtype="Int64")
    plots["block"] = numbers.where(plots.block.notna())
    if layout.design == "split-plot":
        plots["whole_plot"], plots["block"] = plots.block, plots.replicate
    return plots.assign(design=layout.design)


def _fingerprint(field: Field | None) -> int:
    """A number for the field, so that sites with one seed are not randomised alike."""
    return zlib.crc32(np.packbits(np.diff(field.observed) > 0).tobytes()) if field else 0
