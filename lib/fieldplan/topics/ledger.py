"""Whether each table and figure of a paper reproduces. The site gathers these in a ledger.

Where a paper prints numbers, the status follows from comparing them with the run's own.
"""

from dataclasses import dataclass

REPRODUCED, CORRECTED = "reproduced", "reproduced after a misprint is corrected"
DIFFERS, STAND_IN = "differs", "drawn from stand-in data"
INPUT, REDRAWN = "This is an input, shown as printed.", "Drawn afresh."
UNPUBLISHED = "The paper's data was never published."


@dataclass(frozen=True)
class LedgerItem:
    """A table or figure of a paper. ``output`` is the report's own: table-NAME or figure-NAME."""

    paper: str
    item: str
    shows: str
    output: str
    status: str
    why: str


def status(agrees: object) -> str:
    """The status of an item whose numbers agree with the paper's, or do not."""
    return REPRODUCED if agrees else DIFFERS
