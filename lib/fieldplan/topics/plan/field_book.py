"""Randomising a plan, and laying it on the ground."""

import math
import zlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, Ints
from fieldplan.designs.ground import FILLER, serpentine
from fieldplan.designs.layouts import fill, generator_for
from fieldplan.designs.request import Request
from fieldplan.designs.sowing import BOOK_COLUMNS, Sowing, identified, plots_of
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


def request_for(plan: Plan, placement: Placement) -> Request:
    """What a plan asks of its design, with its replicates placed so."""
    layout, brief, r = plan.recommended, plan.brief, len(placement.tier)
    row, col = places(plan, placement)
    return Request(
        seed=np.full(brief.treatments, r),
        checks=0,
        replicates=r,
        kind=layout.design,
        shape=PlotShape(int(row.max()) + 1, int(col.max()) + 1),
        whole_plots=brief.whole_plots if brief.whole_plot else 0,
    )


def on_the_ground(plan: Plan, placement: Placement, codes: Ints) -> Ints:
    """Codes by replicate, row and column, as one grid. Ground between replicates is filler."""
    grid = np.full(request_for(plan, placement).grid, FILLER)
    grid[places(plan, placement)] = codes
    return grid


def _marked_out(plan: Plan) -> tuple[Ints, Ints]:
    """The replicate and the block of each plot. The last plots of a block may be fillers."""
    layout, v, r = plan.recommended, plan.brief.treatments, plan.recommended.replicates
    shape = layout.replicate_shape
    within = shape if layout.design in ("complete", "row-column") else layout.block_shape
    count = -(-v // layout.block_size) if within != shape else 1
    sizes = np.diff(np.arange(count + 1) * v // count)
    row, col = np.indices(shape)
    block = row // within.rows * (shape.cols // within.cols) + col // within.cols
    turn = serpentine(within)[row % within.rows, col % within.cols]
    is_sown = turn < np.append(sizes, 0)[np.minimum(block, count)]
    number = np.arange(r)[:, None, None]
    codes = (np.where(is_sown, own, FILLER) for own in (number, block + count * number))
    replicates, blocks = (on_the_ground(plan, plan.placement, own) for own in codes)
    return replicates, blocks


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

    It is randomised as ``design`` does it: from the plan's ``seed``, the trial's name or else the
    treatments' names, and the plan's field as the site.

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
    entries = entry_table(plan, names)
    rng = generator_for(plan.brief.seed, trial, _site_of(plan.model.field), entries.treatment)
    made = fill(request_for(plan, plan.placement), *_marked_out(plan), True, rng)
    plots = plots_of(made, entries)
    is_ours = on_the_ground(plan, plan.placement, np.array(0)) != FILLER
    plots = plots[is_ours[plots.row - 1, plots.column - 1]].reset_index(drop=True)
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


def _site_of(field: Field | None) -> str:
    """A plan's field counts as its site, so that two fields are not randomised alike."""
    return str(zlib.crc32(np.packbits(np.diff(field.observed) > 0).tobytes())) if field else ""
