"""Real files, and the cases that have broken other programs."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fieldplan import InputError, read_field
from fieldplan.reading.several import each_field

CLEAN = [[10, 12, 11, 13], [14, 15, 13, 16], [9, 11, 10, 12], [13, 14, 15, 16]]


@pytest.mark.parametrize(
    ("name", "count", "mean"),
    [
        ("clean", 16, 12.75),
        ("gap", 15, 12.9333),
        ("dot", 15, 12.9333),
        ("zero", 16, 12.125),
        ("title-totals", 16, 1.275),
    ],
)
def test_cases_that_read(cases, name, count, mean):
    field = read_field(cases / f"{name}.csv")
    assert field.values.shape == (4, 4)
    assert field.observed.size == count
    assert field.observed.mean() == pytest.approx(mean, abs=5e-5)


def test_shuffled_lines_give_the_clean_field(cases):
    assert_array_equal(read_field(cases / "shuffled.csv").values, CLEAN)


def test_a_skipped_column_is_a_gap(cases):
    field = read_field(cases / "skipped-column.csv")
    assert_array_equal(field.values, np.insert(np.array(CLEAN, float), 2, np.nan, axis=1))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("word", "'lodged' at row 2, column 3"),
        ("duplicate", "row 2, column 3, on line 8 and line 18"),
        ("far-row", "2000000000"),
    ],
)
def test_cases_that_are_refused_with_no_large_allocation(cases, name, message):
    tracemalloc.start()
    with pytest.raises(InputError, match=message):
        read_field(cases / f"{name}.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_every_catalogued_file_reads_as_pandas_pivots_it(shared):
    catalogue = pd.read_csv(shared / "data/catalogue.csv", keep_default_na=False)
    assert len(catalogue) == 39
    for entry in catalogue.itertuples():
        path = shared / "data" / entry.file
        table = pd.read_csv(path)
        split = entry.one_field_per
        for level, part in table.groupby(split) if split else [(None, table)]:
            field = read_field(path, entry.value, where={split: level} if split else None)
            expected = part[entry.value].dropna()
            assert_allclose(np.sort(field.observed), np.sort(expected), err_msg=entry.file)
            if entry.treatments:
                assert sorted(field.trial.factors) == entry.treatments.split()
                kinds = part.loc[expected.index, entry.treatments.split()].drop_duplicates()
                assert field.trial.treatments == len(kinds)
            if "row" in part and "cochran" not in entry.file:
                grid = part.pivot(index="row", columns="col", values=entry.value)
                assert_allclose(field.values, grid, err_msg=entry.file)
                assert (field.trial is not None) == bool(entry.treatments)
        if split:
            with pytest.raises(InputError, match=f'where="{split}='):
                read_field(path, entry.value)


@pytest.mark.parametrize(
    ("name", "sheet", "shape", "count", "mean"),
    [
        ("dasilva.soybean.uniformity.xlsx", None, (48, 24), 1152, None),
        ("barrantesaguilar.sugarcane.uniformity.xlsx", None, (40, 40), 1600, 19.905125),
        ("kerr.sugarcane.uniformity.xlsx", "T1", (12, 12), 144, 846.944),
        ("kerr.sugarcane.uniformity.xlsx", "t2", (12, 12), 144, 485.729),
        ("kerr.sugarcane.uniformity.xlsx", 3, (12, 11), 132, 865.939),
        ("kerr.sugarcane.uniformity.xlsx", "T4", (12, 12), 144, 586.396),
        ("strickland.apple.uniformity.xlsx", None, (18, 11), 187, 250.155),
        ("geisler.vine.uniformity.csv", None, (8, 10), 80, None),
        *(("bryan.maize.uniformity.xlsx", n, (48, 6), 288, None) for n in range(1, 7)),
    ],
)
def test_files_as_their_authors_saved_them(shared, name, sheet, shape, count, mean):
    field = read_field(shared / "data/as-saved" / name, sheet=sheet)
    assert (field.values.shape, field.observed.size) == (shape, count)
    assert mean is None or field.observed.mean() == pytest.approx(mean, abs=5e-4)


def test_descending_row_labels_put_row_1_first(shared):
    field = read_field(shared / "data/as-saved/dasilva.soybean.uniformity.xlsx")
    assert field.values[0, 0] == 8013
    assert field.values[-1, 0] == 8340


def test_stacked_matrices_are_picked_or_read_each(shared):
    path = shared / "data/as-saved/lord.rice.uniformity.csv"
    with pytest.raises(InputError, match="8 fields"):
        read_field(path)
    table = pd.read_csv(path)
    fields = list(each_field(str(path), {"where": "field=*"}))
    assert len(fields) == 8
    for (_, picked), (_, part) in zip(fields, table.groupby("field"), strict=True):
        assert_array_equal(read_field(path, **picked).values, part.iloc[:, 1:])


def test_positions_that_restart_keep_replicates_apart(shared):
    field = read_field(shared / "data/designed/cochran.lattice.csv")
    assert field.values.shape == (24, 4)
    assert np.isnan(field.values[4::5]).all()
    assert_array_equal(field.trial.patch, field.trial.replicate)


def test_a_yield_monitor_is_projected_and_binned(shared):
    path = shared / "data/points/gartner.corn.csv"
    field = read_field(path, "mass", "20x20m")
    table, points = pd.read_csv(path), field.points
    # The haversine formula on a sphere is within 0.3% of the ellipsoid here.
    lon, lat = (
        np.radians(table.long.iloc[[0, -1]].values),
        np.radians(table.lat.iloc[[0, -1]].values),
    )
    half = np.sin(np.diff(lat) / 2) ** 2 + np.cos(lat).prod() * np.sin(np.diff(lon) / 2) ** 2
    ours = np.hypot(points.x[-1] - points.x[0], points.y[-1] - points.y[0])
    assert ours == pytest.approx(2 * 6_371_000 * np.arcsin(np.sqrt(half[0])), rel=0.003)
    cells = table.mass.groupby([(points.y.max() - points.y) // 20, points.x // 20]).mean().unstack()
    assert_allclose(field.values, cells)
    with pytest.raises(InputError, match='unit="10x10m"'):
        _ = read_field(path, "mass").values


def test_shipped_sets_have_their_documented_shapes():
    mercer = read_field("mercer")
    assert (mercer.values.shape, str(mercer.unit)) == ((20, 25), "2.51 × 3.3 m")
    assert (mercer.values.mean(), mercer.values.var(ddof=1)) == pytest.approx(
        (3.94864, 0.21002), abs=5e-6
    )
    assert read_field("tomato").values.shape == (6, 30)
    grape = read_field("grape").values
    assert (grape.shape, np.isnan(grape).sum()) == ((31, 5), 30)
    for name, design in {"nebraska": (56, 4), "oats": (12, 6), "goulden": (40, 4)}.items():
        trial = read_field(name).trial
        assert (trial.treatments, trial.replicates) == design
    soil = read_field("soil", "pH").points
    assert (len(soil.x), round(np.ptp(soil.x)), round(np.ptp(soil.y))) == (72, 240, 174)
    assert len(read_field("meuse").points.x) == 155


def test_shipped_sets_agree_with_their_copies_in_agridat(shared):
    mercer = read_field(shared / "data/uniformity/mercer.wheat.csv", "grain").values
    assert_array_equal(read_field("mercer").values, mercer[::-1])
    nebraska = read_field(shared / "data/designed/stroup.nin.csv").values
    assert_array_equal(read_field("nebraska").values, nebraska)
