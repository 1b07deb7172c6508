"""From treatments and a field to a randomised design, as a table of plots."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, Ints
from fieldplan.designs import precision
from fieldplan.designs.allocation import share_out
from fieldplan.designs.layouts import Layout, generator_for, lay_out
from fieldplan.designs.request import Request, settled
from fieldplan.designs.sowing import Sowing, identified, plots_of
from fieldplan.errors import InputError, require, require_count
from fieldplan.fields.sizes import Size, as_shape, parse_size
from fieldplan.mixed.field_model import FieldModel
from fieldplan.planning.design_result import Design
from fieldplan.planning.entries import Factors, as_names, entries_of
from fieldplan.ranges import MOST_REPLICATES, check_ranges

Treatments: TypeAlias = int | Iterable[Any] | Mapping[str, int] | pd.DataFrame | None


def design(
    treatments: Treatments = None,
    replicates: int = 2,
    shape: tuple[int, int] | str | None = None,
    kind: str | None = None,
    checks: str | Iterable[str] | None = (),
    check_plots: int | None = None,
    latinise: bool = True,
    seed: int = 0,
    block_size: int | None = None,
    factors: Factors = None,
    whole_plot: str | Iterable[str] | None = None,
    trial: str | None = None,
    sites: str | Iterable[str] | None = None,
    *,
    plot: str | None = None,
    alley: float = 0.0,
) -> pd.DataFrame:
    """Lay out and randomise a trial, and give its field book.

    Parameters
    ----------
    treatments : int, list of str, dict or DataFrame
        A number, or the names. A dict gives the plots that each has seed for, over all the sites.
        So does a table's column ``plots``, and its other columns travel into the book.
    replicates : int
        The plots of each entry. For "partial" it is the most, and "augmented" has one.
    shape : (rows, columns) or str, optional
        The whole trial, in plots; as text, "13x20" is 13 across and 20 down. By default the
        replicates are squarish, and lie one below another.
    kind : str, optional
        "complete", "incomplete", "row-column", "partial", "augmented" or "split-plot". By default
        it follows from the rest. With "partial", plots left over give entries a second plot.
    checks : list of str
        Names beside the treatments. Their plots are spread evenly, and never side by side.
    check_plots : int, optional
        The plots of each check in the whole trial. By default it has one in each replicate, and
        a share of any plots that ``shape`` leaves over.
    latinise : bool
        Whether to keep an entry from meeting a row or column of the whole trial twice.
    seed : int
        With the names of the trial and the site, it gives one randomisation on any machine. For a
        trial without a name, those of the treatments serve.
    block_size : int, optional
        The most plots in an incomplete block.
    factors : dict or str, optional
        The levels of each factor, in place of ``treatments``; as text, "N=0,60;variety=A,B".
    whole_plot : str or list of str, optional
        The factors that go on the whole plots of a split plot; by default the first.
    trial : str, optional
        The trial's name, with which each ``plot_id`` starts.
    sites : list of str, optional
        Their names. Each gets its own randomisation. Entries with too little seed for them all
        are shared out.
    plot : str, optional
        A plot's width and length, such as "1.5x6m".
    alley : float
        The metres of bare ground between the ends of plots.

    Returns
    -------
    DataFrame
        A line for each plot but the fillers, with the columns of ``field_book``, and one for each
        factor. Fill in ``yield``, and ``read_field`` and ``analyse`` take it as it is.

    References
    ----------
    Patterson & Williams (1976); John & Williams (1995); Cullis, Smith & Coombes (2006).

    Examples
    --------
    >>> book = fieldplan.design(20, replicates=3, shape=(12, 5), kind="row-column")
    >>> int(book.groupby(["treatment", "column"]).size().max())  # no entry meets a pass twice
    1
    """
    return trial_design(**locals()).sowing.book


def trial_design(
    treatments: Treatments = None,
    replicates: int = 2,
    shape: tuple[int, int] | str | None = None,
    kind: str | None = None,
    *,
    checks: str | Iterable[str] | None = (),
    check_plots: int | None = None,
    latinise: bool = True,
    seed: int = 0,
    block_size: int | None = None,
    factors: Factors = None,
    whole_plot: str | Iterable[str] | None = None,
    trial: str | None = None,
    sites: str | Iterable[str] | None = None,
    plot: str | None = None,
    alley: float = 0.0,
    drill: str = "columns",
    one_way: bool = False,
    cv: float | None = None,
    whole_plot_cv: float | None = None,
    model: FieldModel | None = None,
    power: float = 0.8,
    alpha: float = 0.05,
) -> Design:
    """Lay out a trial as ``design`` does, and say how good it is.

    Parameters
    ----------
    treatments, replicates, shape, kind, checks, check_plots, latinise, seed : any
        As in ``design``.
    block_size, factors, whole_plot, trial, sites, plot, alley : any
        As in ``design``.
    drill, one_way : "columns" or "rows", and bool
        The lines along which the drill runs, and whether it sows in one direction only.
    cv, whole_plot_cv : float, optional
        The CV (%) of the error that you expect, and that of a split plot's whole plots.
    model : FieldModel, optional
        From ``fit_field``, in place of those.
    power, alpha : float
        The chance of detecting a difference, and the two-sided level of the test.

    Returns
    -------
    Design
        With its ``answer`` and ``cautions``, its ``measures`` such as the efficiency factor, and
        the ``sowing`` for ``show.field_files``, whose ``book`` is the field book. With a CV or a
        model, ``detectable`` has the SED of each kind of comparison, in % of the mean.

    References
    ----------
    Patterson & Williams (1976); John & Williams (1995).

    Examples
    --------
    >>> fieldplan.trial_design(4, replicates=5, kind="complete", cv=10).measures["error_df"]
    12
    """
    check_ranges(seed=seed, alley=alley)
    entries = entries_of(treatments, factors, whole_plot, checks, kind)
    replicates = require_count("replicates", replicates, 2)
    rule = f"at most {MOST_REPLICATES}"
    require(replicates <= MOST_REPLICATES, "replicates", replicates, rule, 4)
    size = None if plot is None else parse_size(plot, "plot")
    require(size or not alley, "plot", plot, "given with an alley", "1.5x6m")
    whole = entries.levels[entries.whole_plot]
    request = Request(
        seed=entries.seed,
        checks=len(entries.table) - len(entries.seed),
        replicates=replicates,
        kind=kind,
        shape=None if shape is None else as_shape(shape, "grid"),
        check_plots=None if check_plots is None else require_count("check_plots", check_plots, 4),
        block_size=None if block_size is None else require_count("block_size", block_size, 5),
        is_factorial=bool(entries.factors),
        whole_plots=len(whole.drop_duplicates()) if entries.whole_plot else 0,
    )
    names = entries.table.treatment
    every = as_names(sites, "sites") or [""]
    shares = _shared_out(request, len(every), generator_for(seed, trial, "", names))
    layouts = []
    tables = []
    for site, (own, lines) in zip(every, shares, strict=True):
        layouts.append(lay_out(own, latinise, generator_for(seed, trial, site, names)))
        plots = _with_sizes(plots_of(layouts[-1], entries.table.iloc[lines]), size, alley)
        tables.append(identified(plots, str(trial) if trial else None, site or None))
    plots = pd.concat(tables, ignore_index=True)

    found = None
    if (variances := _variances(layouts[0], cv, whole_plot_cv, model, size, alley)) is not None:
        factorial = entries.levels, entries.whole_plot
        found = precision.detectable_table(layouts[0], variances, *factorial, power, alpha)
        if not entries.whole_plot:  # the analysis compares this with what was achieved
            plots["planned_sed_percent"] = round(found.sed.iloc[0], 2)
    rows, cols = layouts[0].request.grid
    outer = size and Size(cols * size.width_m, rows * (size.length_m + alley) - alley)
    return Design(entries, layouts, Sowing(plots, outer, drill, one_way), found, power, latinise)


def _shared_out(
    request: Request, sites: int, rng: np.random.Generator
) -> list[tuple[Request, Ints]]:
    """Each site's request, and the lines of the entries' table that it sows.

    Seed is counted over all the sites. They all get one kind and one ground.
    """
    # The most plots of an entry at one site.
    most = {"partial": max(request.replicates, 2), "augmented": 1}.get(
        str(request.kind), request.replicates
    )
    # In whole replicates, an entry has all its plots at a site or none. If its seed is too short
    # even for that, settling the request refuses it, with advice.
    in_replicates = request.kind not in (None, "partial", "augmented")
    step = most if in_replicates and request.seed.min() >= most else 1
    plots = share_out(request.seed, sites, most, step, rng).T if sites > 1 else request.seed[None]
    require(
        (plots > 0).sum(axis=1).min() > 1, "sites", sites, "few enough to have 2 entries", "A,B"
    )
    fullest = plots[np.lexsort([(plots > 0).sum(axis=1), plots.sum(axis=1)])[-1]]
    if sites > 1 and not request.checks and (plots > 0).sum(axis=0).max() == 1:
        raise InputError(
            f"The seed gives each entry only one of the {sites} sites, and there are no checks, so "
            "nothing would join the sites. Name some checks, or give fewer replicates."
        )
    request = replace(request, is_one_of_several=sites > 1)
    first = settled(replace(request, seed=fullest[fullest > 0]))
    if first.is_resolvable and plots[plots > 0].min() < first.replicates:
        # Another site is short, which rules out whole replicates.
        first = settled(replace(request, seed=min((own[own > 0] for own in plots), key=np.min)))
    checks = np.arange(request.checks) + request.entries
    return [
        (replace(first, seed=own[own > 0]), np.append(np.flatnonzero(own), checks)) for own in plots
    ]


def _with_sizes(plots: pd.DataFrame, size: Size | None, alley: float) -> pd.DataFrame:
    if size is None:
        return plots
    return plots.assign(
        x_m=((plots.column - 0.5) * size.width_m).round(3),
        y_m=((plots.row - 0.5) * (size.length_m + alley) - alley / 2).round(3),
        width_m=size.width_m,
        length_m=size.length_m,
    )


def _variances(
    layout: Layout,
    cv: float | None,
    whole_plot_cv: float | None,
    model: FieldModel | None,
    plot: Size | None,
    alley: float,
) -> Floats | None:
    """Those of the design's groupings and of its residual; None without a CV or a model."""
    if whole_plot_cv is not None and (cv is None or not layout.request.whole_plots):
        raise InputError(
            f"whole_plot_cv is {whole_plot_cv}, but it goes with cv, in a split plot. Give cv and "
            "whole_plot too, or leave it out."
        )
    if model is not None:
        if plot and not model.unit:
            raise InputError(
                f"plot is {plot}, but the data's own units have no size to compare it with. "
                "Give unit, such as 2.51x3.30m."
            )
        return precision.field_variances(layout, model, plot, alley)
    if cv is None:
        return None
    check_ranges(cv=cv)
    return precision.stated_variances(layout, cv, whole_plot_cv)
