"""scikit-learn, ArviZ and matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import mnig
from helpers import GROUPS, short_fit, two_groups
from mnig.sklearn import MNIGMixture

pytestmark = pytest.mark.filterwarnings("ignore::mnig.ConvergenceWarning")
B = two_groups()
QUICK = {"warmup": 20, "draws": 30, "max_draws": 30}


@pytest.mark.parametrize("estimator", [MNIGMixture(), MNIGMixture(2, **QUICK)], ids=["1", "2"])
def test_check_estimator(estimator):
    results = check_estimator(estimator, on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 35


def test_pipeline_and_grid_search():
    pipeline = make_pipeline(StandardScaler(), MNIGMixture(random_state=0, **QUICK))
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(pipeline, {"mnigmixture__n_components": [1, 2]}, cv=folds).fit(B)
    assert search.best_params_ == {"mnigmixture__n_components": 2}
    assert mnig.adjusted_rand_index(search.predict(B), GROUPS) == 1


def test_estimator_methods():
    model = MNIGMixture([1, 2, 3], random_state=np.random.RandomState(0), **QUICK)
    np.testing.assert_array_equal(model.fit_predict(B), model.predict_proba(B).argmax(axis=1))
    assert model.bic(B) == pytest.approx(model.fit_.bic)
    assert model.aic(B) == pytest.approx(model.fit_.selection["aic"][1])
    np.testing.assert_allclose(np.sort(model.means_[:, 1]), [0, 8], atol=0.3)
    X, labels = model.sample(500)
    assert (model.predict(X) == labels).mean() > 0.98


def test_to_arviz(faithful_fit):
    import arviz

    data = faithful_fit.to_arviz()
    assert data.posterior["dispersion"].dims == ("chain", "draw", "component", "column", "column2")
    waiting = data.posterior["mu"].sel(component=1, column="waiting")
    np.testing.assert_array_equal(waiting, faithful_fit.draws["mu"][..., 1, 1])
    np.testing.assert_array_equal(data.sample_stats["loglik"], faithful_fit.draws["loglik"])
    expected = mnig.diagnostics.ess(faithful_fit.draws["gamma"])
    np.testing.assert_allclose(arviz.ess(data, var_names=["gamma"])["gamma"], expected)


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def test_contour(faithful, faithful_fit, ax):
    assert mnig.plot.contour(faithful_fit, faithful, ["waiting", 0], ax=ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("waiting", "eruptions")
    shown = ax.collections[1].get_offsets()
    np.testing.assert_array_equal(shown, faithful[faithful_fit.labels == 1].to_numpy()[:, ::-1])
    assert mnig.plot.contour(faithful_fit, faithful, "waiting").get_ylabel() == "density"
    with pytest.raises(ValueError, match="'eruptions', 'waiting'"):
        mnig.plot.contour(faithful_fit, faithful, ["x", "y"])


def test_a_million_rows_are_thinned(faithful_fit, ax):
    mnig.plot.contour(faithful_fit, faithful_fit.model.rvs(10**6, rng=0)[0], ax=ax)
    assert sum(len(points.get_offsets()) for points in ax.collections[:2]) == 20_000


def test_intervals_and_selection(faithful_fit, ax):
    mnig.plot.intervals(faithful_fit, "gamma", level=0.9, ax=ax)
    row = faithful_fit.summary(0.9).loc["gamma[0]"]
    assert list(ax.lines[0].get_xdata()) == [row["lower"], row["upper"]]
    line = mnig.plot.selection(faithful_fit, "waic").lines[0]
    np.testing.assert_array_equal(line.get_ydata(), faithful_fit.selection["waic"])


def test_pairs_and_trace(ax):
    X = mnig.datasets.simulation2(rng=0).X
    fit = short_fit(X, 3)
    assert len(mnig.plot.pairs(fit, X).axes) == 10
    figure = mnig.plot.trace(fit, ["loglik", "mu"])
    np.testing.assert_array_equal(figure.axes[2].lines[0].get_ydata(), fit.draws["loglik"][2])
