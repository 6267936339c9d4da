"""Families and criteria."""

import numpy as np
import pytest
from scipy import special

import mnig
from helpers import GROUPS, short_fit, two_groups
from mnig import adjusted_rand_index as ari
from mnig._model.families import STRUCTURES

pytestmark = pytest.mark.filterwarnings("ignore::mnig.ConvergenceWarning")


@pytest.mark.parametrize(
    "structure, skew, k",
    [
        ("full", True, 59),
        ("full", False, 47),
        ("tied", True, 41),
        ("diag", True, 41),
        ("diag", False, 29),
        ("equal", True, 37),
        ("spherical", False, 20),
        ("gaussian", False, 44),
        ("tied-gaussian", False, 24),
    ],
)
def test_a_family_keeps_its_constraint(structure, skew, k):
    fit = short_fit(mnig.datasets.simulation2(rng=0).X, 3, structure=structure, skew=skew)
    assert (fit.structure, fit.skew, fit.n_parameters) == (structure, skew, k)
    for values in (fit.draws, vars(fit.model)):
        dispersion = values["dispersion"]
        assert np.allclose(dispersion, dispersion[..., :1, :, :]) == (
            structure not in ("full", "diag", "gaussian")
        )
        assert np.allclose(dispersion, dispersion * np.eye(4)) == (
            structure in ("diag", "spherical")
        )
        omega = values["delta"] * values["gamma"]
        assert np.allclose(omega, omega[..., :1]) == (
            structure == "equal" or "gaussian" in structure
        )
        assert values["beta"].any() == skew
    assert np.isfinite(fit.summary()).all(axis=None)


@pytest.mark.parametrize("structure, skew", [("tied", False), ("diag", False), ("full", True)])
def test_auto_finds_the_family_behind_the_data(structure, skew):
    rng = np.random.default_rng(3)
    factors = rng.normal(0, 0.6, (2, 3, 3)) + np.eye(3)
    shapes = {
        "full": factors @ factors.transpose(0, 2, 1),
        "tied": [factors[0] @ factors[0].T] * 2,
        "diag": [np.diag([4, 1, 0.3]), np.diag([0.3, 1, 4])],
    }[structure]
    parts = [
        mnig.MNIG([m] * 3, [0.8 * skew] * 3, 1.2, 1.2, s)
        for m, s in zip((0, 15), shapes, strict=True)
    ]
    X, _ = mnig.Mixture([0.5, 0.5], parts).rvs(600, rng=rng)
    fit = mnig.fit(X, range(1, 7), structure="auto", skew="auto", max_draws=300, rng=0)
    assert (fit.n_components, fit.structure, fit.skew) == (2, structure, skew)
    assert len(fit.selection) == 36
    assert (fit.selection["status"] == "pruned").sum() > 18
    assert list(fit.candidates) == list(range(1, 7))
    assert fit.candidates[2].bic == fit.candidates[2, structure, skew].bic == fit.bic


def test_auto_finds_colour_and_sex_in_crabs():
    crabs = mnig.datasets.crabs(by_sex=True)
    fit = mnig.fit(crabs.X, range(1, 7), structure="auto", max_draws=500, rng=5)
    assert (fit.n_components, fit.structure) == (4, "tied")
    assert ari(fit.labels, crabs.labels) > 0.77


def test_criteria_against_the_whole_array_of_densities():
    X = two_groups() * [1, 3] - np.outer(GROUPS, [0, 15])
    fit = short_fit(X, draws=50)
    names = ("weights", "mu", "beta", "gamma", "delta", "dispersion")
    flat = [fit.draws[name].reshape(150, *fit.draws[name].shape[2:]) for name in names]
    models = [mnig.Mixture(w, list(map(mnig.MNIG, *rest))) for w, *rest in zip(*flat, strict=True)]
    logs = np.array([model.logpdf(X) for model in models])
    shares = np.mean([model.predict_proba(X) for model in models], axis=0)
    lppd = (special.logsumexp(logs, axis=0) - np.log(150)).sum()
    row = fit.selection.iloc[0]
    np.testing.assert_allclose(fit.probabilities, shares, atol=1e-10)
    assert row["aic"] == pytest.approx(-2 * fit.loglik + 34)
    assert row["icl"] == pytest.approx(fit.bic - 2 * np.log(shares.max(axis=1)).sum())
    assert row["dic"] == pytest.approx(-4 * logs.mean(axis=0).sum() + 2 * lppd)
    assert row["waic"] == pytest.approx(-2 * (lppd - logs.var(axis=0, ddof=1).sum()))


@pytest.mark.parametrize("criterion", ["aic", "icl", "dic", "waic"])
def test_the_criterion_chooses(criterion):
    fit = short_fit(two_groups(), [1, 2, 3], criterion=criterion)
    table = fit.selection
    assert fit.n_components == table["n_components"][table[criterion].idxmin()] > 1
    assert criterion.upper() in str(fit)


@pytest.mark.parametrize("structure", ["diag", "auto"])
def test_diag_takes_more_columns_than_rows(structure):
    groups = np.repeat([0, 1], 20)
    X = np.random.default_rng(0).normal(size=(40, 50)) + 2 * groups[:, None]
    fit = short_fit(X, structure=structure, sampler="gibbs")
    assert (fit.structure, ari(fit.labels, groups)) == ("diag", 1)
    assert ("only diag could be tried" in " ".join(fit.notes)) == (structure == "auto")
    with pytest.raises(ValueError, match='or pass structure="diag"'):
        mnig.fit(X)


def test_all_tries_every_family():
    fit = short_fit(two_groups(), [1, 2], structure="all", skew=False)
    assert set(fit.selection["structure"]) == set(STRUCTURES)
    assert (fit.n_components, fit.structure) == (2, "tied-gaussian")
