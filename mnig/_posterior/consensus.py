"""From the partitions of several mixtures to one hierarchy of clusters, as a model.

Each member votes for a few partitions of its own components. Two rows are as close as the share
of the votes that put them together (Fred and Jain 2005), and average linkage on that gives the
hierarchy. Its leaves are the finest clusters that the members can predict.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy

from mnig._base.checks import Array
from mnig._model.predict import Ensemble, Predictor, joined
from mnig._model.target import Key
from mnig._posterior.agreement import crosstab, rand_of_table
from mnig._posterior.merging import SHALLOW, Joins

HEIGHTS = (SHALLOW - 0.1, SHALLOW, SHALLOW + 0.1)  # of the valleys at which a member votes
TRUST = 1.3  # the vote for the components as they are, against 1 for those, up to
TRUSTED_ROWS = 200  # this many rows; with more, BIC goes on to model the clusters' shapes
TEMPERATURE = 0.3  # a member this much worse in log-likelihood a row gets 1/e of that vote
NEARNESS = 0.02  # the share of the votes that the greatest distance is worth
AS_CLOSE = 0.1  # the share of the votes that may be overruled to leave every group some rows
DISSOLVED = 0.5  # the stability below which a cluster is no pattern at all (Hennig 2007)
ATOMS = 400
LEAVES = 12  # at least, where the rows allow, so that there are finer cuts to look at


class Member(NamedTuple):
    """One mixture, and what it says of the sample."""

    key: Key
    predictor: Predictor
    bic: float
    shares: Array  # (row, component)
    path: Joins

    def charged(self, share: float = 1.0) -> float:
        """ICL (Biernacki et al. 2000), with this share of its charge for doubtful labels."""
        return self.bic - 2 * share * np.log(self.shares.max(axis=1)).sum()


class Votes(NamedTuple):
    """One member's."""

    owners: Array  # (vote, component): the group that each vote gives each component
    weights: Array  # (vote,); those of all members sum to 1


def votes_of(members: list[Member], n: int, count: int | None) -> list[Votes]:
    behind = np.array([member.bic for member in members]) / (2 * n)
    trust = np.exp((behind.min() - behind) / TEMPERATURE)
    trust *= TRUST * min(1, TRUSTED_ROWS / n) / trust.sum()
    found = []
    for member, own in zip(members, trust, strict=True):
        left = [count or max(2, member.path.left(height)) for height in HEIGHTS]
        owners = [*map(member.path.owners, left), np.arange(member.key.n_components)]
        weights = np.array([*[1 / len(HEIGHTS) / len(members)] * len(HEIGHTS), own])
        found.append(Votes(np.array(owners), weights / (1 + trust.sum())))
    return found


class _Winners:
    """Each row's most probable group, as groups are joined."""

    def __init__(self, shares: Array) -> None:
        self.shares = shares.T.copy()
        self.labels, self.best = shares.argmax(axis=1), shares.max(axis=1)

    def starved(self, a: int, b: int) -> list[int]:
        """The other groups that would lose all their rows, were a and b joined."""
        stay = self.best > self.shares[a] + self.shares[b]
        now, then = (np.bincount(self.labels, w, len(self.shares)) for w in (None, stay))
        return [k for k in np.flatnonzero((now > 0) & (then == 0)).tolist() if k not in (a, b)]

    def instead(self, a: int, b: int, close: Array) -> list[int]:
        """That pair, unless it starves a group. Then that group's closest pair, or one about as
        close that starves none."""
        if not (weak := self.starved(a, b)):
            return [a, b]
        pairs = np.argwhere(np.triu(close >= close[weak[0]].max() - AS_CLOSE))
        order = np.lexsort((-close[tuple(pairs.T)], (pairs != weak[0]).all(axis=1)))
        ranked = pairs[order].tolist()
        return next((pair for pair in ranked if not self.starved(*pair)), ranked[0])

    def join(self, a: int, b: int) -> None:
        self.shares[a] += self.shares[b]
        self.labels[self.shares[a] >= self.best] = a
        self.best = np.maximum(self.best, self.shares[a])


def link(
    counts: list[Array],
    votes: list[Votes],
    rows: tuple[Array, Array] | None = None,
    classes: int = 0,
) -> Joins:
    """Average linkage of groups of rows, given each member's (component, group) counts.

    `rows` are their shares of the groups, and their places. With them a step avoids leaving a
    group without rows, and the centres order the groups that no vote joins. The first `classes`
    groups are joined to each other last.
    """
    sizes = counts[0].sum(axis=0).astype(float)
    close = np.zeros((len(sizes), len(sizes)))
    for table, own in zip(counts, votes, strict=True):
        together = np.tensordot(own.weights, own.owners[:, :, None] == own.owners[:, None], 1)
        close += (table / sizes).T @ together @ (table / sizes)
    if rows is not None:
        shares, points = rows
        winners = _Winners(shares)
        centres = (shares + 1e-100).T @ points / (shares + 1e-100).sum(axis=0)[:, None]
        distance = scipy.spatial.distance.cdist(centres, centres)
        close -= NEARNESS * distance / (distance.max() or 1)
    np.fill_diagonal(close, -np.inf)
    known = np.arange(len(sizes)) < classes
    pairs, heights = np.empty((len(sizes) - 1, 2), np.intp), np.empty(len(sizes) - 1)
    for step in range(len(pairs)):
        barred = 2 * np.outer(known, known)
        a, b = sorted(divmod(int((close - barred).argmax()), len(sizes)))
        heights[step] = close[a, b]
        if rows is not None and not classes:
            a, b = winners.instead(a, b, close)
            winners.join(a, b)
        pairs[step] = a, b
        close[a] = close[:, a] = (sizes[a] * close[a] + sizes[b] * close[b]) / sizes[[a, b]].sum()
        close[b] = close[:, b] = -np.inf
        sizes[a] += sizes[b]
    return Joins(pairs, heights, heights)


@dataclass(frozen=True, eq=False)
class Consensus:
    """The members and their votes, with tables whose columns are the hierarchy's leaves."""

    ensemble: Ensemble
    keys: list[Key]
    bics: Array
    votes: list[Votes]
    counts: list[Array]  # each member's (component, leaf) rows of the sample
    path: Joins

    def stability(self, owners: Array) -> Array:
        """Each cluster's mean Jaccard index with the nearest group of a vote (Hennig 2007)."""
        total = np.zeros(owners.max() + 1)
        for weight, table in self._tables(owners):
            union = table.sum(axis=0) + table.sum(axis=1, keepdims=True) - table
            total += weight * (table / union).max(axis=0)
        return total

    def count(self) -> int:
        """The cut at half of the votes; or the next, if that alone has no dissolved cluster."""
        found = min(max(2, self.path.left(0.5)), len(self.path.pairs) + 1)
        weakest = [self.stability(self.path.owners(k)).min() for k in (found, max(2, found - 1))]
        return found - int(weakest[0] < DISSOLVED <= weakest[1])

    def agreement(self, owners: Array) -> Array:
        """Each member's adjusted Rand index with the clusters, over its votes."""
        weights, scores = np.transpose([(w, rand_of_table(t)) for w, t in self._tables(owners)])
        weights, scores = (x.reshape(len(self.votes), -1) for x in (weights, scores))
        return np.average(scores, axis=1, weights=weights)

    def support(self) -> dict[int, float]:
        """The share of the votes for each number of clusters."""
        found: dict[int, float] = {}
        for weight, table in self._tables(self.path.owners(1)):
            count = max(1, int((table >= least_rows(table.sum())).sum()))
            found[count] = found.get(count, 0) + weight
        return dict(sorted(found.items()))

    def _tables(self, owners: Array) -> list[tuple[float, Array]]:
        """Each vote's weight, and its (group, cluster) counts."""
        return [
            (float(weight), indicator(groups).T @ counts @ indicator(owners))
            for own, counts in zip(self.votes, self.counts, strict=True)
            for groups, weight in zip(*own, strict=True)
        ]


def indicator(codes: Array) -> Array:
    return np.eye(codes.max() + 1)[codes]


def least_rows(n: float) -> float:
    """For a cluster; fewer are strays."""
    return min(max(3, n / 50), 10, n / 3)


def counts_of(members: list[Member], groups: Array, width: int | None = None) -> list[Array]:
    """Each member's (component, group) rows."""
    width = width or groups.max() + 1
    return [crosstab(m.shares.argmax(axis=1), groups, (m.key[0], width)) for m in members]


def atoms_of(members: list[Member], votes: list[Votes]) -> Array:
    """Groups of rows that the votes seldom part, to link in place of the rows."""
    atoms = np.zeros(len(members[0].shares), np.intp)
    for vote in (1, -1):
        for member, own in zip(members, votes, strict=True):
            groups = own.owners[vote][member.shares.argmax(axis=1)]
            finer = np.unique(atoms * (groups.max() + 1) + groups, return_inverse=True)[1]
            atoms = finer if finer.max() < ATOMS else atoms
    return atoms


def _conversions(members: list[Member], votes: list[Votes], leaves: Array) -> list[Array]:
    """Each member's (component, leaf) probabilities, times its weight.

    Half of a component's follows its own rows. Half follows the rows of the group that a vote
    joins it to, which is how doubt about the partition reaches the probabilities.
    """
    found = []
    for counts, own in zip(counts_of(members, leaves), votes, strict=True):
        counts = counts + 1e-9 * counts.sum(axis=0) / len(leaves)  # a component may have no rows
        wider = (own.owners[:, :, None] == own.owners[:, None]) @ counts
        wider = np.tensordot(own.weights, wider / wider.sum(axis=2, keepdims=True), 1)
        found.append((own.weights.sum() * counts / counts.sum(axis=1, keepdims=True) + wider) / 2)
    return found


def _settled(
    members: list[Member], votes: list[Votes], leaves: Array, least: float
) -> tuple[list[Array], Array]:
    """Conversions to the leaves that win `least` rows, and the sample's probabilities of those."""
    while True:
        conversions = _conversions(members, votes, leaves)
        shares = reduce(np.add, map(joined, [member.shares for member in members], conversions))
        won = np.bincount(shares.argmax(axis=1), minlength=shares.shape[1])
        if won.min() >= least or len(won) == 1:
            return conversions, shares
        kept = won >= min(least, won.max())
        if kept.all():  # all tie with too few rows, and one must go for the loop to end
            kept[shares.sum(axis=0).argmin()] = False
        leaves = np.unique(shares[:, kept].argmax(axis=1), return_inverse=True)[1]


def _divided(
    ensemble: Ensemble, shares: Array, fine: Member, least: float
) -> tuple[Ensemble, Array]:
    """Let each fine component divide the leaf that has most of its rows, if `least` of them."""
    shape = fine.key.n_components, shares.shape[1]
    table = crosstab(fine.shares.argmax(axis=1), shares.argmax(axis=1), shape)
    parents = np.where(table.max(axis=1) >= least, table.argmax(axis=1), -1)
    # No vote made these divisions, so half of a part's probability goes to all the parts alike.
    siblings = parents[:, None] == parents
    doubt = (np.eye(len(parents)) + siblings / siblings.sum(axis=0)) / 2
    ensemble = replace(ensemble, fine=replace(fine.predictor, members=doubt), parents=parents)
    return ensemble, ensemble.divided(shares, joined(fine.shares, doubt))


def combine(
    members: list[Member],
    finer: Callable[[int, int], Member | None],
    points: Array,
    columns: Array,
    count: int | None,
) -> tuple[Consensus, Array]:
    """Return the consensus and the sample's probabilities of its leaves.

    `finer` fits a member of about one count and at least another, with which to cut the leaves up
    where they are few.
    """
    votes = votes_of(members, len(points), count)
    atoms = atoms_of(members, votes)
    path = link(counts_of(members, atoms), votes)
    wanted = count or path.left(0.5)
    leaves = path.owners(max(2 * wanted, wanted + 8))[atoms]
    for least in (least_rows(len(points)), 0.5):  # to reach a given count, one row will do
        conversions, shares = _settled(members, votes, leaves, least)
        parts = [replace(m.predictor, members=c) for m, c in zip(members, conversions, strict=True)]
        ensemble, few = Ensemble(parts, columns), shares.shape[1] < max(LEAVES, wanted + 2)
        if few and (fine := finer(max(LEAVES, 2 * wanted), count or 1)):
            ensemble, shares = _divided(ensemble, shares, fine, 2 * least)
        if shares.shape[1] >= (count or 1):
            break
    return consensus_of(ensemble, members, votes, shares, points), shares


def consensus_of(
    ensemble: Ensemble,
    members: list[Member],
    votes: list[Votes],
    shares: Array,
    points: Array,
    classes: int = 0,
) -> Consensus:
    """Given the sample's `shares` of the leaves, of which the first can be known classes."""
    counts = counts_of(members, shares.argmax(axis=1), shares.shape[1])
    # A leaf that wins no row still has its probability to place it by.
    counts = [
        own + 1e-9 * m.shares.T @ (shares + 1e-100) for own, m in zip(counts, members, strict=True)
    ]
    keys, bics = [m.key for m in members], np.array([m.bic for m in members])
    path = link(counts, votes, (shares, points), classes)
    return Consensus(ensemble, keys, bics, votes, counts, path)
