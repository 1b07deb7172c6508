"""Parameter files: YAML that lists the runs of one notebook, or gives the site its heading."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError, field_validator
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from fieldplan.errors import InputError, suggestion
from fieldplan.formats import series
from fieldplan.site.notebooks import SUITE, Notebook, find_notebook
from fieldplan.site.runs import Run, make_runs

FORMAT = 1
MOST_RUNS = 10_000
MOST_VALUES = 1_000_000
SHAPES = {
    "format": "the number 1",
    "notebook": "a name or a path",
    "parameters": "NAME: VALUE pairs",
    "grid": "NAME: [VALUE, ...] pairs",
    "runs": "RUN: {NAME: VALUE, ...} pairs",
    "site": "a title, authors and an introduction, as NAME: TEXT pairs",
}
HEADING = ("title", "authors", "introduction")


class ParameterFile(BaseModel):
    """A file's keys. Values stay text until the notebook's declarations say what they are."""

    format: int = FORMAT
    notebook: str | None = None
    parameters: dict[str, Any] = {}
    grid: dict[str, list[Any]] = {}
    runs: dict[str, dict[str, Any]] = {}
    site: dict[str, str | list[str]] = {}

    @field_validator("parameters", "grid", "runs", "site", mode="before")
    @classmethod
    def _blank_is_empty(cls, value: Any) -> Any:
        return value or {}

    @field_validator("runs", mode="before")
    @classmethod
    def _blank_run_is_default(cls, value: Any) -> Any:
        return {k: v or {} for k, v in value.items()} if isinstance(value, dict) else value


def default_files() -> list[Path]:
    """The parameter files of the working folder, if it has any, or else the suite's."""
    own = sorted(path for ending in ("yml", "yaml") for path in Path("params").glob(f"*.{ending}"))
    return own or sorted(SUITE.glob("params/*.yml"))


def site_heading(paths: Iterable[Path]) -> dict[str, str] | None:
    """The site's title, authors and introduction, if one of the files gives them."""
    given = {path: site for path in paths if (site := _validated(_load(path), path).site)}
    if not given:
        return None
    (path, site), *others = given.items()
    for other in (other for other, own in others if own != site):
        raise InputError(
            f"{path} and {other} both have site, but a site has one heading. Keep one."
        )
    for key in (key for key in site if key not in HEADING):
        raise InputError(f"{path} has {key!r} under site. {suggestion(key, HEADING)}")
    return {key: text if isinstance(text, str) else series(text) for key, text in site.items()}


def file_runs(path: Path) -> list[Run]:
    """The grid's runs, then the named ones; a file with neither is one run."""
    file = _validated(_load(path), path)
    if file.site and not (file.notebook or file.parameters or file.grid or file.runs):
        return []
    if not file.notebook:
        raise InputError(f"{path} names no notebook. Add a line such as 'notebook: curvature'.")
    count = 1
    for name, values in file.grid.items():
        count *= len(values)
        if not 0 < count <= MOST_RUNS:
            raise InputError(
                f"{path}: with {name}, the grid makes {count:,} runs, but it must make from 1 to "
                f"{MOST_RUNS:,}. Change its lists."
            )
    cases = [dict(zip(file.grid, values, strict=True)) for values in product(*file.grid.values())]
    labelled = [(_label(case), case, tuple(case)) for case in cases if case or not file.runs]
    labelled += [(label, own, ()) for label, own in file.runs.items()]
    runs = []
    try:
        notebook = find_notebook(file.notebook, path.parent, path.absolute().parent.parent)
        for label, own, grid in labelled:
            given = {name: (value, path.parent) for name, value in (file.parameters | own).items()}
            runs += [
                replace(run, grid=grid) for run in make_runs(notebook, given, label, path.stem)
            ]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return runs


def single_run_values(path: Path, notebook: Notebook) -> dict[str, Any]:
    """The values in a file for ``run -f``: plain pairs, or a parameter file of one run."""
    document = _load(path)
    if not (set(document) & set(SHAPES)) - {"site", *notebook.parameters}:
        return document
    file = _validated(document, path)
    if file.grid or len(file.runs) > 1:
        raise InputError(
            f"{path} lists several runs, but run makes one. Use: fieldplan build {path}"
        )
    if file.notebook and Path(file.notebook).stem != notebook.name:
        raise InputError(
            f"{path} is for the notebook {file.notebook!r}, not {notebook.name!r}. Name that one."
        )
    return file.parameters | next(iter(file.runs.values()), {})


def _label(case: dict[str, Any]) -> str:
    def short(name: str, value: Any) -> str:
        if name in ("data", "where"):
            return Path(value).name if name == "data" and isinstance(value, str) else str(value)
        return f"{name} = {value}"

    return ", ".join(short(name, value) for name, value in case.items())


def _load(path: Path) -> dict[str, Any]:
    try:
        # Values stay text: any other loader would make 7 of an entry called 007.
        document = YAML(typ="base", pure=True).load(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"{path} cannot be read as a parameter file ({error.strerror}). Give the path of a "
            ".yml file or, for one report by name, use fieldplan run."
        ) from None
    except (YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or "it is not UTF-8 text"
        raise InputError(
            f"{path}{f', line {mark.line + 1},' if mark else ''} is not valid YAML: {problem}. "
            "Check the indentation, and quote a value that starts with * or holds a colon."
        ) from None
    if not isinstance(document, dict):
        raise InputError(f"{path} must hold NAME: VALUE pairs, such as 'notebook: curvature'.")
    if _size(document, {}) > MOST_VALUES:
        raise InputError(
            f"{path} holds more than {MOST_VALUES:,} values once its aliases are written out. "
            "Remove the aliases within aliases."
        )
    return document


def _size(value: Any, known: dict[int, float]) -> float:
    """How many values something holds. One that holds itself has no end."""
    if isinstance(value, dict | list) and id(value) not in known:
        known[id(value)] = math.inf
        items = value.values() if isinstance(value, dict) else value
        known[id(value)] = sum(_size(item, known) for item in items)
    return known.get(id(value), 1)


def _validated(document: dict[str, Any], path: Path) -> ParameterFile:
    if (version := document.get("format", str(FORMAT))) != str(FORMAT):
        raise InputError(
            f"{path} has format {version}, but this fieldplan reads format {FORMAT}. "
            "Correct the line, or upgrade fieldplan."
        )
    for key in document:
        if key not in SHAPES:
            raise InputError(f"{path} has the unknown key {key!r}. {suggestion(key, SHAPES)}")
    try:
        return ParameterFile.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        key = str(first["loc"][0])
        raise InputError(
            f"{path} has {first['input']!r} under {key}, which must hold {SHAPES[key]}."
        ) from None
