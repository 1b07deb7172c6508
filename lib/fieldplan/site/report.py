"""Making the files of one report, its page among them. Nothing here touches the output folder."""

import io
import json
import re
import tempfile
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path, PurePosixPath
from typing import Any, cast

import nbformat
from latex2mathml.converter import convert
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbformat import NotebookNode
from PIL import Image

from fieldplan.errors import RunError
from fieldplan.formats import (
    FIGURE_FOLDER_VARIABLE,
    MIME,
    PAGE,
    PENDING,
    SPARE_CORE_VARIABLE,
    XLSX,
    csv_url,
    data_url,
    files_in,
)
from fieldplan.site.index import SECTIONS, THUMBNAIL
from fieldplan.site.kernel import execute
from fieldplan.site.manuscript import manuscript_files
from fieldplan.site.outputs import first_picture, payloads, results_of
from fieldplan.site.pages import TEMPLATES
from fieldplan.site.references import with_references
from fieldplan.site.runs import Run, file_hash, library_hash, versions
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
    has_spare_core: bool = False


def make_job(run: Run, in_site: bool, has_spare_core: bool = False) -> Job:
    """A run without this machine's paths, which a worker on another system could not load."""

    def bare(path: Path) -> Path:
        return cast(Path, PurePosixPath(path.name))

    notebook = replace(run.notebook, path=bare(run.notebook.path))
    inputs = tuple(replace(source, path=bare(source.path)) for source in run.inputs)
    return Job(
        replace(run, notebook=notebook, inputs=inputs), in_site, library_hash(), has_spare_core
    )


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
    files |= manuscript_files(executed)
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
        work, figures = Path(scratch, "work"), Path(scratch, "figures")
        work.mkdir()
        figures.mkdir()
        for source in (source for source in run.inputs if not source.shipped):
            (work / source.name).write_bytes(contents.get(source.name, b""))
            if file_hash(work / source.name) != source.sha256:
                raise RunError(f"{source.name} changed during the build. Run the command again.")
        environment = kernel_environment(scratch) | {FIGURE_FOLDER_VARIABLE: str(figures)}
        environment[SPARE_CORE_VARIABLE] = "1" * job.has_spare_core
        executed = execute(run.notebook, run.parameters, work, environment, processes)
        for name in (payload["name"] for payload in payloads(executed, "figure")):
            if not (figures / f"{name}.svg").exists() or (figures / f"{name}{PENDING}").exists():
                raise RunError(f"The figure {name} could not be saved. Try again with --jobs 1.")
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


class _MathMLRenderer(IPythonRenderer):
    def inline_math(self, body: str) -> str:
        return mathml(body, "inline")

    def block_math(self, body: str) -> str:
        return f'<span class="formula" tabindex="0">{mathml(body, "block")}</span>'

    def latex_environment(self, name: str, body: str) -> str:
        return self.block_math(rf"\begin{{{name}}}{body}\end{{{name}}}")


class _Exporter(HTMLExporter):
    def get_template_names(self) -> list[str]:
        """None of Jupyter's templates: ours stands alone, so theirs can add nothing to a page."""
        return []


def mathml(latex: str, display: str) -> str:
    """A formula as MathML. One that cannot be converted is shown as it was typed."""
    try:
        markup = convert(latex, display=display)
    except Exception:  # latex2mathml has a dozen errors, and no common base for them
        return f"<code>{escape(latex)}</code>"
    # Only browsers with a maths font can stretch a bracket, and the rest pad it oddly.
    markup = re.sub(r"<mo>(&#x0005[BD];)</mo>", r'<mo stretchy="false">\1</mo>', markup)
    # Without one, a prime that is raised again is too small to see.
    markup = re.sub(r"<msup>(<mi>\w</mi><mi>&#x0203[23];</mi>)</msup>", r"<mrow>\1</mrow>", markup)
    return markup.replace(' xmlns="http://www.w3.org/1998/Math/MathML"', "")


def report_page(executed: NotebookNode, run: Run, files: Mapping[str, bytes], in_site: bool) -> str:
    """An executed notebook as one HTML file that asks nothing of the network."""

    def markdown(source: str, attachments: Mapping[str, object] | None = None) -> str:
        renderer = _MathMLRenderer(
            escape=False,
            attachments=dict(attachments or {}),  # type: ignore[arg-type]
            exclude_anchor_links=True,
        )
        html = MarkdownWithMath(renderer=renderer).render(source)
        return re.sub(
            r"(?s)<table>.*?</table>", r'<div class="table plain" tabindex="0">\g<0></div>', html
        )

    def figure_url(name: str) -> str:
        svg, png = files[f"figures/{name}.svg"], files[f"figures/{name}.png"]
        if len(svg) < 3 * len(png):
            return data_url(svg, "image/svg+xml")
        return data_url(png, "image/png")

    exporter = _Exporter(
        template_file="report.html.j2",
        extra_template_paths=[str(TEMPLATES)],
        filters={"prose": markdown, "figure_url": figure_url, "csv_url": csv_url},
    )
    context = {"run": run, "versions": versions(), "in_site": in_site, "mime": MIME, "xlsx": XLSX}
    context["page"] = PAGE
    context["manuscript"] = {
        path.removeprefix("manuscript/"): data_url(content, "application/octet-stream")
        for path, content in files.items()
        if path.startswith("manuscript/")
    }
    return with_references(exporter.from_notebook_node(executed, {"fieldplan": context})[0])
