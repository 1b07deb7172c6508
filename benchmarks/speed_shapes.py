"""The variances of all plot shapes of a rice trial, beside agricolae's index.smith."""

from itertools import product

import numpy as np
from timing import beside, fastest, in_r

from fieldplan.fields.sizes import PlotShape
from fieldplan.methods.shapes import shape_variances

AGRICOLAE = """
data(rice, package = "agricolae")
work <- function() agricolae::index.smith(rice, PLOT = FALSE)$uniformity
found <- work()
options(digits = 15)
variances <- found[order(found[, "Length"], found[, "Width"]), "Vx"]
cat(fastest(work, 5, 50), t(as.matrix(rice)), variances)
"""
ROWS, COLS = 36, 18


def main() -> None:
    if (printed := in_r("agricolae", AGRICOLAE)) is None:
        return
    (seconds,), rice, theirs = np.split(np.array(printed), [1, 1 + ROWS * COLS])
    sides = ([side for side in range(1, n) if n % side == 0] for n in (ROWS, COLS))
    shapes, values = [PlotShape(*shape) for shape in product(*sides)], rice.reshape(ROWS, COLS)
    ours, found = fastest(lambda: shape_variances(values, shapes), 250)
    # agricolae divides the sum of squares by the units less one, and not by the plots less one.
    squares = found.variance * (found.plots - 1) * found.units
    np.testing.assert_allclose(squares / (values.size - 1), theirs)
    beside(f"Variances of {len(shapes)} plot shapes, rice", ours, "agricolae", seconds)


if __name__ == "__main__":
    main()
