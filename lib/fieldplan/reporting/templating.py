"""What the report page and the index share: templates, and files carried inside a page."""

import base64
from pathlib import Path

TEMPLATES = Path(__file__).parent / "templates"


def data_url(content: bytes, mime: str) -> str:
    return f"data:{mime};base64,{base64.b64encode(content).decode()}"


def csv_url(text: str) -> str:
    """The mark makes Excel read the Greek letters in a downloaded table."""
    return data_url(text.encode("utf-8-sig"), "text/csv;charset=utf-8")
