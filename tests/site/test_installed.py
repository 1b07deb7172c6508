"""The wheel, installed outside the checkout, and the pages that it builds."""

import io
import json
import os
import re
import shlex
import shutil
import signal
import site
import socket
import subprocess
import sys
import threading
import venv
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urldefrag

import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from PIL import Image

from fieldplan.site.outputs import payloads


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
def make(root, python):
    """The Makefile's own recipes, with the installed environment in place of .venv."""
    return ["make", "--file", root / "Makefile", f"VENV={python.parents[1]}", "READY="]


@pytest.fixture(scope="module")
def built(tmp_path_factory, make):
    folder = tmp_path_factory.mktemp("empty")
    done = subprocess.run([*make, "reports"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0 and f"{folder}/reports/index.html" in done.stdout, done.stderr
    return folder / "reports"


@pytest.fixture(scope="module")
def served(built):
    """The site's address, in a sub-folder of a server on loopback."""

    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=built.parent)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/reports/"
        server.shutdown()


def results(folder):
    text = (folder / "results.json").read_text()
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} in JSON"))["results"]


@pytest.mark.slow
def test_the_suite_has_its_results_and_figures_for_print(built):
    shapes = results(built / "curvature-rho-0.3")["shapes"]
    knee = next(shape for shape in shapes if (shape["l"], shape["k"]) == (2, 5))
    assert (knee["h_opt"], knee["r_c"]) == pytest.approx((1.99343, 0.43449), abs=1e-5)
    assert results(built / "smith_paper")["soybean"]["b"] == pytest.approx(0.6459, abs=5e-5)
    mercer = results(built / "smith-mercer-hall-wheat")
    assert mercer["optimum_units"] == pytest.approx(4 * mercer["b"] / (1 - mercer["b"]))
    with Image.open(built / "smith_paper/figures/fir-law.png") as image:
        assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)


@pytest.mark.slow
def test_each_formula_in_a_notebook_gives_the_librarys_answer(built):
    paths = list(built.glob("*/tables/by-hand*.csv"))
    notebooks = {path.parents[1].name.split("-")[0] for path in paths}
    papers = {"smith", "curvature", "blocks", "simulation", "crop_cut", "cut_sheet"}
    assert notebooks >= papers | {
        "smith_paper",
        "curvature_paper",
        "blocks_paper",
        "survey",
        "plan",
    }
    for report in paths:
        table = pd.read_csv(report)
        # One of them searches a grid, in steps of 0.001.
        assert table["By hand"].values == pytest.approx(table.fieldplan.values, rel=5e-4), report


@pytest.mark.slow
def test_the_wheel_makes_a_report_with_its_references(tmp_path, python, command):
    command("run", "smith_paper", "--out", "out", cwd=tmp_path, python=python)
    assert results(tmp_path / "out")["soybean"]["b"] == pytest.approx(0.6459, abs=5e-5)
    assert "<li>Hatheway, W. H. &amp; Williams" in (tmp_path / "out/index.html").read_text()


def test_each_stored_formula_gives_the_librarys_answer(root):
    """nbval holds these outputs to a fresh run."""
    notebooks = [json.loads(path.read_text()) for path in root.glob("notebooks/*.ipynb")]
    tables = [t for n in notebooks for t in payloads(n, "table") if t["name"].startswith("by-hand")]
    assert len(tables) >= 13
    for table in (pd.read_csv(io.StringIO(table["data"])) for table in tables):
        assert table["By hand"].values == pytest.approx(table.fieldplan.values, rel=5e-4)


def test_the_changelog_that_check_points_to_is_installed(python):
    assert list(python.parents[1].glob("lib/*/site-packages/fieldplan/suite/CHANGELOG.md"))


@pytest.mark.slow
def test_reports_hold_on_another_processor(tmp_path, built, python, command):
    """NumPy and OpenBLAS are made to use older instructions, which round differently.

    These runs cover each kind of fit and search. nbval runs every notebook's defaults besides.
    """
    runs = [
        "blocks-neb",
        "curvature-mer",
        "plan-mer",
        "plan-soil",
        "simulation-fag",
        "smith-oats",
        "survey-grape",
    ]
    for start in runs:
        shutil.copytree(next(built.glob(f"{start}*")), tmp_path / "reports" / start)
    older = {"OPENBLAS_CORETYPE": "Nehalem", "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4"}
    assert "7 of 7 reports hold" in command("check", cwd=tmp_path, python=python, env=older)


@pytest.mark.slow
def test_every_link_leads_somewhere_and_no_page_asks_for_more(built, served, browser):
    page, requests = browser.new_context(bypass_csp=True).new_page(), set()
    page.route(lambda url: not url.startswith(served), lambda route: route.abort())
    page.on("request", lambda request: requests.add(request.url))
    waiting, anchors, links = [f"{served}index.html"], {}, set()
    while waiting:
        if (url := waiting.pop()) not in anchors:
            assert url.startswith(served) and page.goto(url).ok, url
            anchors[url] = page.eval_on_selector_all("[id]", "all => all.map(each => each.id)")
            found = page.eval_on_selector_all("a:not([download])", "all => all.map(a => a.href)")
            links.update(map(urldefrag, found))
            waiting += [urldefrag(link).url for link in found]
    assert set(anchors) == {f"{served}{path.relative_to(built)}" for path in built.rglob("*.html")}
    assert {url for url in requests if not url.startswith("data:")} == set(anchors)
    assert not [link for link in links if link.fragment and link.fragment not in anchors[link.url]]
    assert "../curvature-rho-0.4/index.html" in (built / "curvature-rho-0.3/index.html").read_text()


@pytest.mark.slow
def test_every_report_has_its_parts_and_no_stray_text(built, browser):
    page = browser.new_context(offline=True, bypass_csp=True).new_page()
    page.goto((built / "index.html").as_uri())
    reports = list(built.glob("*/index.html"))
    notebooks = {path.parent.name.split("-")[0] for path in reports}
    cards = page.locator(".cards > li:has(img):has(a):has(p:not(:empty))").count()
    assert cards + page.locator(".lessons li").count() == len(notebooks)
    assert "../curvature-rho-0.4/index.html" in (built / "curvature_paper/index.html").read_text()
    assert "curvature-rho-0.4/index.html" in (built / "ledger.html").read_text()
    for path in reports:
        page.goto(path.as_uri())
        text = page.inner_text("main")
        assert page.locator("h1 + .answer").count() == 1 and page.locator("math").count(), path
        if path.parent.name.startswith("lesson"):
            assert page.locator("details.solution:not([open]):has(pre)").count() >= 3, path
            assert (
                page.locator(".slider img:visible").count() == page.locator(".slider").count() > 0
            )
        else:
            assert page.locator("a[download$='.csv']").count(), path
            assert page.locator("details.code").count()
            # The notebook's code is folded away. Only a script for R is open.
            assert all("read.csv" in pre for pre in page.locator("pre:visible").all_inner_texts())
        assert page.evaluate("[...document.images].every(i => i.naturalWidth && i.alt.length > 20)")
        assert "There is no figure" not in page.content(), path
        assert "Provenance" in text and "/tmp" not in page.content()
        assert not re.search(r"[$\\]|<Figure|Text\(| nan|None(?! of)", text), path


@pytest.mark.slow
def test_every_page_fits_a_phone_and_has_no_serious_barrier(built, browser):
    phone = {"width": 360, "height": 740}
    page = browser.new_context(offline=True, bypass_csp=True, viewport=phone).new_page()
    # Runs of one notebook are built alike, so one of each will do.
    reports = {path.parent.name.split("-")[0]: path for path in sorted(built.glob("*/index.html"))}
    for path in [*built.glob("*.html"), *reports.values()]:
        page.goto(path.as_uri())
        page.evaluate("document.querySelectorAll('.solution').forEach(each => each.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= phone["width"], path
        found = Axe().run(page).response["violations"]
        assert not [v["id"] for v in found if v["impact"] in ("serious", "critical")], path


@pytest.mark.slow
def test_no_table_is_cut_off_in_print(built, browser):
    a4_within_margins = {"width": 700, "height": 1000}
    page = browser.new_context(offline=True, bypass_csp=True, viewport=a4_within_margins).new_page()
    page.emulate_media(media="print")
    for path in built.rglob("*.html"):
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 700, path


@pytest.mark.slow
def test_the_ledger_has_an_output_for_every_numbered_table_and_figure(built):
    ledger = pd.read_csv(built / "ledger.csv").set_index(["paper", "item"])
    in_the_papers = {
        "Fagroud & Van Meirvenne (2002)": (4, 10),
        "Hatheway & Williams (1957)": (2, 0),
        "Pal, Mandal & Dihidar": (1, 2),
        "Watson (2001)": (2, 2),
    }
    wanted = [
        (paper, f"{kind} {n + 1}")
        for paper, counts in in_the_papers.items()
        for kind, count in zip(("Table", "Figure"), counts, strict=True)
        for n in range(count)
    ]
    for link in ledger.link[[*wanted, ("Shaligram, Golhar & Ghosh", "Diagram")]]:
        run, kind, name = re.fullmatch(r"(.+)/index.html#(table|figure)-(.+)", link).groups()
        assert (built / run / f"{kind}s/{name}.{'csv' if kind == 'table' else 'svg'}").is_file()
    assert ledger.status["Fagroud & Van Meirvenne (2002)", "Figure 6"] == "differs"
    assert "misprint" in ledger.status["Hatheway & Williams (1957)", "Table 2"]


@pytest.mark.slow
def test_every_command_in_the_readme_runs(tmp_path, root, python, make, command):
    """Fixtures and other tests run the rest: the analysis needs a harvest."""
    readme = (root / "README.md").read_text()
    lines = "".join(re.findall(r"(?s)```sh\n(.*?)```", readme)).splitlines()
    commands = [shlex.split(line, comments=True) for line in lines]
    others = {" ".join(words) for words in commands if words[0] != "fieldplan"}
    assert others == {"pip install .", "make reports", "make lab", "make test"}
    assert "-m pytest" in subprocess.check_output([*make, "--dry-run", "test"], text=True)
    printed = [
        command(*w[1:], cwd=tmp_path, python=python)
        for w in commands
        if w[0] == "fieldplan" and w[1] != "analyse"
    ]
    quoted = " ".join(re.findall(r"(?m)^> (.*)", readme))
    assert len(quoted) > 100 and quoted in "".join(printed)


def test_make_lab_serves_the_notebooks_with_a_kernel(tmp_path, make, python, command, wait_until):
    command("init", ".", cwd=tmp_path, python=python)
    server = {"allow_root": True, "open_browser": False, "sock": str(tmp_path / "s")}
    settings = {"ServerApp": server, "IdentityProvider": {"token": "open"}}
    (tmp_path / "jupyter_server_config.json").write_text(json.dumps(settings))
    own = dict.fromkeys(("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR"), str(tmp_path))
    lab = subprocess.Popen(
        [*make, "lab"], cwd=tmp_path, env=os.environ | own, start_new_session=True
    )

    def get(path):
        with suppress(OSError), socket.socket(socket.AF_UNIX) as line:
            line.connect(server["sock"])
            line.sendall(f"GET {path}?token=open HTTP/1.0\r\nHost: localhost\r\n\r\n".encode())
            return line.makefile().read()

    try:
        assert "lesson_7_field_book" in wait_until(lambda: get("/api/contents/lessons"))
        assert "ipykernel_launcher" in get("/api/kernelspecs")
    finally:
        os.killpg(lab.pid, signal.SIGKILL)
        lab.wait()


@pytest.mark.slow
def test_every_report_ends_with_the_works_that_it_cites(built):
    for path in built.glob("*/index.html"):
        page, _, references = path.read_text().partition("<h2>References</h2>")
        # The atlas credits each of its trials in a table of its own.
        page = re.sub(r'(?s)id="table-sources".*?</table>', "", page)
        words = re.sub(r"<[^>]*>", " ", page)
        citations = re.findall(r"([A-Z][^\W\d]+)(?:'s)?(?: et al\.)?\s+\(?(\d{4})\)", words)
        assert references, path
        for author, year in citations:
            assert re.search(rf"<li>[^<]*{author}[^<]*\({year}\)", references), (path, author)
