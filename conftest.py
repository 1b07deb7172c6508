"""What the tests, the docstrings' examples and the notebooks share."""

import os
from collections.abc import Generator

import numpy as np
import pandas as pd
import pytest

import fieldplan


@pytest.fixture(autouse=True)
def examples_know_fieldplan(doctest_namespace: dict[str, object]) -> None:
    doctest_namespace.update(fieldplan=fieldplan, np=np, pd=pd)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport() -> Generator[None, pytest.TestReport, pytest.TestReport]:
    """In CI nothing may skip: a missing browser or data folder there is a fault."""
    report = yield
    if report.skipped and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"Skipped, which CI does not allow: {report.longrepr}"
    return report
