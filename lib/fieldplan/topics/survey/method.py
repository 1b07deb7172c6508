"""Everything that a paper on a uniformity trial reports, with intervals from a spatial
bootstrap.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, Ints
from fieldplan.errors import InputError
from fieldplan.fields.field import Field
from fieldplan.fields.sizes import PlotShape
from fieldplan.methods.pal import USUAL_SHAPES, Limits, curvature_study
from fieldplan.methods.smith import SmithIndex, optimum_plot_size, smith_index
from fieldplan.planning.fitting import fit_field
from fieldplan.reading.options import EACH, parse_pairs
from fieldplan.reading.read import read_field
from fieldplan.reading.several import each_field
from fieldplan.spatial.mixture import fit_mixture
from fieldplan.spatial.variograms import Direction, Variogram, axis_variograms
from fieldplan.topics.survey import rules
from fieldplan.topics.survey.shapes import ShapeVariances, every_shape, rule_shapes, shape_variances

PAL = "Pal's rule"
MOST_LAGS, MOST_REPEATS = 60, 20
SMITH, HATHEWAY, MEIER = "Smith's cost optimum", "Hatheway", "Meier & Lessman"
PARANAIBA, LIN_BINNS = "Paranaíba", "Lin & Binns"
PLATEAUS = {"Linear plateau": 1, "Quadratic plateau": 2}
B, B_ROWS, B_COLUMNS = "b", "b along the rows", "b along the columns"
B_LIN_BINNS = f"{B}, {LIN_BINNS}"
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
UNITS_A_BATCH, UNITS_IN_ALL, LEAST_RESAMPLES = 500_000, 20_000_000, 20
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


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval. A plot size may be infinite."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Repeat:
    """Another year or site of the same file. The correlations are with the surveyed field."""

    name: str
    mean: float
    cv: float
    b: float
    correlation: float
    smooth_correlation: float


@dataclass(frozen=True, eq=False)
class Survey:
    """A field's shapes, indices and optima. ``fitted`` holds the shapes that the rules use."""

    field: Field
    aims: Aims
    shapes: ShapeVariances
    fitted: ShapeVariances
    indices: dict[str, Estimate]
    optima: dict[str, Estimate]
    resamples: int
    nested: SmithIndex | None
    variograms: dict[Direction, Variogram]

    @property
    def cv(self) -> float:
        """The CV of single units, in %."""
        return float(self.shapes.cv[0])

    def results(self) -> dict[str, object]:
        """The entries of ``results.json``."""
        rows, cols = self.field.values.shape
        keys = ("rows", "cols", "plots", "variance", "cv")
        shapes = pd.DataFrame({key: getattr(self.shapes, key) for key in keys})
        return {
            "n": self.field.observed.size,
            "rows": rows,
            "cols": cols,
            "mean": self.shapes.mean,
            "cv": self.cv,
            "b": self.indices[B].value,
            "range_units": _range_units(self.field),
            "optimum_units": self.optima[SMITH].value,
            "optima": [
                {"method": name, "units": size.value, "low": size.low, "high": size.high}
                for name, size in self.optima.items()
            ],
            "shapes": shapes.to_dict("records"),
        }


def survey(field: Field, aims: Aims, resamples: int = 200, seed: int = 0) -> Survey:
    """Survey a uniformity trial, with so many simulated fields behind each interval."""
    fitted, values = fitted_shapes(field), field.values
    found = estimates(values, aims, resamples, seed)
    indices = {name: found.pop(name) for name in list(found) if name.startswith(B)}
    nested = None
    # Each of these is left out of a field that it does not suit.
    with suppress(InputError):
        picked = curvature_study(USUAL_SHAPES, Limits(), 0.5, 1, field).optimum
        sizes = [knee.shape.units for knee in picked]
        found[PAL] = Estimate(sizes[0], min(sizes), max(sizes))
    with suppress(InputError):
        nested = smith_index(field)
    variograms = axis_variograms(values, MOST_LAGS)
    shapes = shape_variances(values, every_shape(*values.shape))
    count = resample_count(values, resamples)
    return Survey(field, aims, shapes, fitted, indices, found, count, nested, variograms)


def _range_units(field: Field) -> int | None:
    try:
        return fit_field(field).practical_range
    except InputError:  # too small or too sparse for a model
        return None


def fitted_shapes(field: Field) -> ShapeVariances:
    """The shapes to which rules are fitted, if the field suits a survey."""
    values, source = field.values, field.reading.source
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


def repeats(field: Field, data: str, options: Mapping[str, Any]) -> list[Repeat]:
    """All the years or sites of the file from which ``where`` or ``sheet`` picked this one."""
    if pairs := parse_pairs(options["where"]):
        pairs[list(pairs)[-1]] = EACH
        every = {"where": ",".join(f"{column}={label}" for column, label in pairs.items())}
    elif options["sheet"]:
        every = {"sheet": EACH}
    else:
        return []
    found = []
    for labels, picked in list(each_field(data, {**options, **every}))[:MOST_REPEATS]:
        # A sheet of notes, or a year too sparse to survey, has nothing to compare.
        with suppress(InputError):
            other = read_field(data, **{**options, **picked})
            shapes = fitted_shapes(other)
            facts = float(shapes.mean), float(shapes.cv[0]), float(rules.smith_b(shapes))
            found.append(Repeat(", ".join(labels), *facts, *returned(field.values, other.values)))
    return found if len(found) > 1 else []


def returned(first: Floats, second: Floats) -> tuple[float, float]:
    """How two harvests of one grid correlate: unit by unit, and in means of 3 × 3 units."""
    smooth = rules.moving_mean(first), rules.moving_mean(second)
    return rules.pattern_correlation(first, second), rules.pattern_correlation(*smooth)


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
    x, cv = shapes.units.astype(float), shapes.cv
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


def resample_count(values: Floats, asked: int) -> int:
    """The resamples to draw. A very large field gets fewer, and needs fewer."""
    return min(asked, max(UNITS_IN_ALL // values.size, LEAST_RESAMPLES))


def estimates(values: Floats, aims: Aims, resamples: int, seed: int) -> dict[str, Estimate]:
    """Each statistic with its interval, from fields with the same gaps that a model simulates.

    An interval is the spread of the resamples about their own median, laid about the field's
    value, on the logarithmic scale for sizes.
    """
    model = fit_mixture(values)
    rng = np.random.default_rng(seed)
    count = resample_count(values, resamples)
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
            low, high = value + low - middle, value + high - middle
        elif min(value, middle) > 0 and max(value, middle) < np.inf:
            low, high = value * low / middle, value * high / middle
        found[name] = Estimate(float(value), float(min(low, value)), float(max(high, value)))
    # A cost optimum is a function of its b, and takes its interval from there.
    for name, slope in {SMITH: B, LIN_BINNS: B_LIN_BINNS}.items():
        if name in found:
            sizes = optimum_plot_size(astuple(found[slope]), aims.cost_ratio, 1)
            found[name] = Estimate(*sizes.tolist())
    return found


@dataclass(frozen=True)
class RuleFit:
    """A rule's curve of CV against plot size: its coefficients by name, and its R²."""

    equation: str
    coefficients: dict[str, float]
    r_squared: float


def rule_fits(shapes: ShapeVariances) -> dict[str, RuleFit]:
    """The curve of each rule that fits one, with x in units.

    Smith's R² is that of his weighted regression of logarithms. The others are of the CVs.
    """
    x, cv = shapes.units.astype(float), shapes.cv
    varies = shapes.variance > 0
    log_x, log_v, df = np.log(x[varies]), np.log(shapes.variance[varies]), shapes.plots[varies] - 1
    b = float(rules.smith_b(shapes))
    log_v1 = np.average(log_v + b * log_x, weights=df)
    law = {"V₁": float(np.exp(log_v1)), "b": b}
    fits = {SMITH: RuleFit("Vₓ = V₁ / x^b", law, _r_squared(log_v, log_v1 - b * log_x, df))}
    curve = rules.meier_lessman(x, cv)
    power = {"a": float(curve.scale), "b": float(curve.parameter)}
    fits[MEIER] = RuleFit("CV = a / x^b", power, _r_squared(cv, curve(x)))
    for name, degree in PLATEAUS.items() if len(np.unique(x)) > 3 else ():
        curve = rules.plateau(x, cv, degree)
        equation = f"CV = p + c (x₀ − x){'²' * (degree - 1)} below x₀, and p beyond"
        terms = {"p": float(curve.level), "c": float(curve.scale), "x₀": float(curve.optimum)}
        fits[name] = RuleFit(equation, terms, _r_squared(cv, curve(x)))
    return fits


def _r_squared(found: Floats, fitted: Floats, weights: Ints | None = None) -> float:
    total = np.average((found - np.average(found, weights=weights)) ** 2, weights=weights)
    return float(1 - np.average((found - fitted) ** 2, weights=weights) / total) if total else 1.0
