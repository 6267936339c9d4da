"""A consensus with what is known of its rows, and the report on one cut of it."""

import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mnig._base.checks import Array
from mnig._data.frames import as_text
from mnig._model.predict import joined
from mnig._posterior.consensus import Consensus, indicator
from mnig._posterior.fitted import Fitted
from mnig._posterior.report import SHOWN_COLUMNS, WIDTH, aligned_table, rounded

PLAUSIBLE = 0.1  # the share of the votes from which another count is mentioned
UNSTABLE = 0.6  # Hennig's (2007) stability below which a cluster should not be trusted


@dataclass(frozen=True, eq=False)
class Tree:
    fitted: Fitted
    consensus: Consensus
    sizes: Array  # (leaf,): its rows in the sample
    seen: Array  # (leaf, used column): how many of their cells are observed,
    totals: Array  # and the sum of those
    chosen: int  # the number of clusters that was found or asked for
    kept_rows: dict[Any, Any] = field(default_factory=dict)  # as in a `Candidate`

    @property
    def names(self) -> list[str]:
        """Of the used columns."""
        names = as_text(self.fitted.names)
        return [names[j] if names else f"x{j}" for j in self.consensus.ensemble.columns]

    def owners(self, count: int) -> Array:
        """Each leaf's cluster, numbered by decreasing size."""
        owners = self.consensus.path.owners(count)
        sizes = np.bincount(owners, self.sizes)
        if self.sizes.sum() == self.fitted.n and "probabilities" in self.kept_rows:
            labels = joined(self.kept_rows["probabilities"], indicator(owners)).argmax(axis=1)
            sizes = np.bincount(labels, minlength=count)
        return np.argsort(np.argsort(-sizes, kind="stable"))[owners]

    def centres(self, owners: Array) -> Array:
        totals, seen = (indicator(owners).T @ table for table in (self.totals, self.seen))
        return np.divide(totals, seen, out=np.full_like(totals, np.nan), where=seen > 0)


def leaf_totals(values: Array, leaves: Array, count: int) -> tuple[Array, Array, Array]:
    """The `sizes`, `seen` and `totals` of a tree."""
    sums = [
        np.column_stack([np.bincount(leaves, column, count) for column in table.T])
        for table in (~np.isnan(values), np.nan_to_num(values))
    ]
    return np.bincount(leaves, minlength=count).astype(float), *sums  # type: ignore[return-value]


def cluster_notes(tree: Tree, owners: Array) -> list[str]:
    count, notes = owners.max() + 1, list(tree.fitted.notes)
    weak = np.flatnonzero(tree.consensus.stability(owners) < UNSTABLE)
    if count != tree.chosen:
        notes.append(f"This is a cut at {count}; the result had {tree.chosen}.")
    if count == 1 == tree.chosen:
        notes.append(
            "No valley parts the rows, and one group explains them. cut(2) splits them anyway."
        )
    elif count > 1 and weak.size:
        listed = f"cluster{'s' * (weak.size > 1)} {', '.join(map(str, weak))}"
        notes.append(f"The chains often draw {listed} otherwise. Look at other cuts.")
    return notes


def cluster_report(tree: Tree, owners: Array, sizes: Array) -> str:
    count, fitted, consensus = len(sizes), tree.fitted, tree.consensus
    centres, stability = tree.centres(owners), consensus.stability(owners)
    more = ["..."] * (len(tree.names) > SHOWN_COLUMNS)
    rows = [["cluster", "rows", "share", "stability", *tree.names[:SHOWN_COLUMNS], *more]]
    spreads = 1 / np.diag(consensus.ensemble.scaled.whitener)
    for k in range(count):
        means = list(map(rounded, centres[k], spreads))[:SHOWN_COLUMNS]
        steady = f"{stability[k]:.2f}" if count > 1 else ""
        rows.append([str(k), f"{sizes[k]:,}", f"{sizes[k] / fitted.n:.1%}", steady, *means, *more])
    heading = (
        f"{count} cluster{'s' * (count > 1)} among {fitted.n:,} rows x {len(tree.names)} columns"
    )
    lines = [heading, "", *aligned_table(rows), ""]

    if count > 1:
        agreement = consensus.agreement(owners)
        support = consensus.support()
        others = [
            f"{k} ({share:.0%})"
            for k, share in support.items()
            if k != count and share >= PLAUSIBLE
        ]
        lines += textwrap.wrap(
            f"{len(agreement)} chains of {len({key[1:] for key in consensus.keys})} families agree "
            f"with these clusters to an adjusted Rand index of {agreement.mean():.2f} (lowest "
            f"{agreement.min():.2f}). {support.get(count, 0):.0%} of their votes are for "
            f"{count} clusters" + (f"; also plausible: {', '.join(others)}." if others else "."),
            WIDTH,
        )
    for note in cluster_notes(tree, owners):
        lines += textwrap.wrap(f"Note: {note}", WIDTH, subsequent_indent="  ")
    return "\n".join(lines).rstrip()
