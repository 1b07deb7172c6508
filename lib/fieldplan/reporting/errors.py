"""The error for a run or a check that fails on good input."""


class RunError(Exception):
    """The message names the notebook and the cell."""
