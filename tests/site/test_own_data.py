"""Reports on a user's own files and notebooks."""

import json

import pytest
from PIL import Image


def results(folder):
    return json.loads((folder / "results.json").read_text())["results"]


@pytest.mark.slow
def test_a_users_field_and_a_new_rho(tmp_path, shared, command):
    rice = shared / "data/uniformity/gomez.rice.csv"
    command("run", "smith", "-p", "data", rice, "--out", "rice", cwd=tmp_path)
    assert results(tmp_path / "rice")["sizes"][-1]["variance"] == pytest.approx(9044.539, rel=0.1)
    command("run", "curvature", "-p", "rho", "0.35", "--out", "rho", cwd=tmp_path)
    assert results(tmp_path / "rho")["rho"] == pytest.approx(0.35)


def test_an_anova_table_from_a_file_of_values(tmp_path, command):
    (tmp_path / "soy.yml").write_text(
        "mean_squares: [452, 10589, 5938, 2862]\nsizes: [48, 4, 2, 1]\n"
        "degrees_of_freedom: [2, 22, 36, 72]\n"
    )
    command("run", "smith", "-f", "soy.yml", "--out", "soy", cwd=tmp_path)
    assert results(tmp_path / "soy")["b"] == pytest.approx(0.6372, abs=5e-5)


@pytest.mark.slow
def test_each_field_gets_a_report_and_names_stay_text(tmp_path, command, browser):
    sites = ["=1+1", "<img src=x>$a$"]
    lines = [
        f"{s},{r},{c},{(7 * r + c * c + len(s)) % 11}"
        for s in sites
        for r in range(6)
        for c in range(6)
    ]
    (tmp_path / "<i>.csv").write_text("\n".join([r"site,row,col,<b>$\kg{$ *x*", *lines]))
    arguments = ["-p", "data", "<i>.csv", "-p", "where", "site=*", "--out", "out"]
    command("run", "smith", *arguments, cwd=tmp_path)
    assert len((tmp_path / "out/smith-summary.csv").read_text().splitlines()) == 3
    page = browser.new_context(offline=True).new_page()
    for path in (tmp_path / "out").rglob("index.html"):
        page.goto(path.as_uri())
        assert not page.locator("b, i, img[src=x]").count()
        assert any(name in page.inner_text("body") for name in sites)
        assert path.parent.name == "out" or r"<b>$\kg{$ *x*" in page.inner_text("main")


@pytest.mark.slow
def test_a_users_notebook_builds_checks_and_joins_the_site(tmp_path, command, write_notebook):
    draw = "import matplotlib.pyplot as plt, pandas as pd\nplt.plot([0, rate])\nplt.show()"
    path = write_notebook(
        tmp_path / "mine.ipynb", "rate = 1.0", draw, "pd.DataFrame([[rate] * 30])"
    )
    Image.new("RGB", (9, 9)).save(tmp_path / "photo.png")
    path.write_text(path.read_text().replace("# My question", "# My question\\n![Us](photo.png)"))
    (tmp_path / "p.yml").write_text("notebook: mine.ipynb\ngrid: {rate: [1, 2]}")
    command("build", "p.yml", cwd=tmp_path)
    (tmp_path / "p.yml").write_text("notebook: mine.ipynb\ngrid: {rate: [1, 2, 10]}")
    assert command("build", "p.yml", cwd=tmp_path).count("up to date") == 2
    index, page = (
        (tmp_path / "reports" / name / "index.html").read_text() for name in ("", "p-rate-2")
    )
    assert "My question" in index and index.count("<img") == 1 and "p-rate-10/" in index
    assert page.index("../p-rate-1/") < page.index("../p-rate-10/")
    assert "photo.png" not in page and page.count('src="data:image/png') == 2
    assert "3 of 3 reports hold" in command("check", cwd=tmp_path)


@pytest.mark.slow
def test_a_class_copy_has_the_exercises_without_their_solutions(tmp_path, command):
    command("init", "teacher", cwd=tmp_path)
    command("init", "class", "--no-solutions", cwd=tmp_path)
    lessons = sorted((tmp_path / "teacher/notebooks/lessons").glob("*.ipynb"))
    assert len(lessons) == 8
    for path in lessons:
        cells = json.loads(path.read_text())["cells"]
        solutions = [cell for cell in cells if "solution" in cell["metadata"].get("tags", [])]
        assert sum(cell["cell_type"] == "code" and bool(cell["outputs"]) for cell in solutions) >= 3
        copy = json.loads((tmp_path / "class/notebooks/lessons" / path.name).read_text())["cells"]
        blanks = [cell for cell in copy if cell["source"] == "# Your answer"]
        assert len(blanks) >= 3 and not any(cell["outputs"] for cell in blanks)
        assert [c for c in copy if c not in blanks] == [c for c in cells if c not in solutions]
    command("run", "lesson_1_neighbours", "--out", "out", cwd=tmp_path / "class")
    assert "Solution" not in (tmp_path / "class/out/index.html").read_text()
