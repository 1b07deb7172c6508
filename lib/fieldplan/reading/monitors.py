"""A yield monitor's log: its yield from flow, distance and swath, and the usual cleaning.

The cleaning follows the filters of Sudduth & Drummond (2007), with limits that are set from the
log's own medians.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats, Mask
from fieldplan.errors import InputError
from fieldplan.fields.sizes import METRES
from fieldplan.reading.cells import NUMBER
from fieldplan.reading.columns import LENGTHS, is_name_for, name_words
from fieldplan.reading.long_table import LongTable
from fieldplan.reading.options import MIN_VALUES

# A shapefile cuts names to ten letters, so these match what is left of them too.
MACHINE = {
    "flow": r"(crop|grain|mass|wet)?(flow|flw).*",
    "distance": r"dist(ance)?(ft?|m|in|cm)?|distancetravell?ed",
    "swath": r"(swath|swth)\w*|(header|cut|cutting)?width",
    "seconds": r"(logged|logging|time)?(seconds|secs?|interval|duration|cycles?)s?|secondslogged",
    "speed": r"(ground|vehicle?)?speed\w*",
    "moisture": r"(grain)?moist\w*",
    "header": r"header(status|down|state)?|areacount|workstatus",
    "pass": r"pass(no|num|number|id)?",
}
KG_A_SECOND = {"kg/s": 1.0, "lb/s": 0.45359237, "g/s": 0.001, "t/h": 1 / 3.6, "kg/min": 1 / 60}
METRES_A_SECOND = {"m/s": 1.0, "km/h": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704, "ft/s": 0.3048}
END_OF_PASS_M = 10.0
SLOWEST, FASTEST = 0.4, 2.0  # of the median speed
ROBUST_DEVIATIONS = 4.0
# A new pass starts at a turn of more than 60 degrees, or a jump of so many usual steps.
LONGEST_STEP = 4.0


def machine_columns(table: LongTable) -> dict[str, int]:
    """Which column holds each of a harvester's readings; none, if the table is no such log."""
    if "row" in table.roles or not table.position_columns:
        return {}
    found: dict[str, int] = {}
    for j in range(len(table.header)):
        key = "".join(name_words(table.header[j]))
        for role in (role for role, pattern in MACHINE.items() if re.fullmatch(pattern, key)):
            found.setdefault(role, j)
    return found if len(found.keys() - {"moisture"}) > 1 else {}


def with_yield(table: LongTable) -> LongTable:
    """A log with columns for its yield and its dry matter, if it has none and they can be found.

    The yield is flow × seconds ÷ (distance × swath).
    """
    machine = machine_columns(table)
    own = any(
        is_name_for(name, "yield")
        for j, name in enumerate(table.header)
        if j not in machine.values()
    )
    if "distance" not in machine and "speed" in machine:
        machine.pop("seconds", None)
        machine["distance"] = machine["speed"]  # the distance in a second
    if own or not {"flow", "distance", "swath"} <= machine.keys():
        return table
    read = {role: table.cells.number[:, j] for role, j in machine.items()}
    units = {role: _unit(table.header[j]) for role, j in machine.items()}
    area = read["distance"] * read["swath"]
    wet = read["flow"] * read.get("seconds", 1.0) / np.where(area > 0, area, np.nan)
    along, across = (METRES.get(LENGTHS.get(units[role], "")) for role in ("distance", "swath"))
    along = along if "seconds" in machine else METRES_A_SECOND.get(units["distance"])
    measure = "relative"
    if along and across and units["flow"] in KG_A_SECOND:
        wet, measure = wet * KG_A_SECOND[units["flow"]] / (along * across) * 10_000, "kg/ha"
    columns = {f"yield ({measure}, wet)": wet}
    if "moisture" in machine:
        columns[f"dry matter ({measure})"] = wet * (1 - read["moisture"] / 100)
    used = [
        table.header[machine[r]] for r in ("flow", "seconds", "distance", "swath") if r in machine
    ]
    unknown = " The header does not give every unit, so only its ratios have meaning."
    table.reading.notes.append(
        f"The yield was computed from {', '.join(used)}.{unknown * (measure == 'relative')}"
    )
    cells = table.cells.beside(table.top, columns)
    return replace(table, cells=cells, header=[*table.header, *columns])


def _unit(name: str) -> str:
    """What stands in a header's last brackets or, without any, its last word."""
    bracketed = re.findall(r"[(\[](.+?)[)\]]", name)
    unit = bracketed[-1] if bracketed else "".join(name_words(name)[-1:])
    return unit.casefold().replace(" ", "").replace("lbs", "lb").replace("sec", "s")


def cleaned(table: LongTable, x: Floats, y: Floats, value: Floats) -> Mask:
    """The points that the usual cleaning keeps. The reading says what went, and why."""
    machine = machine_columns(table)
    faults: dict[str, Mask] = {}
    if "header" in machine:
        faults["with the header up"] = _header_up(table, machine["header"])
    if (ends := _ends_of_passes(table, machine, x, y)) is not None:
        faults[f"within {END_OF_PASS_M:g} m of the end of a pass"] = ends
    if (speed := _speed(table, machine)) is not None:
        usual = np.median(speed[speed > 0]) if (speed > 0).any() else np.nan
        reason = f"at under {SLOWEST:g} or over {FASTEST:g} times the median speed"
        faults[reason] = (speed < SLOWEST * usual) | (speed > FASTEST * usual)
    keep = ~np.isnan(value)
    before, counts = int(keep.sum()), []
    for reason, fault in faults.items():
        counts.append(f"{(keep & fault).sum():,} {reason}")
        keep &= ~fault
    possible = keep & (value > 0)
    if possible.any():
        distance = np.abs(value - np.median(value[possible]))
        deviation = 1.4826 * np.median(distance[possible]) or np.inf
        possible &= distance <= ROBUST_DEVIATIONS * deviation
    counts.append(
        f"{keep.sum() - possible.sum():,} with no yield, or one over {ROBUST_DEVIATIONS:g} robust "
        "standard deviations from the median"
    )
    said = (
        f"Cleaning removed {before - possible.sum():,} of {before:,} points: {'; '.join(counts)}."
    )
    if possible.sum() < MIN_VALUES:
        raise InputError(f"{said} That leaves too few in {table.reading.source}; leave it out.")
    (table.reading.warnings if possible.sum() < before / 2 else table.reading.notes).append(said)
    return possible


def _header_up(table: LongTable, j: int) -> Mask:
    """The status is a word, or a number whose lowest bit is set while the header is down."""
    words = np.char.lower(table.labels(j).astype(str))
    said_up = np.isin(words, ["up", "off", "no", "false", "raised"])
    return said_up | ((table.kinds(j) == NUMBER) & (table.numbers(j) % 2 == 0))


def _speed(table: LongTable, machine: dict[str, int]) -> Floats | None:
    if "speed" in machine:
        return table.numbers(machine["speed"])
    if "distance" not in machine:
        return None
    seconds = table.numbers(machine["seconds"]) if "seconds" in machine else np.ones(1)
    return table.numbers(machine["distance"]) / np.where(seconds > 0, seconds, np.inf)


def _ends_of_passes(table: LongTable, machine: dict[str, int], x: Floats, y: Floats) -> Mask | None:
    """Grain takes some seconds to fill the machine, and to leave it."""
    steps = np.diff(x + 1j * y)
    length = np.abs(steps)
    passes = table.labels(machine["pass"]) if "pass" in machine else np.zeros(len(x))
    breaks = passes[1:] != passes[:-1]
    if not breaks.any():
        turn = np.abs(np.angle(steps[1:] * steps[:-1].conj()))
        breaks = (length > LONGEST_STEP * np.median(length)) | np.append(False, turn > np.pi / 3)
        breaks[1:] &= ~breaks[:-1]  # a step across the headland turns twice
    if breaks.mean() > 0.2:
        table.reading.notes.append(
            "The points are not in the order of travel, so no pass is known."
        )
        return None
    travelled = pd.Series(np.append(0, np.cumsum(length)))
    by_pass = travelled.groupby(np.append(0, np.cumsum(breaks)))
    to_an_end = np.minimum(
        travelled - by_pass.transform("min"), by_pass.transform("max") - travelled
    )
    return to_an_end.to_numpy() < END_OF_PASS_M
