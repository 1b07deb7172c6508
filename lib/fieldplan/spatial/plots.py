"""From units to plots: cutting a grid into plots, and averaging a model over them."""

import warnings
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fieldplan.arrays import Floats, Ints
from fieldplan.errors import InputError, require, require_choice
from fieldplan.fields.field import Field, as_grid
from fieldplan.fields.sizes import PlotShape, Shape, Size, Step, as_shape, parse_size
from fieldplan.spatial.covariance import Model, model_in_units


@dataclass(frozen=True, eq=False)
class UnitPairs:
    """How many ordered pairs of a rectangle's units lie so many rows and columns apart."""

    rows: Ints
    cols: Ints
    count: Ints


def plot_means(field: Field | ArrayLike, plot: Shape, *, unit: str | Size | None = None) -> Floats:
    """The means of plots of one shape, laid side by side from the first row and column.

    A plot that holds a gap is a gap, and units left over at the far edges are dropped.

    Parameters
    ----------
    field : Field or 2-D array
        The yields of single units.
    plot : (rows, columns) or str
        The units in a plot. Text is width by length, such as "5x2" or "5.02x6.6m".
    unit : str or Size, optional
        One unit's size, for a plot in metres; by default the field's own.

    Returns
    -------
    2-D array
        Rows by columns of plots, each the mean per unit.

    References
    ----------
    Smith (1938) joins the units of a uniformity trial in this way.

    Examples
    --------
    >>> fieldplan.plot_means([[0, 1, 2, 3, 4], [5, 6, 7, 8, 9]], (2, 2))
    array([[3., 5.]])
    """
    values = as_grid(field)
    shape = as_shape(plot, "plot", parse_size(unit) if unit else getattr(field, "unit", None))
    fits = shape.rows <= values.shape[0] and shape.cols <= values.shape[1]
    require(fits, "plot", plot, f"within the field's {values.shape} rows and columns", (1, 1))
    return tile(values, shape)


def plot_variance(source: Any, plot: Shape, *, unit: str | Size | None = None) -> float:
    """The variance of a plot's mean per unit: Smith's V_x.

    From a model it is the mean covariance of the plot's units. From yields it is the variance
    among the plots of ``plot_means``, divided by their number less one.

    Parameters
    ----------
    source : model, Field or 2-D array
        A covariance model, a result of ``fit_variogram`` or ``fit_field``, or a uniformity trial.
    plot : (rows, columns) or str
        The units in a plot. Text is width by length.
    unit : str or Size, optional
        One unit's size, if the model's distances are in metres. A fit remembers it.

    Returns
    -------
    float
        In the square of the unit of yield.

    References
    ----------
    Smith (1938); Watson (2001), appendix.

    Examples
    --------
    >>> fieldplan.plot_variance(fieldplan.Nugget(12), (2, 3))
    2.0
    >>> round(fieldplan.plot_variance(fieldplan.read_field("mercer"), (2, 5)), 4)
    0.0625
    """
    if is_yields(source):
        means = plot_means(source, plot, unit=unit)
        require(np.isfinite(means).sum() > 1, "plot", plot, "small enough to fit twice", (1, 1))
        warn_of_gaps(means, "plots")
        return float(np.nanvar(means, ddof=1))
    model, size, step = model_in_units(source, unit)
    pairs = unit_pairs(as_shape(plot, "plot", size))
    covariance = model.covariance(pairs.cols * step[0], pairs.rows * step[1])
    return float(covariance @ pairs.count / pairs.count.sum())


def plot_variogram(
    model: Any,
    plot: Shape,
    lags: ArrayLike,
    direction: Literal["rows", "columns"] = "rows",
    *,
    unit: str | Size | None = None,
) -> Floats:
    """The semivariance between the means of two plots: the variogram, regularised.

    It is the mean semivariance between the units of the two plots, less that within one. For
    the plots' totals, multiply by the square of the units in a plot.

    Parameters
    ----------
    model : model
        The covariance of single units, or a result of ``fit_variogram`` or ``fit_field``.
    plot : (rows, columns) or str
        The units in a plot. Text is width by length.
    lags : float or array
        How many plots apart the two lie; 1 is side by side.
    direction : "rows" or "columns"
        Whether the two lie in one row of plots, or in one column.
    unit : str or Size, optional
        One unit's size, if the model's distances are in metres. A fit remembers it.

    Returns
    -------
    array
        The semivariance at each lag.

    References
    ----------
    Watson (2001), appendix ii; Pal, Mandal & Dihidar, section 2.

    Examples
    --------
    >>> model = fieldplan.Nugget(1) + fieldplan.Spherical(1, 10)
    >>> fieldplan.plot_variogram(model, (4, 1), [1, 20]).round(3)
    array([0.322, 1.065])
    """
    require_choice("direction", direction, ("rows", "columns"))
    model, size, step = model_in_units(model, unit)
    shape = as_shape(plot, "plot", size)
    if direction == "rows":
        return plot_semivariance(model, shape, shape.cols * np.asarray(lags), 0, step)
    return plot_semivariance(model, shape, 0, shape.rows * np.asarray(lags), step)


def is_yields(source: object) -> bool:
    """Whether a source is yields and not a model. Those of a designed trial are refused."""
    if isinstance(source, Field) and source.trial is not None:
        raise InputError(
            f"{source.reading.source} is a designed trial, whose treatments would pass for the "
            "field's own variation. Give fit_field(field) in its place."
        )
    return isinstance(source, Field | np.ndarray | list | pd.DataFrame)


def warn_of_gaps(values: Floats, what: str) -> None:
    """Warn if gaps have cost most of the plots or blocks, since the rest may be very few."""
    whole = np.isfinite(values).sum()
    if whole < values.size / 2:
        warnings.warn(
            f"Only {whole} of the {values.size} {what} are free of gaps, and the result rests on "
            "those alone. The model from fit_field uses every unit.",
            stacklevel=3,
        )


def tile(values: Floats, shape: PlotShape) -> Floats:
    """As ``plot_means``, over the last two axes of a grid or of a batch of grids."""
    *batch, rows, cols = values.shape
    down, across = rows // shape.rows, cols // shape.cols
    used = values[..., : down * shape.rows, : across * shape.cols]
    strips = used.reshape(*batch, down, shape.rows, across * shape.cols).sum(axis=-2)
    # Adding whole slices is faster than a sum over a short last axis.
    columns = (strips[..., j :: shape.cols] for j in range(shape.cols))
    return reduce(np.add, columns) / shape.units


def unit_pairs(shape: PlotShape) -> UnitPairs:
    """Count the pairs of a rectangle's units at each offset.

    >>> pairs = unit_pairs(PlotShape(1, 3))
    >>> pairs.cols.tolist(), pairs.count.tolist()
    ([-2, -1, 0, 1, 2], [1, 2, 3, 2, 1])
    """
    rows, cols = np.mgrid[1 - shape.rows : shape.rows, 1 - shape.cols : shape.cols].reshape(2, -1)
    return UnitPairs(rows, cols, (shape.rows - np.abs(rows)) * (shape.cols - np.abs(cols)))


def plot_semivariance(
    model: Model, shape: PlotShape, cols_apart: ArrayLike, rows_apart: ArrayLike, step: Step
) -> Floats:
    """As ``plot_variogram``, for two plots whose corners lie any number of units apart."""
    pairs = unit_pairs(shape)
    dx = np.asarray(cols_apart, float)[..., None] + pairs.cols
    dy = np.asarray(rows_apart, float)[..., None] + pairs.rows
    between = model.semivariance(dx * step[0], dy * step[1])
    within = model.semivariance(pairs.cols * step[0], pairs.rows * step[1])
    return (between - within) @ pairs.count / pairs.count.sum()
