import numpy as np
import pandas as pd
import pytest

from fieldplan import InputError, read_field
from fieldplan.fields.sizes import PlotShape
from fieldplan.mixed.spherical_fit import fit_spherical
from fieldplan.spatial.covariance import Nugget, Spherical, spherical_model
from fieldplan.spatial.fitting import Verdict
from fieldplan.topics.blocks import figures, paper, text
from fieldplan.topics.blocks.evidence import trial_evidence
from fieldplan.topics.blocks.method import (
    Replicate,
    block_efficiency,
    block_study,
    efficiency_curve,
    find_designs,
    spatial_share,
)


@pytest.fixture(scope="module")
def designs():
    return paper.paper_designs()


def simulated_trial(rng, model, rows=12, cols=10, replicates=3):
    row, col = np.indices((rows, cols)).reshape(2, -1)
    root = np.linalg.cholesky(model.covariance(col[:, None] - col, row[:, None] - row))
    v = rows * cols // replicates
    gen = np.concatenate([rng.permutation(v) for _ in range(replicates)])
    values = 100 + 3 * rng.normal(size=v)[gen] + root @ rng.normal(size=len(row))
    return pd.DataFrame(
        {"row": row, "col": col, "rep": np.arange(len(row)) // v, "gen": gen, "kg": values}
    )


def test_table_2(designs):
    cells = paper.beside_table_2(designs)
    assert len(cells) == 24
    assert (cells.share - cells.share_printed).abs().max() < 0.1
    assert (cells.percent - cells.percent_printed).abs().max() < 1.2
    assert (cells.best_k - cells.k_printed.clip(upper=20)).abs().max() <= 2
    assert list(paper.means(cells).Computed) == pytest.approx([46.8, 14.7, 12.5], abs=0.06)

    def differing(table):
        return [i.item for i in paper.ledger(table) + paper.claims(table) if i.status == "differs"]

    assert differing(cells) == ["Table 2, sizes"]
    wrong = cells.assign(share=cells.share + 1, best_percent=cells.best_percent + 2)
    assert differing(wrong) == ["Table 2", "Table 2, sizes", "Claim 2", "Claim 3", "Claim 4"]


def test_the_designs_are_as_good_as_the_reference_search(designs):
    reference = [0.4224, 0.6239, 0.7235, 0.7727, 0.8223, 0.847, 0.8715, 0.8835, 0.8952, 0.9062]
    reference += [0.9173, 0.9289, 0.9402, 0.9518]
    found = np.array([design.efficiency for design in designs.values()])
    assert (found > np.array(reference) - 2e-4).all()
    assert designs[8].efficiency >= 0.8715


def test_the_ratio_is_that_of_simulated_mean_squares():
    rng, model = np.random.default_rng(0), Nugget(1) + Spherical(4, 6, anisotropy=0.4)
    row, col = np.indices((8, 6)).reshape(2, -1)
    root = np.linalg.cholesky(model.covariance(col[:, None] - col, row[:, None] - row))
    plots = (root @ rng.normal(size=(48, 20_000))).reshape(4, 2, 6, -1).mean(axis=1)
    whole, replicate = plots.var(axis=(0, 1), ddof=1).mean(), Replicate(24, 6, plants_per_plot=2)
    for direction, k, axis in [("rows", 6, 1), ("columns", 4, 0)]:
        point = efficiency_curve(model, replicate, find_designs(24, 3, [k], 0), direction)[0]
        assert point.ratio == pytest.approx(whole / plots.var(axis=axis, ddof=1).mean(), rel=0.02)


def test_noise_gains_nothing():
    evidence = trial_evidence(read_field(simulated_trial(np.random.default_rng(0), Nugget(1))))
    study = block_study(evidence)
    assert evidence.verdict == Verdict.NONE
    assert study.results()["best_block_size"] == 40
    assert [point.percent for point in study.curve] == pytest.approx([100] * len(study.curve))
    assert "No spatial structure" in text.answer(study)


def test_an_absurd_gain_is_named():
    study = block_study(spherical_model(1, 1, 50), 40, 2)
    assert not text.cautions(study)
    assert "1,000 plants" in text.cautions(study.under(study.model, 1000))[0]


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
    first, second = (block_study(trial_evidence(read_field(f))).results() for f in (frame, turned))
    assert (first["direction"], second["direction"]) == ("rows", "columns")
    assert first["best_block_size"] == second["best_block_size"]
    assert first["best_percent"] == pytest.approx(second["best_percent"], rel=0.005)


def test_the_bias_of_residuals_is_undone_in_a_trial_too_large_for_reml(monkeypatch):
    monkeypatch.setattr("fieldplan.topics.blocks.evidence.MAX_PLOTS", 0)
    rng, truth = np.random.default_rng(2), Nugget(1) + Spherical(3, 5)
    found = [trial_evidence(read_field(simulated_trial(rng, truth, 30, 30, 2))) for _ in range(12)]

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
def test_every_real_trial_gets_its_report(shared, name, options, had_blocks):
    reading = {key: value for key, value in options.items() if key != "varieties"}
    evidence = trial_evidence(read_field(shared / f"data/designed/{name}.csv", **reading))
    study = block_study(evidence, options.get("varieties"))
    results = study.results()
    assert 105 < results["best_percent"] < 500
    assert (results["achieved_percent"] is not None) == had_blocks
    if had_blocks:
        assert results["predicted_percent"] == pytest.approx(results["achieved_percent"], rel=0.2)
    assert f"blocks of {results['best_block_size']} " in text.answer(study)
    assert "Plots are alike" in text.fit(evidence)
    assert len(figures.draw_variograms(evidence).axes) == (1 if name == "john.alpha" else 2)
    assert text.fits_table(evidence).Nugget.min() >= 0
    assert text.alternatives_table(study)["Efficiency (%)"].min() >= 100


def test_what_does_not_suit_is_refused_with_the_reason():
    with pytest.raises(InputError, match="where its plots lay"):
        trial_evidence(read_field("oats"))
    with pytest.raises(InputError, match="degrees of freedom"):
        trial_evidence(
            read_field(simulated_trial(np.random.default_rng(0), Nugget(1), replicates=1))
        )
    with pytest.raises(InputError, match="all three"):
        spherical_model(1, None, 5)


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
