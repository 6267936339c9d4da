"""The estimator."""

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import mnig
from helpers import GROUPS, two_groups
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
