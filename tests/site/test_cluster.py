"""A real Dask scheduler and workers, on loopback, each in a folder of its own."""

import json
import signal
import socket
from dataclasses import replace

import numpy as np
import psutil
import pytest
from distributed import Client

from fieldplan.errors import RunError
from fieldplan.site.notebooks import find_notebook
from fieldplan.site.report import make_job, make_report
from fieldplan.site.runs import make_runs
from fieldplan.site.workers import Processes

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def scheduler(tmp_path, start, wait_until):
    file = tmp_path / "scheduler/address.json"
    options = ["--port", 0, "--scheduler-file", file, *LOOPBACK]
    process = start("dask", "scheduler", *options, cwd=file.parent)
    wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    return process, json.loads(file.read_text())["address"]


@pytest.fixture
def start_worker(tmp_path, start, scheduler):
    options = [scheduler[1], "--nthreads", 1, *LOOPBACK]
    return lambda name, *more: start("dask", "worker", *options, *more, cwd=tmp_path / name)


@pytest.mark.slow
def test_a_cluster_with_no_shared_disk_gives_the_local_results(
    tmp_path, scheduler, start_worker, start, command, snapshot, wait_until
):
    home, address = tmp_path / "home", scheduler[1]
    (home / "trials").mkdir(parents=True)
    for seed in range(3):
        values = np.random.default_rng(seed).normal(50, 5, (12, 12))
        np.savetxt(home / f"trials/{seed}.csv", values, "%.2f", ",")
    (home / "trials/bad.csv").write_text("1,5,3\n4,lodged,2\n")
    (home / "p.yml").write_text("notebook: smith\nparameters: {data: trials}")
    command("build", "p.yml", "--out", "local", cwd=home, code=2)

    build = start("fieldplan", "build", "p.yml", "--scheduler", address, cwd=home)
    with Client(address) as client:
        wait_until(
            lambda: (
                client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) == 4 + 4
            )  # the inputs, and the runs
        )
    (home / "trials").rename(home / "gone")
    for name in ("first", "second"):
        start_worker(name)
    printed = build.communicate(timeout=300)[0]
    assert build.returncode == 2 and "bad.csv has 'lodged'" in printed, printed

    local, remote = snapshot(home / "local"), snapshot(home / "reports")
    numbers = [name for name in local if name.suffix == ".csv" or name.name == "results.json"]
    assert local.keys() == remote.keys() and len(numbers) > 10
    assert all(local[name] == remote[name] for name in numbers)
    assert not snapshot(tmp_path / "first") and not snapshot(tmp_path / "second")


def napping(write_notebook, folder):
    """Four runs, of which the first to start says which kernel it has, and sleeps."""
    nap = (
        f"import os, time\nfrom fieldplan.notebook import show\nmark = {str(folder / 'kernel')!r}\n"
        "try: os.symlink(str(os.getpid()), mark); time.sleep(600)\nexcept FileExistsError: pass\n"
        "show.results({'square': n * n})"
    )
    write_notebook(folder / "nap.ipynb", "n = 0", nap)
    (folder / "p.yml").write_text("notebook: nap.ipynb\ngrid: {n: [1, 2, 3, 4]}")
    return folder / "kernel"


@pytest.mark.slow
def test_a_worker_killed_in_mid_run_loses_nothing(
    tmp_path, scheduler, start_worker, start, write_notebook, wait_until
):
    mark = napping(write_notebook, tmp_path)
    workers = [start_worker(name, "--no-nanny") for name in ("first", "second")]
    build = start("fieldplan", "build", "p.yml", "--scheduler", scheduler[1], cwd=tmp_path)
    wait_until(mark.is_symlink)
    worker, kernel = next(
        (worker, child)
        for worker in workers
        for child in worker.children(recursive=True)
        if child.pid == int(mark.readlink().name)
    )
    worker.kill()
    printed = build.communicate(timeout=300)[0]
    assert build.returncode == 0, printed
    for n in (1, 2, 3, 4):
        record = json.loads((tmp_path / f"reports/p-n-{n}/results.json").read_text())
        assert record["results"] == {"square": n * n}
    assert not kernel.is_running() or kernel.status() == "zombie"


@pytest.mark.slow
def test_a_lost_scheduler_ends_the_build(
    tmp_path, scheduler, start_worker, start, write_notebook, wait_until
):
    mark = napping(write_notebook, tmp_path)
    start_worker("first", "--no-nanny")
    build = start("fieldplan", "build", "p.yml", "--scheduler", scheduler[1], cwd=tmp_path)
    wait_until(mark.is_symlink)
    scheduler[0].kill()
    printed = build.communicate(timeout=120)[0]
    assert build.returncode == 1 and "was lost" in printed and "Traceback" not in printed, printed


@pytest.mark.slow
def test_ctrl_c_ends_the_workers_kernel_and_a_last_workers_death_is_told(
    tmp_path, scheduler, start_worker, start, write_notebook, wait_until
):
    mark = napping(write_notebook, tmp_path)
    worker = start_worker("first", "--no-nanny")
    build = start("fieldplan", "build", "p.yml", "--scheduler", scheduler[1], cwd=tmp_path)
    wait_until(mark.is_symlink)
    kernel = psutil.Process(int(mark.readlink().name))
    build.send_signal(signal.SIGINT)
    assert "Traceback" not in build.communicate(timeout=60)[0] and build.returncode == 130
    wait_until(lambda: not kernel.is_running() or kernel.status() == "zombie")

    mark.unlink()
    build = start("fieldplan", "build", "p.yml", "--scheduler", scheduler[1], cwd=tmp_path)
    wait_until(mark.is_symlink)
    worker.kill()
    assert "has no worker left" in build.stdout.readline()


def test_the_scheduler_holds_one_copy_of_an_input(
    tmp_path, scheduler, start, write_notebook, wait_until
):
    (tmp_path / "big.csv").write_bytes(np.random.default_rng(0).bytes(5_000_000))
    write_notebook(tmp_path / "mine.ipynb", "data = 'big.csv'\nn = 0")
    (tmp_path / "p.yml").write_text(f"notebook: mine.ipynb\ngrid: {{n: {list(range(40))}}}")
    with Client(scheduler[1]) as client:
        before = scheduler[0].memory_info().rss
        start("fieldplan", "build", "p.yml", "--scheduler", scheduler[1], cwd=tmp_path)
        wait_until(
            lambda: client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) >= 40
        )
        assert scheduler[0].memory_info().rss - before < 120e6  # 40 copies would be 200 MB


def test_an_unreachable_scheduler_is_bad_input(tmp_path, command, root):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        arguments = [root / "params/sampling.yml", "--scheduler", address]
        printed = command("build", *arguments, cwd=tmp_path, code=2)
    assert printed.startswith(f"Error: No Dask scheduler answered at {address}")
    assert not (tmp_path / "reports").exists()


def test_a_worker_with_another_library_refuses(tmp_path):
    (run,) = make_runs(find_notebook("sampling", tmp_path, tmp_path), {})
    with pytest.raises(RunError, match="another fieldplan"):
        make_report((replace(make_job(run, True), library="other"), {}), Processes())
