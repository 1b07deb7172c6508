"""A notebook's parameters, read from its ``parameters`` cell without running it.

A parameter is declared once, by an assignment and the comment above or beside it::

    # Variance of one unit. Unit: yield squared. Range: 0 < sigma2.
    sigma2: float = 10

``Replaces: a, b.`` says that this parameter is given in place of those.
"""

import ast
import io
import operator
import re
import tokenize
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fieldplan.errors import InputError, suggestion
from fieldplan.reporting.kinds import Kind, declared_kind

COMPUTED = "(computed in the notebook)"
_CLAUSE = re.compile(r"\b(Unit|Range|Replaces): (.+?)(?:\.(?=\s|$)|$)")
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: Kind
    default: Any
    meaning: str = ""
    unit: str = ""
    range: str = ""
    replaces: tuple[str, ...] = ()

    def check(self, given: Any) -> Any:
        hint = "" if self.default in (None, COMPUTED) else f" Try {self.name} {self.default}."
        try:
            value = self.kind.read(given, self.name)
        except InputError as error:
            raise InputError(f"{error}{'' if 'Try ' in str(error) else hint}") from None
        items = value if isinstance(value, list) else [value]
        if self.range and not all(item is None or self._in_range(item) for item in items):
            raise InputError(
                f"{self.name} is {given}, but the rule is {self.range}. {self.meaning}{hint}"
            )
        return value

    def _in_range(self, value: float) -> bool:
        parts = [part.strip() for part in re.split(r"([<>]=?)", self.range)]
        try:
            terms = [value if term == self.name else float(term) for term in parts[::2]]
            steps = zip(terms, parts[1::2], terms[1:], strict=False)
            return all(_ORDERS[order](left, right) for left, order, right in steps)
        except (ValueError, TypeError):
            raise InputError(
                f"{self.name} is {value!r} with the range {self.range!r}, but a range compares a "
                f"number with limits. Declare it like: Range: 0 < {self.name} <= 1."
            ) from None


def declared(source: str) -> dict[str, Parameter]:
    """The parameters in a cell's source.

    >>> declared("# Rate. Unit: kg/ha. Range: 0 < rate.\\nrate: float = 2.5")["rate"].unit
    'kg/ha'
    """
    source = re.sub(r"(?m)^[%!].*$", "", source)
    statements, lines = ast.parse(source).body, source.split("\n")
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
        comment = " ".join(comments[i] for i in range(first, last + 1) if i in comments)
        parameters[name] = _parameter(name, annotation, value, comment)
    return parameters


def _parameter(name: str, annotation: ast.expr | None, value: ast.expr, comment: str) -> Parameter:
    try:
        default = ast.literal_eval(value)
        kind = declared_kind(annotation, default, name)
    except ValueError:
        default, kind = COMPUTED, declared_kind(annotation, ..., name)
    if isinstance(default, set | bytes | complex):
        default = COMPUTED
    clauses = dict(_CLAUSE.findall(comment))
    return Parameter(
        name,
        kind,
        default,
        meaning=" ".join(_CLAUSE.sub("", comment).split()),
        unit=clauses.get("Unit", ""),
        range=clauses.get("Range", ""),
        replaces=tuple(re.findall(r"\w+", clauses.get("Replaces", ""))),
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
                raise InputError(
                    f"{name} is {values[name]!r} and {other} is {values[other]!r}, but {name} "
                    f"takes the place of {other}. Leave one of them out."
                )
            values[other] = None
    return values
