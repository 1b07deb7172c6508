"""Run the notebooks with their default parameters, and save them with their outputs.

.venv/bin/python scripts/refresh_notebooks.py [NOTEBOOK.ipynb ...]
"""

import sys
import tempfile
from pathlib import Path

import nbformat

from fieldplan.formats import NO_LINKS_VARIABLE
from fieldplan.site.kernel import execute
from fieldplan.site.notebooks import SUITE, load_notebook, notebook_files
from fieldplan.site.workers import Processes, in_parallel, kernel_environment, local_pool


def refresh(path: Path, processes: Processes) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch, "work")
        work.mkdir()
        environment = kernel_environment(scratch) | {NO_LINKS_VARIABLE: "1"}
        executed = execute(load_notebook(path), {}, work, environment, processes)
    del executed.metadata["papermill"]
    executed.metadata.language_info = {"name": "python"}
    nbformat.write(executed, path)


def main() -> None:
    paths = [Path(name) for name in sys.argv[1:]] or notebook_files(SUITE)
    with local_pool(None) as pool, in_parallel(refresh, paths, len(paths), pool, "Saving") as done:
        for path, future in done:
            future.result()
            print(path.name)


if __name__ == "__main__":
    main()
