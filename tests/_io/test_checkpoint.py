"""Resuming."""

import subprocess
import sys

import numpy as np
import pytest

import mnig
from helpers import FIXTURES, assert_same_draws, short_fit, two_groups
from mnig._data.table import LocalTable

pytestmark = pytest.mark.filterwarnings("ignore::mnig.ConvergenceWarning")
B = two_groups()


KILLED = """
import os, signal, sys, mnig, mnig._io.checkpoint as c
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
    calls, real = [], LocalTable.source
    monkeypatch.setattr(LocalTable, "source", lambda *a: calls.append(1) or real(*a))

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


def test_checkpoint_version_1_still_resumes(tmp_path):
    """Written by the call below."""
    path = tmp_path / "run.npz"
    path.write_bytes((FIXTURES / "checkpoint-v1.npz").read_bytes())
    options = {"chains": 1, "init": "kmeans", "sampler": "gibbs", "draws": 8}
    fit = short_fit(mnig.datasets.faithful().X, checkpoint=path, **options)
    assert fit.loglik == pytest.approx(-1116, abs=10)
    with np.load(FIXTURES / "checkpoint-v1.npz") as old, np.load(path) as new:
        np.testing.assert_array_equal(new["words"][: len(old["words"])], old["words"])
