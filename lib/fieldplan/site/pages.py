"""The site's templates."""

import re
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from fieldplan.formats import csv_url, shown

TEMPLATES = Path(__file__).parent / "templates"


def render(name: str, /, **context: Any) -> str:
    """A page, or a part of one, from its template."""
    return _environment().get_template(f"{name}.j2").render(context)


def first_sentence(text: str) -> str:
    """The index's line for an answer.

    >>> first_sentence("Sow 2.5 m plots (Pal et al. 2007). That costs 9.")
    'Sow 2.5 m plots (Pal et al. 2007).'
    """
    return re.split(r"(?<=[.?])\s+(?=[A-Z])", text, maxsplit=1)[0]


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(TEMPLATES), autoescape=True)
    environment.filters |= {"shown": shown, "csv_url": csv_url, "first_sentence": first_sentence}
    return environment
