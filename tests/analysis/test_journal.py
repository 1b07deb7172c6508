"""The tables for a paper, and other scales, against R and by hand."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fieldplan import InputError, analyse
from fieldplan.analysis.journal import _groups
from fieldplan.fields.datasets import catalogue

OATS = pd.read_csv(catalogue()["oats"].path)


def blocks(names, seed=0, reps=4):
    entry, rep = np.indices((len(names), reps)).reshape(2, -1)
    values = 20 + entry + rep + np.random.default_rng(seed).normal(0, 1.2, len(rep))
    return pd.DataFrame({"rep": rep + 1, "treatment": np.array(names)[entry], "y": values})


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("oats", "yield ~ variety * nitro + Error(block / variety)"),
        ("goulden", "yield ~ gen * dry * dust * inoc + Error(block / gen / trt)"),
    ],
)
def test_the_analysis_of_variance_is_that_of_aov(in_r, name, formula):
    theirs = in_r(
        'for (n in setdiff(names(d), "yield")) d[[n]] <- factor(d[[n]])\n'
        f"do.call(rbind, lapply(summary(aov({formula}, d)), function(stratum) stratum[[1]]))",
        pd.read_csv(catalogue()[name].path),
    )
    ours = analyse(name).anova[["df", "ss", "ms", "F", "p"]]
    assert_allclose(ours.sort_values("ss"), theirs.sort_values("Sum Sq"), rtol=1e-3)


def test_a_lost_plot_leaves_the_tests_without_sums_of_squares():
    table = analyse(blocks(list("ABCDE")).iloc[1:]).anova
    assert table.ss.isna().all() and table.error_df.tolist() == pytest.approx([11])


@pytest.mark.parametrize(("method", "adjust"), [("lsd", "none"), ("tukey", "tukey")])
def test_a_split_plots_errors_and_letters_are_those_of_emmeans(in_r, method, adjust):
    theirs = in_r(
        "d$nitro <- factor(d$nitro)\n"
        "fit <- lmerTest::lmer(yield ~ block + variety * nitro + (1 | block:variety), d)\n"
        'means <- emmeans::emmeans(fit, ~ variety * nitro, lmer.df = "satterthwaite")\n'
        f'as.data.frame(pairs(means, adjust = "{adjust}"))',
        OATS,
    )
    fit = analyse("oats")
    letters = fit.letters(method=method)
    ours = {frozenset(own[:2]): own for own in fit.pairs().itertuples(index=False)}
    assert len(theirs) == len(ours) == 66
    for line in theirs.itertuples():
        first, second = line.contrast.replace(" nitro", " × ").split(" - ")
        own = ours[frozenset([first, second])]
        assert (own.sed, own.df) == pytest.approx((line.SE, line.df), rel=1e-3)
        assert set(letters[first]).isdisjoint(letters[second]) == (line[-1] < 0.05)


def test_tukeys_letters_are_those_of_multcomp(in_r):
    table = blocks(list("ABCDEFGHIJ"))
    theirs = in_r(
        "library(multcomp); set.seed(1); d$treatment <- factor(d$treatment)\n"
        'fit <- glht(aov(y ~ factor(rep) + treatment, d), mcp(treatment = "Tukey"))\n'
        "own <- cld(fit)$mcletters$Letters; data.frame(name = names(own), letters = own)",
        table,
    ).set_index("name")
    ours = analyse(table).letters(method="tukey")

    def groups(letters):
        return {frozenset(letters.index[letters.str.contains(m)]) for m in "".join(letters)}

    assert groups(ours) == groups(theirs.letters) and len(groups(ours)) > 2
    assert "a" in ours["J"] and "a" in analyse(table, best="lowest").letters()["A"]


@given(st.integers(0, 10_000))
def test_two_levels_share_a_letter_just_if_they_are_alike(seed):
    alike = np.random.default_rng(seed).random((9, 9)) < 0.7
    alike = (alike & alike.T) | np.eye(9, dtype=bool)
    groups = _groups(alike)
    assert set().union(*groups) == set(range(9))
    for i, j in combinations(range(9), 2):
        assert any(i in group and j in group for group in groups) == alike[i, j]


@pytest.mark.parametrize(
    "names", [["control", "N30", "N120"], ["low", "medium", "high"], ["wet", "damp", "dry"]]
)
def test_levels_keep_their_own_order(names):
    table = blocks(names)
    table = table if "wet" in names else table.iloc[::-1]
    fit = analyse(table)
    assert list(fit.letters().index) == list(fit.letters("treatment").index) == names


def test_the_oats_have_the_textbooks_table(report):
    run = report("analyse", data="oats")
    nitrogen = run.tables["letters"].query("factor == 'nitro'").set_index("level")
    assert nitrogen["mean"]["LSD (5%)"] == pytest.approx(8.93, abs=0.005)
    assert sorted(run.tables["two-way-sed"].sed.round(2)) == [7.68, 9.72, 9.72]
    assert "37.69 < 0.001" in run.shown["anova"] and "Sum of squares" in run.shown["anova"]
    assert "spatial" not in run.text and "heritability" not in run.text


@pytest.mark.parametrize(
    ("kind", "forward"),
    [("log", np.log), ("sqrt", np.sqrt), ("logit", lambda y: np.log(y / (100 - y)))],
)
def test_a_transform_is_the_analysis_of_the_transformed_values(kind, forward):
    table = blocks(list("ABCDE"))
    fit = analyse(table, transform=kind)
    expected = forward(table.y).groupby(table.treatment).mean()
    assert_allclose(fit.means["mean"], expected)
    assert_allclose(forward(fit.means.turned_back), expected)
    assert fit.sed == pytest.approx(analyse(table.assign(y=forward(table.y))).sed)
    assert f"{fit.means.turned_back.max():.1f}" in fit.answer


def test_zeros_are_shifted_and_values_off_the_scale_are_refused():
    table = blocks(list("ABCDE")).assign(y=lambda own: (own.y - own.y.min()).round())
    expected = np.expm1(np.log1p(table.y).groupby(table.treatment).mean())
    assert_allclose(analyse(table, transform="log").means.turned_back, expected)
    with pytest.raises(InputError, match="from zero up"):
        analyse(table.assign(y=table.y - 3.5), transform="sqrt")


def test_the_grapes_are_analysed_plot_by_plot_with_their_totals(shared, in_r):
    path = shared / "data/structures/hughes.grapes.csv"
    theirs = in_r(
        "p <- aggregate(cbind(diseased, total) ~ block + trt, d, sum)\n"
        "anova(lm(log((diseased + 0.5) / (total - diseased + 0.5)) ~ block + trt, p))",
        pd.read_csv(path),
    )
    test = analyse(path, total="total").tests.iloc[0]
    assert (test.F, test.error_df) == pytest.approx((theirs["F value"][1], theirs.Df[2]))
    assert any('total="total"' in words for words in analyse(path, value="diseased").cautions)


def test_a_count_above_its_total_is_refused_by_its_line():
    table = blocks(list("ABC")).assign(y=lambda own: own.y.round(), sown=40)
    assert analyse(table, value="y", total=40).sed == analyse(table, value="y", total="sown").sed
    table.loc[3, "y"] = 41
    with pytest.raises(InputError, match="line 5, has 41 out of 40"):
        analyse(table, value="y", total="sown")


def test_a_series_gets_its_list_and_its_distinct_pairs(report, in_r, tmp_path):
    table = blocks(list("ABCDEF")).rename(columns={"rep": "year", "treatment": "variety"})
    table["year"] += 2020
    table.to_csv(tmp_path / "years.csv", index=False)
    theirs = in_r(
        "fit <- lm(y ~ factor(year) + variety, d)\n"
        'as.data.frame(pairs(emmeans::emmeans(fit, "variety"), adjust = "none"))',
        table,
    )
    options = {"data": str(tmp_path / "years.csv"), "sites": "year", "checks": "A,B"}
    run = report("analyse", **options)
    assert_allclose(run.tables["pairs"].p, theirs["p.value"], rtol=1e-3)
    assert "To advise a region" not in run.text
    listed = run.tables["recommended"].set_index("treatment")
    means = table.groupby("variety").y.mean()
    assert listed["% of the checks"]["F"] == pytest.approx(200 * means.F / (means.A + means.B))
    wide = table.pivot_table("y", "year", "variety")
    assert listed.Slope["F"] == pytest.approx(np.polyfit(wide.mean(axis=1), wide.F, 1)[0])
    assert run.tables["checks"].treatment.is_unique

    table.loc[len(table)] = [2024, "New", 32.0]
    table.to_csv(tmp_path / "years.csv", index=False)
    run = report("analyse", **options)
    assert "New was tried in one year only" in run.text
    assert "one year only" in run.tables["recommended"].Notes[0]
