import json

import numpy as np
import pandas as pd
import pytest

import mnig
from helpers import FIXTURES, assert_same_draws, short_fit, two_groups

B = two_groups()


@pytest.fixture
def saved(tmp_path):
    fit = short_fit(B, [1, 2], prior=mnig.Prior(scale=np.eye(2), rounding=[0.1, 0]))
    fit.metadata["donor"] = "Zoë"
    fit.save(tmp_path / "fit.npz")
    return fit, tmp_path / "fit.npz"


def rewrite(path, change):
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(str(arrays["header"]))
    change(header, arrays)
    np.savez(path, **arrays | {"header": json.dumps(header)})


def test_a_loaded_fit_is_the_same(saved):
    fit, path = saved
    loaded = mnig.load(path)
    loaded.save(path)  # and survives a second trip
    loaded = mnig.load(path)
    for count in (1, 2):
        a, b = fit.candidates[count], loaded.candidates[count]
        assert_same_draws(a, b)
        np.testing.assert_array_equal(a.predict_proba(B + 1), b.predict_proba(B + 1))
        np.testing.assert_array_equal(a.logpdf(B), b.logpdf(B))
        np.testing.assert_array_equal(a.labels, b.labels)
    pd.testing.assert_frame_equal(fit.selection, loaded.selection)
    np.testing.assert_array_equal(fit.merge(1).labels, loaded.merge(1).labels)
    assert (str(loaded), loaded.metadata) == (str(fit), {"donor": "Zoë"})


def test_format_version_1_still_opens():
    """Written by `mnig.fit(faithful, [1, 2], draws=20, max_draws=20, rng=0).save(...)`."""
    fit, X = mnig.load(FIXTURES / "fit-v1.npz"), mnig.datasets.faithful().X
    expected = json.loads((FIXTURES / "fit-v1.json").read_text())
    assert (fit.n_components, fit.columns) == (2, ("eruptions", "waiting"))
    assert fit.selection["bic"].tolist() == pytest.approx(expected["bic"])
    np.testing.assert_allclose(fit.model.beta, expected["beta"], rtol=1e-9)
    np.testing.assert_allclose(fit.draws["gamma"][:, -1], expected["last_gamma"], rtol=1e-9)
    np.testing.assert_allclose(fit.predict_proba(X), fit.probabilities, atol=1e-9)
    assert fit.extend(10, X).draws["loglik"].shape == (3, 30)


@pytest.mark.parametrize("sampler", ["auto", "gibbs", "paper"])
def test_extending_gives_the_draws_of_a_longer_run(sampler, tmp_path):
    fit, longer = (short_fit(B, sampler=sampler, draws=draws) for draws in (30, 70))
    fit.save(tmp_path / "fit")
    assert fit.extend(15).extend(25) is fit
    assert_same_draws(fit, longer)
    np.testing.assert_array_equal(fit.probabilities, longer.probabilities)
    assert_same_draws(mnig.load(tmp_path / "fit").extend(40, B.tolist()), longer)


@pytest.mark.parametrize(
    "X, message",
    [(None, "does not hold its data"), (B[:-1], "399 rows, not 400"), (B[::-1], "order differ")],
)
def test_extending_a_loaded_fit_needs_the_same_data(saved, X, message):
    with pytest.raises(ValueError, match=message):
        mnig.load(saved[1]).extend(10, X)


def test_damaged_files(saved):
    path, data = saved[1], saved[1].read_bytes()
    flipped = bytearray(data)
    flipped[data.index(b"0/states.npy") + 500] ^= 1
    for content in (data[:-10], data[: len(data) // 2], data[:10], flipped):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="truncated or damaged"):
            mnig.load(path)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda header, _: header.update(version=2), "version 2, but this mnig reads up to 1"),
        (lambda header, _: header.update(format="other"), "not an mnig fit"),
        (lambda header, _: header.update(d=3), "damaged"),
        (lambda _, arrays: arrays.pop("0/states"), "damaged"),
        (lambda _, arrays: arrays["1/order"].fill(7), "damaged"),
        (lambda _, arrays: arrays.update(extra=np.array([{}])), "damaged"),  # a pickle
    ],
)
def test_changed_files(saved, change, message):
    rewrite(saved[1], change)
    with pytest.raises(ValueError, match=message):
        mnig.load(saved[1])


def test_foreign_files(tmp_path):
    np.savez(tmp_path / "a.npz", x=B)
    np.save(tmp_path / "b.npy", B)
    (tmp_path / "c.npz").touch()
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="not an mnig fit"):
            mnig.load(path)


def test_a_failed_save_keeps_the_old_file(saved, monkeypatch):
    fit, path = saved
    before = path.read_bytes()

    def fill_the_disk(file, **_):
        file.write(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        fit.save(path)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == before
