"""The error for bad input, and the phrases that its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message gives the value, the rule and the fix."""


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names for a message, cut short when there are many.

    >>> listing(["a", "b", "c"], most=2)
    'a, b and 1 more'
    """
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(name: str, known: Iterable[str]) -> str:
    """The nearest known name, if one is near, and then all of them.

    >>> suggestion("rh0", ["rho", "sigma2"])
    "Did you mean 'rho'? The choices are: rho, sigma2."
    """
    choices = {choice.casefold(): choice for choice in known}
    if not choices:
        return "There are none to choose from."
    near = get_close_matches(name.casefold(), choices, n=1, cutoff=0.5)
    guess = f"Did you mean {choices[near[0]]!r}? " if near else ""
    return f"{guess}The choices are: {listing(choices.values(), most=24)}."
