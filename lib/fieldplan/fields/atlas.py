"""The atlas that ships: a line for each harvest of agridat's uniformity trials.

scripts/make_atlas.py makes the table, and data/atlas/README.md explains its columns.
"""

import re
from functools import cache

import numpy as np
import pandas as pd

from fieldplan.arrays import Floats
from fieldplan.fields.datasets import FOLDER

TABLE = FOLDER / "atlas" / "atlas.csv"
# A harvest of fewer units says too little of its field to be pooled with the rest.
LEAST_UNITS = 24
TREES = "trees and fruit"
_GROUPS = {
    "cereals": "barley, finger millet, maize, oats, pearl millet, rice, sorghum, wheat",
    "grain legumes": "common bean, groundnut, lentil, pea, soybean",
    "roots and tubers": "mangold, potato, sugar beet, swede",
    "sugarcane": "sugarcane",
    "oil and fibre crops": "brassica, cotton, safflower",
    "forages": "alfalfa, bromegrass, timothy",
    "vegetables": "cabbage, cucumber, sweet corn, tomato",
    TREES: "apple, coffee, douglas fir, grape, peach, pineapple, strawberry, tea",
}
GROUP_OF = {crop: group for group, crops in _GROUPS.items() for crop in crops.split(", ")}
OTHER_NAMES = {
    "corn": "maize",
    "sweetcorn": "sweet corn",
    "peanut": "groundnut",
    "soya": "soybean",
    "soy": "soybean",
    "soya bean": "soybean",
    "soy bean": "soybean",
    "bean": "common bean",
    "dry bean": "common bean",
    "lucerne": "alfalfa",
    "oat": "oats",
    "paddy": "rice",
    "sugar cane": "sugarcane",
    "sugarbeet": "sugar beet",
    "beet": "sugar beet",
    "millet": "pearl millet",
    "ragi": "finger millet",
    "grapevine": "grape",
    "vine": "grape",
    "durum": "wheat",
    "durum wheat": "wheat",
}


@cache
def _table() -> pd.DataFrame:
    table = pd.read_csv(TABLE, dtype={"ground": str, "year": "Int64"})
    table.insert(4, "group", table.crop.map(GROUP_OF))
    # The harvests from which anything is learnt.
    return table.assign(pooled=table.duplicate_of.isna() & (table.units >= LEAST_UNITS))


def every_harvest() -> pd.DataFrame:
    """The whole table, with the harvests that repeat another trial's or are very small."""
    return _table().copy()


def pooled_harvests() -> pd.DataFrame:
    """The harvests that repeat no other, and are not very small."""
    return _table().query("pooled").reset_index(drop=True)


def trial_shares(table: pd.DataFrame) -> Floats:
    """A weight for each line, such that a trial counts once however many lines it has."""
    _, trial, lines = np.unique(table.trial, return_inverse=True, return_counts=True)
    return 1 / lines[trial]


def crop_name(text: str) -> str | None:
    """The atlas's name for a crop, if it has that crop.

    >>> crop_name("Corn"), crop_name("winter wheat"), crop_name("potatoes"), crop_name("quinoa")
    ('maize', 'wheat', 'potato', None)
    """
    name = " ".join(re.split(r"[\s_-]+", text.strip().lower()))
    name = re.sub(r"^(winter|spring|bread|grain|field|silage|forage|malting) ", "", name)
    spellings = name, name.removesuffix("s"), name.removesuffix("es")
    names = (OTHER_NAMES.get(spelling, spelling) for spelling in spellings)
    return next((each for each in names if each in GROUP_OF), None)
