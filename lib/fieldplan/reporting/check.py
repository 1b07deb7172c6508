"""Checking built reports: nbval runs each again, and its files must agree with its notebook."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from fieldplan.errors import InputError
from fieldplan.reporting.compare import csv_differences, value_differences
from fieldplan.reporting.folders import ASIDE, MANIFEST, is_intact, read_manifest
from fieldplan.reporting.outputs import payloads, results_of
from fieldplan.reporting.runs import file_hash
from fieldplan.reporting.whereabouts import find_input
from fieldplan.reporting.workers import Children, kernel_environment

MOST_SHOWN = 5


@dataclass(frozen=True, eq=False)
class Built:
    """A report on disk, with its input files by the names that it knows them under."""

    folder: Path
    inputs: dict[str, Path]
    changed_inputs: list[str]


def find_reports(top: Path, data_dir: Path | None) -> list[Built]:
    marked = {p.parent for p in top.rglob(MANIFEST) if read_manifest(p.parent).kind == "run"}
    copied = {p.parent for p in top.rglob("report.ipynb") if p.with_name("results.json").exists()}
    found = [folder for folder in marked | copied if not folder.parent.name.startswith(ASIDE)]
    if not found:
        raise InputError(
            f"There is no built report in {top}. Make some with fieldplan build, or name the "
            "folder that was given to --out."
        )
    return [_built(folder, data_dir) for folder in sorted(found)]


def check_report(report: Built, children: Children) -> list[str]:
    """What differs; nothing, if the report holds."""
    try:
        files = list(_file_differences(report.folder))
    except (OSError, ValueError, KeyError, TypeError) as error:
        return [f"a file is missing or damaged: {error}"]
    changed = [f"{name} has changed since the report was made" for name in report.changed_inputs]
    return changed + _nbval_differences(report, children) + files


def _built(folder: Path, data_dir: Path | None) -> Built:
    try:
        listed = _json(folder / "results.json")["provenance"]["inputs"]
        hashes = {Path(i["name"]).name: i["sha256"] for i in listed if not i["shipped"]}
    except (OSError, ValueError, KeyError, TypeError):
        hashes = {}  # check_report says what is wrong with the file
    inputs = {name: find_input(folder, name, digest, data_dir) for name, digest in hashes.items()}
    return Built(folder, inputs, [n for n, path in inputs.items() if file_hash(path) != hashes[n]])


def _nbval_differences(report: Built, children: Children) -> list[str]:
    with tempfile.TemporaryDirectory(prefix="fieldplan-") as scratch:
        work, findings, settings = (Path(scratch, n) for n in ("work", "findings", "pytest.ini"))
        work.mkdir()
        findings.touch()
        settings.write_text("[pytest]\n")
        for name, path in {**report.inputs, "report.ipynb": report.folder / "report.ipynb"}.items():
            shutil.copyfile(path, work / name)
        plugins = ["-p", "fieldplan.reporting.nbval_plugin", "-p", "nbval.plugin"]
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
            children.pids.add(process.pid)
            printed = process.communicate()[0]
            children.pids.discard(process.pid)
        found = [json.loads(line) for line in findings.read_text("utf-8").splitlines()]
    if process.returncode and not found:
        found = [f"nbval could not run it: {printed.strip()[-300:]}"]
    return [re.sub(r"\x1b\[[\d;]*m", "", finding) for finding in found]


def _file_differences(folder: Path) -> Iterator[str]:
    """nbval holds the notebook to a fresh run; this holds the other files to the notebook."""
    notebook, record = _json(folder / "report.ipynb"), _json(folder / "results.json")
    found = value_differences(record["results"], results_of(notebook), "results.json: results")
    yield from islice(found, MOST_SHOWN)
    parameters = notebook["metadata"]["papermill"]["parameters"]
    yield from value_differences(record["parameters"], parameters, "results.json: parameters")
    for table in payloads(notebook, "table"):
        name = f"tables/{table['name']}.csv"
        saved = (folder / name).read_text("utf-8-sig")
        yield from islice(csv_differences(saved, table["data"], name), MOST_SHOWN)
    for name, digest in read_manifest(folder).files.items():
        if name.endswith((".html", ".svg", ".png")) and not is_intact(folder, name, digest):
            yield f"{name} is missing or has been changed since the report was made"


def _json(path: Path) -> Any:
    return json.loads(path.read_text("utf-8"))
