"""Randomising a plan, and laying it on the ground."""

import math
import zlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fieldplan.arrays import Ints
from fieldplan.designs.ground import FILLER, serpentine
from fieldplan.designs.layouts import fill, generator_for
from fieldplan.designs.request import Request
from fieldplan.designs.sowing import Sowing, identified, plots_of
from fieldplan.errors import InputError, require
from fieldplan.fields.field import Field
from fieldplan.fields.sizes import PlotShape, Size
from fieldplan.planning.entries import listed_entries
from fieldplan.planning.placement import Placement
from fieldplan.planning.planned import Planned
from fieldplan.planning.search import design_for


def design_blocks(plan: Planned, replicates: int) -> Ints:
    """The plan's design in so many replicates: each treatment's block, or whole plot, in each."""
    v = plan.brief.treatments
    size = plan.recommended.block_size
    if plan.brief.whole_plot:
        return np.tile(np.arange(v) // size, (replicates, 1))
    return design_for(v, size, replicates, plan.brief.seed).blocks


def request_for(plan: Planned, placement: Placement) -> Request:
    """What a plan asks of its design, with its replicates placed so."""
    layout = plan.recommended
    brief = plan.brief
    r = len(placement.tier)
    row, col = plan.places(placement)
    return Request(
        seed=np.full(brief.treatments, r),
        checks=0,
        replicates=r,
        kind=layout.design,
        shape=PlotShape(int(row.max()) + 1, int(col.max()) + 1),
        whole_plots=brief.whole_plots if brief.whole_plot else 0,
    )


def on_the_ground(plan: Planned, placement: Placement, codes: Ints) -> Ints:
    """Codes by replicate, row and column, as one grid. Ground between replicates is filler."""
    grid = np.full(request_for(plan, placement).grid, FILLER)
    grid[plan.places(placement)] = codes
    return grid


def _marked_out(plan: Planned) -> tuple[Ints, Ints]:
    """The replicate and the block of each plot. The last plots of a block may be fillers."""
    layout = plan.recommended
    v = plan.brief.treatments
    r = plan.recommended.replicates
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


def field_book(
    plan: Planned, names: Sequence[str] | None = None, *, trial: str | None = None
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
    plan: Planned,
    names: Sequence[str] | None = None,
    trial: str | None = None,
    one_way: bool = False,
) -> Sowing:
    """All the plots of a plan's replicates, fillers too."""
    require(isinstance(plan, Planned), "plan", plan, "a whole plan", "fieldplan.plan(field)")
    entries = entry_table(plan, names)
    rng = generator_for(plan.brief.seed, trial, _site_of(plan.model.field), entries.treatment)
    made = fill(request_for(plan, plan.placement), *_marked_out(plan), True, rng)
    plots = plots_of(made, entries)
    is_ours = on_the_ground(plan, plan.placement, np.array(0)) != FILLER
    plots = plots[is_ours[plots.row - 1, plots.column - 1]].reset_index(drop=True)
    layout = plan.recommended
    brief = plan.brief
    outer = None
    if unit := plan.model.unit:
        metres = np.array([unit.length_m, unit.width_m])
        middles = (plots[["row", "column"]] - 0.5) * plan.pitches - plan.alleys / 2
        plots[["y_m", "x_m"]] = (middles * metres).round(3)
        plots = plots.assign(width_m=layout.width_m, length_m=layout.length_m)
        outer = Size(*(plan.ground_spanned * metres)[::-1].tolist())
    if not brief.whole_plot:
        # The book notes the SED of two combinations, as the analysis will give it.
        levels = len(brief.factors[plan.effect]) if plan.effect else None
        sed = layout.sed * math.sqrt(brief.treatments / (levels or brief.treatments))
        plots["planned_sed_percent"] = round(100 * sed / plan.model.mean, 2)
    return Sowing(identified(plots, trial), outer, brief.drill, one_way)


def entry_table(plan: Planned, names: Sequence[str] | None = None) -> pd.DataFrame:
    """A line for each treatment, with the columns that travel into the book."""
    v = plan.brief.treatments
    if names is not None and len(names):
        require(plan.entries is None, "names", list(names[:3]), "left out beside factors", None)
        if isinstance(names, str) or len(names) != v:
            raise InputError(
                f"names is a {type(names).__name__} of {len(names)}, but the plan is for {v} "
                "treatments. Give a list with one name for each."
            )
    elif plan.entries is not None:
        return plan.entries.table
    table = listed_entries(v if names is None or not len(names) else names)
    return table.assign(entry=table.get("entry", range(1, v + 1)), role="test").astype(object)


def _site_of(field: Field | None) -> str:
    """A plan's field counts as its site, so that two fields are not randomised alike."""
    return str(zlib.crc32(np.packbits(np.diff(field.observed) > 0).tobytes())) if field else ""
