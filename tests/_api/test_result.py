"""What a `Fit` gives."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mnig
from helpers import short_fit
from mnig import datasets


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
