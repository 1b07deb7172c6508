"""Picking one field out of a file that holds several."""

import math

import numpy as np
import pandas as pd

from fieldplan.arrays import Labels, Mask
from fieldplan.errors import InputError, listing, suggestion
from fieldplan.fields.options import EACH, AmbiguousFieldError
from fieldplan.fields.tokens import to_number


def levels(labels: Labels) -> list[str]:
    return [label for label in pd.unique(labels) if label]


def several_fields(labels: Labels, column: str, source: str) -> AmbiguousFieldError:
    names = levels(labels)
    return AmbiguousFieldError(
        f"{source} holds {len(names)} fields, told apart by {column!r} ({listing(names)}), but a "
        f"report is of one field. Pick one with where {column}={names[0]}, or give where "
        f"'{column}=*' to get a report for each.",
        "where",
        names,
        column,
    )


def select(labels: Labels, column: str, wanted: str, source: str) -> Mask:
    """The lines whose label is ``wanted``: as typed, else in any case, else as a number."""
    names = levels(labels)
    if wanted == EACH and names:
        raise several_fields(labels, column, source)
    number = to_number(wanted)
    found = (
        [name for name in names if name == wanted]
        or [name for name in names if name.casefold() == wanted.casefold()]
        or [name for name in names if not math.isnan(number) and to_number(name) == number]
    )
    if not found:
        raise InputError(
            f"where asks for {column}={wanted}, but {source} has no such line. "
            f"{suggestion(wanted, names)}"
        )
    return np.isin(labels, found)
