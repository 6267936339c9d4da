"""Saved results of `mnig.cluster`."""

import json
import pickle
import shutil

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import mnig
from helpers import FIXTURES, SPOILERS, rewrite


def test_a_loaded_result_is_the_same(faithful, tmp_path):
    found = mnig.cluster(faithful.assign(batch=1), rng=0).cut(3)
    found.metadata["donor"] = "Zoë"
    found.save(tmp_path / "clusters.npz")
    assert b"mnig._" not in pickle.dumps(found)
    for loaded in (mnig.load(tmp_path / "clusters.npz"), pickle.loads(pickle.dumps(found))):
        assert (str(loaded), loaded.metadata) == (str(found), found.metadata)
        np.testing.assert_array_equal(loaded.cut(5).probabilities, found.cut(5).probabilities)
        np.testing.assert_array_equal(
            loaded.predict_proba(faithful.assign(batch=2)), found.probabilities
        )


def test_format_version_1_still_opens(faithful):
    """Written by `mnig.cluster(faithful, rng=0).save(...)`."""
    found = mnig.load(FIXTURES / "clusters-v1.npz")
    expected = json.loads((FIXTURES / "clusters-v1.json").read_text())
    assert np.bincount(found.cut(4).labels).tolist() == expected["sizes at 4"]
    np.testing.assert_allclose(found.predict_proba(faithful), found.probabilities, atol=1e-9)
    np.testing.assert_allclose(found.predict_proba([[3, 65]]), expected["between"], atol=1e-9)


@settings(max_examples=120)
@given(data=st.data(), spoil=st.sampled_from([*SPOILERS, lambda a: a + 1000]))
def test_a_changed_array_is_refused_or_usable(data, spoil, tmp_path_factory):
    path = shutil.copy(FIXTURES / "clusters-v1.npz", tmp_path_factory.getbasetemp() / "c.npz")

    def change(_, arrays):
        name = data.draw(st.sampled_from(sorted(arrays.keys() - {"header"})))
        arrays[name] = spoil(arrays[name])

    rewrite(path, change)
    try:
        found = mnig.load(path)
    except ValueError as error:
        assert "truncated or damaged" in str(error)
    else:
        assert spoil not in SPOILERS
        assert str(found.cut(3))
        np.testing.assert_allclose(found.predict_proba([[3, 65]]).sum(), 1)
