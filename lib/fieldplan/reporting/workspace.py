"""A working folder with copies of the notebooks and parameter files."""

import json
import os
from pathlib import Path

from fieldplan.errors import InputError
from fieldplan.reporting.notebooks import SUITE, notebook_files


def init(folder: Path, solutions: bool = True) -> tuple[list[Path], list[Path]]:
    """The files that were copied, and those that were there already and are left as they are."""
    sources = [*notebook_files(SUITE), *sorted(SUITE.glob("params/*.yml"))]
    copied: list[Path] = []
    kept: list[Path] = []
    try:
        for source in sources:
            target = folder / source.relative_to(SUITE)
            target.parent.mkdir(parents=True, exist_ok=True)
            if os.path.lexists(target):
                kept.append(target)
            else:
                content = source.read_bytes()
                whole = solutions or source.parent.name != "lessons"
                target.write_bytes(content if whole else _without_solutions(content))
                copied.append(target)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written to ({error.strerror}). Name another."
        ) from None
    return copied, kept


def _without_solutions(content: bytes) -> bytes:
    """The code of each solution gives way to an empty cell, and its words go."""
    notebook, cells = json.loads(content), []
    for cell in notebook["cells"]:
        if "solution" not in cell["metadata"].get("tags", []):
            cells.append(cell)
        elif cell["cell_type"] == "code":
            blank = {"source": "# Your answer", "execution_count": None}
            cells.append(cell | blank | {"outputs": [], "metadata": {}})
    return json.dumps(notebook | {"cells": cells}, indent=1, ensure_ascii=False).encode() + b"\n"
