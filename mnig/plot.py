"""Plots of a fit. Needs the `plot` extra.

Each function draws on the axes or figure that it is given, or on a new one, and returns it.
Columns are named as in the fitted data, or by position.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mnig._api.result import Fit
from mnig._base.checks import Array, choice, integer, require
from mnig._data.convert import as_table
from mnig._data.frames import as_text

__all__ = ["contour", "intervals", "pairs", "selection", "trace"]

# Okabe and Ito's colour-blind-safe palette. Markers tell clusters apart once it repeats.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#F0E442")
_MARKERS = "os^Dv<>"
_MOST_POINTS = 20_000
_MOST_COLUMNS = 8
_MASSES = (0.5, 0.8, 0.95, 0.99)
_PARAMETERS = ("weights", "mu", "beta", "gamma", "delta", "dispersion")


def _figure(width: float, height: float) -> Any:
    return require("matplotlib.pyplot", "plot").figure(
        figsize=(width, height), layout="constrained"
    )


def _style(k: int) -> dict[str, str]:
    return {"color": _COLOURS[k % len(_COLOURS)], "marker": _MARKERS[k % len(_MARKERS)]}


def _literal(text: Any) -> str:
    return str(text).replace("$", r"\$")


class _Points:
    """An even sample of the rows, with their clusters."""

    def __init__(self, fit: Fit, X: Any, labels: Any) -> None:
        self.model, d = fit.model, fit.model.mu.shape[1]
        table = as_table(X, fit._study.names, d, fit._study.missing)
        self.names = list(as_text(table.names) or fit.columns or (f"x{j}" for j in range(d)))
        rows = table.spread_rows(_MOST_POINTS)
        self.values = table.take(rows).values
        if labels is None:
            self.labels = fit.predict(self.values)
        elif np.shape(labels) == (table.n,):
            self.labels = np.asarray(labels)[rows]
        else:
            raise ValueError(f"labels must have shape ({table.n},), but has {np.shape(labels)}.")
        self.clusters = np.unique(self.labels)

    def positions(self, columns: Sequence[str | int] | None, most: int) -> list[int]:
        if columns is None:
            return list(range(min(most, len(self.names))))
        return [
            self.names.index(choice("A column", column, self.names))
            if isinstance(column, str)
            else integer("A column", column, 0, len(self.names) - 1)
            for column in ([columns] if isinstance(columns, str | int) else columns)
        ]

    def limits(self, j: int) -> tuple[float, float]:
        """The range of a column, without strays so far out that they would hide the clusters."""
        seen = ~np.isnan(self.values[:, j])
        column = self.values[seen, j]
        groups = [column[self.labels[seen] == cluster] for cluster in self.clusters]
        ends = [np.quantile(rows, [0.02, 0.98]) for rows in groups if len(rows) >= 10]
        low, high = np.min(ends or column), np.max(ends or column)
        near = column[np.abs(column - (low + high) / 2) <= 2 * (high - low)]
        margin = 0.05 * np.ptp(near) or 1
        return near.min() - margin, near.max() + margin

    def styles(self) -> list[tuple[Any, dict[str, str]]]:
        numbered = self.clusters.dtype.kind in "iu"
        return [(c, _style(int(c) if numbered else k)) for k, c in enumerate(self.clusters)]

    def scatter(self, ax: Any, j: int, k: int, size: float) -> None:
        crowding = max(1.0, len(self.values) / 500) ** 0.5
        for cluster, style in self.styles():
            rows = self.values[self.labels == cluster]
            ax.scatter(
                rows[:, j],
                rows[:, k],
                s=max(size / crowding, 1.5),
                alpha=max(0.85 / crowding**0.5, 0.85 * (len(rows) < 200)),
                linewidths=0,
                rasterized=crowding > 3,
                **style,
            )
        ax.set(xlim=self.limits(j), ylim=self.limits(k))

    def contours(self, ax: Any, j: int, k: int) -> None:
        """Contours of the fitted marginal density that enclose the shares in _MASSES."""
        marginal = self.model.marginal([j, k])
        x, y = (np.linspace(*self.limits(column), 200) for column in (j, k))
        heights = marginal.logpdf(marginal.rvs(20_000, rng=0)[0])
        levels = np.quantile(heights, 1 - np.array(_MASSES[::-1]))
        density = marginal.logpdf(np.stack(np.meshgrid(x, y), axis=-1))
        ax.contour(x, y, density, levels, colors="0.25", linewidths=0.7, linestyles="solid")

    def histogram(self, ax: Any, j: int) -> None:
        edges = np.linspace(*self.limits(j), int(np.clip(len(self.values) ** 0.5 * 1.5, 10, 80)))
        unit = 1 / (np.isfinite(self.values[:, j]).sum() * (edges[1] - edges[0]))
        below = np.zeros(len(edges) - 1)
        for cluster, style in self.styles():
            top = below + unit * np.histogram(self.values[self.labels == cluster, j], edges)[0]
            ax.stairs(top, edges, baseline=below, fill=True, alpha=0.7, color=style["color"])
            below = top
        x = np.linspace(edges[0], edges[-1], 400)
        ax.plot(x, self.model.marginal([j]).pdf(x), color="0.25", linewidth=1)
        ax.set_xlim(edges[0], edges[-1])

    def legend(self, on: Any, **where: Any) -> None:
        line = require("matplotlib.lines", "plot").Line2D
        handles = [line([], [], linestyle="", label=_literal(c), **s) for c, s in self.styles()]
        on.legend(handles=handles, title="cluster", ncols=1 + len(handles) // 13, **where)


def contour(
    fit: Fit,
    X: Any,
    columns: Sequence[str | int] | None = None,
    *,
    labels: Any = None,
    ax: Any = None,
) -> Any:
    """Two columns' clustered points under contours that hold 50, 80, 95 and 99% of the fit.

    One column gives a histogram under its density. `labels` replaces the fit's own clusters.
    At most 20,000 evenly chosen rows are drawn.
    """
    points = _Points(fit, X, labels)
    shown = points.positions(columns, 2)
    if len(shown) not in (1, 2):
        raise ValueError(f"columns must name one or two columns, but is {columns!r}. Use pairs.")
    ax = _figure(6, 4.8).subplots() if ax is None else ax
    if len(shown) == 1:
        points.histogram(ax, shown[0])
    else:
        points.scatter(ax, shown[0], shown[1], 16)
        points.contours(ax, *shown)
    names = [_literal(points.names[j]) for j in shown]
    ax.set(xlabel=names[0], ylabel=[*names, "density"][1])
    points.legend(ax)
    return ax


def pairs(
    fit: Fit,
    X: Any,
    columns: Sequence[str | int] | None = None,
    *,
    labels: Any = None,
    fig: Any = None,
) -> Any:
    """Every pair of columns, by default of the first 8, with each one's density between them."""
    points = _Points(fit, X, labels)
    shown = points.positions(columns, _MOST_COLUMNS)
    size = len(shown)
    fig = _figure(2 + 1.8 * size, 1.2 + 1.8 * size) if fig is None else fig
    grid = fig.add_gridspec(size, size)
    for row, k in enumerate(shown):
        for place, j in enumerate(shown[: row + 1]):
            ax = fig.add_subplot(grid[row, place])
            if place == row:
                points.histogram(ax, j)
                ax.set_yticks([])
            else:
                points.scatter(ax, j, k, 9)
            ax.tick_params(labelbottom=row == size - 1, labelleft=place == 0)
            ax.set_xlabel(_literal(points.names[j]) if row == size - 1 else "")
            ax.set_ylabel(_literal(points.names[k]) if place == 0 and row else "")
    points.legend(fig, loc="upper right")
    return fig


def intervals(fit: Fit, parameter: str = "mu", *, level: float = 0.95, ax: Any = None) -> Any:
    """Posterior means and credible intervals of one parameter, coloured by component."""
    summary = fit.summary(level)
    rows = summary[summary.index.str.startswith(choice("parameter", parameter, _PARAMETERS) + "[")]
    if rows.empty:
        raise ValueError(f"{parameter} is not free in this fit, so it has no intervals.")
    ax = _figure(6, 1.2 + 0.3 * len(rows)).subplots() if ax is None else ax
    for y, (name, row) in enumerate(rows.iterrows()):
        style = _style(int(str(name)[len(parameter) + 1 : -1].split(",")[0]))
        ax.plot([row["lower"], row["upper"]], [y, y], color=style["color"], linewidth=2)
        ax.plot(row["mean"], y, markersize=5, **style)
    ax.set_yticks(range(len(rows)), list(map(_literal, rows.index)))
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel=f"mean and {100 * level:g}% credible interval")
    return ax


def trace(
    fit: Fit,
    parameters: Sequence[str] = ("loglik", "weights", "gamma", "delta"),
    *,
    fig: Any = None,
) -> Any:
    """Draws against time, a row a parameter and a column a chain, coloured by component."""
    draws = fit.draws
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    values = [draws[choice("A parameter", name, list(draws))] for name in names]
    chains, length = draws["loglik"].shape
    fig = _figure(2 + 2.6 * chains, 0.8 + 1.5 * len(names)) if fig is None else fig
    axes = fig.subplots(len(names), chains, sharex=True, sharey="row", squeeze=False)
    steps: Array = np.arange(0, length, max(1, length // 1000))
    for row, name, array in zip(axes, names, values, strict=True):
        row[0].set_ylabel(name)
        for ax, chain in zip(row, array[:, steps], strict=True):
            if name == "loglik":
                ax.plot(steps, chain, color="0.3", linewidth=0.5)
                continue
            for g in range(fit.n_components):
                series = chain[:, g].reshape(len(steps), -1)
                ax.plot(steps, series, color=_style(g)["color"], linewidth=0.5, alpha=0.8)
    for c in range(chains):
        axes[0, c].set_title(f"chain {c}")
        axes[-1, c].set_xlabel("draw")
    return fig


def selection(fit: Fit, criterion: str | None = None, *, ax: Any = None) -> Any:
    """A criterion, by default the fit's own, against the number of components."""
    table = fit.selection.query("status == 'ok'")
    name = choice("criterion", criterion or fit.criterion, ("bic", "aic", "icl", "dic", "waic"))
    ax = _figure(6, 4).subplots() if ax is None else ax
    for k, ((structure, skew), rows) in enumerate(table.groupby(["structure", "skew"], sort=False)):
        label = f"{structure}{'' if skew else ', no skew'}"
        ax.plot(rows["n_components"], rows[name], label=label, **_style(k))
        if (structure, skew) == (fit.structure, fit.skew):
            own = rows[rows["n_components"] == fit.n_components]
            ring = {"markersize": 14, "fillstyle": "none", "color": "0.2", "label": "this fit"}
            ax.plot(own["n_components"], own[name], "o", **ring)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="components", ylabel=f"{name.upper()} (lower is better)")
    ax.legend()
    return ax
