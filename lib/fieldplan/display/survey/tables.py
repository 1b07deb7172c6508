"""Tables of a uniformity trial."""

import math
from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
import pandas as pd

from fieldplan.display.text import number
from fieldplan.fields.field import Field
from fieldplan.methods.classical import pattern, rules
from fieldplan.methods.classical.shapes import ShapeVariances
from fieldplan.numerics.power import replicates_for
from fieldplan.planning import optima as names
from fieldplan.planning.survey import PAL, Repeat, Survey

REPLICATES = (2, 3, 4, 6, 8, 12)
DIFFERENCES = (5, 10, 15, 20, 30)
INDICES = {
    names.B: "Overall, weighted by degrees of freedom (Smith 1938)",
    names.B_ROWS: "As plots grow along the rows",
    names.B_COLUMNS: "As plots grow along the columns",
    f"{names.B}, {names.LIN_BINNS}": "From the correlation within blocks (Lin & Binns 1984)",
}


def summary(field: Field) -> pd.DataFrame:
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


def directions(field: Field) -> pd.DataFrame:
    values, found = field.values, pattern.trend(field.values)
    variance, mean = field.observed.var(ddof=1), field.observed.mean()
    lines = [
        (
            name,
            square,
            square / variance,
            float(pattern.serial_correlation(strips)),
            100 * rise / mean,
        )
        for name, strips, rise in [
            ("Rows", values, found.across_the_columns),
            ("Columns", values.T, found.down_the_rows),
        ]
        if strips.shape[1] > 1
        for square in [pattern.strip_mean_square(strips)]
    ]
    headings = ["Strips", "Mean square among them", "÷ variance", "Serial correlation along them"]
    return pd.DataFrame(lines, columns=[*headings, "Trend along them (% of mean)"])


def shapes(survey: Survey, found: ShapeVariances) -> pd.DataFrame:
    table = pd.DataFrame({"Rows": found.rows, "Columns": found.cols, "Units": found.units})
    if unit := survey.field.unit:
        table["Area (m²)"] = found.units * unit.area_m2
    table["Plots"] = found.plots
    table["Units not used"] = survey.field.observed.size - found.plots * found.units
    table["Variance"], table["CV (%)"] = found.variance, found.cv
    return table.sort_values(["Units", "Rows"])


def indices(survey: Survey) -> pd.DataFrame:
    lines = [(INDICES[name], *astuple(found)) for name, found in survey.indices.items()]
    lines.append(
        ("Overall, for an infinite field", rules.smith_b_infinite(survey.fitted), np.nan, np.nan)
    )
    if nested := survey.nested:
        lines.append(("From nested squares (Hatheway & Williams 1957)", nested.b, *nested.interval))
    return pd.DataFrame(lines, columns=["Smith's index", "b", "From", "To"])


def optima(survey: Survey) -> pd.DataFrame:
    unit, lines = survey.field.unit, []
    for name, size in survey.optima.items():
        interval = f"{_size(size.low, survey)} to {_size(size.high, survey)}"
        area = (
            {"Area (m²)": size.value * unit.area_m2 if _sane(size.value, survey) else np.nan}
            if unit
            else {}
        )
        lines.append(
            {"Rule": name, "Units": _size(size.value, survey), "95% interval": interval}
            | area
            | {"Note": _note(name, size.value, survey)}
        )
    return pd.DataFrame(lines)


def detectable(survey: Survey) -> pd.DataFrame:
    aims, b, sizes = survey.aims, survey.indices[names.B].value, _sizes(survey)
    columns = {
        f"{r} replicates": rules.hatheway_difference(
            survey.cv, b, sizes, r, aims.treatments, aims.alpha, aims.power
        )
        for r in REPLICATES
    }
    return pd.DataFrame({"Units in a plot": sizes} | columns)


def replicates(survey: Survey) -> pd.DataFrame:
    aims, b, sizes = survey.aims, survey.indices[names.B].value, _sizes(survey)
    columns = {
        f"To detect {d:g}%": [
            math.ceil(
                replicates_for(
                    d, survey.cv * x ** (-b / 2), aims.power, aims.alpha, aims.treatments
                )
            )
            for x in sizes
        ]
        for d in DIFFERENCES
    }
    return pd.DataFrame({"Units in a plot": sizes} | columns)


def repeats(found: Sequence[Repeat]) -> pd.DataFrame:
    headings = ["Field", "Mean", "CV (%)", "b", "Correlation of units", "Of moving means"]
    return pd.DataFrame(map(astuple, found), columns=headings)


def _sizes(survey: Survey) -> list[int]:
    return [2**n for n in range(7) if 2**n <= survey.fitted.units.max()]


def _sane(units: float, survey: Survey) -> bool:
    return 0.01 <= units <= survey.field.observed.size


def _size(units: float, survey: Survey) -> str:
    if _sane(units, survey):
        return number(units)
    return "under 0.01" if units < 1 else f"over {survey.field.observed.size:,}"


def _note(name: str, units: float, survey: Survey) -> str:
    """Why a size should not be taken at its word."""
    if name == PAL:
        return "The range is of the shapes picked, which hardly depend on the field."
    if name == names.HATHEWAY and units > survey.fitted.units.max():
        return "No plot that was measured is precise enough; add replicates."
    if math.isinf(units):
        return "With b at 1 or more there is no finite optimum."
    if units > survey.fitted.units.max():
        return "Larger than any plot measured, since b is near 1."
    if name in names.PLATEAUS and math.isclose(units, survey.fitted.units.max()):
        return "The CV never levels off; this is the largest plot measured."
    return "Smaller than one unit, so take one unit." if units < 1 else ""
