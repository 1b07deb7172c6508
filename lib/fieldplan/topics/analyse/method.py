"""From a harvested field, or several, to an analysis."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, positive_inverse
from fieldplan.errors import InputError, listing, require_choice
from fieldplan.fields.field import Field, Reading, Trial
from fieldplan.mixed.analysis import MODELS, Analysis, for_model
from fieldplan.mixed.trial_design import Names, trial_design
from fieldplan.ranges import check_ranges
from fieldplan.reading.options import AmbiguousFieldError
from fieldplan.reading.read import read_field, read_fields
from fieldplan.topics.analyse.plots import harvested, named_alike, plot_numbers, without
from fieldplan.topics.analyse.strips import TRIM_M, strip_trial

MOST_PLOTS = 12_000
# A spatial model works on the whole grid, so the plots must not be lost in it.
MOST_CELLS_A_PLOT = 50


def analyse(
    field: Field | Mapping[str, Field],
    model: str | None = None,
    *,
    fixed: Names = None,
    random: Names = None,
    nugget: bool = False,
    drop: str | Sequence[str | int] | None = None,
    alpha: float = 0.05,
    plots: str | os.PathLike[str] | None = None,
    trim: float = TRIM_M,
) -> Analysis:
    """Analyse a harvested trial by REML: adjusted means, their errors and tests.

    The design is taken from the columns, and from where the plots lay.

    Parameters
    ----------
    field : Field or dict of them
        From ``read_field``. Several sites or years, by their names, are each analysed, and their
        means are then joined with their weights.
    model : "design", "ar1" or "spatial", optional
        "design" has fixed replicates, and the design's random blocks, rows, columns or whole
        plots. "ar1" is AR1 × AR1 alone. "spatial", the default where plots have positions, is a
        mixture of such kernels beside the design's terms, drawn towards what is typical of fields.
    fixed, random : str or list of str, optional
        Columns that replace the recognised terms of that kind, or "none". "rep:row" is the rows
        within replicates. A fixed column of measurements is a covariate.
    nugget : bool
        Whether "ar1" has independent errors too.
    drop : str or list, optional
        Plots to leave out: by their numbers, or as "ROW:COLUMN"; or "outliers".
    alpha : float
        The two-sided level of the LSD and of intervals.
    plots : str or path, optional
        The outlines of a strip trial with their treatments, such as a plan's GeoJSON. ``field`` is
        then the yield map of its harvest, whose points are averaged in each strip.
    trim : float
        The metres left out at each end of a strip, where a monitor mixes it with the next.

    Returns
    -------
    Analysis
        With ``means`` (each treatment's ``mean`` and ``se``) and their ``covariance``; ``sed``,
        ``sed_unadjusted``, ``lsd`` and ``cv``; Cullis's ``heritability`` and the ``shrunken``
        means; the variances in ``components``; F ``tests``; ``differences(treatment)`` and
        ``factor_means(factor)``; each plot's ``fitted`` parts; and each of several ``sites``.

    References
    ----------
    Patterson & Thompson (1971); Gilmour, Cullis & Verbyla (1997); Cullis, Smith & Coombes (2006).

    Examples
    --------
    >>> oats = fieldplan.analyse(fieldplan.read_field("oats"))
    >>> oats.tests.F.round(2).tolist()  # variety, nitrogen and their interaction
    [1.49, 37.69, 0.3]
    """
    check_ranges(alpha=alpha)
    if model is not None:
        require_choice("model", model, MODELS)
    if nugget and model != "ar1":
        raise InputError(
            f"nugget is true and model is {model!r}, but only ar1 lacks a nugget. Give model ar1, "
            "or leave nugget out."
        )
    if plots is not None:
        field = strip_trial(field, plots, trim)
    if isinstance(field, Mapping):
        if drop not in (None, "outliers"):
            raise InputError(
                f"drop is {drop!r}, but at several sites it can only be outliers. Clear the "
                "values of other plots in the file."
            )
        sites = {}
        for name, one in named_alike(field).items():
            try:
                sites[str(name)] = analyse(
                    one, model, fixed=fixed, random=random, nugget=nugget, drop=drop, alpha=alpha
                )
            except InputError as error:
                raise InputError(f"At {name}: {error} Or clear that site's values.") from None
        return joined(sites)

    field = harvested(field)
    model = _model_for(field, model)

    def analysed(field: Field) -> Analysis:
        design = for_model(
            trial_design(field, fixed, random), model, fixed is not None, random is not None
        )
        return Analysis(field, design, model, nugget, alpha)

    if drop:
        dropped = (
            analysed(field).outliers.index if drop == "outliers" else plot_numbers(field, drop)
        )
        field = without(field, list(dropped), "at your request")
    found = analysed(field)
    _ = found.means  # whatever cannot be fitted is refused now
    return found


def read_trials(data: str, sites: str | None, **options: Any) -> Field | dict[str, Field]:
    """A file's trial or, given their column, each of its sites."""
    if sites:
        return read_fields(data, sites, **options)
    try:
        return read_field(data, **options)
    except AmbiguousFieldError as error:
        if error.option == "value":
            raise
        joining = error.column or error.option
        if joining == "site":
            fields = read_fields(data, joining, **options)
            if all(field.trial and "plot_id" in field.trial.labels for field in fields.values()):
                return fields  # a field book for several sites
        raise InputError(f"{error} To join them in one analysis, give sites {joining!r}.") from None


def _model_for(field: Field, model: str | None) -> str:
    trial, source = field.trial, field.reading.source
    assert trial is not None
    if not trial.treatments >= 2 or len(trial.value) > MOST_PLOTS:
        raise InputError(
            f"{source} has {trial.treatments:,} treatments in {len(trial.value):,} plots, but an "
            f"analysis takes two or more, in at most {MOST_PLOTS:,}. Check the column of "
            "treatments, or part the file with sites."
        )
    placed = field.grid is not None and field.grid.size <= MOST_CELLS_A_PLOT * len(trial.value)
    if model not in (None, "design") and not placed:
        raise InputError(
            f"model is {model!r}, but {source} does not place its plots side by side on a grid. "
            "Add the columns 'row' and 'col', or give model design."
        )
    return model or ("spatial" if placed else "design")


def by_design(analysis: Analysis, fixed: Names = None, random: Names = None) -> Analysis:
    """The analysis that the design implies, of the same plots."""
    if analysis.sites:
        if all(site.model == "design" for site in analysis.sites.values()):
            return analysis
        return joined(
            {name: by_design(site, fixed, random) for name, site in analysis.sites.items()}
        )
    if analysis.model == "design":
        return analysis
    design = trial_design(analysis.field, fixed, random)
    return Analysis(analysis.field, design, "design", alpha=analysis.alpha)


def joined(sites: Mapping[str, Analysis]) -> Analysis:
    """The sites' means as one trial, in which each is known to have its own error.

    Sites are fixed, and the residual is their interaction with the treatments (Smith, Cullis &
    Gilmour 2001).
    """
    if len(sites) < 2:
        raise InputError(
            f"There are {len(sites)} sites, but two or more are needed to join them. For one, "
            "give the field itself."
        )
    tables = [
        one.design.levels.assign(**{" value": one.means["mean"], " known": _error_variances(one)})
        for one in sites.values()
    ]
    table = pd.concat(tables, keys=list(sites), names=["site", "treatment"])
    value, known = (table.pop(name).to_numpy() for name in (" value", " known"))
    labels = {name: table[name].to_numpy(object) for name in table.dropna(axis=1)}
    labels |= {
        name: table.index.get_level_values(name).to_numpy(object) for name in table.index.names
    }
    treatment = pd.factorize(labels["treatment"], sort=True)[0]
    site = pd.factorize(labels["site"])[0]
    if len(value) - treatment.max() - len(sites) < 1:
        shown = listing(f"{name} has {listing(one.means.index, 3)}" for name, one in sites.items())
        raise InputError(
            f"The sites share too few treatments to be joined: {shown}. Spell them alike, name a "
            "column that does with treatment, or analyse each site alone with where."
        )
    factors = tuple(table.dropna(axis=1).columns)
    trial = Trial(
        value, treatment, factors or ("treatment",), labels, site, None, None, None, 0 * site
    )
    first = next(iter(sites.values()))
    reading = Reading(first.field.reading.source, columns={"replicate": "site"})
    field = Field(first.field.trait, reading, trial=trial)
    # Each effect of a factorial is tested against its own interaction with the sites.
    effects = [some for n in range(1, len(factors)) for some in combinations(factors, n)]
    random = [":".join(("site", *effect)) for effect in effects]
    design = replace(trial_design(field, random=random), kind="a series of trials")
    found = Analysis(field, design, "design", alpha=first.alpha, known=known, sites=sites)
    _ = found.means
    return found


def _error_variances(site: Analysis) -> Floats:
    """For each mean, the variance at which independent means would be as informative.

    What all the means share is lost in the site's own, and so is left out.
    """
    inverse = positive_inverse(site.covariance.to_numpy())
    weights = inverse.sum(axis=1)
    return (1 - 1 / len(weights)) / (np.diag(inverse) - weights**2 / weights.sum())
