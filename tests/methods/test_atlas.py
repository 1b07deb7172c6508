"""The atlas, the plans made from it, and the intervals for another season."""

import json
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fieldplan
from fieldplan import InputError, fit_field, plan, predict_sed, read_field, sed_interval
from fieldplan.fields.atlas import GROUP_OF, every_harvest, pooled_harvests
from fieldplan.fields.sizes import Size
from fieldplan.methods.field_atlas import rule_costs, with_measures
from fieldplan.mixed.typical import fit_levels, typical_pattern
from fieldplan.spatial.mixture import Mixture

MERCER = fit_field(read_field("mercer"))


def grids(shared, name, by):
    table = pd.read_csv(shared / f"data/{name}.csv")
    return [own.pivot_table("yield", "row", "col").to_numpy() for _, own in table.groupby(by)]


def observed_sed(values, plot, block):
    """By brute force, for one replicate."""
    rows, cols = (n // (p * b) for n, p, b in zip(values.shape, plot, block, strict=True))
    cut = values[: rows * plot[0] * block[0], : cols * plot[1] * block[1]]
    plots = cut.reshape(rows, block[0], plot[0], cols, block[1], plot[1]).mean(axis=(2, 5))
    return np.sqrt(2 * np.nanmean(plots.var(axis=(1, 3), ddof=1)))


def test_the_atlas_credits_every_trial_and_holds_no_yields():
    table = every_harvest()
    assert table.trial.nunique() == 94 and table.source.notna().all()
    assert set(table.crop.dropna()) == set(GROUP_OF)
    assert table.shape[1] < 36 and table.model.str.len().max() < 400
    assert table.unit_width_m.isna().any(), "unknown sizes stay blank"
    assert "kirk.potato" in set(table.trial) - set(pooled_harvests().trial)


def test_the_atlas_agrees_with_the_yields(shared):
    listed = every_harvest().query("trial == 'kulkarni.sorghum'")
    years = grids(shared, "uniformity/kulkarni.sorghum", "year")
    assert list(listed.cv) == pytest.approx([100 * v.std(ddof=1) / v.mean() for v in years], 1e-4)
    returned = np.corrcoef([values.ravel() for values in years]).diagonal(1)
    assert list(listed.r_units[1:]) == pytest.approx(returned, abs=1e-4)
    for values, text in zip(years, listed.model, strict=True):
        percent = 100 * values / values.mean()
        neighbours = np.mean(np.diff(percent, axis=0) ** 2) / 2
        assert Mixture.from_text(text).semivariance(0, 1) == pytest.approx(neighbours, rel=0.1)


@pytest.mark.slow
def test_the_script_makes_the_atlas_that_ships(root, shared):
    script = "import make_atlas as m; print(m.atlas(m.harvests(True)).to_json())"
    made = subprocess.check_output([sys.executable, "-c", script], cwd=root / "scripts")
    columns = ["cv", "b", "b_se", "b_along_rows", "area_m2", "r_units"]
    fresh = pd.DataFrame(json.loads(made))[columns].to_numpy(float)
    assert fresh == pytest.approx(every_harvest()[columns].to_numpy(), rel=1e-3, nan_ok=True)


def test_the_typical_field_favours_no_direction_until_its_units_have_a_shape():
    atlas = pooled_harvests()
    plain = typical_pattern(atlas)
    assert plain == pytest.approx(plain.T)
    long = Mixture(typical_pattern(atlas, Size(1, 8)))
    assert long.semivariance(1, 0) < 0.9 * long.semivariance(0, 1)
    assert typical_pattern(atlas, Size(8, 1)) == pytest.approx(long.weights.T)


@pytest.mark.parametrize(("effect", "least", "most"), [(0, 0, 0.1), (0.6, 0.5, 0.7)])
def test_a_crop_is_used_only_where_it_makes_a_difference(effect, least, most):
    rng = np.random.default_rng(0)
    crop, area = np.repeat(["wheat", "rice", "potato", "tea"], 50), rng.uniform(1, 50, 200)
    level = 2 + area**-0.25 + effect * (crop == "rice") + rng.normal(0, 0.3, 200)
    points = {"trial": range(200), "crop": crop, "area": area, "level": level, "share": 1.0}
    levels = fit_levels(pd.DataFrame(points))
    assert least <= abs(np.log(levels.cv(16, "rice") / levels.cv(16, "wheat"))) <= most
    assert levels.cv(16, "wheat") == pytest.approx(np.exp(2.5), rel=0.1)
    assert levels.spread == pytest.approx(1.645 * 0.3, rel=0.12)


def test_the_measures_follow_smiths_law():
    line = {"cv": 20, "b_shapes": 0.5, "rows": 8, "cols": 9}
    table = pd.DataFrame(
        {"area_m2": [1.25, 0.1], "b_along_rows": 0.8, "b_along_columns": 0.3} | line
    )
    found = with_measures(table, 20)
    assert list(found.standard_cv) == pytest.approx([10, np.nan], nan_ok=True)
    assert list(found.direction) == pytest.approx([2, 2])


@pytest.fixture(scope="module")
def pairs(report):
    return report("atlas").names["pairs"]


def test_seasons_are_paired_on_one_ground_only(pairs):
    assert list(pairs[pairs.trial == "bose.multi"].crop_before) == ["barley", "wheat"]
    assert "lord.rice" not in set(pairs.trial)


def test_a_rules_extra_cost_on_a_field_of_noise():
    """Equal precision costs (4 + x) / x. The field holds plots of 9 units; the rule says 4."""
    sizes = dict.fromkeys(["meier_lessman", "paranaiba", "linear_plateau", "quadratic_plateau"], 4)
    line = {"trial": "noise", "rows": 9, "cols": 12, "units": 108, "model": "0/0:1"} | sizes
    line |= {"unit_width_m": 1, "unit_length_m": 1, "b_shapes": 1, "b_lin_binns": 0.5}
    costs = rule_costs(pd.DataFrame([line]), 4).set_index("rule").squarest
    assert costs["Paranaíba"] == costs["Lin & Binns"] == pytest.approx(2 / (13 / 9) - 1)
    assert costs["Smith's cost optimum"] == pytest.approx(0)


@given(st.integers(1, 4), st.integers(1, 4), st.integers(2, 6), st.integers(1, 9))
def test_an_interval_holds_its_prediction_and_is_wider_for_another_season(rows, cols, k, r):
    layout = MERCER, (rows, cols), (1, k), r
    (low, high), (lower, higher) = (sed_interval(*layout, season) for season in ("same", "next"))
    assert lower < low < predict_sed(*layout) < high < higher
    assert sed_interval(*layout[:3], 4 * r) == pytest.approx((lower / 2, higher / 2))


def test_an_unknown_season_and_a_bare_variogram_are_refused():
    with pytest.raises(InputError, match="fit_field or stated_model"):
        sed_interval(fieldplan.Exponential.from_rho(0.3), (1, 1), (2, 2), 4)
    with pytest.raises(InputError, match=r"season is 'last'.*next, same"):
        sed_interval(MERCER, (1, 1), (2, 2), 4, "last")


def test_next_seasons_fall_inside_about_nine_times_in_ten(shared):
    inside = []
    names = ["kulkarni.sorghum", "bose.multi", "montgomery.wheat", "lander.multi"]
    files = [f"uniformity/{n}" for n in names] + ["atlas/baker.barley"]
    for name in files:
        years = [values / np.nanmean(values) for values in grids(shared, name, "year")]
        for known, unknown in pairwise(years):
            model = fit_field(read_field(known))
            for plot, block in [((1, 1), (2, 2)), ((1, 2), (2, 1)), ((1, 1), (3, 3))]:
                low, high = sed_interval(model, plot, block, 1)
                inside.append(low < observed_sed(unknown, plot, block) < high)
    assert len(inside) > 50 and 0.82 < np.mean(inside) < 0.98


def test_seasons_are_pooled_at_their_geometric_mean_on_the_last_ones_scale():
    wheat = read_field("mercer").values
    quiet, noisy = (wheat.mean() + k * (wheat - wheat.mean()) for k in (0.5, 2))
    both = fit_field({2024: read_field(quiet), 2025: read_field(10 * noisy)})
    one, layout = fit_field(read_field(wheat)), ((2, 2), (2, 2), 4)
    assert predict_sed(both, *layout) == pytest.approx(10 * predict_sed(one, *layout), rel=1e-3)
    (low, high), (lower, higher) = (sed_interval(model, *layout) for model in (both, one))
    assert high / low < 0.95 * higher / lower
    assert plan([read_field(quiet), read_field(noisy)]).model.seasons == 2
    backwards = fit_field({2025: read_field(10 * noisy), 2024: read_field(quiet)})
    assert backwards.mean == pytest.approx(10 * wheat.mean())
    with pytest.raises(InputError, match="one unit can be pooled"):
        fit_field([read_field(wheat, unit="1x1m"), read_field(wheat, unit="2x2m")])


def test_a_plan_from_the_atlas_has_a_wide_range_that_a_known_cv_narrows():
    aims = {"plot": "3x10m", "treatments": 12, "replicates": 4, "design": "complete"}
    alone, known = (plan(crop="Corn", trial_cv=cv, intervals=True, **aims) for cv in (None, 12))
    assert 15 < alone.recommended.detectable_percent < 30
    assert known.recommended.detectable_percent == pytest.approx(24.5, abs=0.05)
    assert alone.interval == pytest.approx(alone.interval_next_season)
    widths = [np.ptp(np.log(each.interval_next_season)) for each in (alone, known)]
    assert np.log(8) > widths[0] > widths[1] > np.log(4)
    small = plan(crop="maize", **aims | {"plot": "1x2m"}).recommended
    orchard = plan(crop="apples", **aims).recommended
    assert min(small.sed, orchard.sed) > 1.15 * alone.recommended.sed


def test_limits_take_the_place_of_the_plot():
    limits = {"min_plot": "1.5x4m", "max_plot": "3x10m"}
    found = plan(crop="wheat", difference=20, **limits)
    sides = {(each.width_m, each.length_m) for each in found.layouts}
    assert {(1.5, 4), (3, 10)} <= sides <= {(w, n) for w in (1.5, 3) for n in (4, 8, 10)}
    with pytest.raises(InputError, match=r"crop is 'wheat'.*beside a field"):
        plan(read_field("mercer"), crop="wheat")
    with pytest.raises(InputError, match=r"crop maize.*trial_cv 12"):
        fieldplan.plan()


def test_a_plot_picked_within_limits_has_the_error_that_it_would_have_if_fixed():
    aims = {"crop": "wheat", "design": "complete", "replicates": 4, "difference": 20}
    picked = plan(min_plot="1.5x4m", max_plot="6x20m", **aims).recommended
    fixed = plan(plot=f"{picked.width_m}x{picked.length_m}m", **aims).recommended
    assert picked.detectable_percent == pytest.approx(fixed.detectable_percent, rel=0.1)


def test_trees_are_not_put_in_a_cereals_plots():
    with pytest.raises(InputError, match=r"apples.*min_plot"):
        plan(crop="apples")
    assert plan(crop="apples", min_plot="4x5m").recommended.length_m % 5 == 0


@pytest.mark.slow
def test_an_unknown_crop_gets_the_whole_atlas_and_a_note(tmp_path, command):
    printed = command("plan", "--crop", "<teff>", "--plot", "3x10m", "--out", "out", cwd=tmp_path)
    assert "no trial of <teff>" in printed and "90% range over fields" in printed
    assert "<teff>" not in (tmp_path / "out/index.html").read_text()
    results = json.loads((tmp_path / "out/results.json").read_text())["results"]
    assert results["evidence"] == "atlas" and len(results["interval_next_season"]) == 2


def test_a_files_seasons_are_pooled_and_the_answer_is_for_another(shared, tmp_path, command):
    data = shared / "data/uniformity/kulkarni.sorghum.csv"
    printed = command(
        "plan", data, "--seasons", "year", "--difference", 40, "--out", "o", cwd=tmp_path
    )
    results = json.loads((tmp_path / "o/results.json").read_text())["results"]
    low, high = results["interval_next_season"]
    assert f"another season: {low:.0f} to {high:.0f}%" in printed
    assert results["seasons"] == 3 and low < results["interval"][0] < results["interval"][1] < high
