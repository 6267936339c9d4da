"""Samplers, starts, extension and failures."""

import numpy as np
import pytest

import mnig
from helpers import short_fit, two_groups
from mnig import datasets

pytestmark = pytest.mark.filterwarnings("ignore::mnig.ConvergenceWarning")
B = two_groups()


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


def test_a_close_rival_mode_is_reported():
    """Two components can pair four equal clusters by rows or by columns."""
    cluster = np.random.default_rng(0).normal(8, 1, size=(60, 2))
    X = np.vstack([cluster @ np.linalg.matrix_power([[0, 1], [-1, 0]], k) for k in range(4)])
    assert "The starts disagree" in " ".join(short_fit(X, 2).notes)
    assert "The starts disagree" not in " ".join(short_fit(X, 4).notes)


def test_a_failing_candidate_is_listed_and_the_others_go_on(monkeypatch):
    real = mnig._sampling.gather.advance

    def advance(engine, table, target, *args):
        if target.count == 3:
            raise FloatingPointError("overflow")
        return real(engine, table, target, *args)

    monkeypatch.setattr(mnig._sampling.gather, "advance", advance)
    fit = short_fit(B, range(1, 5))
    assert fit.selection["status"].tolist() == ["ok", "ok", "failed: overflow", "ok"]
    assert list(fit.candidates) == [1, 2, 4]
    with pytest.raises(ValueError, match="No candidate could be fitted: G = 3 failed"):
        short_fit(B, 3)
