"""Whether the rows are more than one group.

A valley that noise cannot explain settles it. Many real groups overlap too much for one, so
otherwise a mixture must beat every model of a single group.
"""

import numpy as np
import scipy

from mnig._base.checks import Array
from mnig._data.block import Block
from mnig._data.table import LocalTable
from mnig._model.prior import Prior
from mnig._posterior.consensus import Member
from mnig._posterior.merging import VALLEY
from mnig._sampling.members import MANY_ROWS, Panel
from mnig._sampling.problem import Problem
from mnig._sampling.subsample import subsample

OVERLAP = 0.85  # the share of ICL's charge for doubtful labels; at 1, even boxes are one group
SLACK = 0.1 / 3  # log-likelihood a cell that free margins gain over a mixture, without being right
ROWS, COUNTS = 600, 4  # for the comparison


def _beats_one_component(panel: Panel) -> bool:
    """Cutting up one group of an odd shape gains likelihood, but leaves many labels in doubt."""
    best = min(panel.tried(), key=lambda member: member.charged(OVERLAP), default=None)
    return best is not None and best.key.n_components > 1


def _unimodal_loglik(x: Array) -> float:
    """Of the best unimodal histogram (Grenander 1956) on bins of equal counts."""
    edges = np.unique(np.quantile(x, np.linspace(0, 1, 1 + max(4, int(2 * len(x) ** 0.4)))))
    counts, widths = np.histogram(x, edges)[0], np.diff(edges)
    best = -np.inf
    for mode in range(1, len(counts) + 1):
        sides = [(slice(mode), True), (slice(mode, None), False)][: 1 + (mode < len(counts))]
        fits = [
            scipy.optimize.isotonic_regression(
                (counts / widths)[s], weights=widths[s], increasing=up
            ).x
            for s, up in sides
        ]
        best = max(best, counts @ np.log(np.concatenate(fits) / len(x) + 1e-300))
    return best


def _scores(points: Array) -> Array:
    return scipy.special.ndtri((points.argsort(axis=0).argsort(axis=0) + 1) / (len(points) + 1))


def _copula_bic(panel: Panel) -> float:
    """Of one group with any unimodal margins, four parameters each, and a Gaussian copula."""
    (n, d), seen = panel.points.shape, ~np.isnan(panel.problem.sample.block.values)
    scales = np.diag(panel.problem.frames[True].whitener)
    margins = sum(
        _unimodal_loglik(x[own] / s)
        for x, own, s in zip(panel.points.T, seen.T, scales, strict=True)
    )
    bic = -2 * margins + 4 * d * np.log(n)
    if panel.problem.whitened and d > 1:
        dependence = -n * np.linalg.slogdet(np.corrcoef(_scores(panel.points).T))[1]
        bic -= max(0, dependence * seen.mean() ** 2 - d * (d - 1) / 2 * np.log(n))
    return bic


def _small_panel(like: Panel, rows: Array) -> Panel | None:
    try:
        table = LocalTable(Block(rows, bool(np.isnan(rows).any())), owned=True)
        problem = Problem(table, Prior(), subsample(table, 1), like.problem.whitened)
    except ValueError:  # these rows lose a column
        return None
    panel = Panel(like.engine, problem, like.search.entropy)
    panel.climb(1, COUNTS)
    return panel


def several_groups(panel: Panel, members: list[Member]) -> bool:
    if np.median([member.path.sure.min(initial=1) for member in members]) < VALLEY:
        return True
    sample, small = panel.problem.sample, panel
    if panel.n > MANY_ROWS:
        small = _small_panel(panel, sample.take(sample.spread_rows(ROWS)).values)  # type: ignore[assignment]
    if small is None or not _beats_one_component(small):
        return False
    slack = 2 * SLACK * small.n * max(3, sample.d)
    if min(member.bic for member in small.tried()) < _copula_bic(small) + slack:
        return True
    # The margins are odd, and may be all that the mixture models. Look again without them.
    gaps = np.isnan(small.problem.sample.block.values)
    plain = _small_panel(panel, np.where(gaps, np.nan, _scores(small.points)))
    return plain is not None and _beats_one_component(plain)
