"""The hierarchy of the votes."""

import numpy as np

from mnig._posterior.consensus import Member, Votes, _settled, link


def test_no_group_is_kept_inhabited_at_the_price_of_a_join_against_the_votes():
    """Any two of the first three groups, once joined, take all the rows of the third."""
    shares = np.zeros((4, 4))
    shares[:3, :3], shares[3, 3] = 0.3 + 0.1 * np.eye(3), 1
    counts, votes = np.array([[1, 1, 1, 0], [0, 0, 0, 1]]), Votes(np.array([[0, 1]]), np.ones(1))
    path = link([counts], [votes], (shares, np.arange(4.0)[:, None]))
    assert path.owners(2).tolist() == [0, 0, 0, 1]


def test_leaves_that_all_tie_with_too_few_rows_are_settled():
    places = np.arange(9)
    shares = np.exp(-np.abs(places[:, None] - places))
    member = Member((9, "full", True), None, 0.0, shares / shares.sum(axis=1)[:, None], None)
    shares = _settled([member], [Votes(places[None], np.ones(1))], places, 3)[1]
    assert np.bincount(shares.argmax(axis=1)).min() >= 3


def test_linking_leaves_the_shares_as_they_were():
    shares = np.eye(3, order="F")
    link([np.eye(3)], [Votes(np.array([[0, 0, 1]]), np.ones(1))], (shares, np.eye(3)))
    np.testing.assert_array_equal(shares, np.eye(3))
