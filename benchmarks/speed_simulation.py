"""Fagroud's workload beside R's gstat: 500 simulations and 12,000 variogram fits.

Both use one thread, and are timed in CPU seconds.
"""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from timing import beside, in_r, shown

from fieldplan import Nugget, stand_in_site
from fieldplan.fields.sizes import Size
from fieldplan.methods.fagroud_ensemble import Ensemble, measure
from fieldplan.methods.fagroud_layouts import PAPER_PLOTS, central_grid
from fieldplan.spatial.covariance import Spherical
from fieldplan.spatial.simulation import ExactSimulator, SequentialSimulator

COUNT = 500
SITE = stand_in_site("150x150m", Nugget(0.42) + Spherical(0.58, 80))
GRID = central_grid(SITE.size, Size(100, 100), 1.0)


Simulator = type[ExactSimulator] | type[SequentialSimulator]


def ours(simulator: Simulator) -> tuple[float, Ensemble]:
    start, simulate = time.process_time(), simulator(SITE.model, GRID, SITE.scores, 0)
    found = measure(lambda some: SITE.transform.inverse(simulate(some)), COUNT, GRID, PAPER_PLOTS)
    return time.process_time() - start, found


def gstat() -> tuple[float, float, np.ndarray] | None:
    """CPU seconds for simulating and for fitting, and each fit's nugget, partial sill and range."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, scores = Path(scratch), SITE.scores
        pd.DataFrame({"x": scores.x, "y": scores.y, "score": scores.value}).to_csv(
            folder / "samples.csv"
        )
        sides = [(plot.width_m, plot.length_m) for plot in PAPER_PLOTS]
        pd.DataFrame(sides, columns=["width", "length"]).to_csv(folder / "plots.csv")
        fields = ExactSimulator(SITE.model, GRID, scores, 0)(range(COUNT))
        SITE.transform.inverse(fields).tofile(folder / "fields.bin")
        script = Path(__file__).with_name("gstat_workload.R").read_text()
        if (seconds := in_r("gstat", script, scratch, COUNT)) is None:
            return None
        return seconds[0], seconds[1], pd.read_csv(folder / "fits.csv").to_numpy()


def compare(ensemble: Ensemble, theirs: np.ndarray) -> None:
    gaps, worse = [], []
    for fitted, peer in zip(ensemble.plots.values(), theirs.reshape(-1, COUNT, 3), strict=True):
        variogram, fits = fitted.variogram, fitted.fits
        own = np.column_stack([fits.nugget, fits.partial_sill, fits.practical_range])
        misfit = []
        for nugget, sill, reach in (own.T[:, :, None], peer.T[:, :, None]):
            curve = nugget + sill * (1 - Spherical(1, 1).correlation(variogram.lag / reach))
            misfit.append(
                (curve - variogram.semivariance) ** 2 @ (variogram.pairs / variogram.lag**2)
            )
        gaps.append(np.abs(fitted.nsr - peer[:, 0] / peer[:, :2].sum(axis=1)))
        worse.append(misfit[0] > 1.05 * misfit[1])
    near = np.mean(np.array(gaps) < 0.01)
    print(
        f"NSR within a point of gstat's: {near:.1%}; median gap {100 * np.median(gaps):.3f} points"
    )
    print(f"Fits whose sum of squares exceeds gstat's by over 5%: {np.mean(worse):.2%}")
    assert near > 0.9, "the fits do not agree with gstat's"


def simulating(simulator: Simulator) -> float:
    start = time.process_time()
    simulate = simulator(SITE.model, GRID, SITE.scores, 0)
    for first in range(0, COUNT, 50):
        simulate(range(first, first + 50))
    return time.process_time() - start


def main() -> None:
    (seconds, ensemble), (sequential, _) = (
        min((ours(simulator) for _ in range(3)), key=lambda timed: timed[0])
        for simulator in (ExactSimulator, SequentialSimulator)
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"Fagroud's workload: {shown(seconds)}, with a peak memory of {peak:.0f} MB")
    if found := gstat():
        alone, fitting, theirs = found
        beside("500 exact simulations and 12,000 fits", seconds, "gstat", alone + fitting)
        beside("The same, sequential like gstat's", sequential, "gstat", alone + fitting)
        beside("The simulations alone, exact", simulating(ExactSimulator), "gstat", alone)
        beside("The simulations alone, sequential", simulating(SequentialSimulator), "gstat", alone)
        compare(ensemble, theirs)


if __name__ == "__main__":
    main()
