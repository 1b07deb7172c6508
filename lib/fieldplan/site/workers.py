"""Running tasks side by side, and stopping them on Ctrl-C."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from tqdm import tqdm

Task = TypeVar("Task")
Result = TypeVar("Result")
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Processes:
    """The processes that tasks have started. Each leads a process group of its own.

    It is also the file to which their kernels' progress bars go, for ``status`` to hold the latest.
    """

    def __init__(self) -> None:
        self.pids: set[int] = set()
        self.status = ""

    def write(self, text: str) -> None:
        """Keep the latest line of a kernel's progress bar."""
        if "\r" in text:
            self.status = text.rstrip("\r").rsplit("\r", 1)[-1].strip()

    def flush(self) -> None:
        """Nothing is held back."""

    def kill(self) -> None:
        """Kill every process, with whatever it started."""
        for pid in list(self.pids):
            with suppress(OSError):
                if hasattr(os, "killpg"):
                    os.killpg(pid, signal.SIGKILL)
                else:
                    os.kill(pid, signal.SIGTERM)


@dataclass(frozen=True)
class Pool:
    """An executor, and how many tasks it is given at a time.

    ``share`` turns a file's content into what tasks carry in its place. ``watch`` is called now and
    then while they run. ``stoppable`` makes work that ends when the pool is left.
    """

    executor: Executor
    width: int
    processes: Processes
    share: Callable[[bytes], Any] = bytes
    watch: Callable[[], None] = lambda: None
    stoppable: Callable[[Any], Any] = lambda work: work


@contextmanager
def local_pool(jobs: int | None) -> Iterator[Pool]:
    """A pool on this machine. Threads suffice, since kernels do the work."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs = jobs or cores or 1
    with ThreadPoolExecutor(jobs) as executor:
        yield Pool(executor, 2 * jobs, Processes())


def kernel_environment(scratch: str | None = None) -> dict[str, str]:
    """A kernel's variables: one BLAS thread, and none of the user's IPython start-up files."""
    own = {"IPYTHONDIR": scratch} if scratch else {}
    return {**dict.fromkeys(THREAD_VARIABLES, "1"), **os.environ, **own}


@contextmanager
def in_parallel(
    work: Callable[[Task, Processes], Result],
    tasks: Iterable[Task],
    count: int,
    pool: Pool,
    verb: str,
) -> Iterator[Iterator[tuple[Task, Future[Result]]]]:
    """Each task with its future, as they finish. Tasks are drawn only as there is room for them."""
    pending: dict[Future[Result], Task] = {}

    def finished(waiting: Iterator[Task]) -> Iterator[tuple[Task, Future[Result]]]:
        while True:
            for task in islice(waiting, pool.width - len(pending)):
                pending[pool.executor.submit(work, task, pool.processes)] = task
            if not pending:
                return
            for future in wait(pending, 0.5, FIRST_COMPLETED).done:
                bar.update()
                yield pending.pop(future), future
            bar.set_postfix_str(pool.processes.status)
            pool.watch()

    with tqdm(desc=verb, total=count, leave=False, unit="report", disable=None) as bar:
        try:
            yield finished(iter(tasks))
        finally:
            with uninterrupted():
                running = [future for future in pending if not future.cancel()]
                # A kernel may still be starting, so keep at it until every task has ended.
                while wait(running, timeout=0.05).not_done:
                    pool.processes.kill()


def say(line: str, err: bool = False) -> None:
    """Print above the progress bar."""
    tqdm.write(line, sys.stderr if err else sys.stdout)
    sys.stdout.flush()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until a short step is complete."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if caught:
        signal.raise_signal(caught[0])
