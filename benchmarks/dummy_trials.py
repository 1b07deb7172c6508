"""Dummy trials on real fields: the fields, the trials and the scores, all fixed in advance."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from held_out import DATA
from scipy import special
from timing import in_r

from fieldplan.arrays import Floats

TRAITS = ("yield", "grain", "volume", "weight", "roots", "peas")
FIELD_COLUMNS = ("year", "loc", "trial", "expt", "field", "crop", "season", "block", "plot")
LEAST_UNITS, MOST_GAPS = 48, 0.1
# SpATS at its more precise setting. It prints each trial's means, and their mean variance of a
# difference.
SPATS_FIT = """suppressMessages(library(SpATS))
spats <- function(d) {
  d$R <- factor(d$row); d$C <- factor(d$col); d$rep <- factor(d$rep); d$gen <- factor(d$gen)
  nseg <- pmax(c(nlevels(d$C), nlevels(d$R)) %/% 2, 1)
  fit <- SpATS("yield", "gen", spatial = ~ PSANOVA(col, row, nseg = nseg, nest.div = 1),
    fixed = ~ rep, random = ~ R + C, data = d, control = list(monitoring = 0))
  p <- predict(fit, which = "gen", return.vcov.matrix = TRUE)
  v <- as.matrix(attr(p, "vcov")); n <- nrow(v)
  means <- p$predicted.values[order(as.integer(as.character(p$gen)))]
  c(means, 2 * (sum(diag(v)) - sum(v) / n) / (n - 1))
}
"""
SPATS_ALL = """for (d in split(all <- read.csv(commandArgs(TRUE)[1]), all$case))
  cat(tryCatch(suppressWarnings(spats(d)), error = function(e) rep(NaN, max(d$gen) + 2)), "\\n")
"""


@dataclass(frozen=True, eq=False)
class Dummy:
    """A trial on the field of a ``source``, with the true ``effects`` of its entries."""

    source: str
    plots: pd.DataFrame
    effects: Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """An analysis's means, and what it says of the variance of their differences."""

    means: Floats
    variance: float
    covariance: Floats | None = None
    df: float = np.inf


def uniformity_fields() -> dict[str, list[Floats]]:
    """The fields and seasons of each uniformity trial that has rows, columns and enough units."""
    found: dict[str, list[Floats]] = {}
    for path in sorted([*DATA.glob("uniformity/*.csv"), *DATA.glob("atlas/*.csv")]):
        table = pd.read_csv(path)
        if not {"row", "col"} <= set(table):
            continue
        trait = next(name for name in TRAITS if name in table)
        keys = [name for name in FIELD_COLUMNS if name in table and table[name].nunique() < 30]
        for _, part in table.groupby(keys) if keys else [(None, table)]:
            if part[trait].count() >= LEAST_UNITS and not part.duplicated(["row", "col"]).any():
                grid = part.pivot(index="row", columns="col", values=trait).to_numpy(float)
                found.setdefault(path.stem, []).append(grid)
    return found


def crops(
    grids: list[Floats], shape: tuple[int, int], count: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """Pieces of at most this shape, from random places of a trial's fields, with few gaps."""
    for attempt in range(20 * count):
        grid = grids[attempt % len(grids)]
        rows, cols = np.minimum(grid.shape, shape)
        top, left = rng.integers(0, np.subtract(grid.shape, (rows, cols)) + 1)
        piece = grid[top : top + rows, left : left + cols]
        if count and min(rows, cols) > 1 and np.isnan(piece).mean() <= MOST_GAPS:
            count -= 1
            yield piece


def dummy(source: str, piece: Floats, replicates: int, rng: np.random.Generator) -> Dummy:
    """Complete replicates in bands of rows, with effects as variable as the field."""
    piece = piece[: len(piece) // replicates * replicates]
    row, col = np.indices(piece.shape).reshape(2, -1)
    count = piece.size // replicates
    entry = np.concatenate([rng.permutation(count) for _ in range(replicates)])
    effects = rng.normal(0, np.nanstd(piece), count)
    columns = {"row": row + 1, "col": col + 1, "rep": np.arange(piece.size) // count + 1}
    plots = pd.DataFrame(columns | {"gen": entry, "yield": piece.ravel() + effects[entry]}).dropna()
    kept, plots["gen"] = np.unique(plots.gen, return_inverse=True)
    return Dummy(source, plots, effects[kept])


def dummies(shape: tuple[int, int], replicates: int, each: int, seed: int) -> list[Dummy]:
    """So many trials on each source's fields."""
    rng = np.random.default_rng(seed)
    return [
        dummy(source, piece, replicates, rng)
        for source, grids in uniformity_fields().items()
        for piece in crops(grids, shape, each, rng)
        if len(piece) >= replicates and piece.size >= min(shape[0] * shape[1], 36)
    ]


def on_noise(shape: tuple[int, int], replicates: int, count: int) -> list[Dummy]:
    """Trials on simulated fields without any pattern, in twenty batches."""
    rng = np.random.default_rng(0)
    return [dummy(str(n % 20), rng.normal(50, 5, shape), replicates, rng) for n in range(count)]


def by_spats(trials: Sequence[Dummy]) -> list[Estimate] | None:
    """SpATS's estimates, NaN where it fails; None if it is not installed."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trials.csv")
        pd.concat(trial.plots.assign(case=n) for n, trial in enumerate(trials)).to_csv(path)
        numbers = in_r("SpATS", SPATS_FIT + SPATS_ALL, path)
    if numbers is None:
        return None
    ends = np.cumsum([len(trial.effects) + 1 for trial in trials])[:-1]
    return [Estimate(part[:-1], part[-1]) for part in np.split(np.array(numbers), ends)]


def errors(trials: Sequence[Dummy], estimates: Sequence[Estimate]) -> pd.DataFrame:
    """For each source: the error variance of a difference, that reported, and 95% coverage.

    Variances are in units of each field's own, and averaged before any ratio is taken.
    """
    lines = []
    for trial, found in zip(trials, estimates, strict=True):
        error = found.means - trial.effects
        scale = np.var(trial.plots["yield"] - trial.effects[trial.plots.gen])
        first, second = np.triu_indices(len(error), 1)
        variance = np.full(len(first), found.variance)
        if (c := found.covariance) is not None:
            variance = c[first, first] + c[second, second] - 2 * c[first, second]
        limit = special.stdtrit(found.df, 0.975) * np.sqrt(variance)
        covered = np.mean(np.abs(error[first] - error[second]) <= limit)
        actual = 2 * np.var(error, ddof=1)
        lines.append((trial.source, actual / scale, found.variance / scale, covered))
    table = pd.DataFrame(lines, columns=["source", "actual", "reported", "covered"])
    return table.groupby("source").agg(lambda values: values.to_numpy().mean())


def geometric_mean(ratios: pd.Series) -> float:
    """Over the sources that have a ratio."""
    return float(np.exp(np.log(ratios).mean()))
