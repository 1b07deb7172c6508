"""A pool whose workers are those of a Dask cluster."""

import logging
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager

from fieldplan.errors import InputError
from fieldplan.reporting.errors import RunError
from fieldplan.reporting.workers import Children, Pool, say

CONNECT_SECONDS = 5
# Enough waiting runs for a cluster that is still growing, and few enough to hold their inputs.
LEAST_IN_FLIGHT = 64


@contextmanager
def cluster_pool(address: str, jobs: int | None) -> Iterator[Pool]:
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
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError):
        raise InputError(
            f"No Dask scheduler answered at {address} within {CONNECT_SECONDS} seconds. Give the "
            "address that `dask scheduler` prints, or leave --scheduler out to build here."
        ) from None
    with client:
        threads = sum(client.nthreads().values())
        if not threads:
            say(f"The scheduler at {address} has no worker yet. Waiting for one.", err=True)
        try:
            width = jobs or max(2 * threads, LEAST_IN_FLIGHT)
            yield Pool(client.get_executor(pure=False), width, Children())
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise RunError(
                f"The scheduler at {address} was lost. Finished reports are kept: run the "
                "command again to go on."
            ) from None
