"""A run: one notebook, with checked parameters and the files that it reads."""

import glob
import hashlib
import json
import os
import platform
import re
import unicodedata
from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import platformdirs

import fieldplan
from fieldplan.errors import InputError
from fieldplan.fields.datasets import Dataset, catalogue, is_a_list, locate, user_path
from fieldplan.parameters import PACKAGE, resolve
from fieldplan.reading.options import OPTIONS, check_bytes, sidecars, zipped_shapefiles
from fieldplan.reading.several import each_field
from fieldplan.site.notebooks import Notebook, original_of, shipped_defaults, upgrade_step

PACKAGES = ("numpy", "scipy", "pandas", "matplotlib", "seaborn", "papermill", "nbconvert", "nbval")
ENDINGS = (
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".ods",
    ".shp",
    ".geojson",
    ".gpkg",
)
MOST_FILES = 10_000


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
    """One notebook with its values. ``label`` tells it from others, and ``name`` is its folder.

    A run with a ``fault`` is one of many files, and cannot be made. It stops no other. ``grid``
    names the parameters that its file's grid varies. ``notes`` tell of edited defaults.
    """

    notebook: Notebook
    parameters: dict[str, Any]
    inputs: tuple[Input, ...]
    label: str
    name: str
    fault: str = ""
    grid: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        """A hash that is equal for runs that would give the same report."""
        hashes = [source.sha256 for source in self.inputs]
        notebook = self.notebook.name, self.notebook.cells, self.notebook.settings
        facts = [notebook, self.parameters, hashes, self.label, self.grid]
        facts += [versions(), library_hash()]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def make_runs(
    notebook: Notebook,
    given: Mapping[str, tuple[Any, Path]],
    label: str = "",
    stem: str | None = None,
) -> list[Run]:
    """One run or several: for each file of a folder or pattern, and each field that ``*`` asks for.

    ``given`` pairs each value with the folder that a path in it is relative to.
    """
    if original := original_of(notebook):
        for name in (given.keys() & original.parameters.keys()) - notebook.parameters.keys():
            raise InputError(f"{notebook.name} has no parameter {name!r}. {upgrade_step(notebook)}")
    values = resolve(notebook.parameters, {n: v for n, (v, _) in given.items()}, notebook.name)
    restored, notes = edited_defaults(notebook, given, values)
    values |= restored
    folders = {name: given[name][1] if name in given else notebook.path.parent for name in values}
    kinds = {
        name: parameter.kind.name
        for name, parameter in notebook.parameters.items()
        if parameter.kind.name in ("Data", "File", "Names") and isinstance(values.get(name), str)
    }
    for name in [name for name, kind in kinds.items() if kind == "Names"]:
        if is_a_list(values[name], folders[name]):
            values[name] = [part.strip() for part in values[name].split(",")]
            del kinds[name]

    def run(labels: list[str], inputs: list[Input], picked: dict[str, Any], fault: str = "") -> Run:
        full = ", ".join(filter(None, [label, *labels]))
        # A shapefile's other parts follow it, under the same parameter.
        own = values | {source.parameter: source.name for source in inputs[::-1]} | picked
        name = slug(f"{stem or notebook.name} {full}")
        return Run(notebook, own, tuple(inputs), full, name, fault, notes=notes)

    for name, parameter in notebook.parameters.items():
        if (counted := parameter.counts) in values and (listed := values.get(name)):
            if name in kinds:
                listed = _input(name, "File", listed, folders[name], []).path
            values[counted] = _count(name, listed, values, counted, stated=counted in given)
    files = many_files(values["data"], folders["data"]) if "data" in kinds else None
    runs = []
    for part, path in files.items() if files else [("", None)]:
        inputs: list[Input] = []
        if path and (fault := _unreadable(path)):
            runs.append(run([part], inputs, {}, fault))
            continue
        for name, kind in kinds.items():
            value = str(path) if path and name == "data" else values[name]
            inputs.append(source := _input(name, kind, value, folders[name], inputs))
            inputs += [_input(name, "File", str(p), Path(), []) for p in sidecars(source.path)]
        data = next(
            (i.name if i.shipped else str(i.path) for i in inputs if i.parameter == "data"), ""
        )
        fields = each_field(data, values) if data else [([], {})]
        runs += [run([part, *labels], inputs, picked) for labels, picked in fields]
    return runs


def edited_defaults(
    notebook: Notebook, given: Container[str], values: Mapping[str, Any]
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Where a user has edited a copy of a shipped notebook: the defaults to undo, and what to say.

    Edited options for reading a file were meant for the user's own, so they are undone in a run
    that names a shipped data set.
    """
    shipped = shipped_defaults(notebook)
    defaults = {name: notebook.parameters[name].default for name in shipped if name not in given}
    edited = [n for n, own in defaults.items() if own != shipped[n] and own == values.get(n, ...)]
    names_shipped = "data" in given and values["data"] in catalogue()
    undone = {name: shipped[name] for name in edited if name in OPTIONS and names_shipped}
    file = notebook.path.name
    notes = [
        f"{name} is {values[name]} in your {file}. Runs on a shipped data set do not take it, but "
        "other runs that do not set it do."
        if name in OPTIONS
        else f"{name} is {values[name]} in your {file}, where fieldplan's has {shipped[name]}. "
        "Every run that does not set it takes yours."
        for name in edited
    ]
    return undone, tuple(notes)


def _count(name: str, names: Any, values: Mapping[str, Any], counted: str, stated: bool) -> int:
    """The number of names in a list. Only here is it known whether the user gave a number too."""
    from fieldplan.reading.name_lists import read_names  # pandas is slow to load

    count = len(read_names(names, values.get(f"{name}_hints")))
    if stated and values[counted] != count:
        raise InputError(
            f"{counted} is {values[counted]}, but {name} lists {count}, and they must "
            f"agree. Leave {counted} out, or correct the list."
        )
    return count


def with_distinct_names(runs: Iterable[Run]) -> list[Run]:
    """The runs, with a number after any name that an earlier one has taken."""
    distinct: dict[str, Run] = {}
    for run in runs:
        name = run.name
        count = 1
        while name in distinct:
            count += 1
            name = f"{run.name}-{count}"
        distinct[name] = replace(run, name=name)
    return list(distinct.values())


def slug(text: str) -> str:
    """A folder's name that is safe on any disk and in any link.

    >>> slug("smith ../São Paulo <b>")
    'smith-sao-paulo-b'
    >>> slug("plan Юг.csv") == slug("plan Поле.csv")
    False
    """
    decomposed = unicodedata.normalize("NFKD", text)
    plain = decomposed.encode("ascii", "ignore").decode().lower()
    words = re.findall(r"\w+(?:(?<=\d)\.\d\w*)*", plain)
    name = "-".join(words)
    # Names that lose letters must still differ, or one field's report could take another's folder.
    if len(name) > 80 or any(c.isalnum() and not c.isascii() for c in decomposed):
        name = f"{name[:70]}-{hashlib.sha256(ascii(text).encode()).hexdigest()[:8]}"
    return name.strip("-.") or "run"


def file_hash(path: Path) -> str:
    """A file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def versions() -> dict[str, str]:
    """The versions that a report's provenance lists."""
    return {
        "fieldplan": fieldplan.__version__,
        "python": platform.python_version(),
        **{package: metadata.version(package) for package in PACKAGES},
    }


@cache
def library_hash() -> str:
    """A hash of this library's code, so that a change to it rebuilds the reports."""
    files = (p for p in PACKAGE.rglob("*") if p.suffix in (".py", ".j2", ".css", ".toml", ".csv"))
    return hashlib.sha256("".join(sorted(map(file_hash, files))).encode()).hexdigest()


def _input(parameter: str, kind: str, value: str, folder: Path, others: list[Input]) -> Input:
    found = locate(value, folder) if kind == "Data" else folder / user_path(value)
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


def _unreadable(path: Path) -> str:
    try:
        check_bytes(path.stat().st_size, path.name)
        path.open("rb").close()
    except OSError as error:
        return f"{path.name} cannot be read ({error.strerror}). Check that you may open it."
    except InputError as error:
        return str(error)
    return ""


def many_files(data: str, folder: Path) -> dict[str, Path] | None:
    """The files that ``data`` stands for, by the part of the path that tells them apart.

    It is None if ``data`` names one file or data set.
    """
    named = user_path(data)
    path = folder / named
    if path.is_file() or data in catalogue():
        return None
    if path.is_dir():
        found = [p for p in path.glob("*") if p.suffix.lower() in ENDINGS or _is_zipped_map(p)]
    elif re.search(r"[*?[]", data):
        names = glob.glob(str(named), root_dir=folder, recursive=True)  # noqa: PTH207
        found = [folder / name for name in names]
    else:
        return None
    parts = {part for p in found for part in sidecars(p)}
    found = [p for p in found if p not in parts]
    # Spreadsheet programs leave ~$ files beside an open workbook.
    found = sorted(p for p in found if not p.is_dir() and not p.name.startswith((".", "~$")))
    if not 0 < len(found) <= MOST_FILES:
        raise InputError(
            f"data is {data!r}, which stands for {len(found):,} files in {folder.absolute()}, but "
            f"it must be 1 to {MOST_FILES:,}. Name a folder of {', '.join(ENDINGS)} files, or a "
            "pattern such as trials/*.csv."
        )
    top = Path(os.path.commonpath([p.absolute().parent for p in found]))
    return {p.absolute().relative_to(top).as_posix(): p.absolute() for p in found}


def _is_zipped_map(path: Path) -> bool:
    return path.suffix.lower() == ".zip" and bool(zipped_shapefiles(path))


def remember_input(report: Path, source: Input) -> None:
    """Note where a report's input file lies, for ``check`` to find it.

    A report names its data only by file name and hash, so that it can be published. The paths are
    kept apart from it, in the user's own state folder.
    """
    # Without the note, check only needs --data-dir.
    with suppress(OSError):
        for note in _notes(report, source.name, source.sha256):
            note.parent.mkdir(parents=True, exist_ok=True)
            note.write_bytes(os.fsencode(source.path))


def find_input(report: Path, name: str, sha256: str, data_dir: Path | None) -> Path:
    """The file where the report was made from or, failing that, a copy with the same hash."""
    if data_dir is not None:
        candidates = sorted(path for path in data_dir.rglob("*") if path.name == name)
    else:
        own, same_content = (_recalled(note) for note in _notes(report, name, sha256))
        if own and own[0].is_file():
            return own[0]
        candidates = [*same_content, Path(name), report.parent / name]
    found = [path for path in candidates if path.is_file()]
    if not found:
        raise InputError(
            f"{report} was made from {name}, which is not "
            f"{f'in {data_dir}' if data_dir else 'where it was'}. Give its folder with --data-dir."
        )
    return next((path for path in found if file_hash(path) == sha256), found[0])


def _notes(report: Path, name: str, sha256: str) -> list[Path]:
    folder = platformdirs.user_state_path("fieldplan") / "inputs"
    keys = (os.fsencode(report.resolve() / name) + sha256.encode(), sha256.encode())
    return [folder / hashlib.sha256(key).hexdigest() for key in keys]


def _recalled(note: Path) -> list[Path]:
    try:
        return [Path(os.fsdecode(note.read_bytes()))]
    except OSError:
        return []
