"""Matching the components of states to those of a pivot."""

import numpy as np
import scipy

from libc.math cimport log, log1p
from libc.string cimport memset

from mnig._core.kernels cimport MAX_DIM
from mnig._core.layout cimport Part, aligned, extra_in, extra_of, part_of, require
from mnig._core.linalg cimport add_gram, add_outer, dot, log_determinant, multiply, solve


cdef double describe(Part part, int d, double *centre) noexcept nogil:
    """Write a component's centre, and return its typical u."""
    cdef double u = part.delta[0] * part.delta[0] / (1 + part.delta[0] * part.gamma[0])
    cdef int j
    for j in range(d):
        centre[j] = part.mu[j] + u * part.b[j]
    return u


cdef void write_spread(Part part, int d, double u, double *out) noexcept nogil:
    """The lower triangle of u Delta, with the entries off the diagonal doubled."""
    cdef double[MAX_DIM] column
    cdef int j
    memset(out, 0, d * d * sizeof(double))
    for j in range(d):
        memset(column, 0, d * sizeof(double))
        column[j] = 1
        solve(part.root, column, d)
        add_outer(out, 2 * u, column, d)
    for j in range(d):
        out[j * d + j] /= 2


def match(draws, model, int d, int count):
    """Return the order, (state, component), that aligns each state with the pivot `model`.

    It has the least weighted cross-entropy. Components are compared as heavy-tailed bumps with
    their centre and typical spread, so that the wild parameters of a nearly empty one cannot
    outweigh the rest. A component keeps its class.
    """
    cdef const double[:, ::1] states = aligned(draws)
    cdef const double[::1] pivot = aligned(model)
    cdef int extra = extra_in(states.shape[1], d, count)
    require("The pivot", pivot.shape[0], states.shape[1])
    cdef double[:, ::1] centres = np.empty((count, d)), precisions = np.zeros((count, d * d))
    cdef double[::1] typical = np.empty(count), height = np.empty(count), spread = np.empty(d * d)
    cdef double[:, ::1] cost = np.empty((count, count))
    cdef Py_ssize_t[:, ::1] order = np.full((states.shape[0], count), -1, np.intp)
    cdef double[MAX_DIM] centre, gap
    cdef double distance
    cdef Py_ssize_t s
    cdef int g, k, j, best
    cdef bint clash
    cdef Part part
    for k in range(count):
        part = part_of(&pivot[0], d, k)
        typical[k] = describe(part, d, &centres[k, 0])
        height[k] = log(part.weight[0]) + log_determinant(part.root, d) - 0.5 * d * log(typical[k])
        add_gram(&precisions[k, 0], part.root, d)
    for s in range(states.shape[0]):
        clash = False
        for g in range(count):
            part, best = part_of(&states[s, 0], d, g), 0
            write_spread(part, d, describe(part, d, centre), &spread[0])
            for k in range(count):
                for j in range(d):
                    gap[j] = centre[j] - centres[k, j]
                multiply(part_of(&pivot[0], d, k).root, gap, gap, d)
                distance = dot(&spread[0], &precisions[k, 0], d * d) + dot(gap, gap, d)
                distance /= typical[k]
                cost[g, k] = part.weight[0] * ((d + 2) * log1p(abs(distance) / (d + 4)) - height[k])
                if extra and (
                    extra_of(&states[s, 0], d, count, extra, g).label[0]
                    != extra_of(&pivot[0], d, count, extra, k).label[0]
                ):
                    cost[g, k] += 1e9
                if cost[g, k] < cost[g, best]:
                    best = k
            clash |= order[s, best] >= 0
            order[s, best] = g
        if clash:
            for g, k in enumerate(scipy.optimize.linear_sum_assignment(np.asarray(cost))[1]):
                order[s, k] = g
    return np.asarray(order)
