"""What a notebook that is run by hand lacks of a build: checked parameters, and its files."""

import io
import json
import mimetypes
import os
import re
from collections.abc import Mapping
from itertools import chain, count
from pathlib import Path, PurePosixPath
from typing import Any

from IPython.core.getipython import get_ipython
from IPython.core.interactiveshell import ExecutionInfo, ExecutionResult

from fieldplan.errors import InputError
from fieldplan.fields.datasets import user_path
from fieldplan.formats import FIGURE_FOLDER_VARIABLE, NO_LINKS_VARIABLE, csv_url, data_url

_DECLARATION = re.compile(r"(?m)^\w+: [\w\[\]]+ = ")
PARAMETERS = "parameters"
RECORD = "parameters.yml"


class FailedRunError(InputError):
    """A cell failed, so what the notebook holds may be left over from an earlier run."""


class ShownFiles:
    """The files behind a notebook's outputs, and whether its run has failed.

    A cell that is run again loses the files that it had, and is forgiven its failure.
    """

    def __init__(self) -> None:
        self._by_cell: dict[str | None, dict[str, bytes]] = {}
        self._failed: dict[str | None, str] = {}
        self._cell: str | None = None
        self._last_declared: str | None = None
        self._parameters: str | None = None
        self.has_begun = self.is_stale = False
        if shell := get_ipython():
            shell.events.register("pre_run_cell", self._enter)
            shell.events.register("post_run_cell", self._leave)

    def _enter(self, cell: ExecutionInfo) -> None:
        self._cell = cell.cell_id
        if self._cell is not None:
            self._by_cell.pop(self._cell, None)
            self._failed.pop(self._cell, None)
        if _DECLARATION.search(cell.raw_cell or ""):
            self._failed.pop(PARAMETERS, None)
            self._last_declared = self._cell
            self.is_stale |= self._cell is not None and self._cell == self._parameters

    def _leave(self, result: ExecutionResult) -> None:
        source = (result.info and result.info.raw_cell) or ""
        error = result.error_before_exec or result.error_in_exec
        # A refusal to show or to save is no fault of the run.
        if (
            error
            and self.has_begun
            and not (isinstance(error, FailedRunError) or ".save(" in source)
        ):
            self._failed[PARAMETERS if _DECLARATION.search(source) else self._cell] = str(error)

    def require_sound(self) -> None:
        """Refuse to show or save anything after a failure."""
        for error in self._failed.values():
            raise FailedRunError(
                f"Nothing is shown or saved, since a cell failed ({error[:200]}), and what the "
                "notebook holds may be of an earlier run. Mend that cell, and run all the cells."
            )

    def add(self, files: Mapping[str, bytes]) -> None:
        """Note files of the running cell."""
        self._by_cell.setdefault(self._cell, {}).update(files)

    def begin(self) -> None:
        """Forget the last run. Parameters that failed to be set still hold its values."""
        self._by_cell.clear()
        self._failed = {key: error for key, error in self._failed.items() if key == PARAMETERS}
        self.has_begun = True
        self.is_stale = False
        self._parameters = self._last_declared
        self.require_sound()

    def all(self) -> dict[str, bytes]:
        """Every file by its path. Of two with one path, the later counts."""
        return {path: file for files in self._by_cell.values() for path, file in files.items()}


def is_building() -> bool:
    """Whether this kernel is making a report's page."""
    return bool(os.environ.get(FIGURE_FOLDER_VARIABLE))


def is_by_hand() -> bool:
    """Whether a person runs this notebook, and not a build or a check."""
    return not is_building() and not os.environ.get(NO_LINKS_VARIABLE)


def check_parameters(namespace: dict[str, Any]) -> tuple[list[str], bytes]:
    """Check a notebook's parameters as a command would.

    It returns notes on those that are not used, and a parameter file of them all. A kernel knows
    no tags, so their cell is taken to be the last that declared a name's type.
    """
    from ruamel.yaml import YAML  # these are slow to load, and a build has checked the parameters

    from fieldplan.parameters import check_in_place, declared, parameter_name

    source = next((c for c in reversed(namespace.get("In", [])) if _DECLARATION.search(c)), "")
    variables = {name: name for name in declared(source)}
    variables |= {parameter_name(name): name for name in re.findall(r"(?m)^\w+_\b", source)}
    values = {name: namespace.get(variable) for name, variable in variables.items()}
    notes = check_in_place(source, values)
    namespace.update({variable: values[name] for name, variable in variables.items()})
    plain = json.loads(json.dumps(values, default=lambda value: f"a {type(value).__name__}"))
    record = io.BytesIO()
    YAML().dump(plain, record)
    return notes, record.getvalue()


def links_html(files: Mapping[str, bytes]) -> str:
    """A line of links, each of which carries its file."""
    urls = {}
    for path, content in files.items():
        name = PurePosixPath(path).name
        kind = mimetypes.guess_type(name)[0] or "application/octet-stream"
        urls[name] = csv_url(content.decode()) if name.endswith(".csv") else data_url(content, kind)
    return download_line(urls)


def download_line(urls: Mapping[str, str]) -> str:
    """A paragraph of links, from each file's name and its URL."""
    links = (f'<a download="{name}" href="{url}">Download {name}</a>' for name, url in urls.items())
    return f'<p class="download">{" · ".join(links)}</p>'


def write_new_folder(
    folder: str | os.PathLike[str], files: Mapping[str, bytes]
) -> tuple[Path, bool]:
    """Write the files to this folder or, if it holds anything, to one with a number after it.

    It returns the folder, and whether it is new. One that holds this very run is left as it is.
    """
    if not files.keys() - {RECORD}:
        raise InputError(
            f"There is nothing to save in {folder}, for this run has shown no table or figure. Run "
            "all the cells, and look for an error among them."
        )
    wanted = user_path(os.fspath(folder))
    named = wanted if wanted.name not in ("", "..") else wanted / "files"
    choices = chain([wanted], (named.with_name(f"{named.name}-{n}") for n in count(2)))
    try:
        target = next(path for path in choices if _is_free(path) or _holds(path, files))
        if not _is_free(target):
            return target, False
        for name, content in files.items():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            with (target / name).open("xb") as file:
                file.write(content)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written to ({error.strerror}). Name another folder."
        ) from None
    return target, True


def _holds(folder: Path, files: Mapping[str, bytes]) -> bool:
    """Workbooks, PDFs and figures hold the time of their making, so only text is compared."""
    return all(
        (folder / name).is_file()
        and (name.endswith((".xlsx", ".pdf", ".svg")) or (folder / name).read_bytes() == content)
        for name, content in files.items()
    )


def _is_free(path: Path) -> bool:
    return not os.path.lexists(path) or (path.is_dir() and not any(path.iterdir()))
