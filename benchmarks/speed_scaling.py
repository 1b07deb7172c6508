"""The survey and the plan on very large simulated fields, and on a tenth of each."""

import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL

import numpy as np
import pandas as pd
import psutil
from scipy import ndimage
from timing import shown


def yields(side: int) -> np.ndarray:
    smooth, white = np.random.default_rng(0).standard_normal((2, side, side))
    smooth = ndimage.gaussian_filter(smooth, 8)
    return (100 + 8 * smooth / smooth.std() + 10 * white).round(1)


def write_grid(path: Path, units: int) -> None:
    pd.DataFrame(yields(round(units**0.5))).to_csv(path, header=False, index=False)


def write_points(path: Path, count: int) -> None:
    """A yield map with a point for every 4 m², which is about six to a cell of 5 × 5 m."""
    side = round(2 * count**0.5)
    x, y = np.random.default_rng(1).uniform(0, side, (2, count))
    table = pd.DataFrame({"x": x, "y": y, "yield": yields(side)[y.astype(int), x.astype(int)]})
    table.round(2).to_csv(path, index=False)


def measured(notebook: str, data: Path) -> tuple[float, float, float]:
    """Seconds, the peak memory of all the command's processes together, and the page's size."""
    out, peak, start = data.with_name(notebook), 0, time.perf_counter()
    arguments = ["run", notebook, "-p", "data", str(data), "-p", "unit", "5x5m", "--out", str(out)]
    process = psutil.Popen([sys.executable, "-m", "fieldplan", *arguments], stdout=DEVNULL)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.02)
    assert process.returncode == 0
    return time.perf_counter() - start, peak / 1e6, (out / "index.html").stat().st_size / 1e6


def main() -> None:
    cases = {"1,000 × 1,000 units": (write_grid, 10**6), "100,000 points": (write_points, 10**5)}
    with tempfile.TemporaryDirectory() as scratch:
        small, large = Path(scratch, "small.csv"), Path(scratch, "large.csv")
        for name, (write, size) in cases.items():
            write(small, size // 10)
            write(large, size)
            for notebook in ("survey", "plan"):
                tenth, (seconds, memory, page) = (
                    measured(notebook, small)[0],
                    measured(notebook, large),
                )
                print(
                    f"| `{notebook}` on {name} | {shown(seconds)} | {shown(tenth)} | "
                    f"{memory:,.0f} MB | {page:.1f} MB |"
                )


if __name__ == "__main__":
    main()
