import numpy as np
import pandas as pd
import pytest

from fieldplan import InputError, read_field, read_fields, screen_variograms
from fieldplan.designs.search import resolvable_design
from fieldplan.fields.sizes import PlotShape
from fieldplan.methods.watson import (
    BlockStudy,
    Replicate,
    block_efficiency,
    block_study,
    spatial_share,
)
from fieldplan.methods.watson_variograms import trial_variograms
from fieldplan.mixed.spherical_fit import fit_spherical
from fieldplan.spatial.covariance import Nugget, Spherical
from fieldplan.spatial.fitting import Verdict


@pytest.fixture(scope="module")
def paper(report):
    return report("blocks_paper")


def simulated_trial(rng, model, rows=12, cols=10, replicates=3):
    row, col = np.indices((rows, cols)).reshape(2, -1)
    root = np.linalg.cholesky(model.covariance(col[:, None] - col, row[:, None] - row))
    v = rows * cols // replicates
    gen = np.concatenate([rng.permutation(v) for _ in range(replicates)])
    values = 100 + 3 * rng.normal(size=v)[gen] + root @ rng.normal(size=len(row))
    return pd.DataFrame(
        {"row": row, "col": col, "rep": np.arange(len(row)) // v, "gen": gen, "kg": values}
    )


def test_table_2(paper):
    cells = pd.concat([paper.tables["table-2-ten-plants"], paper.tables["table-2-one-plant"]])
    assert len(cells) == 24
    assert (cells["Spatial % ours"] - cells["Spatial % printed"]).abs().max() < 0.1
    assert (cells["Ours at that size"] - cells["Efficiency printed"]).abs().max() < 1.2
    printed = cells["Best size printed"].astype(str).str.lstrip(">").astype(int)
    assert (cells["Our best size"] - printed).abs().max() <= 2
    assert list(paper.tables["means"].Computed[:3]) == pytest.approx([46.8, 14.7, 12.5], abs=0.06)
    assert [item for item, status in paper.statuses.items() if status == "differs"] == [
        "Table 2, sizes"
    ]


def test_the_designs_are_as_good_as_the_reference_search(paper):
    reference = [0.4224, 0.6239, 0.7235, 0.7727, 0.8223, 0.847, 0.8715, 0.8835, 0.8952, 0.9062]
    reference += [0.9173, 0.9289, 0.9402, 0.9518]
    found = paper.tables["designs"]["Efficiency factor, E"].to_numpy()
    assert (found > np.array(reference) - 2e-4).all()
    assert found[6] >= 0.8715


def test_the_ratio_is_that_of_simulated_mean_squares():
    rng, model = np.random.default_rng(0), Nugget(1) + Spherical(4, 6, anisotropy=0.4)
    row, col = np.indices((8, 6)).reshape(2, -1)
    root = np.linalg.cholesky(model.covariance(col[:, None] - col, row[:, None] - row))
    plots = (root @ rng.normal(size=(48, 20_000))).reshape(4, 2, 6, -1).mean(axis=1)
    whole, replicate = plots.var(axis=(0, 1), ddof=1).mean(), Replicate(24, 6, plants_per_plot=2)
    for direction, k, axis in [("rows", 6, 1), ("columns", 4, 0)]:
        study = BlockStudy(model, replicate, 3, {k: resolvable_design(24, k, 3)}, None)
        point = study.curves.set_index("direction").loc[direction]
        assert point.ratio == pytest.approx(whole / plots.var(axis=axis, ddof=1).mean(), rel=0.02)


@pytest.mark.slow
def test_noise_gains_nothing(report, tmp_path):
    simulated_trial(np.random.default_rng(0), Nugget(1)).to_csv(tmp_path / "a.csv", index=False)
    run = report("blocks", data=str(tmp_path / "a.csv"))
    assert (run.results["verdict"], run.results["best_block_size"]) == (Verdict.NONE, 40)
    assert np.allclose(run.tables["efficiency"]["Efficiency (%)"], 100)
    assert "No spatial structure" in run.text


@pytest.mark.slow
def test_an_absurd_gain_is_named(report):
    stated = {"nugget": 1, "partial_sill": 1, "range": 50, "varieties": 40, "replicates": 2}
    assert "far beyond" not in report("blocks", **stated).text
    run = report("blocks", **stated, plants_per_plot=1000)
    assert "1,000 plants" in run.text
    assert "range" not in run.names, "Python's own is in sight"


def test_the_quick_fit_of_a_large_trial_reaches_the_peak_of_the_thorough_one(monkeypatch):
    rng, truth = np.random.default_rng(3), Nugget(1) + Spherical(2, 6)
    trial = read_field(simulated_trial(rng, truth, 18, 16)).trial
    thorough = fit_spherical(trial, anisotropic=True)
    monkeypatch.setattr("fieldplan.mixed.spherical_fit.THOROUGH_PLOTS", 0)
    quick = fit_spherical(trial, anisotropic=True)
    # A drop of 1.92 bounds a 95% interval.
    assert quick.log_likelihood == pytest.approx(thorough.log_likelihood, abs=0.5)


@pytest.mark.slow
def test_a_transposed_trial_in_other_units_gives_the_same_blocks_turned():
    frame = simulated_trial(np.random.default_rng(1), Nugget(1) + Spherical(4, 8, anisotropy=0.3))
    turned = frame.rename(columns={"row": "col", "col": "row"}).assign(kg=1000 * frame.kg)
    first, second = (block_study(trial_variograms(read_field(f))).best for f in (frame, turned))
    assert (first["direction"], second["direction"]) == ("rows", "columns")
    assert first.k == second.k
    assert first.percent == pytest.approx(second.percent, rel=0.005)


def test_the_bias_of_residuals_is_undone_in_a_trial_too_large_for_reml(monkeypatch):
    monkeypatch.setattr("fieldplan.methods.watson_variograms.MAX_PLOTS", 0)
    rng, truth = np.random.default_rng(2), Nugget(1) + Spherical(3, 5)
    found = [
        trial_variograms(read_field(simulated_trial(rng, truth, 30, 30, 2))) for _ in range(12)
    ]

    def rise(model):
        return float(np.diff(model.semivariance([1, 5]))[0])

    assert np.mean([rise(e.fits["rows"].model) for e in found]) < 0.4 * rise(truth)
    assert np.mean([rise(e.model) for e in found]) == pytest.approx(rise(truth), rel=0.2)
    # Left in, the noise from other plots' errors would put the nugget near 5.
    assert np.mean([e.model.nugget for e in found]) == pytest.approx(1, abs=0.7)


def test_a_block_that_reaches_the_end_of_a_line_turns_into_the_next():
    replicate = Replicate(6, 3)
    assert np.array(replicate.path("rows")).tolist() == [[0, 0, 0, 1, 1, 1], [0, 1, 2, 2, 1, 0]]
    assert np.array(replicate.path("columns")).tolist() == [[0, 1, 1, 0, 0, 1], [0, 0, 1, 1, 2, 2]]


def test_the_spatial_share_leaves_out_a_sill_beyond_the_trial():
    model, plot = Nugget(1) + Spherical(9, 100), PlotShape(1, 1)
    assert spatial_share(model, plot) == pytest.approx(0.9)
    # A trial of two plots sees only the first lag.
    spatial = 9 * (1.5 / 100 - 0.5 / 100**3)
    assert spatial_share(model, plot, lags=(1, 0)) == pytest.approx(spatial / (1 + spatial))


@pytest.mark.parametrize(
    ("name", "options", "had_blocks"),
    [
        ("stroup.nin", {}, False),
        ("kempton.slatehall", {}, False),
        ("gilmour.serpentine", {"varieties": 30}, False),
        ("besag.met", {"where": "county=C2", "varieties": 30}, True),
        ("john.alpha", {}, True),
        ("yates.oats", {"value": "yield"}, False),
        ("cochran.lattice", {}, False),
    ],
)
@pytest.mark.slow
def test_every_real_trial_gets_its_report(shared, report, name, options, had_blocks):
    run = report("blocks", data=str(shared / f"data/designed/{name}.csv"), **options)
    results = run.results
    assert 105 < results["best_percent"] < 500
    assert (results["achieved_percent"] is not None) == had_blocks
    if had_blocks:
        assert results["predicted_percent"] == pytest.approx(results["achieved_percent"], rel=0.2)
    assert f"blocks of {results['best_block_size']} " in run.text and "Plots are alike" in run.text
    assert run.tables["fits"].Nugget.min() >= 0
    assert run.tables["alternatives"]["Efficiency (%)"].min() >= 100


def test_watsons_screening_averages_the_satisfactory_curves(shared, report):
    path = str(shared / "data/designed/besag.met.csv")
    run = report("blocks", data=path, over="county", value="yield", varieties=8)
    curves = run.tables["screening"]
    assert len(curves) == 12 and 1 < curves.Satisfactory.sum() < 12
    mean = run.tables["screening-means"].Nugget[0]
    assert mean == pytest.approx(curves.Nugget[curves.Satisfactory].mean())
    noise = {str(n): read_field(np.random.default_rng(n).normal(9, 1, (12, 12))) for n in range(2)}
    assert not screen_variograms(noise).satisfactory.any()
    fields = read_fields(path, "county", value="yield")
    assert list(fields) == ["C1", "C2", "C3", "C4", "C5", "C6"]
    assert not screen_variograms(fields, min_r_squared=100).satisfactory.any()


def test_what_does_not_suit_is_refused_with_the_reason(report):
    with pytest.raises(InputError, match="where its plots lay"):
        trial_variograms(read_field("oats"))
    with pytest.raises(InputError, match="degrees of freedom"):
        trial_variograms(
            read_field(simulated_trial(np.random.default_rng(0), Nugget(1), replicates=1))
        )
    with pytest.raises(InputError, match="all three"):
        report("blocks", nugget=1, range=5)


def test_block_efficiency_on_yields_is_the_hand_calculation():
    small = np.array([[3, 4, 6, 7], [4, 5, 7, 8], [5, 6, 6, 7], [4, 7, 8, 9]])
    found = block_efficiency(small, (4, 4), (4, 1), replicates=2)
    ratio, factor = (44 / 15) / (12.5 / 12), 5 / 7
    assert (found.ratio, found.efficiency_factor) == pytest.approx((ratio, factor))
    assert found.percent == pytest.approx(
        100 * ratio * (factor + 3 * (1 - factor) / (15 * ratio - 12))
    )
    assert block_efficiency(small, (4, 4), (4, 4), 2).percent == 100
    with pytest.raises(InputError, match="tile a replicate"):
        block_efficiency(small, (4, 4), (3, 1), 2)


def test_block_efficiency_gives_the_first_line_of_table_2():
    found = block_efficiency(Nugget(70.3) + Spherical(14.3, 11.5), 96, 5, 6, plot=(10, 1))
    assert found.percent == pytest.approx(146.1, abs=1.2)
    assert sorted(set(found.design.groupby(["replicate", "block"]).size())) == [4, 5]
