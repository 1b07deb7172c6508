"""Figures in fieldplan's theme. The names in ``__all__`` are public.

One shows at the end of a notebook's cell, and ``show.figure`` puts it in a report with a caption.
"""

from fieldplan.draw.graphs import variogram, variogram_model
from fieldplan.draw.maps import field_map, field_maps, layout
from fieldplan.draw.theme import new_axes

__all__ = ["field_map", "field_maps", "layout", "new_axes", "variogram", "variogram_model"]
