"""Inputs that break other mixture libraries."""

import os
import signal
import subprocess
import sys
import threading
import time
import warnings

import numpy as np
import pandas as pd
import pytest

import mnig
from helpers import GROUPS, assert_same_draws, short_fit, two_groups, unaligned
from mnig import adjusted_rand_index as ari

pytestmark = pytest.mark.filterwarnings("ignore::mnig.ConvergenceWarning")
B = two_groups()


def choose(X, most=4, **options):
    return mnig.fit(X, range(1, most + 1), max_draws=500, rng=0, **options)


def changed(row, column, value, dtype=float):
    X = B.astype(dtype)
    X[row, column] = value
    return X


@pytest.mark.parametrize(
    "X", [(B + 1e4).astype(np.float32), B + 1e9, np.round(100 * B).astype(int) + 10**12]
)
def test_offsets_and_types_give_the_result_of_centred_float64(X):
    centred = X.astype(float) - X.astype(float).mean(axis=0)
    found, expected = short_fit(X, [1, 2, 3]), short_fit(centred, [1, 2, 3])
    np.testing.assert_array_equal(found.labels, expected.labels)
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-4)


@pytest.mark.parametrize(
    "scale, shift", [([1e3, 1], 0), (500, 1000), (1e-6, 0), (1e90, 0), ([1e-80, 1e80], 0)]
)
def test_units_move_the_loglik_by_the_jacobian_alone(scale, shift):
    found, expected = short_fit(B * scale + shift, [1, 2, 3]), short_fit(B, [1, 2, 3])
    assert found.n_components == 2
    np.testing.assert_array_equal(found.labels, expected.labels)
    jacobian = 400 * np.log(np.broadcast_to(scale, 2)).sum()
    assert found.loglik + jacobian == pytest.approx(expected.loglik, abs=1e-3)
    assert found.model.logpdf(B * scale + shift).sum() == pytest.approx(found.loglik)


@pytest.mark.parametrize("counts", [2, range(1, 5)])
@pytest.mark.parametrize(
    "rows", [[[1e4, 1e4]], [[0, 1e4]], [[1e9, -1e9]], [[99999, 0], [0, -99999], [500, 500]]]
)
def test_outliers_leave_the_groups_separated(rows, counts):
    X = np.vstack([B, rows])
    assert ari(mnig.fit(X, counts, max_draws=500, rng=0).labels[:400], GROUPS) > 0.97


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


@pytest.mark.parametrize("X", [B[:, 1], B[:, 1:], B[:, 1].tolist(), pd.Series(B[:, 1], name="y")])
def test_one_column(X):
    fit = choose(X)
    assert ari(fit.labels, GROUPS) == 1
    x = np.linspace(-20, 30, 5001)
    assert np.exp(fit.logpdf(x)).sum() * 0.01 == pytest.approx(1, abs=1e-6)
    assert np.isfinite(fit.summary()).all(axis=None)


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


@pytest.mark.parametrize(
    "options, message",
    [
        ({"n_components": 0}, "between 1 and 200"),
        ({"n_components": range(1, 10**12)}, "between 1 and 200"),
        ({"n_components": 2.5}, "must be an integer"),
        ({"n_components": []}, "is empty"),
        ({"chains": 0}, "chains must be"),
        ({"draws": 100, "max_draws": 50}, "max_draws must be at least 100"),
        ({"sampler": "nuts"}, "'auto', 'gibbs', 'paper'"),
        ({"skew": "no"}, "skew must be one of"),
        ({"init": np.zeros(3)}, r"shape \(400,\)"),
        ({"init": GROUPS, "n_components": 3}, "2 distinct labels"),
        ({"prior": {"a0": 1}}, "must be an mnig.Prior"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"draws": 10**12}, "GiB. Lower draws"),
        ({"max_draws": 10**12}, "GiB. Lower draws, max_draws"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mnig.fit(B, **options)


@pytest.mark.parametrize(
    "fields",
    [
        {"scale": np.eye(3)},
        {"scale": [1, 2]},
        {"scale": [[1, 2], [2, 1]]},
        {"scale": -1},
        {"kappa_mu": np.nan},
        {"kappa_b": [1, 2]},
        {"concentration": 0},
        {"df": 1},
        {"scale_df": 0.5},
        {"a0": 0.5},
        {"a3": "x"},
        {"rounding": [1, 1, 1]},
        {"rounding": -1},
    ],
)
def test_a_bad_prior_names_the_field(fields):
    with pytest.raises(ValueError, match=f"Prior.{next(iter(fields))} "):
        mnig.fit(B, prior=mnig.Prior(**fields))


def test_too_few_distinct_rows():
    X = np.tile([[0, 0], [1, 0], [0, 1.5]], (100, 1))
    with pytest.raises(ValueError, match="5 components need as many distinct rows, but X has 3"):
        mnig.fit(X, 5)
    fit = short_fit(X, range(1, 6))
    assert [status[:6] for status in fit.selection["status"]] == ["ok"] * 3 + ["failed"] * 2
    assert "G = 5 failed" in str(fit)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["rounded", "binary"])
def test_discrete_columns(kind, seed):
    X = two_groups(seed)
    X = (
        np.round(X)
        if kind == "rounded"
        else np.c_[X, np.random.default_rng(9).integers(2, size=400)]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error", mnig.DataWarning)
        fit = choose(X)
    assert fit.n_components == 2
    assert ari(fit.labels, GROUPS) > 0.98


def test_rounding_can_be_set_or_zeroed():
    X = np.round(B, 1)
    plain = short_fit(X, prior=mnig.Prior(rounding=0))
    assert plain.loglik == pytest.approx(plain.logpdf(X).sum())
    assert (
        short_fit(X, prior=mnig.Prior(rounding=[2, 2])).loglik
        < short_fit(X).loglik
        < plain.loglik + 1
    )


@pytest.mark.parametrize(
    "X, message",
    [
        (np.minimum(B, [np.quantile(B[:, 0], 0.9), 99]), "10% of column 0 is tied at .* clipped"),
        (np.vstack([B, np.tile([0.5, 4], (100, 1))]), r"20% of the rows are copies of one row"),
    ],
)
def test_piles_are_named(X, message):
    with pytest.warns(mnig.DataWarning, match=message):
        fit = choose(X)
    assert np.isfinite(fit.loglik)
    assert np.isfinite(fit.probabilities).all()
    assert "narrow component" in " ".join(fit.notes)


def test_barely_enough_rows():
    fit = mnig.fit(np.random.default_rng(0).normal(size=(10, 5)), 2, max_draws=2000, rng=0)
    assert np.isfinite(fit.bic)
    assert mnig.fit([1.0, 2.0], max_draws=500, rng=0).n_components == 1


def test_tiny_groups_over_many_seeds():
    for seed in range(50):
        X = np.random.default_rng(seed).normal(size=(20, 2)) + 10 * (np.arange(20) >= 18)[:, None]
        fit = short_fit(X, range(1, 5), rng=seed)
        assert len(fit.selection) == 4
        assert np.isfinite(fit.probabilities).all()


def test_a_failing_candidate_is_listed_and_the_others_go_on(monkeypatch):
    real = mnig._study.advance

    def advance(engine, table, target, *args):
        if target.count == 3:
            raise FloatingPointError("overflow")
        return real(engine, table, target, *args)

    monkeypatch.setattr(mnig._study, "advance", advance)
    fit = short_fit(B, range(1, 5))
    assert fit.selection["status"].tolist() == ["ok", "ok", "failed: overflow", "ok"]
    assert list(fit.candidates) == [1, 2, 4]
    with pytest.raises(ValueError, match="No candidate could be fitted: G = 3 failed"):
        short_fit(B, 3)


def test_fifty_columns():
    parts = [mnig.MNIG(np.full(50, m), np.full(50, 0.05), 1, 1, np.eye(50)) for m in (0, 2)]
    truth = mnig.Mixture([0.5, 0.5], parts)
    X, labels = truth.rvs(5000, rng=0)
    fit = short_fit(X, chains=1, init="kmeans", sampler="gibbs", warmup=150)
    assert ari(fit.labels, labels) > 0.99
    gain = fit.loglik - truth.logpdf(X).sum()
    assert gain == pytest.approx(fit.n_parameters / 2, rel=0.3)  # Wilks


def test_prediction(faithful, faithful_fit):
    far = faithful_fit.predict_proba([[1e12, -1e12], [0, 1e90]])
    np.testing.assert_allclose(far.sum(axis=1), 1)
    with pytest.raises(ValueError, match="3 columns, but the model has 2"):
        faithful_fit.predict(np.ones((4, 3)))
    with pytest.raises(ValueError, match=r"lacks the columns \['waiting'\]"):
        faithful_fit.predict(faithful[["eruptions"]])
    reordered = faithful.assign(note="x")[["waiting", "note", "eruptions"]]
    np.testing.assert_array_equal(faithful_fit.predict(reordered), faithful_fit.labels)


def test_chains_in_different_modes_are_not_averaged():
    corner = np.repeat(np.arange(4), 100)
    X = np.random.default_rng(0).normal(size=(400, 2)) + np.c_[corner // 2 * 40, corner % 2 * 30]
    with pytest.warns(mnig.ConvergenceWarning, match="different modes"):
        fit = mnig.fit(X, chains=2, init=[corner // 2, corner % 2], max_draws=500, rng=0)
    assert not fit.converged
    assert max(ari(fit.labels, corner // 2), ari(fit.labels, corner % 2)) == 1
    assert fit.probabilities.max(axis=1).min() > 0.9
    assert fit.loglik > fit.draws["loglik"].mean(axis=1).min() - 20


def test_threads_do_not_change_the_draws():
    one, two = (short_fit(B, [1, 2, 3], n_jobs=n_jobs) for n_jobs in (1, 2))
    for count in (1, 2, 3):
        assert_same_draws(one.candidates[count], two.candidates[count])
    gamma = one.draws["gamma"]
    assert (gamma[0] != gamma[1]).all()
    assert (gamma != short_fit(B, [1, 2, 3], rng=1).draws["gamma"]).all()


INTERRUPTED = """
import signal, sys, threading, numpy, mnig
signal.signal(signal.SIGINT, signal.default_int_handler)
X = numpy.random.default_rng(0).normal(size=(int(sys.argv[1]), 3))
try:
    print("fitting", flush=True)
    mnig.fit(X, 2, init="kmeans", warmup=0, draws=10**6, n_jobs=2, checkpoint=sys.argv[2])
except KeyboardInterrupt:
    print("threads", threading.active_count(), flush=True)
"""


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("rows", [2000, 300_000])
def test_ctrl_c_ends_a_fit_that_would_take_minutes(rows, tmp_path):
    command = [sys.executable, "-c", INTERRUPTED, str(rows), tmp_path / "run.npz"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        watchdog = threading.Timer(60, process.kill)
        watchdog.start()
        assert process.stdout.readline() == "fitting\n"
        time.sleep(1.5)
        process.send_signal(signal.SIGINT)
        output = process.stdout.read()
        watchdog.cancel()
    assert output == "threads 1\n"
    assert [path.name for path in tmp_path.iterdir()] == ["run.npz"]
    with np.load(tmp_path / "run.npz") as archive:
        assert archive.zip.testzip() is None
