"""Joint-distribution tests (Geweke 2004).

Start from the prior, then alternate new data with steps of the sampler. A correct sampler
leaves the parameters with the prior's law. Replicates are independent, so the paired
differences need no correction for autocorrelation.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bare
import oracles
from mnig import Prior
from mnig._data.whitening import Frame
from mnig._model.target import Key, Target

SIZE, ROWS, ROUNDS, STEPS = 2500, 8, 5, 3
SAMPLERS = {
    "paper": {"paper": True},
    "gibbs": {},
    "auto": {"sweeps": 0.5},
    "move alone": {"sweeps": 0.0},
}


def make_prior(d, **changes):
    fields = {"concentration": 2, "a0": 0.6, "a3": 0.7, "a4": 0.5, "kappa_mu": 0.8, "kappa_b": 2}
    return Prior(**fields, df=d + 4, scale=3, scale_df=d + 5, **changes)


def misfit(theta, data):
    """Features that tie the parameters to the data: distances to the nearest component."""
    u = theta["delta"] / theta["gamma"]
    r = data[:, None] - (theta["mu"] + u[..., None] * theta["b"])[:, :, None]
    distance = np.einsum("sgnj,sgjk,sgnk->sgn", r, np.linalg.inv(theta["dispersion"]), r)
    nearest = (distance / u[..., None]).min(axis=1)
    return np.c_[nearest.min(axis=1), np.median(nearest, axis=1), nearest.max(axis=1)]


def geweke(sampler, key, d, prior, used=None, frame=None):
    """The Bonferroni p-value. The sampler takes the prior and frame `used` and `frame`."""
    rng = np.random.default_rng(d)
    target = Target(key, frame or Frame.plain(d), used or prior)
    before = theta = oracles.prior_draws(prior, key, d, SIZE, rng)
    options = dict(SAMPLERS[sampler])
    if "sweeps" in options:
        options["basis"] = 0.15 * np.eye(bare.marginal(np.zeros((1, d)), target).size)
    for _ in range(ROUNDS):
        data, source = oracles.data_draws(theta, ROWS, rng), theta
        pairs = zip(data, bare.pack(theta), strict=True)
        states = [bare.run(y, target, state, rng, STEPS, **options)[0] for y, state in pairs]
        theta = bare.unpack(np.array(states), d)
    assert np.mean(theta["gamma"] != before["gamma"]) > 0.9  # standing still would also pass

    both = np.block(
        [[bare.features(before), misfit(source, data)], [bare.features(theta), misfit(theta, data)]]
    )
    ranks = stats.rankdata(both[:, np.ptp(both, axis=0) > 1e-9], axis=0)
    scores = stats.norm.ppf(ranks / (2 * SIZE + 1))
    scores = np.hstack([scores, scores**2])
    return stats.ttest_rel(scores[:SIZE], scores[SIZE:]).pvalue.min() * scores.shape[1]


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_sampler_keeps_the_joint_distribution(sampler, d):
    assert geweke(sampler, Key(2, "full", True), d, make_prior(d)) > oracles.FALSE_ALARM


@pytest.mark.parametrize("sampler", ["paper", "gibbs", "move alone"])
@pytest.mark.parametrize(
    "structure, skew, d",
    [
        ("full", False, 2),
        ("tied", True, 3),
        ("tied", False, 2),
        ("diag", True, 2),
        ("diag", False, 3),
    ],
)
def test_each_family_keeps_it(sampler, structure, skew, d):
    assert geweke(sampler, Key(2, structure, skew), d, make_prior(d)) > oracles.FALSE_ALARM


@pytest.mark.parametrize("sampler", ["paper", "auto"])
def test_a_fixed_scale_keeps_it_with_each_kernel(sampler, each_kernel):
    prior = make_prior(1, fix_scale=True)
    assert geweke(sampler, Key(3, "full", True), 1, prior) > oracles.FALSE_ALARM


@pytest.mark.parametrize(
    "sampler, structure, error",
    [
        ("paper", "full", {"df": 7}),  # as from dropping one determinant in the MGIG step
        ("gibbs", "full", {"kappa_b": 2.5}),
        ("gibbs", "tied", {"kappa_mu": 1.0}),
        ("gibbs", "diag", {"scale": 3.5}),
        ("auto", "full", {"a4": 0.6}),
        ("move alone", "full", {"concentration": 3}),  # as from a Jacobian counted twice
    ],
)
def test_a_slightly_wrong_update_fails(sampler, structure, error):
    prior = make_prior(2)
    wrong = replace(prior, **error)
    assert geweke(sampler, Key(2, structure, True), 2, prior, wrong) < oracles.FALSE_ALARM


def test_a_slightly_wrong_pass_fails():
    stretched = replace(Frame.plain(2), whitener=1.05 * np.eye(2))
    assert (
        geweke("gibbs", Key(2, "full", True), 2, make_prior(2), frame=stretched)
        < oracles.FALSE_ALARM
    )
