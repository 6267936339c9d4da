from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from sklearn.metrics import adjusted_rand_score

import mnig
from mnig.diagnostics import ess, gelman_rubin, heidelberger_welch, rhat

DATA = Path(__file__).parent / "data"
CHAINS = pd.read_csv(DATA / "chains.csv")
CODA = pd.read_csv(DATA / "coda.csv", index_col=0)


@pytest.mark.parametrize("k", range(5))
def test_gelman_rubin_against_coda(k):
    three = CHAINS.to_numpy().T[(k + np.arange(3)) % 5]
    assert gelman_rubin(three) == pytest.approx(CODA["shrink"].iloc[k], rel=1e-10)


@pytest.mark.parametrize("name", CHAINS.columns)
def test_heidelberger_welch_against_coda(name):
    found, coda = heidelberger_welch(CHAINS[name]), CODA.loc[name]
    assert found.stationary == bool(coda["stest"])
    assert found.pvalue == pytest.approx(coda["pvalue"], abs=2e-5)  # coda cuts its series short
    if found.stationary:
        assert (found.start + 1, found.precise) == (coda["start"], bool(coda["htest"]))
        assert (found.mean, found.halfwidth) == pytest.approx((coda["mean"], coda["halfwidth"]))


@pytest.mark.parametrize("chains, draws", [(1, 400), (3, 501), (4, 20)])
def test_rhat_and_ess_against_arviz(chains, draws):
    arviz = pytest.importorskip("arviz")
    noise = np.random.default_rng(0).normal(size=(chains, draws))
    series = [signal.lfilter([1], [1, -phi], noise) for phi in (-0.6, 0, 0.7, 0.99)]
    spread = np.arange(1, chains + 1)[:, None]
    series += [np.round(series[2]), noise + spread, noise * spread, np.tan(noise)]
    stacked = np.stack(series, axis=2)
    np.testing.assert_allclose(ess(stacked), [arviz.ess(x, method="bulk") for x in series], 1e-9)
    if chains > 1:
        np.testing.assert_allclose(rhat(stacked), [arviz.rhat(x) for x in series], 1e-9)


def test_degenerate_draws():
    constant, stuck = np.ones((2, 50)), np.outer([1, 2], np.ones(50))
    assert (rhat(constant), gelman_rubin(constant), ess(constant)) == (1, 1, 100)
    assert rhat(stuck) > 100
    assert gelman_rubin(stuck) > 100
    assert heidelberger_welch(constant[0]).stationary
    with pytest.raises(ValueError, match="at least 2 chain"):
        gelman_rubin(np.ones((1, 50)))
    with pytest.raises(ValueError, match="finite"):
        ess([[1, 2, np.nan, 4]])


def test_adjusted_rand_index_against_scikit_learn():
    a, b = np.random.default_rng(0).integers(4, size=(2, 300))
    b[:150] = a[:150]
    for x, y in [(a, b), (a, a), (a * 0, a * 0), (a * 0, b), (np.array(list("abcd"))[a], b)]:
        assert mnig.adjusted_rand_index(x, y) == pytest.approx(adjusted_rand_score(x, y))
    with pytest.raises(ValueError, match="300 and 3"):
        mnig.adjusted_rand_index(a, b[:3])
