"""The wheel, installed outside the checkout, and the pages that it builds."""

import json
import site
import subprocess
import sys
import venv

import pytest
from PIL import Image


@pytest.fixture(scope="module")
def python(tmp_path_factory, root):
    """An environment with fieldplan from its wheel, which borrows this one's other packages."""
    folder = tmp_path_factory.mktemp("installed")
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, root]
    subprocess.run(build, check=True, capture_output=True)
    venv.create(folder / "env", symlinks=True)
    python = folder / "env/bin/python"
    install = [
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        "--no-index",
    ]
    subprocess.run([*install, *folder.glob("*.whl")], check=True, capture_output=True)
    packages = next(folder.glob("env/lib/*/site-packages"))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    where = subprocess.check_output([python, "-c", "import fieldplan; print(fieldplan.__file__)"])
    assert where.decode().startswith(str(packages))
    return python


@pytest.fixture(scope="module")
def built(tmp_path_factory, python, command):
    folder = tmp_path_factory.mktemp("empty")
    printed = command("build", cwd=folder, python=python)
    assert printed.strip().endswith(str(folder / "reports/index.html"))
    return folder / "reports"


def results(folder):
    text = (folder / "results.json").read_text()
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} in JSON"))["results"]


def test_the_suite_has_its_results_and_figures_for_print(built):
    shapes = results(built / "curvature-rho-0.3")["shapes"]
    knee = next(shape for shape in shapes if (shape["l"], shape["k"]) == (2, 5))
    assert (knee["h_opt"], knee["r_c"]) == pytest.approx((1.99343, 0.43449), abs=1e-5)
    assert results(built / "smith_paper")["soybean"]["b"] == pytest.approx(0.6459, abs=5e-5)
    mercer = results(built / "smith-mercer-hall-wheat")
    assert mercer["optimum_units"] == pytest.approx(4 * mercer["b"] / (1 - mercer["b"]))
    with Image.open(built / "smith_paper/figures/fir-law.png") as image:
        assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)


def test_the_suite_holds_on_another_processor(built, python, command):
    """NumPy and OpenBLAS are made to use older instructions, which round differently."""
    older = {"OPENBLAS_CORETYPE": "Nehalem", "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4"}
    count = len(list(built.glob("*/results.json")))
    assert f"{count} of {count} reports hold" in command(
        "check", cwd=built.parent, python=python, env=older
    )


def test_every_page_opens_with_the_network_blocked(built, browser):
    page = browser.new_context(offline=True, bypass_csp=True).new_page()
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((built / "index.html").as_uri())
    links = page.eval_on_selector_all(".runs a", "links => links.map(a => a.href)")
    assert sorted(links) == sorted(path.as_uri() for path in built.glob("*/index.html"))
    for link in links:
        page.goto(link)
        text = page.inner_text("main")
        assert page.locator("h1 + .answer").count() == 1, link
        assert page.locator("math").count() and page.locator("a[download$='.csv']").count(), link
        assert page.locator("details.code").count() and not page.locator("pre:visible").count()
        assert page.evaluate("[...document.images].every(i => i.naturalWidth && i.alt.length > 20)")
        assert "Provenance" in text
        assert not any(
            stray in text for stray in ("$", "\\", "<Figure", "Text(", " nan", "None")
        ), link
        assert "/tmp" not in page.content()
    assert [url for url in requests if not url.startswith("data:")] == [
        (built / "index.html").as_uri(),
        *links,
    ]


def test_a_users_field_and_a_new_rho(tmp_path, shared, python, command):
    rice = shared / "data/uniformity/gomez.rice.csv"
    command("run", "smith", "-p", "data", rice, "--out", "rice", cwd=tmp_path, python=python)
    assert results(tmp_path / "rice")["sizes"][-1]["variance"] == pytest.approx(9044.539, rel=0.1)
    command("run", "curvature", "-p", "rho", "0.35", "--out", "rho", cwd=tmp_path, python=python)
    assert results(tmp_path / "rho")["rho"] == pytest.approx(0.35)


def test_an_anova_table_from_a_file_of_values(tmp_path, python, command):
    (tmp_path / "soy.yml").write_text(
        "mean_squares: [452, 10589, 5938, 2862]\nsizes: [48, 4, 2, 1]\n"
        "degrees_of_freedom: [2, 22, 36, 72]\n"
    )
    command("run", "smith", "-f", "soy.yml", "--out", "soy", cwd=tmp_path, python=python)
    assert results(tmp_path / "soy")["b"] == pytest.approx(0.6372, abs=5e-5)


def test_each_field_gets_a_report_and_names_stay_text(tmp_path, python, command, browser):
    sites = ["=1+1", "<img src=x>$a$"]
    lines = [
        f"{s},{r},{c},{(7 * r + c * c + len(s)) % 11}"
        for s in sites
        for r in range(6)
        for c in range(6)
    ]
    (tmp_path / "<i>.csv").write_text("\n".join([r"site,row,col,<b>$\kg{$ *x*", *lines]))
    arguments = ["-p", "data", "<i>.csv", "-p", "where", "site=*", "--out", "out"]
    command("run", "smith", *arguments, cwd=tmp_path, python=python)
    assert len((tmp_path / "out/smith-summary.csv").read_text().splitlines()) == 3
    page = browser.new_context(offline=True).new_page()
    for path in (tmp_path / "out").rglob("index.html"):
        page.goto(path.as_uri())
        assert not page.locator("b, i, img[src=x]").count()
        assert any(name in page.inner_text("body") for name in sites)
        assert path.parent.name == "out" or r"<b>$\kg{$ *x*" in page.inner_text("main")
