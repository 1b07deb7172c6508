"""Every classical rule's plot size for one field, with intervals from a spatial bootstrap."""

from dataclasses import astuple, dataclass

import numpy as np

from fieldplan.arrays import Floats
from fieldplan.fields.sizes import PlotShape
from fieldplan.methods.classical import pattern, rules
from fieldplan.methods.classical.shapes import ShapeVariances, rule_shapes, shape_variances
from fieldplan.numerics.mixture import fit_mixture

SMITH, HATHEWAY, MEIER, PARANAIBA, LIN_BINNS = (
    "Smith's cost optimum",
    "Hatheway",
    "Meier & Lessman",
    "Paranaíba",
    "Lin & Binns",
)
PLATEAUS = {"Linear plateau": 1, "Quadratic plateau": 2}
B, B_ROWS, B_COLUMNS = "b", "b along the rows", "b along the columns"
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
    """With its 95% interval. A plot size may be infinite."""

    value: float
    low: float
    high: float


def compact_block(found: ShapeVariances, treatments: int) -> PlotShape | None:
    """The block nearest in size to the treatments, then squarest, that fits several times."""
    shapes = zip(found.rows.tolist(), found.cols.tolist(), found.plots, strict=True)
    enough = [PlotShape(r, c) for r, c, plots in shapes if plots >= MIN_BLOCKS and r * c > 1]
    return min(
        enough, key=lambda s: (abs(np.log(s.units / treatments)).round(1), sum(s)), default=None
    )


def statistics(fields: Floats, aims: Aims) -> dict[str, Floats]:
    """Each index and each rule's size that fields of this size allow, for a batch of them."""
    found = shape_variances(fields, rule_shapes(*fields.shape[-2:]))
    x, cv, b = found.units.astype(float), found.cv, rules.smith_b(found)
    values = {B: b}
    if min(found.rows.max(), found.cols.max()) > 1:
        slopes = rules.smith_slopes(found, np.log(found.cols), np.log(found.rows))
        values |= {B_ROWS: slopes[:, 0], B_COLUMNS: slopes[:, 1]}
    values[SMITH] = rules.cost_optimum(b, aims.cost_ratio)
    if block := compact_block(found, aims.treatments):
        slope = rules.lin_binns_b(pattern.intrablock_correlation(fields, block), block.units)
        values |= {
            f"{B}, {LIN_BINNS}": slope,
            LIN_BINNS: rules.cost_optimum(slope, aims.cost_ratio),
        }
    one_unit = rules.hatheway_difference(
        cv[:, 0], 1, 1, aims.replicates, aims.treatments, aims.alpha, aims.power
    )
    values[HATHEWAY] = rules.hatheway_size(one_unit, b, aims.difference)
    values[MEIER] = rules.meier_lessman(x, cv).optimum
    if len(np.unique(x)) > 3:
        values |= {name: rules.plateau(x, cv, degree).optimum for name, degree in PLATEAUS.items()}
    rho = (pattern.serial_correlation(fields) + pattern.serial_correlation(fields.mT)) / 2
    values[PARANAIBA] = rules.paranaiba(rho, found.variance[:, 0], found.mean)
    return values


def resample_count(values: Floats, asked: int) -> int:
    """A very large field gets fewer, and needs fewer."""
    return min(asked, max(UNITS_IN_ALL // values.size, LEAST_RESAMPLES))


def estimates(values: Floats, aims: Aims, resamples: int, seed: int) -> dict[str, Estimate]:
    """A parametric bootstrap: fields with the same gaps, simulated from a model of this one.

    Each interval is the spread of the resamples about their own median, laid about the field's
    value, on the logarithmic scale for sizes.
    """
    model, rng = fit_mixture(values), np.random.default_rng(seed)
    count, batch = resample_count(values, resamples), min(UNITS_A_BATCH // values.size + 1, 50)
    rows, cols = values.shape
    level = np.nanmean(values) + 0 * values
    draws = [
        statistics(level + model.simulate(rows, cols, min(batch, count - start), rng), aims)
        for start in range(0, count, batch)
    ]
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
    for name, slope in {SMITH: B, LIN_BINNS: f"{B}, {LIN_BINNS}"}.items():
        if name in found:
            found[name] = Estimate(
                *rules.cost_optimum(astuple(found[slope]), aims.cost_ratio).tolist()
            )
    return found
