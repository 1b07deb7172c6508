"""From the office to the field and back: the papers, the seed and the book's return."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fieldplan
from fieldplan import InputError, analyse, design, field_book, plan


@pytest.mark.slow
def test_no_report_takes_the_place_of_a_trials_papers_unasked(tmp_path, command):
    command("design", "--treatments", "6", "--out", "trial", cwd=tmp_path)
    papers = {p: p.read_bytes() for p in (tmp_path / "trial").glob("*/*")}
    book = pd.read_csv(tmp_path / "trial/tables/field-book.csv")
    book["yield"] = np.random.default_rng(0).normal(5, 0.3, len(book))
    book.to_csv(tmp_path / "filled.csv", index=False)
    flags = "analyse", "filled.csv", "--out", "trial"
    assert "may be in the ground" in command(*flags, cwd=tmp_path, code=2)
    assert all(path.read_bytes() == content for path, content in papers.items())
    command(*flags, "--force", cwd=tmp_path)
    for path, content in papers.items():
        assert (tmp_path / "trial/earlier-1" / path.parent.name / path.name).read_bytes() == content


def test_a_run_from_inside_the_notebooks_builds_the_copy_and_says_so(
    tmp_path, command, write_notebook
):
    (inside := tmp_path / "season/notebooks").mkdir(parents=True)
    write_notebook(inside / "curvature.ipynb", "n = 1", "print('my own copy')")
    assert "Built from curvature.ipynb" in command("run", "curvature", "--out", "out", cwd=inside)
    assert "my own copy" in (inside / "out/index.html").read_text()


def test_each_trial_and_each_field_gets_its_own_randomisation():
    here, there = (plan(fieldplan.read_field(name), 12) for name in ("mercer", "goulden"))

    def order(found, **options):
        return field_book(found, **options).treatment.tolist()[:12]

    assert order(here, trial="W27") == order(here, trial="W27") != order(here, trial="W28")
    assert order(here, trial="W27") != order(there, trial="W27")
    first, second = (design(list(names)).entry.tolist() for names in ("ABCDEFGH", "ABCDEFGZ"))
    assert first != second


@pytest.mark.parametrize("seed", range(5))
def test_a_plan_sets_no_entry_beside_itself(seed):
    book = field_book(plan(trial_cv=10, plot="2x5m", treatments=12, replicates=4, seed=seed))
    grid = book.pivot(index="row", columns="column", values="treatment").to_numpy()
    assert not (grid[1:] == grid[:-1]).any() and not (grid[:, 1:] == grid[:, :-1]).any()


@pytest.mark.slow
def test_seed_is_counted_over_all_sites_and_shared_out():
    lines = {f"L{n}": 4 for n in range(600)}
    book = design(lines, replicates=1, kind="partial", checks="Mace,Vixen", sites="A,B,C,D,E")
    sown = pd.crosstab(book.treatment, book.site)
    tests = sown.loc[list(lines)]
    assert tests.max(axis=None) == 1 and set(tests.sum(axis=1)) == {4} and set(tests.sum()) == {480}
    shared = [(tests[a] & tests[b]).sum() for a, b in itertools.combinations(tests, 2)]
    assert max(shared) - min(shared) <= 2 and sown.loc[["Mace", "Vixen"]].min(axis=None) > 1

    rng = np.random.default_rng(0)
    truth = pd.Series(rng.normal(0, 1, len(sown)), sown.index)
    book["yield"] = 20 + book.treatment.map(truth) + rng.normal(0, 0.5, len(book))
    means = analyse(book, "design", sites="site").means["mean"]
    assert means.corr(truth) > 0.95


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 7), min_size=12, max_size=20), st.integers(2, 3))
def test_no_entry_is_packed_more_often_than_it_has_seed(plots, sites):
    seed = {f"L{n}": count for n, count in enumerate(plots)}
    book = design(seed, replicates=2, checks="Mace", sites=list("ABC"[:sites]))
    own = book[book.role == "test"].groupby("treatment").site
    assert (own.size()[list(seed)] <= plots).all()
    assert (own.nunique()[list(seed)] == np.minimum(plots, sites)).all()


def test_sites_are_equally_full_when_each_line_has_one_plot():
    book = design({f"L{n}": 1 for n in range(60)}, checks="Mace,Vixen", sites="A,B,C,D")
    assert book[book.role == "test"].site.value_counts().tolist() == [15] * 4


def test_one_short_entry_is_never_packed_for_whole_replicates():
    seed = {f"L{n}": 9 for n in range(11)} | {"X": 8}
    assert (design(seed, replicates=3, sites="A,B,C").treatment == "X").sum() == 8
    with pytest.raises(InputError, match="nothing would join the sites"):
        design(dict.fromkeys(seed, 2), kind="complete", sites="A,B,C")


def test_a_check_with_as_many_plots_as_blocks_has_one_in_each():
    book = design(30, replicates=2, kind="incomplete", block_size=6, checks="Mace", check_plots=12)
    assert book.block.nunique() == 12
    assert sorted(book.block[book.treatment == "Mace"]) == list(range(1, 13))


def test_names_come_back_as_they_were_given(cases):
    assert {"+N", "-P", "=1+1"} <= set(analyse(cases / "harvest/apostrophes.csv").means.index)
    assert analyse(cases / "harvest/entry-first.csv").answer.startswith("Vixen")
    names = pd.read_csv(cases / "harvest/names-entry-inf.csv", dtype=str)
    assert "inf" in set(design(names).entry)


def test_an_apps_export_keeps_its_names_and_factors(cases):
    tests = analyse(cases / "harvest/app-split-plot.csv").tests
    assert list(tests.index) == ["nitrogen", "variety", "nitrogen × variety"]
    fit = analyse(cases / "harvest/app-list-column.csv")
    assert not fit.sites and not fit.means.index.str.isdigit().any()
    assert "root" in analyse(cases / "harvest/breedbase-seedlots.csv").field.trait.casefold()


def test_an_export_of_only_the_identifier_gets_advice():
    book = design(6).assign(**{"yield": np.arange(12) / 7})
    with pytest.raises(InputError, match="export again with all columns"):
        analyse(book[["plot_id", "yield"]])


def test_a_value_may_carry_a_timestamp():
    book = design(6).assign(**{"yield": np.random.default_rng(0).normal(5, 1, 12).round(2)})
    stamped = book.assign(**{"yield": book["yield"].astype(str) + ",2026-07-14 09:30:12+0200"})
    assert analyse(stamped).answer == analyse(book).answer


BOOKS = [
    {
        "treatments": pd.DataFrame(
            {
                "name": list("ABCDEFGH"),
                "year": [2019, 2020] * 4,
                "trait": list("ab") * 4,
                "rep": [1, 2] * 4,
                "id": range(8),
            }
        )
    },
    {"treatments": 12, "kind": "incomplete", "block_size": 4, "sites": "N,S", "checks": "Mace"},
    {"factors": "nitrogen=0,60,120;variety=Mace,Vixen", "whole_plot": "nitrogen"},
]


@pytest.mark.slow
@pytest.mark.parametrize("options", BOOKS)
@settings(max_examples=4, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1_000))
def test_no_reading_depends_on_the_order_of_columns(options, seed):
    rng, book = np.random.default_rng(seed), design(**options)
    book["yield"] = rng.normal(50, 3, len(book)).round(1)
    usual = analyse(book, "design")
    for order in (sorted(book), rng.permutation(book.columns)):
        fit = analyse(book[order], "design")
        assert fit.answer == usual.answer
        pd.testing.assert_frame_equal(fit.tests, usual.tests, rtol=1e-4)
