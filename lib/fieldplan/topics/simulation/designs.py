"""The designs for 16 treatments that Fagroud & Van Meirvenne take from Cochran & Cox (1957).

They are built from their definitions. Each has the blocks, block size and replication of the plan
that the paper names, though the book may number its treatments otherwise. The paper does not say
which blocks it paired or how it halved them; here neighbours are paired, and halves are made in
order.
"""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd

from fieldplan.designs.efficiency import efficiency_factor

TREATMENTS = 16
# Multiplication in the field of four elements, whose addition is the exclusive or.
TIMES = np.array([[0, 0, 0, 0], [0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])
Blocks = list[list[int]]


def cochran_cox_designs() -> dict[int, Blocks]:
    """The treatments, from 0, in each block of each incomplete design, by block size."""
    row, col = np.divmod(np.arange(TREATMENTS), 4)
    # Plan 10.2 is the balanced lattice: the lines of the affine plane of order four.
    classes = [row, *(col ^ TIMES[slope, row] for slope in range(4))]
    lattice = [np.flatnonzero(lines == n).tolist() for lines, n in product(classes, range(4))]
    # In plan 11.27, a block has the rest of one cell's row and column. Plan 11.29 has the others.
    in_line = (row[:, None] == row) ^ (col[:, None] == col)
    sixes = [np.flatnonzero(block).tolist() for block in in_line]
    tens = [np.flatnonzero(~block).tolist() for block in in_line]
    halves = [half for block in tens for half in (block[:5], block[5:])]
    return {12: _paired(sixes), 10: tens, 8: _paired(lattice), 6: sixes, 5: halves, 4: lattice}


def _paired(blocks: Blocks) -> Blocks:
    return [first + second for first, second in zip(blocks[::2], blocks[1::2], strict=True)]


@cache
def cochran_cox_factors() -> dict[int, float]:
    """The efficiency factor of each, by block size, with 1 for complete blocks."""
    designs = cochran_cox_designs()
    return {TREATMENTS: 1.0} | {k: efficiency_factor(blocks) for k, blocks in designs.items()}


def cochran_cox_table() -> pd.DataFrame:
    """A line for each block of each design, with its treatments numbered from 1."""
    lines = [
        (k, number, " ".join(str(treatment + 1) for treatment in block))
        for k, blocks in cochran_cox_designs().items()
        for number, block in enumerate(blocks, 1)
    ]
    return pd.DataFrame(lines, columns=["Plots in a block", "Block", "Treatments"])
