"""`Fit`: one candidate of a study, as users see it."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mnig import _checks, _report
from mnig._checks import Array, Names
from mnig._criteria import CRITERIA
from mnig._distributions import Mixture
from mnig._engine import Engine
from mnig._frame import Frame
from mnig._merge import Populations, merge
from mnig._posterior import Posterior
from mnig._predict import Predictor
from mnig._study import Study
from mnig._table import Table, as_table
from mnig._target import Key

if TYPE_CHECKING:
    import pandas as pd

COPIES_OF_DRAWS = 6  # at the peak, while they are relabelled and mapped to the data's units


def require_room(chains: int, draws: int, counts: Sequence[int], d: int) -> None:
    components = sum(counts) + len(counts) + COPIES_OF_DRAWS * max(counts)
    _checks.require_memory(
        8 * chains * draws * components * (d + 2) ** 2,
        f"{chains} chains of {draws:,} draws of up to {max(counts)} components in {d} dimensions",
        "Lower draws, max_draws or warmup, or try fewer n_components.",
    )


class Fit:
    """A fitted mixture, as `mnig.fit` and `mnig.load` return it. Print it for a report.

    Components are numbered from 0 by decreasing weight.
    """

    def __init__(self, study: Study, key: Key) -> None:
        self._study, self._key = study, key

    def __repr__(self) -> str:
        return _report.report(self._study, self._key)

    @property
    def _posterior(self) -> Posterior:
        return self._study.candidates[self._key].posterior

    @property
    def n_components(self) -> int:
        """The number of components, G."""
        return self._key.n_components

    @property
    def structure(self) -> str:
        """The dispersions' family: "full", "tied" or "diag"."""
        return self._key.structure

    @property
    def skew(self) -> bool:
        """Whether beta is free."""
        return self._key.skew

    @property
    def criterion(self) -> str:
        """The name of the criterion that chose among the candidates."""
        return self._study.criterion

    @property
    def columns(self) -> Names:
        """The data's column names, if it had any."""
        return self._study.names

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        return self._posterior.target.n_parameters

    @property
    def model(self) -> Mixture:
        """The point estimate, in the data's units."""
        return self._posterior.model

    @property
    def draws(self) -> dict[str, Array]:
        """Read-only draws with the axes (chain, draw, component, ...), relabelled.

        The keys are weights, mu, beta, gamma, delta, dispersion (of determinant 1) and loglik.
        """
        return dict(self._posterior.draws)

    @property
    def loglik(self) -> float:
        """The log-likelihood at the point estimate, smoothed by the guard for ties."""
        return self._study.candidates[self._key].loglik

    @property
    def bic(self) -> float:
        """-2 loglik + n_parameters log n. Lower is better."""
        return self._study.candidates[self._key].scores["bic"]

    @property
    def converged(self) -> bool:
        """Whether the chains share a mode, Gelman-Rubin of the log-likelihood is below 1.1, and
        every parameter has R-hat at most 1.05 and at least 200 effective draws."""
        return self._posterior.converged

    @property
    def notes(self) -> list[str]:
        """The cautions that the printed report ends with."""
        return _report.notes(self._study, self._key)

    @property
    def metadata(self) -> dict[str, Any]:
        """A dict for your own notes, saved with the fit as JSON."""
        return self._study.metadata

    @property
    def labels(self) -> Any:
        """Each fitted row's most probable component; equal to ``predict(X)``."""
        return self._of_fitted_rows("labels")

    @property
    def probabilities(self) -> Any:
        """Each fitted row's membership probabilities; equal to ``predict_proba(X)``."""
        return self._of_fitted_rows("probabilities")

    def _of_fitted_rows(self, what: str, merged: Predictor | None = None) -> Any:
        kept = self._study.candidates[self._key].kept_rows
        if merged is None and what in kept:
            return kept[what]
        if "probabilities" in kept:
            shares = (
                kept["probabilities"] if merged is None else kept["probabilities"] @ merged.members
            )
            result = shares.argmax(axis=1) if what == "labels" else shares
        else:
            table = self._study.rows(f"For its {what}, call predict or predict_proba on the data.")
            result = self._apply(merged or self._posterior.predictor, what, table)
        if merged is None:
            kept[what] = result
        return result

    def _apply(self, predictor: Predictor, what: str, table: Table) -> Any:
        return table.apply(getattr(predictor, what), predictor.run_rows, self._study.n_jobs)

    def _new_rows(self, X: Any) -> Table:
        table = as_table(X, self.columns, self._study.d)
        table.scan(self._study.n_jobs)
        return table

    def predict_proba(self, X: Any) -> Any:
        """Membership probabilities, (n, G), averaged over evenly spaced draws.

        They number at most 200, or up to 1,000 for a fit of under 2,000 rows. A data frame's
        columns are matched by name.
        """
        return self._apply(self._posterior.predictor, "probabilities", self._new_rows(X))

    def predict(self, X: Any) -> Any:
        """The most probable component of each row."""
        return self._apply(self._posterior.predictor, "labels", self._new_rows(X))

    def logpdf(self, X: Any) -> Any:
        """The log density of each row under the point estimate, `model`."""
        frame = self._posterior.target.frame
        plain = Frame(frame.origin, frame.offset, frame.whitener, np.zeros_like(frame.smoothing))
        predictor = Predictor(plain, self._posterior.estimate[None], self.n_components)
        return self._apply(predictor, "log_density", self._new_rows(X))

    @property
    def candidates(self) -> "Mapping[Any, Fit]":
        """The fits by number of components, each the best of its families.

        A key such as ``(3, "tied", False)`` names the structure and the skew as well.
        """
        return _Candidates(self._study)

    @property
    def selection(self) -> "pd.DataFrame":
        """A row for each candidate: its criteria, diagnostics and status.

        The status is "ok", "pruned", or "failed" with the reason; only "ok" rows have figures.
        """
        import pandas as pd

        study, ties = self._study, _report.near_ties(self._study)
        study.complete_scores()
        rows = []
        for key in sorted([*study.candidates, *study.skipped], key=lambda key: key.numbers):
            row: dict[str, Any] = {**key._asdict(), "converged": False, "draws": 0}
            if key in study.candidates:
                posterior = study.candidates[key].posterior
                row |= {
                    "loglik": study.candidates[key].loglik,
                    "n_parameters": posterior.target.n_parameters,
                    **study.candidates[key].scores,
                    "gelman_rubin": posterior.health.gelman_rubin,
                    "rhat": posterior.health.rhat.max(),
                    "ess": posterior.health.ess.min(),
                    "draws": posterior.n_draws,
                    "converged": posterior.converged,
                }
            rows.append(row | {"near_tie": key in ties, "status": study.skipped.get(key, "ok")})
        return pd.DataFrame(rows, columns=[*Key._fields, *_SELECTION])

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """A row for each free parameter: mean, sd, an equal-tailed interval, R-hat and ESS."""
        import pandas as pd

        if not 0 < float(_checks.finite("level", level, ())) < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.95, but is {level}.")
        posterior = self._posterior
        free = posterior.free_parameters()
        values = np.array([draws[posterior.kept].ravel() for draws in free.values()])
        lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=1)
        columns = {"mean": values.mean(axis=1), "sd": values.std(axis=1, ddof=1)}
        columns |= {"lower": lower, "upper": upper}
        columns |= {"rhat": posterior.health.rhat, "ess": posterior.health.ess}
        names = [_report.parameter_name(*parameter, self.columns) for parameter in free]
        return pd.DataFrame(columns, index=pd.Index(names, name="parameter"))

    def extend(
        self, draws: int, X: Any = None, *, n_jobs: int | None = None, progress: bool | None = None
    ) -> "Fit":
        """Add `draws` draws to each chain, in place, and return this fit.

        A loaded fit needs the same data again as X. If it is interrupted, nothing changes.
        """
        study, posterior = self._study, self._posterior
        draws = _checks.integer("draws", draws, 1)
        require_room(len(posterior.chains), posterior.n_draws + draws, [self.n_components], study.d)
        table = study.rows("Pass the fitted data: fit.extend(draws, X).", X)
        work = {self._key: (posterior.target, posterior.chains, draws)}
        with Engine(study.n_jobs if n_jobs is None else n_jobs, progress=progress) as engine:
            engine.stage("extending", draws * len(posterior.chains))
            failures = study.sample(engine, table, work, append=True)
        if failures:
            raise ValueError(f"The chains could not be extended: {failures[self._key]}.")
        study.table = table
        return self

    def merge(self, n_clusters: int | None = None) -> Populations:
        """Join overlapping components into `n_clusters` populations; None chooses the number."""
        return merge(self, n_clusters)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this fit and the other candidates, but not the data, for `mnig.load`."""
        from mnig._storage import save

        save(self, path)

    def to_arviz(self) -> Any:
        """The draws as ArviZ's InferenceData (0.x) or DataTree (1.x), with named dimensions."""
        from mnig._arviz import to_arviz

        return to_arviz(self)


_SELECTION = (
    *("loglik", "n_parameters", *CRITERIA),
    *("gelman_rubin", "rhat", "ess", "draws", "converged", "near_tie", "status"),
)


class _Candidates(Mapping[Any, Fit]):
    def __init__(self, study: Study) -> None:
        self._study = study

    def __getitem__(self, wanted: Any) -> Fit:
        for key in self._study.ranked():
            if wanted == (key if isinstance(wanted, tuple) else key.n_components):
                return Fit(self._study, key)
        raise KeyError(f"No candidate {wanted!r} has draws. fit.selection lists what was tried.")

    def __iter__(self) -> Iterator[int]:
        return iter(sorted({key.n_components for key in self._study.candidates}))

    def __len__(self) -> int:
        return len(list(iter(self)))

    def __repr__(self) -> str:
        return f"<fits with {list(self)} components>"
