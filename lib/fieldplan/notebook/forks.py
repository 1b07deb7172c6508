"""Work that a build's notebook does in a copy of its own process."""

import gc
import json
import os
import sys
import tempfile
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import IO, ParamSpec

from IPython.display import display
from IPython.utils.capture import capture_output

from fieldplan.formats import PLACEHOLDER, SPARE_CORE_VARIABLE

Arguments = ParamSpec("Arguments")
MOST_COPIES = 6
_COPIES: deque[int] = deque()


def on_a_spare_core(shows: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Where a build has a core to spare, run this in a copy of the process, and do not wait.

    The copy writes its outputs to a file, which it keeps locked for as long as it lives. The cell
    gets that file's name, and the build puts the outputs in its place.
    """

    @wraps(shows)
    def meanwhile(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
        if not (folder := os.environ.get(SPARE_CORE_VARIABLE)):
            return shows(*arguments, **keywords)
        import fcntl  # Windows lacks it, but never has a spare core

        def outputs() -> str:
            with capture_output() as captured:
                shows(*arguments, **keywords)
            return json.dumps([[each.data, each.metadata] for each in captured.outputs])

        if len(_COPIES) >= MOST_COPIES:
            _wait_for(_COPIES.popleft())
        with tempfile.NamedTemporaryFile("w", dir=folder, delete=False) as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            _COPIES.append(_fork(outputs, file))
        display({PLACEHOLDER: Path(file.name).name}, raw=True)
        return None

    return meanwhile


def without_side_effects(work: Callable[[], str]) -> str:
    """The text that some work returns. What it prints is dropped and, on Linux, what it changes."""
    with capture_output():
        if sys.platform != "linux":
            return work()
        with tempfile.TemporaryFile("w+", encoding="utf-8") as file:
            _wait_for(_fork(work, file))
            file.seek(0)
            return file.read()


def _fork(work: Callable[[], str], file: IO[str]) -> int:
    """The number of a process that writes the work's text to the file, or nothing if it fails."""
    if pid := os.fork():
        return pid
    try:
        os.environ.pop(SPARE_CORE_VARIABLE, None)
        gc.freeze()  # or a collection would copy every page of the parent's memory
        file.write(work())
        file.flush()
    finally:
        os._exit(0)


def _wait_for(pid: int) -> None:
    with suppress(ChildProcessError):
        os.waitpid(pid, 0)
