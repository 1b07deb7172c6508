"""The full references with which a page ends: those of the bibliography that it cites."""

import re
import tomllib
from functools import cache
from html import escape, unescape
from pathlib import Path

PLACE = "<!--references-->"


@cache
def bibliography() -> dict[str, str]:
    """Each full reference, by its authors and year."""
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))


def cited(text: str) -> list[str]:
    """The full references of the works that a text cites, in alphabetical order.

    >>> [entry[:18] for entry in cited("Smith's (1938) law, as in Hatheway & Williams (1957).")]
    ['Hatheway, W. H. & ', 'Smith, H. F. (1938']
    """
    plain = " ".join(re.sub(r"[()]|'s\b", "", text).split())
    return sorted(entry for key, entry in bibliography().items() if key in plain)


def with_references(page: str) -> str:
    """A report's page, with the section of references in its place."""
    entries = cited(unescape(re.sub(r"<[^>]*>", " ", page)))
    items = "".join(f"<li>{escape(entry, quote=False)}</li>\n" for entry in entries)
    section = f'<h2>References</h2>\n<ul class="references">\n{items}</ul>' if entries else ""
    return page.replace(PLACE, section)
