"""The consensus of mixtures whose components may belong to known classes.

A class is a leaf of the hierarchy from the start. A component of no class follows the votes: into
the class that no valley parts it from, or else into a new cluster.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from mnig._base.checks import Array
from mnig._data.block import Block
from mnig._model.predict import Ensemble, Predictor, joined
from mnig._posterior.consensus import (
    HEIGHTS,
    Consensus,
    Member,
    Votes,
    atoms_of,
    consensus_of,
    counts_of,
    least_rows,
    link,
)
from mnig._posterior.merging import VALLEY


def classed_by_rows(predictor: Predictor, rows: Block) -> tuple[Predictor, Array]:
    """Take its class from any component that holds none of the known rows, and return the
    components' classes too. Every class keeps one."""
    classes = predictor.parts.classes[0].astype(int)
    held = predictor.shares(rows[np.flatnonzero(np.asarray(rows.tags.known) >= 0)]).sum(axis=0)
    most = np.where(classes[:, None] == classes, held, -1).argmax(axis=1)
    classes[(held < 0.5) & (held < held[most])] = -1
    predictor = replace(predictor, states=predictor.states.copy())
    predictor.parts.classes[:] = classes
    return predictor, classes


def _votes(members: list[Member], classes: int, count: int | None) -> list[Votes]:
    """A new cluster has no label to speak for it, so its valley must be sure as well as deep."""
    found = []
    for path in (member.path for member in members):
        left = [min(path.left(height), path.apart(VALLEY)) for height in HEIGHTS]
        owners = [path.owners(count or max(classes, k)) for k in (*left, left[1])]
        found.append(Votes(np.array(owners), np.full(len(owners), 1 / len(owners) / len(members))))
    return found


def _classes(member: Member, owners: Array) -> Array:
    """The class of the group that each component is in, or -1: (..., component)."""
    together = owners[..., :, None] == owners[..., None, :]
    return np.where(together, member.predictor.parts.classes[0], -1).max(axis=-1).astype(int)


def _conversion(member: Member, votes: Votes, leaves: Array, width: int) -> Array:
    """(component, leaf) probabilities, times the member's weight."""
    counts = counts_of([member], leaves, width)[0] + 1e-9
    rows = (votes.owners[:, :, None] == votes.owners[:, None]) @ counts
    classes = _classes(member, votes.owners)
    each = np.where(classes[..., None] < 0, rows, np.eye(width)[classes])
    return np.tensordot(votes.weights, each / each.sum(axis=2, keepdims=True), 1)


def _first_leaves(members: list[Member], votes: list[Votes], classes: int, new: int) -> Array:
    """Each row's nearest class; or a cluster after those, if most votes give it no class."""
    nearest, outside = np.zeros((len(members[0].shares), classes)), np.zeros(len(members[0].shares))
    for member, own in zip(members, votes, strict=True):
        plain = _classes(member, member.path.owners(classes))
        nearest += joined(member.shares, np.eye(classes)[plain])
        outside += member.shares @ (own.weights @ (_classes(member, own.owners) < 0))
    leaves, rest = nearest.argmax(axis=1), np.flatnonzero(outside > 0.5)
    if rest.size:
        members = [member._replace(shares=member.shares[rest]) for member in members]
        atoms = atoms_of(members, votes)
        path = link(counts_of(members, atoms), votes)
        leaves[rest] = classes + path.owners(new or path.left(0.5))[atoms]
    return leaves


def guide(
    members: list[Member], classes: int, points: Array, columns: Array, count: int | None
) -> tuple[Consensus, Array]:
    """As `combine`. The first leaves are the classes.

    A member with one component for each class must absorb any new cluster, so each family's best
    decides whether there are any, and the others take part only if there are none.
    """
    if count is None:
        best = {m.key[1:]: m for m in sorted(members, key=lambda m: -m.bic)}.values()
        found = _guided(
            [m for m in members if any(m is own for own in best)], classes, points, columns, None
        )
        if found[1].shape[1] > classes:
            return found
    return _guided(members, classes, points, columns, count or classes)


def _guided(
    members: list[Member], classes: int, points: Array, columns: Array, count: int | None
) -> tuple[Consensus, Array]:
    votes = _votes(members, classes, count)
    leaves = _first_leaves(members, votes, classes, count - classes if count else 0)
    width = max(classes, leaves.max() + 1)
    while True:
        conversions = [_conversion(*own, leaves, width) for own in zip(members, votes, strict=True)]
        shares = reduce(np.add, map(joined, [member.shares for member in members], conversions))
        won = np.bincount(shares.argmax(axis=1), minlength=width)
        kept = (np.arange(width) < classes) | (won >= (1 if count else least_rows(len(leaves))))
        if kept.all():
            break
        leaves, width = shares[:, kept].argmax(axis=1), kept.sum()
    parts = [replace(m.predictor, members=c) for m, c in zip(members, conversions, strict=True)]
    return consensus_of(Ensemble(parts, columns), members, votes, shares, points, classes), shares
