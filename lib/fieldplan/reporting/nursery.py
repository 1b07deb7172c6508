"""Kernels forked from one process that has loaded the libraries, which saves seconds a run.

That process runs no notebook, so each kernel starts with a clean namespace. It ends, and takes its
kernels with it, as soon as its parent does, however that ends.
"""

import gc
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any, NoReturn

import psutil

from fieldplan.reporting.workers import kernel_environment

# Elsewhere, system libraries may not survive a fork, and kernels start afresh.
CAN_FORK = sys.platform == "linux"
PRELOADED = (
    "ipykernel.kernelapp",
    "fieldplan.notebook",
    "fieldplan.display.reading",
    "fieldplan.fields.read",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_svg",
)


class Kernel(psutil.Process):
    """A forked kernel, with as much of ``Popen`` as jupyter_client uses."""

    stdin = stdout = stderr = None

    def poll(self) -> int | None:
        with suppress(psutil.NoSuchProcess):
            if self.is_running() and self.status() != psutil.STATUS_ZOMBIE:
                return None
        return 1

    def wait(self, timeout: float | None = None) -> int:
        return 1

    def send_signal(self, sig: int) -> None:
        with suppress(psutil.NoSuchProcess):
            super().send_signal(sig)

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)


class Nursery:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._process: subprocess.Popen[str] | None = None

    def start(self) -> "subprocess.Popen[str] | None":
        """Begin loading, without waiting for it."""
        with self._lock:
            if CAN_FORK and (self._process is None or self._process.poll() is not None):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    env=kernel_environment(),
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    text=True,
                    start_new_session=True,
                )
            return self._process

    def fork(self, arguments: Sequence[str], folder: str, environment: Mapping[str, str]) -> Kernel:
        with self._lock:
            process = self.start()
            assert process and process.stdin and process.stdout
            print(json.dumps([arguments, folder, environment]), file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise RuntimeError("no kernel could be started")
            return Kernel(int(answer))


NURSERY = Nursery()


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    # ipykernel would set this before a notebook loads matplotlib.
    os.environ.setdefault("MPLBACKEND", "module://matplotlib_inline.backend_inline")
    for name in PRELOADED:
        import_module(name)
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    try:
        for line in sys.stdin:
            if (pid := os.fork()) == 0:
                replies.close()
                _become_kernel(*json.loads(line))
            print(pid, file=replies, flush=True)
    finally:
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                child.kill()
        os._exit(0)


def _become_kernel(arguments: list[str], folder: str, environment: dict[str, Any]) -> NoReturn:
    import numpy as np
    import pandas as pd
    from ipykernel.kernelapp import IPKernelApp

    try:
        os.setsid()
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.chdir(folder)
        os.environ.update(environment)
        # What these two settle as they load must be as it is in a kernel started afresh.
        np.random.seed()  # noqa: NPY002
        pd.set_option("display.max_columns", 20)
        sys.argv = ["ipykernel_launcher", *arguments]
        IPKernelApp.launch_instance(parent_handle=os.getppid())
    finally:
        os._exit(0)


if __name__ == "__main__":
    _serve()
