"""Slow outputs, made on a spare core while a build's notebook goes on."""

import gc
import json
import os
import tempfile
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import ParamSpec

from IPython.display import display
from IPython.utils.capture import capture_output

from fieldplan.formats import LATER, SPARE_CORE_VARIABLE

Arguments = ParamSpec("Arguments")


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

        with tempfile.NamedTemporaryFile("w", dir=folder, delete=False) as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            if os.fork() == 0:
                try:
                    del os.environ[SPARE_CORE_VARIABLE]
                    gc.disable()  # a collection would copy every page of the parent's memory
                    with capture_output() as captured:
                        shows(*arguments, **keywords)
                    json.dump([[each.data, each.metadata] for each in captured.outputs], file)
                    file.flush()
                finally:
                    os._exit(0)
        display({LATER: Path(file.name).name}, raw=True)
        return None

    return meanwhile
