import numpy as np
import pytest
from scipy import stats

from helpers import unaligned
from mnig import reference
from mnig.random import gig, gig_chain, mgig
from oracles import FALSE_ALARM, GigLaw

OMEGAS = [1e-200, 1e-8, 0.1, 1, 25, 1e10]
LAMS = [-250, -1.5, -0.01, 0, 0.3, 0.75, 250]
PARAMETERS = [(lam, omega, omega) for lam in LAMS for omega in OMEGAS] + [
    (1.5, 1e-20, 1e20),
    (-2.0, 1e20, 1e-20),
    (-5.5, 40, 0.1),
    (2.5, 0, 3),
    (0.05, 0, 1e-100),
    (-0.75, 3, 0),
]


def check_law(x, lam, chi, psi):
    law = GigLaw(lam, chi, psi)
    assert law.pvalue(np.log(x)) > FALSE_ALARM / 10
    assert law.pvalue(np.log(x) + 0.05 * law.spread) < FALSE_ALARM


@pytest.mark.parametrize("lam, chi, psi", PARAMETERS)
def test_rejection_against_quadrature(lam, chi, psi, each_kernel):
    check_law(gig(lam, chi, psi, 100_000, rng=1), lam, chi, psi)


@pytest.mark.parametrize("lam, chi, psi", PARAMETERS)
def test_continued_fraction_against_quadrature(lam, chi, psi):
    check_law(gig(lam, chi, psi, 50_000, method="continued_fraction", rng=2), lam, chi, psi)


@pytest.mark.parametrize("lam, chi, psi", [(1.5, 2, 3), (-2.5, 0.5, 4), (0.75, 0, 1)])
def test_chain_settles_to_the_law(lam, chi, psi):
    check_law(gig_chain(lam, chi, psi, 1_000_000, start=50, rng=3)[100::10], lam, chi, psi)


@pytest.mark.parametrize("draw", [reference.gig, reference.gig_continued_fraction])
@pytest.mark.parametrize("lam, chi, psi", [(-1.5, 2.0, 3.0), (2.5, 1e-6, 0.1), (-1.0, 30.0, 1.0)])
def test_reference_against_quadrature(draw, lam, chi, psi):
    x = draw(lam, np.full(60_000, chi), np.full(60_000, psi), np.random.default_rng(4))
    check_law(x, lam, chi, psi)


def test_each_draw_follows_its_own_parameters():
    cases = np.array([(-1.5, 2, 3), (0, 1e-3, 1e-3), (40, 1e4, 5)])
    x = gig(*cases.T, size=(70_001, 3), rng=5)
    for column, case in zip(x.T, cases, strict=True):
        check_law(column, *case)


def test_parameters_at_odd_addresses():
    v = np.array([1.0, 2.0])
    for method in ("auto", "continued_fraction"):
        draws = gig(*[unaligned(v)] * 3, method=method, rng=0)
        np.testing.assert_array_equal(draws, gig(v, v, v, method=method, rng=0))
    draw = mgig(3, unaligned(v), unaligned(np.eye(2)), rng=0)
    np.testing.assert_array_equal(draw, mgig(3, v, np.eye(2), rng=0))


def test_shapes_and_generators():
    assert isinstance(gig(1, 1, 1, rng=0), float)
    assert gig(1, 1, 1, 0).shape == (0,)
    assert gig([[1], [2]], [1, 2, 3], 1).shape == (2, 3)
    assert gig_chain(1, 1, 1, 0).shape == (0,)
    assert mgig(3, [1, 0], np.eye(2), 0).shape == (0, 2, 2)
    rng = np.random.default_rng(0)
    assert gig(1, 1, 1, rng=rng) == gig(1, 1, 1, rng=0) != gig(1, 1, 1, rng=rng)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: gig(np.nan, 1, 1), "lam must be finite"),
        (lambda: gig(1, [1, -1], 1), "chi must not be negative"),
        (lambda: gig(-1, 0, 1), "chi may be 0 only"),
        (lambda: gig(0, 1, 0), "psi may be 0 only"),
        (lambda: gig(1, 1, np.inf), "psi must be finite"),
        (lambda: gig(1, 1, 1, -1), "size must be at least 0"),
        (lambda: gig([[1], [2]], 1, 1, 3), "size is 3"),
        (lambda: gig(1, 1, 1, method="fast"), "'continued_fraction'"),
        (lambda: gig_chain(0, 1, 1, 5), "lam must be"),
        (lambda: gig_chain(1, 1, 1, 5, start=0), "start must be positive"),
        (lambda: mgig(1, [1, 1], np.eye(2)), "df must exceed"),
        (lambda: mgig(4, [1, 1], [[1, 2], [2, 1]]), "scale must be positive definite"),
        (lambda: mgig(4, [1, 1, 1], np.eye(2)), "scale must have shape"),
    ],
)
def test_bad_parameters(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_extreme_parameters_give_a_draw_or_an_error():
    sizes = [0, 5e-324, 1e-300, 1e-30, 1, 1e30, 1e300]
    drawn = 0
    for lam in [*sizes, *np.negative(sizes)]:
        for chi in sizes:
            for psi in sizes:
                for method in ("auto", "continued_fraction"):
                    try:
                        x = gig(lam, chi, psi, 3, method=method, rng=0)
                    except ValueError:
                        continue
                    assert (x >= 0).all(), (lam, chi, psi)
                    drawn += 1
    assert drawn > 900


B = np.array([[2, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1.5]])


@pytest.mark.parametrize("df", [3.5, 9])
def test_wishart_moments(df):
    W = np.linalg.inv(mgig(df, np.zeros(3), B, 100_000, rng=6))
    S = np.linalg.inv(B)

    def worst_z(df):
        variance = df * (S**2 + np.outer(np.diag(S), np.diag(S)))
        errors = np.stack([W - df * S, (W - df * S) ** 2 - variance], axis=1)
        return np.abs(errors.mean(axis=0) / stats.sem(errors)).max()

    assert worst_z(df) < 4.5 < worst_z(1.02 * df)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("compiled", [True, False])
def test_mgig_against_rejection_from_the_inverse_wishart(d, compiled):
    rng = np.random.default_rng(7)
    df, v, scale = d + 1.5, np.array([1.2, -0.8, 0.5])[:d], B[:d, :d]
    size = 40_000 if compiled else 3000
    X = stats.invwishart(df, scale).rvs(100_000, random_state=rng).reshape(-1, d, d)
    expected = X[rng.random(len(X)) < np.exp(-X @ v @ v / 2)]

    def pvalue(v):
        if compiled:
            found = mgig(df, v, scale, size, rng=rng)
        else:
            found = np.array([reference.mgig(df, v, scale, rng) for _ in range(size)])
        a, b = (
            np.c_[x.reshape(len(x), -1), x @ v @ v, np.linalg.det(x)] for x in (found, expected)
        )
        return stats.ks_2samp(a, b, method="asymp").pvalue.min() * a.shape[1]

    assert pvalue(v) > FALSE_ALARM > pvalue((1.1 if compiled else 1.4) * v)
