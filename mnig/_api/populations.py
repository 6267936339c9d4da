"""`Populations`: the components of a fit, merged."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mnig._api.assigning import Assigner
from mnig._posterior.fitted import RowsUnavailable
from mnig._posterior.merging import membership


class Populations(Assigner):
    """Groups of a fit's components, numbered from 0 by decreasing weight.

    Attributes
    ----------
    members : tuple of tuples of int
        The components of each population.
    weights : array
        Their summed weights.
    overlap : float
        The largest probability that a row of one population is assigned to one other.
    """

    def __init__(self, fit: Any, groups: list[list[int]], overlap: float) -> None:
        self._fit = fit = fit._snapshot()  # extending the fit then leaves these populations alone
        study, candidate, weights = fit._study, fit._candidate, fit._posterior.model.weights
        groups = sorted(groups, key=lambda group: -weights[group].sum())
        self.members = tuple(tuple(sorted(group)) for group in groups)
        self.weights, self.overlap = weights @ membership(groups), overlap
        self._study, self._kept = study, candidate.kept_rows
        self._predictor = replace(candidate.posterior.predictor, members=membership(groups))

    def __getstate__(self) -> dict[str, Any]:
        state = {"_fit": self._fit, "members": self.members, "overlap": self.overlap}
        with suppress(RowsUnavailable):
            labels = self._study.of_fitted_rows("labels", self._kept, self._predictor)
            state |= {"labels": labels} if isinstance(labels, np.ndarray) else {}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        Populations.__init__(
            self, state["_fit"], list(map(list, state["members"])), state["overlap"]
        )
        if "labels" in state:
            self._kept[self._predictor.name("labels")] = state["labels"]

    def __repr__(self) -> str:
        lines = [f"{self.n_clusters} populations, which overlap by at most {self.overlap:.1%}"]
        for k, (weight, members) in enumerate(zip(self.weights, self.members, strict=True)):
            lines.append(f"  {k}: weight {weight:.3f}, components {', '.join(map(str, members))}")
        return "\n".join(lines)

    @property
    def n_clusters(self) -> int:
        """The number of populations."""
        return len(self.members)
