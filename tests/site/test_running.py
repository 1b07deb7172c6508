import json
import sys

import nbformat
import pytest

from fieldplan import InputError
from fieldplan.formats import MIME
from fieldplan.site.folders import MANIFEST, Manifest, place, read_manifest


def test_a_run_uses_this_interpreter_whatever_kernels_are_registered(
    tmp_path, command, write_notebook
):
    decoy = tmp_path / "jupyter/kernels/python3"
    decoy.mkdir(parents=True)
    (decoy / "kernel.json").write_text(
        '{"argv": ["false"], "display_name": "x", "language": "python"}'
    )
    text = "\"; raise SystemExit('{x}') # \\ \n é <b>"
    write_notebook(
        tmp_path / "mine.ipynb",
        "flag = True\ntext = ''",
        f"import sys\nassert sys.prefix == {sys.prefix!r}\nassert flag is False\nprint(text)",
    )
    arguments = ["run", "mine.ipynb", "-p", "flag", "false", "-p", "text", text, "--out", "a {b}"]
    command(
        *arguments,
        cwd=tmp_path,
        env={"JUPYTER_PATH": str(tmp_path / "jupyter"), "PATH": "/nowhere"},
    )
    record = json.loads((tmp_path / "a {b}/results.json").read_text())
    assert record["parameters"] == {"flag": False, "text": text}
    assert "<b>" not in (tmp_path / "a {b}/index.html").read_text()


@pytest.mark.slow
def test_only_what_changed_is_run_again(tmp_path, command, write_notebook, snapshot):
    folder = tmp_path / "my façade"
    folder.mkdir()
    data, file = folder / "año 1.csv", folder / "p.yml"
    data.write_text("1")
    cells = ["data = None\nn = 1", "print(open(data).read(), n)"]
    write_notebook(folder / "mine.ipynb", *cells)
    file.write_text("notebook: mine.ipynb\nparameters: {data: año 1.csv}")

    def rebuilt(*more):
        return "up to date" not in command("build", "my façade/p.yml", *more, cwd=tmp_path)

    assert rebuilt()
    assert not rebuilt()
    assert rebuilt("--force")
    data.write_text("2")
    assert rebuilt()
    file.write_text("notebook: mine.ipynb\nparameters: {data: año 1.csv, n: 2}")
    assert rebuilt()
    write_notebook(folder / "mine.ipynb", *cells, "pass")
    assert rebuilt()
    (tmp_path / "reports/p/index.html").unlink()
    assert rebuilt()
    assert not any(
        str(tmp_path).encode() in content for content in snapshot(tmp_path / "reports").values()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "message"),
    [("1 / 0", "ZeroDivisionError"), ("import os; os._exit(9)", "kernel died")],
)
def test_a_failure_names_the_cell_keeps_the_last_report_and_stops_no_other(
    tmp_path, command, write_notebook, snapshot, fault, message
):
    write_notebook(tmp_path / "mine.ipynb", "fail = False", "pass", f"if fail: {fault}")
    (tmp_path / "p.yml").write_text("notebook: mine.ipynb\nruns: {a: {}}")
    command("build", "p.yml", cwd=tmp_path)
    before = snapshot(tmp_path / "reports/p-a")
    (tmp_path / "p.yml").write_text("notebook: mine.ipynb\nruns: {a: {fail: true}, b: {}}")
    printed = command("build", "p.yml", "--jobs", "1", cwd=tmp_path, code=1)
    assert "mine.ipynb, cell 4" in printed and message in printed
    assert snapshot(tmp_path / "reports/p-a") == before
    assert "p-b/index.html" in (tmp_path / "reports/index.html").read_text()


def test_each_run_starts_clean_with_one_blas_thread(tmp_path, command, write_notebook):
    checks = (
        "import os, numpy as np, psutil\n"
        "assert 'left' not in dir() and not hasattr(np, 'left') and 'LEFT' not in os.environ\n"
        "left = np.left = os.environ['LEFT'] = 'behind'\n"
        "threads = psutil.Process().num_threads()\n"
        "np.ones((600, 600)) @ np.ones((600, 600))\n"
        "assert psutil.Process().num_threads() == threads\n"
        "assert os.environ['OMP_NUM_THREADS'] == '1'\n"
        "from fieldplan.notebook import show\n"
        "show.results({'draw': np.random.rand()})"
    )
    write_notebook(tmp_path / "mine.ipynb", "n = 0", checks)
    (tmp_path / "p.yml").write_text("notebook: mine.ipynb\ngrid: {n: [1, 2]}")
    command("build", "p.yml", "--jobs", 1, cwd=tmp_path)
    first, second = (json.loads(p.read_text()) for p in tmp_path.glob("reports/*/results.json"))
    assert first["results"] != second["results"]


def test_bad_data_found_in_the_kernel_exits_2_with_one_message(tmp_path, command):
    (tmp_path / "f.csv").write_text("1,5,3\n4,lodged,2\n")
    printed = command("run", "smith", "-p", "data", "f.csv", "--out", "out", cwd=tmp_path, code=2)
    assert printed.startswith("Error: f.csv has 'lodged' at row 2, column 2")
    assert printed.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_only_files_that_fieldplan_wrote_are_removed(tmp_path, snapshot):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables/mine.csv").write_text("mine")
    files = {"index.html": b"1", "tables/old.csv": b"1", "tables/edited.csv": b"1"}
    place(tmp_path, files, Manifest("run"))
    (tmp_path / "tables/edited.csv").write_text("edited")
    place(tmp_path, {"index.html": b"2"}, Manifest("run"))
    left = {
        str(name): content for name, content in snapshot(tmp_path).items() if name.name != MANIFEST
    }
    assert left == {
        "index.html": b"2",
        "tables/mine.csv": b"mine",
        "tables/edited.edited-1.csv": b"edited",
    }
    with pytest.raises(InputError, match="did not write it"):
        place(tmp_path, {"index.html": b"3", "tables/mine.csv": b"3"}, Manifest("run"))
    with pytest.raises(InputError, match="single report"):
        place(tmp_path, {"index.html": b"3"}, Manifest("site"))
    assert (tmp_path / "index.html").read_text() == "2"


def test_a_manifest_cannot_reach_outside_its_folder(tmp_path):
    stored = {"kind": "run", "key": "", "entry": {}, "files": {"../x": "", "/x": "", "x": ""}}
    (tmp_path / MANIFEST).write_text(json.dumps(stored))
    assert list(read_manifest(tmp_path).files) == ["x"]


@pytest.mark.parametrize("out", [".", "index.html", "index.html/below"])
def test_a_users_file_in_the_way_is_refused(tmp_path, command, out):
    (tmp_path / "index.html").write_text("mine")
    assert "another --out" in command("run", "curvature", "--out", out, cwd=tmp_path, code=2)
    assert (tmp_path / "index.html").read_text() == "mine"


@pytest.mark.parametrize("switch", ["1", "0"])
def test_kernels_are_forked_unless_that_is_switched_off(tmp_path, command, write_notebook, switch):
    launcher = "import psutil\nprint(psutil.Process().cmdline())"
    write_notebook(tmp_path / "mine.ipynb", "n = 0", launcher)
    command("run", "mine.ipynb", "--out", "out", cwd=tmp_path, env={"FIELDPLAN_FORK": switch})
    page = (tmp_path / "out/index.html").read_text()
    forked = switch == "1" and sys.platform == "linux"
    assert ("fork_server" in page, "ipykernel_launcher" in page) == (forked, not forked)


def test_figures_keep_their_places_and_their_errors(tmp_path, command, write_notebook):
    cell = (
        "from fieldplan.draw import new_axes\nfrom fieldplan.notebook import show\n"
        "ax = new_axes()\nax.plot([1, 2])\nshow.text('Before.')\n"
        "show.figure(ax, name, 'Drawn.', 'A line.')\nax.plot([5, 6])\nshow.text('After.')"
    )
    count = f"open({str(tmp_path / 'runs')!r}, 'a').write('x')"
    write_notebook(tmp_path / "mine.ipynb", "name = 'line'", count, cell)
    run = ["run", "mine.ipynb", "--out", "out"]
    command(*run, cwd=tmp_path)
    outputs = nbformat.read(tmp_path / "out/report.ipynb", 4).cells[-1].outputs
    assert [o.data["text/plain"] for o in outputs] == ["Before.", "A line.", "Drawn.", "After."]
    assert "6" not in outputs[1].data[MIME]["data"]
    assert (tmp_path / "out/figures/line.svg").is_file() and (tmp_path / "runs").read_text() == "x"
    assert "Use letters" in command(*run, "-p", "name", "a/b", cwd=tmp_path, code=2)


def test_a_parameter_called_range_does_not_hide_pythons(tmp_path, command, write_notebook):
    cell = (
        "from fieldplan.notebook import show\nshow.begin(globals())\n"
        "show.results({'steps': [range_ * n for n in range(3)]})"
    )
    write_notebook(tmp_path / "mine.ipynb", "range_: float = 1  # A range.", cell)
    command("run", "mine.ipynb", "-p", "range", 5, "--out", "out", cwd=tmp_path)
    record = json.loads((tmp_path / "out/results.json").read_text())
    assert (record["parameters"], record["results"]) == ({"range": 5}, {"steps": [0, 5, 10]})
