"""The pages that join a folder of runs: the index, the summaries, the ledger and the course."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

from fieldplan.formats import data_url, to_csv
from fieldplan.site.folders import (
    Manifest,
    amend,
    content_hash,
    edited_files,
    is_current,
    locked,
    place,
    read_manifest,
)
from fieldplan.site.pages import render
from fieldplan.site.runs import library_hash, slug
from fieldplan.site.side_by_side import Failure, summary_files

SECTIONS = {
    "plan": "A season, from plan to harvest",
    "paper": "The papers, reproduced",
    "atlas": "The atlas",
    "field": "Study a field",
    "learn": "The course",
    "own": "Other reports",
}
MOST_LINKS = 8
NEIGHBOURS = 5
_SIBLINGS = re.compile(rb"<!--siblings-->.*?<!--/siblings-->", re.DOTALL)
_PROSE = re.compile(rb'(?s)<p(?: class="computed[^>]*)?>.*?</p>')
_LEDGER = re.compile(rb'(?<=[Tt]he )(?:ledger\b|<a href="../ledger.html">ledger</a>)')
WITH_LEDGER = "<!--the site has a ledger-->"

Entry = dict[str, Any]
THUMBNAIL = "thumbnail.png"


@dataclass(frozen=True, eq=False)
class Group:
    """The runs of one notebook, which share an entry in the index.

    ``summary`` names the page that compares them, if there are several.
    """

    runs: list[Entry]
    summary: str | None
    thumbnail: str

    @property
    def first(self) -> Entry:
        """The run that speaks for the rest: that which reproduces a paper, if any does."""
        return _first(self.runs)

    @property
    def about(self) -> Mapping[str, Any]:
        """What the notebook's metadata says of it. Reports of earlier releases have none."""
        return self.first.get("about", {})


def write_site(site: Path, failures: Sequence[Failure], heading: Mapping[str, str] | None) -> None:
    """Write the pages that join the folder's runs. Without a ``heading``, the last one stays."""
    site.mkdir(parents=True, exist_ok=True)
    with locked(site):
        heading = read_manifest(site).entry if heading is None else heading
        if is_current(site, _key(site, failures, heading)) and not edited_files(site):
            return
        entries = _entries(site)
        groups = {}
        title = heading.get("title", "")
        files: dict[str, str] = {}
        for notebook, members in groupby(entries, lambda entry: entry["notebook"]):
            runs = list(members)
            failed = [f for f in failures if f.notebook == notebook]
            summary = f"{slug(notebook)}-summary" if len(runs) + len(failed) > 1 else None
            files |= summary_files(summary, runs, failed, title) if summary else {}
            groups[notebook] = Group(runs, summary, _thumbnail(site, runs))
        in_order = sorted(groups.values(), key=lambda group: group.first["order"])
        sections = {key: [g for g in in_order if g.first["section"] == key] for key in SECTIONS}
        files |= _ledger(entries, groups, title)
        if lessons := sections["learn"]:
            files["course.html"] = render("course.html", lessons=lessons, site=title)
        for group in groups.values():
            _link_neighbours(site, group, groups, lessons, {f.folder for f in failures}, title)
        files["index.html"] = render(
            "index.html",
            heading=heading,
            sections=[(key, SECTIONS[key], own) for key, own in sections.items() if own],
            groups=groups,
            failures=failures,
            kept={entry["folder"] for entry in entries},
            most=MOST_LINKS,
        )
        manifest = Manifest("site", key=_key(site, failures, heading), entry=dict(heading))
        place(site, {name: text.encode() for name, text in files.items()}, manifest)


def _key(site: Path, failures: Sequence[Failure], heading: Mapping[str, str]) -> str:
    """A hash of all that the pages are made from."""
    runs = [(entry, read_manifest(site / entry["folder"]).key) for entry in _entries(site)]
    return content_hash(json.dumps([runs, failures, heading, library_hash()]).encode())


def _entries(site: Path) -> list[Entry]:
    manifests = {folder.name: read_manifest(folder) for folder in site.iterdir()}
    entries = [m.entry | {"folder": name} for name, m in manifests.items() if m.kind == "run"]
    return sorted(entries, key=lambda entry: (entry["notebook"], _natural(entry["folder"])))


def _first(runs: list[Entry]) -> Entry:
    return next((run for run in runs if run["ledger"]), runs[0])


def _thumbnail(site: Path, runs: list[Entry]) -> str:
    path = site / _first(runs)["folder"] / THUMBNAIL
    return data_url(path.read_bytes(), "image/png") if path.is_file() else ""


def _ledger(entries: list[Entry], groups: Mapping[str, Group], title: str) -> dict[str, str]:
    """Where several runs hold one item of a paper, the first is linked."""
    items: dict[tuple[str, str], Entry] = {}
    for entry in entries:
        for item in entry["ledger"]:
            link = f"{entry['folder']}/index.html#{item['output']}"
            items.setdefault((item["paper"], item["item"]), item | {"link": link, "run": entry})
    if not items:
        return {}
    keys = ("paper", "item", "shows", "status", "why", "link")
    text = to_csv([keys, *([item[key] for key in keys] for item in items.values())])
    page = render(
        "ledger.html", items=items.values(), groups=groups, csv=text, most=MOST_LINKS, site=title
    )
    return {"ledger.csv": text, "ledger.html": page}


def _link_neighbours(
    site: Path,
    group: Group,
    groups: Mapping[str, Group],
    lessons: list[Group],
    failed: set[str],
    title: str,
) -> None:
    """The links are put into built pages, so that a new run does not run its neighbours again."""
    name = group.first["notebook"]
    later = lessons[lessons.index(group) + 1 :] if group in lessons else []
    context = {
        "group": group,
        "method": groups.get(group.about.get("method", "")),
        "paper": next((g for g in groups.values() if g.about.get("method") == name), None),
        "is_lesson": group in lessons,
        "next_lesson": later[0] if later else None,
        "most": MOST_LINKS,
        "site": title,
    }
    has_ledger = any(other.first["ledger"] for other in groups.values())
    for i, run in enumerate(group.runs):
        near = group.runs[max(i - NEIGHBOURS, 0) : i + NEIGHBOURS + 1]
        links = render("siblings.html", runs=near, here=run, **context).strip()
        links += WITH_LEDGER if has_ledger else ""
        if links != run.get("siblings", "") and run["folder"] not in failed:
            marked = f"<!--siblings-->{links}<!--/siblings-->".encode()
            change = partial(_with_links, marked)
            amend(site / run["folder"], "index.html", change, {"siblings": links})


def _with_links(marked: bytes, page: bytes) -> bytes:
    """The page with its neighbours, and with a link wherever its prose names the ledger."""
    words = rb'<a href="../ledger.html">ledger</a>' if WITH_LEDGER.encode() in marked else b"ledger"
    page = _PROSE.sub(lambda found: _LEDGER.sub(words, found[0]), page)
    return _SIBLINGS.sub(lambda _: marked, page, count=1)


def _natural(name: str) -> list[tuple[float, str]]:
    """An order in which 9 comes before 10."""
    return [
        (float(digits or -1), word) for digits, word in re.findall(r"(\d+(?:\.\d+)?)|(\D+)", name)
    ]
