"""A pytest plugin that makes nbval compare tables, figures' data and results within a tolerance.

Load it with ``pytest --nbval -p fieldplan.site.nbval_plugin``.
"""

import json
from collections.abc import Generator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pytest

from fieldplan.formats import NO_LINKS_VARIABLE
from fieldplan.site.outputs import Output, output_differences

MOST_SHOWN = 5


def pytest_addoption(parser: pytest.Parser) -> None:
    """Add the option of ``fieldplan check``."""
    parser.addoption("--nbval-findings", type=Path, help="Append each failed cell here, as JSON.")


def pytest_collection_modifyitems(items: list[Any]) -> None:
    """Make each of nbval's cells compare its outputs in our way."""
    for item in items:
        if hasattr(item, "compare_outputs"):
            item.compare_outputs = partial(_compare, item)
            item.output_timeout = 60  # nbval's five seconds are too few on a busy machine


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item: pytest.Item) -> Generator[None, None, None]:
    """A kernel starts here. It need not make the files that a person would download."""
    with pytest.MonkeyPatch.context() as patch:
        if hasattr(item, "compare_outputs"):
            patch.setenv(NO_LINKS_VARIABLE, "1")
        return (yield)


def _compare(item: Any, fresh: Sequence[Output], stored: Sequence[Output], **_: Any) -> bool:
    found = list(output_differences(stored, fresh))
    more = [f"and {len(found) - MOST_SHOWN} more"] if len(found) > MOST_SHOWN else []
    item.comparison_traceback = found[:MOST_SHOWN] + more
    return not found


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: Any, call: pytest.CallInfo[None]) -> Generator[None, Any, Any]:
    """Write each failed cell's differences to the findings file."""
    report = yield
    path = item.config.getoption("nbval_findings")
    if path and report.failed and call.excinfo is not None and hasattr(item, "cell"):
        error = call.excinfo.value
        trace = getattr(error, "inner_traceback", None) or str(error)
        messages = getattr(item, "comparison_traceback", None) or trace.strip().splitlines()[-1:]
        cell = next(i for i, cell in enumerate(item.parent.nb.cells, 1) if cell is item.cell)
        with path.open("a", encoding="utf-8") as file:
            file.writelines(json.dumps(f"cell {cell}: {message}") + "\n" for message in messages)
    return report
