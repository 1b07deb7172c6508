"""The notation for a trial's strata, such as ``block/(water*variety)``."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise, product

from fieldplan.errors import InputError, argument
from fieldplan.reading.columns import find_column, match_column

# A stratum is the grouping of the plots by some columns together.
Stratum = tuple[str, ...]
NONE = "none"
# From the loosest to the tightest.
_OPERATORS = ("+", "/,", "*", ":")
MOST_STRATA = 64


def parse_strata(text: str, header: Sequence[str], source: str) -> list[Stratum]:
    """The groupings that a formula stands for.

    >>> parse_strata("rep/(N (kg/ha)*gen)", ["rep", "gen", "N (kg/ha)"], "")
    [('rep',), ('rep', 'N (kg/ha)'), ('rep', 'gen'), ('rep', 'N (kg/ha)', 'gen')]
    """
    if text.strip().casefold() in ("", NONE) and not match_column(header, NONE):
        return []
    # A header may itself hold a slash or brackets, so whole headers are looked for first.
    names = "|".join(map(re.escape, sorted(header, key=len, reverse=True)))
    pattern = rf"(?i)\s*((?:{names})(?=\s*(?:[+/,*:)]|$))|[+/,*:()]|[^+/,*:()]+)"
    tokens = [token.strip() for token in re.findall(pattern, text.strip())][::-1]
    refusal = InputError(
        f"strata is {text!r}, but it must be at most {MOST_STRATA} groupings of columns, with / "
        f"for nesting and * for crossing. Try {argument('strata', 'block/(water*variety)')}."
    )

    def expression(depth: int) -> list[Stratum]:
        if depth == len(_OPERATORS):
            return operand()
        found = expression(depth + 1)
        while tokens and tokens[-1] in tuple(_OPERATORS[depth]):
            found = _joined(found, tokens.pop(), expression(depth + 1))
            if len(found) > MOST_STRATA:
                raise refusal
        return found

    def operand() -> list[Stratum]:
        token = tokens.pop() if tokens else ")"
        if token not in tuple("+/,*:()"):
            return [(header[find_column(header, token, "strata", source)],)]
        found = expression(0) if token == "(" and len(tokens) < 4 * MOST_STRATA else None
        if found is None or not tokens or tokens.pop() != ")":
            raise refusal
        return found

    strata = expression(0)
    if tokens:
        raise refusal
    return strata


def union(*strata: Sequence[str]) -> Stratum:
    """The columns of several strata, each once."""
    return tuple(dict.fromkeys(name for stratum in strata for name in stratum))


def _joined(left: list[Stratum], operator: str, right: list[Stratum]) -> list[Stratum]:
    if operator == "+":
        return [*left, *right]
    if operator in "/,":
        return [*left, *(union(*left, inner) for inner in right)]
    both = [union(*pair) for pair in product(left, right)]
    return both if operator == ":" else [*left, *right, *both]


def strata_text(strata: Sequence[Stratum]) -> str:
    """A formula for some groupings.

    >>> strata_text([("rep",), ("rep", "a", "b")]), strata_text([("row",), ("col",)])
    ('rep/a:b', 'row+col')
    """
    pairs = list(pairwise([(), *strata]))
    if all(set(outer) < set(inner) for outer, inner in pairs):
        steps = ([name for name in inner if name not in outer] for outer, inner in pairs)
        return "/".join(map(":".join, steps)) or NONE
    return "+".join(map(":".join, strata))


def arrangements(factors: Sequence[str]) -> Iterator[str]:
    """The usual ways to put some of the factors on units larger than a plot, simplest first.

    >>> list(arrangements("ab"))
    ['a', 'b', '(a*b)']
    """
    yield from factors
    for first, second in combinations(factors, 2) if len(factors) <= 4 else ():
        if len(factors) > 2:
            yield from (f"{first}:{second}", f"{first}/{second}", f"{second}/{first}")
        yield f"({first}*{second})"
    for odd in factors if len(factors) == 3 else ():
        first, second = (name for name in factors if name != odd)
        yield f"{odd}/({first}*{second})"
        for rest in (f"{first}:{second}", f"({first}/{second})", f"({second}/{first})"):
            yield f"({rest}*{odd})"
