"""Make the atlas that ships, from the uniformity trials in ../shared and atlas_labels.csv.

    python scripts/make_atlas.py

No yield is written: each line holds a harvest's labels, and statistics of its yields.
"""

from itertools import pairwise

import pandas as pd
from harvests import Harvest, harvests

from fieldplan import read_field
from fieldplan.fields.atlas import TABLE
from fieldplan.methods.field_atlas import describe_field
from fieldplan.methods.uniformity import pattern_returned

LABELS = [
    *("ground", "season", "crop", "place", "year", "unit_width_m", "unit_length_m", "area_m2"),
    *("source", "duplicate_of"),
]


def line_of(harvest: Harvest) -> dict[str, object]:
    labels = {name: getattr(harvest.label, name) for name in LABELS}
    if pd.isna(labels["area_m2"]):
        labels["area_m2"] = labels["unit_width_m"] * labels["unit_length_m"]
    return {"trial": harvest.trial} | labels | describe_field(read_field(harvest.values))


def atlas(found: list[Harvest]) -> pd.DataFrame:
    lines = [line_of(harvest) for harvest in found]
    for line, (before, now) in zip(lines[1:], pairwise(found), strict=True):
        if (before.trial, before.label.ground) == (now.trial, now.label.ground):
            line |= pattern_returned(before.values, now.values)
    table = pd.DataFrame(lines).astype({"year": "Int64"})
    return table[[*table.columns.drop("model"), "model"]]


if __name__ == "__main__":
    table = atlas(harvests(duplicates=True))
    table.to_csv(TABLE, index=False, float_format="%.5g", lineterminator="\n")
    print(f"{len(table)} harvests of {table.trial.nunique()} trials")
