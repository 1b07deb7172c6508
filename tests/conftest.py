import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from hypothesis import settings

ROOT = Path(__file__).parents[1]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_state_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the reference data in ../shared, which is not distributed")
    return folder


@pytest.fixture(scope="session")
def browser():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    if not path:
        pytest.skip("needs Chromium on PATH, or its path in CHROMIUM")
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=quiet)


@pytest.fixture(scope="session")
def command():
    """Run fieldplan as a user would, and insist on its exit code."""

    def run(*arguments, cwd, code=0, python=sys.executable, env=None):
        done = subprocess.run(
            [python, "-m", "fieldplan", *map(str, arguments)],
            cwd=cwd,
            capture_output=True,
            text=True,
            env=os.environ | (env or {}),
            timeout=900,
        )
        printed = done.stdout + done.stderr
        assert done.returncode == code, printed
        assert "Traceback" not in printed
        return printed

    return run


@pytest.fixture(scope="session")
def write_notebook():
    """A user's own notebook; the first of ``cells`` holds its parameters."""

    def write(path, *cells):
        code = [nbformat.v4.new_code_cell(source) for source in cells]
        code[0].metadata.tags = ["parameters"]
        title = nbformat.v4.new_markdown_cell("# My question")
        nbformat.write(nbformat.v4.new_notebook(cells=[title, *code]), path)
        return path

    return write


@pytest.fixture(scope="session")
def cases():
    """Small invented files that have been misread, here or elsewhere."""
    return ROOT / "tests/cases"


@pytest.fixture(scope="session")
def in_r(tmp_path_factory):
    """The table that some R code ends with. It finds a table of ours as d."""
    if not shutil.which("Rscript"):
        pytest.skip("needs R with lmerTest, emmeans, multcomp and survey")

    def run(code, table):
        folder = tmp_path_factory.mktemp("r")
        table.to_csv(folder / "d.csv", index=False)
        script = f'd <- read.csv("d.csv")\nwrite.csv({{{code}}}, "out.csv", row.names = FALSE)'
        subprocess.run(["Rscript", "-"], input=script, text=True, cwd=folder, check=True)
        return pd.read_csv(folder / "out.csv")

    return run


class Report:
    """A shipped notebook, run in this process: its names, and what it showed. Nothing is drawn."""

    def __init__(self, name, **parameters):
        self.cells = nbformat.read(ROOT / f"notebooks/{name}.ipynb", 4).cells
        self.names, self.text, self.tables, self.statuses = {}, "", {}, {}
        self.shown = {}
        self.run(parameters)

    def run(self, parameters=(), tag=None):
        """Run every cell, or again those with a tag."""
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("FIELDPLAN_NO_LINKS", "1")
            patch.setattr("fieldplan.notebook.display", self._note)
            patch.setattr("fieldplan.notebook.Show.figure", lambda *_, **__: None)
            for cell in self.cells:
                tags = cell.metadata.get("tags", [])
                if cell.cell_type == "code" and tag in (None, *tags):
                    exec(cell.source, self.names)
                if "parameters" in tags:
                    self.names.update(parameters)
        return self

    def _note(self, bundle, **_):
        bundle = bundle if isinstance(bundle, dict) else {"text/plain": ""}
        payload = bundle.get("application/vnd.fieldplan+json", {"kind": "text"})
        if payload["kind"] == "table":
            self.tables[payload["name"]] = pd.read_csv(io.StringIO(payload["data"]))
            self.shown[payload["name"]] = bundle["text/plain"]
        elif payload["kind"] == "ledger":
            self.statuses = {item["item"]: item["status"] for item in payload["items"]}
        elif payload["kind"] == "results":
            self.results = json.loads(payload["json"])
        else:
            self.text += bundle["text/plain"] + "\n"


@pytest.fixture(scope="session")
def report():
    return Report
