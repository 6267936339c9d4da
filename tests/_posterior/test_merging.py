"""Joining components into populations."""

import numpy as np
import pytest

import mnig
from helpers import short_fit
from mnig import adjusted_rand_index as ari


def test_merging_rejoins_a_curved_population():
    rng = np.random.default_rng(0)
    angle = rng.uniform(0, np.pi, 900)
    arc = 6 * np.c_[np.cos(angle), np.sin(angle)] + rng.normal(0, 0.7, (900, 2))
    X, truth = np.vstack([arc, rng.normal([0, -8], 1, (300, 2))]), np.arange(1200) >= 900
    fit = short_fit(X, 4)
    merged = fit.merge()
    assert ari(fit.labels, truth) < 0.6
    assert ari(merged.labels, truth) == 1
    assert merged.members == fit.merge(2).members
    np.testing.assert_allclose(merged.weights, [0.75, 0.25], atol=0.01)
    joined = fit.probabilities[:, merged.members[0]].sum(axis=1)
    np.testing.assert_allclose(merged.probabilities[:, 0], joined)
    np.testing.assert_array_equal(merged.predict(X), merged.labels)
    np.testing.assert_array_equal(fit.merge(4).labels, fit.labels)
    with pytest.raises(ValueError, match="between 1 and 4"):
        fit.merge(5)


def test_distinct_components_stay_apart():
    fit = short_fit(mnig.datasets.simulation2(rng=0).X, 3)
    assert fit.merge().members == ((0,), (1,), (2,))
    assert fit.merge(2).n_clusters == 2
