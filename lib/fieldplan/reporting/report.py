"""Making the files of one report. Nothing here touches the output folder."""

import base64
import io
import json
import tempfile
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode
from PIL import Image

from fieldplan.display.payload import FIGURE_FOLDER_VARIABLE
from fieldplan.reporting.errors import RunError
from fieldplan.reporting.kernel import execute
from fieldplan.reporting.outputs import first_picture, payloads, results_of
from fieldplan.reporting.page import report_page
from fieldplan.reporting.runs import Run, file_hash, library_hash, versions
from fieldplan.reporting.site import SECTIONS
from fieldplan.reporting.templating import THUMBNAIL
from fieldplan.reporting.workers import Children, kernel_environment

RESULTS_FORMAT = 1
THUMBNAIL_PIXELS = 360, 240


@dataclass(frozen=True)
class Report:
    """The files by their relative paths, and what the site's index shows of the run."""

    files: dict[str, bytes]
    entry: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Parcel:
    """All that a run needs, so that a worker needs no disk in common with the build."""

    run: Run
    contents: dict[str, bytes]
    in_site: bool
    library: str


def packed(run: Run, in_site: bool) -> Parcel:
    contents = {}
    for source in (source for source in run.inputs if not source.shipped):
        with suppress(OSError):  # the run itself reports a file that has gone
            contents[source.name] = source.path.read_bytes()
    return Parcel(run, contents, in_site, library_hash())


def make_report(parcel: Parcel, children: Children) -> Report:
    run = parcel.run
    executed, files = _executed(parcel, children)
    for kind in ("table", "figure"):
        names = Counter(payload["name"].lower() for payload in payloads(executed, kind))
        for name in (name for name, count in names.items() if count > 1):
            raise RunError(f"{run.notebook.path.name} has two {kind}s named {name!r}. Rename one.")
    for table in payloads(executed, "table"):
        files[f"tables/{table['name']}.csv"] = table["data"].encode()
        if table["xlsx"]:
            files[f"tables/{table['name']}.xlsx"] = base64.b64decode(table["xlsx"])
    results = results_of(executed)
    files["results.json"] = (
        json.dumps(_record(run, results), indent=1, allow_nan=False).encode() + b"\n"
    )
    files["report.ipynb"] = nbformat.writes(executed).encode() + b"\n"
    files["index.html"] = report_page(executed, run, files, parcel.in_site).encode()
    picture, alt = first_picture(executed)
    if picture and parcel.in_site:
        files[THUMBNAIL] = _thumbnail(picture)
    return Report(files, _entry(run, executed, results) | {"picture": alt})


def _executed(parcel: Parcel, children: Children) -> tuple[NotebookNode, dict[str, bytes]]:
    """The notebook with its outputs, and its figures' files."""
    run = parcel.run
    if parcel.library != library_hash():
        raise RunError(
            "A worker has another fieldplan than this one, so its report could differ. Install "
            "the same on both, and start the worker again."
        )
    with tempfile.TemporaryDirectory(prefix="fieldplan-") as scratch:
        work, figures = Path(scratch, "work"), Path(scratch, "figures")
        work.mkdir()
        figures.mkdir()
        for source in (source for source in run.inputs if not source.shipped):
            (work / source.name).write_bytes(parcel.contents.get(source.name, b""))
            if file_hash(work / source.name) != source.sha256:
                raise RunError(f"{source.name} changed during the build. Run the command again.")
        environment = kernel_environment(scratch) | {FIGURE_FOLDER_VARIABLE: str(figures)}
        executed = execute(run.notebook, run.parameters, work, environment, children)
        return executed, {f"figures/{p.name}": p.read_bytes() for p in sorted(figures.iterdir())}


def _record(run: Run, results: dict[str, Any]) -> dict[str, Any]:
    return {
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


def _entry(run: Run, executed: NotebookNode, results: dict[str, Any]) -> dict[str, Any]:
    notebook = run.notebook
    ledger = [item for payload in payloads(executed, "ledger") for item in payload["items"]]
    made = {f"{kind}-{p['name']}" for kind in ("table", "figure") for p in payloads(executed, kind)}
    for item in (item for item in ledger if item["output"] not in made):
        raise RunError(f"{notebook.path.name} lists {item['item']}, but has no {item['output']}.")
    section = "paper" if ledger else notebook.settings.get("section")
    return {
        "notebook": notebook.name,
        "title": notebook.title,
        "label": run.label,
        "section": section if section in list(SECTIONS) else "own",
        "order": float(notebook.settings.get("order", 99)),
        "answer": next((payload["text"] for payload in payloads(executed, "answer")), ""),
        "cautions": [payload["text"] for payload in payloads(executed, "caution")],
        "summary": {heading: _lookup(results, key) for key, heading in notebook.summary.items()},
        "ledger": ledger,
    }


def _thumbnail(picture: bytes) -> bytes:
    image, small = Image.open(io.BytesIO(picture)).convert("RGBA"), io.BytesIO()
    image.thumbnail(THUMBNAIL_PIXELS, Image.Resampling.LANCZOS)
    image.quantize(64).save(small, "png")
    return small.getvalue()


def _lookup(results: Any, key: str) -> Any:
    """A key such as ``recommended.cost`` reaches inside another."""
    for part in key.split("."):
        results = results.get(part) if isinstance(results, dict) else None
    return results
