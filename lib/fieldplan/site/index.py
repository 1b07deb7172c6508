"""The pages that join a folder of runs: the index, the summaries and the reproduction ledger."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import groupby
from pathlib import Path
from typing import Any

import jinja2

from fieldplan.formats import csv_url, data_url, shown, to_csv
from fieldplan.site.folders import Manifest, amend, locked, place, read_manifest
from fieldplan.site.runs import slug

SECTIONS = {
    "plan": "Plan a trial",
    "field": "Study my field",
    "paper": "Reproduce a paper",
    "learn": "Learn",
    "own": "Other reports",
}
MOST_CARDS, NEIGHBOURS = 8, 5
_SIBLINGS = re.compile(rb"<!--siblings-->.*?<!--/siblings-->", re.DOTALL)

Entry = dict[str, Any]
TEMPLATES = Path(__file__).parent / "templates"
THUMBNAIL = "thumbnail.png"


@dataclass(frozen=True)
class Failure:
    """A run that could not be made, as the index lists it."""

    notebook: str
    folder: str
    label: str
    reason: str


def write_site(site: Path, failures: Sequence[Failure]) -> None:
    """Write the index, the summaries and the ledger for every run in the folder."""
    site.mkdir(parents=True, exist_ok=True)
    with locked(site):
        entries, summaries = _entries(site), {}
        files = _ledger(entries)
        for notebook, members in groupby(entries, lambda entry: entry["notebook"]):
            runs = list(members)
            failed = [f for f in failures if f.notebook == notebook]
            if len(runs) + len(failed) > 1:
                summaries[notebook] = f"{slug(notebook)}-summary"
                files |= _summary(summaries[notebook], runs, failed)
            _link_siblings(site, runs, summaries.get(notebook), {f.folder for f in failed})
        files["index.html"] = render(
            "index",
            sections=list(_sections(site, entries)),
            summaries=summaries,
            failures=failures,
            kept={entry["folder"] for entry in entries},
            has_ledger="ledger.html" in files,
            most=MOST_CARDS,
        )
        place(site, {name: text.encode() for name, text in files.items()}, Manifest("site"))


def _entries(site: Path) -> list[Entry]:
    manifests = {folder.name: read_manifest(folder) for folder in site.iterdir()}
    entries = [m.entry | {"folder": name} for name, m in manifests.items() if m.kind == "run"]
    return sorted(entries, key=lambda entry: (entry["notebook"], _natural(entry["folder"])))


def _sections(site: Path, entries: list[Entry]) -> Iterator[tuple[str, str, list[list[Entry]]]]:
    """Each of the reader's questions that has runs, with those runs by notebook."""
    for key, heading in SECTIONS.items():
        own = sorted((e for e in entries if e["section"] == key), key=lambda e: e["order"])
        groups = [list(runs) for _, runs in groupby(own, lambda entry: entry["notebook"])]
        for run in (run for runs in groups for run in runs[:MOST_CARDS]):
            if (path := site / run["folder"] / THUMBNAIL).is_file():
                run["thumbnail"] = data_url(path.read_bytes(), "image/png")
        if groups:
            yield key, heading, groups


def _summary(name: str, runs: list[Entry], failed: list[Failure]) -> dict[str, str]:
    """A run that failed is listed with its reason, and without the numbers of an earlier report."""
    headings = list(runs[0]["summary"])
    lost = {failure.folder for failure in failed}
    good = [run for run in runs if run["folder"] not in lost]
    lines = [[run["label"] or run["folder"], *map(run["summary"].get, headings)] for run in good]
    table = [["Run", *headings], *lines]
    if failed:
        table = [[*table[0], "Problem"], *([*line, None] for line in lines)]
        table += [[failure.label, *[None] * len(headings), failure.reason] for failure in failed]
    text = to_csv(table)
    page = render(
        "summary",
        title=runs[0]["title"],
        runs=good,
        headings=headings,
        failures=failed,
        name=name,
        csv=text,
    )
    return {f"{name}.csv": text, f"{name}.html": page}


def _ledger(entries: list[Entry]) -> dict[str, str]:
    """Where several runs hold one item of a paper, the first is linked."""
    items: dict[tuple[str, str], Entry] = {}
    for entry in entries:
        for item in entry["ledger"]:
            link = f"{entry['folder']}/index.html#{item['output']}"
            items.setdefault((item["paper"], item["item"]), item | {"link": link})
    if not items:
        return {}
    keys = ("paper", "item", "shows", "status", "why", "link")
    text = to_csv([keys, *([item[key] for key in keys] for item in items.values())])
    return {"ledger.csv": text, "ledger.html": render("ledger", items=items.values(), csv=text)}


def _link_siblings(site: Path, runs: list[Entry], summary: str | None, failed: set[str]) -> None:
    """The links are put into built pages, so that a new run does not run its siblings again."""
    for i, run in enumerate(runs):
        near = runs[max(i - NEIGHBOURS, 0) : i + NEIGHBOURS + 1]
        links = render("siblings", runs=near, here=run, summary=summary) if len(runs) > 1 else ""
        if links != run.get("siblings", "") and run["folder"] not in failed:
            marked = f"<!--siblings-->{links}<!--/siblings-->".encode()
            change = partial(_with_links, marked)
            amend(site / run["folder"], "index.html", change, {"siblings": links})


def _with_links(marked: bytes, page: bytes) -> bytes:
    return _SIBLINGS.sub(lambda _: marked, page, count=1)


def _natural(name: str) -> list[tuple[float, str]]:
    """An order in which 9 comes before 10."""
    return [
        (float(digits or -1), word) for digits, word in re.findall(r"(\d+(?:\.\d+)?)|(\D+)", name)
    ]


def render(name: str, /, **context: Any) -> str:
    """One of the site's pages, from its template."""
    return _environment().get_template(f"{name}.html.j2").render(context)


def first_sentence(text: str) -> str:
    """The index's line for an answer.

    >>> first_sentence("Sow 2.5 m plots (Pal et al. 2007). That costs 9.")
    'Sow 2.5 m plots (Pal et al. 2007).'
    """
    return re.split(r"(?<=[.?])\s+(?=[A-Z])", text, maxsplit=1)[0]


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(TEMPLATES), autoescape=True)
    environment.filters |= {"shown": shown, "csv_url": csv_url, "first_sentence": first_sentence}
    return environment
