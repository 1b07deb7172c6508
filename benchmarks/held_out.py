"""The held-out test of advice: the fields, the layouts and the scores, all fixed in advance."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pandas as pd

from fieldplan import read_field
from fieldplan.arrays import Floats
from fieldplan.fields.sizes import PlotShape
from fieldplan.methods.rules import smith_b
from fieldplan.methods.shapes import rule_shapes, shape_variances
from fieldplan.spatial.blocks import Blocks, Line
from fieldplan.spatial.covariance import Model
from fieldplan.spatial.plots import tile

sys.path.append(str(Path(__file__).parents[1] / "scripts"))
from harvests import DATA as DATA
from harvests import Harvest as Harvest
from harvests import harvests as harvests

PLOTS = [PlotShape(*sides) for sides in product((1, 2, 4), repeat=2)]
BLOCKS = [PlotShape(r, c) for r, c in product((1, 2, 4, 8), repeat=2) if 4 <= r * c <= 16]
LAYOUTS = list(product(PLOTS, BLOCKS))
UNITS, BLOCK_PLOTS = (np.array([layout[i].units for layout in LAYOUTS]) for i in (0, 1))
COST = UNITS + 4
LEAST_DF, LEAST_LAYOUTS = 9, 5
GEOMETRY = Blocks(*([Line(p[i], p[i], b[i]) for p, b in LAYOUTS] for i in (0, 1)))


@dataclass(frozen=True, eq=False)
class Case:
    """A model is fitted to ``known``. ``observed`` is each layout's log SED in ``unknown``."""

    trial: str
    known: Floats
    unknown: Floats
    observed: Floats


def log_sed(model: Model) -> Floats:
    """For one replicate."""
    return np.log(2 * GEOMETRY.mean_squares(model)) / 2


def observed_log_sed(values: Floats) -> Floats:
    """From blocks laid side by side, without those that hold a gap; NaN if there are too few."""
    found = np.full((*values.shape[:-2], len(LAYOUTS)), np.nan)
    means = {plot: tile(values, plot) for plot in PLOTS}
    for i, (plot, block) in enumerate(LAYOUTS):
        spread = tile(means[plot] ** 2, block) - tile(means[plot], block) ** 2
        count = np.isfinite(spread).sum(axis=(-2, -1))
        if count.min() * (block.units - 1) >= LEAST_DF:
            square = np.nansum(spread, axis=(-2, -1)) / count * block.units / (block.units - 1)
            found[..., i] = np.log(2 * square) / 2
    return found


def trials() -> dict[str, list[Floats]]:
    """Each file's years or sites, as shares of their own means."""
    catalogue = pd.read_csv(DATA / "catalogue.csv", keep_default_na=False)
    found = {}
    for entry in catalogue[catalogue.file.str.startswith("uniformity")].itertuples():
        path, split = DATA / entry.file, entry.one_field_per
        wheres = (
            [f"{split}={level}" for level in pd.read_csv(path)[split].unique()] if split else [None]
        )
        fields = (read_field(path, entry.value, where=where).values for where in wheres)
        found[f"{path.stem} {split}".strip()] = [values / np.nanmean(values) for values in fields]
    return found


def half_cases(fields: dict[str, list[Floats]]) -> Iterator[Case]:
    """Each field is halved both ways, and each half predicts the other."""
    for name, seasons in fields.items():
        for values, axis in product(seasons, (0, 1)):
            half = values.shape[axis] // 2
            first, second, _ = np.split(values, [half, 2 * half], axis)
            yield from _both_ways(name, first, second)


def year_cases(fields: dict[str, list[Floats]]) -> Iterator[Case]:
    for name, seasons in fields.items():
        for first, second in pairwise(seasons if name.endswith("year") else []):
            yield from _both_ways(name, first, second)


def _both_ways(name: str, first: Floats, second: Floats) -> Iterator[Case]:
    for known, unknown in ((first, second), (second, first)):
        # A predictor cannot be asked about a layout that would not fit its own half.
        observed = observed_log_sed(unknown) + 0 * observed_log_sed(known)
        if np.isfinite(observed).sum() >= LEAST_LAYOUTS:
            yield Case(name, known, unknown, observed)


def independent_units(case: Case) -> Floats:
    return np.log(2 * np.nanvar(case.known, ddof=1) / UNITS) / 2


def smiths_law(case: Case) -> Floats:
    """Blind to direction: within blocks of k, the variance is V_x · k(1 − k^−b)/(k − 1)."""
    b = max(float(smith_b(shape_variances(case.known, rule_shapes(*case.known.shape)))), 0.02)

    def within(n: Floats | np.intp) -> Floats:
        return n * (1 - np.float_power(n, -b)) / (n - 1)

    variance = np.nanvar(case.known, ddof=1) / within(np.isfinite(case.known).sum())
    return np.log(2 * variance * UNITS**-b * within(1.0 * BLOCK_PLOTS)) / 2


def extra_cost(predicted: Floats, observed: Floats) -> float:
    """Of equal precision in blocks of four, over the best in hindsight. Ties share the pick."""
    allowed = np.isfinite(observed) & (BLOCK_PLOTS == 4)
    expected, real = (COST[allowed] * np.exp(2 * sed[allowed]) for sed in (predicted, observed))
    return float(real[expected <= expected.min() * (1 + 1e-9)].mean() / real.min() - 1)


def scores(cases: list[Case], predict: Callable[[Case], Floats]) -> dict[str, float]:
    """Medians over the cases, but for the bias, which is a mean."""
    lines = []
    for case in cases:
        predicted = predict(case)
        error = (predicted - case.observed)[np.isfinite(case.observed)]
        rescaled = np.abs(error - error.mean()).mean()
        lines.append(
            (np.abs(error).mean(), rescaled, extra_cost(predicted, case.observed), error.mean())
        )
    found = [*np.median(lines, axis=0)[:3], np.mean(lines, axis=0)[3]]
    return dict(zip(("error", "rescaled", "extra cost", "bias"), found, strict=True))
