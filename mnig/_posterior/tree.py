"""A consensus with what is known of its rows, and the report on one cut of it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mnig._base.checks import Array
from mnig._data.frames import as_text
from mnig._model.predict import joined
from mnig._posterior.consensus import Consensus, indicator
from mnig._posterior.fitted import Fitted
from mnig._posterior.page import Page
from mnig._posterior.report import rounded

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
        """Each leaf's cluster, numbered by decreasing size after any known classes."""
        owners = self.consensus.path.owners(count)
        sizes = np.bincount(owners, self.sizes)
        if self.sizes.sum() == self.fitted.size and "probabilities" in self.kept_rows:
            labels = joined(self.kept_rows["probabilities"], indicator(owners)).argmax(axis=1)
            sizes = np.bincount(labels, self.fitted.tags.weights, count)
        places = np.minimum(np.arange(count), len(self.fitted.tags.classes))
        return np.argsort(np.lexsort([-sizes, places]))[owners]

    def tallies(self) -> Array:
        """`Ensemble.tallies` of all the rows."""
        if "tallies" not in self.kept_rows:
            table = self.fitted.rows("Proportions need them: cluster the rows again.")
            ensemble = self.consensus.ensemble
            with self.fitted.watching("proportions", table, ensemble.tallies) as function:
                runs = table.collect(function, ensemble.run_rows, self.fitted.n_jobs)
            self.kept_rows["tallies"] = np.sum(runs, axis=0)
        return self.kept_rows["tallies"]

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
    if count == 1 == tree.chosen and not tree.fitted.tags.classes:
        notes.append(
            "No valley parts the rows, and one group explains them. cut(2) splits them anyway."
        )
    elif count > 1 and weak.size:
        names = tree.fitted.tags.cluster_names(count)
        listed = f"cluster{'s' * (weak.size > 1)} {', '.join(str(names[k]) for k in weak)}"
        notes.append(f"The chains often draw {listed} otherwise. Look at other cuts.")
    return notes


def _verdict(consensus: Consensus, owners: Array) -> str:
    count, agreement, support = owners.max() + 1, consensus.agreement(owners), consensus.support()
    others = [f"{k} ({s:.0%})" for k, s in support.items() if k != count and s >= PLAUSIBLE]
    return (
        f"{len(agreement)} chains of {len({key[1:] for key in consensus.keys})} families agree "
        f"with these clusters to an adjusted Rand index of {agreement.mean():.2f} (lowest "
        f"{agreement.min():.2f}). {support.get(count, 0):.0%} of their votes are for "
        f"{count} clusters" + (f"; also plausible: {', '.join(others)}." if others else ".")
    )


def cluster_report(tree: Tree, owners: Array, sizes: Array, columns_shown: int) -> Page:
    count, fitted, consensus = len(sizes), tree.fitted, tree.consensus
    centres, stability = tree.centres(owners), consensus.stability(owners)
    more = ["..."] * (len(tree.names) > columns_shown)
    rows = [["cluster", "rows", "share", "stability", *tree.names[:columns_shown], *more]]
    spreads, total = 1 / np.diag(consensus.ensemble.scaled.whitener), fitted.size
    for k, name in enumerate(fitted.tags.cluster_names(count)):
        means = list(map(rounded, centres[k], spreads))[:columns_shown]
        steady = f"{stability[k]:.2f}" if count > 1 else ""
        rows.append([str(name), f"{sizes[k]:,}", f"{sizes[k] / total:.1%}", steady, *means, *more])
    heading = f"{count} cluster{'s' * (count > 1)} among {fitted.describe(len(tree.names))}"
    verdict = _verdict(consensus, owners) if count > 1 else ""
    return Page(heading, [rows], verdict, cluster_notes(tree, owners))
