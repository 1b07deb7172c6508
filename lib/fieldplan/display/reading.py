"""The section of a report that says how its file was read."""

import pandas as pd

from fieldplan.display import show
from fieldplan.display.maps import draw_field
from fieldplan.fields.field import Field
from fieldplan.fields.summary import describe


def show_warnings(field: Field | None) -> None:
    """What the user should check before trusting the answer above it."""
    if field is not None:
        show.caution(*field.reading.warnings)


def show_reading(field: Field | None) -> None:
    if field is None:
        return
    show.heading("How your file was read")
    facts = pd.DataFrame(describe(field), columns=["What", "As read"])
    show.table(facts, "reading", "The data as read.")
    if field.grid is not None or field.points is not None:
        alt = f"Map of {field.trait} in {field.reading.source}, from dark (low) to light (high)."
        show.figure(draw_field(field), "field-map", _map_caption(field), alt)


def _map_caption(field: Field) -> str:
    if field.grid is None:
        return "The samples, in true proportions, with north at the top."
    scale = "in true proportions" if field.unit else "with square units, as their size is not given"
    gaps = " Gaps are hatched." if field.observed.size < field.grid.size else ""
    outlined = field.trial is not None and field.trial.replicate is not None
    return (
        f"The field, {scale}. Row {field.rows.label(0)} is at the top and column "
        f"{field.cols.label(0)} at the left.{gaps}{' White lines part the replicates.' * outlined} "
        "Check that it looks like your field."
    )
