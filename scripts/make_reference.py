"""Write docs/reference.md from the docstrings of the public library."""

import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import fieldplan
from fieldplan import draw, notebook

PAGE = Path(__file__).parents[1] / "docs/reference.md"
OPENING = """\
# Reference

Each public function and class, from its docstring. [Public names](python.md) groups them by use,
and gives the conventions that they share. The examples run as tests, after `import fieldplan`,
`import numpy as np` and `import pandas as pd`. `scripts/make_reference.py` writes this page.
"""


def public() -> dict[str, Any]:
    found = {name: getattr(fieldplan, name) for name in sorted(fieldplan.__all__, key=str.lower)}
    found |= {f"draw.{name}": getattr(draw, name) for name in sorted(draw.__all__)}
    shown = inspect.getmembers(notebook.show, inspect.ismethod)
    found |= {f"show.{name}": method for name, method in shown if not name.startswith("_")}
    found |= {"Ledger.add": notebook.Ledger("").add, "Ledger.claim": notebook.Ledger("").claim}
    helpers = "slider", "fixed", "number", "p_value", "plural", "series", "shortened", "parse_size"
    return found | {name: getattr(notebook, name) for name in helpers}


def call(name: str, thing: Any) -> str:
    """The signature without its annotations."""
    if name in ("Field", "InputError"):  # a user is handed these, and makes neither
        return ""
    signature = inspect.signature(thing)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    text = f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"
    lines = textwrap.fill(text, 96, subsequent_indent="    ", break_on_hyphens=False)
    return f"```python\n{lines}\n```\n\n"


def items(text: str) -> str:
    """Each line that is not indented starts an item, and the indented ones explain it."""
    lines = []
    for head, body in re.findall(r"(?m)^(\S.*)\n((?: +.*\n?)*)", f"{text}\n"):
        name, _, kind = head.partition(" : ")
        lines.append(
            f"- `{name}`{f' ({kind})' if kind else ''}: {' '.join(body.split())}".rstrip(": ")
        )
    return "\n".join(lines)


def entry(name: str, thing: Any) -> str:
    text = (inspect.getdoc(thing) or "").replace("``", "`")
    summary, *parts = re.split(r"(?m)^(\w+)\n-{4,}\n", text)
    summary = re.sub(r"(?s)(>>> .*)", r"```pycon\n\1\n```", summary.strip())
    page = f"\n## {name}\n\n{call(name, thing)}{summary.strip()}\n"
    for heading, body in zip(parts[::2], map(str.strip, parts[1::2]), strict=True):
        if heading == "Examples":
            page += f"\n```pycon\n{body}\n```\n"
        elif heading == "References":
            page += f"\n**Source:** {body}\n"
        else:
            page += f"\n**{heading}**\n\n{items(body)}\n"
    return page


def reference() -> str:
    names = public()
    contents = ", ".join(f"[{name}](#{name.lower().replace('.', '')})" for name in names)
    return f"{OPENING}\n{contents}\n" + "".join(entry(*each) for each in names.items())


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
