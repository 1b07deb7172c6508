"""The spatial analysis beside SpATS, on simulated trials of three sizes.

Give R and NumPy the same BLAS, with one thread. Times are the least of several.
"""

import resource
import tempfile
from pathlib import Path

import numpy as np
from dummy_trials import SPATS_FIT, dummy
from timing import beside, fastest, in_r, shown

import fieldplan

# Rows, columns, replicates, the times that each is run, and whether SpATS is run too.
SIZES = [
    (18, 12, 3, 9, True),
    (50, 40, 2, 3, True),
    (100, 100, 2, 1, False),
    (100, 100, 50, 1, False),
]
TIMED = "d <- read.csv(commandArgs(TRUE)[1]); cat(fastest(function() spats(d), {repeats}))"


def main() -> None:
    in_r("SpATS", "message('R uses ', extSoftVersion()[['BLAS']])")
    rng = np.random.default_rng(0)
    for rows, cols, replicates, repeats, has_peer in SIZES:
        patches = rng.normal(size=(rows, cols)).cumsum(axis=0).cumsum(axis=1)
        ground = 50 + 3 * patches / patches.std() + rng.normal(0, 2, (rows, cols))
        trial = dummy("simulated", ground, replicates, rng)
        field = fieldplan.read_field(trial.plots)
        ours, _ = fastest(lambda field=field: fieldplan.analyse(field).covariance, repeats)  # type: ignore[misc]
        work = f"Analyse {rows * cols:,} plots of {len(trial.effects):,} entries"
        if not has_peer:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
            print(f"| {work} | {shown(ours)}, {peak:.2f} GB | | |")
            continue
        with tempfile.TemporaryDirectory() as folder:
            trial.plots.to_csv(path := Path(folder, "trial.csv"))
            theirs = in_r("SpATS", SPATS_FIT + TIMED.format(repeats=repeats), path)
        if theirs:
            beside(work, ours, "SpATS", theirs[0])


if __name__ == "__main__":
    main()
