"""Files from breeding databases, apps and people's own typing. Each case stands for its kind."""

import re
from zipfile import ZipFile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from click.testing import CliRunner
from numpy.testing import assert_array_equal
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import CoveredTableCell, Table, TableCell, TableRow

from fieldplan import InputError, field_book, fit_field, plan, read_field, stated_model
from fieldplan.cli import cli

YIELDS = np.random.default_rng(0).normal(150, 15, (6, 4)).round()
# The file, the options, the grid or the number of values, the mean and the treatments.
READ = [
    ("01-plot-yield-pairs.csv", {}, (10, 4), 141.2, None),
    ("02-entries-restart.csv", {}, (6, 6), 5.0736, 12),
    ("03-harvest-year.csv", {"where": "HarvestYear=2022"}, 20, 272.075, None),
    ("04-trial-instances.csv", {"where": "TRIAL_INSTANCE=2"}, (6, 4), 4.9675, 8),
    ("05-totals-then-strays.csv", {}, (8, 6), 156.0833, None),
    ("06-doubled-letters.csv", {}, (29, 4), 357.3621, None),
    ("08-name-entry-disagree.csv", {}, (6, 5), 2032.6667, 10),
    ("08-name-entry-disagree.csv", {"treatment": "genotype"}, (6, 5), 2032.6667, 10),
    ("09-field-book-database.csv", {"where": "trait=yield"}, (4, 4), 3.66625, None),
    ("09-field-book-database.csv", {"value": "height"}, (4, 4), 85.75, None),
    ("10-wkt-points.csv", {}, 30, 8.5117, None),
    ("11-ag-leader-advanced.txt", {}, 36, 11549.5, None),
    ("11-ag-leader-advanced.txt", {"value": "dry matter"}, 36, 8501.5 * 1.120851, None),
    ("12-breedbase-last-trial.csv", {"where": "studyName=AYT-2023"}, (3, 6), 23.3, 6),
    ("12-breedbase-last-trial.csv", {"where": "studyName=PYT-2023"}, 14, 20.1286, 7),
    ("13-line-of-codes.csv", {}, (5, 6), 4.6063, None),
    ("13-line-of-codes.csv", {"missing": "999999"}, (5, 6), 4.6063, None),
]


@pytest.fixture(params=["as given", "semicolons", "workbook", "columns reversed"])
def case(request, cases, tmp_path):
    def saved(name):
        path = cases / "reader" / name
        table = pd.read_csv(path, header=None, dtype=str)
        if request.param == "semicolons":
            commas = table.replace(r"^(-?\d+)\.(\d+)$", r"\1,\2", regex=True)
            commas.to_csv(path := tmp_path / name, sep=";", header=False, index=False)
        elif request.param == "workbook":
            table.to_excel(path := tmp_path / "case.xlsx", header=False, index=False)
        elif request.param == "columns reversed" and name[:2] not in ("05", "06", "11"):
            table.iloc[:, ::-1].to_csv(path := tmp_path / name, header=False, index=False)
        return path

    return saved


@pytest.fixture
def read(tmp_path):
    def read_table(table, header=True, **options):
        pd.DataFrame(table).to_csv(tmp_path / "f.csv", header=header, index=False)
        return read_field(tmp_path / "f.csv", **options)

    return read_table


def trial(**columns):
    row, col = np.indices(YIELDS.shape).reshape(2, -1) + 1
    varieties = np.tile(["Arta", "Bel", "Cora", "Dux"], 6)
    return pd.DataFrame({"rep": row, "row": row, "col": col, "gen": varieties} | columns)


@pytest.mark.parametrize(("name", "options", "size", "mean", "treatments"), READ)
def test_the_cases_that_read(case, name, options, size, mean, treatments):
    field = read_field(case(name), **options)
    assert (field.observed.size if field.grid is None else field.grid.shape) == size
    assert field.observed.size == np.prod(size)
    assert field.observed.mean() == pytest.approx(mean, rel=1e-5, abs=5e-5)
    assert (field.trial and field.trial.treatments) == treatments


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("03-harvest-year.csv", r"'HarvestYear' \(2021, 2022\)"),
        ("04-trial-instances.csv", r"'TRIAL_INSTANCE' \(1, 2\)"),
        ("07-no-harvest-yet.csv", "no trait yet"),
        ("09-field-book-database.csv", r"'trait' \(height, yield\)"),
        ("12-breedbase-last-trial.csv", r"'studyName' \(AYT-2023, PYT-2023\)"),
    ],
)
def test_the_cases_that_are_refused(case, name, message):
    with pytest.raises(InputError, match=message):
        read_field(case(name))


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("01-plot-yield-pairs.csv", ["columns of plot numbers"]),
        ("05-totals-then-strays.csv", ["line 9", "line 10", "line 11", "weighed dry"]),
        ("08-name-entry-disagree.csv", ["Monkor (line 14)", "Varmon (line 28)"]),
        ("10-wkt-points.csv", ["30 over 113 × 84 m"]),
        ("11-ag-leader-advanced.txt", ["yield (kg/ha, wet)", "Ag Leader"]),
        ("13-line-of-codes.csv", ["line 2"]),
    ],
)
def test_inspect_says_what_was_done(cases, name, said):
    printed = CliRunner().invoke(cli, ["inspect", str(cases / "reader" / name)]).output
    assert all(words in " ".join(printed.split()) for words in said), printed


@pytest.mark.parametrize("lines", [False, True])
@pytest.mark.parametrize("yield_first", [False, True])
@pytest.mark.parametrize(
    "numbers",
    [
        np.arange(1, 25).reshape(6, 4),
        np.add.outer(np.arange(1, 7), [100, 200, 300, 400]),
        np.random.default_rng(1).permutation(24).reshape(6, 4) + 1,
        np.tile(np.arange(1, 7), (4, 1)).T,
    ],
)
def test_plot_numbers_beside_the_yields(read, numbers, yield_first, lines):
    pairs = np.stack([numbers, YIELDS][:: -1 if yield_first else 1], axis=-1).reshape(6, 8)
    found = read(pairs.T if lines else pairs, header=False).values
    assert_array_equal(found, YIELDS.T if lines else YIELDS)


def test_pairs_under_a_header_and_threes(read):
    numbers = np.arange(1, 25).reshape(6, 4)
    pairs = np.stack([numbers, YIELDS], axis=-1).reshape(6, 8)
    assert_array_equal(read(pairs, header=["Plot", "Yield"] * 4).values, YIELDS)
    with pytest.raises(InputError, match="Every third"):
        read(np.stack([numbers, numbers % 5, YIELDS], axis=-1).reshape(6, 12), header=False)


@pytest.mark.parametrize("margin", [YIELDS.sum(axis=0), YIELDS.mean(axis=0).round(2)])
@pytest.mark.parametrize("label", [None, "Total"])
def test_strays_below_totals(read, margin, label):
    lines = [*YIELDS.tolist(), list(margin), [None, 24, None, None], [None, None, None, 3.5]]
    if label:
        lines = [
            [side, *line] for side, line in zip([*"123456", label, "", ""], lines, strict=True)
        ]
    assert_array_equal(read(lines, header=False).values, YIELDS)


def test_unlabelled_subtotals_are_refused(read):
    with pytest.raises(InputError, match="subtotals"):
        read([*YIELDS[:3], YIELDS[:3].sum(axis=0), *YIELDS[3:], YIELDS[3:].sum(axis=0)], False)


@pytest.mark.parametrize(
    "column",
    ["tray_id", "TrayCell", "seeds_per_plot", "seed lot", "packet no", "germplasmDbId", "ENTRY_NO"],
)
def test_bookkeeping_is_never_the_trait_unasked(read, column):
    table = trial(**{column: YIELDS.ravel()})
    with pytest.raises(InputError, match="no trait yet"):
        read(table, treatment="gen")
    assert read(table, value=column).trait == column


def test_numbers_that_count_lines_or_follow_the_treatment_are_no_trait(read):
    table = trial(zz=np.arange(24)[::-1], tkw=np.tile([41, 38, 45, 40], 6), kg=YIELDS.ravel())
    assert read(table.assign(studyName="23-AYT")).trait == "kg"


@pytest.mark.parametrize("column", ["harvest index", "grain number", "tiller_no", "seed weight"])
def test_traits_with_names_like_labels(read, column):
    assert read(trial(**{column: YIELDS.ravel()})).trait == column


def test_a_name_that_is_mostly_numbers_is_no_trait(shared):
    assert read_field(shared / "data/trials/kling.augmented.csv").trait == "tsw"


def test_a_misspelt_name_and_an_unused_factor_are_named(read):
    table = trial(entry=np.tile([1, 2, 3, 4], 6), kg=YIELDS.ravel())
    table.loc[5, "gen"] = "Bell"
    assert "'Bell' on line 7 was read as 'Bel'" in read(table).reading.warnings[0]
    sets = trial(kg=YIELDS.ravel()).assign(rep=lambda t: (t.row + 1) // 2, set=lambda t: t.row % 2)
    assert read(sets).trial.factors == ("gen", "set")


def test_repeats_are_several_fields_whatever_the_column_is_called(read):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 100, (2, 20)).round(1)
    points = pd.DataFrame({"sample": range(20), "x": x, "y": y})
    again = points.assign(x=x + rng.normal(0, 0.5, 20).round(1))
    for first, second in [(points, points), (points, again)]:
        both = pd.concat([first.assign(visit="May"), second.assign(visit="June")])
        with pytest.raises(InputError, match=r"'visit' \(May, June\)"):
            read(both.assign(kg=rng.normal(9, 1, len(both))))


@pytest.mark.parametrize("trait", ["yield", "Yield", "grain_kg"])
def test_our_field_book_comes_back_from_the_field_book_app(read, trait):
    book = field_book(plan(stated_model(8, b=0.5, unit="2x3m"), 6), ["None", *"BCDEF"])
    with pytest.raises(InputError, match=r"no trait yet.*'yield' is empty"):
        read(book)
    harvest = np.random.default_rng(0).normal(50, 5, len(book)).round(2)
    table = pd.concat([book, pd.Series(harvest, name=trait)], axis=1)
    fixes = [f"44.{i // 4}; -71.2" for i in range(len(book))]
    records = {"timestamp": "2024-07-11 09:10", "person": "A", "location": fixes, "number": 1}
    database = book.assign(trait=trait, value=harvest, **records)
    for field in (
        read(table),
        read(table, value=trait),
        read(database),
        read(database, value=trait),
    ):
        assert field.values[book.row - 1, book.column - 1] == pytest.approx(harvest)
        assert field.trial.treatments == 6


def test_coordinates_in_an_unknown_unit_are_never_metres(read):
    table = trial(kg=YIELDS.ravel())[["col", "row", "kg"]]
    assert read(table, header=["x (yd)", "y (yd)", "kg"]).unit.width_m == pytest.approx(0.9144)
    units = pd.concat([pd.DataFrame([["ft", "ft", "kg"]], columns=table.columns), table * 2])
    assert read(units, header=["x", "y", "kg"]).unit.width_m == pytest.approx(0.6096)
    with pytest.raises(InputError, match="'paces' is no unit"):
        read(table, header=["x (paces)", "y (paces)", "kg"])


def test_odd_values_are_named():
    values = np.random.default_rng(0).normal(0, 1, (12, 12))
    centred = read_field(values - values.mean() + 0.001)
    assert "negative" in centred.reading.warnings[-1]
    with pytest.raises(InputError, match="centred near zero"):
        fit_field(centred)
    assert 'missing="0"' in read_field(np.where(values > 0, values + 9, 0)).reading.warnings[-1]
    assert not read_field(values + 9).reading.warnings


def ods(path, rows):
    """Each cell is a number, a TableCell or a CoveredTableCell."""
    book, table = OpenDocumentSpreadsheet(), Table(name="Field")
    for row in rows:
        table.addElement(line := TableRow())
        for cell in row:
            line.addElement(TableCell(valuetype="float", value=cell) if np.isscalar(cell) else cell)
    book.spreadsheet.addElement(table)
    book.save(str(path))


@pytest.mark.parametrize("ending", ["xlsx", "xls", "ods"])
def test_a_line_of_errors_is_a_gap_in_every_workbook(tmp_path, ending):
    path, expected = tmp_path / f"f.{ending}", YIELDS.copy()
    expected[2] = np.nan
    if ending == "xlsx":
        book = openpyxl.Workbook()
        for row in YIELDS.tolist():
            book.active.append(row)
        for cell, error in zip(
            book.active[3], ["#DIV/0!", "#SPILL!", "#N/A", "#REF!"], strict=True
        ):
            cell.value, cell.data_type = error, "e"
        book.save(path)
    elif ending == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("Field")
        for (i, j), value in np.ndenumerate(expected):
            sheet.row(i).set_cell_error(j, "#DIV/0!") if i == 2 else sheet.write(i, j, value)
        book.save(path)
    else:
        ods(tmp_path / "plain.ods", np.nan_to_num(expected, nan=-7))
        # As LibreOffice writes an error.
        error = b'office:value-type="string" office:string-value="" calcext:value-type="error"'
        with ZipFile(tmp_path / "plain.ods") as plain, ZipFile(path, "w") as spoilt:
            for name in plain.namelist():
                cell = rb'<table:table-cell [^>]*"-7.0"[^>]*/>'
                spoilt.writestr(
                    name, re.sub(cell, b"<table:table-cell %s/>" % error, plain.read(name))
                )
    assert_array_equal(read_field(path).values, expected)


def test_merged_labels_are_filled_in_and_merged_values_are_named(tmp_path):
    trial(kg=YIELDS.ravel()).to_excel(path := tmp_path / "f.xlsx", index=False)
    sheet = (book := openpyxl.load_workbook(path)).active
    for first in range(2, 26, 4):
        sheet.merge_cells(f"A{first}:A{first + 3}")
        sheet.merge_cells(f"B{first}:B{first + 3}")
    book.save(path)
    assert_array_equal(read_field(path).values, YIELDS)
    sheet.merge_cells("E2:E3")
    book.save(path)
    assert "E2:E3 are merged" in read_field(path).reading.warnings[0]
    sheet.merge_cells("C6:D6")
    book.save(path)
    with pytest.raises(InputError, match="merged cells"):
        read_field(path)

    wide = TableCell(valuetype="float", value=150, numbercolumnsspanned=2)
    ods(tmp_path / "f.ods", [YIELDS[0], [149, wide, CoveredTableCell(), 152], *YIELDS[2:]])
    assert "B2:C2 are merged" in read_field(tmp_path / "f.ods").reading.warnings[0]


def test_a_trial_needs_no_replicates_and_may_type_each_once(tmp_path):
    path = tmp_path / "trial.csv"
    lines = [f"{101 + i},{'ABC'[i % 3]},{50 + i * i % 7}" for i in range(6)]
    path.write_text("Plot,Variety,Yield\n" + "\n".join(lines))
    assert read_field(path).trial.treatment.tolist() == [0, 1, 2, 0, 1, 2]
    typed = [f"{rep},{line}" for rep, line in zip(["1", "", "", "2", "", ""], lines, strict=True)]
    path.write_text("Rep,Plot,Variety,Yield\n" + "\n".join(typed))
    assert read_field(path).trial.replicate.tolist() == [0, 0, 0, 1, 1, 1]
