"""Putting files into an output folder without harm to anything else in it.

A manifest lists what fieldplan wrote there. Only those files are ever replaced or removed.
"""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Any

from filelock import FileLock

from fieldplan.errors import InputError
from fieldplan.site.runs import file_hash
from fieldplan.site.workers import uninterrupted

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
    """Whether a file is there, and as it was written."""
    return (folder / name).is_file() and file_hash(folder / name) == digest


def is_current(folder: Path, key: str) -> bool:
    """Whether a folder holds the whole report of the run with this key, edited or not."""
    manifest = read_manifest(folder)
    return manifest.key == key and all((folder / name).is_file() for name in manifest.files)


def edited_files(folder: Path) -> list[str]:
    """The files of a report that someone has changed since it was made."""
    written = read_manifest(folder).files.items()
    return [
        n for n, digest in written if (folder / n).is_file() and not is_intact(folder, n, digest)
    ]


def check_free(folder: Path, kind: str, names: Iterable[str], inputs: Container[Path] = ()) -> None:
    """Refuse a folder in which writing ``names`` would fail, or destroy something of the user's.

    ``inputs`` are resolved paths.
    """
    # Another build lists a file before it writes it, so the files are looked at first.
    present = {name: os.path.lexists(folder / name) for name in names}
    manifest = read_manifest(folder)
    if manifest.kind not in ("", kind):
        holds = "a single report" if manifest.kind == "run" else "a site of reports"
        raise InputError(f"{folder} holds {holds}, which this would overwrite. Give another --out.")
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(prefix=ASIDE, dir=existing).close()
    except OSError:
        raise InputError(
            f"{existing} is no folder that can be written to. Give another --out."
        ) from None
    for name, there in present.items():
        target = folder / name
        blocked = target.is_dir() or (os.path.lexists(target.parent) and not target.parent.is_dir())
        if blocked or (there and name not in manifest.files):
            raise InputError(
                f"{target} is in the way, and fieldplan did not write it. Move it, or give "
                "another --out."
            )
    for path in (folder / name for name in manifest.files):
        if inputs and path.resolve() in inputs:
            raise InputError(f"{path} is an input, but this would replace it. Give another --out.")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other builds from writing to a folder, or from making it. A killed build's lock goes."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    if not folder.exists():
        with _lock(folder.parent):
            if not folder.exists():
                yield
                return
    with _lock(folder):
        yield


def content_hash(content: bytes) -> str:
    """What a manifest records of a file."""
    return hashlib.sha256(content).hexdigest()


def place(
    folder: Path, files: Mapping[str, bytes], manifest: Manifest, keep_all: bool = False
) -> list[Path]:
    """Write the files aside, then move them in, and remove those that the last run left over.

    A new folder appears whole, in one step. Hold its lock. An edited table stays if the new one is
    as the last, for it may hold a season's yields. Other edited files are renamed and returned.
    With ``keep_all``, the whole of the last report moves to a folder within, which is returned.
    """
    check_free(folder, manifest.kind, files)
    before = read_manifest(folder)
    is_new = not folder.exists()
    hashes = {name: content_hash(content) for name, content in files.items()}
    edited = [] if keep_all else edited_files(folder)
    staying = [name for name in edited if _is_same_table(name, before.files, hashes)]
    hashes |= {name: before.files[name] for name in staying}
    finished = {name: content for name, content in files.items() if name not in staying}
    finished[MANIFEST] = _stored(replace(manifest, files=hashes))
    with _aside(folder.parent if is_new else folder, finished) as aside:
        if is_new:
            aside.rename(folder)
            return []
        # Until the last step the manifest has no key, so a move that is cut short is made again.
        moving = aside.parent / MANIFEST
        moving.write_bytes(_stored(replace(manifest, files=before.files | hashes, key="")))
        renamed = {folder / n: _unused_name(folder / n) for n in edited if n not in staying}
        earlier = _unused_name(folder / "earlier", "")
        if keep_all:
            there = (name for name in before.files if (folder / name).is_file())
            renamed = {folder / name: earlier / name for name in there}
        moves = [*renamed.items(), (moving, folder / MANIFEST)]
        _all_or_none([*moves, *((aside / n, folder / n) for n in finished)], aside.parent)
        for name, digest in before.files.items():
            if name not in files and is_intact(folder, name, digest):
                with suppress(OSError):
                    (folder / name).unlink()
                    (folder / name).parent.rmdir()
    return [earlier] if keep_all else list(renamed.values())


def _is_same_table(name: str, before: Mapping[str, str], after: Mapping[str, str]) -> bool:
    """A workbook holds the time at which it was made, so its CSV speaks for it."""
    csv = str(PurePosixPath(name).with_suffix(".csv"))
    return name.startswith("tables/") and name in after and before.get(csv, "") == after.get(csv)


def _unused_name(path: Path, why: str = ".edited") -> Path:
    names = (path.with_stem(f"{path.stem}{why}-{n}") for n in count(1))
    return next(other for other in names if not os.path.lexists(other))


def _all_or_none(moves: Iterable[tuple[Path, Path]], scratch: Path) -> None:
    """Make every move or, if one fails, undo the rest. Windows will not replace an open file."""
    with ExitStack() as undo:
        for number, (source, target) in enumerate(moves):
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
                old = Path(shutil.copy2(target, scratch / str(number))) if target.exists() else None
                source.replace(target)
            except PermissionError:
                raise _in_use(target if target.exists() else source) from None
            if old:
                undo.callback(old.replace, target)
            else:
                undo.callback(target.replace, source)
        undo.pop_all()


def _in_use(path: Path) -> InputError:
    return InputError(
        f"{path} cannot be replaced, so the report is left as it was. Close the file in Excel or "
        "any other program, and run the command again."
    )


def amend(
    folder: Path, name: str, change: Callable[[bytes], bytes], entry: Mapping[str, Any]
) -> None:
    """Change one file of a report and add to its entry, unless someone has edited the file."""
    with locked(folder):
        manifest = read_manifest(folder)
        if is_intact(folder, name, manifest.files.get(name, "")):
            content = change((folder / name).read_bytes())
            manifest.files[name] = content_hash(content)
            manifest.entry.update(entry)
            with _aside(folder, {name: content, MANIFEST: _stored(manifest)}) as aside:
                for each in (name, MANIFEST):
                    (aside / each).replace(folder / each)


@contextmanager
def _aside(parent: Path, files: Mapping[str, bytes]) -> Iterator[Path]:
    """A hidden folder that holds the files. Ctrl-C waits until it is gone."""
    with uninterrupted(), tempfile.TemporaryDirectory(prefix=ASIDE, dir=parent) as scratch:
        for name, content in files.items():
            path = Path(scratch, "files", name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        yield Path(scratch, "files")


@contextmanager
def _lock(folder: Path) -> Iterator[None]:
    """The lock's file lies apart, so that a folder to publish holds only reports."""
    name = content_hash(os.fsencode(folder.resolve()))
    with FileLock(Path(tempfile.gettempdir(), f"fieldplan-{name}.lock"), mode=0o666):
        for left_by_a_killed_build in folder.glob(f"{ASIDE}*"):
            shutil.rmtree(left_by_a_killed_build, ignore_errors=True)
        yield


def _stored(manifest: Manifest) -> bytes:
    return json.dumps(asdict(manifest), indent=1).encode()


def _is_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return not path.is_absolute() and ".." not in path.parts and not {"\\", ":"} & set(name)
