"""The sentences and tables of the survey."""

import math
from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
import pandas as pd

from fieldplan.fields.field import Field
from fieldplan.formats import fixed, number
from fieldplan.mixed.power import replicates_needed
from fieldplan.topics.survey import rules
from fieldplan.topics.survey.method import (
    B_COLUMNS,
    B_LIN_BINNS,
    B_ROWS,
    HATHEWAY,
    PAL,
    PLATEAUS,
    SMITH,
    B,
    Repeat,
    Survey,
    rule_fits,
)
from fieldplan.topics.survey.shapes import ShapeVariances

FEW_UNITS, FAR_APART = 100, 0.15
# A curve that explains less of the variation in CV than this says little of where it bends.
POOR_R_SQUARED = 0.6
REPLICATES = (2, 3, 4, 6, 8, 12)
DIFFERENCES = (5, 10, 15, 20, 30)
INDICES = {
    B: "Overall, weighted by degrees of freedom (Smith 1938)",
    B_ROWS: "As plots grow along the rows",
    B_COLUMNS: "As plots grow along the columns",
    B_LIN_BINNS: "From the correlation within blocks (Lin & Binns 1984)",
}


def answer(survey: Survey) -> str:
    """The CV, Smith's index, and the span of the rules' plot sizes."""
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
    """Where the field is too small, or its index out of range."""
    found, b, count = [], survey.indices[B].value, survey.field.observed.size
    if count < FEW_UNITS:
        found.append(f"With only {count} units, every figure here is rough.")
    if not 0 <= b <= 1:
        cause = (
            "competition between neighbours" if b > 1 else "the luck of which plots are complete"
        )
        found.append(f"b lies outside 0 to 1, from chance or from {cause}. It was not clipped.")
    if survey.nested and abs(survey.nested.b - b) > FAR_APART:
        found.append(
            f"The smith report gives b = {fixed(survey.nested.b, 2)} for this field. It uses only "
            "nested squares, where this report uses plots of all shapes. The two differ most on a "
            "small field, on one with gaps, and where direction matters. So take b as rough here."
        )
    return found


def trend(field: Field) -> str:
    """How much of the variance a plane and a curved surface explain."""
    found = rules.trend(field.values)
    return (
        f"A tilted plane explains {found.plane_share:.0%} of the variance between units, and a "
        f"curved surface {found.quadratic_share:.0%}. Blocks remove such trends; the rules below "
        "count them as error."
    )


def leftovers(survey: Survey) -> str:
    """How plots were laid, and how many units they leave out."""
    field, whole = survey.field, survey.field.observed.size
    lost = (whole - survey.fitted.plots * survey.fitted.units).max()
    return (
        f"Plots are laid from row {field.rows.label(0)} and column {field.cols.label(0)}. Units "
        "left over at the far edges are not used, and nor is any plot with a gap. The rules are "
        f"fitted to {len(survey.fitted.plots)} shapes, whose sides divide the field's or are at "
        f"most 6; those leave out up to {lost:,} of the {whole:,} units."
    )


def aims(survey: Survey) -> str:
    """The costs and the aims that the rules were given."""
    aim = survey.aims
    return (
        f"Here a plot costs as much as {aim.cost_ratio:g} units, and Hatheway's rule asks to "
        f"detect {aim.difference:g}% with {aim.power:.0%} power at α = {aim.alpha:g}, among "
        f"{aim.treatments} treatments in {aim.replicates} replicates. The intervals come from "
        f"{survey.resamples} simulated fields with this one's gaps and its fitted correlations in "
        "both directions."
    )


def repeats(found: Sequence[Repeat]) -> str:
    """Whether the index and the pattern hold in the file's other fields."""
    slopes = [repeat.b for repeat in found]
    words = (
        f"Over {len(found)} fields, b runs from {fixed(min(slopes), 2)} to {fixed(max(slopes), 2)}."
    )
    others = [r.smooth_correlation for r in found if r.correlation < 1 - 1e-9]
    if not others:
        return f"{words} Their grids differ, so their patterns cannot be compared."
    typical = float(np.median(others))
    how_far = "largely" if typical > 0.6 else "partly" if typical > 0.3 else "hardly"
    return (
        f"{words} The others' moving means have a median correlation of {fixed(typical, 2)} with "
        f"this one's. If they are of the same ground, the pattern {how_far} repeats; between "
        "different sites, none is to be expected."
    )


def summary_table(field: Field) -> pd.DataFrame:
    """The distribution of the single units."""
    values = field.observed
    mean, deviation = values.mean(), values.std(ddof=1)
    facts = {
        "Units": values.size,
        "Mean": mean,
        "Median": np.median(values),
        "Least": values.min(),
        "Greatest": values.max(),
        "Variance": deviation**2,
        "CV (%)": 100 * deviation / mean,
        "Skewness": np.mean(((values - mean) / values.std()) ** 3),
    }
    return pd.DataFrame([facts])


def directions_table(field: Field) -> pd.DataFrame:
    """Rows and columns as strips: how they differ, and the pattern along them."""
    values, plane = field.values, rules.trend(field.values)
    variance, mean = field.observed.var(ddof=1), field.observed.mean()
    cases = [("Rows", values, plane.across_the_columns), ("Columns", values.T, plane.down_the_rows)]
    lines = []
    for name, strips, rise in cases:
        if strips.shape[1] > 1:
            square = rules.strip_mean_square(strips)
            serial = float(rules.serial_correlation(strips))
            lines.append((name, square, square / variance, serial, 100 * rise / mean))
    headings = ["Strips", "Mean square among them", "÷ variance", "Serial correlation along them"]
    return pd.DataFrame(lines, columns=[*headings, "Trend along them (% of mean)"])


def shapes_table(survey: Survey, found: ShapeVariances) -> pd.DataFrame:
    """Each shape's plots, their variance and their CV."""
    table = pd.DataFrame({"Rows": found.rows, "Columns": found.cols, "Units": found.units})
    if unit := survey.field.unit:
        table["Area (m²)"] = found.units * unit.area_m2
    table["Plots"] = found.plots
    table["Units not used"] = survey.field.observed.size - found.plots * found.units
    table["Variance"], table["CV (%)"] = found.variance, found.cv
    return table.sort_values(["Units", "Rows"])


def indices_table(survey: Survey) -> pd.DataFrame:
    """Smith's index, found in each way."""
    lines = [(INDICES[name], *astuple(found)) for name, found in survey.indices.items()]
    lines.append(
        ("Overall, for an infinite field", rules.smith_b_infinite(survey.fitted), np.nan, np.nan)
    )
    if nested := survey.nested:
        lines.append(("From nested squares (Hatheway & Williams 1957)", nested.b, *nested.interval))
    return pd.DataFrame(lines, columns=["Smith's index", "b", "From", "To"])


def optima_table(survey: Survey) -> pd.DataFrame:
    """Each rule's plot size, with its interval and any reason to doubt it."""
    lines = []
    for name, size in survey.optima.items():
        line: dict[str, object] = {"Rule": name, "Units": _size(size.value, survey)}
        line["95% interval"] = f"{_size(size.low, survey)} to {_size(size.high, survey)}"
        if unit := survey.field.unit:
            usable = _is_usable(size.value, survey)
            line["Area (m²)"] = size.value * unit.area_m2 if usable else np.nan
        lines.append(line | {"Note": _note(name, size.value, survey)})
    return pd.DataFrame(lines)


def detectable_table(survey: Survey) -> pd.DataFrame:
    """Hatheway's detectable difference, by plot size and replicates."""
    aims = survey.aims
    b = survey.indices[B].value
    sizes = _sizes(survey)
    columns = {
        f"{r} replicates": rules.hatheway_difference(
            survey.cv, b, sizes, r, aims.treatments, aims.alpha, aims.power
        )
        for r in REPLICATES
    }
    return pd.DataFrame({"Units in a plot": sizes} | columns)


def replicates_table(survey: Survey) -> pd.DataFrame:
    """The replicates that detect each difference, for each plot size."""
    aims = survey.aims
    table = pd.DataFrame({"Units in a plot": _sizes(survey)})
    cvs = [survey.cv * units ** (-survey.indices[B].value / 2) for units in _sizes(survey)]
    for d in DIFFERENCES:
        needed = [replicates_needed(d, cv, aims.power, aims.alpha, aims.treatments) for cv in cvs]
        table[f"To detect {d:g}%"] = [math.ceil(replicates) for replicates in needed]
    return table


def repeats_table(found: Sequence[Repeat]) -> pd.DataFrame:
    """A line for each of the file's fields."""
    headings = ["Field", "Mean", "CV (%)", "b", "Correlation of units", "Of moving means"]
    return pd.DataFrame(map(astuple, found), columns=headings)


def _sizes(survey: Survey) -> list[int]:
    return [2**n for n in range(7) if 2**n <= survey.fitted.units.max()]


def _is_usable(units: float, survey: Survey) -> bool:
    return 0.01 <= units <= survey.field.observed.size


def _size(units: float, survey: Survey) -> str:
    if _is_usable(units, survey):
        return number(units)
    return "under 0.01" if units < 1 else f"over {survey.field.observed.size:,}"


def _note(name: str, units: float, survey: Survey) -> str:
    """Why a size should not be taken at its word."""
    if name == PAL:
        return "The range is of the shapes picked, which hardly depend on the field."
    if name == HATHEWAY and units > survey.fitted.units.max():
        return _precise_enough(survey)
    fit = rule_fits(survey.fitted).get(name)
    if fit and name != SMITH and fit.r_squared < POOR_R_SQUARED:
        poor = f"A poor fit (R² = {fixed(fit.r_squared, 2)}), so do not rely on this size."
        return f"{poor} {_note_on_size(name, units, survey)}".strip()
    return _note_on_size(name, units, survey)


def _precise_enough(survey: Survey) -> str:
    """Hatheway's rule follows Smith's line, but one shape may do far better than the line."""
    shapes, aims = survey.fitted, survey.aims
    trial = aims.replicates, aims.treatments, aims.alpha, aims.power
    enough = rules.hatheway_difference(shapes.cv, 1, 1, *trial) <= aims.difference
    if not enough.any():
        return "No plot that the rules were fitted to is precise enough; add replicates."
    i = min(np.flatnonzero(enough), key=lambda i: (shapes.units[i], shapes.cv[i]))
    return (
        f"The rule ignores shape. Plots of {shapes.rows[i]} × {shapes.cols[i]} units (rows × "
        f"columns) are precise enough as measured, with a CV of {fixed(shapes.cv[i], 2)}% among "
        f"{shapes.plots[i]} plots{', which are too few to be sure' * int(shapes.plots[i] < 6)}."
    )


def _note_on_size(name: str, units: float, survey: Survey) -> str:
    if math.isinf(units):
        return "With b at 1 or more there is no finite optimum."
    if units > survey.fitted.units.max():
        return "Larger than any plot measured, since b is near 1."
    if name in PLATEAUS and math.isclose(units, survey.fitted.units.max()):
        return "The CV never levels off; this is the largest plot measured."
    return "Smaller than one unit, so take one unit." if units < 1 else ""


def rule_fits_table(survey: Survey) -> pd.DataFrame:
    """Each fitted curve, with its R², and its coefficients in words and in columns of their own."""
    lines = [
        {
            "Rule": name,
            "Curve": fit.equation,
            "Coefficients": ", ".join(f"{k} = {number(v, 4)}" for k, v in fit.coefficients.items()),
            "R²": fit.r_squared,
            **fit.coefficients,
        }
        for name, fit in rule_fits(survey.fitted).items()
    ]
    return pd.DataFrame(lines)
