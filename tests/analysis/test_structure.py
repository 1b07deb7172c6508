"""A trial's structure is read rightly, or asked about.

The F tests and their degrees of freedom are from R's lm and lmerTest.
"""

import itertools
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fieldplan
from fieldplan import InputError, analyse, read_field
from fieldplan.analysis.strata import parse_strata

# For each file: its treatment and strata, whether it must be read unasked, and some tests.
CASES = {
    "01": ("nitrogen,seedbed,stubble", "block", False, {"nitrogen": (9.947, 2, 34)}),
    "02": ("drench,dose", "block", False, {"treatments": (40.39, 8, 36)}),
    "03": ("u,v,w", "rep/block", False, {"w": (302.4, 1, 18), "u × v × w": (0.765, 1, 3)}),
    "04": ("p,q,r,s", "rep", False, {"s": (237.6, 1, 14)}),
    "05": (
        "tillage,variety",
        "rep/tillage",
        False,
        {"tillage": (1.207, 2, 4), "variety": (33.65, 2, 12)},
    ),
    "06": ("trt,day", "pot", True, {"trt": (0.3185, 2, 12), "trt × day": (1.358, 10, 60)}),
    "07": ("variety,year", "block/variety", True, {"variety": (2.129, 4, 12)}),
    "08": ("variety", "rep/ibloc", True, {"treatments": (9.934, 24, 36.2)}),
    "09": ("gen", "env", True, {"treatments": (14.37, 8, 48)}),
    "10": ("depth", "block", True, {"treatments": (17.22, 4, 12)}),
    "11": ("n,p,k,mg,s", "none", True, {"n": (471.7, 1, 16)}),
    "12": ("ACROSS,ALONG", "REP/(ACROSS*ALONG)", True, {"ALONG": (5.588, 2, 4)}),
    "13": (
        "WHOLE_PLOT,SUB_PLOT,SUB_SUB_PLOT",
        "REP/WHOLE_PLOT/SUB_PLOT",
        False,
        {"SUB_PLOT": (0.5045, 1, 6)},
    ),
    "14": ("Genotype", "Rep", True, {"treatments": (2.86, 6, 18)}),
    "16": ("trt", "square/(row*col)", True, {"treatments": (22.37, 3, 24)}),
    "17": ("mixture,cut", "block/mixture", True, {"mixture": (4.386, 4, 12)}),
    "18": ("gap,trim", "block/(row*col)", True, {"gap": (25.92, 2, 12)}),
    "19": ("treatment", "none", True, {"treatments": (1.327, 3, 12)}),
    "20": ("irrigation,variety", "rep/irrigation", False, {"irrigation": (10.38, 1, 3)}),
}
REAL = [
    ("beall.webworms", "y", "spray,lead", "block", {"spray": (63.64, 1, 36)}),
    (
        "holshouser.splitstrip",
        "yield",
        "cultivar,spacing,pop",
        "block/cultivar/(spacing*pop)",
        {"cultivar": (8.75, 3, 9.2), "pop": (32.04, 4, 46.9)},
    ),
    (
        "archbold.apple",
        "yield",
        "spacing,stock,gen",
        "rep/row:spacing/stock",
        {"spacing": (6.45, 2, 9.1)},
    ),
    (
        "gomez.groupsplit",
        "yield",
        "fert,gen",
        "rep/fert/group",
        {"fert": (68.7, 1, 2), "group": (6.674, 2, 8), "gen within group": (4.461, 42, 168)},
    ),
    ("buntaran.wheat", "yield", "gen", "rep/alpha", {"treatments": (6.71, 29, 19.7)}),
    (
        "cox.stripsplit",
        "yield",
        "fert,calcium,soil",
        "rep/((fert/calcium)*soil)",
        {"fert": (3.562, 3, 9), "soil": (3.466, 2, 6)},
    ),
]


def has(fit, expected):
    tests = fit.tests
    return all(
        effect in tests.index
        and tests.loc[effect, ["F", "df"]].tolist() == pytest.approx([f, df], rel=2e-3)
        and tests.error_df[effect] == pytest.approx(error_df, rel=0.025)
        for effect, (f, df, error_df) in expected.items()
    )


def readings(data, **options):
    """The one analysis, or one for each choice of the question."""
    try:
        return [analyse(data, "design", **options)]
    except InputError as question:
        assert 1 < len(question.choices) <= 8, question
        assert str(question).count(" df for ") >= len(question.choices)
        return [analyse(data, "design", **options | choice) for choice in question.choices]


def case(cases, number):
    path = next(cases.glob(f"structure/{number}-*"))
    return path, pd.read_csv(path).columns[-1]


@pytest.mark.parametrize("number", CASES)
def test_each_case_is_right_when_stated_and_among_the_choices_when_not(cases, number):
    treatment, strata, is_plain, expected = CASES[number]
    path, value = case(cases, number)
    assert has(analyse(path, "design", value=value, treatment=treatment, strata=strata), expected)
    found = readings(path, value=value)
    assert (len(found) == 1) == is_plain
    assert any(has(fit, expected) for fit in found)


@pytest.mark.parametrize(("name", "value", "treatment", "strata", "expected"), REAL)
def test_real_trials(shared, name, value, treatment, strata, expected):
    path = shared / f"data/structures/{name}.csv"
    picks = {"value": value, "where": "loc=07bm20" if "buntaran" in name else None}
    assert has(analyse(path, "design", treatment=treatment, strata=strata, **picks), expected)
    assert any(has(fit, expected) for fit in readings(path, **picks))


def test_with_one_replicate_the_higher_interactions_are_the_error(shared):
    folder = shared / "data/structures"
    # 81 plots, less the mean, five factors of 2 df and ten interactions of 4.
    fraction = analyse(folder / "chinloy.fractionalfactorial.csv", "design", value="yield")
    assert len(fraction.tests) == 15 and fraction.tests.error_df["n"] == pytest.approx(30)
    cotton = readings(folder / "gregory.cotton.csv", where="year=Y1")[0]
    assert cotton.tests.error_df.tolist() == pytest.approx([40] * 10)
    assert analyse(folder / "hughes.grapes.csv", value="diseased").df == pytest.approx(10, rel=1e-4)


@settings(max_examples=25)
@given(st.sampled_from([n for n, case in CASES.items() if case[2]]), st.integers(0, 999))
def test_no_reading_depends_on_the_order_of_columns_or_lines(cases, number, seed):
    path, value = case(cases, number)
    table = pd.read_csv(path).sample(frac=1, random_state=seed)
    table = table.sample(frac=1, axis=1, random_state=seed).reset_index(drop=True)
    ours, theirs = (analyse(data, "design", value=value).tests for data in (table, path))
    assert sorted(ours.F) == pytest.approx(sorted(theirs.F))


@pytest.mark.parametrize("number", [n for n in CASES if n not in ("04", "11", "16", "17", "18")])
def test_headers_that_mean_nothing_still_give_the_right_reading_or_offer_it(cases, number):
    path, value = case(cases, number)
    table = pd.read_csv(path)
    keep = ("rep", "block", "plot", value.lower())
    names = {name: f"h{n}" for n, name in enumerate(table) if name.lower() not in keep}
    wanted = next(iter(CASES[number][3].values()))
    found = pd.concat(fit.tests for fit in readings(table.rename(columns=names), value=value))
    assert np.isclose(found[["F", "df", "error_df"]], wanted, rtol=0.01).all(axis=1).any()


def test_a_fraction_names_its_aliases(cases):
    fit = analyse(case(cases, "04")[0], treatment="p,q,r,s", strata="rep")
    assert "s from p × q × r" in fit.cautions[0] and "p × q from r × s" in fit.cautions[0]


def test_a_control_stands_apart_from_the_factors(cases):
    path = case(cases, "02")[0]
    table = pd.read_csv(path)
    blank = table.assign(dose=table.dose.where(table.dose > 0))
    for data in (path, blank):
        fit = analyse(data, treatment="drench,dose", strata="block")
        assert fit.tests.df.tolist() == [8, 1, 3, 1, 3]
    expected = table.groupby("drench")["yield"].mean()
    assert fit.factor_means("drench")["mean"].to_dict() == pytest.approx(expected.to_dict())


def test_garbled_replicates_are_named_and_the_advice_works(cases):
    path = case(cases, "15")[0]
    with pytest.raises(InputError, match="Var2 has 3 in rep 2 and none in rep 1") as refusal:
        analyse(path)
    groups = pd.read_csv(path).groupby("variety")["yield"]
    plain = stats.f_oneway(*(values for _, values in groups))
    assert analyse(path, **refusal.value.choices[0]).tests.p.iloc[0] == pytest.approx(plain.pvalue)


@pytest.mark.slow
def test_a_command_asks_in_flags_that_can_be_typed(cases, tmp_path, command):
    path = case(cases, "20")[0]
    printed = command("analyse", path, "--out", "out", cwd=tmp_path, code=2)
    assert "3 df for irrigation" in printed and 'strata="' not in printed
    flags = [line.partition(": give ")[2] for line in printed.splitlines() if "strips" in line]
    command("analyse", path, *shlex.split(flags[0]), "--out", "out", cwd=tmp_path)
    strata = pd.read_csv(tmp_path / "out/tables/strata.csv")
    assert strata.iloc[:, -2].tolist() == [3, 4, 20, 20]
    printed = command("run", "analyse", "-p", "data", path, "--out", "x", cwd=tmp_path, code=2)
    assert "-p treatment irrigation,variety -p strata rep/irrigation" in printed


@pytest.mark.parametrize("placed", [True, False])
def test_ten_plants_a_plot_in_an_alpha_design_count_as_their_plots(placed):
    book = fieldplan.design(24, replicates=3, block_size=4, seed=1)
    plots = book[["replicate", "block", "treatment", *["row", "column"] * placed]]
    rng = np.random.default_rng(0)
    ground = 50 + rng.normal(0, 3, 19)[plots.block] + rng.normal(0, 2, 72)
    plants = plots.loc[plots.index.repeat(10)].reset_index(drop=True)
    plants["height"] = ground.repeat(10) + rng.normal(0, 4, 720)
    means = plots.assign(height=plants.height.to_numpy().reshape(72, 10).mean(axis=1))
    expected = analyse(means, "design")
    for options in ({}, {"random": "block"}, {"strata": "replicate/block"}):
        fit = analyse(plants, **options)
        assert (fit.sed, fit.cv, fit.df) == pytest.approx(
            (expected.sed, expected.cv, expected.df), rel=1e-3
        )
        assert set(fit.means.plots) == {3}
    if placed:
        ours, theirs = (fieldplan.fit_field(read_field(data)) for data in (plants, means))
        assert ours.variance == pytest.approx(theirs.variance)


def test_plots_of_one_treatment_that_lie_apart_in_a_block_are_each_a_plot():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"block": np.repeat([1, 2, 3], 12), "plot": np.arange(36)})
    table["trt"] = np.concatenate([rng.permutation(12) % 4 for _ in range(3)])
    assert analyse(table.assign(kg=rng.normal(9, 1, 36))).df == pytest.approx(36 - 4 - 2)


@pytest.mark.parametrize("seed", range(20))
def test_other_traits_beside_the_yield_raise_no_question(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(itertools.product(range(4), "ABCDEF"), columns=["rep", "variety"])
    table = table.assign(
        kg=rng.normal(9, 1, 24),
        lodged=rng.integers(0, 2, 24),
        rust=rng.integers(1, 4, 24),
        vigour=rng.choice(["good", "fair", "poor"], 24),
        nitrogen=rng.normal(2, 0.2, 24).round(2),
        pedigree=table.variety.isin(["A", "C"]).map({True: "X/Y", False: "Y/Z"}),
        harvested=np.where(table.rep < 2, "3 August", "4 August"),
        notes=np.where(rng.random(24) < 0.2, "birds", ""),
    )
    fit = analyse(table, value="kg")
    assert (fit.design.kind, round(fit.df, 6), len(fit.tests)) == ("complete blocks", 15, 1)


def test_ignore_takes_a_column_out_of_the_reading(cases):
    fit = analyse(case(cases, "08")[0], ignore="ibloc")
    assert has(fit, {"treatments": (1.44, 24, 48)})
    with pytest.raises(InputError, match="Did you mean 'ibloc'"):
        analyse(case(cases, "08")[0], ignore="iblock")


def test_smith_and_a_plan_take_the_same_structure(cases):
    split = read_field(case(cases, "20")[0])
    with pytest.raises(InputError) as question:
        fieldplan.smith_index(split)
    sizes = [
        fieldplan.smith_index(split, **c).strata.sizes.tolist() for c in question.value.choices
    ]
    assert sizes[:3] == [[12, 1], [12, 6, 1], [12, 2, 1]]
    squares = fieldplan.fit_field(read_field(case(cases, "18")[0]))
    assert squares.kind == "designed trial" and squares.field.trial.treatments == 9


@pytest.mark.parametrize("text", ["rep/", "(rep", "rep)", "rep**a", "(" * 500 + "rep"])
def test_a_broken_formula_is_refused(text):
    with pytest.raises(InputError, match="for nesting"):
        parse_strata(text, ["rep", "a"], "the file")


def test_a_factorial_of_eight_factors_against_contrasts_by_hand():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(itertools.product([1, 2], *[[0, 1]] * 8), columns=["rep", *"abdefghi"])
    table["kg"] = rng.normal(50, 2, 512) + table.a * table.b
    tests = analyse(table, value="kg", treatment=list("abdefghi"), strata="rep").tests
    halves = table.kg.to_numpy().reshape(2, 256)
    error = np.var(halves[0] - halves[1], ddof=1) / 2
    contrast = table.kg @ ((2 * table.a - 1) * (2 * table.b - 1))
    assert len(tests) == 255 and tests.F["a × b"] == pytest.approx(contrast**2 / 512 / error)


def crossed(**levels):
    return pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))


def in_random_order(table, *within):
    """The plots numbered in turn, shuffled within each of some nested groups."""
    rng, keys = np.random.default_rng(1), {}
    for depth in range(1, len(within) + 1):
        codes = table.groupby(" ".join(within[:depth]).split()).ngroup()
        keys[depth] = rng.permutation(codes.max() + 1)[codes]
    order = np.lexsort([rng.random(len(table)), *reversed(keys.values())])
    return table.iloc[order].assign(plot=range(1, len(table) + 1))


def cyclic(size, **names):
    square = crossed(a=range(1, size + 1), b=range(1, size + 1))
    return square.assign(trt=(square.a + square.b) % size).rename(columns=names)


DOSES = pd.concat(
    [crossed(source=["AN", "urea"], rate=[50, 100]), crossed(source=["nil"], rate=[0])]
)
# Each table with what is stated, and the error's degrees of freedom for its first test, by hand.
ODD_LAYOUTS = {
    "a factor named C": (
        in_random_order(crossed(rep=[1, 2, 3], A=[1, 2], B=[1, 2], C=[1, 2]), "rep"),
        {},
        14,
    ),
    "a factor named as a date": (
        crossed(rep=[1, 2, 3, 4], variety=list("WXYZ"), time=["early", "mid", "late"]),
        {"treatment": "variety,time", "strata": "rep"},
        33,
    ),
    "unequal sub-samples": (
        pd.DataFrame({"tank": np.repeat(range(1, 13), [2, 8, 3, 7] * 3)}).assign(
            diet=lambda t: t.tank.mod(3).map(dict(enumerate("XYZ")))
        ),
        {},
        9,
    ),
    "doses with a control": (
        in_random_order(crossed(block=[1, 2, 3, 4]).merge(DOSES, how="cross"), "block"),
        {},
        12,
    ),
    "two factors on whole plots": (
        in_random_order(
            crossed(rep=[1, 2, 3], lime=[0, 2], till=["zero", "deep"], cv=list("WXYZ")),
            "rep",
            "lime till",
        ),
        {},
        6,
    ),
    "a Latin square that lost four": (
        cyclic(5, a="row", b="col").drop(index=[0, 7, 14, 16]),
        {},
        8,
    ),
    "a Latin square in blocks and columns": (cyclic(5, a="block", b="column"), {}, 12),
    "cages numbered in each treatment": (
        crossed(trt=list("WXYZ"), cage=[1, 2, 3], bird=range(1, 6)),
        {"treatment": "trt", "strata": "trt:cage"},
        8,
    ),
}


@pytest.mark.parametrize("name", ODD_LAYOUTS)
def test_an_odd_layout_has_its_own_error(name):
    table, stated, df = ODD_LAYOUTS[name]
    table = table.assign(y=np.random.default_rng(0).normal(50, 3, len(table)))
    fit = analyse(table, "design", value="y", drop="none", **stated)
    assert fit.tests.error_df.iloc[0] == pytest.approx(df, rel=0.02)


def test_a_latin_square_has_its_own_exact_test_by_default():
    square = cyclic(5, a="row", b="col").assign(y=np.random.default_rng(0).normal(50, 3, 25))
    assert analyse(square).tests.error_df.iloc[0] == pytest.approx(12)


def test_three_columns_that_only_count_are_asked_about():
    table = cyclic(4, a="cow", b="period", trt="diet").assign(milk=np.sqrt(np.arange(16) * 7 % 11))
    with pytest.raises(InputError) as question:
        analyse(table.assign(diet=table.diet.map(dict(enumerate("ABCD")))))
    assert question.value.choices[0] == {"treatment": "diet", "strata": "cow+period"}


def test_new_lines_among_checks_are_the_treatments_under_any_header():
    names = [[f"L{block}{n}" for n in range(8)] + ["Arda", "Brisa"] for block in range(5)]
    table = pd.DataFrame({"lohko": np.repeat(range(1, 6), 10), "linja": np.ravel(names)})
    assert len(analyse(table.assign(sato=np.random.default_rng(0).normal(9, 1, 50))).means) == 42
