import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fieldplan import InputError, plan_region, read_field

STATED = "site=20,year=6,site_year=15,error=80"


def test_the_cheapest_series_is_the_one_found_by_brute_force():
    def power(sites, replicates):
        df, sed = 19 * (sites - 1), np.sqrt(2 * (25 + 100 / replicates) / sites)
        return stats.nct.sf(stats.t.ppf(0.975, df), df, 10 / sed)

    cost, sites, replicates = min(
        (s * (900 + 20 * r * 12), s, r)
        for s, r in product(range(2, 31), range(2, 13))
        if power(s, r) >= 0.8
    )
    found = plan_region("site=25,error=100", 20, cost_per_plot=12, cost_per_site=900)
    best = found.recommended
    assert (best.cost, best.sites, best.replicates, best.years) == (cost, sites, replicates, 1)
    assert found.frontier.detectable_percent.is_monotonic_decreasing


def test_dearer_sites_get_more_replicates_and_a_budget_is_kept():
    cheap, dear = (plan_region(STATED, cost_per_plot=1, cost_per_site=c) for c in (5, 2_000))
    assert dear.recommended.replicates > cheap.recommended.replicates
    assert plan_region(STATED, budget=700).recommended.cost <= 700


@pytest.mark.parametrize("variances", [STATED, "site=25,error=100", "year=5,error=60"])
def test_simulated_series_have_the_predicted_error_and_power(variances):
    region = plan_region(variances)
    found = region.rehearse()
    assert found["sed"] == pytest.approx(region.recommended.sed, rel=0.02)
    assert found["power"] == pytest.approx(region.recommended.power, abs=0.02)
    assert found["false_positives"] == pytest.approx(0.05, abs=0.01)


def test_balanced_sites_and_years_give_the_variances_of_their_analysis_of_variance():
    rng, (v, s, y, r) = np.random.default_rng(0), (12, 4, 3, 2)
    shapes = {(v, 1, 1, 1): 6, (v, s, 1, 1): 4, (v, 1, y, 1): 3, (v, s, y, 1): 3, (v, s, y, r): 3}
    values = 100 + sum(rng.normal(0, sd, shape) for shape, sd in shapes.items())
    plots = pd.DataFrame(product(map("G{}".format, range(v)), range(r)), columns=["gen", "rep"])
    trials = {
        (f"S{i}", 2020 + j): read_field(plots.assign(**{"yield": values[:, i, j].ravel()}))
        for i, j in product(range(s), range(y))
    }

    def mean_square(*axes):
        rest = tuple(set(range(4)) - set(axes))
        part = values.mean(axis=rest, keepdims=True)
        for axis in axes:
            part = part - part.mean(axis=axis, keepdims=True)
        return (part**2).mean() * values.size / np.prod([values.shape[a] - 1 for a in axes])

    found, both = plan_region(trials).variances, mean_square(0, 1, 2)
    assert found.site == pytest.approx((mean_square(0, 1) - both) / (y * r), rel=1e-3)
    assert found.year == pytest.approx((mean_square(0, 2) - both) / (s * r), rel=1e-3)
    assert found.site_year == pytest.approx((both - found.error) / r, rel=1e-3)


def test_six_counties_give_one_plan_with_lme4s_variances(shared, tmp_path, command):
    data = shared / "data/designed/besag.met.csv"
    command("plan", data, "--sites", "county", "--out", "out", cwd=tmp_path)
    results = json.loads((tmp_path / "out/results.json").read_text())["results"]
    # lmer(yield ~ county:rep + (1|gen) + (1|gen:county) + (1|county:rep:block)), lme4 1.1-31
    lme4 = {"treatment": 36.748, "site": 13.141, "group 1": 52.864, "residual": 200.242}
    assert {name: results["fitted"][name] for name in lme4} == pytest.approx(lme4, rel=1e-3)
    assert results["target_met"] and results["recommended"]["years"] == 1


@pytest.mark.parametrize(
    "variances, message",
    [("site=20", "needs error"), ("site=-1,error=3", "from zero up"), ("sight=2,error=3", "site")],
)
def test_bad_variances_name_the_fix(variances, message):
    with pytest.raises(InputError, match=message):
        plan_region(variances)
