"""Fonts for names in any script. Matplotlib brings one; the rest must be on the machine."""

import io
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

from matplotlib import font_manager, get_data_path
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

REGULAR, BOLD = (Path(get_data_path(), f"fonts/ttf/DejaVuSans{face}.ttf") for face in ("", "-Bold"))


@cache
def _letters(path: Path) -> frozenset[str]:
    with suppress(OSError, RuntimeError):
        font = FT2Font(str(path))
        if font.scalable:
            return frozenset(map(chr, font.get_charmap()))
    return frozenset()


def lacking(text: str) -> set[str]:
    """The letters that matplotlib's own font does not have.

    >>> lacking("Ærø Юг 品")
    {'品'}
    """
    return {letter for letter in set(text) - _letters(REGULAR) if letter.isprintable()}


def further_fonts(text: str) -> tuple[list[Path], set[str]]:
    """The machine's fonts that have those letters, and the letters that none has."""
    wanted = lacking(text)
    found = []
    installed = map(Path, font_manager.findSystemFonts() if wanted else [])

    def plainest(path: Path) -> tuple[object, ...]:
        name = path.stem.casefold()
        styled = any(style in name for style in ("bold", "italic", "serif", "light", "emoji"))
        return styled, "regular" not in name, name

    for path in sorted(installed, key=plainest):
        if wanted & _letters(path):
            found.append(path)
            wanted -= _letters(path)
        if not wanted:
            break
    return found, wanted


@lru_cache(maxsize=4)
def cut_down(path: Path, letters: frozenset[str]) -> bytes:
    """A font with only these letters, which is far quicker to put into a PDF."""
    from fontTools import subset

    options = subset.Options(layout_features=[], hinting=False, notdef_outline=True)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM", "kern"]
    font = subset.load_font(str(path), options, dontLoadGlyphNames=True)
    saved = io.BytesIO()
    cutter = subset.Subsetter(options)
    cutter.populate(text="".join(letters))
    cutter.subset(font)
    subset.save_font(font, saved, options)
    return saved.getvalue()


def use_further_fonts(figure: Figure) -> None:
    """Let a figure's text fall back on the fonts that it needs."""
    texts = [text for text in figure.findobj(Text) if lacking(text.get_text())]
    families = ["DejaVu Sans"]
    for path in further_fonts("".join(text.get_text() for text in texts))[0]:
        font_manager.fontManager.addfont(path)
        families.append(FT2Font(str(path)).family_name)
    for text in texts:
        text.set_fontfamily([*families, "sans-serif"])
