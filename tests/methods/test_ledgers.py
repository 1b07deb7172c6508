"""Each status follows from a comparison, so a wrong number changes it."""

import re
from functools import cache

import pytest

import fieldplan
from fieldplan.notebook import Ledger
from fieldplan.site.references import bibliography, cited


def test_a_verdict_has_three_sentences_that_follow_the_statuses():
    ledger = Ledger("Paper")
    ledger.claim("", "", True, "", gist="A")
    assert ledger.verdict("Use it.") == "We confirm A. No main claim fails. Use it."
    ledger.claim("", "", False, "", gist="B")
    ledger.claim("", "", "untested", "", gist="C")
    assert ledger.verdict("Use it.") == "We confirm A. We do not confirm B. Use it."


def test_each_reference_is_found_by_its_key():
    for key, entry in bibliography().items():
        first_author = entry.partition(",")[0].split()[0]
        assert entry in cited(f"As in {key}.") and first_author in key


def test_every_work_that_the_library_cites_has_an_entry(root):
    years = {tuple(key.split()[-2:]) for key in bibliography()}
    for path in root.glob("lib/**/*.py"):
        text = " ".join(re.sub(r"'s\b", "", path.read_text("utf-8")).split())
        found = re.findall(r"([A-Z]\w+|al\.) (?:\(((?:19|20)\d\d)\)|((?:19|20)\d\d)[);])", text)
        assert {(name, first or second) for name, first, second in found} <= years, path


# Each paper's printed results: the table, its columns, and the lines that differ as they are.
RESULTS = [
    ("curvature_paper", "pal-closed-forms", ["coefficient"], ""),
    ("curvature_paper", "pal-lag-terms", ["coefficient"], ""),
    ("curvature_paper", "pal-optimum-radii", ["least", "greatest"], ""),
    ("curvature_paper", "pal-table-1", ["r"], "rho == 0.5 and plot in ['2×2', '2×3']"),
    (
        "curvature_paper",
        "pal-table-1",
        ["h"],
        "plot == '2×7' or h in [1.8, 2.9] and plot == '2×2' or h == 3 and plot == '2×3' "
        "or h == 2.25 and plot == '2×4' or h == 2.45 and plot == '2×5'",
    ),
    ("smith_paper", "hatheway-table-2", ["x", "y"], ""),
    ("smith_paper", "hatheway-fir", ["pooled", "cost", "variance", "F"], ""),
    (
        "smith_paper",
        "hatheway-working",
        ["printed"],
        "quantity.str.contains('of b₁') or quantity.str.contains('χ²')",
    ),
    ("blocks_paper", "watson-table-2", ["share", "percent"], ""),
    ("crop_cut", "shaligram-random-numbers", ["first", "last"], ""),
]


@pytest.fixture(scope="module")
def built(report):
    return cache(report)


@pytest.mark.slow
@pytest.mark.parametrize(("notebook", "name", "columns", "differing"), RESULTS)
def test_spoiling_any_printed_value_changes_a_status(
    built, monkeypatch, notebook, name, columns, differing
):
    run, read = built(notebook), cache(fieldplan.printed_table)
    monkeypatch.setattr(fieldplan, "radius_of_curvature", cache(fieldplan.radius_of_curvature))
    monkeypatch.setattr("fieldplan.notebook.Show.table", lambda *_, **__: None)
    statuses = run.run(tag="comparison").statuses
    table = read(name)
    lines = table.index.drop(table.query(differing).index) if differing else table.index
    assert len(lines) > len(table) * 0.8
    for line in lines:
        for column in columns:
            spoilt = table.copy()
            spoilt.loc[line, column] += 2 + abs(int(spoilt.loc[line, column])) // 10
            tables = {name: spoilt}
            monkeypatch.setattr(
                fieldplan, "printed_table", lambda n, own=tables: own.get(n, read(n)).copy()
            )
            assert run.run(tag="comparison").statuses != statuses, (table.loc[line], column)


@pytest.mark.parametrize(
    ("notebook", "expected"),
    [
        ("curvature_paper", {"Table 1": "reproduced", "Claim 1": "misprint"}),
        ("smith_paper", {"Table 2": "misprint", "Example 1": "differs", "Claim 7": "reproduced"}),
        ("crop_cut", {"Usual method": "misprint", "Claim 5": "reproduced"}),
    ],
)
def test_the_statuses_are_those_that_the_papers_working_implies(built, notebook, expected):
    found = built(notebook).run(tag="comparison").statuses
    words = {item: "misprint" if "misprint" in found[item] else found[item] for item in expected}
    assert words == expected
