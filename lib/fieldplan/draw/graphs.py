"""Graphs of variograms, which several reports and lessons use."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fieldplan.draw.theme import (
    BLUE,
    GREY,
    figure_of,
    joined_marks,
    legend_above,
    marks,
    new_axes,
    style,
    whole_ticks,
)
from fieldplan.errors import InputError, require
from fieldplan.spatial.covariance import Nugget, Ranged, as_model
from fieldplan.spatial.variograms import Direction, Variogram


def variogram(curves: Any, *, ax: Axes | None = None, direction: Direction = "rows") -> Axes:
    """Draw variograms as points, and models as lines.

    Parameters
    ----------
    curves : Variogram, model or dict
        One of them, or several by their labels. A fit stands for its model. A model is drawn
        as far as the variograms go, or else a little beyond its range.
    ax : Axes, optional
        Where to draw. Several panels share one legend.
    direction : "rows" or "columns"
        The way along which a model is drawn.

    Returns
    -------
    Axes

    Examples
    --------
    >>> found = fieldplan.variogram(fieldplan.read_field("mercer"), "rows")
    >>> ax = fieldplan.draw.variogram({"Wheat": found, "Fit": fieldplan.fit_variogram(found)})
    >>> ax.get_xlabel()
    'Distance (units)'
    """
    ax = ax or new_axes(3.3)
    labelled = curves if isinstance(curves, Mapping) else {"": curves}
    measured = [curve for curve in labelled.values() if isinstance(curve, Variogram)]
    units = {curve.lag_unit for curve in labelled.values() if hasattr(curve, "lag_unit")}
    if len(units) > 1:
        raise InputError(
            "Some of the curves count distance in metres and some in units, so they share no axis. "
            "Give unit to every variogram, or to none."
        )
    for i, (label, curve) in enumerate(labelled.items()):
        if isinstance(curve, Variogram):
            look = joined_marks(i) if len(measured) == len(labelled) else marks(i)
            ax.plot(curve.lag, curve.semivariance, label=label, **look)
            continue
        model = as_model(curve)
        ends = [found.lag[-1] for found in measured] or [
            1.5 * getattr(part, "practical_range", 10) for part in model.parts
        ]
        # The models of a grid are defined at whole units only.
        smooth = all(isinstance(part, Nugget | Ranged) for part in model.parts)
        lag = np.linspace(1e-9, max(ends), 60) if smooth else np.arange(1.0, max(ends) + 1)
        offsets = (0 * lag, lag) if direction == "columns" else (lag, 0 * lag)
        ax.plot(lag, model.semivariance(*offsets), label=label, **style(i))
    unit = f" ({units.pop()})" if units else ""
    ax.set(xlabel=f"Distance{unit}", ylabel="Semivariance")
    top = max(panel.dataLim.y1 for panel in ax.get_shared_y_axes().get_siblings(ax))
    ax.set(xlim=(0, None), ylim=(0, 1.12 * top))
    whole_ticks(ax)
    figure = figure_of([ax])
    if any(labelled) and len(figure.axes) == 1:
        legend_above(ax)
    elif any(labelled):
        drawn = [line for panel in figure.axes for line in panel.get_legend_handles_labels()[0]]
        lines = {line.get_label(): line for line in drawn}
        figure.legends.clear()
        figure.legend(handles=list(lines.values()), loc="outside lower center", ncols=3)
    return ax


def variogram_model(
    model: Any, practical_range: float | None = None, lag_unit: str = "", ax: Axes | None = None
) -> Axes:
    """Draw a variogram model with its nugget, sill and range named.

    Parameters
    ----------
    model : model
        Such as ``Nugget(1) + Spherical(2, 10)``, or a result of ``fit_variogram``.
    practical_range : float, optional
        The range to mark; by default the model's own.
    lag_unit : str, optional
        What distances are counted in, for the label; by default a fit's own, or "units".
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> fieldplan.draw.variogram_model(fieldplan.Spherical(2, 10), lag_unit="m").get_xlabel()
    'Distance, h (m)'
    """
    ax = ax or new_axes(3.2)
    lag_unit = lag_unit or str(getattr(model, "lag_unit", "units"))
    model = as_model(model)
    practical_range = practical_range or float(getattr(model.parts[-1], "practical_range", 0))
    require(practical_range > 0, "practical_range", None, "given for this model", 10)
    lag = np.linspace(1e-9, 1.6 * practical_range, 60)
    ax.plot(lag, model.semivariance(lag), color=BLUE)
    ax.hlines([model.nugget, model.sill], 0, lag[-1], color=GREY, linestyle=":", linewidth=1)
    ax.vlines(practical_range, 0, model.sill, color=GREY, linestyle=":", linewidth=1)
    ax.text(practical_range, 0.03 * model.sill, f" Range, a = {practical_range:g}")
    ax.text(lag[-1], 1.02 * model.sill, "Sill, c₀ + c", ha="right", va="bottom")
    if model.nugget > 0.15 * model.sill:
        ax.text(
            0.02 * practical_range, 0.98 * model.nugget, f"Nugget, c₀ = {model.nugget:g}", va="top"
        )
    if model.nugget < 0.9 * model.sill:
        words = f"Partial sill, c = {model.sill - model.nugget:g}"
        ax.text(lag[-1], (model.nugget + model.sill) / 2, words, ha="right", va="center")
    ax.set(xlabel=f"Distance, h ({lag_unit})", ylabel="Semivariance, γ(h)")
    ax.set(xlim=(0, None), ylim=(0, 1.15 * model.sill))
    return ax
