"""Executing a notebook with papermill, in a kernel of the running interpreter."""

import asyncio
import logging
import os
import re
import signal
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat
import papermill
import psutil
from ipykernel.kernelspec import RESOURCES, get_kernel_dict
from jupyter_client.connect import KernelConnectionInfo
from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_client.provisioning.local_provisioner import LocalProvisioner
from nbformat import NotebookNode
from papermill.exceptions import PapermillExecutionError

from fieldplan.errors import InputError, RunError
from fieldplan.formats import WIDGET
from fieldplan.site.fork_server import FORK_SERVER, can_fork
from fieldplan.site.notebooks import Notebook
from fieldplan.site.workers import Processes

KERNELSPEC = {"name": "python3", "display_name": "Python 3 (ipykernel)", "language": "python"}
LONGEST_SOCKET_PATH = 90
REFUSALS = ("InputError", "AmbiguousFieldError", "NoHarvestError", "NoErrorLeftError")

# papermill logs the errors that are raised here anyway, and warns of types that it cannot parse.
_LOG = logging.getLogger("papermill")
_LOG.setLevel(logging.CRITICAL + 1)


class _ThisInterpreter(KernelSpecManager):
    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        return KernelSpec(resource_dir=RESOURCES, **get_kernel_dict())


class ForkProvisioner(LocalProvisioner):
    """A provisioner whose kernels come from the fork server.

    They are not this process's children, so they are watched and signalled by their number. The
    connection file is left to the base class.
    """

    watched: psutil.Process | None = None

    @property
    def has_process(self) -> bool:
        return self.watched is not None

    async def launch_kernel(self, cmd: list[str], **options: Any) -> KernelConnectionInfo:
        pid = FORK_SERVER.fork(cmd[cmd.index("-f") :], str(options["cwd"]), options["env"])
        self.pid = pid
        self.watched = psutil.Process(pid)
        return self.connection_info

    async def poll(self) -> int | None:
        with suppress(psutil.NoSuchProcess):
            if self.watched and self.watched.is_running() and self.watched.status() != "zombie":
                return None
        return 1  # only the fork server could know the real code

    async def wait(self) -> int | None:
        while await self.poll() is None:
            await asyncio.sleep(0.01)
        self.watched = None
        return 1

    async def send_signal(self, signum: int) -> None:
        if self.watched is not None:
            # A kernel leads a process group, which holds whatever it started.
            with suppress(ProcessLookupError):
                os.killpg(self.watched.pid, signum)

    async def kill(self, restart: bool = False) -> None:
        await self.send_signal(signal.SIGKILL)

    async def terminate(self, restart: bool = False) -> None:
        await self.send_signal(signal.SIGTERM)


def execute(
    notebook: Notebook,
    parameters: Mapping[str, Any],
    folder: Path,
    environment: Mapping[str, str],
    processes: Processes,
) -> NotebookNode:
    """The executed notebook. It runs in ``folder``, whose parent must be a scratch folder."""
    pids: list[int] = []
    begun: list[int] = []

    class Manager(AsyncKernelManager):
        def __init__(self, **options: Any) -> None:
            super().__init__(**options, kernel_spec_manager=_ThisInterpreter(), log=_LOG)
            self.connection_file = str(folder.parent / "kernel.json")
            # Kernels that start together can be handed the same TCP port; sockets in files cannot.
            socket = str(folder.parent / "socket")
            if os.name == "posix" and len(os.fsencode(socket)) < LONGEST_SOCKET_PATH:
                self.transport = "ipc"
                self.ip = socket

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            if can_fork():
                self.provisioner = ForkProvisioner(kernel_spec=self.kernel_spec, parent=self)
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            await super().start_kernel(
                **options | quiet | {"cwd": folder, "env": dict(environment)}
            )
            pids.append(self.provisioner.pid)  # type: ignore[union-attr]
            processes.pids.update(pids)

    document = nbformat.reads(notebook.content, as_version=4)
    document.metadata.kernelspec = nbformat.from_dict(KERNELSPEC)
    try:
        executed = papermill.execute_notebook(
            document,
            None,
            dict(parameters),
            kernel_name=KERNELSPEC["name"],
            progress_bar=False,
            stderr_file=processes,
            kernel_manager_class=Manager,
            shutdown_kernel="immediate",
            record_timing=False,
            store_widget_state=False,
            on_cell_execute=lambda cell, cell_index: begun.append(cell_index),
        )
    except PapermillExecutionError as error:
        place = _place(notebook, error.cell_index, bool(parameters))
        if error.ename in REFUSALS:
            raise InputError(error.evalue) from None
        raise RunError(f"{place} failed with {error.ename}: {error.evalue}") from None
    except RuntimeError as error:
        place = _place(notebook, begun[-1], bool(parameters)) if begun else notebook.path.name
        raise RunError(
            f"{place}: the kernel died ({error}). It may have run out of memory."
        ) from None
    finally:
        processes.pids.difference_update(pids)
    return _tidied(executed, parameters)


def _place(notebook: Notebook, index: int, injected: bool) -> str:
    """A cell as the user's own notebook counts it, without the one that papermill adds."""
    tagged = [i for i, (_, _, tags) in enumerate(notebook.cells) if "parameters" in tags]
    again = any("injected-parameters" in tags for _, _, tags in notebook.cells)
    index -= injected and not again and index > tagged[0]
    code = [line for line in notebook.cells[index][1].splitlines() if re.match(r"[^\s#]", line)]
    return f"{notebook.path.name}, cell {index + 1} ({(code or [''])[0][:60]})"


def _tidied(executed: NotebookNode, parameters: Mapping[str, Any]) -> NotebookNode:
    """Without times and paths. Warnings go too: they name the files of this machine."""
    executed.metadata.papermill = nbformat.from_dict({"parameters": dict(parameters)})
    for cell in executed.cells:
        cell.metadata.pop("papermill", None)
        cell.metadata.pop("execution", None)
        if not cell.metadata.get("tags"):
            cell.metadata.pop("tags", None)
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
            for output in cell.outputs:
                output.get("data", {}).pop(WIDGET, None)  # it lives only as long as its kernel
    return executed
