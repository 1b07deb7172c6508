"""From any evidence to one covariance model of the field."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fieldplan.arrays import Floats
from fieldplan.errors import InputError
from fieldplan.fields.field import Field
from fieldplan.fields.read import read_field
from fieldplan.fields.sizes import Size, parse_size
from fieldplan.methods.fagroud.site import Site, field_site, make_site
from fieldplan.numerics.anova import group_means
from fieldplan.numerics.covariance import Exponential, Model, Nugget, SmithLaw, Spherical
from fieldplan.numerics.kriging import covariances
from fieldplan.numerics.layout_error import Layouts, Line
from fieldplan.numerics.mixture import Mixture
from fieldplan.numerics.mixture_likelihood import (
    MOST_EXACT_UNITS,
    Groups,
    fit_both_ways,
    fit_grid,
    trial_residuals,
)
from fieldplan.numerics.variogram import Variogram, axis_variograms
from fieldplan.planning.typical import PRIOR

Kind = Literal["uniformity trial", "designed trial", "yield map", "soil samples", "stated values"]
MIN_DF, MOST_LAGS = 10, 40
# Stated values are trusted about as far as a trial of this side would have measured them.
STATED_SIDE = 40
MOST_REFITS, LEAST_REFITS, UNITS_IN_REFITS = 60, 8, 4_000_000


@dataclass(frozen=True, eq=False)
class FieldModel:
    """The covariance of single units, on the scale of ``mean``.

    ``extent`` is the rows and columns that the evidence spans, and ``step`` a unit's width and
    length in the covariance's unit of distance. ``refit`` fits data simulated from the model.
    """

    kind: Kind
    covariance: Model
    mean: float
    unit: Size | None
    extent: tuple[int, int]
    step: tuple[float, float] = (1, 1)
    field: Field | None = None
    site: Site | None = None
    refit: Callable[[np.random.Generator], Model] | None = None
    refits: int = 0

    @property
    def has_plain_yields(self) -> bool:
        """Whether the field holds yields without treatments, on which plots can be laid."""
        return self.kind in ("uniformity trial", "yield map")


def read_evidence(data: str, soil: bool, unit: str | None, **options: Any) -> Field:
    """Soil samples stay points: their ``unit`` is that of the yield, and no cell to average in."""
    if soil and (samples := read_field(data, **options)).points is not None:
        return samples
    return read_field(data, unit=unit, **options)


def fit_field(
    field: Field,
    *,
    cv: float | None = None,
    soil_share: float | None = None,
    unit: str | None = None,
) -> FieldModel:
    """One covariance model from a uniformity trial, a designed trial, a yield map or soil samples.

    A soil property is not yield. So samples need ``cv``, the CV (%) of one ``unit``'s yield, and
    ``soil_share``, the fraction of its variance that follows the soil.
    """
    if not isinstance(field, Field):
        raise InputError(
            f"A {type(field).__name__} was given, but this takes a field. "
            "Pass it through read_field first."
        )
    if cv is not None or soil_share is not None:
        return _soil_model(field, cv, soil_share, parse_size(unit) if unit else field.unit)
    if field.points is not None and (
        field.grid is None or field.observed.size < max(field.grid.size / 3, 100)
    ):
        raise InputError(
            f"{field.reading.source} holds points too sparse for a yield map at this unit. For a "
            "yield map, give a larger unit, such as 10x10m. For soil samples, give unit, cv (the "
            "CV of one unit's yield) and soil_share, such as cv 12 and soil_share 0.3."
        )
    if unit and field.unit not in (None, parse_size(unit)):
        raise InputError(
            f"unit is {unit}, but the field was read with {field.unit}. Give it only there."
        )
    return _grid_model(replace(field, unit=parse_size(unit)) if unit else field)


def stated_model(
    cv: float | None,
    b: float | None,
    rho: float | None,
    reach: float | None,
    nugget_share: float | None,
    size: str | None,
) -> FieldModel:
    """From the CV (%) of one unit, with Smith's b, or ρ^d in units, or a spherical variogram."""
    unit = parse_size(size) if size else None
    given = [
        name for name, value in {"b": b, "rho": rho, "range": reach}.items() if value is not None
    ]
    if (
        cv is None
        or len(given) != 1
        or (nugget_share is None) != (reach is None)
        or (reach and not unit)
    ):
        raise InputError(
            f"Without data, cv is {cv} and the structure is given by "
            f"{' and '.join(given) or 'nothing'}, but it takes cv with one of: b; rho; or range, "
            "nugget_share and unit. Try cv 12 and b 0.5."
        )
    covariance: Model = (
        SmithLaw(cv**2, b)
        if b is not None
        else Exponential.from_rho(rho, cv**2)
        if rho
        else Nugget(cv**2)
    )
    model = FieldModel("stated values", covariance, 100.0, unit, (STATED_SIDE, STATED_SIDE))
    if reach and unit and nugget_share is not None:
        spherical = Nugget(nugget_share * cv**2) + Spherical((1 - nugget_share) * cv**2, reach)
        return replace(model, covariance=spherical, step=(unit.width_m, unit.length_m))
    return model


def predict_sed(
    model: FieldModel, plot: tuple[float, float], block: tuple[int, int], replicates: int
) -> float:
    """The standard error of a difference between two treatment means, per unit, in complete blocks.

    ``plot`` is rows by columns of units, and ``block`` rows by columns of plots.

    >>> round(predict_sed(stated_model(12, 1.0, None, None, None, None), (2, 2), (4, 4), 8), 6)
    3.0
    """
    whole = all(count == int(count) >= 1 for count in (*block, replicates))
    if not (whole and min(plot) > 0 and block[0] * block[1] > 1):
        raise InputError(
            f"plot is {plot}, block is {block} and replicates is {replicates}, but a plot has two "
            "sides above zero, a block holds at least two whole plots, and there is at least one "
            "replicate. Try plot=(2, 1), block=(1, 16), replicates=4."
        )
    layout = Layouts(
        *([Line(side, side, int(count))] for side, count in zip(plot, block, strict=True))
    )
    return float(np.sqrt(2 * layout.mean_squares(model.covariance, model.step)[0] / replicates))


def measured_variograms(model: FieldModel) -> dict[str, Variogram]:
    """Along rows and columns, of the data or of its residuals, with their bias undone."""
    if model.field is None or model.site is not None:
        return {}
    values, kept, noise = model.field.values, 1.0, 0.0
    if design := _groups(model.field):
        values, kept, noise = trial_residuals(values, design)
    return {
        str(direction): replace(raw, semivariance=np.maximum(raw.semivariance - noise, 0) / kept**2)
        for direction, raw in axis_variograms(values, MOST_LAGS).items()
    }


def _groups(field: Field) -> Groups | None:
    if (trial := field.trial) is None:
        return None
    grids = np.zeros((3, *field.values.shape), np.intp)
    replicate = trial.patch if trial.replicate is None else trial.replicate
    grids[:, trial.row, trial.col] = trial.treatment, replicate, trial.patch
    return Groups(*grids)


def _grid_model(field: Field) -> FieldModel:
    values, trial, source = field.values, field.trial, field.reading.source
    spare = field.observed.size - (trial.treatments if trial else 1)
    if spare < MIN_DF or field.observed.mean() <= 0:
        raise InputError(
            f"{source} has {spare} degrees of freedom and a mean of {field.observed.mean():.4g}, "
            f"but a plan needs at least {MIN_DF}, and a mean above zero. Use a larger, replicated "
            "trial, or state cv and b."
        )
    design, extent = _groups(field), (values.shape[0], values.shape[1])
    if trial is not None and trial.row is not None:
        extent = int(np.ptp(trial.row[trial.patch == trial.patch[0]])) + 1, extent[1]
        if np.allclose(trial.value, group_means(trial.value, trial.treatment)):
            raise InputError(
                f"In {source} each treatment has one value in all its plots, so there is no "
                "error to model. Give the plots' own yields."
            )

    def fit(grid: Floats) -> Mixture:
        return fit_grid(grid, PRIOR, design) if design else fit_both_ways(grid, PRIOR)

    covariance = fit(values)

    def refit(rng: np.random.Generator) -> Model:
        return fit(covariance.simulate(len(values), values.shape[1], 1, rng)[0] + 0 * values)

    count = field.observed.size
    exact = count <= MOST_EXACT_UNITS and (trial is not None or count < values.size)
    refits = MOST_REFITS * (200 / count) ** 2 if exact else UNITS_IN_REFITS / values.size
    kind: Kind = "designed trial" if trial else "yield map" if field.points else "uniformity trial"
    mean, refits = float(field.observed.mean()), int(np.clip(refits, LEAST_REFITS, MOST_REFITS))
    return FieldModel(
        kind, covariance, mean, field.unit, extent, (1, 1), field, None, refit, refits
    )


def _soil_model(
    field: Field, cv: float | None, share: float | None, unit: Size | None
) -> FieldModel:
    if cv is None or share is None or unit is None or not (cv > 0 and 0 <= share <= 1):
        raise InputError(
            f"cv is {cv}, soil_share is {share} and unit is {unit}, but soil samples need all "
            "three, with soil_share from 0 to 1. Try unit 2x5m, cv 12 and soil_share 0.3. For "
            "yields, leave out cv and soil_share."
        )
    site = field_site(replace(field, grid=None) if field.points else field, seed=0)

    def as_yield(soil: Model) -> Model:
        """The soil's share of the variance has the soil's variogram; the rest is noise."""
        spatial = share * cv**2 * (1 - soil.nugget / soil.sill)
        structures = (
            replace(part, partial_sill=spatial)
            for part in soil.parts
            if isinstance(part, Spherical)
        )
        return sum(structures, start=Nugget(0) + Nugget(cv**2 - spatial))

    scores = site.scores
    root: Floats = np.linalg.cholesky(covariances(site.model, scores.x, scores.y, scores))

    def refit(rng: np.random.Generator) -> Model:
        drawn = replace(scores, values=root @ rng.standard_normal(len(root)))
        return as_yield(make_site(site.trait, site.size, drawn).model)

    extent = (
        max(int(site.size.length_m / unit.length_m), 2),
        max(int(site.size.width_m / unit.width_m), 2),
    )
    step = unit.width_m, unit.length_m
    return FieldModel(
        "soil samples",
        as_yield(site.model),
        100.0,
        unit,
        extent,
        step,
        field,
        site,
        refit,
        MOST_REFITS // 2,
    )
