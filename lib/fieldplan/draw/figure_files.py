"""A figure as a small picture for the notebook and, in a build, as files for print."""

import io
import os
import warnings
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from fieldplan.draw.fonts import use_further_fonts
from fieldplan.draw.theme import SCREEN_DPI
from fieldplan.formats import FIGURE_FOLDER_VARIABLE

PRINT_DPI = 300
# The SVG keeps its text, which the browser draws in whatever script it is.
MISSING_GLYPH = "Glyph .* missing|Matplotlib currently does not support"


def render(figure: Figure, name: str) -> bytes:
    """The figure as a small PNG. A build also gets ``NAME.png`` and ``NAME.svg`` in its folder."""
    folder = os.environ.get(FIGURE_FOLDER_VARIABLE)
    pixels = io.BytesIO()
    use_further_fonts(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", MISSING_GLYPH)
        figure.savefig(pixels, format="png", dpi=SCREEN_DPI, pil_kwargs={"compress_level": 0})
        if folder:
            figure.set_layout_engine("none")
            for file, content in print_files(figure, name).items():
                Path(folder, file).write_bytes(content)
    return small_png(pixels.getvalue())


def small_png(png: bytes) -> bytes:
    """A picture in 128 colours, which takes a third of the room."""
    image = Image.open(io.BytesIO(png)).convert("RGB")
    small = io.BytesIO()
    image.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(small, "png")
    return small.getvalue()


def print_files(figure: Figure, name: str) -> dict[str, bytes]:
    """The figure as ``NAME.png`` at 300 dpi, and as ``NAME.svg``."""
    png, svg = io.BytesIO(), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", MISSING_GLYPH)
        figure.savefig(png, format="png", dpi=PRINT_DPI)
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return {f"{name}.png": png.getvalue(), f"{name}.svg": svg.getvalue()}
