"""Randomising a resolvable design onto the plots of its replicates."""

import numpy as np
import pandas as pd

from fieldplan.arrays import Ints
from fieldplan.fields.sizes import PlotShape


def randomise(
    blocks: Ints, replicate: PlotShape, block: PlotShape, rng: np.random.Generator, count: int
) -> tuple[Ints, Ints]:
    """Each treatment's row and column of plots in its replicate, in ``count`` randomisations.

    Both are randomisations by replicates by treatments. Blocks go to places at random, and
    treatments to plots within them. Any plot that is left is a filler.
    """
    size = count, len(blocks), int(blocks.max()) + 1
    block_places = rng.random(size).argsort(axis=-1)
    plot_places = rng.random((*size, block.units)).argsort(axis=-1)
    number = np.arange(len(blocks))[:, None]
    rank_in_block = np.array([pd.Series(line).groupby(line).cumcount() for line in blocks])
    block_row, block_col = np.divmod(block_places[:, number, blocks], replicate.cols // block.cols)
    row, col = np.divmod(plot_places[:, number, blocks, rank_in_block], block.cols)
    return block_row * block.rows + row, block_col * block.cols + col
