"""Each status follows from a comparison, so a wrong result changes it; and the papers rerun."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from fieldplan.topics.blocks.screening import screen
from fieldplan.topics.crop_cut import paper as shaligram
from fieldplan.topics.crop_cut import text as crop_cut_text
from fieldplan.topics.curvature import paper as pal
from fieldplan.topics.smith import paper as hatheway
from fieldplan.topics.smith import text as smith_text
from fieldplan.topics.survey import text as survey_text

from fieldplan import InputError, efficiency_factor, read_field
from fieldplan.fields.sizes import Size
from fieldplan.methods.pal import Limits
from fieldplan.methods.shaligram import Cut
from fieldplan.methods.smith import Costs, smith_study
from fieldplan.methods.smith_strata import table_strata
from fieldplan.methods.uniformity import Aims, fitted_shapes, rule_fits, survey
from fieldplan.reading.several import read_fields
from fieldplan.site.references import bibliography, cited
from fieldplan.topics import ledger
from fieldplan.topics.simulation import paper as fagroud
from fieldplan.topics.simulation.designs import cochran_cox_designs
from fieldplan.topics.simulation.layouts import central_grid
from fieldplan.topics.simulation.method import Settings, nsr_by_neighbours, simulation_study
from fieldplan.topics.simulation.sampling import water_field


def statuses(items):
    return {item.item: item.status for item in items}


def test_a_verdict_has_three_sentences_that_follow_the_statuses():
    claims = [("", "", ledger.REPRODUCED, "", "A"), ("", "", ledger.DIFFERS, "", "B")]
    items = ledger.numbered_claims("Paper", [*claims, ("", "", ledger.UNTESTED, "", "C")])
    assert ledger.verdict(items, "Use it.") == "We confirm A. We do not confirm B. Use it."
    assert ledger.verdict(items[:1], "Use it.") == "We confirm A. No main claim fails. Use it."


def test_shaligrams_statuses_fall_with_a_wrong_integral_or_table(monkeypatch):
    found = statuses(shaligram.ledger() + shaligram.claims())
    assert found["Usual method"] == ledger.CORRECTED and found["Diagram"] == ledger.REDRAWN
    held = ["Proposed method", "Table", "Claim 1", "Claim 3"]
    assert {found[name] for name in held} == {ledger.REPRODUCED}
    exact, table = Cut.exact, shaligram.random_number_table
    monkeypatch.setattr(Cut, "exact", lambda cut, method: exact(cut, method) * [1.001, 1, 1, 1])
    monkeypatch.setattr(shaligram, "random_number_table", lambda n, p: table(n, p + 1))
    found = statuses(shaligram.ledger() + shaligram.claims())
    assert {found[name] for name in [*held, "Usual method"]} == {ledger.DIFFERS}


def test_random_numbers_for_any_field():
    # Corners 0 to 7 m. Those under 2 m, and those over 9 − 4 = 5 m, get two numbers.
    assert [len(drawn) for drawn, _ in shaligram.random_number_table(9, 2)] == [
        2,
        2,
        *[1] * 4,
        2,
        2,
    ]
    halves = crop_cut_text.random_numbers_table(4.5, 1, step=0.5)
    assert halves.iloc[1, -2:].tolist() == ["10, 11", "3.5"]
    assert crop_cut_text.random_numbers_step(5000, 10, None) == 10
    with pytest.raises(InputError, match="longer step"):
        crop_cut_text.random_numbers_step(5000, 10, 1)


def test_pals_gaps_have_their_causes_and_his_claims_can_fail():
    studies = pal.paper_studies(Limits())
    cells = pal.beside_table_1(studies)
    causes = pal.causes(studies, cells).groupby([cells["shape"], cells.rho]).first()
    assert causes["2×2", 0.2] == pal.MISPRINT and set(causes["2×7"]) == {pal.CONTRADICTION}
    assert causes[causes == pal.ROUNDING].index.tolist() == [("2×2", 0.5), ("2×3", 0.5)]
    assert statuses(pal.ledger(studies, cells))["Figure 2"] == ledger.NOT_SEEN
    assert statuses(pal.claims(studies))["Claim 3"] == ledger.REPRODUCED
    blunt = [replace(knee, r_c=1.1 * knee.r_c) for knee in studies[0.3].knees]
    wrong = studies | {0.3: replace(studies[0.3], knees=blunt)}
    assert statuses(pal.claims(wrong))["Claim 3"] == ledger.DIFFERS


def test_hatheways_variance_is_explained_and_his_statuses_can_fail():
    example = hatheway.soybean()
    assert hatheway.slipped_variance(example.index) == pytest.approx(0.1644, abs=5e-5)
    assert statuses(hatheway.ledger(example))["Example 1"] == ledger.CORRECTED
    wrong = replace(example, index=replace(example.index, covariance=2 * example.index.covariance))
    wrong = replace(wrong, from_printed_y=replace(example.from_printed_y, b=0.6))
    found = statuses(hatheway.ledger(wrong))
    assert found["Example 1"] == found["Weights"] == ledger.DIFFERS


def test_no_advice_rests_on_two_degrees_of_freedom():
    strata = table_strata([452, 10589, 5938, 2862], [48, 4, 2, 1], [2, 22, 36, 72])
    study = smith_study(strata, Costs(4, 1))
    # By hand, F is 490, 20,019, 23,836 and 26,929.
    assert study.local.cheapest == 4
    words = " ".join([*smith_text.cautions(study), smith_text.linearity(study)])
    assert "48 units is the cheapest" not in words and "too rough" in words
    # χ² on 2 df exceeds 7.378 and 0.0506 with chances of 2.5% and 97.5%.
    top = smith_text.measured_costs_table(study).iloc[0]
    assert top["To"] / top["From"] == pytest.approx(7.378 / 0.05064, rel=1e-3)


def test_smith_paper_takes_other_mean_squares_and_leaves_the_printed_values_out(tmp_path, command):
    given = ["mean_squares", "90,40,20", "-p", "sizes", "8,2,1", "-p", "degrees_of_freedom"]
    times = ["-p", "timed_sizes", "1,3", "-p", "minutes", "5,9"]
    command("run", "smith_paper", "-p", *given, "5,15,24", *times, "--out", "out", cwd=tmp_path)
    tables = {path.stem: pd.read_csv(path) for path in tmp_path.glob("out/tables/*.csv")}
    assert "ledger" not in tables and "V′ printed" in tables.pop("fir-variances")
    assert "rinted" not in str([list(table) for table in tables.values()])
    assert tables["fir-cost-line"].Computed.tolist() == pytest.approx([3, 2])
    # (5 × 90 + 18 × 40) / 23 / 2
    assert tables["table-2"]["y computed"][1] == pytest.approx(np.log10(1170 / 46))


@pytest.mark.parametrize(("k", "r", "meetings"), [(4, 5, 1), (6, 6, 2), (10, 10, 6)])
def test_cochran_and_coxs_plans_are_balanced(k, r, meetings):
    blocks = cochran_cox_designs()[k]
    incidence = np.array([np.bincount(block, minlength=16) for block in blocks])
    assert (incidence.T @ incidence == meetings + (r - meetings) * np.eye(16)).all()


def test_fagroud_reruns_with_another_variogram_and_the_named_designs():
    model = fagroud.stated_variogram(0.3, 30)
    site, draws = fagroud.scheme(model, 30, 4).median_draw(Size(80, 80), 0)
    assert site.model == model and len(site.samples.x) == 60
    used = 100 * site.fit.model.nugget / site.fit.model.sill
    assert used == pytest.approx(draws["Nugget (%)"].median())

    def study(designs, treatments=16):
        grid, settings = central_grid(site.size, Size(48, 48), 1), Settings(20, designs=designs)
        return simulation_study(site, grid, [], Size(4, 4), treatments, [5], settings)

    ratio = study("cochran-cox").blocks.efficiency_net / study("balanced").blocks.efficiency_net
    assert ratio[0] == pytest.approx(efficiency_factor(cochran_cox_designs()[5]) / (64 / 75))
    few, many = nsr_by_neighbours(study("balanced"), [3, 24]).nsr
    assert few > 3 * many
    with pytest.raises(InputError, match="16 treatments"):
        study("cochran-cox", 12)
    with pytest.raises(InputError, match="needs both"):
        fagroud.stated_variogram(0.3, None)


def test_water_from_a_measured_density():
    x = np.arange(6.0)
    soil = pd.DataFrame({"x": x**2, "y": x, "db": 1 + x / 10, "fc": 35 + x, "pwp": 25 + x})
    water = water_field([read_field(soil, name) for name in ("db", "fc", "pwp")])
    assert water.points.value == pytest.approx([100, 110, 120, 130, 140, 150])
    with pytest.raises(InputError, match=r"at most 2\.65"):
        water_field([read_field(soil, name) for name in ("fc", "db", "pwp")])


def test_watsons_screening_averages_the_satisfactory_curves(shared):
    fields = read_fields(str(shared / "data/designed/besag.met.csv"), "county", value="yield")
    assert list(fields) == ["C1", "C2", "C3", "C4", "C5", "C6"]
    found = screen(fields)
    passed = [curve.fit for curve in found.curves if curve.satisfactory]
    assert len(found.curves) == 12 and 1 < len(passed) < 12 and found.varieties == 64
    assert found.model.nugget == pytest.approx(np.mean([fit.model.nugget for fit in passed]))
    noise = {str(n): read_field(np.random.default_rng(n).normal(9, 1, (12, 12))) for n in range(2)}
    assert screen(fields | noise).failed[-2:] == ["0", "1"]
    assert screen(fields, min_r_squared=100).failed == list(fields)


def test_the_survey_of_rice_names_its_precise_plot_and_its_poor_fits(shared):
    field = read_field(shared / "data/uniformity/gomez.rice.csv")
    notes = survey_text.optima_table(survey(field, Aims(), 20)).set_index("Rule").Note
    assert "36 × 1" in notes["Hatheway"] and "3.26%" in notes["Hatheway"]
    assert "poor fit" in notes["Linear plateau"] and "poor fit" in notes["Quadratic plateau"]


def test_the_rules_coefficients_are_the_published_ones(shared):
    shapes = fitted_shapes(read_field(shared / "cases/chickpea.csv"))
    fit = rule_fits(shapes)["Meier & Lessman"]
    assert fit.coefficients == pytest.approx({"a": 30.692, "b": 0.511}, abs=2e-3)
    misfit = shapes.cv - 30.692 / shapes.units**0.511
    assert fit.r_squared == pytest.approx(1 - (misfit**2).mean() / shapes.cv.var(), abs=1e-4)


def test_each_reference_is_found_by_its_key():
    for key, entry in bibliography().items():
        first_author = entry.partition(",")[0].split()[0]
        assert entry in cited(f"As in {key}.") and first_author in key
