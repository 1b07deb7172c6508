"""A plan's plots on the map of its evidence, with row 1 at the top."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap

from fieldplan.draw.maps import draw_points, field_map
from fieldplan.draw.theme import BLUE, GREY, INK, PALE, new_axes
from fieldplan.fields.sizes import as_step
from fieldplan.planning.planned import Planned

SQUARE = np.array([(0.0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])


def plan_map(plan: Planned, book: pd.DataFrame) -> Axes:
    """Draw a plan's plots, blocks and replicates in true proportions, over any map of its field.

    Parameters
    ----------
    plan : Plan
        From ``fieldplan.plan``.
    book : DataFrame
        That plan's ``field_book``.

    Returns
    -------
    Axes

    Examples
    --------
    >>> found = fieldplan.plan(trial_cv=12, plot="3x10m", treatments=12, replicates=4)
    >>> fieldplan.draw.plan_map(found, fieldplan.field_book(found)).get_xlabel()
    'Across (m)'
    """
    # Each pair is across and then down. The corner and the pitch are in units.
    field = plan.model.field
    corner = np.array(plan.placement.corner[::-1], float)
    pitch = plan.pitches[::-1]
    reach = corner + pitch * book[["column", "row"]].max().to_numpy()
    scale = np.array(as_step(plan.model.unit))
    shift = np.zeros(2)
    ink = GREY
    if plan.ground is not None and plan.brief.boundary and plan.model.kind != "yield map":
        across, down = scale * plan.ground.inside.shape[::-1]
        ax = _bare_ground(across, down, "m")
        shades = ListedColormap(["white", PALE])
        ax.imshow(plan.ground.inside, shades, vmin=0, vmax=1, extent=(0, across, down, 0))
    elif field is not None and plan.model.site is None:
        ax = field_map(field, span=(reach[1], reach[0]), replicates=False)
        scale = np.ones(2)
        shift -= 0.5
        ink = "white"
    elif field is not None and field.points is not None:
        ax = draw_points(field.points, field.trait)
        scale[1] *= -1  # samples have north at the top
        shift[1] = np.ptp(field.points.y)
        ax.update_datalim([shift, shift + scale * reach])
        ax.autoscale_view()
    else:
        across, down = scale * reach
        ax = _bare_ground(across, down, "m" if plan.model.unit else "units")

    best = plan.recommended
    levels = [((1, 1), ink, 0.8), (best.replicate_shape, INK, 2.6)]
    if best.design != "row-column":
        levels.insert(1, (best.block_shape, BLUE if ink == GREY else ink, 2.4))
    for shape, colour, width in levels:
        groups = ((book[["column", "row"]] - 1) // list(shape[::-1])).drop_duplicates().to_numpy()
        boxes = shift + scale * (corner + pitch * shape[::-1] * (groups[:, None] + SQUARE))
        lines = LineCollection(list(boxes), colors=colour, linewidths=width, clip_on=False)
        ax.add_collection(lines, autolim=False)
    return ax


def _bare_ground(across: float, down: float, unit: str) -> Axes:
    ax = new_axes(float(np.clip(6 * down / across, 1, 5)) + 0.8)
    ax.set(xlabel=f"Across ({unit})", ylabel=f"Down ({unit})")
    ax.set(aspect="equal", xlim=(0, across), ylim=(down, 0))
    return ax
