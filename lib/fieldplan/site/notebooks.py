"""Finding, listing and copying notebooks, and what can be known of one without a kernel."""

import json
import mimetypes
import os
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from fieldplan.errors import InputError, suggestion
from fieldplan.fields.datasets import catalogue, user_path
from fieldplan.formats import data_url
from fieldplan.parameters import SUITE as SUITE
from fieldplan.parameters import Parameter, declared

PYTEST_SETTINGS = b"""\
# `pytest --nbval` runs the notebooks again, and compares their numbers within a tolerance.
[pytest]
testpaths = notebooks
addopts = --nbval-current-env -p fieldplan.site.nbval_plugin
"""
_PICTURE = re.compile(r"""(!\[[^]]*\]\(|<img\b[^>]*\bsrc=["'])([^\s)"':]{1,200})(?=[\s)"'])""")


@dataclass(frozen=True, eq=False)
class Notebook:
    """A notebook's text and parameters. ``settings`` is its own metadata for fieldplan.

    ``content`` is the whole file, with its pictures embedded.
    """

    name: str
    path: Path
    title: str
    cells: list[tuple[str, str, list[str]]]
    parameters: dict[str, Parameter]
    settings: dict[str, Any]
    content: str

    @property
    def summary(self) -> dict[str, str]:
        """The result keys by which its runs are compared, and their headings."""
        return dict(self.settings.get("summary", []))


def notebook_files(root: Path) -> list[Path]:
    """The reports and then the lessons of a suite."""
    return [
        *sorted(root.glob("notebooks/*.ipynb")),
        *sorted(root.glob("notebooks/lessons/*.ipynb")),
    ]


def available(home: Path) -> dict[str, Path]:
    """The shipped notebooks by name, and over them the copies in the working folder.

    That is ``home`` or, from inside its notebooks, lessons or params, the folder that holds those.
    """
    top = home.absolute()
    while top.name in ("notebooks", "lessons", "params"):
        top = top.parent
    return {path.stem: path for root in (SUITE, top, home) for path in notebook_files(root)}


def origin(notebook: Notebook) -> str:
    """Which notebook this is: the shipped one, or the file of a copy."""
    is_shipped = notebook.path.resolve().is_relative_to(SUITE.resolve() / "notebooks")
    return f"the shipped {notebook.path.name}" if is_shipped else os.path.relpath(notebook.path)


def find_notebook(name: str, folder: Path, home: Path) -> Notebook:
    """The notebook at a path relative to ``folder``, or of a name available in ``home``."""
    path = folder / user_path(name)
    if path.suffix == ".ipynb" and path.is_file():
        return load_notebook(path)
    if (beside := folder / f"{name}.ipynb").is_file():
        return load_notebook(beside)
    known = available(home)
    if name not in known:
        raise InputError(
            f"There is no notebook {name!r}: it is neither a report's name nor an .ipynb file. "
            f"{suggestion(Path(name).stem, known)}"
        )
    return load_notebook(known[name])


@lru_cache(maxsize=64)
def shipped_notebook(name: str) -> Notebook | None:
    """The shipped notebook of this name, if there is one."""
    path = next((path for path in notebook_files(SUITE) if path.stem == name), None)
    return load_notebook(path) if path else None


def original_of(notebook: Notebook) -> Notebook | None:
    """The shipped notebook of which this is a copy that differs, if it is one."""
    original = shipped_notebook(notebook.name)
    return original if original and original.cells != notebook.cells else None


def upgrade_step(notebook: Notebook) -> str:
    """What to do about a copy of a shipped notebook that an earlier version made."""
    return (
        f"If {notebook.path} was copied by an earlier version of fieldplan, make a new folder with "
        "fieldplan init, and copy across params/, your data and your own notebooks."
    )


def shipped_defaults(notebook: Notebook) -> dict[str, Any]:
    """The defaults of the shipped notebook of which this is a copy, if it is one."""
    original = original_of(notebook)
    parameters = original.parameters if original else {}
    return {name: parameters[name].default for name in notebook.parameters if name in parameters}


def load_notebook(path: Path) -> Notebook:
    """Read a notebook's title, cells, parameters and settings."""
    try:
        document: dict[str, Any] = json.loads(path.read_text("utf-8"))
        for cell in (cell for cell in document["cells"] if cell["cell_type"] == "markdown"):
            cell["source"] = _PICTURE.sub(partial(_embedded, path.parent), "".join(cell["source"]))
        cells = [
            (cell["cell_type"], "".join(cell["source"]), cell["metadata"].get("tags", []))
            for cell in document["cells"]
        ]
        tagged = [source for kind, source, tags in cells if kind == "code" and "parameters" in tags]
        parameters = declared(tagged[0]) if tagged else {}
        settings = dict(document["metadata"].get("fieldplan", {}))
        settings["summary"] = list(dict(settings.get("summary", [])).items())
    except SyntaxError as error:
        raise InputError(
            f"The parameters cell of {path} is not valid Python ({error.msg}, line "
            f"{error.lineno}). Correct it in JupyterLab."
        ) from None
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} cannot be read as a notebook ({error}). Open it in JupyterLab and save it."
        ) from None
    prose = "\n".join(source for kind, source, _ in cells if kind == "markdown")
    title = heading[1].strip() if (heading := re.search(r"(?m)^# (.+)", prose)) else path.stem
    return Notebook(path.stem, path, title, cells, parameters, settings, json.dumps(document))


def _embedded(folder: Path, link: re.Match[str]) -> str:
    """A picture travels inside its notebook, to a worker and into the page."""
    file = folder / unquote(link[2])
    kind = mimetypes.guess_type(file)[0] or ""
    if not (kind.startswith("image/") and file.is_file()):
        return link[0]
    return link[1] + data_url(file.read_bytes(), kind)


def list_everything() -> Iterator[str]:
    """The lines of ``fieldplan list``: every report and data set."""
    yield "Reports"
    for path in available(Path()).values():
        notebook = load_notebook(path)
        yield _indented(notebook.title, notebook.name)
        yield _indented(f"Parameters: {', '.join(notebook.parameters) or 'none'}")
    yield "\nData sets"
    for dataset in catalogue().values():
        size = f" One unit is {dataset.unit}." if dataset.unit else ""
        yield _indented(
            f"{dataset.title}.{size} {dataset.source}; {dataset.licence}.", dataset.name
        )
    yield "\nFor each parameter's meaning, unit and default: fieldplan list REPORT"


def list_parameters(notebook: Notebook) -> Iterator[str]:
    """The lines of ``fieldplan list REPORT``."""
    yield f"{notebook.name}: {notebook.title}\n"
    for parameter in notebook.parameters.values():
        yield _indented(parameter_help(parameter), parameter.name)


def parameter_help(parameter: Parameter) -> str:
    """A parameter's meaning, type, unit, range and default."""
    known = {
        "Type": parameter.kind,
        "Unit": parameter.unit,
        "Range": parameter.range,
        "In place of": ", ".join(parameter.replaces),
        "Default": "not set" if parameter.default is None else str(parameter.default),
    }
    stated = " ".join(f"{name}: {fact}." for name, fact in known.items() if fact)
    return f"{parameter.meaning} {stated}".strip()


def _indented(text: str, name: str = "") -> str:
    return textwrap.fill(
        text,
        100,
        initial_indent=f"  {name:<20} ",
        subsequent_indent=" " * 23,
        break_on_hyphens=False,
    )


def copy_suite(folder: Path, solutions: bool = True) -> tuple[list[Path], list[Path]]:
    """Copy the notebooks and parameter files. Returns those copied, and those already there."""
    contents = {folder / "pytest.ini": PYTEST_SETTINGS}
    for source in [*notebook_files(SUITE), *sorted(SUITE.glob("params/*.yml"))]:
        whole = solutions or source.parent.name != "lessons"
        content = source.read_bytes()
        contents[folder / source.relative_to(SUITE)] = (
            content if whole else _without_solutions(content)
        )
    kept = [target for target in contents if os.path.lexists(target)]
    copied = [target for target in contents if target not in kept]
    try:
        for target in copied:
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(contents[target])
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written to ({error.strerror}). Name another."
        ) from None
    return copied, kept


def _without_solutions(content: bytes) -> bytes:
    """The code of each solution gives way to an empty cell, and its words go."""
    notebook = json.loads(content)
    cells = []
    for cell in notebook["cells"]:
        if "solution" not in cell["metadata"].get("tags", []):
            cells.append(cell)
        elif cell["cell_type"] == "code":
            blank = {"source": "# Your answer", "execution_count": None}
            cells.append(cell | blank | {"outputs": [], "metadata": {}})
    return json.dumps(notebook | {"cells": cells}, indent=1, ensure_ascii=False).encode() + b"\n"
