"""Draws of the clusters' shares of each sample, from a consensus."""

import numpy as np

from mnig._base.checks import Array
from mnig._posterior.consensus import Consensus, indicator

DRAWS, CELLS = 4000, 20_000_000  # at most, and in all
WHOLE = 0.75  # a component with this much of its rows in one cluster is a part of that cluster
PRIOR = 0.3


def share_draws(consensus: Consensus, tallies: Array, owners: Array) -> Array:
    """(draw, sample, cluster), given `Ensemble.tallies` of all the rows."""
    edges = np.cumsum([key.n_components for key in consensus.keys])[:-1]
    expected = []
    for own, counts in zip(np.split(tallies, edges), consensus.counts, strict=True):
        parts = counts @ indicator(owners)
        parts += 1e-100 * parts.sum(axis=0)  # a component may have no rows
        parts /= parts.sum(axis=1, keepdims=True)
        parts = np.where(parts.max(axis=1, keepdims=True) >= WHOLE, parts >= WHOLE, parts)
        expected.append(own.T @ parts)
    draws = np.clip(CELLS // expected[0].size, 400, DRAWS)
    gammas = np.random.default_rng(0).gamma(
        np.resize(expected, (draws, *expected[0].shape)) + PRIOR
    )
    return gammas / gammas.sum(axis=2, keepdims=True)
