"""Finding a notebook, and what can be known of it without a kernel."""

import json
import mimetypes
import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import fieldplan
from fieldplan.errors import InputError, suggestion
from fieldplan.fields.datasets import user_path
from fieldplan.reporting.parameters import Parameter, declared
from fieldplan.reporting.templating import data_url

PACKAGE = Path(fieldplan.__file__).parent
# A wheel carries the suite inside the package; a checkout has it at the top.
SUITE = PACKAGE / "suite" if (PACKAGE / "suite").is_dir() else PACKAGE.parents[1]
_PICTURE = re.compile(r"""(!\[[^]]*\]\(|<img\b[^>]*\bsrc=["'])([^\s)"':]{1,200})(?=[\s)"'])""")


@dataclass(frozen=True, eq=False)
class Notebook:
    """``settings`` is the notebook's own metadata for fieldplan. ``content`` holds its pictures."""

    name: str
    path: Path
    title: str
    cells: list[tuple[str, str, list[str]]]
    parameters: dict[str, Parameter]
    settings: dict[str, Any]
    content: str

    @property
    def summary(self) -> dict[str, str]:
        """The result keys by which its runs are compared, and their headings."""
        return dict(self.settings.get("summary", []))


def notebook_files(root: Path) -> list[Path]:
    return [
        *sorted(root.glob("notebooks/*.ipynb")),
        *sorted(root.glob("notebooks/lessons/*.ipynb")),
    ]


def available(home: Path) -> dict[str, Path]:
    """The shipped notebooks by name, and over them those in ``home``'s own notebooks folder."""
    return {path.stem: path for root in (SUITE, home) for path in notebook_files(root)}


def find_notebook(name: str, folder: Path, home: Path) -> Notebook:
    """A path, relative to ``folder``, or a name among those available in ``home``."""
    path = folder / user_path(name)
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
        document: dict[str, Any] = json.loads(path.read_text("utf-8"))
        for cell in (cell for cell in document["cells"] if cell["cell_type"] == "markdown"):
            cell["source"] = _PICTURE.sub(partial(_embedded, path.parent), "".join(cell["source"]))
        cells = [
            (cell["cell_type"], "".join(cell["source"]), cell["metadata"].get("tags", []))
            for cell in document["cells"]
        ]
        tagged = [source for kind, source, tags in cells if kind == "code" and "parameters" in tags]
        parameters = declared(tagged[0]) if tagged else {}
        settings = dict(document["metadata"].get("fieldplan", {}))
        settings["summary"] = list(dict(settings.get("summary", [])).items())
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
    return Notebook(path.stem, path, title, cells, parameters, settings, json.dumps(document))


def _embedded(folder: Path, link: re.Match[str]) -> str:
    """A picture travels inside its notebook, to a worker and into the page."""
    file = folder / unquote(link[2])
    kind = mimetypes.guess_type(file)[0] or ""
    if not (kind.startswith("image/") and file.is_file()):
        return link[0]
    return link[1] + data_url(file.read_bytes(), kind)
