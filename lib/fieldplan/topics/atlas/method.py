"""What the atlas says of each field, and of all of them together."""

from contextlib import suppress
from itertools import product

import numpy as np
import pandas as pd

from fieldplan.errors import InputError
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


def own_line(field: Field) -> pd.DataFrame:
    """A user's uniformity trial, as a table of one line with the atlas's columns."""
    fitted_shapes(field)  # refuses what is no uniformity trial
    area = field.unit.area_m2 if field.unit else np.nan
    columns = ["b", "b_se", "b_along_rows", "b_along_columns"]
    return pd.DataFrame(
        [dict.fromkeys(columns, np.nan) | describe_field(field) | {"area_m2": area}]
    )


def with_measures(table: pd.DataFrame, area_m2: float) -> pd.DataFrame:
    """The table with two more columns, each from the field's own indices.

    ``standard_cv`` is the CV of a plot of the given area. ``direction`` is the variance of a strip
    of four units that lies the worse way, over that of one that lies the better way.
    """
    ratio = area_m2 / table.area_m2
    ratio = ratio.where(ratio.between(*AREA_RATIOS))
    has_sides = np.minimum(table.rows, table.cols) >= 8
    return table.assign(
        standard_cv=table.cv * ratio ** (-table.b_shapes.clip(0, 1) / 2),
        direction=4 ** (table.b_along_rows - table.b_along_columns).abs().where(has_sides),
    )


def by_trial(table: pd.DataFrame, by: str | None = None) -> pd.DataFrame:
    """The median of each trial's harvests, so that it counts once; or once for each of a label."""
    keys = ["trial", by] if by else ["trial"]
    return table.groupby(keys)[["b", "standard_cv", "direction"]].median().reset_index()


def season_pairs(table: pd.DataFrame) -> pd.DataFrame:
    """Each harvest beside the one before it on the same ground, in columns that end ``_before``."""
    table = table.assign(lean=table.b_along_rows - table.b_along_columns)
    before = table.assign(season=table.season + 1)
    return table.merge(before, on=["trial", "ground", "season"], suffixes=("", "_before"))


def rule_costs(table: pd.DataFrame, cost_ratio: float) -> pd.DataFrame:
    """For each large harvest and each rule, what equal precision costs over the best plot's.

    The field's fitted model is the judge. A rule gives only a size, so its cost is given for the
    ``squarest`` plot near that size, and for the ``best_shape`` of as many units.
    """
    blocks = Blocks(*zip(*(lines_of(*layout) for layout in LAYOUTS), strict=True))
    rows, cols, block_rows, block_cols = np.array(LAYOUTS).reshape(-1, 4).T
    units, lines = rows * cols, []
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
