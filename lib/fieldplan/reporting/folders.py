"""Putting files into an output folder without harm to anything else in it.

A manifest lists what fieldplan wrote there. Only those files are ever replaced or removed.
"""

import hashlib
import json
import os
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Any

from fieldplan.errors import InputError
from fieldplan.reporting.runs import file_hash
from fieldplan.reporting.workers import uninterrupted

MANIFEST = ".fieldplan.json"
ASIDE = ".fieldplan-aside-"


@dataclass(frozen=True)
class Manifest:
    """``kind`` is "run" or "site", ``files`` maps paths to hashes, and ``key`` is the run's."""

    kind: str = ""
    files: dict[str, str] = field(default_factory=dict)
    key: str = ""
    entry: dict[str, Any] = field(default_factory=dict)


def read_manifest(folder: Path) -> Manifest:
    """The folder's manifest, or an empty one. Paths that lead out of the folder are ignored."""
    try:
        stored = json.loads((folder / MANIFEST).read_text("utf-8"))
        files = {name: digest for name, digest in stored["files"].items() if _is_inside(name)}
        return Manifest(stored["kind"], files, stored["key"], stored["entry"])
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return Manifest()


def is_intact(folder: Path, name: str, digest: str) -> bool:
    return (folder / name).is_file() and file_hash(folder / name) == digest


def is_current(folder: Path, key: str) -> bool:
    manifest = read_manifest(folder)
    return manifest.key == key and all(is_intact(folder, *file) for file in manifest.files.items())


def check_free(folder: Path, kind: str, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
    """Refuse a folder in which writing ``names`` would fail, or destroy something of the user's."""
    manifest = read_manifest(folder)
    if manifest.kind not in ("", kind):
        holds = "a single report" if manifest.kind == "run" else "a site of reports"
        raise InputError(f"{folder} holds {holds}, which this would overwrite. Give another --out.")
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{existing} is no folder that can be written to. Give another --out.")
    for name in names:
        target = folder / name
        blocked = target.is_dir() or (os.path.lexists(target.parent) and not target.parent.is_dir())
        if blocked or (os.path.lexists(target) and name not in manifest.files):
            raise InputError(
                f"{target} is in the way, and fieldplan did not write it. Move it, or give "
                "another --out."
            )
    own = {(folder / name).resolve() for name in manifest.files}
    for path in inputs:
        if path.resolve() in own:
            raise InputError(f"{path} is an input, but this would replace it. Give another --out.")


def place(folder: Path, files: Mapping[str, bytes], manifest: Manifest) -> None:
    """Write the files aside, then move them in, and remove those that the last run left over."""
    check_free(folder, manifest.kind, files)
    before = read_manifest(folder)
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    folder.mkdir(parents=True, exist_ok=True)
    with uninterrupted(), tempfile.TemporaryDirectory(prefix=ASIDE, dir=folder) as aside:
        # Until the last step the manifest has no key, so a move that is cut short is made again.
        moving = replace(manifest, files=before.files | hashes, key="")
        steps = [
            (MANIFEST, json.dumps(asdict(moving), indent=1).encode()),
            *files.items(),
            (MANIFEST, json.dumps(asdict(replace(manifest, files=hashes)), indent=1).encode()),
        ]
        for i, (_, content) in enumerate(steps):
            Path(aside, str(i)).write_bytes(content)
        _keep_edited_tables(folder, before)
        for i, (name, _) in enumerate(steps):
            (folder / name).parent.mkdir(exist_ok=True)
            Path(aside, str(i)).replace(folder / name)
        for name, digest in before.files.items():
            if name not in files and is_intact(folder, name, digest):
                (folder / name).unlink()
                with suppress(OSError):
                    (folder / name).parent.rmdir()


def _keep_edited_tables(folder: Path, before: Manifest) -> None:
    """A user may have typed a season's yields into a field book, so it is renamed, not replaced."""
    for name, digest in before.files.items():
        path = folder / name
        if name.startswith("tables/") and path.is_file() and not is_intact(folder, name, digest):
            names = (path.with_stem(f"{path.stem}.edited-{n}") for n in count(1))
            path.rename(next(other for other in names if not os.path.lexists(other)))


def _is_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return not path.is_absolute() and ".." not in path.parts and not {"\\", ":"} & set(name)
