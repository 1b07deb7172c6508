"""Randomising a plan, and laying it on the ground."""

import math
import zlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fieldplan.arrays import Ints
from fieldplan.designs.ground import serpentine
from fieldplan.designs.randomisation import randomise
from fieldplan.designs.sowing import BOOK_COLUMNS, FILLER_ROLE, Sowing, identified
from fieldplan.errors import InputError, require
from fieldplan.fields.field import Field
from fieldplan.fields.sizes import Size
from fieldplan.topics.plan.brief import DEFAULT_TREATMENTS
from fieldplan.topics.plan.geometry import margins
from fieldplan.topics.plan.layout import replicates_across
from fieldplan.topics.plan.method import Plan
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
    """The plan's design in so many replicates: each treatment's block in each."""
    return design_for(
        plan.brief.treatments, plan.recommended.block_size, replicates, plan.brief.seed
    ).blocks


def pitches(plan: Plan) -> tuple[float, float]:
    """The distance from one plot to the next, down and across, in units."""
    extra = margins(plan.brief, plan.model.unit)
    return plan.recommended.rows + extra.down, plan.recommended.cols + extra.across


def replicates_in_a_row(plan: Plan) -> int:
    """How many replicates lie side by side: to fit the land, and then the shape of the field."""
    layout, (down, across) = plan.recommended, pitches(plan)
    spans = np.array([layout.replicate_rows * down, layout.replicate_cols * across])
    most_tiers, most_lanes = replicates_across(spans[0], spans[1], plan.model, plan.brief)
    overreach = {}
    for lanes in range(1, layout.replicates + 1):
        tiers = math.ceil(layout.replicates / lanes)
        if lanes <= most_lanes and tiers <= most_tiers:
            overreach[lanes] = round(max(spans * (tiers, lanes) / plan.model.extent), 9)
    return min(overreach, key=lambda lanes: overreach[lanes])


def ground_spanned(plan: Plan) -> tuple[float, float]:
    """The rows and columns of units under all the replicates."""
    layout = plan.recommended
    (down, across) = pitches(plan)
    lanes = replicates_in_a_row(plan)
    tiers = math.ceil(layout.replicates / lanes)
    return tiers * layout.replicate_rows * down, lanes * layout.replicate_cols * across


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
    layout, v, unit = plan.recommended, plan.brief.treatments, plan.model.unit
    if names is None or len(names) == 0:
        names = [f"T{n:0{len(str(v))}}" for n in range(1, v + 1)]
    if isinstance(names, str) or len(names) != v:
        raise InputError(
            f"names is a {type(names).__name__} of {len(names)}, but the plan is for {v} "
            "treatments. Give a list with one name for each."
        )
    rng = np.random.default_rng([plan.brief.seed, 2, _fingerprint(plan.model.field)])
    blocks = design_blocks(plan, layout.replicates)[:, rng.permutation(v)]
    (row,), (col,) = randomise(blocks, layout.replicate_shape, layout.block_shape, rng, count=1)
    # What stands on each plot of each replicate; -1 is a filler.
    treatment = np.full((layout.replicates, *layout.replicate_shape), -1)
    treatment[np.indices(blocks.shape)[0], row, col] = np.arange(v)
    replicate, row, col = np.indices(treatment.shape).reshape(3, -1)
    tier, lane = np.divmod(replicate, replicates_in_a_row(plan))
    digits = max(len(str(layout.replicate_shape.units)), 2)
    codes = getattr(names, "entries", None) or range(1, v + 1)  # a list may code its names
    entries = pd.DataFrame({"treatment": list(names), "entry": codes, "role": "test"}, dtype=object)
    for name, texts in getattr(names, "columns", {}).items():
        entries[f"listed {name}" if name.casefold() in BOOK_COLUMNS else name] = texts
    plots = entries.reindex(treatment.ravel()).reset_index(drop=True)
    plots = plots.fillna({"treatment": FILLER_ROLE, "role": FILLER_ROLE})
    sown = treatment.ravel() >= 0
    plots["plot"] = (replicate + 1) * 10**digits + serpentine(layout.replicate_shape)[row, col] + 1
    plots["replicate"] = pd.Series(replicate + 1, dtype="Int64")
    block = blocks[replicate, treatment.ravel()] + replicate * (blocks.max() + 1)
    plots["block"] = pd.Series(block).where(sown)
    plots["row"] = row + tier * layout.replicate_rows + 1
    plots["column"] = col + lane * layout.replicate_cols + 1
    plots = plots.sort_values("plot", ignore_index=True)
    plots["block"] = pd.Series(plots.block.factorize()[0] + 1, dtype="Int64").where(
        plots.block.notna()
    )
    outer = None
    if unit is not None:
        down, across = pitches(plan)
        plots["x_m"] = ((plots.column - 0.5) * across * unit.width_m).round(3)
        plots["y_m"] = ((plots.row - 0.5) * down * unit.length_m - plan.brief.alley / 2).round(3)
        plots["width_m"], plots["length_m"] = layout.width_m, layout.length_m
        rows, cols = ground_spanned(plan)
        outer = Size(cols * unit.width_m, rows * unit.length_m - plan.brief.alley)
    plots["design"] = "incomplete" if blocks.max() else "complete"
    plots["planned_sed_percent"] = round(100 * layout.sed / plan.model.mean, 2)
    return Sowing(identified(plots, trial), outer, one_way=one_way)


def _fingerprint(field: Field | None) -> int:
    """A number for the field, so that sites with one seed are not randomised alike."""
    return zlib.crc32(np.packbits(np.diff(field.observed) > 0).tobytes()) if field else 0
