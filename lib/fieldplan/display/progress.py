"""A progress bar for a notebook's long steps. Reports leave it out, and the build passes it on."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from tqdm import tqdm

Step = TypeVar("Step")


def progress(steps: Sequence[Step]) -> Iterable[Step]:
    return tqdm(
        steps, delay=1, leave=False, bar_format="{percentage:.0f}% of a step, {remaining} left"
    )
