"""Making the files of one report, its page among them. Nothing here touches the output folder."""

import io
import json
import tempfile
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any, cast

import nbformat
from nbformat import NotebookNode
from PIL import Image

from fieldplan.errors import RunError
from fieldplan.formats import (
    FIGURE_FOLDER_VARIABLE,
    MANUSCRIPT,
    PAGE,
    files_in,
)
from fieldplan.site.index import SECTIONS, THUMBNAIL
from fieldplan.site.kernel import execute
from fieldplan.site.manuscript import manuscript_files
from fieldplan.site.outputs import first_picture, payloads, results_of
from fieldplan.site.report_page import report_page
from fieldplan.site.runs import Run, file_hash, library_hash, versions
from fieldplan.site.side_by_side import HASH
from fieldplan.site.workers import Processes, kernel_environment

RESULTS_FORMAT = 1
THUMBNAIL_PIXELS = 360, 240
# The keys of a notebook's metadata that the site's pages show.
ABOUT = ("gives", "step", "method", "teaches", "assumes", "minutes")
MOST_COMPARED = 6


@dataclass(frozen=True)
class Report:
    """The files by their relative paths, and what the site's index shows of the run."""

    files: dict[str, bytes]
    entry: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Job:
    """With its inputs' contents, all that a run needs. A worker needs no disk of the build's."""

    run: Run
    in_site: bool
    library: str


def make_job(run: Run, in_site: bool) -> Job:
    """A run without this machine's paths, which a worker on another system could not load."""

    def bare(path: Path) -> Path:
        return cast(Path, PurePosixPath(path.name))

    notebook = replace(run.notebook, path=bare(run.notebook.path))
    inputs = tuple(replace(source, path=bare(source.path)) for source in run.inputs)
    return Job(replace(run, notebook=notebook, inputs=inputs), in_site, library_hash())


def make_report(task: tuple[Job, Mapping[str, bytes]], processes: Processes) -> Report:
    """Execute a job's notebook on its inputs' contents, and make every file of its report."""
    job, contents = task
    run = job.run
    executed, files = _executed(job, contents, processes)
    for kind in ("table", "figure"):
        names = Counter(payload["name"].lower() for payload in payloads(executed, kind))
        for name in (name for name, count in names.items() if count > 1):
            raise RunError(f"{run.notebook.path.name} has two {kind}s named {name!r}. Rename one.")
    bundles = [out.get("data", {}) for cell in executed.cells for out in cell.get("outputs", [])]
    for bundle in bundles:
        files |= files_in(bundle)
    files |= manuscript_files([each.pop(MANUSCRIPT) for each in bundles if MANUSCRIPT in each])
    results = results_of(executed)
    files["results.json"] = (
        json.dumps(_record(run, results), indent=1, allow_nan=False).encode() + b"\n"
    )
    files["index.html"] = report_page(executed, run, files, job.in_site).encode()
    for bundle in bundles:
        bundle.pop(PAGE, None)
    files["report.ipynb"] = nbformat.writes(executed).encode() + b"\n"
    picture, alt = first_picture(executed)
    if picture and job.in_site:
        files[THUMBNAIL] = _thumbnail(picture)
    return Report(files, _entry(run, executed, results) | {"picture": alt})


def _executed(
    job: Job, contents: Mapping[str, bytes], processes: Processes
) -> tuple[NotebookNode, dict[str, bytes]]:
    """The notebook with its outputs, and its figures' files."""
    run = job.run
    if job.library != library_hash():
        raise RunError(
            "A worker has another fieldplan than this one, so its report could differ. Install "
            "the same on both, and start the worker again."
        )
    with tempfile.TemporaryDirectory(prefix="fieldplan-") as scratch:
        work, figures = (Path(scratch, name) for name in ("work", "figures"))
        for folder in (work, figures):
            folder.mkdir()
        for source in (source for source in run.inputs if not source.shipped):
            (work / source.name).write_bytes(contents.get(source.name, b""))
            if file_hash(work / source.name) != source.sha256:
                raise RunError(f"{source.name} changed during the build. Run the command again.")
        environment = kernel_environment(scratch) | {FIGURE_FOLDER_VARIABLE: str(figures)}
        executed = execute(run.notebook, run.parameters, work, environment, processes)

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
    # A notebook that names no results to compare is compared by its first few numbers.
    numbers = [key for key, value in results.items() if type(value) in (int, float)]
    compared = notebook.summary or {key: key for key in numbers[:MOST_COMPARED]}
    return {
        "notebook": notebook.name,
        "title": notebook.title,
        "label": run.label,
        "section": section if section in list(SECTIONS) else "own",
        "order": float(notebook.settings.get("order", 99)),
        "answer": next((payload["text"] for payload in payloads(executed, "answer")), ""),
        "cautions": [payload["text"] for payload in payloads(executed, "caution")],
        "summary": {heading: _lookup(results, key) for key, heading in compared.items()},
        "grid": {name: run.parameters[name] for name in run.grid},
        "parameters": run.parameters | {i.parameter + HASH: i.sha256[:6] for i in run.inputs},
        "about": {key: notebook.settings[key] for key in ABOUT if key in notebook.settings},
        "ledger": ledger,
    }


def _thumbnail(picture: bytes) -> bytes:
    image = Image.open(io.BytesIO(picture)).convert("RGBA")
    small = io.BytesIO()
    image.thumbnail(THUMBNAIL_PIXELS, Image.Resampling.LANCZOS)
    image.quantize(64).save(small, "png")
    return small.getvalue()


def _lookup(results: Any, key: str) -> Any:
    """A key such as ``recommended.cost`` reaches inside another."""
    for part in key.split("."):
        results = results.get(part) if isinstance(results, dict) else None
    return results
