"""A table of labels and numbers that is no field, such as a survey's cuts or its areas."""

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fieldplan.arrays import Ints, Mask
from fieldplan.errors import InputError, listing
from fieldplan.fields.datasets import user_path
from fieldplan.fields.field import Reading
from fieldplan.reading.cells import NUMBER, WORD, Cells
from fieldplan.reading.columns import is_name_for, match_column, name_words
from fieldplan.reading.options import Codes, Pairs, parse_codes, parse_hints, stated_decimal
from fieldplan.reading.read import file_bytes
from fieldplan.reading.screening import footnotes, not_a_number, note_skipped, without_codes
from fieldplan.reading.spelling import plain
from fieldplan.reading.text_files import text_cells
from fieldplan.reading.workbooks import is_workbook, list_sheet

# A column with this share of empty cells has its labels on their first lines alone.
DITTOED = 0.4


def read_table(
    path: str | os.PathLike[str],
    labels: Sequence[str],
    numbers: Sequence[str],
    missing: Codes = None,
    hints: Pairs = None,
) -> pd.DataFrame:
    """Read some columns of a table as people save one, with its titles, totals and gaps.

    Parameters
    ----------
    path : str or path
        A text file or a workbook.
    labels, numbers : list of str
        The columns of text and of numbers. Case, accents and units in brackets do not matter.
        The table must have one of the ``numbers``. Other columns that it lacks are left out.
    missing, hints : optional
        As in ``read_field``.

    Returns
    -------
    DataFrame
        Its index is the lines' numbers. A label is spelt as on its first line, and filled down if
        it was typed only there. ``attrs`` has the ``notes`` on it, and the ``headers`` as typed.

    References
    ----------
    The example has the strata of a survey, as in Cochran (1977).

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp(), "areas.csv")
    >>> _ = path.write_text("Stratum;Area (ha)\\nHills;120,5\\nPlain;300\\nTotal;420,5")
    >>> fieldplan.read_table(path, ["stratum"], ["area"]).area.tolist()
    [120.5, 300.0]
    """
    file = user_path(os.fspath(path))
    reading = Reading(file.name)
    raw = file_bytes(file)
    given = parse_hints(hints)

    def columns(header: list[str], name: str) -> list[int]:
        """Those of a name or, for numbers, those with it among their words."""
        worded = [
            j for j, text in enumerate(header) if name in numbers and name in name_words(text)
        ]
        return match_column(header, name) or worded

    def header(cells: Cells) -> list[int]:
        lines = np.flatnonzero(cells.kind.any(axis=1))[:50]
        return [i for i in lines if any(columns(cells.line(i), name) for name in numbers)]

    if is_workbook(raw):
        cells = list_sheet(raw, given, stated_decimal(given), reading, lambda c: bool(header(c)))
    else:
        cells = text_cells(raw, given, reading)
    candidates = header(cells)
    if not candidates:
        raise InputError(
            f"{file.name} has no column {numbers[0]!r}. Give one that header, or name yours."
        )
    top = max(candidates, key=lambda i: np.count_nonzero(cells.kind[i] == WORD))
    names = cells.line(top)
    found = {}
    for name in (*labels, *numbers):
        if len(own := columns(names, name)) > 1:
            raise InputError(
                f"{file.name} has {listing(repr(names[j]) for j in own)}, and each could be the "
                f"{name}. Keep one, with a line for each value, or name it in full."
            )
        if own:
            found[name] = own[0]
        if own and not match_column(names, name):
            reading.warnings.append(
                f"{names[own[0]]!r} was taken as the {name}. If another is, name it."
            )
    naming = [found[name] for name in labels if name in found]
    lines = np.flatnonzero(cells.kind[:, list(found.values())].any(axis=1))
    lines = lines[lines > top]
    aside = (
        np.flatnonzero(_are_totals(cells, lines, naming) | footnotes(cells, lines))
        if lines.size
        else lines
    )
    note_skipped(cells, lines[aside], "as totals or notes", reading)
    lines = np.delete(lines, aside)
    cells = cells.filled_down(top, naming)
    codes = parse_codes(missing)
    table = pd.DataFrame(index=pd.Index(lines + 1, name="line"))
    for name, j in found.items():
        if name in labels:
            texts = pd.Series(cells.labels(lines, j), table.index, object)
            if len(texts) and texts.iloc[0] and (texts == "").mean() >= DITTOED:
                reading.notes.append(
                    f"An empty {name} was taken as that above. See that this is right."
                )
                texts = texts.mask(texts == "").ffill()
            table[name] = texts.groupby(texts.map(plain)).transform("first")
            continue
        kind = np.where(cells.declared(codes)[lines, j], 0, cells.kind[lines, j])
        for i in lines[kind == WORD][:1]:
            raise not_a_number(cells.text(i, j), f"line {i + 1} under {names[j]!r}", file.name)
        values = np.where(kind == NUMBER, cells.number[lines, j], np.nan)
        table[name] = without_codes(values, codes, reading, lambda i: f"line {lines[i] + 1}")
    table.attrs = {"notes": reading.notes + reading.warnings}
    table.attrs["headers"] = {name: names[j] for name, j in found.items()}
    return table


def _are_totals(cells: Cells, lines: Ints, naming: Sequence[int]) -> Mask:
    """The lines that are labelled as totals or means; and a last one that adds up the others."""
    found = np.zeros(len(lines), bool)
    for j in range(cells.kind.shape[1]):
        # Elsewhere than under a name, "total loss" is a remark.
        texts = cells.labels(lines, j)
        found |= [is_name_for(t, "total") and (j in naming or " " not in t) for t in texts]
    numbers = cells.number[lines]
    is_sum = np.isclose(numbers[-1], np.nansum(numbers[:-1][~found[:-1]], axis=0), rtol=1e-3)
    found[-1] |= len(lines) > 3 and is_sum.any() and not cells.kind[lines[-1], naming].any()
    return found
