"""Joining overlapping components into populations."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr

from mnig._base.checks import Array
from mnig._model.distributions import Mixture

POINTS = 10_000  # drawn from each component to measure the overlaps
DISTINCT = 0.025  # Hennig's cutoff for the share of a cluster's rows lost to any other


def membership(groups: list[list[int]]) -> Array:
    matrix = np.zeros((sum(map(len, groups)), len(groups)))
    for k, group in enumerate(groups):
        matrix[group, k] = 1
    return matrix


class Step(NamedTuple):
    groups: list[list[int]]
    overlap: float
    entropy: float  # of a row's membership probabilities, on average


def merge_path(model: Mixture) -> list[Step]:
    """Join, again and again, the two clusters that are most often taken for each other.

    These are Hennig's (2010) misclassification probabilities. They are measured on a fixed
    sample from the model, so that a loaded fit merges as the original did. Returns every
    step, from all apart to all joined.
    """
    rng, count = np.random.default_rng(0), model.n_components
    size = min(POINTS, 5 * 10**6 // count**2)
    shares = np.array([model.predict_proba(c.rvs(size, rng=rng)) for c in model.components])
    groups, path = [[g] for g in range(count)], []
    while True:
        mix = membership(groups).T * model.weights
        mix /= mix.sum(axis=1, keepdims=True)
        assigned = [np.bincount(row, minlength=len(groups)) for row in shares.argmax(axis=2)]
        confusion = mix @ np.array(assigned) / size
        np.fill_diagonal(confusion, 0)
        entropy = model.weights @ entr(shares).sum(axis=2).mean(axis=1)
        path.append(Step(groups, float(confusion.max()), float(entropy)))
        if len(groups) == 1:
            return path
        # Of clusters that are never confused, the nearer pair still shares more probability.
        closeness = confusion + 1e-9 * (mix @ shares.mean(axis=1)) - np.eye(len(groups))
        a, b = sorted(np.unravel_index(closeness.argmax(), closeness.shape))
        shares[..., a] += shares[..., b]
        shares = np.delete(shares, b, axis=2)
        groups = [g + groups[b] if k == a else g for k, g in enumerate(groups) if k != b]


def _elbow(entropy: Array) -> int:
    """Where two straight lines best fit the entropies (Baudry et al. 2010); else the last."""

    def misfit(part: Array) -> float:
        steps = np.arange(len(part))
        return float(((np.polyval(np.polyfit(steps, part, 1), steps) - part) ** 2).sum())

    inner = range(1, len(entropy) - 1)
    return min(inner, key=lambda k: misfit(entropy[: k + 1]) + misfit(entropy[k:]), default=-1)


def choose_step(model: Mixture, n_clusters: int | None) -> Step:
    path = merge_path(model)
    if n_clusters is not None:
        return path[model.n_components - n_clusters]
    # The elbow always merges something, so stop sooner if the clusters are already distinct.
    elbow = path[_elbow(np.array([step.entropy for step in path]))]
    return next(step for step in path if step.overlap <= DISTINCT or step is elbow)
