"""Missing cells, as users meet them."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import integrate, stats

import mnig
from helpers import GROUPS, assert_same_draws, short_fit, two_groups
from mnig import adjusted_rand_index as ari
from mnig.sklearn import MNIGMixture

pytestmark = pytest.mark.filterwarnings("ignore::mnig.ConvergenceWarning")
DATA = mnig.datasets.simulation2(rng=0)
HIDDEN = np.random.default_rng(0).random(DATA.X.shape) < 0.25
HIDDEN[0] = True
X = np.where(HIDDEN, np.nan, DATA.X)
FRAME = pd.DataFrame(X, columns=list("abcd"), index=np.arange(500) * 2)


@pytest.fixture(scope="module")
def fit():
    return short_fit(FRAME, [2, 3, 4], missing="model", draws=50)


def mixtures(fit):
    names = ("weights", "mu", "beta", "gamma", "delta", "dispersion")
    flat = [fit.draws[name].reshape(-1, *fit.draws[name].shape[2:]) for name in names]
    return [mnig.Mixture(w, list(map(mnig.MNIG, *rest))) for w, *rest in zip(*flat, strict=True)]


def test_the_groups_are_found(fit):
    assert fit.n_components == 3
    assert ari(fit.labels, DATA.labels) > 0.95


def test_inference_is_that_of_each_rows_margin(fit):
    models = mixtures(fit)
    for i in range(1, 12):
        seen = np.flatnonzero(~HIDDEN[i])
        shares = [model.marginal(seen).predict_proba(X[[i]][:, seen])[0] for model in models]
        np.testing.assert_allclose(fit.probabilities[i], np.mean(shares, axis=0), atol=1e-10)
        assert fit.logpdf(X[[i]]) == pytest.approx(fit.model.marginal(seen).logpdf(X[[i]][:, seen]))
    assert fit.loglik == pytest.approx(fit.model.logpdf(X).sum())
    assert abs(fit.selection["waic"][1] - fit.selection["aic"][1]) < 25


def test_a_row_with_nothing_observed_gets_the_weights(fit):
    np.testing.assert_allclose(fit.probabilities[0], fit.draws["weights"].mean(axis=(0, 1)))
    assert fit.logpdf(X[:1]) == pytest.approx(0, abs=1e-10)


def test_imputations_against_quadrature():
    data = mnig.datasets.simulation1(rng=0).X
    fit = short_fit(data, chains=1, draws=20)  # complete rows can be a model for incomplete ones
    grid = np.linspace(-60, 80, 14_001)
    joint = np.array([model.pdf(np.c_[grid, np.full_like(grid, 4)]) for model in mixtures(fit)])
    density = (joint / integrate.simpson(joint, x=grid)[:, None]).mean(axis=0)
    mean = integrate.simpson(grid * density, x=grid)
    np.testing.assert_allclose(fit.impute([[np.nan, 4]]), [[mean, 4]], rtol=1e-5)

    drawn = fit.impute(np.tile([np.nan, 4], (5000, 1)), draws=20, rng=0)
    assert drawn.shape == (20, 5000, 2)
    assert len(np.unique(drawn[..., 0])) == 100_000

    def pvalue(x):
        cdf = integrate.cumulative_simpson(density, x=grid, initial=0)
        return stats.kstest(x, lambda x: np.interp(x, grid, cdf)).pvalue

    assert pvalue(drawn[..., 0].ravel()) > 1e-4 > pvalue(1.03 * drawn[..., 0].ravel())


def test_a_frame_comes_back_in_its_own_form(fit):
    filled, given = fit.impute(X), FRAME.assign(note="x")[["d", "note", "c", "b", "a"]]
    np.testing.assert_array_equal(filled[~HIDDEN], DATA.X[~HIDDEN])
    assert np.isnan(X[0]).all()
    pd.testing.assert_frame_equal(
        fit.impute(given), given.fillna(pd.DataFrame(filled, FRAME.index, FRAME.columns))
    )
    for table in (pl.from_pandas(given), pa.table(given.reset_index(drop=True))):
        found = fit.impute(table)
        assert type(found) is type(table)
        np.testing.assert_array_equal(found["a"], filled[:, 0])
    pd.testing.assert_series_equal(fit.impute(FRAME.loc[2]), fit.impute(FRAME).loc[2])
    copies = fit.impute(given, 2, rng=1)
    np.testing.assert_array_equal(copies[1][list("abcd")], fit.impute(X, 2, rng=1)[1])
    assert (copies[0]["a"] != copies[1]["a"]).sum() == HIDDEN[:, 0].sum()


def test_no_imputation_passes_a_limit():
    Y = np.maximum(two_groups(), 0)
    Y[::5, 0] = np.nan
    assert short_fit(Y, missing="model").impute(Y, 10, rng=0).min() == 0


@pytest.mark.parametrize(
    "form",
    [
        np.ma.masked_array(DATA.X, HIDDEN),
        np.where(HIDDEN, None, X).tolist(),
        FRAME.astype("Float64"),
        pl.from_pandas(FRAME),
        pa.table(FRAME.reset_index(drop=True)),
        da.ma.masked_array(da.from_array(DATA.X), HIDDEN),
        np.where(HIDDEN, -np.nan, X),
    ],
    ids=lambda form: type(form).__name__,
)
def test_every_mark_of_a_missing_cell(form):
    options = {"n_components": 3, "init": "kmeans", "warmup": 0, "draws": 8}
    expected = short_fit(X, missing="model", **options)
    assert_same_draws(short_fit(form, missing="model", **options), expected)
    expected.extend(1, form)
    with pytest.raises(ValueError, match='missing="model"'):
        mnig.fit(form)


def test_the_default_refuses_missing_cells_in_new_rows_too():
    with pytest.raises(ValueError, match='missing="model"'):
        short_fit(two_groups()).predict([[0, np.nan]])


def test_complete_rows_give_the_default_fit():
    assert_same_draws(short_fit(DATA.X, 3, missing="model"), short_fit(DATA.X, 3))


@pytest.mark.parametrize(
    "column, message",
    [
        (np.nan, "column 4 of X has no values"),
        (np.inf, "column 4 is inf"),
        (X[:, 0] * 0, "constant"),
        (X.sum(axis=1), "linear combination"),
    ],
)
def test_bad_columns(column, message):
    with pytest.raises(ValueError, match=message):
        mnig.fit(np.c_[X, np.broadcast_to(column, 500)], missing="model")


@pytest.mark.parametrize("structure", ["full", "diag"])
def test_no_complete_row_and_each_with_its_own_pattern(structure):
    rng = np.random.default_rng(0)
    Y = np.where(
        rng.random((400, 24)) < 0.4, np.nan, rng.normal(size=(400, 24)) + 3 * GROUPS[:, None]
    )
    fit = short_fit(
        Y * np.geomspace(1e-30, 1e30, 24),
        missing="model",
        structure=structure,
        sampler="gibbs",
        chains=1,
    )
    assert ari(fit.labels, GROUPS) > 0.98


def test_threads_dask_executors_and_checkpoints_give_the_same_draws(tmp_path):
    Y = np.round(DATA.model.rvs(52_000, rng=0)[0].clip(-4), 1)
    Y[20_000::7, 1] = Y[5, 0] = np.nan
    options = {
        "missing": "model",
        "chains": 1,
        "init": "kmeans",
        "sampler": "gibbs",
        "warmup": 4,
        "draws": 8,
    }
    one, lazy = short_fit(Y, n_jobs=1, **options), da.from_array(Y, chunks=30_000)
    path = tmp_path / "run.npz"
    with ThreadPoolExecutor(1) as pool:
        for more in ({"n_jobs": 2}, {"executor": pool, "checkpoint": path}, {"checkpoint": path}):
            assert_same_draws(short_fit(Y, **options, **more), one)
    assert_same_draws(short_fit(lazy, **options), one)
    np.testing.assert_array_equal(one.impute(lazy).compute(), one.impute(Y))
    np.testing.assert_array_equal(one.impute(lazy, 2, rng=0).compute(), one.impute(Y, 2, rng=0))


def test_a_saved_fit_still_takes_missing_cells(fit):
    loaded = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(loaded.predict_proba(X), fit.probabilities)
    np.testing.assert_array_equal(loaded.merge(2).predict(X), fit.merge(2).labels)
    assert loaded.extend(5, X).draws["loglik"].shape == (3, 55)


def test_plots(fit):
    mnig.plot.pairs(fit, FRAME).canvas.draw()
    assert np.isfinite(mnig.plot.contour(fit, FRAME).get_xlim()).all()
    plt.close("all")


def test_the_estimator():
    quick = {"missing": "model", "warmup": 20, "draws": 30, "max_draws": 30}
    model = MNIGMixture(3, random_state=0, **quick).fit(np.ma.masked_array(DATA.X, HIDDEN))
    assert ari(model.predict(X), DATA.labels) > 0.95
    with pytest.raises(ValueError, match='missing="model"'):
        MNIGMixture().fit(X)
