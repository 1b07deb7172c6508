"""Reading a million units, beside pandas.read_csv told the file's dialect."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from timing import beside, fastest

from fieldplan import read_field


def main() -> None:
    rng = np.random.default_rng(0)
    values = rng.normal(50, 8, (1000, 1000)).round(2)
    values[rng.random(values.shape) < 0.01] = np.nan
    row, col = np.indices(values.shape).reshape(2, -1) + 1
    long = pd.DataFrame({"row": row, "col": col, "yield": values.ravel()})
    european = {"sep": ";", "decimal": ","}
    cases: dict[str, tuple[pd.DataFrame, dict[str, Any], str]] = {
        "long form": (long, {}, "\n"),
        "long form, shuffled, semicolons, CRLF": (
            long.sample(frac=1, random_state=0),
            european,
            "\r\n",
        ),
        "matrix": (pd.DataFrame(values), {}, "\n"),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "field.csv")
        for name, (frame, dialect, ending) in cases.items():
            frame.to_csv(path, index=False, lineterminator=ending, **dialect)
            readers = partial(read_field, path), partial(pd.read_csv, path, **dialect)
            # In turns, so that a busy spell of the machine falls on both.
            ours, peer = np.min([[fastest(r, 1)[0] for r in readers] for _ in range(5)], axis=0)
            np.testing.assert_allclose(read_field(path).values, values)
            beside(f"Read a million units: {name}", ours, "`pandas.read_csv`", peer)


if __name__ == "__main__":
    main()
