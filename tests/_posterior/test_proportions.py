"""Shares from a consensus."""

import numpy as np

from mnig._model.target import Key
from mnig._posterior.consensus import Consensus
from mnig._posterior.proportions import share_draws


def test_a_component_that_no_row_can_belong_to_leaves_the_shares_right():
    counts = np.array([[600.0, 0], [0, 400], [0, 0]])
    consensus = Consensus(None, [Key(3, "full", True)], None, None, [counts], None)
    draws = share_draws(consensus, counts.sum(axis=1, keepdims=True), np.arange(2))
    np.testing.assert_allclose(draws.mean(axis=0), [[0.6, 0.4]], atol=0.002)
