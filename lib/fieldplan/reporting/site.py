"""The index page of a folder of runs."""

import re
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import jinja2

from fieldplan.display.text import number, to_csv
from fieldplan.reporting.folders import Manifest, place, read_manifest
from fieldplan.reporting.runs import slug
from fieldplan.reporting.templating import TEMPLATES, csv_url


def write_index(site: Path, failures: Sequence[str]) -> None:
    """Link every run in the folder, whichever build made it, and compare those of one notebook."""
    manifests = {folder.name: read_manifest(folder) for folder in site.glob("*")}
    entries = [m.entry | {"folder": name} for name, m in manifests.items() if m.kind == "run"]
    entries.sort(key=lambda entry: (entry["notebook"], _natural(entry["folder"])))
    files, groups = {}, []
    for notebook, members in groupby(entries, key=lambda entry: entry["notebook"]):
        runs = list(members)
        group: dict[str, Any] = {
            "title": runs[0]["title"],
            "runs": runs,
            "table": _comparison(runs),
        }
        if group["table"]:
            text, name = to_csv(group["table"]), f"{slug(notebook)}-summary.csv"
            files[name] = text.encode()
            group |= {"file": name, "url": csv_url(text)}
        groups.append(group)
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(TEMPLATES), autoescape=True)
    environment.filters["shown"] = _shown
    page = environment.get_template("index.html.j2").render(groups=groups, failures=failures)
    place(site, files | {"index.html": page.encode()}, Manifest("site"))


def _comparison(runs: list[dict[str, Any]]) -> list[list[Any]]:
    headings = list(runs[0]["summary"])
    if len(runs) < 2 or not headings:
        return []
    rows = [[run["label"] or run["folder"], *map(run["summary"].get, headings)] for run in runs]
    return [["Run", *headings], *rows]


def _shown(value: object) -> str:
    return "–" if value is None else number(value) if isinstance(value, float) else str(value)


def _natural(name: str) -> list[tuple[float, str]]:
    """An order in which 9 comes before 10."""
    return [
        (float(digits or -1), word) for digits, word in re.findall(r"(\d+(?:\.\d+)?)|(\D+)", name)
    ]
