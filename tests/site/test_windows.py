"""What Windows does differently, simulated on any system."""

import os
import pickle
import sys
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import pytest

from fieldplan import InputError
from fieldplan.cli import main
from fieldplan.site.folders import Manifest, place
from fieldplan.site.notebooks import find_notebook
from fieldplan.site.report import make_job
from fieldplan.site.runs import make_runs


@pytest.fixture
def on_windows(tmp_path, monkeypatch, capsys):
    """Run the command as click does on Windows, where it expands patterns unless told not to."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("click.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr("platform.system", lambda: "Windows")
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["fieldplan", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize("star", ["*", "'*'"])
def test_a_star_asks_for_each_trait_and_is_no_file_name(tmp_path, on_windows, star):
    (tmp_path / "f.csv").write_text("row,col,grain,straw\n1,1,5,2\n1,2,7,9\n2,1,4,4\n2,2,8,3\n")
    code, printed = on_windows("inspect", "f.csv", "--value", star)
    assert code == 0 and "value: grain" in printed and "value: straw" in printed


def test_build_expands_its_own_pattern(tmp_path, on_windows):
    (tmp_path / "a.yml").write_text("notebook: curvature\nparameters: {rho: 7}")
    code, printed = on_windows("build", "*.yml")
    assert code == 2 and "rho is 7" in printed


def test_a_job_carries_no_path_of_this_system(tmp_path):
    (tmp_path / "f.csv").write_text("1,5\n3,2\n")
    (run,) = make_runs(find_notebook("smith", tmp_path, tmp_path), {"data": ("f.csv", tmp_path)})
    notebook = replace(run.notebook, path=PureWindowsPath(r"C:\trials\smith.ipynb"))
    inputs = (replace(run.inputs[0], path=PureWindowsPath(r"C:\trials\f.csv")),)
    sent = pickle.dumps(make_job(replace(run, notebook=notebook, inputs=inputs), True))
    assert b"WindowsPath" not in sent and b"PosixPath" not in sent.replace(b"PurePosixPath", b"")
    assert pickle.loads(sent).run.notebook.path.name == "smith.ipynb"


@pytest.mark.parametrize("edited", [False, True])
def test_a_table_left_open_in_excel_changes_nothing(tmp_path, monkeypatch, snapshot, edited):
    names = ["figures/map.svg", "index.html", "tables/book.csv", "results.json"]
    place(tmp_path / "run", dict.fromkeys(names, b"old"), Manifest("run", key="1"))
    (tmp_path / "run/index.html").write_text("mine")
    if edited:
        (tmp_path / "run/tables/book.csv").write_text("yields")
    before, move = snapshot(tmp_path), Path.replace

    def unless_open(source, target):
        if tmp_path / "run/tables/book.csv" in (source, target):
            raise PermissionError(13, "The file is being used by another process")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", unless_open)
    with pytest.raises(InputError, match=r"book\.csv cannot be replaced.*Excel"):
        place(
            tmp_path / "run", dict.fromkeys(["new.svg", *names], b"new"), Manifest("run", key="2")
        )
    assert snapshot(tmp_path) == before
