"""What a `Fit` gives."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mnig
from helpers import assert_same_draws, short_fit, two_groups
from mnig import datasets
from mnig.sklearn import MNIGMixture

pytestmark = pytest.mark.filterwarnings("ignore::mnig.ConvergenceWarning")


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


@given(st.lists(st.tuples(*[st.floats(-1e30, 1e30)] * 2), min_size=1, max_size=30), st.randoms())
def test_predictions_sum_to_one_and_ignore_row_order(faithful_fit, rows, random):
    order = random.sample(range(len(rows)), len(rows))
    probabilities = faithful_fit.predict_proba(rows)
    assert (probabilities >= 0).all()
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    np.testing.assert_array_equal(
        faithful_fit.predict_proba(np.array(rows)[order]), probabilities[order]
    )


def test_prediction(faithful, faithful_fit):
    far = faithful_fit.predict_proba([[1e12, -1e12], [0, 1e90]])
    np.testing.assert_allclose(far.sum(axis=1), 1)
    with pytest.raises(ValueError, match="3 columns, but the model has 2"):
        faithful_fit.predict(np.ones((4, 3)))
    with pytest.raises(ValueError, match=r"lacks the columns \['waiting'\]"):
        faithful_fit.predict(faithful[["eruptions"]])
    reordered = faithful.assign(note="x")[["waiting", "note", "eruptions"]]
    np.testing.assert_array_equal(faithful_fit.predict(reordered), faithful_fit.labels)


def test_changing_what_a_fit_gives_leaves_it_alone(tmp_path):
    X = two_groups()
    fit, untouched = short_fit(X), short_fit(X)
    merged = fit.merge(2)
    for result in (fit, merged):
        labels, probabilities = result.labels, result.probabilities
        labels += 1
        probabilities *= 0
    X *= 2
    merged.weights[:] = 0
    fit.model.components[0].gamma = 1e3
    fit.model.weights = None
    fit.notes.clear()
    fit.draws["gamma"].shape = -1
    summary = fit.summary()
    summary["ess"] *= 0
    with pytest.raises(ValueError, match="WRITEABLE"):
        fit.draws["loglik"].flags.writeable = True
    copy.deepcopy(fit).extend(5).metadata["mine"] = 1
    fit.save(tmp_path / "fit.npz")
    for result in (fit, merged, mnig.load(tmp_path / "fit.npz")):
        np.testing.assert_array_equal(result.labels, untouched.labels, strict=True)
        np.testing.assert_array_equal(result.probabilities, untouched.probabilities)
    assert_same_draws(fit, untouched)
    assert (str(fit), repr(fit.model), fit.metadata) == (str(untouched), repr(untouched.model), {})
    assert fit.labels.dtype == fit.predict(X).dtype == fit.model.predict(X).dtype == np.intp


@pytest.mark.parametrize("seed", range(5))
def test_extending_keeps_the_numbers_and_earlier_results(seed):
    X = np.random.default_rng(seed).normal(size=(300, 2)) + np.outer(np.arange(300) % 3, [0, 12])
    estimator = MNIGMixture(3, warmup=40, draws=20, max_draws=20, random_state=seed).fit(X)
    fit, means = estimator.fit_, estimator.means_
    labels, merged, same = fit.labels, fit.merge(2), fit.merge(2).probabilities
    fit.extend(100)
    np.testing.assert_array_equal(fit.labels, labels)
    np.testing.assert_array_equal(merged.predict_proba(X), same)
    np.testing.assert_array_equal(merged.probabilities, same)
    np.testing.assert_allclose(estimator.means_, means, atol=0.5)
    np.testing.assert_array_equal(estimator.weights_, fit.model.weights)
    assert estimator.n_iter_ == 120


@pytest.mark.parametrize("rows", [200, 5000])
def test_unused_components_are_noted(rows):
    X = np.random.default_rng(0).normal(size=(rows, 3))
    fit = short_fit(X, 3, prior=mnig.Prior(concentration=0.01), warmup=2000, sampler="gibbs")
    notes = " ".join(fit.notes)
    used = len(set(fit.labels))
    assert used < 3
    assert f"the labels have only {used} of the 3 clusters" in notes
    assert "No row" not in str(short_fit(np.tile(two_groups(), (rows // 200, 1))))


def test_predictions_prepare_the_draws_once():
    X = np.random.default_rng(0).normal(size=(300, 40))
    fit = short_fit(X, 1, chains=1, sampler="gibbs", draws=300)
    fit.predict(X[:1])
    tracemalloc.start()
    fit.predict(X[:1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < fit.draws["dispersion"].nbytes / 10
