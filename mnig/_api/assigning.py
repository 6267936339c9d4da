"""Giving rows to clusters, for any result."""

from typing import Any

import numpy as np

from mnig._model.predict import Grouping
from mnig._posterior.fitted import Fitted


class Assigner:
    """Clusters that are a model's components, or groups of them.

    What it hands out are copies, which callers may change.
    """

    _study: Fitted
    _kept: Any  # results for the fitted rows
    _predictor: Any

    @property
    def labels(self) -> Any:
        """Each fitted row's most probable cluster; equal to ``predict(X)``."""
        labels = self._study.of_fitted_rows("labels", self._kept, self._predictor)
        return labels.astype(np.intp)

    @property
    def probabilities(self) -> Any:
        """Each fitted row's membership probabilities; equal to ``predict_proba(X)``."""
        return self._study.of_fitted_rows("probabilities", self._kept, self._predictor).copy()

    def predict_proba(self, X: Any) -> Any:
        """Membership probabilities, (n, clusters), averaged over the posterior.

        A data frame's columns are matched by name.
        """
        return self._of_new_rows("probabilities", self._predictor, X)

    def predict(self, X: Any) -> Any:
        """The most probable cluster of each row."""
        return self._of_new_rows("labels", self._predictor, X).astype(np.intp)

    def _of_new_rows(self, what: str, predictor: Grouping, X: Any) -> Any:
        return predictor.apply(what, self._study.new_rows(X), self._study.n_jobs)
