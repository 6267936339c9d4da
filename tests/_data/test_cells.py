"""Tied values."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mnig
import tied
from helpers import GROUPS, assert_same_draws, choose, short_fit, two_groups
from mnig import adjusted_rand_index as ari
from mnig._core.row_pass import Mode, RowPass
from mnig._core.rows import Rows
from mnig._data.block import Block
from mnig._data.cells import learn_cells
from mnig._model.families import STRUCTURES

pytestmark = pytest.mark.filterwarnings("ignore::mnig.ConvergenceWarning")
B = two_groups()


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


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", tied.KINDS)
def test_ties_do_not_decide_the_result(kind, seed):
    fit = short_fit(tied.KINDS[kind](np.random.default_rng(seed)), range(1, 5), warmup=100)
    assert fit.n_components == 2
    assert ari(fit.labels, GROUPS) > 0.9


@pytest.mark.parametrize("sampler", ["gibbs", "paper"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_each_sampler_and_family_reads_piles(sampler, structure):
    X = tied.KINDS["half zeros"](np.random.default_rng(0))
    X[:, 0] += 8 * GROUPS  # or spheres could not part the groups even with no pile
    options = {"sampler": sampler, "structure": structure}
    assert ari(short_fit(X, **options).labels, GROUPS) > 0.97


def test_a_given_rounding_replaces_the_intervals():
    X = tied.KINDS["half zeros"](np.random.default_rng(0))
    exact = short_fit(X, prior=mnig.Prior(rounding=[0, 0, 1e-3]))
    assert ari(exact.labels, X[:, 2] == 0) > 0.9
    assert "Ties" not in str(exact)


@settings(max_examples=20)
@given(st.sampled_from(list(tied.KINDS)), st.integers(0, 100), st.integers(0, 100))
def test_noise_of_1e_12_of_a_range_changes_no_partition(kind, seed, noise_seed):
    X = tied.KINDS[kind](np.random.default_rng(seed)).astype(float)
    noise = np.random.default_rng(noise_seed).uniform(-1e-12, 1e-12, X.shape) * np.ptp(X, axis=0)
    clean, noisy = (short_fit(Y, [1, 2, 3], sampler="gibbs", draws=200) for Y in (X, X + noise))
    assert ari(clean.labels, noisy.labels) == 1
    # The intervals themselves are the same, so this is no luck of well separated groups.
    a, b = (fit._posterior.target.frame for fit in (clean, noisy))
    np.testing.assert_allclose(a.smoothing, b.smoothing, atol=1e-9)
    np.testing.assert_allclose(a.cells.spread, b.cells.spread, atol=1e-8)


def intervals(column):
    """Each pile's value, and its interval's ends."""
    (step,), cells, _ = learn_cells(
        np.array(column, float)[:, None], np.ones(len(column), bool), None
    )
    value, half = (cells.low + cells.high) / 2, np.sqrt(3 * cells.spread**2 + step**2 / 4)
    return np.column_stack([value, value + cells.shift - half, value + cells.shift + half])


def test_the_intervals():
    grid = np.repeat([1, 2, 3, 4], [30, 100, 100, 30])
    assert not intervals(grid).size  # its step covers it
    np.testing.assert_allclose(
        intervals([*grid, 2.4]), [[k, k - 0.5, k + 0.5] for k in (1, 2, 3, 4)], atol=1e-5
    )
    uneven = intervals(np.repeat([0, 4, 6, 7, 7.5], 50))
    np.testing.assert_allclose(uneven[1:3], [[4, 2, 5], [6, 5, 6.5]], atol=1e-5)
    # Half as many rows as the pile has lie within 0.5 of it.
    clipped = intervals([0] * 100 + list(np.arange(1, 301) / 100))
    np.testing.assert_allclose(clipped, [[0, -1.5, 0]], atol=1e-5)


def test_a_tight_group_beside_far_codes_is_not_float_noise():
    column = np.r_[np.repeat([1, 2, 3, 4, 5], 40), [1e6] * 50, [-1e6] * 50]
    assert learn_cells(column[:, None], np.ones(300, bool), None)[0] == 1


def test_the_report_has_one_line_and_no_warning():
    X = pd.DataFrame(np.maximum(np.c_[B, B[::-1, 0]], 0), columns=["a", "b", "c"])
    with warnings.catch_warnings():
        warnings.simplefilter("error", mnig.DataWarning)
        (note,) = (note for note in short_fit(X).notes if "Ties" in note)
    assert re.fullmatch(r"Ties in 3 columns .* 5\d% of column '[ac]' at its limit, 0\.", note)


def test_copies_of_one_row_do_not_hide_the_groups():
    fit = choose(np.vstack([B, np.tile([0.5, 4], (100, 1))]))
    assert fit.n_components <= 3  # the copies may be a group, but no slices follow
    assert ari(fit.labels[:400], GROUPS) > 0.9


def test_a_prediction_depends_on_its_own_row_alone(tmp_path):
    X = tied.KINDS["log1p of counts"](np.random.default_rng(0))
    short_fit(X).save(tmp_path / "fit.npz")
    fit = mnig.load(tmp_path / "fit.npz")
    for rows in (X, X.astype(np.float32)):
        alone = [fit.predict_proba(row[None])[0] for row in rows[::20]]
        np.testing.assert_allclose(np.log(alone), np.log(fit.probabilities[::20]), atol=1e-3)
    np.testing.assert_allclose(fit.logpdf(X), fit.model.logpdf(X))
    assert_same_draws(fit.extend(5, X), short_fit(X).extend(5))


def test_rows_read_in_place_meet_the_same_piles_as_kept_tiles():
    X = np.c_[tied.KINDS["log1p of counts"](np.random.default_rng(0)), np.maximum(B, 0)]
    posterior = short_fit(X)._posterior
    sums = [
        RowPass(
            Rows(Block(X), posterior.target.frame, kept), 2, 0, 256, np.zeros(1, np.uint8)
        ).sums(posterior.estimate, Mode.DRAW, 1)
        for kept in (False, True)
    ]
    np.testing.assert_array_equal(*sums)
