"""A folder or a pattern in place of one data file."""

import glob
import os
import re
from pathlib import Path

from fieldplan.errors import InputError
from fieldplan.fields.datasets import catalogue, user_path

ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods")
MOST_FILES = 10_000


def many_files(data: str, folder: Path) -> dict[str, Path] | None:
    """The files that ``data`` stands for, by the part of the path that tells them apart.

    It is None if ``data`` names one file or data set.
    """
    named = user_path(data)
    path = folder / named
    if path.is_file() or data in catalogue():
        return None
    if path.is_dir():
        found = [p for p in path.glob("*") if p.suffix.lower() in ENDINGS]
    elif re.search(r"[*?[]", data):
        names = glob.glob(str(named), root_dir=folder, recursive=True)  # noqa: PTH207
        found = [folder / name for name in names]
    else:
        return None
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
