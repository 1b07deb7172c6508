"""The payloads that a notebook's cells put out."""

from collections.abc import Iterator, Mapping
from typing import Any

from fieldplan.display.payload import MIME


def payloads(notebook: Mapping[str, Any], kind: str) -> Iterator[dict[str, Any]]:
    for cell in notebook["cells"]:
        for output in cell.get("outputs", []):
            payload = output.get("data", {}).get(MIME)
            if payload and payload["kind"] == kind:
                yield payload


def results_of(notebook: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v for payload in payloads(notebook, "results") for k, v in payload["values"].items()}
