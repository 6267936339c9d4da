"""The state's layout, for Python."""

from functools import cache

import numpy as np


def size_of(int d, int count):
    return state_size(d, count)


@cache
def record(int d, int count):
    """A state as a NumPy record: `count` components, and the scale that they share."""
    cdef double[::1] blank = np.empty(state_size(d, count))
    cdef char *start = <char *>&blank[0]
    cdef Part at = part_of(&blank[0], d, 0)
    component = {
        "weights": ("f8", <char *>at.weight - start),
        "delta": ("f8", <char *>at.delta - start),
        "gamma": ("f8", <char *>at.gamma - start),
        "mu": (("f8", (d,)), <char *>at.mu - start),
        "b": (("f8", (d,)), <char *>at.b - start),
        "root": (("f8", (d, d)), <char *>at.root - start),
    }
    scale = ("f8", (d, d)), <char *>scale_of(&blank[0], d, count) - start
    return np.dtype({"components": ((np.dtype(component), (count,)), 0), "scale": scale})


def records(states, int d):
    """View flat states as records."""
    length = states.shape[states.ndim - 1]
    return states.view(record(d, (length - state_size(d, 0)) // component_size(d)))[..., 0]


def reorder(states, order, int d):
    """Put component order[..., g] of each state in place g."""
    out = states.copy()
    records(out, d)["components"] = np.take_along_axis(records(states, d)["components"], order, -1)
    return out
