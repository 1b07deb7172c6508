"""Random fields, written in random dialects, read back the same."""

import csv
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fieldplan import InputError, read_field

NAMES = [
    ("row", "col"),
    ("ROW", "Column"),
    ("linha", "coluna"),
    ("Range", "Col"),
    ("Fila", "Columna"),
]


def random_field(rng, rows, cols):
    values = rng.normal(50, 8, (rows, cols)).round(2)
    gaps = rng.random((rows, cols)) < rng.choice([0, 0.15])
    gaps[np.arange(rows), np.arange(rows) % cols] = False
    gaps[np.arange(cols) % rows, np.arange(cols)] = False
    return np.where(gaps, np.nan, values)


def as_table(values, rng, spell, roomy):
    """Lines of cells, as a matrix or in long form, with some of a typist's habits."""
    rows, cols = values.shape
    first, step = [(1, 1), (101, 1), (10, 10), (0, 1)][rng.integers(4)]
    labels = first + step * np.arange(rows)
    form = rng.choice(["long", "bare", "labelled"])
    if form == "long":
        cells = [(i, j) for i in range(rows) for j in range(cols)]
        body = [
            [int(labels[i]), j + 1, spell(values[i, j])] for i, j in rng.permutation(cells).tolist()
        ]
        order = rng.permutation(3)
        header = [*NAMES[rng.integers(len(NAMES))], "Produção"]
        table = [[line[k] for k in order] for line in [header, *body]]
    else:
        table = [[spell(value) for value in row] for row in values]
    if form == "labelled":
        stem = rng.choice(["", "L"])
        table = [
            [f"{stem}{n}" if stem else int(n), *row] for n, row in zip(labels, table, strict=True)
        ]
        table = table[:: rng.choice([1, -1])]
        heads = [[f"C{j + 1}" for j in range(cols)], list(range(1, cols + 1))][rng.integers(2)]
        table.insert(0, [rng.choice(["", "row"]) if roomy else "row", *heads])
        if rng.random() < 0.5:
            table.append(["Total", *map(spell, np.nansum(values, axis=0).round(2))])
    if roomy and rng.random() < 0.3:
        table.insert(int(rng.integers(1, len(table))), [])
    if roomy and rng.random() < 0.3:
        table = [["", *line] for line in table]
    if rng.random() < 0.5:
        table = [["Ensaio de uniformidade"], [], *table]
    if rng.random() < 0.5:
        table += [[], ["Weighed after drying"]]
    return table


def write_text(path, values, rng):
    delimiter = rng.choice([",", ";", "\t", " "])
    decimal = "." if delimiter == "," else rng.choice([".", ","])
    gap = rng.choice(["NA", ".", "-", "*", "#REF!", *[""] * (delimiter != " ")])

    def spell(value):
        return gap if np.isnan(value) else f"{value:g}".replace(".", decimal)

    buffer = io.StringIO()
    ending = rng.choice(["\n", "\r\n", "\r"])
    quoting = csv.QUOTE_ALL if rng.random() < 0.2 else csv.QUOTE_MINIMAL
    writer = csv.writer(buffer, delimiter=delimiter, lineterminator=ending, quoting=quoting)
    writer.writerows(as_table(values, rng, spell, roomy=delimiter != " "))
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
    path.write_bytes(buffer.getvalue().encode(encoding))


def write_workbook(path, values, rng):
    gap = rng.choice(["", "NA", "-"])
    table = as_table(values, rng, lambda v: gap if np.isnan(v) else float(v), roomy=True)
    if path.suffix != ".xls":
        pd.DataFrame([dict(enumerate(line)) for line in table], dtype=object).to_excel(
            path, header=False, index=False
        )
        return
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, line in enumerate(table):
        for j, cell in enumerate(line):
            sheet.write(i, j, str(cell) if isinstance(cell, str) else cell)
    book.save(path)


@settings(max_examples=400)
@given(seed=st.integers(0, 2**32), rows=st.integers(3, 14), cols=st.integers(3, 14))
def test_text_reads_back(tmp_path_factory, seed, rows, cols):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "field.csv"
    values = random_field(rng, rows, cols)
    write_text(path, values, rng)
    assert_allclose(read_field(path).values, values, err_msg=repr(path.read_bytes()))


@given(seed=st.integers(0, 2**32), ending=st.sampled_from(["xlsx", "ods", "xls"]))
def test_workbooks_read_back(tmp_path_factory, seed, ending):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / f"field.{ending}"
    values = random_field(rng, *rng.integers(3, 10, 2))
    write_workbook(path, values, rng)
    assert_allclose(read_field(path).values, values)


@pytest.mark.parametrize("seed", range(24))
def test_files_far_longer_than_the_sniffers_sample_read_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    values = random_field(rng, 330, 130)
    write_text(tmp_path / "field.csv", values, rng)
    assert_allclose(read_field(tmp_path / "field.csv").values, values)


def test_a_million_units_read_and_a_word_among_them_is_named(tmp_path):
    values = np.random.default_rng(1).integers(100, 999, (1000, 1000))
    lines = [f"{i // 1000 + 1},{i % 1000 + 1},{v}" for i, v in enumerate(values.ravel().tolist())]
    path = tmp_path / "large.csv"
    path.write_text("\n".join(["row,col,yield", *lines]))
    assert_allclose(read_field(path).values, values)
    lines[500_002] = "501,3,lodged"
    path.write_text("\n".join(["row,col,yield", *lines]))
    with pytest.raises(InputError, match=r"row 501, column 3 \(line 500004"):
        read_field(path)


@settings(max_examples=400)
@given(
    st.lists(
        st.lists(
            st.sampled_from(
                [
                    "",
                    "1",
                    "2",
                    "3",
                    "4",
                    "7.5",
                    "1,5",
                    "NA",
                    "row",
                    "col",
                    "x",
                    "y",
                    "Total",
                    "A",
                    "rep",
                    "gen",
                    "field",
                    '"',
                ]
            ),
            max_size=5,
        ),
        max_size=8,
    ),
    st.sampled_from(",; \t"),
)
def test_any_jumble_reads_or_is_refused_in_words(tmp_path_factory, lines, delimiter):
    path = tmp_path_factory.getbasetemp() / "jumble.csv"
    path.write_text("\n".join(delimiter.join(line) for line in lines))
    try:
        observed = read_field(path).observed
    except InputError as error:
        assert "jumble.csv" in str(error)
    else:
        assert observed.size >= 4


def test_a_tiny_field_with_a_gap_in_its_corner_has_no_labels(tmp_path):
    (tmp_path / "f.csv").write_text("59.96,43.43,54.54\n55.5,47.18,50.1\n-,52.44,49.11\n")
    assert read_field(tmp_path / "f.csv").observed.size == 8


def test_a_stated_delimiter_overrules_the_guess(tmp_path):
    (tmp_path / "f.txt").write_text("41,5 42\n49,5 53\n52,5 47\n")
    field = read_field(tmp_path / "f.txt", hints="delimiter=blank, labels=none")
    assert_allclose(field.values, [[41.5, 42], [49.5, 53], [52.5, 47]])


@pytest.mark.parametrize("codec", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize("names", ["A×B A×C B×C", "Opus® Amistar® Nil", "MAÇÃ CONCEIÇÃO É1"])
def test_names_with_signs_and_accents_read_as_typed(tmp_path, codec, names):
    lines = [f"{name},{rep},{rep + len(name)}.5" for name in names.split() for rep in (1, 2, 3)]
    (tmp_path / "f.csv").write_text("\n".join(["variety,rep,yield", *lines]), codec)
    assert set(read_field(tmp_path / "f.csv").trial.labels.variety) == set(names.split())


@pytest.mark.parametrize("line", ["{} {} {},5", "{} {}\t{}.5", "{:>3} {:>3} {:>4},5"])
def test_blanks_part_columns_beside_a_title_with_commas(tmp_path, line):
    body = [line.format(row, col, 4 * row + col) for row in (1, 2) for col in (1, 2, 3)]
    lines = ["Sown 12 March, cut 3 August", "row col yield", *body, "Cut by hand, then dried"]
    (tmp_path / "f.txt").write_text("\n".join(lines))
    assert_allclose(read_field(tmp_path / "f.txt").values, [[5.5, 6.5, 7.5], [9.5, 10.5, 11.5]])


def test_a_workbook_with_a_style_that_excel_would_not_write_is_read(tmp_path):
    saved = io.BytesIO()
    pd.DataFrame([[4.5, 3.1], [2.2, 6.4]]).to_excel(saved, header=False, index=False)
    with zipfile.ZipFile(saved) as plain, zipfile.ZipFile(tmp_path / "f.xlsx", "w") as odd:
        for name in plain.namelist():
            odd.writestr(name, plain.read(name).replace(b'family val="2"', b'family val="34"'))
    assert_allclose(read_field(tmp_path / "f.xlsx").values, [[4.5, 3.1], [2.2, 6.4]])
