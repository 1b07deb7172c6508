"""A working folder with copies of the notebooks and parameter files."""

import os
import shutil
from pathlib import Path

from fieldplan.errors import InputError
from fieldplan.reporting.notebooks import SUITE


def init(folder: Path) -> tuple[list[Path], list[Path]]:
    """The files that were copied, and those that were there already and are left as they are."""
    sources = [*sorted(SUITE.glob("notebooks/*.ipynb")), *sorted(SUITE.glob("params/*.yml"))]
    copied: list[Path] = []
    kept: list[Path] = []
    try:
        for source in sources:
            target = folder / source.relative_to(SUITE)
            target.parent.mkdir(parents=True, exist_ok=True)
            if os.path.lexists(target):
                kept.append(target)
            else:
                copied.append(Path(shutil.copyfile(source, target)))
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written to ({error.strerror}). Name another."
        ) from None
    return copied, kept
