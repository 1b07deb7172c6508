"""The variances of a series of trials: fitted to its plots, or stated."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fieldplan.errors import InputError, require, require_choice
from fieldplan.fields.field import Field
from fieldplan.mixed.analysis import Analysis
from fieldplan.mixed.likelihood import RESIDUAL, TREATMENT, Plots
from fieldplan.mixed.trial_models import fit_design
from fieldplan.reading.options import parse_pairs
from fieldplan.reading.read import read_fields
from fieldplan.reading.trials import combine
from fieldplan.topics.analyse.method import analyse, by_design

TERMS = ("site", "year", "site_year")
_YEAR = re.compile(r"(?i)years?|yr|seasons?|año|ano|année|annee|jahr|safra")
# A trial's key is its site, or its site and year with None for the one that never changes.
Key = str | tuple[Any, Any]


@dataclass(frozen=True)
class Variances:
    """The treatments' interactions with sites, years and both, and a plot's ``error``.

    An interaction that the evidence cannot show is None. ``fitted`` has every variance of the
    mixed model, and ``trials`` the number of trials, if they came from data.
    """

    mean: float
    error: float
    site: float | None = None
    year: float | None = None
    site_year: float | None = None
    fitted: Mapping[str, float] | None = None
    trials: int = 0
    treatments: int | None = None


def stated_variances(given: str | Mapping[str, object]) -> Variances:
    """Variances such as "site=20,error=150,mean=100". Without a mean, they are in squared %."""
    example = "site=20,year=5,site_year=15,error=150,mean=100"
    values = {"mean": 100.0}
    for name, text in parse_pairs(given, "variances", example).items():
        require_choice("A name in variances", name, (*TERMS, "error", "mean"))
        value = float(pd.to_numeric(text, errors="coerce"))
        holds = 0 <= value < 1e18 and (value > 0 or name in TERMS)
        rule = "a number from zero up" if name in TERMS else "a number above zero"
        require(holds, f"The {name} in variances", text, rule, 20)
        values[name] = value
    if "error" not in values or not values.keys() & set(TERMS):
        raise InputError(
            f"variances has {', '.join(values)}, but it needs error, and the interaction with site "
            f"or year. Try variances {example}."
        )
    return Variances(**values)  # type: ignore[arg-type]


def read_series(data: str | None, sites: str | None, **options: Any) -> dict[Key, Field]:
    """A file's trials by site and year. ``sites`` names one column or two."""
    if not (data and sites):
        raise InputError(
            f"data is {data} and sites is {sites}, but a region's trials need both: the file, and "
            "its column of sites or years. Try sites county."
        )
    columns = [name.strip() for name in sites.split(",")]
    is_year = [bool(_YEAR.fullmatch(name)) for name in columns]
    require(len(columns) <= 2, "sites", sites, "a column of sites, of years, or both", "site,year")
    if is_year == [True, False]:
        columns.reverse()
    fields = read_fields(data, ",".join(columns), **options)
    if len(columns) == 2:
        return {
            (name.rpartition(", ")[0], name.rpartition(", ")[2]): f for name, f in fields.items()
        }
    return {(None, name) if is_year[0] else name: field for name, field in fields.items()}


def fit_variances(trials: Mapping[Key, Field], spatial: bool = False) -> Variances:
    """One mixed model of all the plots, with each trial's replicates fixed and the rest random.

    The ``error`` is that at which complete blocks would be as precise as these trials were, on
    average, in their designs' analyses or in ``spatial`` ones.
    """
    series = analyse(
        {str(key): field for key, field in trials.items()}, None if spatial else "design"
    )
    sites = list(by_design(series).sites.values())
    keys = [key if isinstance(key, tuple) else (key, None) for key in trials]
    table = pd.concat(
        [
            _plots(one).assign(site=str(site), year=str(year), trial=n)
            for n, (one, (site, year)) in enumerate(zip(sites, keys, strict=True))
        ],
        ignore_index=True,
    )
    groups = {TREATMENT: [TREATMENT]}
    groups |= {name: [TREATMENT, name] for name in ("site", "year") if table[name].nunique() > 1}
    if len(groups) == 3:
        if table.site.nunique() == len(keys):  # new sites each year are nested in the years
            del groups["site"]
        elif table.year.nunique() == len(keys):
            del groups["year"]
        groups["site_year"] = [TREATMENT, "trial"]
    for name in table.columns.drop(["value", "replicate", TREATMENT, "site", "year", "trial"]):
        table[name] = table[name].fillna(-1)
        groups[name] = ["trial", name]
    random = {name: combine(*table[own].to_numpy().T) for name, own in groups.items()}
    random[RESIDUAL] = np.arange(len(table))
    replicates = combine(table.trial.to_numpy(), table.replicate.to_numpy())
    value = table.value.to_numpy()
    require(value.mean() > 0, "The trials' mean", value.mean(), "above zero", "the yields")
    fitted = fit_design(Plots(value, replicates, np.zeros((len(table), 0)), random)).variances
    error = np.mean([one.sed**2 * one.replication / 2 for one in series.sites.values()])
    interactions = {name: fitted.get(name) for name in TERMS}
    count = int(np.median([one.trial.treatments for one in sites]))
    return Variances(
        float(value.mean()),
        float(error),
        **interactions,
        fitted=fitted,
        trials=len(keys),
        treatments=count,
    )


def _plots(one: Analysis) -> pd.DataFrame:
    """A trial's plots, with a column for each of its design's random groupings."""
    trial = one.trial
    groupings = {f"group {n}": term.codes for n, term in enumerate(one.design.random, 1)}
    names = one.means.index[trial.treatment]
    columns = {"value": trial.value, "replicate": trial.replicate_codes, TREATMENT: names}
    return pd.DataFrame(columns | groupings)
