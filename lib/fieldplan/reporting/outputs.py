"""The payloads that a notebook's cells put out."""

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
