"""The one reader behind every report."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fieldplan.errors import InputError, listing
from fieldplan.fields.datasets import Dataset, locate, user_path
from fieldplan.fields.field import Field, Reading
from fieldplan.fields.sizes import parse_size
from fieldplan.reading.cells import Cells, frame_cells, to_number
from fieldplan.reading.exports import with_known_header
from fieldplan.reading.gis import gis_cells, polygons, with_wkt_positions
from fieldplan.reading.long_form import long_field
from fieldplan.reading.long_table import find_long_table
from fieldplan.reading.matrix_form import is_long, matrix_field, unnamed_table
from fieldplan.reading.matrix_table import find_matrix
from fieldplan.reading.options import (
    EACH,
    AmbiguousFieldError,
    Codes,
    NoHarvestError,
    Options,
    Pairs,
    check_bytes,
    each_field,
    parse_codes,
    parse_hints,
    parse_pairs,
)
from fieldplan.reading.screening import screen
from fieldplan.reading.text_files import text_cells
from fieldplan.reading.workbooks import is_workbook, workbook_cells


def read_field(
    path: str | os.PathLike[str] | pd.DataFrame | ArrayLike,
    value: str | None = None,
    unit: str | None = None,
    sheet: str | int | None = None,
    where: Pairs = None,
    missing: Codes = None,
    *,
    treatment: str | None = None,
    hints: Pairs = None,
) -> Field:
    """Read one trait of one field from a file, a shipped data set, a DataFrame or an array.

    The data may be laid out like the field, or have a line for each unit, plot or sample.

    Parameters
    ----------
    path : str, path, DataFrame or 2-D array
        A CSV or other text file, an xlsx, xls or ods workbook, a shapefile (zipped or not), a
        GeoJSON or GeoPackage file, or a shipped data set's name.
    value : str, optional
        The trait's column, if there are several.
    unit : str, optional
        One unit's size, such as "2.51x3.30m": the step between columns, then between rows.
        Points are averaged in cells of this size.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    where : str or dict, optional
        The field to pick from a file of several, such as "year=1931".
    missing : str, number or list, optional
        Codes that stand for a gap, such as "-9,lodged".
    treatment : str, optional
        The treatment columns of a designed trial, if their names are unusual; or "none".
    hints : str or dict, optional
        What settles an ambiguous file. The error for such a file names the hint. "clean=yes"
        cleans a yield monitor's log.

    Returns
    -------
    Field
        Its ``values`` are rows by columns, and its ``reading`` says what was skipped or inferred.

    References
    ----------
    The example is Mercer & Hall (1911). ``fieldplan list`` gives each data set's source.

    Examples
    --------
    >>> field = fieldplan.read_field("mercer")
    >>> field.values.shape, round(float(field.values.mean()), 5)
    ((20, 25), 3.94864)
    """
    options = Options(
        value=None if value is None else str(value),
        unit=None if unit is None else parse_size(unit),
        where=parse_pairs(where),
        missing=parse_codes(missing),
        treatment=treatment,
        hints=parse_hints(hints),
    )
    sheet = options.hints.get("sheet") if sheet is None else str(sheet)
    if isinstance(path, str | os.PathLike):
        found = locate(os.fspath(path))
        if isinstance(found, Dataset):
            field = _shipped_field(found, sheet, options)
        else:
            reading = Reading(found.name)
            field = _parse(file_cells(found, sheet, options.hints, reading), options, reading)
    elif isinstance(path, pd.DataFrame) or (isinstance(path, pd.Series) and path.index.nlevels > 1):
        frame = path if isinstance(path, pd.DataFrame) else path.to_frame(path.name or "value")
        reading = Reading("The DataFrame", "DataFrame")
        field = _parse(frame_cells(frame, stated_decimal(options.hints) or "."), options, reading)
    else:
        field = _array_field(path, options)
    field.reading.where = ", ".join(f"{k}={v}" for k, v in options.where.items()) or None
    if options.hints.get("clean") == "yes" and field.points is None:
        raise InputError(
            f"hints has clean=yes, but {field.reading.source} is no yield map of points. Leave "
            "the hint out."
        )
    screen(field)
    return field


def _shipped_field(dataset: Dataset, sheet: str | None, options: Options) -> Field:
    options = replace(
        options,
        value=options.value or dataset.value,
        unit=options.unit or (parse_size(dataset.unit) if dataset.unit else None),
        treatment=options.treatment or dataset.treatment,
    )
    credit = f"{dataset.title}. {dataset.source}; {dataset.licence}."
    reading = Reading(dataset.name, credit=credit)
    field = _parse(file_cells(dataset.path, sheet, {}, reading), options, reading)
    reading.format = "shipped data set"
    trial = field.trial and replace(field.trial, strata=dataset.strata)
    measure = dataset.measures.get(field.trait)
    trait = f"{field.trait} ({measure})" if measure else field.trait
    return replace(field, trait=trait, trial=trial)


def file_cells(path: Path, sheet: str | None, hints: Mapping[str, str], reading: Reading) -> Cells:
    """The cells of a text file, of one sheet of a workbook, or of one layer of a map."""
    raw = file_bytes(path)
    if (features := gis_cells(raw, path, sheet, reading)) is not None:
        return features
    if is_workbook(raw):
        return workbook_cells(raw, sheet, stated_decimal(hints), reading)
    if sheet not in (None, EACH):
        raise InputError(
            f"sheet is {sheet!r}, but {reading.source} is a text file, which has no sheets. "
            "Leave sheet out, or pick a field with where."
        )
    return text_cells(raw, stated_decimal(hints), reading, hints.get("encoding"))


def _parse(cells: Cells, options: Options, reading: Reading) -> Field:
    try:
        return _field_in(cells, options, reading)
    except InputError as error:
        # A merged title is harmless.
        merged = [span for span in cells.merged if span.bottom > span.top or span.top > 0]
        if not merged or isinstance(error, AmbiguousFieldError):
            raise
        raise InputError(
            f"{error} The cause may be merged cells ({listing(merged, most=3)}), of which only "
            "the first holds a value: unmerge them, and fill each in."
        ) from None


def _field_in(cells: Cells, options: Options, reading: Reading) -> Field:
    if span := options.hints.get("lines"):
        count = len(cells.kind)
        cells = cells.between(*map(int, span.split("-")))
        if not cells.kind.size:
            raise InputError(
                f"hints has lines={span}, but {reading.source} has lines 1 to {count}. "
                "Give the first and the last line of the field."
            )
    layout = options.hints.get("layout")
    if layout != "matrix":
        cells = with_wkt_positions(with_known_header(cells, reading), reading)
        if table := find_long_table(cells, options, reading):
            return long_field(table, options)
    matrix = find_matrix(cells, options.missing, reading)
    undecided = layout is None and "labels" not in options.hints
    if layout == "long" or (undecided and is_long(matrix)):
        return long_field(unnamed_table(matrix), options)
    return matrix_field(matrix, options)


def _array_field(array: ArrayLike, options: Options) -> Field:
    """An array is the grid itself: nothing in it is taken for a label or a total."""
    try:
        grid = np.array(np.ma.filled(np.ma.asarray(array).astype(float), np.nan), ndmin=2)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The array holds something other than rows of numbers ({error}). Use NaN for gaps."
        ) from None
    if grid.ndim != 2 or np.isinf(grid).any() or options.where:
        raise InputError(
            f"The array has the shape {grid.shape} and {np.isinf(grid).sum()} infinite values, but "
            "it must be one field: rows by columns, finite or NaN, with nothing to pick by where."
        )
    grid[np.isin(grid, [to_number(code) for code in options.missing])] = np.nan
    reading = Reading("The array", "array", layout="matrix, with no labels")
    return Field(options.value or "value", reading, grid, options.unit)


def file_bytes(path: Path) -> bytes:
    """A file's content, unless it is too large or cannot be opened."""
    try:
        check_bytes(path.stat().st_size, path.name)
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}). Close it in other programs, and check "
            "that you may open it."
        ) from None


def read_polygons(path: str | os.PathLike[str], name: str) -> tuple[pd.DataFrame, Any]:
    """The attributes and outlines, in degrees, of the file that the parameter ``name`` gives."""
    file = user_path(os.fspath(path))
    return polygons(file_bytes(file), file, name)


def stated_decimal(hints: Mapping[str, str]) -> str | None:
    """The decimal mark, if the hints give it."""
    return {"point": ".", "comma": ","}.get(hints.get("decimal", ""))


def read_fields(path: str, over: str, **options: Any) -> dict[str, Field]:
    """Each field of a file, by its labels in the columns ``over``, or by its sheet for "sheet"."""
    if over.casefold() == "sheet":
        every = {"sheet": EACH}
    else:
        pairs = {**parse_pairs(options.get("where")), **dict.fromkeys(over.split(","), EACH)}
        every = {"where": ",".join(f"{column}={label}" for column, label in pairs.items())}
    fields, waiting = {}, {}
    for labels, picked in each_field(path, options | every):
        name = ", ".join(label.partition(" ")[2] if "where" in every else label for label in labels)
        try:
            fields[name] = read_field(path, **(options | every | picked))
        except NoHarvestError as error:
            waiting[name] = error
    if waiting and len(fields) < 2:
        name, first = next(iter(waiting.items()))
        raise InputError(f"At {name}: {first} Two or more are needed to join them.")
    for field in fields.values() if waiting else ():
        field.reading.warnings.append(f"Left out for having no values: {listing(waiting)}.")
    if len(fields) < 2:
        raise InputError(
            f"{Path(path).name} has only one field under {over!r}, but two or more are needed to "
            "join them. Name the column of sites or years, or leave it out."
        )
    return fields
