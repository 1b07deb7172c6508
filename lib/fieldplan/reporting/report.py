"""Making the files of one report. Nothing here touches the output folder."""

import base64
import json
import shutil
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat

from fieldplan.display.payload import FIGURE_FOLDER_VARIABLE
from fieldplan.reporting.errors import RunError
from fieldplan.reporting.kernel import execute
from fieldplan.reporting.outputs import payloads, results_of
from fieldplan.reporting.page import report_page
from fieldplan.reporting.runs import Run, file_hash, versions
from fieldplan.reporting.workers import Children, kernel_environment

RESULTS_FORMAT = 1


@dataclass(frozen=True)
class Report:
    """The files by their relative paths, and what the site's index shows of the run."""

    files: dict[str, bytes]
    entry: dict[str, Any]


def make_report(run: Run, children: Children, in_site: bool) -> Report:
    with tempfile.TemporaryDirectory(prefix="fieldplan-") as scratch:
        work, figures = Path(scratch, "work"), Path(scratch, "figures")
        work.mkdir()
        figures.mkdir()
        for source in run.inputs:
            if source.shipped:
                continue
            shutil.copyfile(source.path, work / source.name)
            if file_hash(work / source.name) != source.sha256:
                raise RunError(f"{source.name} changed during the build. Run the command again.")
        environment = kernel_environment(scratch) | {FIGURE_FOLDER_VARIABLE: str(figures)}
        executed = execute(run.notebook, run.parameters, work, environment, children)
        files = {f"figures/{path.name}": path.read_bytes() for path in sorted(figures.iterdir())}
    for kind in ("table", "figure"):
        names = Counter(payload["name"].lower() for payload in payloads(executed, kind))
        for name in (name for name, count in names.items() if count > 1):
            raise RunError(f"{run.notebook.path.name} has two {kind}s named {name!r}. Rename one.")
    for table in payloads(executed, "table"):
        files[f"tables/{table['name']}.csv"] = table["data"].encode()
        if table["xlsx"]:
            files[f"tables/{table['name']}.xlsx"] = base64.b64decode(table["xlsx"])
    results = results_of(executed)
    record = {
        "format": RESULTS_FORMAT,
        "notebook": run.notebook.name,
        "parameters": run.parameters,
        "results": results,
        "provenance": {
            "versions": versions(),
            "seed": run.parameters.get("seed"),
            "inputs": [
                {"parameter": i.parameter, "name": i.name, "sha256": i.sha256, "shipped": i.shipped}
                for i in run.inputs
            ],
        },
    }
    files["results.json"] = json.dumps(record, indent=1, allow_nan=False).encode() + b"\n"
    files["report.ipynb"] = nbformat.writes(executed).encode() + b"\n"
    files["index.html"] = report_page(executed, run, files, in_site).encode()
    entry = {
        "notebook": run.notebook.name,
        "title": run.notebook.title,
        "label": run.label,
        "answer": next((payload["text"] for payload in payloads(executed, "answer")), ""),
        "cautions": [payload["text"] for payload in payloads(executed, "caution")],
        "summary": {head: _lookup(results, key) for key, head in run.notebook.summary.items()},
    }
    return Report(files, entry)


def _lookup(results: Any, key: str) -> Any:
    """A key such as ``recommended.cost`` reaches inside another."""
    for part in key.split("."):
        results = results.get(part) if isinstance(results, dict) else None
    return results
