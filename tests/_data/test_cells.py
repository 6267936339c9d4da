"""Tied values."""

import warnings

import numpy as np
import pytest

import mnig
from helpers import GROUPS, choose, short_fit, two_groups
from mnig import adjusted_rand_index as ari

pytestmark = pytest.mark.filterwarnings("ignore::mnig.ConvergenceWarning")
B = two_groups()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["rounded", "binary"])
def test_discrete_columns(kind, seed):
    X = two_groups(seed)
    X = (
        np.round(X)
        if kind == "rounded"
        else np.c_[X, np.random.default_rng(9).integers(2, size=400)]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error", mnig.DataWarning)
        fit = choose(X)
    assert fit.n_components == 2
    assert ari(fit.labels, GROUPS) > 0.98


def test_rounding_can_be_set_or_zeroed():
    X = np.round(B, 1)
    plain = short_fit(X, prior=mnig.Prior(rounding=0))
    assert plain.loglik == pytest.approx(plain.logpdf(X).sum())
    assert (
        short_fit(X, prior=mnig.Prior(rounding=[2, 2])).loglik
        < short_fit(X).loglik
        < plain.loglik + 1
    )


@pytest.mark.parametrize(
    "X, message",
    [
        (np.minimum(B, [np.quantile(B[:, 0], 0.9), 99]), "10% of column 0 is tied at .* clipped"),
        (np.vstack([B, np.tile([0.5, 4], (100, 1))]), r"20% of the rows are copies of one row"),
    ],
)
def test_piles_are_named(X, message):
    with pytest.warns(mnig.DataWarning, match=message):
        fit = choose(X)
    assert np.isfinite(fit.loglik)
    assert np.isfinite(fit.probabilities).all()
    assert "narrow component" in " ".join(fit.notes)
