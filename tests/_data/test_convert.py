"""What can be passed as X."""

import numpy as np
import pandas as pd
import pytest

import mnig
from helpers import assert_same_draws, short_fit, two_groups, unaligned

pytestmark = pytest.mark.filterwarnings("ignore::mnig.ConvergenceWarning")
B = two_groups()


def changed(row, column, value, dtype=float):
    X = B.astype(dtype)
    X[row, column] = value
    return X


def test_every_layout_gives_the_same_fit_and_is_left_unchanged(tmp_path):
    np.save(tmp_path / "B.npy", B)
    frozen = B.copy()
    frozen.flags.writeable = False
    layouts = [
        frozen,
        np.load(tmp_path / "B.npy", mmap_mode="r"),
        np.asfortranarray(B),
        np.repeat(B, 2, axis=1)[:, ::2],
        B[::-1].copy()[::-1],
        unaligned(B),
        B.astype(">f8"),
        B.astype(object),
        B.tolist(),
        pd.DataFrame(B),
        pd.DataFrame(B, columns=["a", "b"]).astype("Float64"),
        np.ma.masked_invalid(B),
    ]
    expected = short_fit(B)
    for X in layouts:
        assert_same_draws(short_fit(X), expected)
        np.testing.assert_array_equal(np.asarray(X, float), B)


@pytest.mark.parametrize(
    "X, message",
    [
        (changed(7, 1, np.nan), "row 7, column 1 is NaN. Drop"),
        (changed(399, 0, -np.inf), "row 399, column 0 is -inf"),
        (changed(3, 0, 1e200), "row 3, column 0 is 1e.200"),
        (pd.DataFrame(changed(7, 1, np.nan), columns=["a", "b"]), "row 7, column 'b'"),
        (pd.DataFrame(changed(7, 1, np.nan)).astype("Float64"), "<NA> at row 7"),
        (changed(5, 1, None, object), "column 1 holds None at row 5"),
        (np.ma.masked_invalid(changed(9, 1, np.nan)), "masked at row 9, column 1"),
        (pd.DataFrame({"a": B[:, 0], "kind": "x"}), "column 'kind' holds 'x'"),
        (pd.DataFrame({"a": B[:, 0], "day": pd.Timestamp("2020-01-01")}), "column 'day'"),
        ([[1, 2], [3, "four"]], "column 1 holds 'four' at row 1"),
        (changed(2, 1, 1j, complex), "complex values in column 1"),
        (np.empty((0, 2)), "no rows"),
        (np.empty((5, 0)), "no columns"),
        (B.reshape(20, 20, 2), r"shape \(20, 20, 2\)"),
        ([[1, 2], [3]], "different lengths"),
        (np.c_[B, np.full(400, 0.1)], "column 2 is constant"),
        (np.c_[B, B.sum(axis=1)], "column 2 is a linear combination"),
        ((np.c_[B, B.sum(axis=1)] + 1000).astype(np.float32), "column 2 is a linear combination"),
        (pd.DataFrame({"a": B[:, 0], "b": 1.8 * B[:, 0] + 32}), "column 'b' is a linear"),
        (B * [1, 1e-200], "column 1 of X spans only"),
        (np.ones((3, 5)).cumsum(axis=0) ** 2, "more rows than columns, but has 3 and 5"),
        (np.broadcast_to(1.0, (2000, 513)), "limit is 512"),
        (np.broadcast_to(1.0, (10**12, 2)), "limit is 100,000,000,000"),
    ],
)
def test_bad_data_is_refused_with_its_cause(X, message):
    with pytest.raises(ValueError, match=message):
        mnig.fit(X)
