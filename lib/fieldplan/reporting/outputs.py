"""The payloads that a notebook's cells put out."""

import base64
import json
from collections.abc import Iterator, Mapping
from typing import Any

from fieldplan.display.payload import MIME, XLSX


def payloads(notebook: Mapping[str, Any], kind: str) -> Iterator[dict[str, Any]]:
    for cell in notebook["cells"]:
        for output in cell.get("outputs", []):
            payload = output.get("data", {}).get(MIME)
            if payload and payload["kind"] == kind:
                yield payload | {"xlsx": output["data"].get(XLSX)}


def results_of(notebook: Mapping[str, Any]) -> dict[str, Any]:
    parts = (json.loads(payload["json"]) for payload in payloads(notebook, "results"))
    return {key: value for part in parts for key, value in part.items()}


def first_picture(notebook: Mapping[str, Any]) -> tuple[bytes, str]:
    """The first figure as a PNG, and its description; both empty if there is none."""
    for cell in notebook["cells"]:
        for data in (output.get("data", {}) for output in cell.get("outputs", [])):
            if "image/png" in data:
                alt = data.get(MIME, {}).get("alt", "The report's first figure.")
                return base64.b64decode(data["image/png"]), alt
    return b"", ""
