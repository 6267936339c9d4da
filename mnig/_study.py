"""All the candidates of one call to `fit`, with what they share."""

import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from mnig import _criteria
from mnig._chain import Chain, Run, advance, each_chain, loglik_at
from mnig._checks import Array, DataWarning, Names
from mnig._engine import Engine
from mnig._posterior import Posterior
from mnig._table import Table, as_table
from mnig._target import Key, Target


class RowsUnavailable(ValueError):
    """The fitted rows are needed, but are gone or have changed."""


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
            raise RowsUnavailable(f"A loaded fit does not hold its data. {purpose}")
        if (X is not None or not table.owned) and (
            table.n != self.n or table.fingerprint(self.n_jobs) != self.fingerprint
        ):
            cause = f"it has {table.n:,} rows, not {self.n:,}"
            if table.n == self.n:
                cause = "some values or their order differ"
            raise RowsUnavailable(f"X is not the data that was fitted: {cause}. {purpose}")
        return table

    def score(self, key: Key) -> float:
        """The criterion that chooses among the candidates."""
        if self.criterion not in self.candidates[key].scores:
            self._average_draws(keep=False)
        return self.candidates[key].scores[self.criterion]

    def complete_scores(self, keep_probabilities: bool = False) -> None:
        """Give each candidate every criterion, or warn that the rows are not there to do so."""
        try:
            self._average_draws(keep_probabilities)
        except RowsUnavailable as error:
            warnings.warn(str(error), DataWarning, stacklevel=3)

    def _average_draws(self, keep: bool) -> None:
        """Add the criteria that need a pass over rows and draws, wherever they are missing."""
        lacking = [c for c in self.candidates.values() if "waic" not in c.scores]
        if not lacking:
            return
        table = self.rows("ICL, DIC and WAIC are left out.")
        for candidate in lacking:
            predictor = candidate.posterior.predictor
            runs = table.collect(partial(predictor.totals, keep), predictor.run_rows, self.n_jobs)
            sums, shares = zip(*runs, strict=True)
            candidate.scores |= _criteria.from_draws(candidate.scores["bic"], np.sum(sums, axis=0))
            if keep:
                candidate.kept_rows.setdefault("probabilities", np.concatenate(shares))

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

        def run(key: Key, chain: Chain) -> Run:
            return advance(engine, table, work[key][0], chain, work[key][2])

        def gather(key: Key, own: list[Run]) -> Candidate | str:
            target = work[key][0]
            states = np.stack([r.states for r in own])
            logliks = np.stack([r.loglik for r in own]) + self.n * target.frame.log_jacobian
            if append:
                old = self.candidates[key].posterior
                states, logliks = np.hstack([old.states, states]), np.hstack([old.logliks, logliks])
            return self._candidate(engine, table, target, [r.chain for r in own], states, logliks)

        runs, failures = each_chain(engine, run, {key: job[1] for key, job in work.items()})
        for key, result in zip(runs, engine.map(gather, runs, runs.values()), strict=True):
            if isinstance(result, str):
                failures[key] = result
            else:
                self.candidates[key] = result
        return {key: failures[key] for key in work if key in failures}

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
                posterior = Posterior.relabelled(
                    target, self.n, chains, states, logliks, self.relabel
                )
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
