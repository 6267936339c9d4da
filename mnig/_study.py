"""All the candidates of one call to `fit`, with what they share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mnig import _criteria
from mnig._chain import Chain, advance, loglik_at
from mnig._checks import Array, Names
from mnig._engine import Engine
from mnig._posterior import Posterior
from mnig._table import Table, as_table
from mnig._target import Key, Target


@dataclass(eq=False)
class Candidate:
    """A candidate with draws. `scores` and `kept_rows` fill up as they are asked for."""

    posterior: Posterior
    loglik: float
    scores: dict[str, float]
    kept_rows: dict[str, Any] = field(default_factory=dict)  # labels and probabilities


@dataclass(eq=False)
class Study:
    n: int
    d: int
    names: Names
    fingerprint: str
    criterion: str
    relabel: str
    n_jobs: int | None
    table: Table | None
    notes: list[str]
    metadata: dict[str, Any] = field(default_factory=dict)
    candidates: dict[Key, Candidate] = field(default_factory=dict)
    skipped: dict[Key, str] = field(default_factory=dict)  # "pruned", or "failed: " and why
    rivals: dict[Key, str] = field(default_factory=dict)

    def rows(self, purpose: str, X: Any = None) -> Table:
        """The rows that were fitted, given again as X or still held, checked to be the same."""
        table = self.table if X is None else as_table(X, self.names, self.d)
        if table is None:
            raise ValueError(f"A loaded fit does not hold its data. {purpose}")
        if (X is not None or not table.owned) and (
            table.n != self.n or table.scan(self.n_jobs).fingerprint != self.fingerprint
        ):
            cause = f"it has {table.n:,} rows, not {self.n:,}"
            if table.n == self.n:
                cause = "some values or their order differ"
            raise ValueError(f"X is not the data that was fitted: {cause}. {purpose}")
        return table

    def score(self, key: Key, criterion: str | None = None) -> float:
        candidate, criterion = self.candidates[key], criterion or self.criterion
        if criterion not in candidate.scores:
            predictor = candidate.posterior.predictor
            table = self.rows("Fit again to compute the other criteria.")
            totals = table.collect(predictor.totals, predictor.run_rows, self.n_jobs)
            candidate.scores |= _criteria.from_draws(
                candidate.scores["bic"], np.sum(totals, axis=0)
            )
        return candidate.scores[criterion]

    def ranked(self) -> list[Key]:
        return sorted(self.candidates, key=self.score)

    def sample(
        self,
        engine: Engine,
        table: Table,
        work: dict[Key, tuple[Target, list[Chain], int]],
        append: bool,
    ) -> dict[Key, str]:
        """Run each key's chains for its number of draws, and return why any key failed."""

        def run(key: Key, chain: Chain) -> Any:
            try:
                return advance(engine, table, work[key][0], chain, work[key][2])
            except FloatingPointError as error:
                return str(error)

        def gather(key: Key) -> Candidate | str:
            target, mine = (
                work[key][0],
                [r for (k, _), r in zip(tasks, runs, strict=True) if k == key],
            )
            for result in mine:
                if isinstance(result, str):
                    return result
            states = np.stack([r.states for r in mine])
            logliks = np.stack([r.loglik for r in mine]) + self.n * target.frame.log_jacobian
            if append:
                old = self.candidates[key].posterior
                states, logliks = np.hstack([old.states, states]), np.hstack([old.logliks, logliks])
            return self._candidate(engine, table, target, [r.chain for r in mine], states, logliks)

        tasks = [(key, chain) for key, (_, chains, _) in work.items() for chain in chains]
        runs = engine.map(lambda task: run(*task), tasks)
        results = dict(zip(work, engine.map(gather, work), strict=True))
        self.candidates.update({k: r for k, r in results.items() if isinstance(r, Candidate)})
        return {k: r for k, r in results.items() if isinstance(r, str)}

    def _candidate(
        self,
        engine: Engine,
        table: Table,
        target: Target,
        chains: list[Chain],
        states: Array,
        logliks: Array,
    ) -> Candidate | str:
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                posterior = Posterior.relabelled(target, chains, states, logliks, self.relabel)
                loglik = loglik_at(engine, table, target, posterior.estimate)
                # An average that fits worse than the draws do lies between modes.
                if loglik < logliks[posterior.kept].mean():
                    estimates = posterior.local_estimates()
                    local = [loglik_at(engine, table, target, state) for state in estimates]
                    if max(local) > loglik:
                        loglik = max(local)
                        posterior = posterior.estimated_by(estimates[local.index(loglik)])
                _ = posterior.model
        except (FloatingPointError, ValueError) as error:
            return f"the draws are degenerate ({error})"
        if not np.isfinite(loglik):
            return "the point estimate has no finite log-likelihood"
        scores = _criteria.from_estimate(loglik, target.n_parameters, self.n)
        return Candidate(posterior, loglik, scores)
