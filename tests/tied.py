"""Two groups of 200 whose cells are tied in the ways that real ones are."""

import numpy as np

from helpers import GROUPS, two_groups

APART = GROUPS[:, None]


def _beside(column):
    """Two plain groups, and a column that has nothing to do with them."""
    return lambda rng: np.c_[two_groups(rng), column(rng)]


def _mean_imputed(X):
    X[0] = X[1:].mean(axis=0)
    return X


def likert(rng):
    return np.clip(np.round(0.8 * rng.normal(size=(400, 4)) + 2 + 2 * APART), 1, 5)


def counts(rng):
    return rng.poisson(np.where(APART, [40, 2], [2, 40]))


def change_scores(rng, dtype=float):
    before = np.round(rng.normal(37, 0.4, (400, 2)), 1)
    after = np.round(before + rng.normal(0, 0.1, (400, 2)) + 0.8 * APART, 1)
    return after.astype(dtype) - before.astype(dtype)


def mixed_precision(rng):
    X = two_groups(rng)
    return np.where(rng.random((400, 1)) < 0.6, np.round(X), np.round(X, 2))


def group_on_a_limit(rng):
    return np.c_[rng.normal(size=400), rng.normal(5, 1, 400) * GROUPS]


KINDS = {
    "Likert, one mean-imputed row": lambda rng: _mean_imputed(likert(rng)),
    "0/1, one mean-imputed cell": _beside(
        lambda rng: _mean_imputed(rng.integers(2, size=400) * 1.0)
    ),
    "log1p of counts": lambda rng: np.log1p(counts(rng)),
    "arcsinh of counts": lambda rng: np.arcsinh(counts(rng)),
    "change scores": change_scores,
    "change scores in float32": lambda rng: change_scores(rng, np.float32),
    "half zeros": _beside(lambda rng: rng.lognormal(size=400) * (rng.random(400) < 0.5)),
    "mostly zeros": _beside(lambda rng: rng.lognormal(size=400) * (rng.random(400) < 0.15)),
    "zeros in the middle": _beside(lambda rng: rng.normal(size=400) * (rng.random(400) < 0.6)),
    "a rare 1 among 0s": _beside(lambda rng: rng.random(400) < 0.15),
    "clipped at both ends": lambda rng: np.clip(two_groups(rng), [-0.5, 0], [0.8, 8.5]),
    "mixed precision": mixed_precision,
    "a group on a limit": group_on_a_limit,
}
