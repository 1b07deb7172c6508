"""What a report's page and the site's own share: templates, and files carried inside a page."""

import base64
import re
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from fieldplan.display.text import number

TEMPLATES = Path(__file__).parent / "templates"
THUMBNAIL = "thumbnail.png"


def data_url(content: bytes, mime: str) -> str:
    return f"data:{mime};base64,{base64.b64encode(content).decode()}"


def csv_url(text: str) -> str:
    """The mark makes Excel read the Greek letters in a downloaded table."""
    return data_url(text.encode("utf-8-sig"), "text/csv;charset=utf-8")


def render(name: str, /, **context: Any) -> str:
    return _environment().get_template(f"{name}.html.j2").render(context)


def first_sentence(text: str) -> str:
    """The index's line for an answer.

    >>> first_sentence("Sow 2.5 m plots (Pal et al. 2007). That costs 9.")
    'Sow 2.5 m plots (Pal et al. 2007).'
    """
    return re.split(r"(?<=[.?])\s+(?=[A-Z])", text, maxsplit=1)[0]


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(TEMPLATES), autoescape=True)
    environment.filters |= {"shown": _shown, "csv_url": csv_url, "first_sentence": first_sentence}
    return environment


def _shown(value: object) -> str:
    return "–" if value is None else number(value) if isinstance(value, float) else str(value)
