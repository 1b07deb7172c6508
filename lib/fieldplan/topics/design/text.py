"""The words and tables of the design's report."""

import numpy as np
import pandas as pd

from fieldplan.designs.ground import are_rectangles, side_by_side
from fieldplan.designs.request import ENOUGH_DF
from fieldplan.formats import fixed, plural, series
from fieldplan.topics.design.method import Design

KINDS = {
    "complete": "complete blocks",
    "incomplete": "resolvable incomplete blocks",
    "row-column": "a resolvable row–column design",
    "partial": "a partially replicated design",
    "augmented": "an augmented design",
    "split-plot": "split plots",
}


def answer(made: Design, found: pd.DataFrame | None, power: float) -> str:
    """What to sow, on how much ground, and what it can do."""
    request, layout, entries = made.request, made.layout, made.entries
    noun = f"combinations of {series(entries.factors)}" if entries.factors else "entries"
    what = f"{len(entries.seed):,} {noun}"
    what += f" and {plural(request.checks, 'check')}" * bool(request.checks)
    how = f"in {KINDS[str(request.kind)]}"
    if request.whole_plots:
        how += f", with {series(entries.whole_plot)} on the whole plots"
    if request.is_resolvable:
        how += f", in {request.replicates} replicates"
    elif request.kind == "partial" and _repeats(made).max() > 1:
        how += f", with {int((_repeats(made) > 1).sum()):,} of the entries repeated"
    rows, cols = request.grid
    ground = f" ({made.sowing.outer})" if made.sowing.outer else ""
    each = f" at each of {len(made.layouts)} sites" * (len(made.layouts) > 1)
    words = (
        f"Sow {what} {how}. That is {layout.sown.sum():,} plots{each}, on a grid {cols} across and "
        f"{rows} down{ground}, with {layout.error_df:,} degrees of freedom for error."
    )
    if request.entries < len(entries.seed):
        book = made.sowing.book
        sites = book[book.role == "test"].groupby("treatment").site.nunique()
        usual = (
            series(sorted(set(sites)), "or")
            if sites.nunique() < 3
            else f"{sites.min()} to {sites.max()}"
        )
        words += (
            f" Seed is too short for every site, so each site has about {request.entries:,} of the "
            f"entries, and each entry goes to {usual} sites."
        )
    if found is not None:
        comparison = found.index[0][0].lower() + found.index[0][1:]
        words += (
            f" Between {comparison}, it detects a difference of "
            f"{fixed(found.detectable.iloc[0], 1)}% of the mean with {power:.0%} power."
        )
    return words


def _repeats(made: Design) -> np.ndarray:
    return np.bincount(made.layout.treatment[made.layout.sown])[: made.request.entries]


def why(made: Design) -> str:
    """Why this kind was chosen, and what became of the spare plots."""
    request = made.request
    words = [f"No kind was given, so it is {KINDS[str(request.kind)]}. {request.why}"] * bool(
        request.why
    )
    if request.checks:
        words.append(f"Each check has {plural(request.check_plots or 0, 'plot')}.")
    if fillers := int((~made.layout.sown).sum()):
        words.append(f"Sow any spare seed in the {plural(fillers, 'filler plot')} at the edge.")
    return " ".join(words)


def facts(made: Design) -> dict[str, float | int | None]:
    """The measures of the design. Those that differ between sites are the worst of them."""
    layouts, request = made.layouts, made.request
    book = made.sowing.book
    entries = book[book.role == "test"].assign(site=lambda table: table.site.fillna(""))
    return {
        "efficiency_factor": min(layout.efficiency for layout in layouts) or None,
        "error_df": min(layout.error_df for layout in layouts),
        "whole_plot_df": made.layout.whole_plot_df or None,
        "plots": int(made.layout.sown.sum()),
        "fillers": int((~made.layout.sown).sum()),
        "check_plots": request.check_plots,
        "repeats_in_a_column": int(entries.duplicated(["site", "treatment", "column"]).sum()),
        "repeats_in_a_row": int(entries.duplicated(["site", "treatment", "row"]).sum()),
        "checks_side_by_side": max(
            side_by_side(one.treatment >= request.entries) for one in layouts
        ),
    }


def facts_table(made: Design) -> pd.DataFrame:
    """Those measures, for a reader."""
    names = {
        "efficiency_factor": "Efficiency factor, E",
        "error_df": "Degrees of freedom for error",
        "whole_plot_df": "Those for the whole plots' error",
        "plots": "Plots at a site, without fillers",
        "fillers": "Fillers",
        "check_plots": "Plots of each check",
        "repeats_in_a_column": "Times that an entry meets a column again",
        "repeats_in_a_row": "Times that an entry meets a row again",
    }
    found = facts(made)
    values = {words: found[key] for key, words in names.items() if found[key] is not None}
    shown = [
        fixed(value, 4) if isinstance(value, float) else f"{value:,}" for value in values.values()
    ]
    return pd.DataFrame({"Measure": list(values), "Value": shown})


def cautions(made: Design, latinise: bool) -> list[str]:
    """What could not be had on this ground."""
    request, found = made.request, facts(made)
    words, packets = list(made.entries.notes), made.sowing.book.treatment.value_counts()
    for name, seed in made.entries.check_seed.items():
        if packets[name] > seed:
            words.append(
                f"The check {name} is listed with seed for {plural(seed, 'plot')}, but needs "
                f"{packets[name]}, since checks are everywhere. Get more, or give fewer "
                "check_plots."
            )
    if found["checks_side_by_side"]:
        words.append(
            f"There are too many checks to keep them all apart: {found['checks_side_by_side']} "
            "pairs lie side by side. Give fewer check_plots."
        )
    if latinise and request.kind in ("row-column", "incomplete") and found["repeats_in_a_column"]:
        words.append(
            f"On this grid, entries could not be kept from meeting a column again "
            f"{plural(int(found['repeats_in_a_column'] or 0), 'time')}."
        )
    if (df := made.layout.error_df) < ENOUGH_DF:
        more = "replicates" if request.is_resolvable else "plots of checks, or a larger grid"
        words.append(
            f"Error has only {plural(df, 'degree')} of freedom, and {ENOUGH_DF} is a usual "
            f"least. Give more {more}."
        )
    if 0 < (df := made.layout.whole_plot_df) < 6:
        words.append(
            f"The whole plots' error has only {plural(df, 'degree')} of freedom, so only a "
            f"large effect of {series(made.entries.whole_plot)} can be found."
        )
    if request.whole_plots and not are_rectangles(made.layout.block):
        words.append(
            "On this grid some whole plots are not rectangles, which makes them hard to treat. "
            f"Give a grid whose width is a multiple of {request.entries // request.whole_plots}."
        )
    sown = made.layout.sown
    if (used := (int(sown.any(axis=1).sum()), int(sown.any(axis=0).sum()))) != request.grid:
        words.append(
            f"Some rows or columns hold only fillers. A grid of {used[1]}x{used[0]} would do."
        )
    return words


def efficiency(made: Design) -> str:
    """What the efficiency factor means for this design."""
    groups, factor = series(made.layout.groupings), made.layout.efficiency
    if made.request.kind in ("complete", "split-plot") or not made.layout.groupings:
        return ""
    if not factor:
        return (
            f"Too few entries are repeated to measure all the {groups} apart from them, so there "
            "is no efficiency factor. The spatial analysis does not need one."
        )
    return (
        f"Comparing entries only within {groups} keeps {factor:.0%} of the information. The design "
        f"pays if they take out more than {1 - factor:.0%} of the error variance; if they take out "
        "none, the analysis recovers nearly all of the rest."
    )


def basis(made: Design, cv: float | None, whole_plot_cv: float | None) -> str:
    """What the detectable differences rest on."""
    if cv is None:
        return "This rests on the field in your data, and on the design's own analysis."
    words = f"This takes {cv:g}% as the CV of the error that is left in this design."
    if made.request.whole_plots and whole_plot_cv is None:
        words += (
            " The whole plots' error mean square is taken as twice that; or give whole_plot_cv."
        )
    return words


def results(made: Design, found: pd.DataFrame | None) -> dict[str, object]:
    """The entries of results.json."""
    request = made.request
    sizes = {
        "entries": len(made.entries.seed),
        "checks": request.checks,
        "replicates": request.replicates,
    }
    grid = {"rows": request.grid.rows, "columns": request.grid.cols}
    comparisons = [] if found is None else found.reset_index().to_dict("records")
    return {"kind": request.kind, **sizes, **grid, **facts(made), "detectable": comparisons}
