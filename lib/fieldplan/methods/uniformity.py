"""All that a paper on a uniformity trial reports, with intervals from a spatial bootstrap."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, Ints
from fieldplan.errors import InputError, require
from fieldplan.fields.field import Field, require_field
from fieldplan.fields.sizes import PlotShape
from fieldplan.methods import rules
from fieldplan.methods.pal import fit_rho, pal_rule
from fieldplan.methods.shapes import ShapeVariances, every_shape, rule_shapes, shape_variances
from fieldplan.methods.smith import optimum_plot_size
from fieldplan.ranges import check_ranges
from fieldplan.reading.options import EACH, parse_pairs
from fieldplan.reading.read import read_field
from fieldplan.reading.several import each_field
from fieldplan.spatial.mixture import fit_mixture
from fieldplan.spatial.variograms import Direction, Variogram, axis_variograms

MOST_LAGS = 60
MOST_REPEATS = 20
SMITH = "Smith's cost optimum"
HATHEWAY = "Hatheway"
MEIER = "Meier & Lessman"
PARANAIBA = "Paranaíba"
LIN_BINNS = "Lin & Binns"
PLATEAUS = {"Linear plateau": 1, "Quadratic plateau": 2}
B = "b"
B_ROWS = "b along the rows"
B_COLUMNS = "b along the columns"
B_LIN_BINNS = f"{B}, {LIN_BINNS}"
B_INFINITE = "b of an infinite field"
IN_THE_ATLAS = {
    B: "b_shapes",
    B_ROWS: "b_along_rows",
    B_COLUMNS: "b_along_columns",
    B_LIN_BINNS: "b_lin_binns",
    MEIER: "meier_lessman",
    "Linear plateau": "linear_plateau",
    "Quadratic plateau": "quadratic_plateau",
    PARANAIBA: "paranaiba",
}
UNITS_A_BATCH = 500_000
UNITS_IN_ALL = 20_000_000
LEAST_RESAMPLES = 20
MIN_BLOCKS = 4


@dataclass(frozen=True)
class Aims:
    """What the cost optimum and Hatheway's rule need to be told."""

    cost_ratio: float = 4.0
    treatments: int = 16
    replicates: int = 4
    difference: float = 10.0
    power: float = 0.8
    alpha: float = 0.05


@dataclass(frozen=True, eq=False)
class Survey:
    """The result of ``survey``."""

    shapes: pd.DataFrame
    indices: pd.DataFrame
    optima: pd.DataFrame
    curves: pd.DataFrame
    moving_mean: Floats
    serial_correlation: dict[Direction, float]
    variograms: dict[Direction, Variogram]
    resamples: int


def survey(
    field: Field,
    cost_ratio: float = 4.0,
    treatments: int = 16,
    replicates: int = 4,
    difference: float = 10.0,
    power: float = 0.8,
    alpha: float = 0.05,
    resamples: int = 200,
    seed: int = 0,
) -> Survey:
    """A uniformity trial's CV for every shape of plot, its indices, and each classical optimum.

    Parameters
    ----------
    field : Field
        A uniformity trial.
    cost_ratio : float
        What a plot costs whatever its size, counted in units.
    treatments, replicates : int
        Those of a future trial.
    difference, power, alpha : float
        What Hatheway's rule asks of it: a difference in % of the mean, the chance of finding
        that, and the level of the test.
    resamples, seed : int
        The simulated fields behind each 95% interval, and their seed. A very large field gets
        fewer, and needs fewer.

    Returns
    -------
    Survey
        With four tables. ``shapes`` has each plot's ``rows``, ``cols``, ``units``, ``plots``,
        ``variance`` and ``cv``, and whether the rules are ``fitted`` to it. ``indices`` has each
        kind of Smith's index, and ``optima`` each rule's size in units, as a ``value`` from
        ``low`` to ``high``. ``curves`` has each fitted ``equation``, its ``r_squared`` and its
        coefficients. There are also the ``moving_mean`` of 3 × 3 units, the ``variograms`` and the
        ``serial_correlation`` in each direction, and the ``resamples`` that were drawn.

    References
    ----------
    Smith (1938); Hatheway (1961); Meier & Lessman (1971); Lin & Binns (1984); Paranaíba, Ferreira
    & Morais (2009).

    Examples
    --------
    >>> found = fieldplan.survey(fieldplan.read_field("mercer"), resamples=20)
    >>> round(float(found.shapes.cv[0]), 2)
    11.61
    """
    require_field(field)
    check_ranges(difference=difference, power=power, alpha=alpha, seed=seed)
    require(
        min(treatments, replicates) >= 2,
        "replicates",
        replicates,
        "2 or more, as must treatments",
        4,
    )
    require(resamples >= LEAST_RESAMPLES, "resamples", resamples, f"{LEAST_RESAMPLES} or more", 200)
    fitted = fitted_shapes(field)
    values = field.values
    resamples = min(resamples, max(UNITS_IN_ALL // values.size, LEAST_RESAMPLES))
    aims = Aims(cost_ratio, treatments, replicates, difference, power, alpha)
    found = estimates(values, aims, resamples, seed)
    found.loc[B_INFINITE, "value"] = rules.smith_b_infinite(fitted)
    with suppress(InputError):  # neighbours may be too unlike for Pal's model
        picked = pal_rule(fit_rho(field).model).query("status == 'picked'").sort_values("r_c").units
        found.loc["Pal's rule"] = picked.iloc[0], picked.min(), picked.max()
    is_index = found.index.str.startswith(B)

    every = shape_variances(values, every_shape(*values.shape))
    columns = "rows", "cols", "units", "plots", "variance", "cv"
    shapes = pd.DataFrame({name: getattr(every, name) for name in columns})
    shapes["fitted"] = shapes.rows.isin(fitted.rows) & shapes.cols.isin(fitted.cols)
    strips: dict[Direction, Floats] = {"rows": values, "columns": values.T}
    return Survey(
        shapes=shapes,
        indices=found[is_index],
        optima=found[~is_index],
        curves=fitted_curves(fitted),
        moving_mean=rules.moving_mean(values),
        serial_correlation={way: float(rules.serial_correlation(s)) for way, s in strips.items()},
        variograms=axis_variograms(values, MOST_LAGS, field.unit),
        resamples=resamples,
    )


def fitted_shapes(field: Field) -> ShapeVariances:
    """The shapes to which rules are fitted, if the field suits a survey."""
    values = field.values
    source = field.reading.source
    if field.trial is not None:
        raise InputError(
            f"{source} is a designed trial, whose treatments would pass for the field's own "
            "variation. Use the smith or blocks report or, to survey it anyway, treatment none."
        )
    if field.observed.mean() <= 0:
        raise InputError(
            f"The mean of {source} is {field.observed.mean():.4g}, but a CV needs a mean above "
            "zero. Give the yields themselves, and declare any code for a gap with missing."
        )
    found = shape_variances(values, rule_shapes(*values.shape))
    if len(np.unique(found.units[found.variance > 0])) < 2:
        raise InputError(
            f"{source} has no two complete plots larger than one unit that differ, so it shows "
            "nothing of plot size. Use a larger field, or one with fewer gaps."
        )
    return found


def compare_harvests(field: Field, path: str, **options: Any) -> pd.DataFrame:
    """The other years or sites of a uniformity trial's file, beside the one that was read.

    Parameters
    ----------
    field : Field
        The harvest that was read.
    path : str
        Its file.
    options : str
        Those that ``read_field`` was given. The last label in ``where``, or else the ``sheet``,
        is the one that varies.

    Returns
    -------
    DataFrame
        A line for each of up to 20 fields: its ``name``, ``mean``, ``cv`` and ``b``, and its
        correlations with this one, ``r_units`` and, in means of 3 × 3 units, ``r_patches``. It is
        empty if the file holds no other.

    References
    ----------
    Smith (1938), for b.

    Examples
    --------
    >>> len(fieldplan.compare_harvests(fieldplan.read_field("mercer"), "mercer"))
    0
    """
    every = {}
    if pairs := parse_pairs(options.get("where")):
        pairs[list(pairs)[-1]] = EACH
        every = {"where": ",".join(f"{column}={label}" for column, label in pairs.items())}
    elif options.get("sheet"):
        every = {"sheet": EACH}
    lines = []
    for labels, picked in islice(each_field(path, options | every), MOST_REPEATS if every else 0):
        # A sheet of notes, or a year too sparse to survey, has nothing to compare.
        with suppress(InputError):
            other = read_field(path, **(options | picked))
            shapes = fitted_shapes(other)
            line = {"name": ", ".join(labels), "mean": float(shapes.mean), "cv": shapes.cv[0]}
            line["b"] = float(rules.smith_b(shapes))
            lines.append(line | pattern_returned(field.values, other.values))
    return pd.DataFrame(lines if len(lines) > 1 else [])


def pattern_returned(first: Floats, second: Floats) -> dict[str, float]:
    """How two harvests of one grid correlate: unit by unit, and in means of 3 × 3 units."""
    patches = rules.moving_mean(first), rules.moving_mean(second)
    return {
        "r_units": rules.pattern_correlation(first, second),
        "r_patches": rules.pattern_correlation(*patches),
    }


def classical_rules(field: Field) -> dict[str, float]:
    """The indices, and the sizes that need no costs or aims, under their names in the atlas."""
    fitted_shapes(field)
    found = statistics(field.values[None], Aims())
    return {key: float(found[name][0]) for name, key in IN_THE_ATLAS.items() if name in found}


def compact_block(found: ShapeVariances, treatments: int) -> PlotShape | None:
    """The block nearest in size to the treatments, then squarest, that fits several times."""
    shapes = zip(found.rows.tolist(), found.cols.tolist(), found.plots, strict=True)
    enough = [PlotShape(r, c) for r, c, plots in shapes if plots >= MIN_BLOCKS and r * c > 1]
    return min(
        enough, key=lambda s: (abs(np.log(s.units / treatments)).round(1), sum(s)), default=None
    )


def statistics(fields: Floats, aims: Aims) -> dict[str, Floats]:
    """Each index and each rule's size that fields of this size allow, for a batch of them."""
    shapes = shape_variances(fields, rule_shapes(*fields.shape[-2:]))
    x = shapes.units.astype(float)
    cv = shapes.cv
    values = {B: rules.smith_b(shapes)}
    if min(shapes.rows.max(), shapes.cols.max()) > 1:
        slopes = rules.smith_slopes(shapes, np.log(shapes.cols), np.log(shapes.rows))
        values[B_ROWS], values[B_COLUMNS] = slopes.T
    values[SMITH] = optimum_plot_size(values[B], aims.cost_ratio, 1)
    if block := compact_block(shapes, aims.treatments):
        correlation = rules.intrablock_correlation(fields, block)
        values[B_LIN_BINNS] = rules.lin_binns_b(correlation, block.units)
        values[LIN_BINNS] = optimum_plot_size(values[B_LIN_BINNS], aims.cost_ratio, 1)
    trial = aims.replicates, aims.treatments, aims.alpha, aims.power
    with_one_unit = rules.hatheway_difference(cv[:, 0], 1, 1, *trial)
    values[HATHEWAY] = rules.hatheway_size(with_one_unit, values[B], aims.difference)
    values[MEIER] = rules.meier_lessman(x, cv).optimum
    if len(np.unique(x)) > 3:
        values |= {name: rules.plateau(x, cv, degree).optimum for name, degree in PLATEAUS.items()}
    rho = (rules.serial_correlation(fields) + rules.serial_correlation(fields.mT)) / 2
    values[PARANAIBA] = rules.paranaiba(rho, shapes.variance[:, 0], shapes.mean)
    return values


def estimates(values: Floats, aims: Aims, count: int, seed: int) -> pd.DataFrame:
    """Each statistic with its interval, from fields with the same gaps that a model simulates.

    An interval is the spread of the resamples about their own median, laid about the field's
    value, on the logarithmic scale for sizes.
    """
    model = fit_mixture(values)
    rng = np.random.default_rng(seed)
    batch = min(UNITS_A_BATCH // values.size + 1, 50)
    level = np.where(np.isnan(values), np.nan, np.nanmean(values))
    draws = []
    for start in range(0, count, batch):
        fields = model.simulate(len(values), values.shape[1], min(batch, count - start), rng)
        draws.append(statistics(level + fields, aims))
    found = {}
    for name, (value,) in statistics(values[None], aims).items():
        resampled = np.concatenate([draw[name] for draw in draws])
        low, middle, high = np.quantile(resampled, [0.025, 0.5, 0.975], method="nearest")
        if name.startswith(B):
            low, high = value + np.array([low, high]) - middle
        elif min(value, middle) > 0 and max(value, middle) < np.inf:
            low, high = value * np.array([low, high]) / middle
        found[name] = value, min(low, value), max(high, value)
    # A cost optimum is a function of its b, and takes its interval from there.
    for name, slope in {SMITH: B, LIN_BINNS: B_LIN_BINNS}.items():
        if name in found:
            found[name] = optimum_plot_size(found[slope], aims.cost_ratio, 1)
    return pd.DataFrame(found, index=["value", "low", "high"]).T


def fitted_curves(shapes: ShapeVariances) -> pd.DataFrame:
    """The curve of each rule that fits one, with x in units.

    Smith's R² is that of his weighted regression of logarithms. The others are of the CVs.
    """
    x = shapes.units.astype(float)
    varies = shapes.variance > 0
    log_x, log_v = np.log([x[varies], shapes.variance[varies]])
    df = shapes.plots[varies] - 1
    b = float(rules.smith_b(shapes))
    log_v1 = np.average(log_v + b * log_x, weights=df)
    fit = _r_squared(log_v, log_v1 - b * log_x, df)
    curves = {SMITH: {"equation": "Vₓ = V₁ / x^b", "r_squared": fit, "V₁": np.exp(log_v1), "b": b}}

    def note(name: str, equation: str, curve: rules.Curve, terms: dict[str, Floats]) -> None:
        curves[name] = {"equation": equation, "r_squared": _r_squared(shapes.cv, curve(x))}
        curves[name] |= {letter: float(term) for letter, term in terms.items()}

    power = rules.meier_lessman(x, shapes.cv)
    note(MEIER, "CV = a / x^b", power, {"a": power.scale, "b": power.parameter})
    for name, degree in PLATEAUS.items() if len(np.unique(x)) > 3 else ():
        curve = rules.plateau(x, shapes.cv, degree)
        fall = "(x₀ − x)²" if degree == 2 else "(x₀ − x)"
        terms = {"p": curve.level, "c": curve.scale, "x₀": curve.optimum}
        note(name, f"CV = p + c {fall} below x₀, and p beyond", curve, terms)
    return pd.DataFrame(list(curves.values()), list(curves))


def _r_squared(found: Floats, fitted: Floats, weights: Ints | None = None) -> float:
    total = np.average((found - np.average(found, weights=weights)) ** 2, weights=weights)
    return float(1 - np.average((found - fitted) ** 2, weights=weights) / total) if total else 1.0
