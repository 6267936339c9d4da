import numpy as np
import pytest
from scipy import integrate, stats

import oracles
from helpers import using_kernels
from mnig import MNIG, Mixture, reference
from mnig._core import kernels

ONE = MNIG([2, 5], [0.5, 0.5], 0.9, 0.9, [[2, -1], [-1, 1]])
OTHER = MNIG([-4, 3], [-0.5, -0.1], 1.2, 1.2, np.eye(2))


def test_stored_values(each_kernel):
    assert ONE.logpdf([3, 4]) == pytest.approx(-2.5391073397645886, rel=1e-13)
    odd = MNIG([0, 0, 0], [0.5, -0.5, 0.25], 1.3, 0.7, np.diag([2, 1, 3]))
    assert odd.logpdf([1, 2, 3]) == pytest.approx(-8.935923870072338, rel=1e-13)
    assert MNIG(0, 0, 1, 1, 1).logpdf(1000) == pytest.approx(-1010.280697, rel=1e-9)


@pytest.mark.parametrize("d", [1, 2, 3, 4, 7, 12, 13, 30, 59, 60])
@pytest.mark.parametrize("omega", [1e-4, 0.03, 1, 300, 1e4])
def test_logpdf_against_mpmath(d, omega):
    rng = np.random.default_rng(d)
    factor = np.eye(d) + rng.normal(size=(d, d)) * 0.4 / np.sqrt(d)
    gamma = np.sqrt(omega) * rng.uniform(0.5, 2)
    law = MNIG(
        rng.normal(size=d), rng.normal(size=d) / np.sqrt(d), gamma, omega / gamma, factor @ factor.T
    )
    # Along beta's own direction the exponent cancels most.
    directions = np.array([rng.normal(size=d), law.dispersion @ law.beta])
    tails = np.multiply.outer([0, 30, 1e4, 1e12], directions).reshape(-1, d)
    y = np.vstack([law.rvs(2, rng=rng), law.mu + tails[1:]])
    expected = oracles.logpdf(y, law.mu, law.beta, law.gamma, law.delta, law.dispersion)
    for name in kernels.available():
        # Alone, a moderate row takes the quick route; beside far ones, the careful route.
        with using_kernels(name):
            both = law.logpdf(y), [law.logpdf(row[None])[0] for row in y]
        for found in both:
            assert (np.abs(found - expected) <= 1e-10 * np.maximum(1, np.abs(expected))).all()
    plain = reference.logpdf(y[:3], law.mu, law.beta, law.gamma, law.delta, law.dispersion)
    np.testing.assert_allclose(plain, expected[:3], rtol=1e-9, atol=1e-9)


def test_density_integrates_to_one():
    x = np.linspace(-30, 40, 701)
    density = ONE.pdf(np.stack(np.meshgrid(x, x), axis=-1))
    assert integrate.simpson(integrate.simpson(density, x=x), x=x) == pytest.approx(1, abs=1e-5)


def test_one_dimension_is_scipys_norminvgauss():
    law = MNIG(1, 0.7, 0.8, 1.5, 1)
    scipy_law = stats.norminvgauss(1.5 * np.hypot(0.8, 0.7), 1.5 * 0.7, loc=1, scale=1.5)
    x = np.linspace(-5, 30, 50)
    np.testing.assert_allclose(law.logpdf(x), scipy_law.logpdf(x), rtol=1e-12)
    edges = np.linspace(-1, 8, 19)
    expected = np.diff([0, *scipy_law.cdf(edges), 1]) * 200_000
    draws = law.rvs(200_000, rng=0)[:, 0]
    right, wrong = (
        stats.chisquare(np.bincount(edges.searchsorted(y)), expected).pvalue
        for y in (draws, 1.02 * draws)
    )
    assert right > oracles.FALSE_ALARM > wrong


def test_draws_have_the_stated_moments():
    y = ONE.rvs(400_000, rng=1)

    def worst_z(law):
        r = y - law.mean()
        errors = np.c_[r, (r[:, :, None] * r[:, None] - law.cov()).reshape(len(y), -1)]
        return np.abs(errors.mean(axis=0) / stats.sem(errors)).max()

    assert worst_z(ONE) < 4.5 < worst_z(MNIG(ONE.mu, ONE.beta, 0.93, 0.9, ONE.dispersion))


def test_marginal_is_the_integral():
    x = np.linspace(-40, 50, 9001)
    integral = integrate.simpson(ONE.pdf(np.c_[x, np.full_like(x, 4.2)]), x=x)
    assert ONE.marginal([1]).pdf(4.2) == pytest.approx(integral, rel=1e-8)
    assert ONE.marginal([1, 0]).logpdf([4, 3]) == pytest.approx(ONE.logpdf([3, 4]))


def test_mixture_weighs_its_components():
    mixture = Mixture([0.3, 0.7], [ONE, OTHER])
    X, labels = mixture.rvs(3000, rng=0)
    joint = np.c_[0.3 * ONE.pdf(X), 0.7 * OTHER.pdf(X)]
    np.testing.assert_allclose(mixture.pdf(X), joint.sum(axis=1), rtol=1e-11)
    np.testing.assert_allclose(mixture.predict_proba(X), joint / joint.sum(axis=1)[:, None], 1e-10)
    assert labels.mean() == pytest.approx(0.7, abs=0.03)
    assert (mixture.predict(X) == labels).mean() > 0.99
    assert mixture.dispersion.shape == (2, 2, 2)
    np.testing.assert_allclose(Mixture([0, 1], [ONE, OTHER]).logpdf(X), OTHER.logpdf(X))


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: MNIG([0, 0], [0], 1, 1, np.eye(2)), "beta must have shape"),
        (lambda: MNIG([0, np.nan], [0, 0], 1, 1, np.eye(2)), "mu must be finite"),
        (lambda: MNIG(0, 0, 0, 1, 1), "gamma must be positive"),
        (lambda: MNIG([0, 0], [0, 0], 1, 1, [[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: Mixture([0.5, 0.6], [ONE, OTHER]), "sum to 1"),
        (lambda: ONE.logpdf([[1, 2, 3]]), "3 columns, but the model has 2"),
        (lambda: ONE.logpdf([[1, np.nan]]), "row 0, column 1 is NaN"),
        (lambda: MNIG(0, 0, 1e70, 1e-70, 1).logpdf(1e99), "too far"),
        (lambda: ONE.marginal([0, 0]), "distinct"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
