"""Undoing label switching, and noticing chains that sit in different modes."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from mnig._checks import Array
from mnig._frame import gram
from mnig._target import Parts

SEPARATION = 2.0  # chains are apart if their means differ by this many joint standard deviations


def reorder(states: Array, order: Array, d: int) -> Array:
    """Put component order[..., g] of each state in place g."""
    rows = states[..., : -d * d].reshape(*order.shape, -1)
    rows = np.take_along_axis(rows, order[..., None], axis=-2)
    return np.concatenate([rows.reshape(*order.shape[:-1], -1), states[..., -d * d :]], axis=-1)


def _match(states: Array, pivot: Parts, d: int) -> Array:
    """Assign each state's components to the pivot's, at the least weighted cross-entropy.

    Components are compared as heavy-tailed bumps with their centre and typical spread, so
    that the wild parameters of a nearly empty one cannot outweigh the rest.
    """
    parts = Parts.of(states, d)
    spread = parts.typical_u[..., None, None] * parts.dispersion
    root = pivot.root / np.sqrt(pivot.typical_u)[:, None, None]
    distance = np.tensordot(spread, gram(root.transpose(0, 2, 1)), axes=([2, 3], [1, 2]))
    centre = parts.centre
    for k, middle in enumerate(pivot.centre):
        distance[..., k] += (((centre - middle) @ root[k].T) ** 2).sum(axis=-1)
    height = np.log(pivot.weights) + np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
    cost = parts.weights[..., None] * ((d + 2) * np.log1p(np.abs(distance) / (d + 4)) - height)
    place = cost.argmin(axis=2)
    for s in np.flatnonzero((np.diff(np.sort(place, axis=1), axis=1) == 0).any(axis=1)):
        place[s] = linear_sum_assignment(cost[s])[1]
    return np.argsort(place, axis=1)


def find_order(states: Array, loglik: Array, d: int, method: str) -> Array:
    """Return the order, (chain, draw, component), that aligns the states of all the chains."""
    if method == "weights":
        return np.argsort(-Parts.of(states, d).weights, axis=-1, kind="stable")
    best = loglik.mean(axis=1).argmax()
    pivot = Parts.of(states[best, loglik[best].argmax()], d)
    flat = states.reshape(-1, states.shape[-1])
    size = max(1, 2**20 // (flat.shape[1] + len(pivot.weights) ** 2))
    order = [_match(flat[k : k + size], pivot, d) for k in range(0, len(flat), size)]
    return np.concatenate(order).reshape(*loglik.shape, -1)


def same_mode(parts: Parts, loglik: Array) -> Array:
    """Mark the chains that share the mode of the one with the highest log-likelihood.

    A chain is elsewhere if, in some weight, centre or size, it does not overlap with that
    chain and differs by enough to move rows between clusters.
    """
    best = loglik.mean(axis=1).argmax()
    root = (parts.root[best] / np.sqrt(parts.typical_u[best])[..., None, None]).mean(axis=0)
    centre = np.einsum("gjk,csgk->csgj", root, parts.centre)
    size = np.log(parts.typical_u * parts.size)
    elsewhere = np.zeros(len(loglik), bool)
    for feature, enough in ((parts.weights, 0.02), (centre, 0.5), (size, 0.5)):
        flat = feature.reshape(*loglik.shape, -1)
        mean, variance = flat.mean(axis=1), flat.var(axis=1)
        apart = np.maximum(enough, SEPARATION * np.sqrt(variance + variance[best]))
        elsewhere |= (np.abs(mean - mean[best]) > apart).any(axis=1)
    return ~elsewhere
