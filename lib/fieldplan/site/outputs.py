"""The outputs of a notebook's cells: reading them, and comparing stored ones with fresh ones.

The precision survives another processor. Rounding before comparing would fail whenever a value lies
near a rounding boundary, so numbers are compared within a tolerance instead.
"""

import base64
import csv
import io
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, zip_longest
from typing import Any

from fieldplan.formats import MIME, WIDGET, XLSX

RELATIVE = 1e-5
# A value near zero is held to these shares of the largest in its series, and in its whole table.
OF_SERIES = 1e-8
OF_WHOLE = 1e-13
UNCOMPARED = ("image/", WIDGET, XLSX)
_NUMBER = re.compile(r"([-−]?\d+(?:,\d{3})*(?:\.\d+)?(?:[eE][-−+]?\d+)?)")
# Memory addresses, and the identifiers that pandas gives a Styler, differ on every run. A PDF
# differs with the machine's fonts. A look is no result.
_VOLATILE = re.compile(
    r"0x[0-9a-fA-F]{6,}|T_[0-9a-f]{5}|application/(pdf|zip|geo\+json);base64,[\w+/=]*"
    r'|(?<=tex2jax_ignore") style="[^"]*"|<style>[^<]*</style>'
)

Output = Mapping[str, Any]


def payloads(notebook: Mapping[str, Any], kind: str) -> Iterator[dict[str, Any]]:
    """Every payload of one kind that a notebook's cells put out."""
    for cell in notebook["cells"]:
        for output in cell.get("outputs", []):
            payload = output.get("data", {}).get(MIME)
            if payload and payload["kind"] == kind:
                yield payload | {"html": output["data"].get("text/html")}


def results_of(notebook: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of ``results.json``, from every ``show.results`` of a notebook."""
    parts = (json.loads(payload["json"]) for payload in payloads(notebook, "results"))
    return {key: value for part in parts for key, value in part.items()}


def layout_of(notebook: Mapping[str, Any]) -> list[list[str]]:
    """Where a notebook's field book puts each treatment; nothing, if it has no book."""
    books = (table for table in payloads(notebook, "table") if table["name"] == "field-book")
    lines = csv.DictReader(io.StringIO(next(books, {"data": ""})["data"]))
    columns = "site", "trial", "plot", "row", "column", "treatment"
    return [[line.get(name, "") for name in columns] for line in lines]


def first_picture(notebook: Mapping[str, Any]) -> tuple[bytes, str]:
    """The first figure as a PNG, and its description; both empty if there is none."""
    for cell in notebook["cells"]:
        for data in (output.get("data", {}) for output in cell.get("outputs", [])):
            if "image/png" in data:
                alt = data.get(MIME, {}).get("alt", "The report's first figure.")
                return base64.b64decode(data["image/png"]), alt
    return b"", ""


def output_differences(stored: Sequence[Output], fresh: Sequence[Output]) -> Iterator[str]:
    """How one cell's fresh outputs differ from its stored ones."""
    before, after = _bundles(stored), _bundles(fresh)
    if [sorted(bundle) for bundle in before] != [sorted(bundle) for bundle in after]:
        texts = ([str(b.get("text/plain"))[:200] for b in side] for side in (before, after))
        pairs = zip_longest(*texts, fillvalue="nothing")
        change = next((f"; {was!r} is now {now!r}" for was, now in pairs if was != now), "")
        yield f"its outputs differ in number or kind ({len(before)}, and now {len(after)}){change}"
        return
    for old, new in zip(before, after, strict=True):
        if MIME in old and (found := list(payload_differences(old[MIME], new[MIME]))):
            yield from found
            continue
        # Numbers that moved within the tolerance may round to another last digit.
        moved = old.get(MIME) != new.get(MIME)
        forms = sorted((mime for mime in old if mime != MIME), reverse=True)
        changes = (text_difference(str(old[mime]), str(new[mime]), moved) for mime in forms)
        yield from islice(filter(None, changes), 1)


def payload_differences(old: Output, new: Output) -> Iterator[str]:
    """How two payloads differ, in their numbers or their words."""
    if "json" in old and "json" in new:
        yield from value_differences(json.loads(old["json"]), json.loads(new["json"]), old["kind"])
        return
    if "data" in old and "data" in new:
        title = f"{old['kind']} {old['name']}"
        yield from csv_differences(old["data"], new["data"], title, old["kind"] == "table")
    for key in sorted((old.keys() | new.keys()) - {"data"}):
        if change := text_difference(_as_text(old.get(key)), _as_text(new.get(key))):
            yield change


def value_differences(old: Any, new: Any, path: str) -> Iterator[str]:
    """How two JSON values differ, each difference named by its path."""
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        for key in {**old, **new}:
            yield from value_differences(
                old.get(key, "absent"), new.get(key, "absent"), f"{path}.{key}"
            )
    elif isinstance(old, list) and isinstance(new, list):
        for i, pair in enumerate(zip_longest(old, new, fillvalue="absent")):
            yield from value_differences(*pair, f"{path}[{i}]")
    elif old != new:
        numeric = isinstance(old, int | float) and isinstance(new, int | float)
        if not (numeric and _close(old, new, 1e-12)):
            yield f"{path} was {old} and is now {new}"


def csv_differences(old: str, new: str, title: str, by_column: bool = True) -> Iterator[str]:
    """How two CSV texts differ. A table's series are its columns, and a figure's its lines."""
    before, after = (list(csv.reader(io.StringIO(text))) for text in (old, new))
    if list(map(len, before)) != list(map(len, after)):
        sizes = (f"{sum(map(len, rows))} values in {len(rows)} lines" for rows in (before, after))
        yield f"{title} had {next(sizes)} and now has {next(sizes)}"
        return
    if by_column:
        before, after = (
            [list(c) for c in zip_longest(*rows, fillvalue="")] for rows in (before, after)
        )
    largest = [
        max((abs(v) for v in map(_float, cells[1:]) if math.isfinite(v)), default=0)
        for cells in before
    ]
    whole = OF_WHOLE * max(largest, default=0)
    for was, now, size in zip(before, after, largest, strict=True):
        for i, (a, b) in enumerate(zip(was, now, strict=True)):
            if a != b and not _close(_float(a), _float(b), max(OF_SERIES * size, whole)):
                where = f"line {i} ({before[0][i]})" if by_column else f"value {i}"
                yield f"{title}, {was[0]}, {where} was {a} and is now {b}"


def text_difference(old: str, new: str, last_digit_free: bool = False) -> str | None:
    """The first word or number that differs, with the text before it."""
    before, after = (_NUMBER.split(" ".join(_VOLATILE.sub("", t).split())) for t in (old, new))
    for i, (a, b) in enumerate(zip_longest(before, after, fillvalue="")):
        if a == b:
            continue
        if i % 2 and a and b:
            step = 1.01 * 10.0 ** -len(a.partition(".")[2]) if last_digit_free else 0
            # A whole number in text is exact: a count, a year or a name.
            if ("." in a or step) and _close(_spelt(a), _spelt(b), step):
                continue
        context = re.sub(r"<[^>]*>", " ", "".join(before[:i]))[-50:]
        return f"after {' '.join(context.split())!r}, {a[:80]} is now {b[:80]}"
    return None


def _bundles(outputs: Sequence[Output]) -> list[dict[str, Any]]:
    """Each output's comparable forms. Printed text counts as one, however it was chunked."""
    printed = "".join("".join(o["text"]) for o in outputs if o.get("name") == "stdout")
    shown = [
        {mime: form for mime, form in output["data"].items() if not mime.startswith(UNCOMPARED)}
        for output in outputs
        if "data" in output and output["data"].get(MIME, {}).get("kind") != "links"
    ]
    errors = [{"text/plain": f"{o['ename']}: {o['evalue']}"} for o in outputs if "ename" in o]
    return [{"text/plain": printed}, *shown, *errors] if printed else shown + errors


def _as_text(value: Any) -> str:
    """A saved notebook has its keys sorted, and a kernel's output does not."""
    return (
        value if isinstance(value, str) else json.dumps(value, sort_keys=True, ensure_ascii=False)
    )


def _close(a: float, b: float, floor: float) -> bool:
    return math.isclose(a, b, rel_tol=RELATIVE, abs_tol=floor)


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _spelt(text: str) -> float:
    return _float(text.replace("−", "-").replace(",", ""))
