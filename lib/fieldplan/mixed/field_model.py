"""From any evidence to one covariance model of the field."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fieldplan.arrays import Floats, group_means
from fieldplan.errors import InputError, require_count
from fieldplan.fields.field import Field, require_field
from fieldplan.fields.sizes import Shape, Size, as_step, parse_size
from fieldplan.formats import Summarised, series
from fieldplan.mixed.analysis import Analysis
from fieldplan.mixed.mixture_fit import (
    MOST_EXACT_UNITS,
    WholePlots,
    fit_grid,
    fit_uniformity_trial,
    typical_scale,
)
from fieldplan.mixed.trial_design import trial_design
from fieldplan.mixed.typical import typical_prior
from fieldplan.ranges import check_ranges
from fieldplan.reading.options import AmbiguousFieldError
from fieldplan.reading.read import read_field
from fieldplan.reading.screening import is_centred_on_zero
from fieldplan.reading.trials import with_suspected_factor
from fieldplan.spatial.blocks import block_mean_square, rectangle_mean_square
from fieldplan.spatial.covariance import (
    Exponential,
    Model,
    Nugget,
    SmithLaw,
    Spherical,
    spherical_model,
)
from fieldplan.spatial.kriging import covariances
from fieldplan.spatial.mixture import Mixture
from fieldplan.spatial.samples import Site, field_site, make_site

MIN_DF, LONGEST_RANGE = 10, 500
Kind = Literal[
    "uniformity trial",
    "designed trial",
    "yield map",
    "soil samples",
    "stated values",
    "typical field",
    "atlas",
]
Seasons = Sequence[Field] | Mapping[Any, Field]
# Stated values are trusted about as far as a trial of this side would have measured them.
STATED_SIDE = 40
MOST_REFITS, LEAST_REFITS, UNITS_IN_REFITS = 60, 8, 4_000_000


@dataclass(frozen=True, eq=False, repr=False)
class FieldModel(Summarised):
    """The covariance of single units, on the scale of ``mean``.

    ``extent`` is the rows and columns that the evidence spans, and ``step`` a unit's width and
    length in the covariance's unit of distance. ``refit`` fits data simulated from the model.
    ``whole_plot_variance`` is what the plots of a split plot's whole plots shared besides.
    ``earlier`` holds the seasons that were pooled with ``field``. Where the level is the atlas's,
    ``spread`` is half the width of its 90% range, on the log scale.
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
    whole_plot_variance: float | None = None
    earlier: tuple[Field, ...] = ()
    spread: float | None = None

    def scaled(self, factor: float) -> "FieldModel":
        """The same pattern, with every variance multiplied by a factor."""
        refit, whole = self.refit, self.whole_plot_variance
        return replace(
            self,
            covariance=self.covariance.scaled(factor),
            refit=refit and (lambda rng: refit(rng).scaled(factor)),
            whole_plot_variance=whole and whole * factor,
        )

    @property
    def seasons(self) -> int:
        """The harvests behind the model."""
        return 1 + len(self.earlier)

    @property
    def has_plain_yields(self) -> bool:
        """Whether the field holds yields without treatments, on which plots can be laid."""
        return self.kind in ("uniformity trial", "yield map")

    @property
    def lag_unit(self) -> str:
        """What the covariance's distances are counted in."""
        return "units" if self.step == (1, 1) else "m"

    @property
    def variance(self) -> float:
        """The expected variance among the single units of the ground that was measured."""
        return rectangle_mean_square(self.covariance, (1, 1), self.extent, self.step)

    @property
    def implied_b(self) -> float:
        """Smith's index: as stated, or from single units and squares of four on 8 × 8 units."""
        if isinstance(self.covariance, SmithLaw):
            return self.covariance.b
        single = rectangle_mean_square(self.covariance, (1, 1), (8, 8), self.step)
        fourfold = rectangle_mean_square(self.covariance, (2, 2), (4, 4), self.step)
        return math.log(single / fourfold, 4)

    @property
    def practical_range(self) -> int | None:
        """The least distance, in units, at which the semivariance reaches 95% of the variance.

        The semivariance is the mean of both directions. If it never does, the range is None.
        """
        lag = np.arange(1, min(max(self.extent), LONGEST_RANGE))
        down = self.covariance.semivariance(0, lag * self.step[1])
        across = self.covariance.semivariance(lag * self.step[0], 0)
        measured = lag < np.array(self.extent)[:, None]
        reached = np.average([down, across], axis=0, weights=measured) >= 0.95 * self.variance
        return int(lag[reached][0]) if reached.any() else None

    def summary(self) -> dict[str, object]:
        """The evidence, and the level and pattern of the variation."""
        return {
            "evidence": self.kind,
            "unit": self.unit,
            "CV among the units (%)": 100 * math.sqrt(self.variance) / self.mean,
            "range (units)": self.practical_range,
        }


def read_evidence(data: str, soil: bool, unit: str | None, **options: Any) -> Field:
    """Read a plan's evidence. Soil samples stay points, since their ``unit`` is the yield's."""
    if soil and (samples := read_field(data, **options)).points is not None:
        return samples
    try:
        field = read_field(data, unit=unit, **options)
    except AmbiguousFieldError as error:
        if not error.column:
            raise
        raise InputError(
            f"{error} If they are seasons of one field, fieldplan plan --seasons {error.column} "
            f"pools them. If they are one trial at several sites, fieldplan plan --sites "
            f"{error.column} plans the next series."
        ) from None
    return field.untreated or with_suspected_factor(field)


def fit_field(
    field: Field | Seasons,
    *,
    cv: float | None = None,
    soil_share: float | None = None,
    unit: str | None = None,
) -> FieldModel:
    """Fit one covariance model of a field, from which any layout's error can be predicted.

    A grid gets a mixture of AR1 × AR1 kernels, drawn a little towards what is typical of fields.
    Soil samples give their spherical variogram to a stated share of the yield's variance.

    Parameters
    ----------
    field : Field, or a list or dict of them
        A uniformity trial, a designed trial with positions, a yield map or soil samples. Several
        are seasons of one field, oldest first. They are pooled, on the scale of the last.
    cv : float, optional
        For soil samples: the CV (%) of one unit's yield.
    soil_share : float, optional
        For soil samples: the fraction of that variance which follows the soil.
    unit : str, optional
        One unit's size, such as "2x5m", if the field was read without one.

    Returns
    -------
    FieldModel
        For ``predict_sed`` and ``plan``, or as a covariance model; that of a grid is defined at
        whole units only. It has the ``covariance`` of single units, their ``mean``, and the
        ``kind`` of evidence.

    References
    ----------
    Gilmour, Cullis & Verbyla (1997) for the kernels; Patterson & Thompson (1971) for REML.

    Examples
    --------
    >>> fieldplan.fit_field(fieldplan.read_field("mercer")).kind
    'uniformity trial'
    """
    if seasons := as_seasons(field):
        return pooled([fit_field(one, cv=cv, soil_share=soil_share, unit=unit) for one in seasons])
    require_field(field)
    assert isinstance(field, Field)
    field = field.untreated or with_suspected_factor(field)
    if cv is not None or soil_share is not None:
        return _soil_model(field, cv, soil_share, parse_size(unit) if unit else field.unit)
    if field.points is not None and not _fills_a_grid(field):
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


def as_seasons(evidence: object) -> list[Field]:
    """The fields in a list or dict of them, in the order of any years; none for anything else."""
    several = evidence
    if isinstance(evidence, Mapping):
        are_years = all(str(label).isdigit() for label in evidence)
        several = [
            evidence[label] for label in (sorted(evidence, key=int) if are_years else evidence)
        ]
    if isinstance(several, list | tuple) and all(isinstance(one, Field) for one in several):
        return list(several)
    return []


def pooled(models: Sequence[FieldModel]) -> FieldModel:
    """One model for several seasons: their mean pattern, at the geometric mean of their CVs."""
    *earlier, last = models
    if not earlier:
        return last
    units = {str(model.unit) for model in models}
    if len(units) > 1 or any(model.site for model in models):
        raise InputError(
            f"The seasons are {series(sorted({model.kind for model in models}))} with units of "
            f"{series(sorted(units))}, but only yields with one unit can be pooled. Read them all "
            "with the same unit, or give one season."
        )

    def pool(covariances: Sequence[Any]) -> Mixture:
        scales = np.array([typical_scale(covariance) for covariance in covariances])
        patterns = [each.weights / scale for each, scale in zip(covariances, scales, strict=True)]
        relative = scales / np.array([model.mean for model in models]) ** 2
        return Mixture(np.mean(patterns, axis=0) * np.exp(np.log(relative).mean()) * last.mean**2)

    return replace(
        last,
        covariance=pool([model.covariance for model in models]),
        refit=lambda rng: pool([model.refit(rng) for model in models if model.refit]),
        refits=max(min(model.refits for model in models) // len(models), LEAST_REFITS),
        earlier=tuple(model.field for model in earlier if model.field),
    )


def _fills_a_grid(field: Field) -> bool:
    """Whether a third of the rows and columns that hold any point are filled."""
    if field.grid is None:
        return False
    filled = np.isfinite(field.grid)
    return filled.sum() >= max(filled.any(axis=0).sum() * filled.any(axis=1).sum() / 3, 100)


def stated_model(
    cv: float | None,
    b: float | None = None,
    rho: float | None = None,
    range: float | None = None,
    nugget_share: float | None = None,
    unit: str | None = None,
) -> FieldModel:
    """A field's model from experience alone: a CV, and at most one description of the pattern.

    Without one, the pattern is that of a typical field.

    Parameters
    ----------
    cv : float
        The CV (%) of one unit's yield, before any blocking. The CV in an analysis of variance is
        smaller; give that to ``plan`` as ``trial_cv``.
    b : float, optional
        Smith's index, above 0 and at most 1.
    rho : float, optional
        Or the correlation of neighbouring units, which fades as ρ^d.
    range, nugget_share : float, optional
        Or a spherical variogram's range in metres, and the nugget's share of its sill.
    unit : str, optional
        One unit's size, such as "2x5m". A ``range`` needs it.

    Returns
    -------
    FieldModel
        As from ``fit_field``, with a mean of 100, so that errors are in % of the mean.

    References
    ----------
    Smith (1938); Pal, Mandal & Dihidar; Watson (2001).

    Examples
    --------
    >>> model = fieldplan.stated_model(cv=12, b=0.5)
    >>> round(fieldplan.plot_variance(model, (4, 4)), 6)  # 144 / 16^0.5
    36.0
    """
    stated = {"b": b, "rho": rho, "range": range}
    given = {name: value for name, value in stated.items() if value is not None}
    spherical_is_whole = nugget_share is None if range is None else None not in (nugget_share, unit)
    if cv is None or len(given) > 1 or not spherical_is_whole:
        raise InputError(
            f"Without data, cv is {cv} and the structure is given by "
            f"{' and '.join(given) or 'nothing'}, but it takes cv with at most one of: b; rho; "
            "or range, nugget_share and unit. Try cv 12 and b 0.5. If you know no CV, plan from "
            "the atlas, with crop maize and plot 3x10m."
        )
    check_ranges(cv=cv, nugget_share=nugget_share or 0, **given)
    size = parse_size(unit) if unit else None
    if not given:
        pattern = typical_prior().weights
        typical = Mixture(cv**2 * pattern / pattern.sum())
        return FieldModel("typical field", typical, 100.0, size, (STATED_SIDE, STATED_SIDE))
    step = as_step(unit if range else None)
    covariance: Model = Nugget(cv**2)
    if b:
        covariance = SmithLaw(cv**2, b)
    elif rho:
        covariance = Exponential.from_rho(rho, cv**2)
    elif nugget_share is not None:
        covariance = spherical_model(nugget_share * cv**2, (1 - nugget_share) * cv**2, range)
    return FieldModel("stated values", covariance, 100.0, size, (STATED_SIDE, STATED_SIDE), step)


def predict_sed(model: FieldModel, plot: Shape, block: Shape, replicates: int) -> float:
    """The standard error of a difference between two treatment means, in complete blocks.

    It is √(2 · MS / r), where MS is the model's mean square among the plots of a block.

    Parameters
    ----------
    model : FieldModel
        From ``fit_field`` or ``stated_model``.
    plot : (rows, columns) or str
        The units in a plot, whole or not. Text is width by length, such as "1.5x6m".
    block : (rows, columns) or str
        The plots in a complete block.
    replicates : int
        The number of blocks.

    Returns
    -------
    float
        Per unit, on the scale of the yields; for a stated model, in % of the mean.

    References
    ----------
    Watson (2001), appendix.

    Examples
    --------
    >>> independent = fieldplan.stated_model(cv=12, b=1)
    >>> round(fieldplan.predict_sed(independent, plot=(2, 2), block=(4, 4), replicates=8), 6)
    3.0
    """

    require_count("replicates", replicates, 4)
    return math.sqrt(2 * block_mean_square(model, block, plot) / replicates)


def _grid_model(field: Field) -> FieldModel:
    values, trial, source = field.values, field.trial, field.reading.source
    count = field.observed.size
    mean = float(field.observed.mean())
    df = count - (trial.treatments if trial else 1)
    if df < MIN_DF or mean <= 0:
        raise InputError(
            f"{source} has {df} degrees of freedom and a mean of {mean:.4g}, but a plan needs at "
            f"least {MIN_DF}, and a mean above zero. Use a larger, replicated trial, or state cv "
            "and b."
        )
    if is_centred_on_zero(field.observed):
        raise InputError(
            f"The values of {source} are centred near zero (mean {mean:.3g}, standard deviation "
            f"{field.observed.std():.3g}), but a plan's difference is a percentage of the mean. "
            "Give the yields themselves, not residuals or deviations."
        )
    rows, cols = values.shape
    kind: Kind = "yield map" if field.points else "uniformity trial"
    if trial is not None:
        kind = "designed trial"
        rows = int(np.ptp(trial.positions[0][trial.patch == trial.patch[0]])) + 1
        if np.allclose(trial.value, group_means(trial.value, trial.treatment)):
            raise InputError(
                f"In {source} each treatment has one value in all its plots, so there is no "
                "error to model. Give the plots' own yields."
            )

    prior = typical_prior(field.unit)

    def fit(grid: Floats, whole: WholePlots | None = None) -> Mixture:
        return fit_grid(grid, prior, trial, whole) if trial else fit_uniformity_trial(grid, prior)

    whole = _whole_plots(field)
    covariance = fit(values, whole)

    def refit(rng: np.random.Generator) -> Model:
        simulated = covariance.simulate(len(values), cols, 1, rng)[0]
        return fit(np.where(np.isnan(values), np.nan, simulated))

    exact_reml = count <= MOST_EXACT_UNITS and (trial is not None or count < values.size)
    affordable = MOST_REFITS * (200 / count) ** 2 if exact_reml else UNITS_IN_REFITS / values.size
    refits = int(np.clip(affordable, LEAST_REFITS, MOST_REFITS))
    model = FieldModel(kind, covariance, mean, field.unit, (rows, cols), field=field)
    shared = float(whole.variances.sum()) if whole else None
    return replace(model, refit=refit, refits=refits, whole_plot_variance=shared)


def _whole_plots(field: Field) -> WholePlots | None:
    """What a split plot's whole plots share beyond the soil's pattern, by its spatial analysis."""
    if field.trial is None:
        return None
    try:
        design = trial_design(field)
    except InputError:  # a design that cannot be analysed may still show the field
        return None
    terms = [term for term in design.random if term.is_whole_plot]
    if not terms:
        return None
    analysis = Analysis(field, design, "spatial")
    variances = np.array([analysis.components[term.name] for term in terms])
    weighted = analysis.estimates.solution.weighted_residual
    totals = [np.bincount(term.codes, weighted)[term.codes] for term in terms]
    return WholePlots([term.codes for term in terms], variances, variances @ np.array(totals))


def _soil_model(
    field: Field, cv: float | None, share: float | None, unit: Size | None
) -> FieldModel:
    if cv is None or share is None or unit is None:
        raise InputError(
            f"cv is {cv}, soil_share is {share} and unit is {unit}, but soil samples need all "
            "three. Try unit 2x5m, cv 12 and soil_share 0.3. For yields, leave out cv and "
            "soil_share."
        )
    check_ranges(cv=cv, soil_share=share)
    site = field_site(replace(field, grid=None) if field.points else field, seed=0)

    def as_yield(soil: Model) -> Model:
        """The soil's share of the variance has the soil's variogram; the rest is noise."""
        structure = soil.parts[-1]
        if not isinstance(structure, Spherical):
            return Nugget(cv**2)
        spatial = share * cv**2 * (1 - soil.nugget / soil.sill)
        return Nugget(cv**2 - spatial) + replace(structure, partial_sill=spatial)

    scores = site.scores
    root: Floats = np.linalg.cholesky(covariances(site.model, scores.x, scores.y, scores))

    def refit(rng: np.random.Generator) -> Model:
        drawn = replace(scores, value=root @ rng.standard_normal(len(root)))
        return as_yield(make_site(site.trait, site.size, drawn).model)

    rows = max(int(site.size.length_m / unit.length_m), 2)
    cols = max(int(site.size.width_m / unit.width_m), 2)
    model = FieldModel(
        "soil samples", as_yield(site.model), 100.0, unit, (rows, cols), as_step(unit)
    )
    return replace(model, field=field, site=site, refit=refit, refits=MOST_REFITS // 2)
