"""Yield maps as monitors and GIS programs save them. The logs here are simulated."""

import json
import shutil
import warnings

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import shapefile
import shapely
from numpy.testing import assert_allclose

from fieldplan import InputError, analyse, plan, read_field

RNG = np.random.default_rng(0)
X, Y = RNG.uniform(0, 120, 40) + 500_000, RNG.uniform(0, 80, 40) + 4_700_000
TONNES = RNG.normal(9, 1, 40).round(2)
UTM = "EPSG:32615"


def placed(system):
    x, y = pyproj.Transformer.from_crs(UTM, system, always_xy=True).transform(X, Y)
    return list(zip(x.tolist(), y.tolist(), TONNES.tolist(), strict=True))


def shp(folder, system, name="map"):
    with shapefile.Writer(folder / name, shapefile.POINTZ) as writer:
        writer.field("Obj__Id", "N")
        writer.field("Yld_Mass_D", "N", decimal=2)
        for number, (x, y, tonnes) in enumerate(placed(system)):
            writer.pointz(x, y, 300)
            writer.record(number, tonnes)
    (folder / f"{name}.prj").write_text(pyproj.CRS(system).to_wkt("WKT1_ESRI"))
    return folder / f"{name}.shp"


def zipped(folder, system):
    (folder / "in/maps").mkdir(parents=True)
    shp(folder / "in/maps", system)
    return shutil.make_archive(folder / "map", "zip", folder / "in")


def geojson(folder, system):
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [x, y]},
            "properties": {"yield": tonnes},
        }
        for x, y, tonnes in placed(system)
    ]
    whole = {"type": "FeatureCollection", "features": features}
    if system != "EPSG:4326":
        whole["crs"] = {"type": "name", "properties": {"name": system}}
    (path := folder / "map.json").write_text(json.dumps(whole, indent=1))
    return path


def wkt(folder, system):
    srid = "" if system in (UTM, "EPSG:4326") else f"SRID={system[5:]};"
    lines = [f"{srid}Point Z ({x} {y} 301.25),{tonnes}" for x, y, tonnes in placed(system)]
    (path := folder / "map.csv").write_text("\n".join(["WKT,yield", *lines]))
    return path


def geopackage(folder, system, is_stated=True):
    x, y, tonnes = np.transpose(placed(system))
    points, path = shapely.to_wkb(shapely.points(x, y)), folder / "map.gpkg"
    with warnings.catch_warnings(action="ignore"):
        crs = system if is_stated else None
        pyogrio.raw.write(path, points, [tonnes], ["yield"], crs=crs, geometry_type="Point")
    return path


@pytest.mark.parametrize("save", [shp, zipped, geojson, wkt, geopackage])
# UTM, degrees, a web map's Mercator, and Iowa North in US feet.
@pytest.mark.parametrize("system", [UTM, "EPSG:4326", "EPSG:3857", "EPSG:3417"])
def test_every_format_and_system_gives_the_same_ground(tmp_path, save, system):
    points = read_field(save(tmp_path, system)).points
    assert_allclose(points.value, TONNES)
    found = np.hypot(points.x - points.x[0], points.y - points.y[0])
    assert_allclose(found, np.hypot(X - X[0], Y - Y[0]), rtol=1e-3)


@pytest.mark.parametrize("system", [UTM, "EPSG:4326"])
def test_a_geopackage_without_a_system_keeps_its_size(tmp_path, system):
    points = read_field(geopackage(tmp_path, system, is_stated=False)).points
    assert np.ptp(points.x) == pytest.approx(np.ptp(X), rel=0.01)


def test_degrees_on_another_datum_are_moved_to_wgs_84(tmp_path, cases):
    harvest = pd.read_csv(cases / "farm/clean.csv")
    strips = json.loads((cases / "farm/plots.geojson").read_text())
    to_england = np.array([94.0, 12.0])
    for feature in strips["features"]:
        geometry = feature["geometry"]
        geometry["coordinates"] = (np.array(geometry["coordinates"]) + to_england).tolist()
    (tmp_path / "plots.geojson").write_text(json.dumps(strips))
    to_osgb = pyproj.Transformer.from_crs(4326, 4277, always_xy=True).transform
    places = harvest[["longitude", "latitude"]].to_numpy() + to_england
    with shapefile.Writer(tmp_path / "map", shapefile.POINT) as writer:
        writer.field("yield", "N", decimal=4)
        for place, tonnes in zip(places, harvest["yield"], strict=True):
            writer.point(*to_osgb(*place))
            writer.record(tonnes)
    (tmp_path / "map.prj").write_text(pyproj.CRS(4277).to_wkt("WKT1_ESRI"))
    assert analyse(tmp_path / "map.shp", plots=tmp_path / "plots.geojson").answer.startswith("C ")


@pytest.mark.parametrize("page", ["UTF-8", "1252", "ANSI 1252", "88591", "65001", "System", ""])
def test_any_usual_code_page_is_read(tmp_path, page):
    (tmp_path / "map.cpg").write_text(page)
    assert read_field(shp(tmp_path, UTM)).observed.size == 40


@pytest.mark.parametrize("name", ["raw", "raw-with-treatments"])
@pytest.mark.parametrize("is_read", [False, True])
def test_a_raw_map_gives_the_true_winner(cases, name, is_read):
    path = cases / f"farm/{name}.csv"
    plots = {"plots": cases / "farm/plots.geojson"} if name == "raw" else {}
    fit = analyse(read_field(path) if is_read else path, **plots)
    means = fit.means["mean"]
    assert means["C"] - means.drop("C").mean() == pytest.approx(0.5, abs=0.1)
    assert "Cleaning removed" in " ".join(fit.field.reading.notes)
    assert analyse(path, hints="clean=no", drop="none", **plots).answer.startswith("A ")


@pytest.mark.parametrize("trait", ["t/ha", "WetMass", "reading"])
def test_a_map_under_outlines_is_cleaned_whatever_its_header(cases, trait):
    table = pd.read_csv(cases / "farm/raw.csv", usecols=["longitude", "latitude", "yield"])
    table = table.rename(columns={"yield": trait})
    assert analyse(table, plots=cases / "farm/plots.geojson", treatment="none").answer.startswith(
        "C "
    )


def test_cleaning_keeps_a_large_effect(cases):
    table = pd.read_csv(cases / "farm/raw-with-treatments.csv")
    table["yield"] *= np.where(table.treatment == "B", 0.2, 1)
    means = analyse(table).means["mean"]
    assert means["B"] / means["A"] == pytest.approx(0.2, abs=0.02)


def test_cleaning_keeps_a_lodged_patch_and_a_counts_zeros(cases):
    table = pd.read_csv(cases / "farm/raw-with-treatments.csv")
    usual = analyse(table).means["mean"]["C"]
    along = table.groupby(["rep", "treatment"]).latitude.rank(pct=True)
    is_lodged = (table.treatment == "C") & along.between(0.4, 0.65)
    lodged = table.assign(**{"yield": table["yield"].where(~is_lodged, table["yield"] / 3)})
    assert analyse(lodged).means["mean"]["C"] == pytest.approx(usual * 5 / 6, rel=0.02)
    table = table.assign(speed=6, weeds=np.random.default_rng(0).poisson(1, len(table)))
    assert analyse(table, value="weeds").means["mean"].mean() == pytest.approx(1, abs=0.1)


def test_a_run_of_spikes_goes_and_a_dead_patch_stays(cases):
    table = pd.read_csv(cases / "farm/raw-with-treatments.csv")
    usual = analyse(table).means["mean"]
    along = table.groupby(["rep", "treatment"]).latitude.rank(pct=True)
    table.loc[(table.treatment == "B") & along.between(0.4, 0.46), "yield"] = 60
    table.loc[(table.treatment == "C") & along.between(0.401, 0.7), "yield"] = 0
    means = analyse(table, drop="none").means["mean"]
    assert means["B"] == pytest.approx(usual["B"], rel=0.01)
    assert means["C"] == pytest.approx(0.7 * usual["C"], rel=0.04)


def test_a_plan_cleans_a_harvest_but_never_samples(cases):
    table = pd.read_csv(cases / "farm/raw.csv")
    field = read_field(table, unit="9x9m")
    assert len(field.points.value) == 1_200
    assert plan(field, 3).model.field.points.value.min() > 0
    assert (
        plan(read_field(table, unit="9x9m", hints="clean=no"), 3).model.field.points.value.min()
        == 0
    )
    soil = table[["longitude", "latitude", "yield"]].rename(columns={"yield": "nitrate"})
    assert len(plan(read_field(soil, unit="9x9m"), 3).model.field.points.value) == 1_200


def test_each_section_of_a_header_travels_its_own_line():
    ways = [np.arange(0.0, 200, 2)[:: (-1) ** n] for n in range(4)]
    lines = [
        (n * 9 + section * 0.75, along, section + 1, 6)
        for n, way in enumerate(ways)
        for along in way
        for section in range(12)
    ]
    table = pd.DataFrame(lines, columns=["easting", "northing", "SECTIONID", "speed"])
    table["yield"] = np.random.default_rng(0).uniform(8, 10, len(table))
    # Five points go at each end of a hundred.
    assert len(read_field(table, hints="clean=yes").points.value) == 0.9 * len(table)


def test_wkt_gives_the_grid_of_x_and_y(cases):
    path = cases / "reader/10-wkt-points.csv"
    table = pd.read_csv(path)
    table[["x", "y"]] = table.pop("geometry").str.extract(r"\((\S+) (\S+)\)").astype(float)
    assert_allclose(read_field(path, unit="20x20m").values, read_field(table, unit="20x20m").values)


def test_what_is_wrong_with_a_map_is_named(tmp_path):
    path = shp(tmp_path, UTM)
    with pytest.raises(InputError, match=r"Give map\.shp"):
        read_field(path.with_suffix(".dbf"))
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match="no map that can be opened"):
        read_field(path)
    path.with_suffix(".dbf").unlink()
    with pytest.raises(InputError, match=r"\.dbf file"):
        read_field(path)
    (tmp_path / "two").mkdir()
    for name in ("north", "south"):
        shp(tmp_path / "two", UTM, name)
    two = shutil.make_archive(tmp_path / "two", "zip", tmp_path / "two")
    with pytest.raises(InputError, match="2 layers"):
        read_field(two)
    assert read_field(two, sheet="south").observed.size == 40


@pytest.mark.slow
def test_a_report_takes_a_shapefiles_other_parts_with_it(tmp_path, command, write_notebook):
    shp(tmp_path, "EPSG:3417")
    cell = "import fieldplan\nassert fieldplan.read_field(data).points.x.std() < 50"
    write_notebook(tmp_path / "mine.ipynb", "data = None", cell)
    command("run", "mine.ipynb", "-p", "data", "map.*", "--out", "out", cwd=tmp_path)
    assert "1 of 1 reports hold" in command("check", "out", cwd=tmp_path)


def log():
    """Four passes of 30 points, 3 m apart. 9 kg a second on 3 m by 6 m in 2 s is 10 t/ha."""
    number, step = np.divmod(np.arange(120), 30)
    return pd.DataFrame(
        {
            "easting": 6.0 * number + RNG.normal(0, 0.05, 120),
            "northing": 3.0 * np.where(number % 2, 29 - step, step),
            "Crop Flw(M)(kg/s)": 9 + np.resize([-0.1, 0.1], 120),
            "Duration(s)": 2,
            "Distance(m)": 3.0,
            "Swth Wdth(cm)": 600,
            "Header status": 1,
            "Pass Num": number,
            "Variety": np.where(number < 2, "Early", "Late"),
        }
    )


def test_flow_distance_and_swath_give_the_yield():
    field = read_field(log())
    assert (field.trait, field.observed.mean()) == ("yield (kg/ha, wet)", pytest.approx(10_000))
    assert (
        read_field(log().rename(columns={"Distance(m)": "Distance"})).trait
        == "yield (relative, wet)"
    )
    assert read_field(log().assign(VRYIELDVOL=np.arange(120.0) % 7 + 1)).trait == "VRYIELDVOL"


@pytest.mark.parametrize("without", [[], ["Pass Num"]])
def test_cleaning_removes_each_fault_and_says_so(without):
    table = log().drop(columns=without)
    table.loc[[10, 11], "Header status"] = 0
    table.loc[45, "Distance(m)"] = 0.3
    table.loc[[70, 71, 72], "Crop Flw(M)(kg/s)"] = [0, 40, 2]
    assert read_field(table).observed.size == 120
    field = read_field(table, hints="clean=yes")
    # Four points at either end of each pass lie within 10 m of it.
    assert field.observed.size == 120 - 2 - 32 - 1 - 3
    said = field.reading.notes[-1]
    counts = [
        "38 of 120",
        "2 with the header up",
        "32 within 10 m",
        "1 at under",
        "3 with no yield",
    ]
    assert all(count in said for count in counts), said
    with pytest.raises(InputError, match="no yield map"):
        read_field("mercer", hints="clean=yes")


def test_ag_leader_with_more_columns_quotes_or_a_header(cases, tmp_path):
    table = pd.read_csv(cases / "reader/11-ag-leader-advanced.txt", header=None)
    names = (
        "Longitude,Latitude,Flow,GPS Time,Interval,Distance,Swath,Moisture,Header,Pass,SN,F,L,Crop"
    )
    table.assign(a=7, b=1.2, c=1180).to_csv(
        tmp_path / "0.txt", header=False, index=False, quoting=2
    )
    table.to_csv(tmp_path / "1.txt", sep="\t", header=names.split(","), index=False)
    for path in tmp_path.iterdir():
        assert read_field(path).observed.mean() == pytest.approx(11549.5, abs=0.05)
    table.iloc[:, :9].to_csv(tmp_path / "unknown.txt", header=False, index=False)
    with pytest.raises(InputError, match="Add a header"):
        read_field(tmp_path / "unknown.txt")


def test_a_log_with_speed_gets_its_yield_and_never_its_moisture(tmp_path):
    path = tmp_path / "log.csv"
    lines = [f"-93.5,{42 + i * i / 1e4},{i + 1},3.6,10,{15 + i % 3}" for i in range(6)]
    header = "Longitude,Latitude,Flow (kg/s),Speed (km/h),Width (m),Moisture (%)"
    path.write_text("\n".join([header, *lines]))
    # A kilogram a second, from 10 m² a second, is a tonne a hectare.
    assert read_field(path).points.value == pytest.approx(1000 * np.arange(1, 7))
    path.write_text("\n".join([header.replace("Width (m)", "Elevation"), *lines]))
    with pytest.raises(InputError, match="no trait"):
        read_field(path)
