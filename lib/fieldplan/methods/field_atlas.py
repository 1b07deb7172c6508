"""What the atlas says of each field, and of all of them together."""

from contextlib import suppress
from itertools import product

import numpy as np
import pandas as pd

from fieldplan.errors import InputError
from fieldplan.fields.atlas import every_harvest
from fieldplan.fields.field import Field
from fieldplan.methods.smith import optimum_plot_size, smith_index
from fieldplan.methods.uniformity import classical_rules, fitted_shapes
from fieldplan.spatial.blocks import Blocks, lines_of
from fieldplan.spatial.mixture import Mixture, fit_mixture

# Smith's law is carried only to plots between these multiples of a unit's area.
AREA_RATIOS = 1 / 4, 25
# Rules are judged on fields of so many units, among these plots in blocks of four.
UNITS_FOR_RULES = 100
LAYOUTS = list(product(product(range(1, 9), range(1, 9)), [(1, 4), (2, 2), (4, 1)]))
SIZE_RULES = {
    "meier_lessman": "Meier & Lessman",
    "paranaiba": "Paranaíba",
    "linear_plateau": "Linear plateau",
    "quadratic_plateau": "Quadratic plateau",
}


def describe_field(field: Field) -> dict[str, object]:
    """A uniformity trial's line in the atlas, but for its labels."""
    percent = 100 * field.values / field.observed.mean()
    rows, cols = percent.shape
    line: dict[str, object] = {"rows": rows, "cols": cols, "units": field.observed.size}
    line["cv"] = np.nanstd(percent, ddof=1)
    with suppress(InputError):  # too small or too ragged for nested plots
        index = smith_index(field)
        line |= {"b": index.b, "b_se": index.b_se, "line_p": index.chi2_p}
    with suppress(InputError):
        line |= classical_rules(field)
    return line | {"model": fit_mixture(percent).to_text()}


def atlas(area: float = 20.0, field: Field | None = None) -> pd.DataFrame:
    """The atlas of published uniformity trials, or your own field's line in it.

    Parameters
    ----------
    area : float
        The standard plot in m², at which CVs are compared.
    field : Field, optional
        A uniformity trial or a yield map, to describe in place of the atlas.

    Returns
    -------
    DataFrame
        A line for each harvest, with the columns that the manual explains. Those that are not
        ``pooled`` repeat another, or are very small. ``standard_cv`` is the CV of the standard
        plot. ``direction`` is the variance of a strip of four units that lies the worse way, over
        that of one that lies the better way.

    References
    ----------
    Smith (1938). The yields are those of the R package agridat (Wright).

    Examples
    --------
    >>> fieldplan.atlas().trial.nunique()
    94
    """
    if field is None:
        return with_measures(every_harvest(), area)
    fitted_shapes(field)  # refuses what is no uniformity trial
    unknown = dict.fromkeys(["b", "b_se", "b_along_rows", "b_along_columns"], np.nan)
    line = (
        unknown | describe_field(field) | {"area_m2": field.unit.area_m2 if field.unit else np.nan}
    )
    return with_measures(pd.DataFrame([line]), area)


def with_measures(table: pd.DataFrame, area_m2: float) -> pd.DataFrame:
    """The table with the CV of a standard plot, and the weight of direction."""
    ratio = area_m2 / table.area_m2
    ratio = ratio.where(ratio.between(*AREA_RATIOS))
    has_sides = np.minimum(table.rows, table.cols) >= 8
    return table.assign(
        standard_cv=table.cv * ratio ** (-table.b_shapes.clip(0, 1) / 2),
        direction=4 ** (table.b_along_rows - table.b_along_columns).abs().where(has_sides),
    )


def rule_costs(table: pd.DataFrame, cost_ratio: float = 4.0) -> pd.DataFrame:
    """What each classical rule's plot costs over the best one, with a field's model as the judge.

    Parameters
    ----------
    table : DataFrame
        Lines of ``atlas()``. Those of under 100 units are passed over.
    cost_ratio : float
        What a plot costs whatever its size, counted in units.

    Returns
    -------
    DataFrame
        A line for each harvest and ``rule``, with its ``trial``. A rule gives only a size, so the
        extra cost is a fraction for the ``squarest`` plot near that size, and for the
        ``best_shape`` of as many units.

    References
    ----------
    Smith (1938); Meier & Lessman (1971); Lin & Binns (1984); Paranaíba, Ferreira & Morais (2009).

    Examples
    --------
    >>> fieldplan.rule_costs(fieldplan.atlas().query("trial == 'mercer.wheat'")).rule[1]
    'Lin & Binns'
    """
    blocks = Blocks(*zip(*(lines_of(*layout) for layout in LAYOUTS), strict=True))
    rows, cols, block_rows, block_cols = np.array(LAYOUTS).reshape(-1, 4).T
    units = rows * cols
    lines = []
    for field in table[table.units >= UNITS_FOR_RULES].itertuples():
        fits = (rows * block_rows <= field.rows) & (cols * block_cols <= field.cols)
        fits &= 12 * units <= field.units
        cost = (cost_ratio + units) * blocks.mean_squares(Mixture.from_text(field.model))
        cost = np.where(fits, cost, np.inf) / cost[fits].min()
        aspect = np.nan_to_num(np.log(field.unit_length_m / field.unit_width_m))
        elongation = np.abs(np.log(rows / cols) + aspect)
        sizes = {
            "Smith's cost optimum": optimum_plot_size(field.b_shapes, cost_ratio, 1),
            "Lin & Binns": optimum_plot_size(field.b_lin_binns, cost_ratio, 1),
        } | {name: getattr(field, column) for column, name in SIZE_RULES.items()}
        for rule, size in sizes.items():
            misfit = 3 * np.abs(np.log(units / np.clip(size, 1, units[fits].max()))) + elongation
            pick = np.where(fits, misfit, np.inf).round(9).argmin()
            squarest = cost[(rows == rows[pick]) & (cols == cols[pick])].min()
            lines.append((field.trial, rule, squarest - 1, cost[units == units[pick]].min() - 1))
    return pd.DataFrame(lines, columns=["trial", "rule", "squarest", "best_shape"])
