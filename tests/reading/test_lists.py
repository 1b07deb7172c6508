"""Lists of treatments and of fields."""

import openpyxl
import pandas as pd
import pytest

from fieldplan import InputError, field_book, plan, stated_model
from fieldplan.reading.field_lists import read_field_sizes
from fieldplan.reading.name_lists import read_names

FIVE = ["Arapahoe", "Brule", "Buckskin", "Centura", "Cody"]
THREE = ["Aa", "Bb", "Cc"]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "list.csv").write_bytes(text.encode(encoding))
        return tmp_path / "list.csv"

    return save


@pytest.mark.parametrize(
    ("file", "names"),
    [
        (
            "names-treatment-low-high.txt",
            ["Control", "Treatment (low)", "Treatment (high)", "Mulch"],
        ),
        ("names-header-variety-name.txt", THREE),
        ("names-entry-name.csv", ["IR64", "Swarna"]),
        ("names-entry-1.0.csv", FIVE),
        ("names-notes-sheet-first.xlsx", FIVE),
        ("names-none.txt", ["None", "Low", "High"]),
    ],
)
def test_the_cases_of_names(cases, file, names):
    assert read_names(cases / "lists" / file) == names


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{head}\nAa\nBb\nCc"
            for head in ("Entries", "Designation", "List of varieties", "Nome")
        ),
        "Spring wheat 2026\n\nAa\nBb\nCc\nTotal: 3\n",
        "Wheat varieties\nAa\nBb\nCc\n\nNote: seed arrives in May\n",
        "Checks:\nAa\n\nNew lines:\nBb\nCc\n",
        "Entry,Variety\n1,Aa\n2a,Bb\nCheck,Cc\n\nSown in May\n",
        "No,Variety,No,Variety\n1,Aa,3,Cc\n2,Bb,,\n",
        "Spring list\nGenotype\nAa\nBb\nCc\n",
        "# to sow\r\nAa\r\n\r\nBb\r\nCc\r\n",
        "1,Aa\n2,Bb\n3,Cc\n",
        "S.No;Material;Origin\n1;Aa;X\n2;Bb;X\n3;Cc;Y\n",
        "Nr\tWare\n1\tAa\n2\tBb\n3\tCc\n",
        "Breeder name,Entries,Pedigree\nAnn,Aa,P/Q\nBo,Bb,P/R\nCy,Cc,P/S\n",
        "Name,Entry\nAa,7\nBb,3\nCc,9\n",
        "Trial list,,\nentry,pedigree,name\n1,P/Q,Aa\n2,P/R,Bb\n3,P/S,Cc\n",
    ],
)
def test_whatever_is_not_a_name_is_noted(saved, text):
    names = read_names(saved(text))
    assert names == THREE and names.notes


@pytest.mark.parametrize(
    "names",
    [
        ["Control", "Treatment", "Mulch", "Lime"],
        ["Treatment", "Control"],
        ["Local variety", "Apex", "Bolt"],
        ["Control", "50", "100"],
        ["Treatment A", "Treatment B", "Control"],
        ["Local", "Hybrid", "Composite", "Synthetic"],
        ["2,4-D low", "2,4-D high"],
        ["0,5 kg", "1,0 kg", "2,0 kg"],
        ["Line 1", "Line 2", "Na"],
        ["007", "1.50", "Maris, Piper"],
    ],
)
def test_no_name_is_lost(saved, names):
    assert read_names(saved("\n".join(names))) == names


@pytest.mark.parametrize(
    ("codec", "names"),
    [
        ("gbk", ["济麦22", "郑麦9023"]),
        ("cp932", ["コシヒカリ", "ひとめぼれ"]),
        ("cp1251", ["Юка", "Гром"]),
    ],
)
def test_another_script_is_never_garbled(saved, codec, names):
    path = saved("\n".join(names), codec)
    with pytest.raises(InputError, match=f"names_hints=.encoding=.*{codec}"):
        read_names(path)
    assert read_names(path, f"encoding={codec}") == names


def test_the_gbk_case_and_western_accents(cases, saved):
    names = read_names(cases / "lists/names-gbk.csv", "encoding=gbk")
    assert names == ["济麦22", "郑麦9023", "扬麦158"]
    assert read_names(saved("Conceição\nÆrø\n20 °C", "cp1252")) == ["Conceição", "Ærø", "20 °C"]


def test_a_hidden_sheet_is_not_read_and_two_lists_are_refused(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "names.xlsx"
    for sheet, names in [(book.active, FIVE), (book.create_sheet("New"), THREE)]:
        for name in names:
            sheet.append([name])
    book.save(path)
    with pytest.raises(InputError, match="Sheet, New"):
        read_names(path)
    assert read_names(path, "sheet=Sheet") == FIVE
    book.active = 1
    book["Sheet"].sheet_state = "hidden"
    book.save(path)
    assert read_names(path) == THREE


def test_codes_become_the_books_entries(cases):
    names = read_names(cases / "lists/names-entry-name.csv")
    book = field_book(plan(stated_model(8, b=0.5), 2), names)
    assert set(zip(book.entry, book.treatment, strict=True)) == {("E1", "IR64"), ("E2", "Swarna")}


def test_long_names_that_differ_in_the_middle_stay_apart(cases):
    assert len(set(read_names(cases / "lists/names-long.txt"))) == 100


def test_the_cases_of_fields(cases):
    def read(name, hints=None):
        return read_field_sizes(cases / f"lists/fields-{name}.csv", hints)

    assert read("yd")["a"] == pytest.approx((91.44, 91.44))
    assert read("ft-one-side")["a"] == pytest.approx((30.48, 30.48))
    assert "taken to be ft" in read("ft-one-side").notes[0]
    assert len(read("total-row")) == 4 and "line 6" in read("total-row").notes[0]
    with pytest.raises(InputError, match="'paces'"):
        read("paces")
    with pytest.raises(InputError, match=r"1200 or 1\.2\b"):
        read("1.200")
    assert read("1.200", "decimal=comma")["a"] == (1200, 45)


@pytest.mark.parametrize(
    "text",
    [
        "field,length_yards,width in yards\na,100,50\n",
        "field,length,breadth,unit\na,100,50,yd\n",
        "field,length,breadth,Measured in\na,100,50,yards\n",
        "field,length,breadth\na,100,50\n\nAll sizes are yards\n",
        "Sizes in yards\nfield,length,breadth\na,100,50\n",
        "field,length,breadth\na,91.440,45.720\n",
    ],
)
def test_a_unit_is_found_wherever_it_is_given(saved, text):
    assert read_field_sizes(saved(text)) == {"a": pytest.approx((91.44, 45.72))}


def test_other_units_and_totals(saved):
    with pytest.raises(InputError, match="paces"):
        read_field_sizes(saved("field,length_paces,breadth_paces\na,100,50\n"))
    text = "field,length,breadth\nNorth,10,20\nEast,30,40\nSoma,15,25\n,55,85\n"
    assert list(read_field_sizes(saved(text))) == ["North", "East", "Soma"]


@pytest.mark.parametrize("header", ["Remarks", "crop condition"])
@pytest.mark.parametrize("place", [0, 2, 4])
def test_remarks_rename_no_field(cases, saved, header, place):
    path = cases / "lists/fields-total-row.csv"
    table = pd.read_csv(path)
    table.insert(place, header, ["wet", "", "lodged in the west", "ok", ""])
    assert read_field_sizes(saved(table.to_csv(index=False))) == read_field_sizes(path)


def test_subtotals_are_skipped_and_a_village_typed_once_holds_for_its_fields(saved):
    text = "Village,Field,Length,Width\nAa,1,10,5\nAa Total,,10,5\nBb,1,6,4\nBb Total,,6,4\n"
    assert list(read_field_sizes(saved(text))) == ["Aa, 1", "Bb, 1"]
    text = "Soil,Village,Field,Length,Width\nx,Aa,1,10,5\ny,,2,8,4\nz,Bb,1,6,4\nz,,2,7,3\n"
    assert list(read_field_sizes(saved(text))) == ["Aa, 1", "Aa, 2", "Bb, 1", "Bb, 2"]
