"""`Populations`: the components of a fit, merged."""

from dataclasses import replace

from mnig._api.assigning import Assigner
from mnig._posterior.candidates import Candidate, Study
from mnig._posterior.merging import Step, membership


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

    def __init__(self, study: Study, candidate: Candidate, step: Step) -> None:
        weights = candidate.posterior.model.weights
        groups = sorted(step.groups, key=lambda group: -weights[group].sum())
        self.members = tuple(tuple(sorted(group)) for group in groups)
        self.weights, self.overlap = weights @ membership(groups), step.overlap
        self._study, self._candidate = study, candidate
        self._predictor = replace(candidate.posterior.predictor, members=membership(groups))

    def __repr__(self) -> str:
        lines = [f"{self.n_clusters} populations, which overlap by at most {self.overlap:.1%}"]
        for k, (weight, members) in enumerate(zip(self.weights, self.members, strict=True)):
            lines.append(f"  {k}: weight {weight:.3f}, components {', '.join(map(str, members))}")
        return "\n".join(lines)

    @property
    def n_clusters(self) -> int:
        """The number of populations."""
        return len(self.members)
