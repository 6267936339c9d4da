"""Saved fits. docs/formats.md defines the format; tests/data keeps a file of each version."""

import dataclasses
import json
from contextlib import suppress
from typing import Any

import numpy as np

from mnig._base.checks import Array, finite
from mnig._data.whitening import Frame
from mnig._io.archive import PathLike, read_archive, require_writable, write_archive
from mnig._model.families import STRUCTURES
from mnig._model.layout import Parts
from mnig._model.prior import Prior
from mnig._model.target import Key, Target
from mnig._posterior.candidates import Candidate, RowsUnavailable, Study
from mnig._posterior.draws import Chain, Posterior

VERSION = 1
PROBABILITY_ROWS = 50_000  # with more rows, only the saved fit's own labels are stored
_STUDY = ("n", "d", "names", "fingerprint", "criterion", "relabel", "notes", "metadata")
_TUNING = ("paper", "sweeps", "step", "adapted")
_DRAWS = ("states", "logliks", "order", "kept", "estimate")


def save(study: Study, chosen: Key, path: PathLike) -> None:
    require_writable(path)
    try:
        json.dumps(study.metadata)
    except TypeError as error:
        raise TypeError(f"fit.metadata must hold only what JSON can: {error}.") from None
    local = study.table is not None and study.table.portable
    small = study.n <= PROBABILITY_ROWS
    study.complete_scores(keep_probabilities=local and small)
    if local:
        with suppress(RowsUnavailable):  # the draws are worth saving even so
            for key, candidate in study.candidates.items():
                for what in ["probabilities"] * small + ["labels"] * (key == chosen):
                    study.of_fitted_rows(what, candidate, candidate.posterior.predictor)

    entries = []
    arrays: dict[str, Array] = {}
    for number, (key, candidate) in enumerate(study.candidates.items()):
        posterior = candidate.posterior
        entries.append(
            {
                "key": key,
                "loglik": candidate.loglik,
                "scores": candidate.scores,
                "rival": study.rivals.get(key, ""),
                "chains": [{name: getattr(c, name) for name in _TUNING} for c in posterior.chains],
            }
        )
        own = {name: getattr(posterior, name) for name in _DRAWS} | vars(posterior.target.frame)
        for c, chain in enumerate(posterior.chains):
            own |= {f"state{c}": chain.state, f"stream{c}": chain.stream, f"basis{c}": chain.basis}
        if small:
            own["probabilities"] = candidate.kept_rows.get("probabilities")
        if isinstance(candidate.kept_rows.get("labels"), np.ndarray):
            own["labels"] = candidate.kept_rows["labels"].astype(np.uint8)
        arrays |= {f"{number}/{k}": v for k, v in own.items() if isinstance(v, np.ndarray)}
    header = {name: getattr(study, name) for name in _STUDY} | {
        "prior": dataclasses.asdict(study.candidates[chosen].posterior.target.prior),
        "chosen": chosen,
        "candidates": entries,
        "skipped": list(study.skipped.items()),
    }
    write_archive(path, "fit", VERSION, header, arrays)


def load(path: PathLike) -> tuple[Study, Key]:
    header, arrays = read_archive(path, "fit", VERSION)
    try:
        fields = {name: header[name] for name in _STUDY}
        fields["names"] = header["names"] and tuple(header["names"])
        study = Study(**fields, n_jobs=None, table=None)
        study.skipped = {Key(*key): why for key, why in header["skipped"]}
        prior = Prior(**header["prior"])
        for number, entry in enumerate(header["candidates"]):
            prefix, key = f"{number}/", Key(*entry["key"])
            own = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
            study.candidates[key] = _candidate(study, key, prior, entry, own)
            study.rivals[key] = entry["rival"]
        chosen = Key(*header["chosen"])
        study.score(chosen)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}") from None
    return study, chosen


def _candidate(
    study: Study, key: Key, prior: Prior, entry: dict[str, Any], own: dict[str, Array]
) -> Candidate:
    d, count, draws = study.d, key.n_components, own["logliks"].shape[1]
    shapes = {"origin": (d,), "offset": (d,), "whitener": (d, d), "smoothing": (d, d)}
    target = Target(key, Frame(*(finite(k, own[k], shape) for k, shape in shapes.items())), prior)
    chains = [
        Chain(
            finite("state", own[f"state{c}"], (target.state_size,)),
            own[f"stream{c}"],
            basis=own.get(f"basis{c}"),
            **tuning,
        )
        for c, tuning in enumerate(entry["chains"])
    ]
    lead = len(chains), draws
    parts = Parts.of(finite("states", own["states"], (*lead, target.state_size)), d)
    finite("logliks", own["logliks"], lead)
    finite("order", own["order"], (*lead, count))
    finite("estimate", own["estimate"], (target.state_size,))
    finite("kept", own["kept"], lead[:1])
    if not (
        key.structure in STRUCTURES
        and own["kept"].any()
        and (np.sort(own["order"]) == np.arange(count)).all()
        and min(parts.weights.min(), parts.delta.min(), parts.gamma.min()) > 0
    ):
        raise ValueError("its draws are not those of a mixture")
    rows = {}
    if "labels" in own:
        rows["labels"] = own["labels"].astype(np.intp)
    if "probabilities" in own:
        rows["probabilities"] = finite("probabilities", own["probabilities"], (study.n, count))
    posterior = Posterior(target, study.n, chains, *(own[name] for name in _DRAWS))
    scores = {name: float(value) for name, value in entry["scores"].items()}
    return Candidate(posterior, float(entry["loglik"]), scores, rows)
