"""The text of ``fieldplan list``."""

import textwrap
from collections.abc import Iterator
from pathlib import Path

from fieldplan.fields.datasets import catalogue
from fieldplan.reporting.notebooks import Notebook, available, load_notebook
from fieldplan.reporting.parameters import Parameter


def overview() -> Iterator[str]:
    yield "Reports"
    for path in available(Path()).values():
        notebook = load_notebook(path)
        yield _indented(notebook.title, notebook.name)
        yield _indented(f"Parameters: {', '.join(notebook.parameters) or 'none'}")
    yield "\nData sets"
    for dataset in catalogue().values():
        size = f" One unit is {dataset.unit}." if dataset.unit else ""
        yield _indented(
            f"{dataset.title}.{size} {dataset.source}; {dataset.licence}.", dataset.name
        )
    yield "\nFor each parameter's meaning, unit and default: fieldplan list REPORT"


def details(notebook: Notebook) -> Iterator[str]:
    yield f"{notebook.name}: {notebook.title}\n"
    for parameter in notebook.parameters.values():
        yield _indented(facts(parameter), parameter.name)


def facts(parameter: Parameter) -> str:
    known = {
        "Type": parameter.kind,
        "Unit": parameter.unit,
        "Range": parameter.range,
        "In place of": ", ".join(parameter.replaces),
        "Default": "not set" if parameter.default is None else str(parameter.default),
    }
    stated = " ".join(f"{name}: {fact}." for name, fact in known.items() if fact)
    return f"{parameter.meaning} {stated}".strip()


def _indented(text: str, name: str = "") -> str:
    return textwrap.fill(
        text,
        100,
        initial_indent=f"  {name:<20} ",
        subsequent_indent=" " * 23,
        break_on_hyphens=False,
    )
