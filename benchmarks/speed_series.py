"""Series of trials beside lme4, their growth, and a large factorial, in CPU seconds."""

import resource
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from held_out import DATA
from timing import beside, fastest, in_r, shown

import fieldplan

WHEAT = DATA / "series/george.wheat.csv"
LME4 = """d <- subset(read.csv(commandArgs(TRUE)[1]), year >= as.numeric(commandArgs(TRUE)[2]))
d <- transform(d, gen = factor(gen), year = factor(year), trial = factor(paste(loc, year)))
time <- system.time(fit <- lme4::lmer(yield ~ trial + (1 | gen) + (1 | gen:loc) + (1 | gen:year) +
  (1 | gen:trial) + (1 | trial:block), d))
v <- as.data.frame(lme4::VarCorr(fit))
order <- match(c("gen", "gen:loc", "gen:year", "gen:trial", "Residual"), v$grp)
cat(time[["user.self"]] + time[["sys.self"]], v$vcov[order])
"""


def cpu(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    return fastest(work, repeats, time.process_time)


def wheat(first_year: int) -> None:
    table = pd.read_csv(WHEAT).query("year >= @first_year")
    fit = fieldplan.analyse(table, sites="loc,year", drop="none")
    ours, found = cpu(lambda: replace(fit).components)
    work = f"The variances of {len(fit.sites)} wheat trials"
    if theirs := in_r("lme4", LME4, WHEAT, first_year):
        variances = [found[name] for name in ("treatment", "site", "year", "site_year", "error")]
        apart = np.abs(np.divide(variances, theirs[1:]) - 1).max()
        beside(f"{work}, within {apart:.2%} of lme4's", ours, "lme4", theirs[0])
    whole, _ = cpu(lambda: fieldplan.analyse(table, sites="loc,year").answer, 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"| Their whole analysis, from reading to the answer | {shown(whole)}, {peak:.2f} GB | | |"
    )


def simulated(sites: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        product(range(sites), range(3), range(100)), columns=["site", "rep", "gen"]
    )
    interaction = rng.normal(0, 3, (sites, 100))[table.site, table.gen]
    return table.assign(kg=rng.normal(100, 5, len(table)) + interaction)


def main() -> None:
    wheat(2015)
    wheat(2000)
    few, many = (cpu(lambda n=n: fieldplan.analyse(simulated(n)).answer)[0] for n in (5, 50))  # type: ignore[misc]
    print(f"| 100 entries at 50 sites | {shown(many)} | At 5 sites, {shown(few)} | |")
    table = pd.DataFrame(product([1, 2], *[[0, 1]] * 8), columns=["rep", *"abdefghi"])
    table["kg"] = np.random.default_rng(0).normal(50, 2, 512)
    seconds, _ = cpu(
        lambda: fieldplan.analyse(table, treatment=list("abdefghi"), strata="rep").tests
    )
    print(f"| All 255 tests of a 2⁸ factorial in 512 plots | {shown(seconds)} | | |")


if __name__ == "__main__":
    main()
