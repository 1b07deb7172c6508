"""The numbers behind a figure, read back from what was drawn so that none is missed."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import Collection, PathCollection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Annotation, Text

from fieldplan.arrays import Floats
from fieldplan.formats import to_csv

LONGEST_SERIES = 2_500


def figure_data(figure: Figure) -> str:
    """CSV with a line for each series: its name, then its values."""
    rows: list[list[object]] = []
    for a, ax in enumerate(figure.axes, 1):
        if ax.get_label() == "<colorbar>":
            rows.append([f"panel {a} scale", ax.get_xlabel() + ax.get_ylabel()])
            continue
        legend = ax.get_legend()
        words = [ax.get_title("left"), ax.get_xlabel(), ax.get_ylabel()]
        words += [text.get_text() for text in legend.texts] if legend else []
        rows.append([f"panel {a} labels", *words])
        drawn = [*ax.lines, *ax.collections, *ax.images, *ax.patches, *ax.texts]
        for i, artist in enumerate(drawn, 1):
            label = str(artist.get_label() or "_")
            name = f"{type(artist).__name__} {i}" if label.startswith("_") else label
            rows += [[f"panel {a}, {name}, {part}", *_values(v)] for part, v in _series(artist)]
    return to_csv(rows)


def _series(artist: Artist) -> Iterator[tuple[str, Any]]:
    points: Any = None
    if isinstance(artist, Line2D):
        points = artist.get_xydata()
    elif isinstance(artist, PathCollection):
        points = artist.get_offsets()
        yield "size", artist.get_sizes()
    elif isinstance(artist, QuadMesh):
        points = artist.get_coordinates()
    elif isinstance(artist, Collection) and artist.get_paths():
        points = np.concatenate([np.asarray(path.vertices) for path in artist.get_paths()])
    elif isinstance(artist, AxesImage):
        yield "extent", artist.get_extent()
    elif isinstance(artist, Patch):
        points = artist.get_patch_transform().transform(artist.get_path().vertices)
    elif isinstance(artist, Text):
        yield "text", artist.get_text()
        points = [artist.xy if isinstance(artist, Annotation) else artist.get_position()]
    if points is not None:
        yield from zip("xy", np.reshape(points, (-1, 2)).T, strict=True)
    if isinstance(artist, Collection | AxesImage) and artist.get_array() is not None:
        yield "value", artist.get_array()


def _values(values: Any) -> list[object]:
    """A long series is cut to sums over stretches, weighted so that their order counts too."""
    if isinstance(values, str):
        return [values]
    flat: Floats = np.ma.filled(np.ma.asarray(values, float), np.nan).ravel()
    if flat.size <= LONGEST_SERIES:
        return list(flat)
    weighted = np.nan_to_num(flat) * (1 + np.arange(flat.size) % 7)
    starts = np.linspace(0, flat.size, LONGEST_SERIES, endpoint=False).astype(int)
    return list(np.add.reduceat(weighted, starts))
