"""The variogram of a simulated grid of 200 × 200, beside gstat and GSTools, one thread each."""

import tempfile
from pathlib import Path

import gstools
import numpy as np
from scipy import ndimage
from timing import beside, fastest, in_r

from fieldplan.spatial.variograms import grid_variogram

# No distance between two nodes lies on the edge of a bin, so all three put each pair in one bin.
SIDE, REACH, BINS = 200, 93.51, 15
GSTAT = f"""
field <- expand.grid(x = 1:{SIDE}, y = 1:{SIDE})
field$z <- readBin(commandArgs(TRUE)[1], "double", {SIDE}^2)
sp::gridded(field) <- ~ x + y
work <- function()
  found <<- gstat::variogram(z ~ 1, field, cutoff = {REACH}, width = {REACH / BINS})
options(digits = 15)
cat(fastest(work, 2), found$gamma)
"""


def main() -> None:
    values = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((SIDE, SIDE)), 3)
    ours, found = fastest(lambda: grid_variogram(values, "all", REACH, bins=BINS), 20)
    gstools.config.NUM_THREADS = 1
    places, edges = np.indices(values.shape).reshape(2, -1), np.linspace(0, REACH, BINS + 1)
    seconds, (_, theirs) = fastest(lambda: gstools.vario_estimate(places, values.ravel(), edges), 1)
    np.testing.assert_allclose(found.semivariance, theirs)
    peers = {"GSTools": seconds}
    with tempfile.TemporaryDirectory() as folder:
        values.tofile(path := Path(folder, "field.bin"))
        if printed := in_r("gstat", GSTAT, path):
            np.testing.assert_allclose(found.semivariance, printed[1:])
            peers["gstat"] = printed[0]
    for peer, seconds in peers.items():
        beside("Variogram of 200 × 200, all directions", ours, peer, seconds)

    ours, found = fastest(lambda: grid_variogram(values, "columns", SIDE - 1), 20)
    seconds, theirs = fastest(lambda: gstools.vario_estimate_axis(values), 5)
    np.testing.assert_allclose(found.semivariance, theirs[1:])
    beside("The same, along one axis", ours, "GSTools", seconds)


if __name__ == "__main__":
    main()
