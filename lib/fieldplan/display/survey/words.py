"""The computed sentences of the survey."""

from collections.abc import Sequence

import numpy as np

from fieldplan.display.text import fixed, number
from fieldplan.fields.field import Field
from fieldplan.methods.classical import pattern
from fieldplan.planning.optima import B_COLUMNS, B_ROWS, B
from fieldplan.planning.survey import Repeat, Survey

FEW_UNITS = 100


def answer(survey: Survey) -> str:
    b, unit, whole = survey.indices[B], survey.field.unit, survey.field.observed.size
    words = (
        f"Single units have a CV of {fixed(survey.cv, 1)}%, and Smith's index is b = "
        f"{fixed(b.value, 2)} (95% interval {fixed(b.low, 2)} to {fixed(b.high, 2)})."
    )
    if B_ROWS in survey.indices:
        rows, columns = survey.indices[B_ROWS], survey.indices[B_COLUMNS]
        if rows.low > columns.high or columns.low > rows.high:
            way = "rows" if rows.value > columns.value else "columns"
            words += f" Plots gain more from length along the {way}."
    sizes = [size.value for size in survey.optima.values() if 0.01 <= size.value <= whole]
    if len(sizes) < 2:
        return f"{words} Most of the classical rules find no usable plot size here."
    area, name = (unit.area_m2, "m²") if unit else (1, "units")
    others = len(survey.optima) - len(sizes)
    return (
        f"{words} The classical rules put the best plot anywhere from "
        f"{number(min(sizes) * area, 2)} to {number(max(sizes) * area, 2)} {name}"
        f"{f', and {others} more found no usable size' if others else ''}. They answer different "
        "questions, so none of them alone says what to sow."
    )


def cautions(survey: Survey) -> list[str]:
    found, b, count = [], survey.indices[B].value, survey.field.observed.size
    if count < FEW_UNITS:
        found.append(f"With only {count} units, every figure here is rough.")
    if not 0 <= b <= 1:
        cause = (
            "competition between neighbours" if b > 1 else "the luck of which plots are complete"
        )
        found.append(f"b lies outside 0 to 1, from chance or from {cause}. It was not clipped.")
    return found


def trend(field: Field) -> str:
    found = pattern.trend(field.values)
    return (
        f"A tilted plane explains {found.plane_share:.0%} of the variance between units, and a "
        f"curved surface {found.quadratic_share:.0%}. Blocks remove such trends; the rules below "
        "count them as error."
    )


def leftovers(survey: Survey) -> str:
    field, whole = survey.field, survey.field.observed.size
    lost = (whole - survey.fitted.plots * survey.fitted.units).max()
    return (
        f"Plots are laid from row {field.rows.label(0)} and column {field.cols.label(0)}. Units "
        "left over at the far edges are not used, and nor is any plot with a gap. The rules are "
        f"fitted to {len(survey.fitted.plots)} shapes, whose sides divide the field's or are at "
        f"most 6; those leave out up to {lost:,} of the {whole:,} units."
    )


def aims(survey: Survey) -> str:
    aim = survey.aims
    return (
        f"Here a plot costs as much as {aim.cost_ratio:g} units, and Hatheway's rule asks to "
        f"detect {aim.difference:g}% with {aim.power:.0%} power at α = {aim.alpha:g}, among "
        f"{aim.treatments} treatments in {aim.replicates} replicates. The intervals come from "
        f"{survey.resamples} simulated fields with this one's gaps and its fitted correlations in "
        "both directions."
    )


def repeats(found: Sequence[Repeat]) -> str:
    slopes = [repeat.b for repeat in found]
    words = (
        f"Over {len(found)} fields, b runs from {fixed(min(slopes), 2)} to {fixed(max(slopes), 2)}."
    )
    others = [r.smooth_correlation for r in found if r.correlation < 1 - 1e-9]
    if not others:
        return f"{words} Their grids differ, so their patterns cannot be compared."
    typical = float(np.median(others))
    verdict = (
        "largely repeats"
        if typical > 0.6
        else "partly repeats"
        if typical > 0.3
        else "hardly repeats"
    )
    return (
        f"{words} The others' moving means have a median correlation of {fixed(typical, 2)} with "
        f"this one's. If they are of the same ground, the pattern {verdict}; between different "
        "sites, none is to be expected."
    )
