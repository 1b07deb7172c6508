"""What a notebook that is run by hand lacks of a build: checked parameters, and its files."""

import mimetypes
import os
import re
from collections.abc import Mapping
from itertools import chain, count
from pathlib import Path, PurePosixPath
from typing import Any

from IPython.core.getipython import get_ipython
from IPython.core.interactiveshell import ExecutionInfo

from fieldplan.errors import InputError
from fieldplan.fields.datasets import user_path
from fieldplan.formats import FIGURE_FOLDER_VARIABLE, NO_LINKS_VARIABLE, csv_url, data_url

_DECLARATION = re.compile(r"(?m)^\w+: [\w\[\]]+ = ")


class ShownFiles:
    """The files behind a notebook's outputs. A cell that is run again loses those it had."""

    def __init__(self) -> None:
        self._by_cell: dict[str | None, dict[str, bytes]] = {}
        self._cell: str | None = None
        if shell := get_ipython():
            shell.events.register("pre_run_cell", self._enter)

    def _enter(self, cell: ExecutionInfo) -> None:
        self._cell = cell.cell_id
        if self._cell is not None:
            self._by_cell.pop(self._cell, None)

    def add(self, files: Mapping[str, bytes]) -> None:
        """Note files of the running cell."""
        self._by_cell.setdefault(self._cell, {}).update(files)

    def clear(self) -> None:
        """Forget them all."""
        self._by_cell.clear()

    def all(self) -> dict[str, bytes]:
        """Every file by its path. Of two with one path, the later counts."""
        return {path: file for files in self._by_cell.values() for path, file in files.items()}


def is_building() -> bool:
    """Whether this kernel is making a report's page."""
    return bool(os.environ.get(FIGURE_FOLDER_VARIABLE))


def is_by_hand() -> bool:
    """Whether a person runs this notebook, and not a build or a check."""
    return not is_building() and not os.environ.get(NO_LINKS_VARIABLE)


def check_parameters(namespace: dict[str, Any]) -> list[str]:
    """Check a notebook's parameters as a command would, and return notes on those not used.

    A kernel knows no tags, so their cell is taken to be the last that declared a name's type.
    """
    from fieldplan.parameters import check_in_place  # slow to load, and a build has checked them

    cells = (cell for cell in reversed(namespace.get("In", [])) if _DECLARATION.search(cell))
    return check_in_place(next(cells, ""), namespace)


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


def write_new_folder(folder: str | os.PathLike[str], files: Mapping[str, bytes]) -> Path:
    """Write the files to this folder or, if it holds anything, to one with a number after it."""
    if not files:
        raise InputError(
            f"There is nothing to save in {folder}, for this run has shown no table or figure. Run "
            "all the cells, and look for an error among them."
        )
    wanted = user_path(os.fspath(folder))
    named = wanted if wanted.name not in ("", "..") else wanted / "files"
    choices = chain([wanted], (named.with_name(f"{named.name}-{n}") for n in count(2)))
    try:
        target = next(path for path in choices if _is_free(path))
        for name, content in files.items():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            with (target / name).open("xb") as file:
                file.write(content)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written to ({error.strerror}). Name another folder."
        ) from None
    return target


def _is_free(path: Path) -> bool:
    return not os.path.lexists(path) or (path.is_dir() and not any(path.iterdir()))
