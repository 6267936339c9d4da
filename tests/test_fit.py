import pickle
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mnig
from helpers import GROUPS, short_fit, two_groups
from mnig import adjusted_rand_index as ari
from mnig import datasets
from mnig._relabel import find_order, reorder


@pytest.mark.parametrize(
    "data, most, count, least_ari",
    [
        (datasets.ais(), 5, 2, 0.80),
        (datasets.crabs(), 5, 2, 1),
        (datasets.simulation1(rng=11), 5, 2, 0.98),
        (datasets.simulation2(rng=11), 7, 3, 0.98),
    ],
)
def test_the_papers_results(data, most, count, least_ari):
    fit = mnig.fit(data.X, range(1, most + 1), rng=11)
    assert fit.n_components == count
    assert ari(fit.labels, data.labels) >= least_ari
    summary = fit.summary()
    assert fit.converged
    assert summary["rhat"].max() <= 1.05
    assert summary["ess"].min() >= 200


def test_thinning_leaves_small_data_precise_probabilities():
    """Against the average over every draw. With 200 draws the error is about 0.03."""
    X = datasets.ais().X
    fit = mnig.fit(X, 2, draws=700, max_draws=700, rng=3)
    posterior = fit._posterior
    states = reorder(posterior.states, posterior.order, 2).reshape(2100, -1)
    exact = replace(posterior.predictor, states=states).probabilities(X)
    assert np.abs(fit.probabilities - exact).max() < 0.015


def test_fish_with_four_components():
    fish = datasets.fish()
    fit = mnig.fit(fish.X, range(2, 6), rng=11)
    assert round(ari(fit.candidates[4].labels, fish.labels), 2) == 0.63
    assert fit.selection.query("near_tie")["n_components"].tolist() == [3, 4]
    assert "A near tie" in str(fit)


def test_the_result_is_consistent(faithful, faithful_fit):
    fit, draws = faithful_fit, faithful_fit.draws
    assert (fit.n_components, fit.n_parameters, fit.columns) == (2, 17, ("eruptions", "waiting"))
    assert fit.bic == pytest.approx(-2 * fit.loglik + 17 * np.log(272))
    assert fit.bic == fit.selection["bic"].min() < fit.candidates[3].bic
    np.testing.assert_array_equal(fit.labels, fit.predict(faithful))
    np.testing.assert_array_equal(fit.probabilities, fit.predict_proba(faithful))
    np.testing.assert_allclose(fit.logpdf(faithful), fit.model.logpdf(faithful), rtol=1e-10)
    assert fit.model.weights[0] > fit.model.weights[1]
    shape = draws["loglik"].shape
    assert shape[0] == 3
    assert draws["dispersion"].shape == (*shape, 2, 2, 2)
    row = fit.summary(0.5).loc["mu[1, waiting]"]
    assert row["lower"] == pytest.approx(np.quantile(draws["mu"][..., 1, 1], 0.25))
    assert row["ess"] == pytest.approx(mnig.diagnostics.ess(draws["mu"][..., 1, 1]))
    assert "G = 2" in str(fit)
    assert "Converged" in str(fit)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).labels, fit.labels)


@pytest.mark.parametrize("sampler", ["auto", "gibbs", "paper"])
def test_each_stored_draw_has_its_stored_loglik(sampler):
    X = datasets.simulation2(rng=0).X * [1, 10, 100, 0.1]
    draws = short_fit(X, 3, sampler=sampler).draws
    for at in [(0, 0), (1, 30), (2, -1)]:
        fields = (draws[name][at] for name in ("mu", "beta", "gamma", "delta", "dispersion"))
        model = mnig.Mixture(draws["weights"][at], list(map(mnig.MNIG, *fields)))
        assert model.logpdf(X).sum() == pytest.approx(draws["loglik"][at], rel=1e-10)


def test_samplers_share_one_posterior(faithful):
    def summary(**options):
        return short_fit(faithful, warmup=500, **options).summary()

    def worst_z(a, b):
        error = np.hypot(a["sd"] / np.sqrt(a["ess"]), b["sd"] / np.sqrt(b["ess"]))
        return (np.abs(a["mean"] - b["mean"]) / error).max()

    auto = summary(draws=2000)
    paper = summary(sampler="paper", init="kmeans", relabel="weights", chains=2, draws=3000)
    assert worst_z(auto, paper) < 4.5
    assert worst_z(auto, summary(sampler="gibbs", draws=10_000)) < 4.5
    assert worst_z(auto, summary(draws=2000, prior=mnig.Prior(a3=0.3, a4=0.3))) > 4.5


def test_point_estimate_with_cauchy_tails():
    """There E[u] = delta/gamma has no posterior mean, so averages at E[u] would be far off."""
    X = stats.multivariate_t([0, 0], df=1).rvs(500, random_state=0)
    fit = mnig.fit(X, 1, rng=0)
    assert fit.loglik > fit.draws["loglik"].mean()


def test_unconverged_chains_are_extended_or_reported():
    X = datasets.simulation1(rng=0).X
    fit = mnig.fit(X, range(1, 5), sampler="gibbs", draws=100, rng=0)
    assert fit.converged
    assert [count > 100 for count in fit.selection["draws"]] == [False, True, False, False]
    with pytest.warns(
        mnig.ConvergenceWarning, match=r"3 x 100 draws, R-hat at most 1\..*max_draws"
    ):
        fit = mnig.fit(X, 2, sampler="gibbs", draws=100, max_draws=100, rng=0)
    assert not fit.converged
    assert "have not converged" in str(fit)


def test_default_range_stops_where_the_rows_do():
    assert list(short_fit(two_groups(), None).candidates) == list(range(1, 10))
    assert list(short_fit(two_groups()[::40], None).candidates) == [1, 2, 3]


def test_one_chain_from_labels():
    fit = mnig.fit(two_groups(), init=np.array(["a", "b"])[GROUPS], chains=1, rng=0)
    assert fit.converged
    assert ari(fit.labels, GROUPS) == 1


def test_random_permutations_are_undone():
    """The groups have equal weights and share their first coordinate."""
    X = np.random.default_rng(0).normal(size=(600, 2)) + np.outer(np.arange(600) % 4, [0, 8])
    posterior = short_fit(X, 4, draws=200)._posterior
    aligned = reorder(posterior.states, posterior.order, 2)
    shuffle = np.random.default_rng(1).permuted(np.tile(np.arange(4), (3, 200, 1)), axis=2)
    shuffled = reorder(aligned, shuffle, 2)

    def undone(method):
        result = np.take_along_axis(shuffle, find_order(shuffled, posterior.logliks, 2, method), 2)
        return (result == result[0, 0]).all()

    assert undone("pivot")
    assert not undone("weights")


def test_progress_bar(capsys):
    short_fit(two_groups())
    assert not capsys.readouterr().err
    short_fit(two_groups(), progress=True)
    assert "draws" in capsys.readouterr().err


def test_start_up_imports_no_extra():
    code = "import sys, mnig; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"pandas", "tqdm", "matplotlib", "sklearn", "arviz", "dask"}


def test_an_unbuilt_folder_says_how_to_build(tmp_path):
    ignore = shutil.ignore_patterns("*.so", "*.pyd")
    shutil.copytree(Path(mnig.__file__).parent, tmp_path / "mnig", ignore=ignore)
    command = [sys.executable, "-S", "-c", "import mnig"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "pip install -e ." in result.stderr


@settings(max_examples=15)
@given(
    seed=st.integers(0, 1000),
    d=st.integers(1, 4),
    log_scales=st.lists(st.floats(-20, 20), min_size=4, max_size=4),
    shift=st.floats(-1000, 1000),
)
def test_properties_under_changes_of_units(seed, d, log_scales, shift):
    rng = np.random.default_rng(seed)
    X = rng.standard_t(6, (120, d)) + 15 * (np.arange(120) < 50)[:, None]
    scales = np.exp(log_scales[:d])
    base, fit = (short_fit(Y, init="kmeans", sampler="gibbs") for Y in (X, (X + shift) * scales))
    np.testing.assert_allclose(fit.probabilities, base.probabilities, atol=1e-6)
    assert fit.loglik + 120 * np.log(scales).sum() == pytest.approx(base.loglik, abs=1e-5)
    np.testing.assert_allclose(fit.model.mu / scales - shift, base.model.mu, atol=1e-5)
    np.testing.assert_allclose(np.linalg.slogdet(fit.draws["dispersion"])[1], 0, atol=1e-9)
    np.testing.assert_allclose(fit.draws["weights"].sum(axis=2), 1)


@given(st.lists(st.tuples(*[st.floats(-1e30, 1e30)] * 2), min_size=1, max_size=30), st.randoms())
def test_predictions_sum_to_one_and_ignore_row_order(faithful_fit, rows, random):
    order = random.sample(range(len(rows)), len(rows))
    probabilities = faithful_fit.predict_proba(rows)
    assert (probabilities >= 0).all()
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    np.testing.assert_array_equal(
        faithful_fit.predict_proba(np.array(rows)[order]), probabilities[order]
    )


def test_a_close_rival_mode_is_reported():
    """Two components can pair four equal clusters by rows or by columns."""
    cluster = np.random.default_rng(0).normal(8, 1, size=(60, 2))
    X = np.vstack([cluster @ np.linalg.matrix_power([[0, 1], [-1, 0]], k) for k in range(4)])
    assert "The starts disagree" in " ".join(short_fit(X, 2).notes)
    assert "The starts disagree" not in " ".join(short_fit(X, 4).notes)
