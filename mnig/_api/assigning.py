"""Giving rows to clusters, for any result."""

from typing import Any

import numpy as np

from mnig._data.convert import as_table
from mnig._model.predict import Predictor
from mnig._posterior.candidates import Study


class Assigner:
    """Clusters that are a candidate's components, or groups of them.

    What it hands out are copies, which callers may change.
    """

    _study: Study
    _candidate: Any
    _predictor: Any

    @property
    def labels(self) -> Any:
        """Each fitted row's most probable cluster; equal to ``predict(X)``."""
        labels = self._study.of_fitted_rows("labels", self._candidate, self._predictor)
        return labels.astype(np.intp)

    @property
    def probabilities(self) -> Any:
        """Each fitted row's membership probabilities; equal to ``predict_proba(X)``."""
        return self._study.of_fitted_rows("probabilities", self._candidate, self._predictor).copy()

    def predict_proba(self, X: Any) -> Any:
        """Membership probabilities, (n, clusters), averaged over evenly spaced draws.

        They number at most 200, or up to 1,000 for a fit of under 2,000 rows. A data frame's
        columns are matched by name.
        """
        return self._of_new_rows("probabilities", self._predictor, X)

    def predict(self, X: Any) -> Any:
        """The most probable cluster of each row."""
        return self._of_new_rows("labels", self._predictor, X).astype(np.intp)

    def _of_new_rows(self, what: str, predictor: Predictor, X: Any) -> Any:
        table = as_table(X, self._study.names, self._study.d)
        table.scan(self._study.n_jobs)
        return predictor.apply(what, table, self._study.n_jobs)
