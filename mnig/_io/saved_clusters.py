"""Saved results of `mnig.cluster`. docs/formats.md defines the format."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mnig._base.checks import Array, integer
from mnig._data.tags import Tags
from mnig._io.archive import Contents, Folder, Format, demand
from mnig._io.results import (
    PROBABILITY_ROWS,
    fitted_contents,
    named_frame,
    named_states,
    read_fitted,
    read_frame,
    read_key,
    read_rows,
    read_states,
)
from mnig._model.predict import Ensemble, Predictor
from mnig._posterior.consensus import HEIGHTS, Consensus, Votes, indicator
from mnig._posterior.fitted import Fitted, RowsUnavailable
from mnig._posterior.merging import Joins
from mnig._posterior.tree import Tree


def _named_mixture(prefix: str, predictor: Predictor) -> dict[str, Array]:
    d = len(predictor.frame.origin)
    own = named_frame(predictor.frame) | named_states("draws", predictor.states, d, predictor.count)
    own |= {} if predictor.members is None else {"conversion": predictor.members}
    return {f"{prefix}/{name}": array for name, array in own.items()}


def pack(tree: Tree, cut: Ensemble) -> Contents:
    """Everything but the rows, having first computed what needs them."""
    fitted, consensus, ensemble = tree.fitted, tree.consensus, tree.consensus.ensemble
    small = fitted.n <= PROBABILITY_ROWS
    what, predictor = ("probabilities", ensemble) if small else ("labels", cut)
    if fitted.table is not None and fitted.table.portable:
        with suppress(RowsUnavailable):
            fitted.of_fitted_rows(what, tree.kept_rows, predictor)
            tree.tallies()

    header, arrays = fitted_contents(fitted)
    arrays |= {name: getattr(tree, name) for name in ("sizes", "seen", "totals")}
    arrays |= {"columns": ensemble.columns, "bics": consensus.bics}
    arrays |= {"pairs": consensus.path.pairs, "heights": consensus.path.heights}
    for k, (part, votes, counts) in enumerate(
        zip(ensemble.parts, consensus.votes, consensus.counts, strict=True)
    ):
        arrays |= _named_mixture(str(k), part) | {f"{k}/counts": counts}
        arrays |= {f"{k}/votes": votes.owners, f"{k}/vote_weights": votes.weights}
    if ensemble.fine is not None:
        arrays |= _named_mixture("fine", ensemble.fine)
        arrays["fine/parents"] = np.asarray(ensemble.parents)
    if isinstance(kept := tree.kept_rows.get(predictor.name(what)), np.ndarray):
        arrays[what] = kept
    if "tallies" in tree.kept_rows:
        arrays["tallies"] = tree.tallies()
    return header | {
        "members": consensus.keys,
        "chosen": tree.chosen,
        "cut": cut.n_clusters,
    }, arrays


def _mixture(own: Folder, d: int, count: int, tags: Tags, members: Array | None) -> Predictor:
    states = read_states(own, "draws", (None,), d, count, tags)
    return Predictor(read_frame(own, d), states, count, members)


def _path(top: Folder, leaves: int) -> Joins:
    if leaves == 1:
        return Joins(np.empty((0, 2), np.intp), np.empty(0), np.empty(0))
    pairs, heights = top.get("pairs", (leaves - 1, 2), "iu"), top.get("heights", (leaves - 1,))
    left = set(range(leaves))
    for a, b in pairs.tolist():
        demand(a != b and {a, b} <= left, "pairs")
        left.remove(b)
    return Joins(pairs, heights, heights)


def unpack(header: dict[str, Any], arrays: dict[str, Array]) -> tuple[Tree, int]:
    fitted, top = Fitted(**read_fitted(header, arrays)), Folder(arrays, "")
    columns, sizes = top.get("columns", (None,), "iu"), top.get("sizes", (None,))
    demand(np.array_equal(columns, np.intersect1d(columns, range(fitted.d))), "columns")
    demand(sizes.min() >= 0 and sizes.any(), "sizes")
    d, leaves, keys = len(columns), len(sizes), [read_key(key) for key in header["members"]]
    parts, votes, counts = [], [], []
    width = Folder(arrays, "0/").get("conversion", (None, None)).shape[1]
    for k, (count, *_) in enumerate(keys):
        own = Folder(arrays, f"{k}/")
        conversion = own.get("conversion", (count, width))
        parts.append(_mixture(own, d, count, fitted.tags, conversion))
        votes.append(
            Votes(
                own.get("votes", (len(HEIGHTS) + 1, count), "iu"),
                own.get("vote_weights", (len(HEIGHTS) + 1,)),
            )
        )
        counts.append(own.get("counts", (count, leaves)))
        demand(0 <= votes[k].owners.min() <= votes[k].owners.max() < count, f"{k}/votes")
        demand(counts[k].min() >= 0 and counts[k].any(axis=0).all(), f"{k}/counts")
        demand(np.allclose(conversion.sum(axis=1), votes[k].weights.sum()), f"{k}/conversion")
    demand(np.isclose(sum(own.weights.sum() for own in votes), 1), "vote_weights")
    ensemble = Ensemble(parts, columns)
    if "fine/parents" in top:
        parents = top.get("fine/parents", (None,), "iu")
        demand(-1 <= parents.min() <= parents.max() < width, "fine/parents")
        own, count = Folder(arrays, "fine/"), len(parents)
        doubt = own.get("conversion", (count, count)) if "conversion" in own else None
        demand(doubt is None or doubt.min() >= 0, "fine/conversion")
        ensemble = replace(
            ensemble, fine=_mixture(own, d, count, fitted.tags, doubt), parents=parents
        )
    demand(ensemble.n_clusters == leaves, "sizes")

    consensus = Consensus(
        ensemble, keys, top.get("bics", (len(keys),)), votes, counts, _path(top, leaves)
    )
    totals = (top.get(name, (leaves, d)) for name in ("seen", "totals"))
    fewest = max(1, len(fitted.tags.classes))
    chosen, cut = (integer(name, header[name], fewest, leaves) for name in ("chosen", "cut"))
    tree = Tree(fitted, consensus, sizes, next(totals), next(totals), chosen)
    rows = read_rows(top, fitted.n, cut, leaves)
    if "labels" in rows:
        rows[replace(ensemble, members=indicator(tree.owners(cut))).name("labels")] = rows.pop(
            "labels"
        )
    if "tallies" in top:
        shape = sum(key.n_components for key in keys), max(1, len(fitted.tags.sample_names))
        rows["tallies"] = top.get("tallies", shape)
        demand(rows["tallies"].min() >= 0, "tallies")
    tree.kept_rows.update(rows)
    return tree, cut


FORMAT = Format("clusters", 1, unpack)
