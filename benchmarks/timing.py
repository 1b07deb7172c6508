"""What the benchmarks share. Each prints lines of the table in docs/validation.md."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")
# An R function for the least of several times of one call, each averaged over so many calls.
R_FASTEST = """fastest <- function(work, repeats, calls = 1)
  min(replicate(repeats, system.time(for (i in 1:calls) work())[["elapsed"]])) / calls
"""


def fastest(
    work: Callable[[], Result], repeats: int = 5, clock: Callable[[], float] = time.perf_counter
) -> tuple[float, Result]:
    """The least of several times by a clock, in seconds, and the work's result."""
    times = []
    for _ in range(repeats):
        start = clock()
        result = work()
        times.append(clock() - start)
    return min(times), result


def in_r(package: str, script: str, *arguments: object) -> list[float] | None:
    """The numbers that a script prints; None, with a note, if R lacks the package.

    RSCRIPT may list several Rscript programs, parted like PATH. The first that has it is used.
    """
    for program in [*os.environ.get("RSCRIPT", "").split(os.pathsep), "Rscript"]:
        try:
            subprocess.run([program, "-e", f"library({package})"], capture_output=True, check=True)
        except (OSError, subprocess.CalledProcessError):
            continue
        printed = subprocess.check_output(
            [program, "-", *map(str, arguments)], input=R_FASTEST + script, text=True
        )
        return [float(word) for word in printed.split()]
    print(f"Not compared: R with {package} was not found. See docs/validation.md.")
    return None


def fieldplan(*arguments: object, folder: Path, checkout: str | None = None) -> None:
    """Run the command: this one, or that of another checkout."""
    command = [sys.executable, "-m", "fieldplan", *map(str, arguments)]
    other = {"PYTHONPATH": str(Path(checkout, "lib").absolute())} if checkout else {}
    subprocess.run(
        command, cwd=folder, env=os.environ | other, check=True, stdout=subprocess.DEVNULL
    )


def beside(work: str, ours: float, peer: str, theirs: float) -> None:
    ratio = float(theirs / ours)
    times = f"{ratio:,.0f}×" if ratio >= 10 else f"{ratio:.2g}×"
    print(f"| {work} | {shown(ours)} | {peer}, {shown(theirs)} | {times} |")


def shown(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.1 else f"{1000 * seconds:.2g} ms"
