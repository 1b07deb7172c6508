"""A notebook's parameters and their types, read from its ``parameters`` cell without running it.

A parameter is declared once, by an assignment and the comment above or beside it::

    # Unit: yield squared. Range: 0 < sigma2.
    sigma2: float = 10  # Variance of one unit.

``Replaces: a, b.`` says that this parameter is given in place of those, ``Choices: a, b.`` lists
the words that it takes, and ``Counts: a.`` says that the file's names give that number. ``Range: as
in the library.`` takes the range of that name from ``fieldplan.ranges``.
"""

import ast
import builtins
import io
import json
import math
import re
import tokenize
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from fieldplan.errors import InputError, suggestion
from fieldplan.fields.datasets import catalogue
from fieldplan.fields.sizes import parse_shapes, parse_size, parse_sizes
from fieldplan.ranges import RANGES, in_range
from fieldplan.reading.options import parse_hints, parse_pairs

PACKAGE = Path(__file__).parent
# A wheel carries the suite inside the package; a checkout has it at the top.
SUITE = PACKAGE / "suite" if (PACKAGE / "suite").is_dir() else PACKAGE.parents[1]
PLAIN: dict[str, tuple[type, str]] = {
    "float": (float, "a number"),
    "int": (int, "a whole number"),
    "bool": (bool, "true or false"),
}
# Text, with the check that it must pass. The names are those of fieldplan.notebook.
TEXT: dict[str, tuple[Callable[[str, str], object] | None, str]] = {
    "str": (None, "text"),
    "Data": (None, "a file or a data set"),
    "File": (None, "a file"),
    "Names": (None, "a file of names, or a list of them"),
    "Size": (parse_size, "a size"),
    "Sizes": (parse_sizes, "sizes"),
    "Shapes": (parse_shapes, "shapes"),
    "Where": (parse_pairs, "COLUMN=VALUE"),
    "Hints": (lambda text, _: parse_hints(text), "NAME=VALUE"),
}
COMPUTED = "(computed in the notebook)"
_CLAUSE = re.compile(r"\b(Unit|Range|Replaces|Choices|Counts): (.+?)(?:\.(?=\s|$)|$)")


@dataclass(frozen=True)
class Kind:
    """A parameter's type. ``name`` is empty for one that is not known, whose value is read as
    YAML.
    """

    name: str = ""
    many: bool = False
    optional: bool = False
    choices: tuple[str, ...] = ()

    def __str__(self) -> str:
        if self.choices:
            return " or ".join(self.choices)
        one = (PLAIN.get(self.name) or TEXT.get(self.name) or (None, "anything"))[1]
        return f"a list, each {one}" if self.many else one

    def read(self, value: Any, name: str) -> Any:
        """Turn text, or lists and mappings of text, into a value of this type."""
        if value is None or (self.optional and self._spells_none(value)):
            return None
        if self.many:
            items = value.strip("[] ").split(",") if isinstance(value, str) else value
            return [self._read_one(item, name) for item in items]
        return self._read_one(value, name)

    def _spells_none(self, value: Any) -> bool:
        # To a parameter that takes text, "none" may be a word of its own.
        words = ("", "~", "null") if self.name == "str" else ("", "~", "null", "none")
        return isinstance(value, str) and value.strip().lower() in words

    def _read_one(self, value: Any, name: str) -> Any:
        if self.name == "Names" and isinstance(value, list):
            return list(map(_as_text, value))
        if self.name in TEXT:
            text = _as_text(value)
            if self.choices and text not in self.choices:
                raise InputError(f"{name} is {text!r}. {suggestion(text, self.choices)}")
            if check := TEXT[self.name][0]:
                check(text, name)
            return text
        if self.name not in PLAIN:
            return _as_yaml(value)
        try:
            typed: Any = TypeAdapter(PLAIN[self.name][0]).validate_python(
                value.strip() if isinstance(value, str) else value
            )
        except ValidationError:
            typed = math.nan
        if isinstance(typed, float) and not math.isfinite(typed):
            point = " Write decimals with a point." if "," in str(value) else ""
            raise InputError(f"{name} is {value!r}, but it must be {self}.{point}")
        return typed


def declared_kind(annotation: ast.expr | None, default: object, name: str) -> Kind:
    """The kind in an annotation such as ``Optional[list[float]]``, or else that of the default."""
    if annotation is None:
        known = type(default).__name__
        known = "Data" if name == "data" and known in ("str", "NoneType") else known
        # An unannotated 10 may well be meant for 2.5 another time.
        return Kind(known if known in (*TEXT, "float", "bool") else "", optional=default is None)
    text = ast.unparse(annotation)
    base = re.sub(r"^Optional\[(.+)\]$", r"\1", text.removesuffix(" | None"))
    optional = base != text or default is None
    if base.startswith("Literal["):
        choices = ast.literal_eval(base.removeprefix("Literal"))
        if all(isinstance(choice, str) for choice in choices):
            return Kind("str", optional=optional, choices=tuple(choices))
    item = base.removeprefix("list[").removesuffix("]")
    if item not in PLAIN and item not in TEXT:
        return Kind(optional=optional)
    return Kind(item, item != base, optional)


def _as_text(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{key}={item}" for key, item in value.items())
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def _as_yaml(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_yaml(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_yaml(item) for item in value]
    try:
        typed = YAML(typ="safe", pure=True).load(value) if isinstance(value, str) else value
    except YAMLError:
        return value
    finite = not isinstance(typed, float) or math.isfinite(typed)
    return typed if finite and isinstance(typed, int | float | list) else value


@dataclass(frozen=True)
class Parameter:
    """What a notebook declares of one parameter."""

    name: str
    kind: Kind
    default: Any
    meaning: str = ""
    unit: str = ""
    range: str = ""
    replaces: tuple[str, ...] = ()
    counts: str = ""

    def check(self, given: Any) -> Any:
        """A given value as this parameter's type, if it lies within the range."""
        hint = "" if self.default in (None, COMPUTED) else f" Try {self.name} {self.default}."
        try:
            value = self.kind.read(given, self.name)
        except InputError as error:
            has_fix = "Try " in str(error) or self.kind.choices
            raise InputError(f"{error}{'' if has_fix else hint}") from None
        items = value if isinstance(value, list) else [value]
        if self.range and not all(item is None or self._in_range(item) for item in items):
            raise InputError(
                f"{self.name} is {given}, but the rule is {self.range}. {self.meaning}{hint}"
            )

        return value

    def _in_range(self, value: float) -> bool:
        try:
            return in_range(self.range, self.name, value)
        except (ValueError, TypeError):
            raise InputError(
                f"{self.name} is {value!r} with the range {self.range!r}, but a range compares a "
                f"number with limits. Declare it like: Range: 0 < {self.name} <= 1."
            ) from None


def declared(source: str, is_edited: bool = False) -> dict[str, Parameter]:
    """The parameters in a cell's source. If it ``is_edited``, a default may be none of the choices.

    >>> declared("# Rate. Unit: kg/ha. Range: 0 < rate.\\nrate: float = 2.5")["rate"].unit
    'kg/ha'
    """
    source = re.sub(r"(?m)^[%!].*$", "", source)
    statements = ast.parse(source).body
    lines = source.split("\n")
    comments = {
        token.start[0]: token.string.lstrip("# ")
        for token in tokenize.generate_tokens(io.StringIO(source).readline)
        if token.type == tokenize.COMMENT
    }
    parameters = {}
    annotation: ast.expr | None
    for statement in statements:
        match statement:
            case ast.AnnAssign(target=ast.Name(name), value=ast.expr() as value):
                annotation = statement.annotation
            case ast.Assign(targets=[ast.Name(name)], value=value):
                annotation = None
            case _:
                continue
        first = statement.lineno
        while first > 1 and lines[first - 2].lstrip().startswith("#"):
            first -= 1
        last = statement.end_lineno or statement.lineno
        beside_then_above = [*range(statement.lineno, last + 1), *range(first, statement.lineno)]
        comment = " ".join(comments[i] for i in beside_then_above if i in comments)
        name = parameter_name(name)
        parameters[name] = _parameter(name, annotation, value, comment, is_edited)
    return parameters


def parameter_name(variable: str) -> str:
    """The parameter that a variable declares. ``range_`` is range, and leaves Python's in sight.

    >>> parameter_name("range_"), parameter_name("rho")
    ('range', 'rho')
    """
    name = variable.removesuffix("_")
    return name if hasattr(builtins, name) else variable


def _parameter(
    name: str, annotation: ast.expr | None, value: ast.expr, comment: str, is_edited: bool
) -> Parameter:
    try:
        default = ast.literal_eval(value)
        kind = declared_kind(annotation, default, name)
    except ValueError:
        default = COMPUTED
        kind = declared_kind(annotation, ..., name)
    if isinstance(default, set | bytes | complex):
        default = COMPUTED
    clauses = dict(_CLAUSE.findall(comment))
    if clauses.get("Range") == "as in the library" and name in RANGES:
        clauses["Range"] = RANGES[name][0]
    choices = tuple(clauses.get("Choices", "").split(", "))
    if len(choices) > 1 and (is_edited or default in choices):
        kind = replace(kind, choices=choices)
    return Parameter(
        name,
        kind,
        default,
        meaning=" ".join(_CLAUSE.sub("", comment).split()),
        unit=clauses.get("Unit", ""),
        range=clauses.get("Range", ""),
        replaces=tuple(re.findall(r"\w+", clauses.get("Replaces", ""))),
        counts=clauses.get("Counts", ""),
    )


def resolve(
    parameters: Mapping[str, Parameter], given: Mapping[str, Any], notebook: str
) -> dict[str, Any]:
    """Every parameter's checked value: the given one, or else its default."""
    for name in given:
        if name not in parameters:
            raise InputError(
                f"{notebook} has no parameter {name!r}. {suggestion(name, parameters)}"
            )
    values = {name: p.default for name, p in parameters.items() if p.default is not COMPUTED}
    values |= {name: parameters[name].check(value) for name, value in given.items()}
    for name in given:
        for other in parameters[name].replaces if values[name] is not None else ():
            if other in given and values[other] is not None:
                raise InputError(f"{_clash(values, name, other)} Leave one of them out.")
            values[other] = None
    return values


def check_in_place(source: str, values: dict[str, Any]) -> list[str]:
    """Check the values of a parameters cell that has run, and say which of them are not used.

    Text is turned into the declared type. Any other object, such as a table, is left alone.
    """
    parameters = declared(source, is_edited=True)
    notes = []
    _require_known(parameters, source)
    for name, parameter in parameters.items():
        if isinstance(given := values.get(name), str | int | float) and parameter.kind.name:
            # The default is now the user's own value, and so is no example to follow.
            checked = replace(parameter, default=None).check(given)
            values[name] = checked if isinstance(given, str) else given
    for name in (name for name in parameters if values.get(name) is not None):
        for other in (each for each in parameters[name].replaces if values.get(each) is not None):
            is_example = isinstance(values[other], str) and values[other] in catalogue()
            if parameters[other].kind.name in ("Data", "File") and not is_example:
                raise InputError(f"{_clash(values, name, other)} Set one of them to None.")
            notes.append(f"{name} takes the place of {other}, so {values[other]} is not used.")
    return notes


def _require_known(parameters: Mapping[str, Parameter], source: str) -> None:
    """Refuse a name that is nearly a parameter's, which would otherwise be passed over.

    The parameters are those of the shipped notebook that this is a copy of, or else those that
    are declared with a type.
    """
    known = set(map(parameter_name, re.findall(r"(?m)^(\w+):", source)))
    shipped = []
    for path in SUITE.glob("notebooks/*.ipynb"):
        cells = json.loads(path.read_bytes())["cells"]
        tagged = (cell for cell in cells if "parameters" in cell["metadata"].get("tags", []))
        shipped += [set(declared("".join(cell["source"]))) for cell in tagged]
    nearest = min(shipped, key=lambda names: len(names ^ known), default=known)
    known = nearest if len(nearest ^ known) <= max(len(nearest) / 3, 2) < len(known) else known
    for name in parameters.keys() - known:
        if near := get_close_matches(name.casefold(), known, n=1, cutoff=0.65):
            raise InputError(
                f"There is no parameter {name!r}. Did you mean {near[0]!r}? If it is a name of "
                "your own, set it in another cell."
            )


def _clash(values: Mapping[str, Any], name: str, other: str) -> str:
    first, second = (repr(values[each])[:80] for each in (name, other))
    return f"{name} is {first} and {other} is {second}, but {name} takes the place of {other}."
