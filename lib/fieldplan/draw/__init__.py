"""Figures in fieldplan's theme. The names in ``__all__`` are public.

One shows at the end of a notebook's cell, and ``show.figure`` puts it in a report with a caption.
"""

from fieldplan.draw.cards import cut_cards
from fieldplan.draw.graphs import variogram, variogram_model
from fieldplan.draw.maps import field_map, field_maps, layout
from fieldplan.draw.plan_maps import plan_map
from fieldplan.draw.theme import legend_above, new_axes, new_panels

__all__ = [
    "cut_cards",
    "field_map",
    "field_maps",
    "layout",
    "legend_above",
    "new_axes",
    "new_panels",
    "plan_map",
    "variogram",
    "variogram_model",
]
