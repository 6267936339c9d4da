"""Plots with a row or a branch for each cluster."""

from typing import Any

import numpy as np
from scipy.cluster.hierarchy import dendrogram

from mnig._api.clusters import Clusters
from mnig._api.result import Fit
from mnig._posterior.tree import leaf_totals
from mnig.plot._rows import Points
from mnig.plot._style import literal, new_figure, require_kind, style_of

LIMIT = 3.0  # standard deviations at which the heat map's colours end


def hierarchy(clusters: Clusters, *, ax: Any = None) -> Any:
    """The tree that `Clusters.cut` cuts, with this cut's clusters in colour.

    Two branches join at the share of the chains' votes that keep their rows apart.
    """
    require_kind(clusters, Clusters, "cluster")
    tree, owners = clusters._tree, clusters._owners
    path, count = tree.consensus.path, len(owners)
    ax = new_figure(max(6, 2 + 0.3 * count), 4).subplots() if ax is None else ax
    colours = [style_of(k)["color"] for k in owners]
    nodes, links, order = list(range(count)), [], [0]
    for (a, b), apart in zip(path.pairs, np.maximum.accumulate(1 - path.heights), strict=True):
        links.append([nodes[a], nodes[b], max(apart, 0), 2])
        nodes[a] = len(colours)
        colours.append(colours[a] if len(links) <= count - clusters.n_clusters else "0.5")
    if links:
        order = dendrogram(np.array(links, float), ax=ax, link_color_func=colours.__getitem__)[
            "leaves"
        ]
    places = 5 + 10 * np.arange(count)
    ax.scatter(
        places, np.zeros(count), c=[colours[leaf] for leaf in order], zorder=3, clip_on=False
    )
    shares = tree.sizes / tree.sizes.sum()
    ax.set_xticks(
        places, [f"{owners[leaf]}: {shares[leaf]:.1%}" for leaf in order], rotation=90, size=9
    )
    ax.set(
        ylim=(0, 1.03), xlabel="cluster: share of the rows", ylabel="share of votes that part them"
    )
    return ax


def heatmap(fit: Fit | Clusters, X: Any = None, *, labels: Any = None, ax: Any = None) -> Any:
    """Each cluster's mean of each column, in standard deviations from the column's mean.

    A result of `mnig.cluster` needs no X. `labels` replaces the result's own clusters.
    """
    if X is None and isinstance(fit, Clusters):
        table, names, groups = fit._tree, fit._tree.names, np.arange(fit.n_clusters)
        means, sizes = table.centres(fit._owners), np.bincount(fit._owners, table.sizes)
        scores = (means - table.centres(0 * fit._owners)) * np.diag(
            table.consensus.ensemble.scaled.whitener
        )
    elif X is None:
        raise TypeError("The heat map of a fit needs its rows: heatmap(fit, X).")
    else:
        points = Points(fit, X, labels)
        names, groups = points.names, points.clusters
        sizes, seen, totals = leaf_totals(
            points.values, np.searchsorted(groups, points.labels), len(groups)
        )
        means = totals / np.where(seen > 0, seen, np.nan)
        spread = np.nanstd(points.values, axis=0)
        scores = (means - np.nanmean(points.values, axis=0)) / np.where(spread > 0, spread, 1)
    size = min(3.5 + 0.35 * len(names), 24), 2 + 0.3 * len(groups)
    ax = new_figure(*size).subplots() if ax is None else ax
    image = ax.imshow(scores, cmap="RdBu_r", vmin=-LIMIT, vmax=LIMIT, aspect="auto")
    shown = np.arange(0, len(names), 1 + len(names) // 100)
    ax.set_xticks(shown, [literal(names[j]) for j in shown], rotation=90)
    shares = sizes / sizes.sum()
    ax.set_yticks(
        range(len(groups)), [f"{literal(k)} ({s:.1%})" for k, s in zip(groups, shares, strict=True)]
    )
    ax.set_ylabel("cluster")
    ax.figure.colorbar(image, ax=ax, label="mean, in SDs", extend="both")
    return ax
