"""Which plots are analysed, what they are called, and which hold checks."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, Labels, Mask
from fieldplan.errors import InputError, listing, suggestion
from fieldplan.fields.field import Field, Trial, require_field
from fieldplan.mixed.analysis import Analysis
from fieldplan.reading.columns import is_name_for, marks_checks
from fieldplan.reading.trials import combine, with_suspected_factor
from fieldplan.spatial.residuals import patches_apart
from fieldplan.spatial.variograms import Direction, Variogram, grid_variogram

_FILLER = re.compile(r"(?i)fill(er)?s?[\s_-]*\d*")
MOST_CHECKS = 12


def trial_of(field: Field) -> Trial:
    """A field's trial. A field without treatments is refused."""
    require_field(field)
    if field.trial is None and field.points is not None:
        raise InputError(
            f"{field.reading.source} is a map of points, but an analysis compares plots. Give "
            "their outlines as plots, such as a plan's plots.geojson, or add columns for each "
            "point's treatment and replicate."
        )
    if field.trial is None:
        raise InputError(
            f"{field.reading.source} names no treatments, but an analysis compares them. Name "
            "their column with treatment, such as treatment variety. For a uniformity trial, "
            "use survey or plan."
        )
    return field.trial


def harvested(field: Field) -> Field:
    """The field without its fillers, and with any factor that the reader only suspected."""
    field = with_suspected_factor(field)
    trial = trial_of(field)
    naming = [trial.labels[name] for name in (trial.factors[0], "role") if name in trial.labels]
    fillers = np.logical_or.reduce([_match(_FILLER, labels) for labels in naming])
    return without(field, list(np.flatnonzero(fillers)), "as fillers")


def named_alike(fields: Mapping[str, Field]) -> Mapping[str, Field]:
    """The sites, with a column of codes for their treatments if few of their names recur.

    Doses may differ from year to year, while their codes stay.
    """
    trials = [trial_of(field) for field in fields.values()]

    def recurring(name: str) -> float:
        labels = [set(trial.labels[name]) for trial in trials]
        return 1 - len(set.union(*labels)) / sum(map(len, labels))

    def is_a_code(name: str) -> bool:
        return all(
            name in trial.labels
            and len(set(trial.labels[name])) == trial.treatments
            and combine(trial.labels[name], trial.treatment).max() + 1 == trial.treatments
            for trial in trials
        )

    if len({trial.factors for trial in trials}) != 1 or len(trials[0].factors) > 1:
        return fields
    (own,) = trials[0].factors
    # Entry numbers start again at each site, so only the doses of a factor give way to a code.
    codes = [name for name in trials[0].labels if is_a_code(name) and recurring(name) > 0.4]
    if not (codes and is_name_for(own, "factor") and recurring(own) < 0.2):
        return fields
    taken = f"{own!r} differs from site to site, so the treatments were matched by {codes[0]!r}."
    renamed = {}
    for (site, field), trial in zip(fields.items(), trials, strict=True):
        trial = replace(trial, treatment=combine(trial.labels[codes[0]]), factors=(codes[0],))
        reading = replace(field.reading, warnings=[*field.reading.warnings, taken])
        renamed[site] = replace(field, trial=trial, reading=reading)
    return renamed


def _match(pattern: re.Pattern[str], labels: Labels) -> Mask:
    codes, distinct = pd.factorize(labels)
    return np.array([bool(pattern.fullmatch(label)) for label in distinct])[codes]


def without(field: Field, plots: Sequence[int], why: str) -> Field:
    """The field without some plots of its trial, and with a warning that names them."""
    if not len(plots):
        return field
    trial = trial_of(field)
    names = plot_names(field)[list(plots)]
    keep = np.isin(np.arange(len(trial.value)), plots, invert=True)
    if not keep.any():
        raise InputError(f"All {len(keep)} plots were left out {why}. Keep some to analyse.")
    grid = None
    if field.grid is not None:
        grid = field.grid.copy()
        grid[tuple(axis[~keep] for axis in trial.positions)] = np.nan
    still_true = [words for words in field.reading.warnings if "All values were kept" not in words]
    warnings = [*still_true, f"Left out {why}: {listing(names, most=8)}."]
    reading = replace(field.reading, warnings=warnings)
    return replace(field, grid=grid, trial=trial.only(keep), reading=reading)


def plot_table(field: Field) -> pd.DataFrame:
    """Each plot's ``plot`` number, ``row``, ``column``, ``replicate`` and ``treatment``.

    They are as the file has them. One that it lacks is None.
    """
    trial, roles = trial_of(field), field.reading.columns
    numbering = [name for name in trial.labels if is_name_for(name, "plot")]
    sources = {
        "plot": min(numbering, key=len, default=None),
        "row": roles.get("row") or roles.get("y") or roles.get("latitude"),
        "column": roles.get("col") or roles.get("x") or roles.get("longitude"),
        "replicate": roles.get("replicate"),
    }
    table = pd.DataFrame(index=range(len(trial.value)))
    for role, name in sources.items():
        table[role] = _typed(trial.labels[name]) if name in trial.labels and name else None
    parts = zip(*(trial.labels[name] for name in trial.factors), strict=True)
    return table.assign(treatment=[" × ".join(levels) for levels in parts])


def _typed(labels: Labels) -> pd.Series:
    """Labels as numbers, if they all are."""
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce")
    return numbers if numbers.notna().all() else pd.Series(labels)


def plot_names(field: Field) -> Labels:
    """Words that find each plot in the file."""
    names = []
    for plot in plot_table(field).itertuples():
        place = [f"plot {plot.plot}"] * (plot.plot is not None)
        place += [f"row {plot.row}, column {plot.column}"] * (plot.row is not None)
        place = place or [f"replicate {plot.replicate}"] * (plot.replicate is not None)
        names.append(f"{plot.treatment} ({', '.join(place)})" if place else plot.treatment)
    return np.array(names, object)


def plot_numbers(field: Field, wanted: str | Sequence[str | int]) -> list[int]:
    """The places in the trial of plots that are given by number, or as ROW:COLUMN."""
    table = plot_table(field).astype(str)
    found = []
    for text in map(str, wanted.split(",") if isinstance(wanted, str) else np.atleast_1d(wanted)):
        known = table.row + ":" + table.column if ":" in text else table["plot"]
        matches = np.flatnonzero(known == text.strip())
        if len(matches) != 1:
            raise InputError(
                f"drop names {text.strip()!r}, which is {len(matches)} of the harvested plots, but "
                "it must be one. Give a plot's number, or its place as ROW:COLUMN such as 3:7, or "
                "outliers."
            )
        found.append(int(matches[0]))
    return found


def check_names(fit: Analysis, given: str | None) -> list[str]:
    """The checks: those given; else those that a column marks; else the few that are repeated."""
    trial, treatments = fit.trial, fit.means.index
    if given is None and fit.sites:
        return list(
            dict.fromkeys(n for site in fit.sites.values() for n in check_names(site, None))
        )
    if given is not None:
        names = [given] if given in treatments else [name.strip() for name in given.split(",")]
        for name in (name for name in names if name not in treatments and given != "none"):
            raise InputError(
                f"checks names {name!r}, which is no treatment. {suggestion(name, treatments)}"
            )
        return [name for name in names if name in treatments]
    for name, labels in trial.labels.items():
        marked = np.unique(trial.treatment[marks_checks(name, labels)])
        if 0 < len(marked) <= min(MOST_CHECKS, len(treatments) / 2):
            return list(treatments[marked])
    counts = np.bincount(trial.treatment)
    repeated = np.flatnonzero(counts >= max(3, 2 * np.median(counts)))
    return list(treatments[repeated]) if len(repeated) <= min(MOST_CHECKS, len(counts) / 4) else []


def on_grid(field: Field, values: Floats) -> Floats:
    """A value for each plot, laid out like the field."""
    grid = np.full(field.values.shape, np.nan)
    grid[trial_of(field).positions] = values
    return grid


def residual_variograms(fit: Analysis) -> dict[str, Variogram]:
    """Along the rows and the columns: the variogram of the errors, and of what the trend leaves."""
    across, down = fit.trial.greatest_lags
    residual = fit.fitted.residual.to_numpy()
    errors = fit.fitted.trend.to_numpy() + residual
    greatest: dict[Direction, int] = {"rows": across, "columns": down}
    found = {}
    for name, values in {"Trend and residual": errors, "Residual": residual}.items():
        grid = patches_apart(on_grid(fit.field, values), fit.trial, down)
        for along, lag in greatest.items():
            if lag:
                found[f"{name}, along the {along}"] = grid_variogram(
                    grid, along, min(lag // 2 + 1, 15)
                )
    return found
