"""Checking built reports: nbval runs each again, and its files must agree with its notebook."""

import csv
import io
import json
import math
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import fieldplan
from fieldplan.errors import InputError, listing
from fieldplan.fields.field import Reading
from fieldplan.site.folders import ASIDE, MANIFEST, edited_files, is_intact, read_manifest
from fieldplan.site.notebooks import SUITE, shipped_notebook
from fieldplan.site.outputs import csv_differences, payloads, results_of, value_differences
from fieldplan.site.runs import file_hash, find_input
from fieldplan.site.workers import Processes, kernel_environment

MOST_SHOWN = 5


@dataclass(frozen=True, eq=False)
class Built:
    """A report on disk, with its input files by the names that it knows them under."""

    folder: Path
    inputs: dict[str, Path]
    changed_inputs: list[str]


def find_reports(top: Path, data_dir: Path | None) -> list[Built]:
    """Every built report in or below a folder, with its input files."""
    marked = {p.parent for p in top.rglob(MANIFEST) if read_manifest(p.parent).kind == "run"}
    copied = {p.parent for p in top.rglob("report.ipynb") if p.with_name("results.json").exists()}
    found = [folder for folder in marked | copied if not folder.parent.name.startswith(ASIDE)]
    if not found:
        raise InputError(
            f"There is no built report in {top}. Make some with fieldplan build, or name the "
            "folder that was given to --out."
        )
    return [_built(folder, data_dir) for folder in sorted(found)]


def check_report(report: Built, processes: Processes) -> list[str]:
    """What differs when a report is run again; nothing, if it holds."""
    try:
        files = list(_file_differences(report.folder))
    except (OSError, ValueError, KeyError, TypeError) as error:
        return [f"a file is missing or damaged: {error}"]
    changed = [f"{name} has changed since the report was made" for name in report.changed_inputs]
    return changed + _nbval_differences(report, processes) + files


def version_note(report: Built) -> str:
    """For a report of another version: which made it, and the command that builds it again."""
    try:
        record = _json(report.folder / "results.json")
        made_with = record["provenance"]["versions"]["fieldplan"]
        name = record["notebook"]
        values = dict(record["parameters"])
    except (OSError, ValueError, KeyError, TypeError):
        return ""  # check_report says what is wrong with the file
    if made_with == fieldplan.__version__:
        return ""
    shipped = shipped_notebook(name)
    defaults = {key: each.default for key, each in shipped.parameters.items()} if shipped else {}
    command = ["fieldplan", "run", name if shipped else f"{name}.ipynb"]
    for key, value in values.items():
        if value is not None and value != defaults.get(key):
            text = value if isinstance(value, str) else json.dumps(value)
            command += ["-p", key, str(report.inputs.get(text, text))]
    if "data" in values and values["data"] is None and defaults.get("data"):
        command += ["-p", "data", "none"]
    # A new folder, so that the old report and any field book in it stay as they are.
    command += ["--out", f"{report.folder.resolve()}-{fieldplan.__version__}"]
    return (
        f"fieldplan {made_with} made this report, and this is {fieldplan.__version__}. What has "
        f"changed is listed in {SUITE / 'CHANGELOG.md'}. To rebuild it: {shlex.join(command)}"
    )


def _built(folder: Path, data_dir: Path | None) -> Built:
    try:
        listed = _json(folder / "results.json")["provenance"]["inputs"]
        hashes = {Path(i["name"]).name: i["sha256"] for i in listed if not i["shipped"]}
    except (OSError, ValueError, KeyError, TypeError):
        hashes = {}  # check_report says what is wrong with the file
    inputs = {name: find_input(folder, name, digest, data_dir) for name, digest in hashes.items()}
    return Built(folder, inputs, [n for n, path in inputs.items() if file_hash(path) != hashes[n]])


def _nbval_differences(report: Built, processes: Processes) -> list[str]:
    with tempfile.TemporaryDirectory(prefix="fieldplan-") as scratch:
        work, findings, settings = (Path(scratch, n) for n in ("work", "findings", "pytest.ini"))
        work.mkdir()
        findings.touch()
        settings.write_text("[pytest]\n")
        for name, path in {**report.inputs, "report.ipynb": report.folder / "report.ipynb"}.items():
            shutil.copyfile(path, work / name)
        plugins = ["-p", "fieldplan.site.nbval_plugin", "-p", "nbval.plugin"]
        command = [sys.executable, "-m", "pytest", "-c", str(settings), "--noconftest", *plugins]
        command += ["--nbval", "--nbval-current-env", f"--nbval-findings={findings}"]
        alone = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTEST_ADDOPTS": ""}
        with subprocess.Popen(
            [*command, "-q", "--maxfail=3", str(work / "report.ipynb")],
            cwd=scratch,
            env=kernel_environment(scratch) | alone | {"TMPDIR": scratch},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            start_new_session=True,
        ) as process:
            processes.pids.add(process.pid)
            printed = process.communicate()[0]
            processes.pids.discard(process.pid)
        found = [json.loads(line) for line in findings.read_text("utf-8").splitlines()]
    if process.returncode and not found:
        found = [f"nbval could not run it: {printed.strip()[-300:]}"]
    return [re.sub(r"\x1b\[[\d;]*m", "", finding) for finding in found]


def _file_differences(folder: Path) -> Iterator[str]:
    """nbval holds the notebook to a fresh run; this holds the other files to the notebook."""
    notebook = _json(folder / "report.ipynb")
    record = _json(folder / "results.json")
    found = value_differences(record["results"], results_of(notebook), "results.json: results")
    yield from islice(found, MOST_SHOWN)
    parameters = notebook["metadata"]["papermill"]["parameters"]
    yield from value_differences(record["parameters"], parameters, "results.json: parameters")
    for table in payloads(notebook, "table"):
        name = f"tables/{table['name']}.csv"
        if _columns_to_fill(table["data"]) and name in edited_files(folder):
            found = _filled_in_differences(folder / name, table["data"], name)
        else:
            found = csv_differences((folder / name).read_text("utf-8-sig"), table["data"], name)
        yield from islice(found, MOST_SHOWN)
    for name, digest in read_manifest(folder).files.items():
        if name.endswith((".html", ".svg", ".png")) and not is_intact(folder, name, digest):
            yield f"{name} is missing or has been changed since the report was made"


def _columns_to_fill(table: str) -> list[str]:
    """The empty columns of a table, such as a field book's yield."""
    columns = zip(*csv.reader(io.StringIO(table)), strict=False)
    return [name for name, *cells in columns if cells and not any(cells)]


def _filled_in_differences(path: Path, table: str, name: str) -> Iterator[str]:
    """A user may fill in, add, sort and save as they like; the layout must stay as it was made."""
    from fieldplan.reading.cells import to_number  # pandas is slow to load
    from fieldplan.reading.read import file_cells

    header, *made = csv.reader(io.StringIO(table))
    laid_out = [column for column in header if column not in _columns_to_fill(table)]
    cells = file_cells(path, None, {}, Reading(name))
    if lost := [column for column in laid_out if column not in cells.line(0)]:
        yield f"{name} has been filled in, but has lost the columns {listing(lost)}"
        return
    places = [cells.line(0).index(column) for column in laid_out]
    saved = {cells.text(i, places[0]): i for i in range(1, len(cells.kind))}
    for line in made:
        key, *rest = (line[header.index(column)] for column in laid_out)
        if key not in saved:
            yield f"{name} has been filled in, but has lost the line of {laid_out[0]} {key}"
            continue
        for column, j, was in zip(laid_out[1:], places[1:], rest, strict=True):
            now = cells.text(saved[key], j)
            number = cells.number[saved[key], j]
            if was.strip().lstrip("'") != now.lstrip("'") and not math.isclose(
                to_number(was), number
            ):
                yield f"{name} has {column} {now} for {laid_out[0]} {key}, but was made with {was}"


def _json(path: Path) -> Any:
    return json.loads(path.read_text("utf-8"))
