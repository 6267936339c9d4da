"""Many rows: threads, memory maps, subsamples, checkpoints, executors and Dask."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import mnig
from helpers import assert_same_draws, short_fit, two_groups, unaligned

pytestmark = pytest.mark.filterwarnings("ignore::mnig.ConvergenceWarning")
MODEL = mnig.datasets.simulation1(rng=0).model
X = MODEL.rvs(70_001, rng=0)[0]
B = two_groups()
QUICK = {"chains": 2, "warmup": 16, "draws": 12, "init": "kmeans"}


@pytest.fixture(scope="module")
def local():
    return short_fit(X, **QUICK, n_jobs=1)


@pytest.mark.parametrize("n_jobs", [2, 5])
def test_a_split_pass_gives_the_same_draws(local, n_jobs):
    fit = short_fit(X, **QUICK, n_jobs=n_jobs)
    assert_same_draws(fit, local)
    np.testing.assert_array_equal(fit.probabilities, local.probabilities)
    assert fit.selection.equals(local.selection)


def test_kept_draws_use_every_row():
    fit = mnig.fit(X, 2, rng=0)
    assert fit.converged
    # Wilks: draws lie k/2 below the maximum, which lies k/2 above the truth.
    assert fit.loglik - fit.draws["loglik"].mean() == pytest.approx(17 / 2, abs=1.5)
    assert 0 < fit.loglik - MODEL.logpdf(X).sum() < 25
    assert fit.draws["weights"][..., 0].std() == pytest.approx(0.5 / len(X) ** 0.5, rel=0.15)


def test_a_rare_population_is_found():
    rng = np.random.default_rng(1)
    rare = mnig.MNIG([-2, -5], [0, 0], 2, 2, 0.3 * np.eye(2))
    Y, labels = mnig.Mixture([0.499, 0.499, 0.002], [*MODEL.components, rare]).rvs(200_000, rng=rng)
    fit = short_fit(Y, [2, 3], chains=1, draws=10)
    assert fit.n_components == 3
    assert ((fit.labels == 2) != (labels == 2)).sum() < 40


def test_a_float32_memory_map_is_not_copied(tmp_path):
    Y = np.lib.format.open_memmap(tmp_path / "X.npy", "w+", np.float32, (2_000_000, 8))
    np.random.default_rng(0).standard_normal(out=Y, dtype=np.float32)
    tracemalloc.start()
    fit = short_fit(Y, 1, chains=1, warmup=0, draws=8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.8 * Y.nbytes
    # The fit only borrows these rows, so it must notice a change, and still save its draws.
    for value in (Y[5, 0] + 1, np.nan):
        Y[5, 0] = value
        with pytest.raises(ValueError, match="not the data that was fitted"):
            _ = fit.labels
        with pytest.warns(mnig.DataWarning, match="WAIC are left out"):
            fit.save(tmp_path / "fit.npz")
        assert_same_draws(mnig.load(tmp_path / "fit.npz"), fit)


def test_a_bad_value_in_a_late_block_is_located():
    Y = X.copy()
    Y[69_000, 1] = np.nan
    for data in (Y, da.from_array(Y, chunks=9000)):
        with pytest.raises(ValueError, match="row 69000, column 1 is NaN"):
            mnig.fit(data)


KILLED = """
import os, signal, sys, mnig, mnig._checkpoint as c
c.LEAST_SECONDS, c.WRITING_SHARE, write = 0, 1e9, c.write_archive
def write_then_die(path, kind, version, header, arrays):
    write(path, kind, version, header, arrays)
    if len(header["calls"]) >= 40:
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
c.write_archive = write_then_die
mnig.fit(mnig.datasets.faithful().X, [1, 2, 3], checkpoint=sys.argv[1], rng=0)
"""


def test_a_killed_fit_resumes_to_the_same_draws(tmp_path, monkeypatch):
    path, faithful = tmp_path / "run.npz", mnig.datasets.faithful().X
    assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode != 0
    calls, real = [], mnig._table.LocalTable.source
    monkeypatch.setattr(mnig._table.LocalTable, "source", lambda *a: calls.append(1) or real(*a))

    def counted(**options):
        calls.clear()
        return mnig.fit(faithful, [1, 2, 3], rng=0, **options), len(calls)

    (unbroken, work), (resumed, rest) = counted(), counted(checkpoint=path, n_jobs=1)
    assert_same_draws(resumed, unbroken)
    assert 0 < rest <= work - 40
    assert counted(checkpoint=path)[1] == 0


def test_a_checkpoint_keeps_an_unseeded_fits_seed_and_refuses_other_fits(tmp_path):
    options = {"checkpoint": tmp_path / "run.npz", "rng": None}
    assert_same_draws(short_fit(B, **options), short_fit(B, **options))
    before = options["checkpoint"].read_bytes()
    with pytest.raises(ValueError, match="other data"):
        short_fit(B[::-1], **options)
    for change in ({"chains": 2}, {"rng": 1}, {"prior": mnig.Prior(a3=1)}):
        with pytest.raises(ValueError, match=f"other {next(iter(change))}"):
            short_fit(B, **options | change)
    assert options["checkpoint"].read_bytes() == before
    short_fit(B).save(tmp_path / "fit.npz")
    with pytest.raises(ValueError, match="not an mnig checkpoint"):
        short_fit(B, checkpoint=tmp_path / "fit.npz")


def test_a_process_pool_gives_the_same_draws():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same_draws(short_fit(B, [1, 2], executor=pool), short_fit(B, [1, 2]))


def test_arrays_may_arrive_at_odd_addresses():
    """As Dask's do. `make sanitize` reports any that the core reads as if it were aligned."""

    def sent(value):
        buffers = []
        data = pickle.dumps(value, 5, buffer_callback=buffers.append)
        return pickle.loads(data, buffers=[unaligned(np.asarray(b.raw())) for b in buffers])

    class Wire(ThreadPoolExecutor):
        def submit(self, function, *args):
            return super().submit(lambda: sent(function(*sent(args))))

    assert not sent(B).flags.aligned
    with Wire(1) as wire:
        fit = short_fit(B, executor=wire)
    assert_same_draws(fit, short_fit(B))
    predictor = fit._posterior.predictor
    np.testing.assert_array_equal(sent(predictor).probabilities(sent(B)), fit.probabilities)


def test_a_dask_array_without_a_cluster(local):
    assert_same_draws(short_fit(da.from_array(X, chunks=30_000), **QUICK), local)


@pytest.fixture
def client():
    # With worker processes and an explicit host, Dask binds and resolves only this address.
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options)
    with cluster, Client(cluster) as client:
        yield client


def test_dask_gives_the_same_draws(client, local):
    assert all("//127.0.0.1:" in address for address in client.nthreads())
    assert_same_draws(
        short_fit(B, [1, 2], init="kmeans", executor=client.get_executor()),
        short_fit(B, [1, 2], init="kmeans"),
    )
    fit = short_fit(da.from_array(X, chunks=(20_000, 1)), **QUICK)
    assert_same_draws(fit, local)
    assert isinstance(fit.labels, da.Array)
    np.testing.assert_array_equal(fit.labels.compute(), local.labels)
    np.testing.assert_allclose(fit.probabilities.compute(), local.probabilities)
    assert fit.selection["waic"][0] == pytest.approx(local.selection["waic"][0])


def test_losing_a_worker_does_not_change_the_result(client, local, monkeypatch):
    calls, real = [], client.map

    def map_then_kill(*args, **options):
        futures = real(*args, **options)
        calls.append(1)
        if len(calls) == 15:
            holder = next(address for address, keys in client.has_what().items() if keys)
            (nanny,) = (w for w in client.cluster.workers.values() if w.worker_address == holder)
            os.kill(nanny.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            while holder in client.nthreads():
                time.sleep(0.05)
        return futures

    monkeypatch.setattr(client, "map", map_then_kill)
    assert_same_draws(short_fit(da.from_array(X, chunks=10_000), **QUICK, n_jobs=1), local)
    assert len(calls) > 30
