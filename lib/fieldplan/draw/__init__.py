"""Figures in fieldplan's theme. None is known to pyplot: put one in a report with ``show.figure``.

The names in ``__all__`` are public.
"""

from fieldplan.draw.graphs import variogram, variogram_model
from fieldplan.draw.maps import field_map, field_maps, layout
from fieldplan.draw.theme import new_axes

__all__ = ["field_map", "field_maps", "layout", "new_axes", "variogram", "variogram_model"]
