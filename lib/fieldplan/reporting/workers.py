"""Running tasks side by side, and stopping every process of theirs on Ctrl-C."""

import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed, wait
from contextlib import contextmanager, suppress
from typing import TypeVar

from tqdm import tqdm

Task = TypeVar("Task")
Result = TypeVar("Result")
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Children:
    """The processes that tasks have started. Each leads a process group of its own.

    It is also the file to which their kernels' progress bars go, to be shown beside the build's.
    """

    def __init__(self, tell: Callable[[str], None]) -> None:
        self.pids: set[int] = set()
        self.tell = tell

    def write(self, text: str) -> None:
        if "\r" in text:
            self.tell(text.rstrip("\r").rsplit("\r", 1)[-1].strip())

    def flush(self) -> None:
        """Nothing is held back."""

    def kill(self) -> None:
        for pid in list(self.pids):
            with suppress(OSError):
                if hasattr(os, "killpg"):
                    os.killpg(pid, signal.SIGKILL)
                else:
                    os.kill(pid, signal.SIGTERM)


def default_jobs() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def kernel_environment(scratch: str) -> dict[str, str]:
    """One BLAS thread for each kernel, and none of the user's IPython start-up files."""
    return {**dict.fromkeys(THREAD_VARIABLES, "1"), **os.environ, "IPYTHONDIR": scratch}


@contextmanager
def side_by_side(
    work: Callable[[Task, Children], Result], tasks: Sequence[Task], jobs: int | None, verb: str
) -> Iterator[Iterator[tuple[Task, Future[Result]]]]:
    """Each task with its future, as they finish. Threads suffice, since kernels do the work."""
    bar = tqdm(desc=verb, total=len(tasks), leave=False, unit="report", disable=None)
    children = Children(bar.set_postfix_str)
    with bar, ThreadPoolExecutor(jobs or default_jobs()) as executor:
        futures: dict[Future[Result], Task] = {}
        try:
            for task in tasks:
                futures[executor.submit(work, task, children)] = task
            for future in futures:
                future.add_done_callback(lambda _: bar.update())
            yield ((futures.pop(future), future) for future in as_completed(futures))
        finally:
            with uninterrupted():
                running = [future for future in futures if not future.cancel()]
                # A kernel may still be starting, so keep at it until every task has ended.
                while wait(running, timeout=0.05).not_done:
                    children.kill()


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
