"""Builds that are stopped, killed, crowded or denied. None may leave a half-written report."""

import errno
import signal
from pathlib import Path

import pytest

from fieldplan.site.folders import ASIDE, Manifest, is_current, place, read_manifest


def is_whole(folder):
    manifest = read_manifest(folder)
    return "results.json" in manifest.files and manifest.key and is_current(folder, manifest.key)


def is_gone(process):
    return not process.is_running() or process.status() == "zombie"


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_build_keeps_its_reports_leaves_no_kernel_and_resumes(
    tmp_path, command, write_notebook, start, wait_until, snapshot, stop
):
    slow, started = tmp_path / "slow", tmp_path / "started"
    nap = (
        f"import os, time\nif n == 2 and os.path.exists({str(slow)!r}):\n"
        f"    open({str(started)!r}, 'w').close(); time.sleep(600)"
    )
    write_notebook(tmp_path / "mine.ipynb", "n = 0\nversion = 0", nap)
    (tmp_path / "p.yml").write_text("notebook: mine.ipynb\ngrid: {n: [2]}")
    command("build", "p.yml", cwd=tmp_path)
    before = (tmp_path / "reports/p-n-2/results.json").read_bytes()
    slow.touch()
    (tmp_path / "p.yml").write_text(
        "notebook: mine.ipynb\nparameters: {version: 1}\ngrid: {n: [1, 2, 3]}"
    )
    build = start("fieldplan", "build", "p.yml", "--jobs", 1, cwd=tmp_path)
    wait_until(lambda: started.exists() and (tmp_path / "reports/p-n-1").exists())
    kernels = build.children(recursive=True)
    build.send_signal(stop)
    assert "Traceback" not in build.communicate(timeout=60)[0]
    assert build.returncode == (-stop if stop == signal.SIGKILL else 130)
    assert kernels and wait_until(lambda: all(map(is_gone, kernels)))
    assert (tmp_path / "reports/p-n-2/results.json").read_bytes() == before
    assert [is_whole(folder) for folder in (tmp_path / "reports").glob("p-*")] == [True] * 2

    slow.unlink()
    (tmp_path / f"reports/{ASIDE}left").mkdir()
    printed = command("build", "p.yml", cwd=tmp_path)
    assert "up to date p-n-1" in printed and printed.count("built") == 2
    assert not list(tmp_path.rglob(f"{ASIDE}*"))


@pytest.mark.slow
def test_two_builds_into_one_folder_both_finish(tmp_path, write_notebook, start):
    table = "show.table(pd.DataFrame({'who': [who]}), who, 'Who made it.')"
    imports = "import pandas as pd\nfrom fieldplan.notebook import show"
    write_notebook(tmp_path / "mine.ipynb", "n = 0\nwho = ''", imports, table)
    builds = []
    for who, numbers in {"ann": [1, 2, 3, 4], "bo": [1, 2, 3, 5]}.items():
        (tmp_path / who).mkdir()
        (tmp_path / who / "p.yml").write_text(
            f"notebook: ../mine.ipynb\nparameters: {{who: {who}}}\ngrid: {{n: {numbers}}}"
        )
        builds.append(start("fieldplan", "build", f"{who}/p.yml", cwd=tmp_path))
    for build in builds:
        printed = build.communicate(timeout=300)[0]
        assert build.returncode == 0, printed
    for folder in (tmp_path / f"reports/p-n-{n}" for n in range(1, 6)):
        (table,) = (folder / "tables").iterdir()
        assert is_whole(folder) and f'"{table.stem}"' in (folder / "results.json").read_text()
        assert f"{folder.name}/index.html" in (tmp_path / "reports/index.html").read_text()


def test_a_folder_that_cannot_be_written_is_refused_at_once(tmp_path, command):
    """Permissions do not stop root, as which CI runs, but nobody can write to /proc."""
    printed = command("build", "--out", "/proc/reports", cwd=tmp_path, code=2)
    assert printed == "Error: /proc is no folder that can be written to. Give another --out.\n"


@pytest.mark.parametrize("is_new", [True, False])
def test_a_full_disk_changes_nothing(tmp_path, monkeypatch, snapshot, is_new):
    if not is_new:
        place(tmp_path / "run", {"index.html": b"old", "results.json": b"old"}, Manifest("run"))
    before, write = snapshot(tmp_path), Path.write_bytes

    def until_full(path, content):
        if content == b"too much":
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", until_full)
    with pytest.raises(OSError, match="No space"):
        place(
            tmp_path / "run", {"index.html": b"new", "results.json": b"too much"}, Manifest("run")
        )
    assert snapshot(tmp_path) == before and (tmp_path / "run").exists() != is_new
