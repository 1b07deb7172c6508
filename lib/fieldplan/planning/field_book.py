"""Randomising a plan, and laying it on the ground."""

import math
import zlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fieldplan.arrays import Ints
from fieldplan.errors import InputError
from fieldplan.fields.field import Field
from fieldplan.planning.advice import Plan
from fieldplan.planning.brief import Brief
from fieldplan.planning.geometry import margins
from fieldplan.planning.layout import Layout
from fieldplan.planning.precision import replicates_across
from fieldplan.planning.search import design_for


def treatment_count(treatments: int, names: Sequence[str] | None) -> int:
    """Names give the number of treatments. Another number, if not the default, contradicts them."""
    if names and treatments not in (len(names), Brief.treatments):
        raise InputError(
            f"treatments is {treatments}, but names lists {len(names)}, and they must agree. "
            "Leave treatments out, or correct the file."
        )
    return len(names) if names else treatments


def design_blocks(plan: Plan, replicates: int) -> Ints:
    """Replicates by treatments: each treatment's block."""
    return design_for(
        plan.brief.treatments, plan.recommended.block_size, replicates, plan.brief.seed
    ).blocks


def randomise(
    blocks: Ints, layout: Layout, rng: np.random.Generator, count: int
) -> tuple[Ints, Ints]:
    """For so many trials: each treatment's row and column of plots, within each replicate.

    Blocks go to places at random, and treatments to plots within them. Any plot left is a filler.
    """
    replicates, s = len(blocks), int(blocks.max()) + 1
    rank = np.array([pd.Series(own).groupby(own).cumcount() for own in blocks])
    sites = rng.random((count, replicates, s)).argsort(axis=-1)
    slots = rng.random((count, replicates, s, layout.block_rows * layout.block_cols)).argsort(
        axis=-1
    )
    each = np.arange(replicates)[:, None]
    site_row, site_col = np.divmod(
        sites[:, each, blocks], layout.replicate_cols // layout.block_cols
    )
    row, col = np.divmod(slots[:, each, blocks, rank], layout.block_cols)
    return site_row * layout.block_rows + row, site_col * layout.block_cols + col


def pitches(plan: Plan) -> tuple[float, float]:
    """From one plot to the next, down and across, in units."""
    extra = margins(plan.brief, plan.model.unit)
    return plan.recommended.rows + extra.down, plan.recommended.cols + extra.across


def replicates_in_a_row(plan: Plan) -> int:
    """The arrangement that fits the land, and then is nearest to the shape of the field."""
    layout, (down, across) = plan.recommended, pitches(plan)
    spans = np.array([layout.replicate_rows * down, layout.replicate_cols * across])
    room = replicates_across(spans[:1], spans[1:], plan.model, plan.brief) or (math.inf, math.inf)
    r = layout.replicates
    fitting = [n for n in range(1, r + 1) if n <= room[1] and -(-r // n) <= room[0]]
    return min(fitting, key=lambda n: round(max(spans * (-(-r // n), n) / plan.model.extent), 9))


def ground_spanned(plan: Plan) -> tuple[float, float]:
    """The rows and columns of units under all the replicates."""
    layout, (down, across), lanes = plan.recommended, pitches(plan), replicates_in_a_row(plan)
    tiers = -(-layout.replicates // lanes)
    return tiers * layout.replicate_rows * down, lanes * layout.replicate_cols * across


def field_book(plan: Plan, names: Sequence[str] | None = None) -> pd.DataFrame:
    """A line for each plot, in walking order. x and y are its middle, from the corner of row 1."""
    layout, v, unit = plan.recommended, plan.brief.treatments, plan.model.unit
    rng = np.random.default_rng([plan.brief.seed, 2, _fingerprint(plan.model.field)])
    blocks = design_blocks(plan, layout.replicates)[:, rng.permutation(v)]
    row, col = (places[0] for places in randomise(blocks, layout, rng, 1))
    replicate = np.arange(layout.replicates)[:, None] + 0 * row
    tier, lane = np.divmod(replicate, replicates_in_a_row(plan))
    names = names or [f"T{n:0{len(str(v))}}" for n in range(1, v + 1)]
    book = pd.DataFrame(
        {
            "replicate": replicate.ravel() + 1,
            "block": (blocks + replicate * (blocks.max() + 1)).ravel(),
            "row": (row + tier * layout.replicate_rows).ravel() + 1,
            "column": (col + lane * layout.replicate_cols).ravel() + 1,
            "treatment": list(names) * layout.replicates,
        }
    )
    # Places are numbered to and fro through a replicate, and a filler's number is skipped.
    step = np.where(row % 2, layout.replicate_cols - 1 - col, col)
    digits = max(len(str(layout.replicate_rows * layout.replicate_cols)), 2)
    number = (replicate + 1) * 10**digits + row * layout.replicate_cols + step + 1
    book.insert(0, "plot", number.ravel())
    book = book.sort_values("plot", ignore_index=True)
    book["block"] = book.block.factorize()[0] + 1
    if unit is not None:
        down, across = pitches(plan)
        book["x_m"] = ((book.column - 0.5) * across * unit.width_m).round(3)
        book["y_m"] = ((book.row - 0.5) * down * unit.length_m - plan.brief.alley / 2).round(3)
        book["width_m"], book["length_m"] = layout.width_m, layout.length_m
    return book.assign(**{"yield": np.nan})


def _fingerprint(field: Field | None) -> int:
    """So that sites planned with one seed are not randomised alike. Units of yield do not count."""
    return zlib.crc32(np.packbits(np.diff(field.observed) > 0).tobytes()) if field else 0
