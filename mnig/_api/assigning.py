"""Giving rows to clusters, for any result."""

from functools import partial
from typing import Any

import numpy as np

from mnig._base.checks import integer, require_memory
from mnig._data.frames import as_frame, like
from mnig._model.imputing import imputed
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

    def impute(self, X: Any, draws: int | None = None, *, rng: Any = None) -> Any:
        """X with the posterior mean of each missing cell, given the rest of its row.

        With `draws`, that many completed copies instead, each under another draw of the
        parameters: a list for a data frame, and otherwise an array of shape (draws, n, d).
        A data frame keeps its type, its index and its other columns. No value is put beyond
        a limit at which its column has a pile.
        """
        study, predictor = self._study, self._predictor
        states, entropy, table = predictor.states, None, study.new_rows(X, missing=True)
        if draws is not None:
            draws, rng = integer("draws", draws, 1), np.random.default_rng(rng)
            require_memory(8 * draws * table.n * table.d, f"{draws:,} copies", "Lower draws.")
            picks = (np.arange(draws) + rng.random()) / draws * len(states)
            states, entropy = states[picks.astype(int)], int(rng.integers(2**63))
        fill = partial(imputed, predictor.frame, states, predictor.count, entropy)
        filled = table.apply(fill, predictor.run_rows, study.n_jobs)
        if draws is None:
            return like(X, study.names, filled)
        copies = [like(X, study.names, filled[:, k]) for k in range(draws)]
        return np.stack(copies) if as_frame(X) is None else copies

    def _of_new_rows(self, what: str, predictor: Predictor, X: Any) -> Any:
        return predictor.apply(what, self._study.new_rows(X), self._study.n_jobs)
