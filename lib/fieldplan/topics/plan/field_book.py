"""Randomising a plan, and laying it on the ground."""

import math
import zlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fieldplan.arrays import Ints
from fieldplan.designs.randomisation import randomise
from fieldplan.errors import InputError, require
from fieldplan.fields.field import Field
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


def field_book(plan: Plan, names: Sequence[str] | None = None) -> pd.DataFrame:
    """Randomise a plan, and list its plots in walking order.

    The randomisation follows from the plan's ``seed`` and from its field.

    Parameters
    ----------
    plan : Plan
        From ``fieldplan.plan``.
    names : list of str, optional
        A name for each treatment; by default T1, T2 and so on.

    Returns
    -------
    DataFrame
        A line for each plot: its ``plot`` number, ``replicate``, ``block``, ``row``, ``column``,
        ``treatment`` and an empty ``yield``. If the unit is known, it also has the plot's middle
        (``x_m``, ``y_m``) and its harvested ``width_m`` and ``length_m``. A filler has no line.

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
    replicate = np.indices(blocks.shape)[0]
    tier, lane = np.divmod(replicate, replicates_in_a_row(plan))
    # Places are numbered to and fro through a replicate, and a filler's number is skipped.
    place = row * layout.replicate_cols + np.where(row % 2, layout.replicate_cols - 1 - col, col)
    digits = max(len(str(layout.replicate_shape.units)), 2)
    columns = {
        "plot": (replicate + 1) * 10**digits + place + 1,
        "replicate": replicate + 1,
        "block": blocks + replicate * (blocks.max() + 1),
        "row": row + tier * layout.replicate_rows + 1,
        "column": col + lane * layout.replicate_cols + 1,
    }
    book = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    book["treatment"] = list(names) * layout.replicates
    if entries := getattr(names, "entries", None):  # a list that was read may code its names
        book["entry"] = entries * layout.replicates
    book = book.sort_values("plot", ignore_index=True)
    book["block"] = book.block.factorize()[0] + 1
    if unit is not None:
        down, across = pitches(plan)
        book["x_m"] = ((book.column - 0.5) * across * unit.width_m).round(3)
        book["y_m"] = ((book.row - 0.5) * down * unit.length_m - plan.brief.alley / 2).round(3)
        book["width_m"], book["length_m"] = layout.width_m, layout.length_m
    book["planned_sed_percent"] = round(100 * layout.sed / plan.model.mean, 2)
    book["yield"] = np.nan
    return book


def _fingerprint(field: Field | None) -> int:
    """A number for the field, so that sites with one seed are not randomised alike."""
    return zlib.crc32(np.packbits(np.diff(field.observed) > 0).tobytes()) if field else 0
