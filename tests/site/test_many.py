import numpy as np
import pandas as pd
import pytest

from fieldplan import InputError, read_field, smith_index
from fieldplan.reading.options import MAX_BYTES
from fieldplan.site.parameter_files import file_runs


def yields(seed):
    return np.random.default_rng(seed).normal(50, 5, (12, 12)).round(2)


@pytest.fixture
def folder(tmp_path):
    for seed, name in enumerate(["a.csv", "b.CSV", ".hidden.csv", "~$a.xlsx", "2020/a.csv"]):
        (tmp_path / "trials" / name).parent.mkdir(exist_ok=True)
        np.savetxt(tmp_path / "trials" / name, yields(seed), "%.2f", ",")
    (tmp_path / "trials/photo.jpg").write_bytes(b"\xff\xd8")
    return tmp_path


def runs(folder, parameters, notebook="smith"):
    (folder / "p.yml").write_text(f"notebook: {notebook}\nparameters: {parameters}")
    return file_runs(folder / "p.yml")


@pytest.mark.parametrize(
    ("data", "labels"),
    [
        ("trials", ["a.csv", "b.CSV"]),
        ("trials/?.csv", ["a.csv"]),
        ("trials/**/*.csv", ["2020/a.csv", "a.csv"]),
        ("{folder}/trials/*/*", ["a.csv"]),
    ],
)
def test_a_folder_or_pattern_gives_a_run_for_each_file(folder, data, labels):
    assert [run.label for run in runs(folder, {"data": data.format(folder=folder)})] == labels


@pytest.mark.parametrize("data", ["trials/*.ods", "trials/**.ods", "~nobody-at-all/*.csv"])
def test_a_pattern_that_matches_nothing_is_refused(folder, data):
    with pytest.raises(InputError, match="stands for 0 files"):
        runs(folder, {"data": data})


def test_each_value_of_a_column_in_each_file_gets_a_run(tmp_path):
    for name in "xy":
        lines = [f"{s},{r},{c},{r * c % 7}" for s in (8, 9) for r in range(5) for c in range(5)]
        (tmp_path / f"{name}.csv").write_text("\n".join(["site,row,col,yield", *lines]))
    found = runs(tmp_path, {"data": "*.csv", "where": "site=*"})
    assert [run.label for run in found] == [f"{n}.csv, site {s}" for n in "xy" for s in (8, 9)]


@pytest.mark.slow
def test_bad_files_are_listed_in_the_summary_and_stop_nothing(folder, command):
    (folder / "trials/lodged.csv").write_text("1,5,3\n4,lodged,2\n")
    (folder / "trials/moved.csv").symlink_to("nowhere")
    with (folder / "trials/huge.csv").open("wb") as sparse:
        sparse.truncate(MAX_BYTES + 1)
    runs(folder, {"data": "trials", "unit": "2x3m", "treatments": 8}, "plan")
    command("build", "p.yml", cwd=folder, code=2)
    table = pd.read_csv(folder / "reports/plan-summary.csv", index_col="Run")
    assert table.loc["a.csv", "Smith's b"] == pytest.approx(smith_index(read_field(yields(0))).b)
    assert table.loc["b.CSV", "CV (%)"] == pytest.approx(
        100 * yields(1).std(ddof=1) / yields(1).mean()
    )
    assert (
        table.loc[["a.csv", "b.CSV"], ["Range (units)", "Recommended plot"]].notna().all(axis=None)
    )
    assert sorted(table.Problem.dropna().index) == ["huge.csv", "lodged.csv", "moved.csv"]
    page = (folder / "reports/plan-summary.html").read_text()
    assert "at row 2, column 2" in page and "p-b-csv/index.html" in page and str(folder) not in page
