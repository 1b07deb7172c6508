"""Each habit and each refusal, on files small enough to check by eye."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fieldplan import InputError, read_field
from fieldplan.fields.sizes import parse_size
from fieldplan.reading.several import each_field

CLEAN = np.array([[10, 12, 11, 13], [14, 15, 13, 16], [9, 11, 10, 12], [13, 14, 15, 16]], float)
MATRIX = "10,12,11,13\n14,15,13,16\n9,11,10,12\n13,14,15,16\n"


def long_lines(line="{r},{c},{v:g}", rows=(1, 2, 3, 4), cols=(1, 2, 3, 4)):
    cells = ((r, c, CLEAN[i, j]) for i, r in enumerate(rows) for j, c in enumerate(cols))
    return "".join(line.format(r=r, c=c, v=v) + "\n" for r, c, v in cells)


LONG = "row,col,yield\n" + long_lines()


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        path = tmp_path / "field.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_field(path, **options)

    return read_text


@pytest.mark.parametrize(
    "text",
    [
        "Trial 7, harvested 2020\n\n" + MATRIX,
        "Year,2020\nA,B,C,D\n" + MATRIX,
        "2020\nWheat\n" + MATRIX,
        "1,2,3,4\n" + MATRIX,
        "0,1,2,3\n" + MATRIX,
        MATRIX + "46,52,49,57\n",
        MATRIX + "11.5,13,12.25,14.25\n",
        MATRIX + "Mean,12.75\n",
        MATRIX + "\n\n\n,,7\n",
        MATRIX.replace("\n", ",,\n").replace("16,,", "16,,99", 1),
        "10,12,11,13,46\n14,15,13,16,58\n9,11,10,12,42\n13,14,15,16,58\n46,52,49,57,204\n",
        ",1,2,3,4\n4,13,14,15,16\n3,9,11,10,12\n2,14,15,13,16\n1,10,12,11,13\n",
        "0,1,2,3,4\n1,10,12,11,13\n2,14,15,13,16\n3,9,11,10,12\n4,13,14,15,16\n",
        "A,10,12,11,13\nB,14,15,13,16\nC,9,11,10,12\nD,13,14,15,16\n",
        "V1 V2 V3 V4\n1 10 12 11 13\n2 14 15 13 16\n3 9 11 10 12\n4 13 14 15 16\n",
        "row,c1,c2,c3,c4,notes\n1,10,12,11,13,wet\n2,14,15,13,16,\n3,9,11,10,12,\n4,13,14,15,16,\n",
        "sep=;\n" + MATRIX.replace(",", ";"),
        MATRIX.replace(",", ", "),
        long_lines(),
        LONG + "Total,,204\n\nn = 16\n",
        LONG + ",,204\n",
        LONG.replace("yield\n", "yield\n,,kg\n"),
        LONG.replace("3,1,9", "row,col,yield\n3,1,9"),
        LONG.replace("3,1,9", "Subtotal,,104\n3,1,9"),
        "Range,Row,yield\n" + long_lines("{c},{r},{v:g}"),
        "Row No.,Column No.,yield\n" + long_lines("R{r},C{c},{v:g}"),
        "row,col,yield\n" + long_lines(cols="ABCD"),
        "plot,year,row,col,yield,note\n" + long_lines('{r}0{c},1931,{r},{c},{v:g},"a, b\nc"'),
        "x,y,yield\n" + long_lines("{c},{r},{v:g}"),
    ],
)
def test_ordinary_files_give_the_clean_field(read, text):
    assert_array_equal(read(text).values, CLEAN)


def test_steps_of_ten_are_a_regular_grid_and_the_reading_says_so(read):
    field = read("row,col,yield\n" + long_lines(rows=(10, 20, 30, 40)))
    assert_array_equal(field.values, CLEAN)
    assert "regular grid" in field.reading.notes[0]
    assert field.rows.label(3) == "40"


def test_a_label_skipped_in_a_matrix_is_a_gap(read):
    field = read(",1,2,4,5\n1,10,12,11,13\n2,14,15,13,16\n3,9,11,10,12\n5,13,14,15,16\n")
    assert_array_equal(field.values, np.insert(np.insert(CLEAN, 2, np.nan, 1), 3, np.nan, 0))


def test_an_empty_line_is_closed_up_with_a_warning_but_a_line_of_gaps_is_kept(read):
    text, with_gap = MATRIX.replace("9,11", "{}\n9,11"), np.insert(CLEAN, 2, np.nan, 0)
    assert "empty=gaps" in read(text.format(",,,")).reading.warnings[0]
    assert_array_equal(read(text.format(",,,"), hints="empty=gaps").values, with_gap)
    assert_array_equal(read(text.format("NA,NA,NA,NA")).values, with_gap)


def test_metres_on_a_lattice_give_the_grid_and_its_unit(read):
    field = read(
        "x,y,yield\n" + long_lines("{c},{r},{v:g}", (3.3, 6.6, 9.9, 13.2), (0, 2.5, 5, 7.5))
    )
    assert_array_equal(field.values, CLEAN)
    assert (field.unit.width_m, field.unit.length_m) == pytest.approx((2.5, 3.3))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("1.234,5;987,1;1.100,0;2", [1234.5, 987.1, 1100, 2]),
        ('"1,234.5",987.1,"1,100",2', [1234.5, 987.1, 1100, 2]),
        ("1 234,5;987,1;1\xa0100;−2", [1234.5, 987.1, 1100, -2]),
        ("1,234;2,345;1,100;2", [1.234, 2.345, 1.1, 2]),
        ("1.5;2,5;3;4e1", [1.5, 2.5, 3, 40]),
    ],
)
def test_ways_of_writing_numbers(read, line, expected):
    assert_allclose(read(f"{line}\n{line}\n", hints="labels=none").values[0], expected)


@pytest.mark.parametrize(
    ("text", "message", "option", "first"),
    [
        ("1.234;987\n950;1.100\n", "decimal=comma", {"hints": "decimal=comma"}, 1234),
        ("21,10,12\n22,14,15\n23,9,11\n", "labels=rows", {"hints": "labels=rows"}, 10),
        ("sillon,poste,kg\n" + long_lines(), "row=NAME", {"hints": "row=sillon,col=poste"}, 10),
        ("north,middle,south\n5,7,6\n8,5,9\n", "layout=matrix", {"hints": "layout=matrix"}, 5),
        ("5,7\n8,5\nSecond field\n1,9\n4,2\n", "lines=1-2", {"hints": "lines=1-2"}, 5),
        (
            "row,col,grain,straw\n" + long_lines("{r},{c},{v},{r}{c}"),
            "grain, straw",
            {"value": "STRAW"},
            11,
        ),
        (MATRIX.replace("15,13", "15,lodged"), 'missing="lodged"', {"missing": "lodged"}, 10),
        (
            "cut,row,col,kg\n" + long_lines("a,{r},{c},{v}") + long_lines("b,{r},{c},1{v}"),
            'where="cut=a"',
            {"where": "cut=b"},
            110,
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, text, message, option, first):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **option).values[0, 0] == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        ("Dear colleague,\nthe yields will follow.\n", "no table"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "no table"),
        (b"PK\x03\x04 broken", "no table"),
        ("5,6\n", "too few"),
        ("row,col,yield\n1,1,5\n", "too few"),
        ("5,5,5\n5,5,5\n", "no variation"),
        (MATRIX.replace("10,12,11", "dead,12,11"), "'dead' at row 1, column 1"),
        (MATRIX.replace("15,16", "15,inf"), "'inf' at row 4, column 4"),
        (LONG.replace("2,3,13", "2,3,13 kg"), "'13 kg' at row 2, column 3"),
        (LONG.replace("2,3,13", ",3,13"), "line 8"),
        (LONG.replace("4,4,16", "4,,16"), "line 17"),
        (LONG.replace("2,3,13", "2,3,13,5"), "more cells than the header"),
        (LONG.replace("2,3,13", '2,3,"13'), "quotation mark"),
        (LONG.replace("4,4,16", "4,900000,16"), "900000"),
        (LONG.replace("2,3,13", "2.37,3,13"), "no regular grid"),
        ("1 2 9 4\n5 6 3\n8 1 2 7\n", "Write NA"),
        (
            "row,1,2\n1,5,7\n2,8,3\n2,4,9\n1,2,2\n",
            "two rows labelled",
        ),
        ("lon,lat,pH\n0,0,5\n10.01,50.2,6\n10.02,50.21,7\n10.037,50.23,5\n", "stray fix"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_likely_code_is_a_gap_and_is_named(read):
    text = MATRIX.replace("15,13", "15,-9")
    assert np.isnan(read(text).values[1, 2]) and read(text, missing="none").values[1, 2] == -9
    assert "row 2, column 3" in read(text).reading.warnings[0]
    for code in (-9, "-9.0", [-9, 99]):
        field = read(text, missing=code)
        assert np.isnan(field.values[1, 2])
        assert not field.reading.warnings


def test_an_outlier_is_flagged_and_kept(read):
    field = read(MATRIX.replace("15,13", "15,130"))
    assert field.values[1, 2] == 130
    assert "outlier" in field.reading.warnings[0]


def test_frames_and_arrays_are_read_and_never_changed():
    array = CLEAN.copy()
    array[0, 0] = -9
    assert np.isnan(read_field(array, missing=-9).values[0, 0])
    assert array[0, 0] == -9
    frame = pd.DataFrame(CLEAN, index=[1, 2, 3, 4], columns=[1, 2, 3, 4])
    long = frame.rename_axis(index="row", columns="col").stack().to_frame("yield")
    for given in (CLEAN.tolist(), pd.DataFrame(CLEAN), frame, long, long.reset_index()[::-1]):
        assert_array_equal(read_field(given).values, CLEAN)
    assert read_field(np.arange(60.0)).values.shape == (1, 60)
    with pytest.raises(InputError, match="shape"):
        read_field(np.ones((2, 2, 2)))


def test_an_even_trend_is_not_taken_for_labels(read):
    values = np.arange(1, 49).reshape(6, 8)
    assert_array_equal(read("\n".join(",".join(map(str, row)) for row in values)).values, values)


def test_a_slip_in_a_trial_is_not_taken_for_positions_that_restart(read):
    lines = "rep,gen,row,col,kg\n" + long_lines("{r},G{c},{r},{c},{v}")
    assert read(lines).trial.replicates == 4
    with pytest.raises(InputError, match="two values for row 1, column 1"):
        read(lines.replace("2,G1,2,1", "2,G1,1,1"))
    with pytest.raises(InputError, match="no 'gen'"):
        read(lines.replace("2,G1,", "2,,"))
    assert "was read as 'G1'" in read(lines.replace("2,G1,", "2,g1,")).reading.warnings[0]


def test_an_unknown_column_of_names_is_pointed_out(read):
    lines = "material,row,col,kg\n" + long_lines("G{c},{r},{c},{v}")
    assert 'treatment="material"' in read(lines).reading.warnings[0]
    assert read(lines, treatment="material").trial.treatments == 4


def test_stars_ask_for_each_field_and_trait(tmp_path):
    path = tmp_path / "sites.csv"
    body = "".join(long_lines(site + ",{r},{c},{v},{r}{c}") for site in ("Ames", "York"))
    path.write_text("site,row,col,grain,straw\n" + body)
    picks = [picked for _, picked in each_field(str(path), {"where": "site=*", "value": "*"})]
    assert picks == [
        {"where": f"site={site}", "value": trait}
        for site in ("Ames", "York")
        for trait in ("grain", "straw")
    ]


def test_sheets_errors_and_dates_in_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Yields")
    for row in CLEAN.tolist():
        sheet.append(row)
    sheet["B2"] = "#DIV/0!"
    book.save(path)
    field = read_field(path)
    assert (field.reading.sheet, field.observed.size) == ("Yields", 15)
    with pytest.raises(InputError, match="Did you mean 'Yields'"):
        read_field(path, sheet="yeilds")
    for value in (pd.Timestamp("2020-01-05").to_pydatetime(), True):
        sheet["B2"] = value
        book.save(path)
        with pytest.raises(InputError, match="row 2, column 2"):
            read_field(path)
    sheet["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(InputError, match="1,048,576 lines"):
        read_field(path)


def test_oversized_files_are_refused_before_they_are_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(600_000_000)
    with pytest.raises(InputError, match="limit is 500 MB"):
        read_field(tmp_path / "huge.csv")
    with zipfile.ZipFile(tmp_path / "far.ods", "w") as archive:
        archive.writestr(
            "content.xml",
            '<table:table><table:table-row table:number-rows-repeated="900000">'
            '<table:table-cell table:number-columns-repeated="900" office:value-type="float">',
        )
    with pytest.raises(InputError, match="900,000 lines"):
        read_field(tmp_path / "far.ods")


def test_sizes():
    assert parse_size("10x20ft").area_m2 == pytest.approx(18.580608)
    assert parse_size("2,5 m × 30 cm") == parse_size("250x30cm")
    for text in ("2x3", "0x3m", "-1x3m", "2m"):
        with pytest.raises(InputError, match="Try"):
            parse_size(text)
