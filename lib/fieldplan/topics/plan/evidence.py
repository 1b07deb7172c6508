"""From a plan's evidence to the model that it counts on, and the ground that it must lie in."""

from dataclasses import replace

import numpy as np

from fieldplan.errors import InputError
from fieldplan.fields.field import Field, mapped_points, require_field
from fieldplan.fields.sizes import as_sides
from fieldplan.mixed.field_model import FieldModel, fit_field, stated_model
from fieldplan.topics.plan.brief import Brief
from fieldplan.topics.plan.farm import along_the_passes, bounded_ground
from fieldplan.topics.plan.layout import in_complete_blocks
from fieldplan.topics.plan.placement import Ground, gapped_ground

Evidence = Field | FieldModel | None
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
    if evidence is None:
        if brief.trial_cv is None:
            raise InputError(
                "There is no evidence to plan from. Give a file of yields from the field; or "
                "trial_cv, the CV in the analysis of variance of your usual trial, with its plot; "
                "or cv, the CV before any blocking. Try trial_cv 12 and plot 3x10m."
            )
        return stated_model(brief.trial_cv), None
    if isinstance(evidence, FieldModel):
        if not evidence.has_plain_yields or evidence.field is None:
            return evidence, None
        field = evidence.field
    else:
        require_field(evidence)
        field = evidence.untreated or evidence
    points = mapped_points(field) if field.trial is None and field.unit else None
    if points is None:
        return evidence if isinstance(evidence, FieldModel) else fit_field(field), None
    if len(points.value) < 100:
        return fit_field(field), None
    turned, ground = along_the_passes(field, points, brief)
    return fit_field(turned), ground


def _at_trial_cv(model: FieldModel, brief: Brief) -> FieldModel:
    """The model whose error, in complete blocks of the usual plot, is that CV."""
    name = "current" if brief.current else "plot"
    usual = getattr(brief, name)
    if usual is None and model.unit is not None and model.field is not None:
        raise InputError(
            f"trial_cv is {brief.trial_cv:g}, but it needs the size of the plots that gave it. "
            "Give current, such as 3x10m."
        )
    rows, cols = as_sides(usual, name, model.unit) if usual else (1, 1)
    one_way = replace(brief, factors={}, whole_plot=(), effect=None, design="complete")
    error = in_complete_blocks(model, one_way, (float(rows), float(cols)), 4).whole.iloc[0]
    return model.scaled(np.square(brief.trial_cv or 0) / 100**2 * model.mean**2 / error)
