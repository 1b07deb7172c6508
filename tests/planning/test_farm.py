"""Plans on a yield map, checked on the ellipsoid by pyproj."""

import json

import numpy as np
import pandas as pd
import pytest
import shapefile
import shapely
from pyproj import Geod

import fieldplan
from fieldplan import InputError, field_book, plan, plot_outlines, read_field

GEOD = Geod(ellps="WGS84")
START = 5.2, 52.1


def on_the_globe(along, across, heading):
    along, across = np.broadcast_arrays(np.asarray(along, float), across)
    bearing = heading + np.degrees(np.arctan2(across, along))
    start = (np.full(along.shape, degrees) for degrees in START)
    return GEOD.fwd(*start, bearing, np.hypot(along, across))[:2]


def yield_map(heading, seed=0):
    """A simulated field of 24 passes 9 m apart and 450 m long, less one corner."""
    rng = np.random.default_rng(seed)
    passes = [np.arange(1.5, 450, 3)[:: (-1) ** n] for n in range(24)]
    along, across = np.concatenate(passes), np.repeat(np.arange(4.5, 216, 9), 150)
    kept = (along > 120) | (across > 72)
    along, across = along[kept], across[kept]
    lon, lat = on_the_globe(along + rng.normal(0, 0.2, len(along)), across, heading)
    tonnes = 9 + 0.5 * np.sin(along / 60) + rng.normal(0, 0.5, len(along))
    return pd.DataFrame({"lon": lon, "lat": lat, "yield": tonnes})


def outline(corners, heading):
    return shapely.Polygon(np.column_stack(on_the_globe(*np.transpose(corners), heading)))


def polygons(found):
    features = plot_outlines(found, field_book(found))["features"]
    return [shapely.geometry.shape(feature["geometry"]) for feature in features]


def saved(shape, path):
    feature = {"type": "Feature", "properties": {}, "geometry": shape.__geo_interface__}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    return path


@pytest.mark.parametrize("heading", [0, 37, 90, 151])
def test_plots_follow_the_passes_inside_the_field_at_their_true_size(heading):
    found = plan(read_field(yield_map(heading), unit="9x9m"), 4, plot="18x90m", replicates=7)
    edge = [(120, 0), (450, 0), (450, 216), (0, 216), (0, 72), (120, 72)]
    field = outline(edge, heading).buffer(2e-5)
    for plot in polygons(found):
        lon, lat = np.array(plot.exterior.coords).T
        bearings, _, sides = GEOD.inv(lon[:-1], lat[:-1], lon[1:], lat[1:])
        assert sides == pytest.approx([90, 18, 90, 18], abs=0.05)
        assert abs((bearings[0] - heading + 90) % 180 - 90) < 0.2
        assert plot.exterior.is_ccw and field.contains(plot)


@pytest.mark.parametrize(("heading", "is_askew"), [(217, False), (60, True)])
def test_a_heading_across_the_passes_is_questioned(heading, is_askew):
    found = plan(read_field(yield_map(37), unit="9x9m"), 3, plot="9x63m", heading=heading)
    assert ("passes run at 37°" in " ".join(found.cautions)) == is_askew


def test_a_trial_that_cannot_lie_inside_is_refused():
    with pytest.raises(InputError, match="do not fit inside the field"):
        plan(read_field(yield_map(37), unit="9x9m"), 4, plot="18x90m", replicates=14)


@pytest.mark.parametrize("has_map", [True, False])
def test_a_boundary_and_its_headland_are_kept_clear(tmp_path, has_map):
    boundary = saved(outline([(150, 0), (450, 0), (450, 180), (150, 180)], 37), tmp_path / "b.json")
    evidence = {"field": read_field(yield_map(37), unit="9x9m")} if has_map else {"trial_cv": 8}
    trial = {"treatments": 4, "plot": "9x63m", "replicates": 8}
    found = plan(boundary=boundary, headland=24, **trial, **evidence)
    usable = outline([(173.9, 23.9), (426.1, 23.9), (426.1, 156.1), (173.9, 156.1)], 37)
    assert all(usable.contains(plot) for plot in polygons(found))


def test_a_given_heading_overrules_the_passes():
    found = plan(read_field(yield_map(37), unit="9x9m"), 3, plot="9x63m", replicates=3, heading=60)
    start, end, *_ = polygons(found)[0].exterior.coords
    assert GEOD.inv(*start, *end)[0] % 180 == pytest.approx(60, abs=0.1)


@pytest.mark.parametrize("treatment", ["none", None])
def test_the_las_rosas_plan_lies_on_the_combines_points(shared, treatment):
    path = shared / "data/trials/lasrosas.corn.csv"
    field = read_field(path, "yield", where="year=1999", treatment=treatment, unit="9.8x9.8m")
    found = plan(field, 6, 5)
    table = pd.read_csv(path).query("year == 1999")
    hull = shapely.MultiPoint(table[["long", "lat"]].to_numpy()).convex_hull.buffer(6e-5)
    assert found.model.kind == "yield map"
    assert all(hull.contains(plot) for plot in polygons(found))
    first, later = table.iloc[0], table.iloc[40]
    travel = GEOD.inv(first.long, first.lat, later.long, later.lat)[0] % 180
    assert found.ground.heading == pytest.approx(travel, abs=1)


def test_a_trial_keeps_off_the_gaps_of_a_grid_or_says_that_it_cannot():
    values = np.random.default_rng(0).normal(50, 5, (24, 24))
    values[:12, :10] = np.nan
    field = read_field(values, unit="2x2m")
    found = plan(field, 6, plot="4x6m", replicates=6)
    book, (top, left) = field_book(found), found.placement.corner
    for row, column in zip(top + 3 * (book.row - 1), left + 2 * (book.column - 1), strict=True):
        assert (
            np.isfinite(values[int(row) : int(row) + 3, int(column) : int(column) + 2]).sum() == 6
        )
    too_many = plan(field, 6, plot="4x6m", replicates=14)
    assert "does not fit inside the ground" in " ".join(too_many.cautions)


@pytest.mark.slow
def test_a_strip_trial_goes_to_the_field_and_back(tmp_path, command):
    yield_map(37).to_csv(tmp_path / "last.csv", index=False)
    flags = "--unit", "9x9m", "--treatments", 3, "--plot", "18x126m", "--replicates", 5
    flags = "plan", "last.csv", *flags, "--out", "plan"
    command(*flags, "--rates", "T1=0,T2=60,T3=120", "--base-rate", 60, cwd=tmp_path)
    assert (tmp_path / "plan/maps/rates.zip").is_file()
    assert "may be in the ground" in command(*flags, cwd=tmp_path, code=2)
    strips, harvest = tmp_path / "plan/maps/plots.geojson", yield_map(37, seed=1)
    harvest["yield"] = np.random.default_rng(2).normal(9, 0.3, len(harvest))
    for feature in json.loads(strips.read_text())["features"]:
        inside = shapely.contains_xy(
            shapely.geometry.shape(feature["geometry"]), harvest.lon, harvest.lat
        )
        harvest.loc[inside, "yield"] += {"T1": 0, "T2": 1, "T3": 3}[
            feature["properties"]["treatment"]
        ]
    harvest.to_csv(tmp_path / "now.csv", index=False)
    command("analyse", "now.csv", "--plots", strips, "--out", "harvest", cwd=tmp_path)
    means = pd.read_csv(tmp_path / "harvest/tables/means.csv", index_col="treatment")["mean"]
    assert means.sort_index().tolist() == pytest.approx([9, 10, 12], abs=0.06)
    assert fieldplan.analyse(read_field(harvest), "design", plots=strips).df == pytest.approx(8)


def test_a_display_gets_each_plots_rate_and_one_for_the_rest_of_the_field(tmp_path):
    field = outline([(0, 0), (450, 0), (450, 216), (0, 216)], 37)
    boundary = saved(field, tmp_path / "edge.geojson")
    found = plan(trial_cv=6, treatments=3, plot="18x126m", replicates=4, boundary=boundary)
    book = field_book(found, ["Nil", "Usual", "High"])
    with pytest.raises(InputError, match="rates="):
        fieldplan.prescription(found, book.assign(soil_nitrate=book.entry + 10))
    content = fieldplan.prescription(found, book, "Nil=0,Usual=120,High=180.5", base_rate=100)
    (tmp_path / "rates.zip").write_bytes(content)
    with shapefile.Reader(tmp_path / "rates.zip") as reader:
        assert reader.shapeTypeName == "POLYGON"
        areas = [(r.record.RATE, r.record.PLOT, shapely.geometry.shape(r.shape)) for r in reader]
    rates = book.set_index("plot").treatment.map({"Nil": 0, "Usual": 120, "High": 180.5})
    assert {plot: rate for rate, plot, _ in areas} == rates.to_dict() | {0: 100}
    metres = [abs(GEOD.geometry_area_perimeter(shape)[0]) for *_, shape in areas]
    assert metres[:12] == pytest.approx([18 * 126] * 12, rel=1e-3)
    assert sum(metres) == pytest.approx(450 * 216, rel=1e-3)


def test_a_plan_without_a_place_has_no_outlines():
    found = plan(trial_cv=12, plot="3x10m")
    with pytest.raises(InputError, match="where on the globe"):
        plot_outlines(found, field_book(found))
