"""Finding a notebook, and what can be known of it without a kernel."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fieldplan
from fieldplan.errors import InputError, suggestion
from fieldplan.reporting.parameters import Parameter, declared

PACKAGE = Path(fieldplan.__file__).parent
# A wheel carries the suite inside the package; a checkout has it at the top.
SUITE = PACKAGE / "suite" if (PACKAGE / "suite").is_dir() else PACKAGE.parents[1]


@dataclass(frozen=True, eq=False)
class Notebook:
    """``summary`` maps the result keys by which its runs are compared to their headings."""

    name: str
    path: Path
    title: str
    cells: list[tuple[str, str, list[str]]]
    parameters: dict[str, Parameter]
    summary: dict[str, str]
    content: str


def available(home: Path) -> dict[str, Path]:
    """The shipped notebooks by name, and over them those in ``home``'s own notebooks folder."""
    paths = (path for root in (SUITE, home) for path in sorted(root.glob("notebooks/*.ipynb")))
    return {path.stem: path for path in paths}


def find_notebook(name: str, folder: Path, home: Path) -> Notebook:
    """A path, relative to ``folder``, or a name among those available in ``home``."""
    path = folder / Path(name).expanduser()
    if path.suffix == ".ipynb" and path.is_file():
        return load_notebook(path)
    known = available(home)
    if name not in known:
        raise InputError(
            f"There is no notebook {name!r}: it is neither a report's name nor an .ipynb file. "
            f"{suggestion(Path(name).stem, known)}"
        )
    return load_notebook(known[name])


def load_notebook(path: Path) -> Notebook:
    try:
        content = path.read_text("utf-8")
        document: dict[str, Any] = json.loads(content)
        cells = [
            (cell["cell_type"], "".join(cell["source"]), cell["metadata"].get("tags", []))
            for cell in document["cells"]
        ]
        tagged = [source for kind, source, tags in cells if kind == "code" and "parameters" in tags]
        parameters = declared(tagged[0]) if tagged else {}
        summary = dict(document["metadata"].get("fieldplan", {}).get("summary", []))
    except SyntaxError as error:
        raise InputError(
            f"The parameters cell of {path} is not valid Python ({error.msg}, line "
            f"{error.lineno}). Correct it in JupyterLab."
        ) from None
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} cannot be read as a notebook ({error}). Open it in JupyterLab and save it."
        ) from None
    prose = "\n".join(source for kind, source, _ in cells if kind == "markdown")
    title = heading[1].strip() if (heading := re.search(r"(?m)^# (.+)", prose)) else path.stem
    return Notebook(path.stem, path, title, cells, parameters, summary, content)
