"""A strip trial as a map of rates, in the form that a tractor's display takes."""

import io
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fieldplan.designs.sowing import BOOK_COLUMNS, FILLER_ROLE
from fieldplan.errors import InputError, listing, require, require_choice
from fieldplan.reading.columns import name_words
from fieldplan.reading.options import parse_pairs

Rates = str | Mapping[Any, Any] | None


def treatment_rates(book: pd.DataFrame, rates: Rates) -> dict[str, float] | None:
    """Each treatment's rate: as it is given, or else as the book has it. None if it has none."""
    sown = (
        book[book.role != FILLER_ROLE]
        .drop_duplicates("treatment")
        .set_index("treatment", drop=False)
    )
    if rates:
        given = parse_pairs(rates, "rates", "A=0,B=60,C=120")
        for name in given:
            require_choice("A treatment in rates", name, list(sown.index))
        if lacking := [name for name in sown.index if name not in given]:
            raise InputError(
                f"rates has none for {listing(lacking)}, but each treatment needs one."
            )
        found = pd.to_numeric(pd.Series(given), errors="coerce")
        holds = np.isfinite(found).all() and found.min() >= 0
        require(holds, "rates", rates, "numbers from zero up", "A=0,B=60,C=120")
        return found.astype(float).to_dict()
    listed = [
        n for n in sown.columns.drop(BOOK_COLUMNS, errors="ignore") if name_words(n)[:1] == ["rate"]
    ]
    listed = [name for name in listed if pd.to_numeric(sown[name], errors="coerce").notna().any()]
    found = pd.to_numeric(sown[listed[0] if len(listed) == 1 else "treatment"], errors="coerce")
    # Treatments 1, 2 and 3 are numbered, and no rates.
    is_numbered = sorted(found) == list(range(1, len(found) + 1)) and not listed
    return None if is_numbered or not (np.isfinite(found) & (found >= 0)).all() else found.to_dict()


def rate_map(
    outlines: Mapping[str, Any], field: Any, rates: Mapping[str, float], base_rate: float | None
) -> bytes:
    """A zipped polygon shapefile on WGS 84, with the number ``RATE``.

    ``outlines`` are the plots as GeoJSON. The fillers, and what is left of the ``field``, are at
    the ``base_rate``; without one, they are left out.
    """
    import pyogrio
    import shapely

    plots = [f for f in outlines["features"] if f["properties"]["role"] != FILLER_ROLE]
    shapes = [shapely.geometry.shape(plot["geometry"]) for plot in plots]
    rate = [rates[plot["properties"]["treatment"]] for plot in plots]
    numbers = [plot["properties"]["plot"] for plot in plots]
    if base_rate is not None:
        require(0 <= base_rate < np.inf, "base_rate", base_rate, "zero or more", 100)
        # A millimetre's margin closes the slivers that rounding leaves between the plots.
        rest = shapely.get_parts(
            field.difference(shapely.union_all(shapes).buffer(1e-8, join_style="mitre"))
        )
        shapes += list(rest)
        rate += [base_rate] * len(rest)
        numbers += [0] * len(rest)
    archive = io.BytesIO()
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(archive, "w") as zipped:
        pyogrio.raw.write(
            Path(scratch, "rates.shp"),
            shapely.to_wkb(shapes),
            [np.array(rate, float), np.array(numbers, np.int32)],
            ["RATE", "PLOT"],
            crs="EPSG:4326",
            geometry_type="Polygon",
            layer_options={"DBF_DATE_LAST_UPDATE": "1980-01-01"},  # so that a rerun is the same
        )
        for part in sorted(Path(scratch).iterdir()):
            zipped.writestr(zipfile.ZipInfo(part.name), part.read_bytes(), zipfile.ZIP_DEFLATED)
    return archive.getvalue()
