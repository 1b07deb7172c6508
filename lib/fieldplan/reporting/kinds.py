"""The types that a parameter may be declared with, and reading a value as one of them."""

import ast
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import yaml
from pydantic import TypeAdapter, ValidationError

from fieldplan.errors import InputError, suggestion
from fieldplan.fields.options import parse_hints, parse_pairs
from fieldplan.fields.sizes import parse_shapes, parse_size, parse_sizes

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
    "Size": (parse_size, "a size"),
    "Sizes": (parse_sizes, "sizes"),
    "Shapes": (parse_shapes, "shapes"),
    "Where": (parse_pairs, "COLUMN=VALUE"),
    "Hints": (lambda text, _: parse_hints(text), "NAME=VALUE"),
}


@dataclass(frozen=True)
class Kind:
    """``name`` is empty for a type that is not known; such a value is read as YAML."""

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
    """The kind in an annotation such as ``list[float] | None``, or else that of the default."""
    if annotation is None:
        known = type(default).__name__
        known = "Data" if name == "data" and known in ("str", "NoneType") else known
        # An unannotated 10 may well be meant for 2.5 another time.
        return Kind(known if known in (*TEXT, "float", "bool") else "", optional=default is None)
    text = ast.unparse(annotation)
    base = text.removesuffix(" | None")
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
        typed = yaml.safe_load(value) if isinstance(value, str) else value
    except yaml.YAMLError:
        return value
    finite = not isinstance(typed, float) or math.isfinite(typed)
    return typed if finite and isinstance(typed, int | float | list) else value
