"""`Clusters`: one cut of a consensus hierarchy, as users see it."""

import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mnig._api.assigning import Assigner
from mnig._base.checks import Array, integer
from mnig._data.frames import as_text
from mnig._io import saved_clusters
from mnig._io.archive import Contents
from mnig._io.files import PathLike
from mnig._io.results import pickled, save_result, unpickled
from mnig._posterior.consensus import indicator
from mnig._posterior.fitted import RowsUnavailable
from mnig._posterior.page import Page
from mnig._posterior.proportions import share_draws
from mnig._posterior.tree import Tree, cluster_notes, cluster_report

if TYPE_CHECKING:
    import pandas as pd


class Clusters(Assigner):
    """The result of `mnig.cluster`. Print it for a report.

    Clusters are numbered from 0 by decreasing size, after any known classes. A pickle holds what
    `save` writes, and so none of the rows.
    """

    def __init__(self, tree: Tree, count: int) -> None:
        self._tree, self._study, self._kept = tree, tree.fitted, tree.kept_rows
        self._owners = tree.owners(count)
        self._predictor = replace(tree.consensus.ensemble, members=indicator(self._owners))

    def _page(self, columns_shown: int) -> Page:
        return cluster_report(self._tree, self._owners, self._sizes(), columns_shown)

    def _shares(self) -> Array:
        return share_draws(self._tree.consensus, self._tree.tallies(), self._owners)

    def __getstate__(self) -> dict[str, Any]:
        return pickled(saved_clusters.FORMAT, self._contents(), self._study)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Clusters.__init__(self, *unpickled(saved_clusters.FORMAT, state))
        self._study.metadata, self._study.n_jobs = state["metadata"], state["n_jobs"]

    def __deepcopy__(self, memo: dict[int, Any]) -> "Clusters":
        fitted = replace(self._study, metadata=copy.deepcopy(self.metadata, memo))
        return Clusters(replace(self._tree, fitted=fitted), self.n_clusters)

    @property
    def n_clusters(self) -> int:
        """The number of clusters."""
        return int(self._owners.max()) + 1

    @property
    def columns(self) -> tuple[str, ...] | None:
        """The data's column names, if it had any that are text."""
        return as_text(self._study.names)

    @property
    def metadata(self) -> dict[str, Any]:
        """A dict for your own notes, saved as JSON."""
        return self._study.metadata

    @property
    def notes(self) -> list[str]:
        """The cautions that the printed report ends with."""
        return cluster_notes(self._tree, self._owners)

    @property
    def agreement(self) -> float:
        """The mean adjusted Rand index of the chains with these clusters."""
        return float(self._tree.consensus.agreement(self._owners).mean())

    @property
    def support(self) -> dict[int, float]:
        """The share of the chains' votes for each number of clusters, given more than one."""
        return self._tree.consensus.support()

    def _sizes(self) -> Array:
        """Counted from the labels; without the rows, estimated from the sample."""
        try:
            weights, codes = self._study.tags.weights, self._codes
            codes = codes if weights is None else np.asarray(codes)
            return np.asarray(np.bincount(codes, weights, self.n_clusters)).astype(int)
        except RowsUnavailable:
            shares = np.bincount(self._owners, self._tree.sizes) / self._tree.sizes.sum()
            return np.round(shares * self._study.size).astype(int)

    def summary(self) -> "pd.DataFrame":
        """A row for each cluster: its size, share and stability, then its mean in each column.

        Stability is the mean Jaccard index with the nearest cluster of each chain's votes.
        """
        import pandas as pd

        tree, sizes = self._tree, self._sizes()
        own = {"size": sizes, "share": sizes / self._study.size}
        own["stability"] = tree.consensus.stability(self._owners)
        means = dict(
            zip((f"mean {name}" for name in tree.names), tree.centres(self._owners).T, strict=True)
        )
        return pd.DataFrame(own | means, pd.Index(self.names, name="cluster"))

    def cut(self, n_clusters: int) -> "Clusters":
        """The same hierarchy cut into another number of clusters, with no new sampling. Known
        classes are neither joined nor divided."""
        fewest = max(1, len(self._study.tags.classes))
        return Clusters(self._tree, integer("n_clusters", n_clusters, fewest, len(self._owners)))

    def _contents(self) -> Contents:
        return saved_clusters.pack(self._tree, self._predictor)

    def save(self, path: PathLike) -> None:
        """Write the whole hierarchy, but not the data, for `mnig.load`."""
        save_result(path, saved_clusters.FORMAT, self._contents, self.metadata)
