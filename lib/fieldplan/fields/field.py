"""A field as it was read: a grid of units, a designed trial, or scattered points."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fieldplan.arrays import Floats, Ints, Labels
from fieldplan.errors import InputError
from fieldplan.fields.sizes import Size


@dataclass
class Reading:
    """The record of how a file was read. The reader fills it in as it goes.

    ``notes`` say what was skipped or inferred; ``warnings`` are what the user should check.
    """

    source: str
    format: str = ""
    sheet: str | None = None
    layout: str = ""
    where: str | None = None
    credit: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Axis:
    """The file's numbers for the rows, or the columns: index ``i`` is ``first + i * step``."""

    first: float = 1
    step: float = 1

    def label(self, index: float) -> str:
        return f"{self.first + index * self.step:.10g}"


@dataclass(frozen=True, eq=False)
class Trial:
    """The harvested plots of a designed trial, an entry a plot.

    ``treatment``, ``replicate`` and ``block`` are codes from 0; blocks are nested in replicates.
    ``labels`` holds every column that could group the plots, and ``factors`` names those that
    make up the treatment. ``row`` and ``col`` index the field's grid. Plots of different
    ``patch`` lie at an unknown distance from each other. ``strata`` is set when the source states
    its own nesting.
    """

    value: Floats
    treatment: Ints
    factors: tuple[str, ...]
    labels: Mapping[str, Labels]
    replicate: Ints | None
    block: Ints | None
    row: Ints | None
    col: Ints | None
    patch: Ints
    strata: str | None = None

    @property
    def treatments(self) -> int:
        return int(self.treatment.max()) + 1

    @property
    def replicates(self) -> int:
        """The number of replicates or, where none are named, the usual plots a treatment."""
        if self.replicate is None:
            return int(np.median(np.bincount(self.treatment)))
        return int(self.replicate.max()) + 1


@dataclass(frozen=True, eq=False)
class Points:
    """Samples at ``x`` (east) and ``y`` (north), in metres."""

    x: Floats
    y: Floats
    value: Floats


@dataclass(frozen=True, eq=False)
class Field:
    """One trait of one field. The first row of ``values`` is the lowest row number."""

    trait: str
    reading: Reading
    grid: Floats | None = None
    unit: Size | None = None
    rows: Axis = Axis()
    cols: Axis = Axis()
    trial: Trial | None = None
    points: Points | None = None

    @property
    def values(self) -> Floats:
        """Rows by columns, with NaN for gaps."""
        if self.grid is not None:
            return self.grid
        if self.points is not None:
            raise InputError(
                f"{self.reading.source} holds scattered points, but this needs a grid. "
                "Give the size of the cells to average them in, such as unit 10x10m."
            )
        raise InputError(
            f"{self.reading.source} does not say where its plots lay, but this needs a grid. "
            "Add the columns 'row' and 'col'."
        )

    @property
    def observed(self) -> Floats:
        """Every value that is no gap."""
        if self.grid is not None:
            return self.grid[~np.isnan(self.grid)]
        source = self.trial or self.points
        assert source is not None
        return source.value
