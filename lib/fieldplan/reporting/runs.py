"""A run: one notebook, with checked parameters and the files that it reads."""

import hashlib
import json
import platform
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import fieldplan
from fieldplan.errors import InputError
from fieldplan.fields.datasets import Dataset, locate
from fieldplan.fields.each import each_field
from fieldplan.fields.limits import check_bytes
from fieldplan.reporting.notebooks import PACKAGE, Notebook
from fieldplan.reporting.parameters import resolve

PACKAGES = ("numpy", "scipy", "pandas", "matplotlib", "seaborn", "papermill", "nbconvert", "nbval")


@dataclass(frozen=True)
class Input:
    """A file that a run reads. The notebook knows it only by ``name``, never by its path."""

    parameter: str
    name: str
    path: Path
    sha256: str
    shipped: bool


@dataclass(frozen=True, eq=False)
class Run:
    """``label`` tells a run from its notebook's others, and ``name`` is its folder in a site."""

    notebook: Notebook
    parameters: dict[str, Any]
    inputs: tuple[Input, ...]
    label: str
    name: str

    @property
    def key(self) -> str:
        """Equal for runs that would give the same report."""
        hashes = [source.sha256 for source in self.inputs]
        notebook = self.notebook.name, self.notebook.cells, self.notebook.summary
        facts = [notebook, self.parameters, hashes, self.label, versions(), _library_hash()]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def make_runs(
    notebook: Notebook,
    given: Mapping[str, tuple[Any, Path]],
    label: str = "",
    stem: str | None = None,
) -> list[Run]:
    """One run or, where ``*`` asks for each field or trait, several.

    ``given`` pairs each value with the folder that a path in it is relative to.
    """
    values = resolve(notebook.parameters, {n: v for n, (v, _) in given.items()}, notebook.name)
    inputs: list[Input] = []
    for name, parameter in notebook.parameters.items():
        if parameter.kind.name in ("Data", "File") and isinstance(values.get(name), str):
            folder = given[name][1] if name in given else notebook.path.parent
            inputs.append(_input(name, parameter.kind.name, values[name], folder, inputs))
            values[name] = inputs[-1].name
    data = next((source for source in inputs if source.parameter == "data"), None)
    fields = (
        each_field(data.name if data.shipped else str(data.path), values) if data else [([], {})]
    )
    runs = []
    for labels, picked in fields:
        full = ", ".join(filter(None, [label, *labels]))
        folder_name = slug(f"{stem or notebook.name} {full}")
        runs.append(Run(notebook, values | picked, tuple(inputs), full, folder_name))
    return runs


def with_distinct_names(runs: Iterable[Run]) -> list[Run]:
    distinct: dict[str, Run] = {}
    for run in runs:
        name, count = run.name, 1
        while name in distinct:
            count += 1
            name = f"{run.name}-{count}"
        distinct[name] = replace(run, name=name)
    return list(distinct.values())


def slug(text: str) -> str:
    """A folder's name that is safe on any disk and in any link.

    >>> slug("smith ../São Paulo <b>")
    'smith-sao-paulo-b'
    """
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    words = re.findall(r"\w+(?:(?<=\d)\.\d\w*)*", plain)
    return "-".join(words)[:80].strip("-.") or "run"


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def versions() -> dict[str, str]:
    return {
        "fieldplan": fieldplan.__version__,
        "python": platform.python_version(),
        **{package: metadata.version(package) for package in PACKAGES},
    }


@cache
def _library_hash() -> str:
    files = (p for p in PACKAGE.rglob("*") if p.suffix in (".py", ".j2", ".css", ".toml"))
    return hashlib.sha256("".join(map(file_hash, sorted(files))).encode()).hexdigest()


def _input(parameter: str, kind: str, value: str, folder: Path, others: list[Input]) -> Input:
    found = locate(value, folder) if kind == "Data" else folder / Path(value).expanduser()
    if isinstance(found, Dataset):
        return Input(parameter, found.name, found.path, file_hash(found.path), shipped=True)
    taken = any(other.name == found.name for other in others)
    name = f"{parameter}-{found.name}" if taken else found.name
    try:
        check_bytes(found.stat().st_size, found.name)
        return Input(parameter, name, found.absolute(), file_hash(found), shipped=False)
    except OSError as error:
        raise InputError(
            f"{parameter} is {value!r}, but {found.absolute()} cannot be read ({error.strerror}). "
            "Check the path."
        ) from None
