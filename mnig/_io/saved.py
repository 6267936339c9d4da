"""Saved fits. docs/formats.md defines the format; tests/data keeps a file of each version."""

import dataclasses
from contextlib import suppress
from typing import Any

import numpy as np

from mnig._base.checks import MAX_COMPONENTS, MAX_ROWS, Array, choice, integer
from mnig._core.coordinates import Coordinates
from mnig._core.kernels import MAX_COLUMNS
from mnig._core.update import Model
from mnig._data.cells import Cells
from mnig._data.frames import plain_label
from mnig._data.whitening import Frame
from mnig._io import version1
from mnig._io.archive import Contents, Folder, demand, number, texts
from mnig._model.criteria import CRITERIA
from mnig._model.families import STRUCTURES
from mnig._model.layout import Parts
from mnig._model.prior import Prior
from mnig._model.target import Key, Target
from mnig._posterior.candidates import Candidate, RowsUnavailable, Study
from mnig._posterior.draws import Chain, Posterior

VERSION = 2
PROBABILITY_ROWS = 50_000  # with more rows, only the saved fit's own labels are stored
MAX_SWEEPS = 1e5  # a draw; far more than tuning asks for
_STUDY = ("n", "d", "names", "fingerprint", "criterion", "relabel", "notes", "missing", "metadata")
_FRAME = {"origin": 1, "offset": 1, "whitener": 2, "smoothing": 2}  # their numbers of axes
_TUNING = ("paper", "sweeps", "step", "adapted")


def pack(study: Study, chosen: Key) -> Contents:
    """Everything but the rows, having first computed what needs them."""
    local = study.table is not None and study.table.portable
    small = study.n <= PROBABILITY_ROWS
    study.complete_scores(keep_probabilities=local and small)
    with suppress(RowsUnavailable):  # the draws are worth saving even so
        for key, candidate in study.candidates.items() if local else ():
            for what in ["probabilities"] * small + ["labels"] * (key == chosen):
                study.of_fitted_rows(what, candidate, candidate.posterior.predictor)

    entries = []
    arrays: dict[str, Array] = {}
    for k, (key, candidate) in enumerate(study.candidates.items()):
        chains = candidate.posterior.chains
        entries.append(
            {
                "key": key,
                "loglik": candidate.loglik,
                "scores": candidate.scores,
                "notes": study.cautions.get(key, []),
                "chains": [{name: getattr(c, name) for name in _TUNING} for c in chains],
            }
        )
        own = _named_arrays(candidate.posterior)
        own |= {
            what: candidate.kept_rows.get(what) for what in ["labels"] + ["probabilities"] * small
        }
        arrays |= {f"{k}/{name}": a for name, a in own.items() if isinstance(a, np.ndarray)}
    header = {name: getattr(study, name) for name in _STUDY} | {
        "prior": dataclasses.asdict(study.candidates[chosen].posterior.target.prior),
        "chosen": chosen,
        "candidates": entries,
        "skipped": list(study.skipped.items()),
    }
    return header, arrays


def _named_arrays(posterior: Posterior) -> dict[str, Any]:
    chains, d = posterior.chains, posterior.target.d
    own = {name: getattr(posterior, name) for name in ("logliks", "order", "kept")}
    frame = posterior.target.frame
    own |= {name: getattr(frame, name) for name in _FRAME}
    if frame.cells.column.size:
        own |= {f"cells/{name}": field for name, field in vars(frame.cells).items()}
    own |= {"streams": np.stack([c.stream for c in chains])}
    own |= {f"basis{c}": chain.basis for c, chain in enumerate(chains)}
    last = np.stack([chain.state for chain in chains])
    for prefix, states in {
        "draws": posterior.states,
        "estimate": posterior.estimate,
        "last": last,
    }.items():
        own |= {f"{prefix}/{name}": part for name, part in Parts.of(states, d)._asdict().items()}
    return own


def unpack(header: dict[str, Any], arrays: dict[str, Array]) -> tuple[Study, Key]:
    """Check everything that later code relies on. Errors are those of `archive.DAMAGE`."""
    if header["version"] == 1:
        version1.upgrade(header, arrays)
    d = integer("d", header["d"], 1, MAX_COLUMNS)
    names = header["names"]
    demand(names is None or (isinstance(names, list | tuple) and len(names) == d), "names")
    study = Study(
        n=integer("n", header["n"], 1, MAX_ROWS),
        d=d,
        names=None if names is None else tuple(map(plain_label, names)),
        fingerprint=texts("fingerprint", [header["fingerprint"]])[0],
        criterion=choice("criterion", header["criterion"], CRITERIA),
        relabel=choice("relabel", header["relabel"], ("pivot", "weights")),
        n_jobs=None,
        table=None,
        notes=texts("notes", header["notes"]),
        missing=choice("missing", header.get("missing", False), (True, False)),
        metadata={**header["metadata"]},
        skipped={_key(key): texts("skipped", [why])[0] for key, why in header["skipped"]},
    )
    prior = Prior(**header["prior"])
    prior._check_columns(d)
    for k, entry in enumerate(header["candidates"]):
        key = _key(entry["key"])
        study.candidates[key] = _candidate(study, key, prior, entry, Folder(arrays, f"{k}/"))
        study.cautions[key] = texts("notes", entry["notes"])
    chosen = _key(header["chosen"])
    demand(chosen in study.candidates, "chosen")
    return study, chosen


def _key(fields: Any) -> Key:
    count, structure, skew = fields
    integer("n_components", count, 1, MAX_COMPONENTS)
    return Key(
        count, choice("structure", structure, STRUCTURES), choice("skew", skew, (True, False))
    )


def _is_factor(matrices: Array) -> bool:
    return bool((np.diagonal(matrices, 0, -2, -1) > 0).all() and not np.triu(matrices, 1).any())


def _frame(own: Folder, d: int) -> Frame:
    cells = Cells.none(d)
    if "cells/column" in own:
        column = own.get("cells/column", (None,), "iu")
        shapes = dict.fromkeys(("low", "high", "shift", "spread"), column.shape)
        shapes |= dict.fromkeys(("floor", "ceiling"), (d,))
        cells = Cells(column, **{k: own.get(f"cells/{k}", shape) for k, shape in shapes.items()})
        places = np.repeat(column, 2), np.column_stack([cells.low, cells.high]).ravel()
        in_order = (np.lexsort(places[::-1]) == np.arange(2 * len(column))).all()
        demand(in_order and column[0] >= 0 and column[-1] < d, "cells")
    frame = Frame(
        **{name: own.get(name, (d,) * axes) for name, axes in _FRAME.items()}, cells=cells
    )
    demand(_is_factor(frame.whitener) and (np.diag(frame.smoothing) >= 0).all(), "whitener")
    return frame


def _states(own: Folder, prefix: str, lead: tuple[int, ...], target: Target) -> Array:
    like = Parts.of(np.empty(target.state_size), target.d)._asdict()
    parts = Parts(**{k: own.get(f"{prefix}/{k}", (*lead, *a.shape)) for k, a in like.items()})
    positive = min(parts.weights.min(), parts.delta.min(), parts.gamma.min()) > 0
    demand(
        positive and np.allclose(parts.weights.sum(axis=-1), 1) and _is_factor(parts.root), prefix
    )
    return parts.pack()


def _chains(entries: list[dict[str, Any]], own: Folder, target: Target) -> list[Chain]:
    states = _states(own, "last", (len(entries),), target)
    streams, chains = own.get("streams", (len(entries), 4), "u"), []
    space = Coordinates(Model(target))
    for c, entry in enumerate(entries):
        basis = own.get(f"basis{c}", (None, space.size)) if f"basis{c}" in own else None
        if basis is not None and len(basis) != space.size:
            coarse = space.coarse_directions(len(basis))
            demand(coarse is not None and len(coarse) == len(basis), f"basis{c}")
        sweeps, step, adapted = (number(field, entry[field]) for field in _TUNING[1:])
        demand((basis is None) <= sweeps <= MAX_SWEEPS and step > 0 and adapted >= 0, "chains")
        paper = choice("paper", entry["paper"], (True, False))
        chains.append(Chain(states[c], streams[c], paper, sweeps, basis, step, adapted))
    return chains


def _candidate(
    study: Study, key: Key, prior: Prior, entry: dict[str, Any], own: Folder
) -> Candidate:
    n, d, count = study.n, study.d, key.n_components
    target = Target(key, _frame(own, d), prior)
    chains = _chains(entry["chains"], own, target)
    logliks = own.get("logliks", (len(chains), None))
    order, kept = (
        own.get("order", (*logliks.shape, count), "iu"),
        own.get("kept", (len(chains),), "b"),
    )
    demand(
        logliks.shape[1] >= 4 and kept.any() and (np.sort(order) == np.arange(count)).all(), "order"
    )
    states, estimate = (
        _states(own, "draws", logliks.shape, target),
        _states(own, "estimate", (), target),
    )
    posterior = Posterior(target, n, chains, states, logliks, order, kept, estimate)
    _ = posterior.model

    rows = {}
    if "labels" in own:
        labels = own.get("labels", (n,), "iu")
        demand(labels.min() >= 0 and labels.max() < count, "labels")
        rows["labels"] = labels.astype(np.uint8)
    if "probabilities" in own:
        shares = rows["probabilities"] = own.get("probabilities", (n, count))
        demand(shares.min() >= 0 and np.allclose(shares.sum(axis=1), 1), "probabilities")
    scores = {name: number(name, value) for name, value in entry["scores"].items()}
    demand(set(scores) in ({"bic", "aic"}, set(CRITERIA)) and study.criterion in scores, "scores")
    return Candidate(posterior, number("loglik", entry["loglik"]), scores, rows)
