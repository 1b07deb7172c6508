"""From a plan's evidence to the model that it counts on, and the ground that it must lie in."""

from dataclasses import replace

import numpy as np

from fieldplan.errors import InputError, require
from fieldplan.fields.atlas import GROUP_OF, TREES, crop_name
from fieldplan.fields.field import Field, mapped_points, require_field
from fieldplan.fields.sizes import Size, as_sides
from fieldplan.mixed.field_model import STATED_SIDE, FieldModel, stated_model
from fieldplan.mixed.typical import BLOCK, atlas_levels, typical_prior
from fieldplan.planning.brief import Brief
from fieldplan.planning.farm import along_the_passes, bounded_ground
from fieldplan.planning.fitting import Seasons, as_seasons, fit_field, pooled
from fieldplan.planning.layout import in_complete_blocks
from fieldplan.planning.placement import Ground, gapped_ground
from fieldplan.reading.cleaning import cleaned
from fieldplan.spatial.blocks import rectangle_mean_square
from fieldplan.spatial.mixture import Mixture

Evidence = Field | Seasons | FieldModel | None
# With a crop and no size at all, plots are multiples of a common small cereal plot.
SMALL_PLOT = Size(1.5, 4.0)
# Grain takes some seconds to pass through a combine, which blurs the ends of a shorter strip.
LEAST_RUN_M = 60.0


def model_and_ground(evidence: Evidence, brief: Brief) -> tuple[FieldModel, Ground | None]:
    """The model, at the level of any ``trial_cv``. A yield map's is along its passes."""
    model, ground = _fitted(evidence, brief)
    usual = brief.size("current") or brief.size("plot")
    if model.field is None and model.unit is None:
        model = replace(model, unit=usual)
    brief.check_unit(model.unit)
    if ground is None and brief.boundary is not None and model.unit is not None:
        ground = bounded_ground(model.unit, brief)
    if ground is None and (brief.heading is not None or brief.headland):
        raise InputError(
            f"heading is {brief.heading} and headland is {brief.headland:g}, but they need a yield "
            "map or a boundary. Give one, or leave them out."
        )
    if brief.trial_cv is not None:
        model = _at_trial_cv(model, brief)
    return model, ground or gapped_ground(model, brief)


def for_the_monitor(brief: Brief, model: FieldModel) -> Brief:
    """A yield map's brief, with strips that a monitor can weigh unless sizes were given."""
    if model.kind != "yield map" or brief.plot or brief.min_plot or brief.max_plot:
        return brief
    return replace(brief, least_run=LEAST_RUN_M)


def _fitted(evidence: Evidence, brief: Brief) -> tuple[FieldModel, Ground | None]:
    if brief.crop is not None:
        rule = "left out beside a field or a model, which is better evidence"
        require(evidence is None, "crop", brief.crop, rule, None)
        return _from_the_atlas(brief), None
    if evidence is None:
        if brief.trial_cv is None:
            raise InputError(
                "There is no evidence to plan from. Give a file of yields from the field. Or give "
                "the crop, to plan from the atlas of published trials: try crop maize and plot "
                "3x10m. Or give the CV in the analysis of variance of your usual trial: try "
                "trial_cv 12 and plot 3x10m. Or state the field's pattern. Try cv 12 and b 0.5."
            )
        return stated_model(brief.trial_cv), None
    if seasons := as_seasons(evidence):
        return _of_seasons(seasons, brief)
    if isinstance(evidence, FieldModel):
        if not evidence.has_plain_yields or evidence.field is None:
            return evidence, None
        field = evidence.field
        if evidence.earlier and mapped_points(field) is not None:
            return _of_seasons([*evidence.earlier, field], brief)
    else:
        require_field(evidence)
        assert isinstance(evidence, Field)
        field = cleaned(evidence.untreated or evidence)
    points = mapped_points(field) if field.trial is None and field.unit else None
    if points is None:
        return evidence if isinstance(evidence, FieldModel) else fit_field(field), None
    if len(points.value) < 100:
        return fit_field(field), None
    turned, ground = along_the_passes(field, points, brief)
    return fit_field(turned), ground


def _of_seasons(seasons: list[Field], brief: Brief) -> tuple[FieldModel, Ground | None]:
    """The seasons pooled, on the last one's ground. Each yield map is turned along its passes."""
    models, grounds = zip(*(_fitted(field, brief) for field in seasons), strict=True)
    return pooled(models), grounds[-1]


def _from_the_atlas(brief: Brief) -> FieldModel:
    """The typical field for units of the plan's smallest plot, at the crop's level of variation."""
    most = brief.size("max_plot")
    unit = brief.size("current") or brief.size("plot") or brief.size("min_plot")
    if unit is None:
        if GROUP_OF.get(crop_name(str(brief.crop)) or "") == TREES:
            raise InputError(
                f"crop is {brief.crop!r}, whose plots must hold whole plants. Give plot, or the "
                "ground of one tree or bed as min_plot, such as 4x5m."
            )
        step = brief.width_step or SMALL_PLOT.width_m
        length, width = brief.by_drill(max(SMALL_PLOT.length_m, step), step)
        unit = Size(min(width, most.width_m), min(length, most.length_m)) if most else None
        unit = unit or Size(width, length)
    pattern = Mixture(typical_prior(unit).weights)
    model = FieldModel("atlas", pattern, 100.0, unit, (STATED_SIDE, STATED_SIDE))
    if brief.trial_cv is not None:
        return model
    plot = as_sides(brief.plot, "plot", unit) if brief.plot else (1, 1)
    return at_the_atlas_level(model, plot, brief)


def at_the_atlas_level(model: FieldModel, plot: tuple[float, float], brief: Brief) -> FieldModel:
    """The model, scaled so that this plot has the atlas's CV for its area and crop."""
    assert model.unit is not None
    levels = atlas_levels()
    cv = levels.cv(plot[0] * plot[1] * model.unit.area_m2, crop_name(str(brief.crop)))
    factor = cv**2 / rectangle_mean_square(model.covariance, plot, BLOCK)
    return replace(model.scaled(factor), spread=levels.spread)


def _at_trial_cv(model: FieldModel, brief: Brief) -> FieldModel:
    """The model whose error, in complete blocks of the usual plot, is that CV."""
    name = "current" if brief.current else "plot"
    usual = getattr(brief, name)
    if usual is None and model.unit is not None and (model.field or brief.crop):
        raise InputError(
            f"trial_cv is {brief.trial_cv:g}, but it needs the size of the plots that gave it. "
            "Give current, such as 3x10m."
        )
    rows, cols = as_sides(usual, name, model.unit) if usual else (1, 1)
    one_way = replace(brief, factors={}, whole_plot=(), effect=None, design="complete")
    error = in_complete_blocks(model, one_way, (float(rows), float(cols)), 4).whole.iloc[0]
    return model.scaled(np.square(brief.trial_cv or 0) / 100**2 * model.mean**2 / error)
