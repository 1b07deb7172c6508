"""How much the reader takes. Past a limit it refuses before it allocates."""

from fieldplan.errors import InputError

MAX_BYTES = 500_000_000
MAX_CELLS = 50_000_000
MAX_UNITS = 25_000_000
MIN_VALUES = 4


def check_bytes(size: int, source: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{source} holds {size / 1e6:,.0f} MB, but the limit is {MAX_BYTES / 1e6:.0f} MB. "
            "Save only the field and the columns that you need."
        )


def check_cells(lines: int, columns: int, source: str) -> None:
    if lines * columns > MAX_CELLS:
        raise InputError(
            f"{source} spans {lines:,} lines and {columns:,} columns, but the limit is "
            f"{MAX_CELLS:,} cells. Delete any stray cell far from the table, or save only the "
            "columns that you need."
        )
