"""A farm's field: the direction of its passes, a grid along them, and the ground that is usable."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage, spatial

from fieldplan.arrays import Floats, Mask
from fieldplan.errors import InputError
from fieldplan.fields.field import Axis, Field, Points, mapped_points
from fieldplan.fields.geography import Frame, TangentPlane, true_north
from fieldplan.fields.sizes import Size
from fieldplan.planning.brief import Brief
from fieldplan.planning.placement import Bearings, Ground
from fieldplan.reading.positions import cell_means
from fieldplan.reading.read import read_polygons

# Passes are straight if this share of the steps is within so many degrees of one line.
IN_LINE = 0.4
DEGREES = 6
SAMPLE = 3_000
LEAST_UNITS = 12
MOST_CELLS = 4_000_000


def pass_direction(points: Points) -> complex | None:
    """The direction of the passes, or its opposite; None if they are not straight.

    It is the commonest direction from one point to the next or, if the file is not in the order
    of travel, to the nearest.
    """
    place = points.place
    some = place[:: len(place) // SAMPLE + 1]
    nearest = _tree(place).query(_pairs(some), 2)[1][:, 1]
    to_nearest = place[nearest] - some
    steps = np.diff(place)
    reach = 4 * np.median(np.abs(to_nearest))
    in_order = np.median(np.abs(steps)) <= reach
    steps = steps[np.abs(steps) <= 2 * reach] if in_order else to_nearest
    steps = steps[steps != 0]
    if not steps.size:
        return None
    counts = np.bincount(np.rint(np.angle(steps, deg=True)).astype(int) % 180, minlength=180)
    commonest = ndimage.uniform_filter1d(1.0 * counts, 2 * DEGREES + 1, mode="wrap").argmax()
    direction = np.exp(1j * np.radians(commonest))
    # A fix's error cancels along a pass, so the sum of its steps is far surer than each.
    for width in (DEGREES, 3 * DEGREES):
        cosine = (steps / np.abs(steps) / direction).real
        along = np.abs(cosine) >= np.cos(np.radians(width))
        if width == DEGREES and along.mean() < IN_LINE:
            return None
        total = np.sum(steps[along] * np.sign(cosine[along]))
        direction = total / abs(total)
    return complex(direction)


def heading_of(points: Points, frame: Frame | None) -> float | None:
    """The heading of a map's own passes, in degrees from north; None if they are not straight."""
    return _axes(pass_direction(points), true_north(frame, points.place.mean()))[2]


def along_the_passes(field: Field, points: Points, brief: Brief) -> tuple[Field, Ground]:
    """A yield map on a grid whose columns follow the passes, and the ground that it covers."""
    unit = field.unit
    frame = field.reading.frame
    source = field.reading.source
    assert unit is not None
    north = true_north(frame, points.place.mean())
    direction = pass_direction(points) if brief.heading is None else _bearing(brief.heading, north)
    down, across, heading = _axes(direction, north)
    x = (points.place / across).real
    y = (points.place / down).real
    # Each column is centred on a pass, if the unit is as wide as one.
    phase = np.mean(np.exp(2j * np.pi * x / unit.width_m))
    middle = np.angle(phase) / (2 * np.pi) * unit.width_m if abs(phase) > 0.2 else x.min()
    left = x.min() - (x.min() - middle + unit.width_m / 2) % unit.width_m
    row, col = np.floor((y - y.min()) / unit.length_m + 1e-9), np.floor((x - left) / unit.width_m)
    grid = cell_means(row, col, points.value, unit, source)
    corner = left * across + y.min() * down
    bearings = Bearings(corner, unit.length_m * down, unit.width_m * across, frame)

    mapped = _mapped(points, bearings, np.isfinite(grid))
    if brief.boundary is None:
        allowed = _without_headland(ndimage.binary_fill_holes(mapped), unit, brief.headland)
    else:
        if frame is None:
            raise InputError(
                f"boundary is {brief.boundary}, but {source} does not say where on the globe it "
                "lies. Export the map with longitude and latitude, or leave boundary out."
            )
        allowed = _within(_boundary(brief, frame)[0], bearings, grid.shape, brief.headland)
    if (mapped & allowed).sum() < LEAST_UNITS:
        raise _no_ground(brief, int((mapped & allowed).sum()))
    if brief.boundary or brief.headland:
        grid[~allowed] = np.nan
    turned = replace(field, grid=grid, points=points, rows=Axis(), cols=Axis())
    return turned, Ground(mapped & allowed, np.isfinite(grid), bearings, heading)


def bounded_ground(unit: Size, brief: Brief) -> Ground:
    """The ground inside a boundary, without a map. The passes follow its longest side."""
    import shapely

    outline, frame = _boundary(brief, None)
    corners = shapely.get_coordinates(outline) @ [1, 1j]
    sides = np.diff(shapely.get_coordinates(outline.convex_hull.simplify(1)) @ [1, 1j])
    longest = sides[np.abs(sides).argmax()]
    direction = longest / abs(longest) if brief.heading is None else _bearing(brief.heading, 1j)
    down, across, heading = _axes(direction, 1j)
    x = (corners / across).real
    y = (corners / down).real
    shape = int(np.ptp(y) / unit.length_m) + 1, int(np.ptp(x) / unit.width_m) + 1
    if shape[0] * shape[1] > MOST_CELLS:
        raise InputError(
            f"boundary spans {np.ptp(x):,.0f} × {np.ptp(y):,.0f} m, but that must be at most "
            f"{MOST_CELLS:,} units of {unit}. Give the outline of one field."
        )
    corner = (x.min() + brief.headland) * across + (y.min() + brief.headland) * down
    bearings = Bearings(corner, unit.length_m * down, unit.width_m * across, frame)
    inside = _within(outline, bearings, shape, brief.headland)
    if inside.sum() < LEAST_UNITS:
        raise _no_ground(brief, int(inside.sum()))
    return Ground(inside, inside, bearings, heading)


def whole_field(ground: Ground, field: Field | None, brief: Brief) -> Any:
    """The field's outline in degrees: its boundary, or else half a pass round its map's points."""
    import shapely

    assert ground.bearings is not None and ground.bearings.frame is not None
    frame = ground.bearings.frame
    if brief.boundary is not None:
        outline = _boundary(brief, frame)[0]
    else:
        points = field and mapped_points(field)
        assert points
        hull = shapely.concave_hull(shapely.multipoints(_pairs(points.place)), 0.2)
        outline = hull.buffer(abs(ground.bearings.across) / 2, join_style="mitre").simplify(0.5)
    return shapely.transform(outline, lambda xy: np.column_stack(frame.degrees(xy @ [1, 1j])))


def _no_ground(brief: Brief, units: int) -> InputError:
    return InputError(
        f"boundary is {brief.boundary} and headland is {brief.headland:g} m, which leave {units} "
        f"whole units of ground, but a plan needs {LEAST_UNITS} or more. Check that the boundary "
        "is this field's, or give a narrower headland or a smaller unit."
    )


def _bearing(heading: float, north: complex) -> complex:
    return complex(north * np.exp(-1j * np.radians(heading)))


def _axes(direction: complex | None, north: complex) -> tuple[complex, complex, float | None]:
    """Down and across a map that is turned as little as may be, and the heading from 0 to 180."""
    up = direction or north
    up = up if (up / north).real >= -1e-9 else -up
    heading = None if direction is None else round(float(np.angle(north / up, deg=True)), 1) % 180
    return -up, -1j * up, heading


def _corners(bearings: Bearings, shape: tuple[int, ...]) -> Any:
    return bearings.place(np.arange(shape[0] + 1)[:, None], np.arange(shape[1] + 1))


def _all_corners(corners: Mask) -> Mask:
    return corners[1:, 1:] & corners[1:, :-1] & corners[:-1, 1:] & corners[:-1, :-1]


def _mapped(points: Points, bearings: Bearings, filled: Mask) -> Mask:
    """The cells whose corners are all about as near to a point as those between two passes are."""
    tree = _tree(points.place)
    middle = np.median(tree.data, axis=0)
    patch = tree.data[tree.query(middle, min(SAMPLE, tree.n))[1]] - middle
    triangles = (patch @ [1, 1j])[spatial.Delaunay(patch, qhull_options="QJ").simplices]
    diagonal = np.median(np.abs(triangles - np.roll(triangles, 1, axis=1)).max(axis=1))
    near = tree.query(_pairs(_corners(bearings, filled.shape)))[0] <= 0.6 * diagonal
    # A few lost readings make no hole in the field.
    near |= ndimage.binary_closing(np.pad(near, 2), np.ones((2, 2)))[2:-2, 2:-2]
    return _all_corners(near)


def _without_headland(field: Mask, unit: Size, headland: float) -> Mask:
    down, across = (int(np.ceil(headland / side - 1e-9)) for side in (unit.length_m, unit.width_m))
    return ndimage.minimum_filter(field, (2 * down + 1, 2 * across + 1), mode="constant")


def _boundary(brief: Brief, frame: Frame | None) -> tuple[Any, Frame]:
    """The boundary in a frame's metres. Without a frame, it gets its own."""
    import shapely

    assert brief.boundary is not None
    outline = shapely.union_all(read_polygons(brief.boundary, "boundary")[1])
    west, south, _, north = outline.bounds
    own = frame or TangentPlane(west, south, (south + north) / 2)
    return shapely.transform(outline, lambda xy: _pairs(own.metres(*xy.T))), own


def _within(outline: Any, bearings: Bearings, shape: tuple[int, ...], headland: float) -> Mask:
    """The cells that lie wholly inside an outline, and clear of its headland."""
    import shapely

    usable = outline.buffer(0.01 - headland)  # a centimetre's grace for rounded degrees
    shapely.prepare(usable)
    corners = _corners(bearings, shape)
    inside = _all_corners(shapely.contains_xy(usable, corners.real, corners.imag))
    # A pylon or a notch can fall between the corners of a cell.
    row, col = np.nonzero(inside)
    rings = corners[row[:, None] + [0, 1, 1, 0], col[:, None] + [0, 0, 1, 1]]
    inside[row, col] = shapely.contains(usable, shapely.polygons(_pairs(rings)))
    return inside


def _pairs(place: Any) -> Floats:
    return np.stack([place.real, place.imag], axis=-1)


def _tree(place: Any) -> spatial.KDTree:
    return spatial.KDTree(_pairs(place), balanced_tree=False)
