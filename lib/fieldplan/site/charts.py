"""The charts of a grid of runs: each result against a parameter.

A template draws them as SVG, since matplotlib would take a second of a rebuild that is otherwise
done in half of one.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

# The frame of a chart, in pixels. The axes in summary.html.j2 are drawn to it.
LEFT, RIGHT, TOP, BOTTOM = 62, 326, 14, 170
MOST_LINES = 6


@dataclass(frozen=True)
class Chart:
    """Positions are in pixels. Ticks have their text, and ``lines`` their points by their label."""

    parameter: str
    heading: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    lines: dict[str, list[tuple[float, float]]]
    left_out: int


def grid_charts(runs: Sequence[Mapping[str, Any]]) -> list[Chart]:
    """A chart for each numeric result, against the grid's numeric parameter with most values.

    Each field, parameter file and combination of the grid's other parameters is a line.
    """
    runs = [run for run in runs if run.get("grid")]
    counts = {
        name: len({run["grid"][name] for run in runs if _is_number(run["grid"].get(name))})
        for name in dict.fromkeys(name for run in runs for name in run["grid"])
    }
    parameter = max(counts, key=counts.__getitem__, default="")
    if counts.get(parameter, 0) < 2:
        return []
    labels = _line_labels(runs, parameter)
    charts = []
    for heading in runs[0]["summary"]:
        lines: dict[str, list[tuple[float, float]]] = {}
        for run, label in zip(runs, labels, strict=True):
            point = run["grid"].get(parameter), run["summary"].get(heading)
            if all(map(_is_number, point)):
                lines.setdefault(label, []).append(point)
        if lines and heading != parameter:
            charts.append(_chart(parameter, heading, lines))
    return charts


def _line_labels(runs: Sequence[Mapping[str, Any]], parameter: str) -> list[str]:
    """Each run's line. Its parameter file is named only if the runs come from several."""
    names_files = len({run["series"][0] for run in runs}) > 1
    labels = []
    for run in runs:
        parts = run["series"] if names_files else run["series"][1:]
        others = [f"{n} = {value}" for n, value in run["grid"].items() if n != parameter]
        labels.append(", ".join(filter(None, [*parts, *others])))
    return labels


def _chart(parameter: str, heading: str, every: Mapping[str, list[tuple[float, float]]]) -> Chart:
    lines = dict(list(every.items())[:MOST_LINES])
    xs, ys = zip(*(point for points in lines.values() for point in points), strict=True)
    across, up = ticks(min(xs), max(xs)), ticks(min(ys), max(ys))

    def x(value: float) -> float:
        return round(LEFT + (RIGHT - LEFT) * (value - across[0]) / (across[-1] - across[0]), 1)

    def y(value: float) -> float:
        return round(BOTTOM + (TOP - BOTTOM) * (value - up[0]) / (up[-1] - up[0]), 1)

    return Chart(
        parameter,
        heading,
        [(x(tick), f"{tick:g}") for tick in across],
        [(y(tick), f"{tick:g}") for tick in up],
        {label: [(x(a), y(b)) for a, b in sorted(points)] for label, points in lines.items()},
        len(every) - len(lines),
    )


def ticks(low: float, high: float) -> list[float]:
    """A few round numbers that span a range.

    >>> ticks(0.13, 0.48), ticks(7, 7)
    ([0.1, 0.2, 0.3, 0.4, 0.5], [6.0, 6.5, 7.0, 7.5, 8.0])
    """
    if math.isclose(low, high, rel_tol=1e-5):
        low, high = low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(k * power for k in (1, 2, 5, 10, 20) if 5 * k * power >= high - low)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    return [float(f"{n * step:.12g}") for n in range(first, last + 1)]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
