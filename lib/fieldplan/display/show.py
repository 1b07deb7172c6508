"""Put an answer, a sentence, a table, a figure or the results into a report.

Text is shown as it is, never as HTML or Markdown, so names from a user's file are safe in it.
"""

import base64
import io
import json
import math
import os
import re
import warnings
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from fieldplan.display.figure_data import figure_data
from fieldplan.display.payload import FIGURE_FOLDER_VARIABLE, MIME, XLSX
from fieldplan.display.tables import Decimals, formatted, table_html, to_xlsx
from fieldplan.display.text import to_csv
from fieldplan.errors import InputError

__all__ = ["answer", "caution", "figure", "heading", "results", "table", "text"]

PRINT_DPI, SCREEN_DPI = 300, 100


def answer(words: str) -> None:
    """The report's answer, which also stands beside its link in the index."""
    _paragraph(words, "answer", {MIME: {"kind": "answer", "text": words}})


def text(*paragraphs: str) -> None:
    for words in filter(None, paragraphs):
        _paragraph(words, "computed", {})


def caution(*paragraphs: str) -> None:
    for words in filter(None, paragraphs):
        _paragraph(words, "caution", {MIME: {"kind": "caution", "text": words}})


def heading(words: str) -> None:
    """A section that only some runs have."""
    display({"text/plain": words, "text/html": f"<h2>{escape(words)}</h2>"}, raw=True)


def table(
    frame: pd.DataFrame,
    name: str,
    caption: str,
    decimals: Decimals = None,
    most: int = 200,
    workbook: bool = False,
) -> None:
    """A table, saved as ``tables/NAME.csv``. The page shows its first ``most`` lines.

    Its index is left out unless it has a name. With ``workbook``, it is saved as xlsx too.
    """
    frame = frame.reset_index(drop=not any(frame.index.names))
    cells = formatted(frame, decimals, most)
    rows = [
        list(frame.columns),
        *frame.astype(object).where(frame.notna(), None).to_numpy().tolist(),
    ]
    bundle = {
        "text/plain": cells.to_string(index=False),
        "text/html": table_html(frame, cells, caption),
        MIME: {"kind": "table", "name": _safe(name), "data": to_csv(rows)},
    }
    if workbook:
        bundle[XLSX] = base64.b64encode(to_xlsx(rows)).decode()
    display(bundle, raw=True)


def figure(drawing: Axes | Figure, name: str, caption: str, alt: str) -> None:
    """A figure, saved as ``figures/NAME.svg`` and ``.png``. ``alt`` describes it in words."""
    sheet = drawing.get_figure(root=True)
    assert sheet is not None
    payload = {"kind": "figure", "name": _safe(name), "caption": caption, "alt": alt}
    payload["data"] = figure_data(sheet)
    bundle = {"text/plain": alt, "image/png": _render(sheet, name), MIME: payload}
    display(bundle, metadata={"image/png": {"alt": alt}}, raw=True)
    _paragraph(caption, "caption", {})


def results(values: Mapping[str, object]) -> None:
    """Values for ``results.json``. Those that are not finite become null."""
    plain = {"kind": "results", "json": json.dumps(_plain(values))}
    display({"text/plain": f"Results: {', '.join(values)}", MIME: plain}, raw=True)


def _paragraph(words: str, role: str, more: dict[str, Any]) -> None:
    html = f'<p class="{role} mathjax_ignore tex2jax_ignore">{escape(words, quote=False)}</p>'
    display({"text/plain": words, "text/html": html, **more}, raw=True)


def _safe(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,79}", name, re.ASCII):
        raise InputError(
            f"A table or figure is named {name!r}, but the name becomes a file's. Use letters, "
            "digits, dots and hyphens, such as 'plot-sizes'."
        )
    return name


def _render(sheet: Figure, name: str) -> str:
    """The figure as a small PNG for the notebook; a build also gets the files for print."""
    folder, drawn = os.environ.get(FIGURE_FOLDER_VARIABLE), io.BytesIO()
    with warnings.catch_warnings():
        # The SVG keeps its text, which the browser draws in whatever script it is.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        sheet.savefig(drawn, format="png", dpi=PRINT_DPI if folder else SCREEN_DPI)
        if folder:
            Path(folder, f"{name}.png").write_bytes(drawn.getvalue())
            sheet.set_layout_engine("none")
            sheet.savefig(Path(folder, f"{name}.svg"), dpi=150, metadata={"Date": None})
    image = Image.open(drawn).convert("RGB").reduce(PRINT_DPI // SCREEN_DPI if folder else 1)
    small = io.BytesIO()
    image.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(small, "png")
    return base64.b64encode(small.getvalue()).decode()


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
