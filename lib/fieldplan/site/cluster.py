"""Running tasks on a Dask cluster."""

import hashlib
import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

from fieldplan.errors import InputError, RunError
from fieldplan.site.workers import Pool, Processes, Result, Task, say

CONNECT_SECONDS = 5
WATCH_SECONDS = 1
# Enough waiting runs for a cluster that is still growing, and few enough to hold their inputs.
LEAST_IN_FLIGHT = 64


@contextmanager
def cluster_pool(address: str, jobs: int | None) -> Iterator[Pool]:
    """A pool whose workers are those of the Dask cluster at an address."""
    with _connected(address) as client:
        from distributed import Event

        stop = Event(f"stop-{client.id}", client)
        had_workers: bool | None = None

        def watch() -> None:
            nonlocal had_workers
            has_workers = bool(client.nthreads())
            if not has_workers and had_workers is not False:
                when = "yet" if had_workers is None else "left"
                say(
                    f"The scheduler at {address} has no worker {when}. Waiting for one; Ctrl-C "
                    "stops the build and keeps the finished reports.",
                    err=True,
                )
            had_workers = has_workers

        def share(content: bytes) -> Any:
            # As a task it outlives any worker, and the scheduler holds one copy for each key.
            return client.submit(bytes, content, key=f"input-{hashlib.sha256(content).hexdigest()}")

        try:
            watch()
            width = jobs or max(2 * sum(client.nthreads().values()), LEAST_IN_FLIGHT)
            stoppable = partial(partial, _until_stopped, stop.name)
            yield Pool(client.get_executor(pure=False), width, Processes(), share, watch, stoppable)
        except (KeyboardInterrupt, GeneratorExit):
            if client.status == "running":
                stop.set()
            raise
        except Exception as error:
            if (
                client.status == "running"
                and not isinstance(error, CancelledError)
                and not _lost(error)
            ):
                raise
            raise RunError(
                f"The scheduler at {address} was lost. Finished reports are kept: run the "
                "command again to go on."
            ) from None


def _lost(error: Exception) -> bool:
    from distributed.comm.core import CommClosedError

    return isinstance(error, CommClosedError) or "Timed out trying to connect" in str(error)


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            f"scheduler is {address}, but a cluster needs Dask, which is not installed. "
            "Run: pip install 'fieldplan[cluster]'"
        ) from None
    for name in ("distributed", "distributed.client"):  # their errors come back as ours
        logging.getLogger(name).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", "Sending large graph")
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError):
        raise InputError(
            f"No Dask scheduler answered at {address} within {CONNECT_SECONDS} seconds. Give the "
            "address that `dask scheduler` prints, or leave --scheduler out to build here."
        ) from None


def _until_stopped(
    stop: str, work: Callable[[Task, Processes], Result], task: Task, processes: Processes
) -> Result:
    """Do a task on a worker. Dask cannot stop one, so the event ``stop`` kills its kernel."""
    from distributed import Event, get_client

    stopped = Event(stop, get_client())
    done = threading.Event()

    def watch() -> None:
        while not done.wait(WATCH_SECONDS):
            if stopped.is_set():
                processes.kill()

    threading.Thread(target=watch, daemon=True).start()
    try:
        return work(task, processes)
    finally:
        done.set()
