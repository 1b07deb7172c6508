"""The page that compares a notebook's runs: a table, and each result against a grid's parameter."""

import io
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from fieldplan.formats import data_url, shortened, to_csv
from fieldplan.site.pages import render

MOST_LINES = 6
HASH = " (hash)"
Entry = Mapping[str, Any]


class Failure(NamedTuple):
    """A run that could not be made, as the index lists it."""

    notebook: str
    folder: str
    label: str
    reason: str


def summary_files(
    name: str, runs: Sequence[Entry], failed: Sequence[Failure], site: str
) -> dict[str, str]:
    """A run that failed is listed with its reason, and without the numbers of an earlier report."""
    headings = list(runs[0]["summary"])
    good = [run for run in runs if run["folder"] not in {failure.folder for failure in failed}]
    settings = differing(good)
    settings = settings.drop(columns=settings.columns.intersection(headings))
    table = [["Run", *settings, *headings]]
    for run, own in zip(good, settings.to_numpy().tolist(), strict=True):
        table.append([run["label"] or run["folder"], *own, *map(run["summary"].get, headings)])
    if failed:
        table = [[*table[0], "Problem"], *([*line, None] for line in table[1:])]
        table += [[each.label, *[None] * (len(table[0]) - 2), each.reason] for each in failed]
    text = to_csv(table)
    page = render(
        "summary.html",
        title=runs[0]["title"],
        site=site,
        runs=good,
        settings=settings.to_dict("list"),
        headings=headings,
        charts=[_chart(*found) for found in curves(good).groupby(["result", "x"], sort=False)],
        failures=failed,
        name=name,
        csv=text,
    )
    return {f"{name}.csv": text, f"{name}.html": page}


def differing(runs: Sequence[Entry]) -> pd.DataFrame:
    """Each run's value of every parameter in which the runs differ, as text.

    An input's hash is among them only where files of one name differ.
    """
    stated = [run.get("parameters", run.get("grid", {})) for run in runs]
    texts = [{name: "" if v is None else str(v) for name, v in each.items()} for each in stated]
    table = pd.DataFrame(texts, index=range(len(runs))).fillna("")
    for name in [name for name in table if name.endswith(HASH)]:
        if table.groupby(name.removesuffix(HASH))[name].nunique().max() == 1:
            del table[name]
    return table.loc[:, table.nunique() > 1]


def curves(runs: Sequence[Entry]) -> pd.DataFrame:
    """Each numeric result against ``x``, the grid's numeric parameter with most values.

    Runs share a ``line`` only if they agree in every other parameter and input.
    """
    runs = [run for run in runs if run.get("grid")]
    grids = pd.DataFrame([{k: v for k, v in r["grid"].items() if _is_number(v)} for r in runs])
    points = []
    if grids.size and grids.nunique().max() > 1:
        x = grids.nunique().idxmax()
        others = differing(runs).drop(columns=x, errors="ignore")
        for i, run in enumerate(runs):
            line = ", ".join(f"{name} = {others.at[i, name] or 'none'}" for name in others)
            points += [
                (result, x, line, grids.at[i, x], value)
                for result, value in run["summary"].items()
                if result != x and _is_number(value)
            ]
    return pd.DataFrame(points, columns=["result", "x", "line", "at", "value"]).dropna()


def _chart(names: tuple[Any, ...], points: pd.DataFrame) -> dict[str, Any]:
    import seaborn as sns  # these take a second to load

    from fieldplan.draw.theme import figure_of, new_panels

    result, x = names
    lines = points.line.unique()
    drawn = points[points.line.isin(lines[:MOST_LINES])]
    [ax] = new_panels(1, 1, 2.6 + 0.2 * drawn.line.nunique(), width=3.8)
    look = {"hue": "line", "style": "line", "markers": True, "errorbar": None}
    sns.lineplot(drawn, x="at", y="value", legend=len(lines) > 1, ax=ax, **look)
    if len(lines) > 1:
        sns.move_legend(ax, "lower left", bbox_to_anchor=(0, 1), title=None)
    ax.set(xlabel=x, ylabel=shortened(result, 34))
    svg = io.BytesIO()
    figure_of([ax]).savefig(svg, format="svg", metadata={"Date": None})
    url = data_url(svg.getvalue(), "image/svg+xml")
    return {"result": result, "x": x, "url": url, "left_out": len(lines[MOST_LINES:])}


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
