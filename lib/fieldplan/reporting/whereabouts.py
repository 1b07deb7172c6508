"""Where a report's input files lie on this machine.

A report names its data only by file name and hash, so that it can be published. The paths are
kept apart from it, in the user's own state folder.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

import platformdirs

from fieldplan.errors import InputError
from fieldplan.reporting.runs import Input, file_hash


def remember(report: Path, source: Input) -> None:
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
