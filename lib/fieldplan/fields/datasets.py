"""The data sets that ship with fieldplan, and finding what ``data`` names."""

import os
import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from fieldplan.errors import InputError, listing, require_choice, suggestion

if TYPE_CHECKING:
    import pandas as pd

FOLDER = Path(__file__).parent / "data"


@dataclass(frozen=True)
class Dataset:
    """An entry of ``data/catalogue.toml``. ``measures`` gives the unit of each trait."""

    name: str
    title: str
    source: str
    licence: str
    value: str
    measures: dict[str, str]
    unit: str | None = None
    treatment: str | None = None
    strata: str | None = None

    @property
    def path(self) -> Path:
        """The data set's CSV file."""
        return FOLDER / f"{self.name}.csv"


@cache
def catalogue() -> dict[str, Dataset]:
    """The shipped data sets, by name."""
    entries = tomllib.loads((FOLDER / "catalogue.toml").read_text("utf-8"))
    return {name: Dataset(name, **entry) for name, entry in entries.items()}


def printed_table(name: str) -> "pd.DataFrame":
    """A table of one of the five papers, with its numbers as they were printed.

    Parameters
    ----------
    name : str
        The first author and the table, such as "watson-table-2". A wrong name lists them all.

    Returns
    -------
    DataFrame
        Misprints are kept, so that a report can show them.

    References
    ----------
    The example is Table 1 of Pal, Mandal & Dihidar.

    Examples
    --------
    >>> fieldplan.printed_table("pal-table-1").head(1)
      plot  rho     h     r
    0  2×2  0.1  1.85  0.58
    """
    import pandas as pd  # the command line starts without it

    tables = {path.stem: path for path in sorted(FOLDER.glob("papers/*.csv"))}
    require_choice("name", name, tables)
    return pd.read_csv(tables[name])


def user_path(text: str) -> Path:
    """The path that a user typed, with ~ for a home folder. A ~ that names nobody is kept."""
    return Path(os.path.expanduser(text))  # noqa: PTH111


def is_a_list(names: object, folder: Path = Path()) -> bool:
    """Whether these are names themselves, and not a file's. Text with commas may be either.

    >>> is_a_list(["A", "B"]), is_a_list("A,B"), is_a_list("names, final.csv")
    (True, True, False)
    """
    if not isinstance(names, str):
        return not isinstance(names, os.PathLike)
    is_like_a_file = names.lower().endswith((".csv", ".txt", ".tsv", ".xlsx", ".xls", ".ods"))
    return "," in names and not is_like_a_file and not os.path.isfile(folder / user_path(names))  # noqa: PTH113


def locate(data: str, folder: Path = Path()) -> Path | Dataset:
    """The user's file, relative to ``folder``, or else the shipped data set of that name."""
    path = folder / user_path(data)
    if path.is_file():
        return path
    if data in catalogue():
        return catalogue()[data]
    if path.is_dir():
        raise InputError(f"data is {data!r}, which is a folder. Name one file in it.")
    looks_like_name = not path.suffix and Path(data).name == data
    raise InputError(
        f"data is {data!r}, but there is no file {path.absolute()} and no shipped data set of "
        "that name. "
        + (
            suggestion(data, catalogue())
            if looks_like_name
            else f"Check the path, or use one of: {listing(catalogue())}."
        )
    )
