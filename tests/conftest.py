import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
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
