"""Tables from the files of a GIS: shapefiles, GeoJSON, GeoPackage, and a column of WKT.

Each feature becomes a line, placed at its point or at the middle of its outline. The libraries are
given bytes, never a path or an address, and are loaded only when needed.
"""

import io
import json
import re
import sqlite3
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats
from fieldplan.errors import InputError, argument, listing
from fieldplan.fields.field import Reading
from fieldplan.fields.geography import Projection
from fieldplan.reading.cells import WORD, Cells, frame_cells
from fieldplan.reading.columns import is_name_for
from fieldplan.reading.options import (
    SIDECARS,
    AmbiguousFieldError,
    check_bytes,
    sidecars,
    zipped_shapefiles,
)
from fieldplan.reading.positions import NARROWEST_M

SHP, GEOPACKAGE = b"\x00\x00\x27\x0a", b"SQLite format 3\x00"
COORDINATES = ("x", "y", "longitude", "latitude")
_GEOJSON = re.compile(rb'(\xef\xbb\xbf)?[\s\x1e]*\{\s*"')
_WKT = re.compile(r"(?i)(?:SRID=(\d+);)?\s*((?:MULTI)?(?:POINT|POLYGON)[ ZM]*\(.*)", re.DOTALL)
# A projection that stretches the ground by more than this, as a web map's does, is undone.
MOST_STRETCH = 0.005

# Each feature's attributes and geometry, and the name of the coordinates' system if there is one.
Layer = tuple[pd.DataFrame, Sequence[Any], str | None]


def gis_cells(raw: bytes, path: Path, layer: str | None, reading: Reading) -> Cells | None:
    """The features of a GIS file as a table. None if the file is of another kind."""
    if (found := _layer(raw, path, layer, reading)) is None:
        return None
    table, geometries, system = found
    place = _coordinates(geometries, system, reading)
    # The geometry is surer than attributes, whose units are unknown.
    own = [name for name in table if is_name_for(str(name), *COORDINATES)]
    if own:
        reading.notes.append(f"Positions were taken from the geometry, not from {listing(own)}.")
    return frame_cells(table.drop(columns=own).assign(**place), ".")


def polygons(raw: bytes, path: Path, name: str) -> tuple[pd.DataFrame, Any]:
    """The attributes of a file's polygons, and their outlines in longitude and latitude.

    ``name`` is the parameter that gave the file.
    """
    import shapely

    table, geometries, system = _layer(raw, path, None, Reading(path.name)) or (None, [], None)
    outlines = np.array([*geometries], object)
    is_polygon = shapely.area(outlines) > 0
    if table is None or not is_polygon.any():
        raise InputError(
            f"{name} is {path.name}, which holds no polygon. Give outlines as GeoJSON, a "
            "shapefile or a GeoPackage."
        )
    outlines = outlines[is_polygon]
    if system is not None and not _known_system(system, path.name).is_geographic:

        def to_degrees(xy: Floats) -> Floats:
            return np.column_stack(Projection(system).degrees(xy[:, 0] + 1j * xy[:, 1]))

        outlines = shapely.transform(outlines, to_degrees)
    if not (np.abs(shapely.total_bounds(outlines)) <= (180, 90, 180, 90)).all():
        raise InputError(
            f"{name} is {path.name}, whose coordinates are no degrees and name no system. Export "
            "it again in WGS 84."
        )
    return table[is_polygon].reset_index(drop=True), shapely.make_valid(outlines)


def _layer(raw: bytes, path: Path, layer: str | None, reading: Reading) -> Layer | None:
    source = reading.source
    try:
        if raw.startswith(SHP):
            parts = {other.suffix.lower(): other.read_bytes() for other in sidecars(path)}
            kind, found = "shapefile", _shapefile(parts | {".shp": raw}, source)
        elif zipped_shapefiles(io.BytesIO(raw)):
            kind, found = "zipped shapefile", _shapefile(_unzipped(raw, layer, reading), source)
        elif raw.startswith(GEOPACKAGE):
            kind, found = "GeoPackage", _geopackage(raw, layer, reading)
        elif _GEOJSON.match(raw):
            kind, found = "GeoJSON", _geojson(raw)
        elif path.suffix.lower() in SIDECARS:
            raise InputError(f"{source} is one part of a shapefile. Give {path.stem}.shp instead.")
        else:
            return None
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(
            f"{source} is no map that can be opened ({type(error).__name__}: {str(error)[:100]}). "
            "Export it again as a point shapefile, GeoJSON or CSV."
        ) from None
    reading.format = kind
    return found


def with_wkt_positions(cells: Cells, reading: Reading) -> Cells:
    """A table with two more columns for its positions, if a column holds them as WKT."""
    worded = np.argwhere(cells.kind[:20] == WORD)
    starts = ((int(i), int(j)) for i, j in worded if _WKT.match(cells.text(i, j)))
    first, column = next(starts, (None, 0))
    if first is None:
        return cells
    if first == 0:
        raise InputError(
            f"{reading.source} has positions such as {cells.text(0, column)[:40]!r}, but no "
            "header. Add one, such as geometry,yield."
        )
    if sum(is_name_for(name, *COORDINATES) for name in cells.line(first - 1)) > 1:
        return cells
    import shapely

    matches = [_WKT.match(text) for text in cells.labels(np.arange(len(cells.kind)), column)]
    geometries = shapely.from_wkt([match and match[2] for match in matches], on_invalid="ignore")
    stated = next((f"EPSG:{match[1]}" for match in matches if match and match[1]), None)
    return cells.beside(first - 1, _coordinates(geometries, stated, reading))


def _pick(layers: Sequence[str], wanted: str | None, reading: Reading) -> str:
    if len(layers) == 1 or wanted in layers:
        reading.sheet = wanted if wanted in layers else layers[0]
        return reading.sheet or ""
    raise AmbiguousFieldError(
        f"{reading.source} holds {len(layers)} layers ({listing(layers)}), but a report is of one "
        f"field. Pick one with {argument('sheet', layers[0])}, or give "
        f"{argument('sheet', '*')} to get a report for each.",
        "sheet",
        layers,
    )


def _unzipped(raw: bytes, layer: str | None, reading: Reading) -> dict[str, bytes]:
    stem = _pick([name[:-4] for name in zipped_shapefiles(io.BytesIO(raw))], layer, reading)
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = [part for part in archive.infolist() if part.filename[:-4] == stem]
        check_bytes(sum(part.file_size for part in parts), f"{reading.source}, unpacked,")
        return {PurePosixPath(part.filename).suffix.lower(): archive.read(part) for part in parts}


def _shapefile(parts: dict[str, bytes], source: str) -> Layer:
    import shapefile
    import shapely

    if ".dbf" not in parts:
        raise InputError(
            f"{source} is a shapefile, but the .dbf file that holds its values is not beside it. "
            "Keep the .shp, .dbf and .prj files together, or give their zip."
        )
    page = parts.get(".cpg", b"").decode("ascii", "ignore").split()[-1:] or ["utf-8"]
    reader = shapefile.Reader(
        shp=io.BytesIO(parts[".shp"]),
        dbf=io.BytesIO(parts[".dbf"]),
        encoding={"88591": "latin-1", "65001": "utf-8"}.get(page[0], page[0]),
        encodingErrors="replace",
    )
    with warnings.catch_warnings(action="ignore"):
        shapes = list(reader.iterShapes())
        records = list(reader.iterRecords())
    # A deleted record leaves its shape behind.
    shapes = [shapes[record.oid] for record in records]
    geometries = [shapely.geometry.shape(shape) if shape.points else None for shape in shapes]
    table = pd.DataFrame([record.as_dict() for record in records])
    return table, geometries, parts.get(".prj", b"").decode("utf-8-sig", "ignore").strip() or None


def _geojson(raw: bytes) -> Layer:
    import shapely

    text = raw.decode("utf-8-sig").replace("\x1e", "")
    try:
        document = json.loads(text)
    except json.JSONDecodeError:  # a feature on each line
        document = {"features": [json.loads(line) for line in text.splitlines() if line.strip()]}
    if "coordinates" in document:
        document = {"geometry": document}
    features = [document] if "geometry" in document else document["features"]
    table = pd.json_normalize([feature.get("properties") or {} for feature in features])
    table = table.map(lambda cell: str(cell) if isinstance(cell, list) else cell)
    outlines = [feature["geometry"] for feature in features]
    geometries = [outline and shapely.geometry.shape(outline) for outline in outlines]
    return table, geometries, (document.get("crs") or {}).get("properties", {}).get("name")


def _geopackage(raw: bytes, layer: str | None, reading: Reading) -> Layer:
    import shapely

    with closing(sqlite3.connect(":memory:")) as database:
        # Bytes 18 and 19 may ask for a journal on disk, which a database in memory cannot have.
        database.deserialize(raw[:18] + b"\x01\x01" + raw[20:])
        listed = database.execute(
            "SELECT table_name, column_name, definition FROM gpkg_geometry_columns "
            "JOIN gpkg_spatial_ref_sys USING (srs_id) "
            "JOIN sqlite_master ON name = table_name AND type = 'table'"
        )
        layers = {name: (column, system) for name, column, system in listed}
        name = _pick(list(layers), layer, reading)
        table = pd.read_sql('SELECT * FROM "{}"'.format(name.replace('"', '""')), database)
    column, system = layers[name]
    # Each geometry has a header of 8 bytes, and then an envelope whose size its flags give.
    starts = (8, 40, 56, 56, 72)
    blobs = [b[starts[b[3] >> 1 & 7] :] if isinstance(b, bytes) else None for b in table[column]]
    known = None if system == "undefined" else system
    return table.drop(columns=column), shapely.from_wkb(blobs), known


def _coordinates(
    geometries: Sequence[Any], system: str | None, reading: Reading
) -> dict[str, Floats]:
    """Columns of longitude and latitude, or of easting and northing in metres."""
    import shapely

    x, y = shapely.bounds(shapely.centroid(np.array([*geometries], object)))[:, :2].T
    if np.isnan(x).all():
        raise InputError(f"{reading.source} has no feature with a position. Export it with them.")
    if system is not None:
        return _in_system(x, y, system, reading)
    on_the_globe = np.nanmax(np.abs(x)) <= 180 and np.nanmax(np.abs(y)) <= 90
    quartiles = np.nanquantile([x, y], [0.25, 0.75], axis=1)
    if on_the_globe and np.ptp(quartiles, axis=0).max() < NARROWEST_M:
        return {"longitude": x, "latitude": y}
    reading.notes.append("The file names no coordinate system, so positions were read as metres.")
    return {"easting": x, "northing": y}


def _known_system(system: str, source: str) -> Any:
    import pyproj

    try:
        return pyproj.CRS(system)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{source} has the coordinate system {system[:60]!r}, which is not known. "
            "Export it again in WGS 84 or UTM."
        ) from None


def _in_system(x: Floats, y: Floats, system: str, reading: Reading) -> dict[str, Floats]:
    import pyproj

    crs = _known_system(system, reading.source)
    if crs.is_geographic:
        return {"longitude": x, "latitude": y}
    if crs.is_projected:
        projection = pyproj.Proj(crs)
        longitude, latitude = projection(x, y, inverse=True)
        stretch = projection.get_factors(np.nanmedian(longitude), np.nanmedian(latitude))
        scales = np.array([stretch.meridional_scale, stretch.parallel_scale])
        if np.abs(scales - 1).max() > MOST_STRETCH:
            return {"longitude": longitude, "latitude": latitude}
    metres = crs.axis_info[0].unit_conversion_factor
    reading.frame = Projection(system, metres) if crs.is_projected else None
    if metres != 1:
        reading.notes.append(f"Positions in {crs.axis_info[0].unit_name} were converted to metres.")
    return {"easting": x * metres, "northing": y * metres}
