"""A survey's estimate against R's survey package, and its plan by brute force."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from fieldplan import InputError

AREAS = {"Plain": 520, "Hills": 130}


@pytest.fixture(scope="module")
def cuts():
    rng = np.random.default_rng(2)
    lines = [
        (stratum, f"V{village}", round(level + shift + rng.normal(0, 0.4), 2))
        for stratum, level, count in [("Plain", 4, 7), ("Hills", 2.5, 4)]
        for village, shift in enumerate(rng.normal(0, 0.6, count))
        for _ in range(rng.integers(2, 5))
    ]
    return pd.DataFrame(lines, columns=["stratum", "village", "yield"])


@pytest.fixture
def survey(report, tmp_path):
    def run(text, areas="stratum,area\nPlain,520\nHills,130", **options):
        (tmp_path / "cuts.csv").write_text(text)
        (tmp_path / "areas.csv").write_text(areas or "")
        files = {"data": str(tmp_path / "cuts.csv"), "areas": areas and str(tmp_path / "areas.csv")}
        return report("crop_survey", **files, **options)

    return run


def test_the_mean_its_error_and_the_variances_are_rs(survey, cuts, in_r):
    theirs = in_r(
        """
        library(survey)
        d$place <- paste(d$stratum, d$village)
        villages <- tapply(d$place, d$stratum, function(own) length(unique(own)))
        d$w <- d$area / villages[d$stratum] / ave(d$yield, d$place, FUN = length)
        found <- svymean(~yield, svydesign(~place, strata = ~stratum, weights = ~w, data = d))
        squares <- anova(lm(yield ~ stratum + place, d))[["Mean Sq"]]
        data.frame(x = c(coef(found), SE(found), squares[2:3]))""",
        cuts.assign(area=cuts.stratum.map(AREAS)),
    )
    run = survey(cuts.to_csv(index=False))
    ours = [run.results["mean"], run.results["se"], *run.tables["variances"]["Mean square"]]
    assert ours == pytest.approx(theirs.x.tolist())


def test_next_years_survey_is_the_cheapest_of_all(survey, cuts):
    found = survey(cuts.to_csv(index=False), precision=3.5).results
    costs = [
        (plain + hills) * (4 + each)
        for plain, hills, each in product(range(2, 60), range(2, 30), range(1, 9))
        if (0.64 / plain + 0.04 / hills) * (found["between"] + found["within"] / each)
        <= (0.035 * found["mean"]) ** 2
    ]
    assert found["cost"] == min(costs)


def test_a_table_as_people_type_it_gives_the_same(survey, cuts):
    typed = cuts.assign(stratum=cuts.stratum.mask(cuts.stratum.duplicated()))
    typed.columns = ["Stratum", "VILLAGE", "Yield (t/ha)"]
    text = f"Crop cuts, 2026\n\n{typed.to_csv(index=False, sep=';', decimal=',')};V3;-9\n"
    run = survey(text, "Stratum;Area (ha)\nhills ;130\nPLAIN;520\nTotal;650")
    assert run.results == survey(cuts.to_csv(index=False)).results


def test_a_filled_in_cut_sheet_is_read(report, survey, tmp_path):
    fields = "".join(f"F{n},25,12\n" for n in range(6))
    (tmp_path / "fields.csv").write_text(f"field,length,breadth\n{fields}")
    sheet = report("cut_sheet", fields=str(tmp_path / "fields.csv")).tables["cuts"]
    assert (sheet.piece == 2).any()
    number = sheet.field.str[1:].astype(int)
    sheet["village"] = (number // 2).map("V{}".format)
    sheet["weight_kg"] = (10 + number).where(sheet.piece == 1)
    found = survey(sheet.to_csv(index=False), None).results
    # The villages' means are 10.5, 12.5 and 14.5 kg on 50 m².
    assert (found["mean"], found["se"]) == pytest.approx((2.5, 0.4 / 3**0.5))


@pytest.mark.parametrize(
    ("areas", "words"), [(None, "must count by its area"), ("stratum,area\nPlain,5", "in Hills")]
)
def test_a_stratum_without_its_area_is_refused(survey, cuts, areas, words):
    with pytest.raises(InputError, match=words):
        survey(cuts.to_csv(index=False), areas)


def test_fields_of_one_name_in_two_villages_are_two_cuts(survey):
    lines = [f"{n % 2},1,V{n // 2},50,{10 + n}" for n in range(6)]
    run = survey("\n".join(["field,piece,village,cut_m2,weight_kg", *lines]), None)
    assert run.results["mean"] == pytest.approx(2.5) and "6 cuts in 3 villages" in run.text


def test_two_years_are_never_pooled(survey, cuts):
    both = pd.concat([cuts.assign(year=2025), cuts.assign(year=2026, **{"yield": 1.0})])
    with pytest.raises(InputError, match='where="year=2026"'):
        survey(both.to_csv(index=False))
    alone = survey(cuts.to_csv(index=False)).results
    assert survey(both.to_csv(index=False), where="year=2025").results == alone


def test_a_sheet_in_any_order_and_with_totals_gives_the_same(survey, cuts):
    lines = [f"{n % 2},{piece},V{n // 2},50,{10 + n}" for piece in (2, 1) for n in range(6)]
    run = survey("\n".join(["field,piece,village,cut_m2,weight_kg", *lines]), None)
    assert (run.results["mean"], run.results["se"]) == pytest.approx((2.5, 0.4 / 3**0.5))
    text = cuts.assign(cut=1).to_csv(index=False)
    totals = f"{text},,3.3,Mean\n,,{cuts['yield'].sum():.2f},\n"
    assert survey(totals).results == survey(text).results
