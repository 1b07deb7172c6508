"""Files that could pass for another field. Each reads rightly, or is refused with its cause."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from fieldplan import InputError, read_field

ROWS = ["4.1,5.2,4.8,5.5", "3.9,4.4,5.1,4.7", "5.3,4.6,4.2,5.0", "4.5,5.8,4.9,4.3"]
FIELD = np.array([row.split(",") for row in ROWS], float)
PLACES = [(r + 1, c + 1, FIELD[r, c]) for r in range(4) for c in range(4)]


def labelled(labels, line="{label},{row}"):
    return [line.format(label=label, row=row) for label, row in zip(labels, ROWS * 2, strict=False)]


@pytest.fixture
def read(tmp_path):
    def read_lines(lines, **options):
        (tmp_path / "f.csv").write_text("\n".join(lines) + "\n")
        return read_field(tmp_path / "f.csv", **options)

    return read_lines


@pytest.mark.parametrize(
    "lines",
    [
        [*ROWS[:3], ROWS[3] + ",Mean,4.77"],
        [ROWS[0] + ",Mean,4.8", ROWS[1] + ",SD,0.5", *ROWS[2:]],
        [ROWS[0], ROWS[1] + ",low count", *ROWS[2:]],
        [*labelled("1234")[::-1], ",1,2,3,4"],
        [*ROWS, "1,2,3,4"],
        ["1,2,3,4", *ROWS, "1,2,3,4"],
        labelled("1234", "{row},{label}"),
        labelled("1234", "{label},{row},{label}"),
        [*labelled("1234"), "SE,0.3,0.31,0.2,0.25", "LSD,0.9,0.8,0.7,0.9"],
        [*labelled(["R1", "R2", "R3", "R4"]), "Desvio,0.3,0.31,0.2,0.25"],
        [",I,II,III,IV", *labelled(["I", "II", "III", "IV"])],
        [
            ",,Column",
            ",,1,2,3,4",
            *(("Row," if i == 0 else ",") + r for i, r in enumerate(labelled("1234"))),
        ],
        ["Col,1,2,3,4", "Row,,,,", *labelled("1234")],
        ["2023", *ROWS],
        [*ROWS, "76.3"],
        [*ROWS, "18,20,19,20"],
        [*ROWS, "17.8,21.0,19.0,19.5"],
        [row.replace(",", ", ").replace(".", ",") for row in ROWS],
        ["plotNumber,Línea,Columna,kg", *(f"{r}0{c},{r},{c},{v}" for r, c, v in PLACES)],
        [f"{'ABCD'[r - 1]},{c},{v}" for r, c, v in PLACES],
    ],
)
def test_it_reads_as_the_field(read, lines):
    assert_array_equal(read(lines).values, FIELD)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([*ROWS[:3], "4.5,lodged,lodged,lodged"], "'lodged' at row 4, column 2"),
        (["lodged,lodged,lodged,5.5", *ROWS[1:]], "'lodged' at row 1, column 1"),
        ([*ROWS[:3], "4.5*,5.8*,4.9*,4.3"], "at row 4, column 1"),
        (["Year,2023,Plot size,12", *ROWS], "lines=2-5"),
        (
            ["row,col,yield,moisture", *(f"{r},{c},{v} kg,1{r}" for r, c, v in PLACES)],
            "yield, moisture",
        ),
        (["row,col,N,P", *(f"{r},{c},{v},1{r}" for r, c, v in PLACES)], "N, P"),
        (
            ["row,col,trait,value", *(f"{r},{c},{'ab'[r % 2]},{v}" for r, c, v in PLACES)],
            'where="trait=',
        ),
        (
            ["Treatment,Block 1,Block 2,Block 3,Block 4", *labelled("1234", "T{label},{row}")],
            "not seem to be places",
        ),
        (["Entry,1,2,3,4", *labelled("1234")], "not seem to be places"),
        (["Plot,2020,2021,2022,2023", *labelled("1234")], "not seem to be places"),
        (["1,2,3,4", *ROWS, "1,2,3,4", *ROWS], "lines=1-5"),
        ([",1,2,3,4", *labelled("1234"), ",1,2,3,4", *labelled("1234")], "lines=1-5"),
        ([",1,2,2,4", *labelled("1234")], "labels or values"),
        (["1,2,,4", *ROWS], "labels"),
        (labelled("12245678"), "labels or values"),
        (labelled("12341234"), "labels or values"),
        (labelled("12"), "labels or values"),
        ([ROWS[0], ROWS[1].replace("4.4", "4,4"), *ROWS[2:]], "more cells in line 2"),
        (["Grain,,,,Straw,,,", *(f"{row},{row}" for row in ROWS)], "side by side"),
        (
            [f"{37 * i % 101}.5,{53 * i % 97}.2,{v}" for i, (_, _, v) in enumerate(PLACES)],
            "x,y,value",
        ),
        ([f"{r if c == 1 else ''},{c},{v}" for r, c, v in PLACES], "line 2"),
        (["X,Y,pH", *(f"-47.00{r}1,-22.00{c}7,{v}" for r, c, v in PLACES)], "longitude=X"),
    ],
)
def test_it_is_refused_with_its_cause(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(lines)


def test_treatments_named_like_statistics_are_kept(read):
    names = ["Min till", "Max", "Grand Prix", "cv Apollo"]
    lines = ["rep,treatment,yield", *(f"{r},{names[c - 1]},{v}" for r, c, v in PLACES)]
    trial = read([*lines, "4,Total,19.5", "Max,,5.8"]).trial
    assert (trial.treatments, len(trial.value)) == (4, 16)


def test_single_strips(read):
    column = FIELD.reshape(-1, 1)
    assert_array_equal(
        read(["peso", *(str(v).replace(".", ",") for v in column.flat)]).values, column
    )
    assert_array_equal(
        read(["plot,yield", *(f"{i},{v}" for i, v in enumerate(column.flat, 1))]).values, column
    )


def test_coordinates_are_converted_from_the_unit_in_their_header(read):
    unit = read(["x (ft),y_ft,kg", *(f"{5 * c},{10 * r},{v}" for r, c, v in PLACES)]).unit
    assert (unit.width_m, unit.length_m) == pytest.approx((1.524, 3.048))


def test_what_cannot_be_settled_is_flagged(read, tmp_path):
    unharvested = read(["row,col,yield,moisture", *(f"{r},{c},,1{r}" for r, c, _ in PLACES)])
    assert "'yield' is empty" in unharvested.reading.warnings[0]
    assert "stop short" in read([ROWS[0], "3.9,5.1,4.7", *ROWS[2:]]).reading.warnings[0]
    lines = ["row,col,rep,rate,kg", *(f"{r},{c},{r},{c}0,{v}" for r, c, v in PLACES)]
    assert 'treatment="rate"' in read(lines, value="kg").reading.warnings[0]
    book = openpyxl.Workbook()
    for row in FIELD.tolist():
        book.active.append(row)
    book.active["B2"] = "=2*2.2"
    book.save(tmp_path / "f.xlsx")
    assert "formulas" in read_field(tmp_path / "f.xlsx").reading.warnings[0]


def test_a_series_with_positions_as_its_index():
    series = pd.DataFrame(PLACES, columns=["row", "col", "kg"]).set_index(["row", "col"]).kg
    assert_array_equal(read_field(series).values, FIELD)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["yields", "counts"])
def test_plain_matrices_are_never_misread_and_seldom_questioned(read, kind):
    rng, questioned = np.random.default_rng(0), 0
    for _ in range(400):
        shape = rng.integers(3, 25, 2)
        values = rng.normal(20, 4, shape).round(1) if kind == "yields" else rng.poisson(6, shape)
        try:
            assert_array_equal(read([",".join(map(str, row)) for row in values]).values, values)
        except InputError as error:
            assert "hints" in str(error)
            questioned += 1
    assert questioned <= 8
