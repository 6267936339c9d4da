"""Lloyd's algorithm from greedy k-means++ seeds (Arthur and Vassilvitskii 2007).

SciPy's kmeans2 reports an emptied cluster through the process-wide warning filters, which
threads cannot silence safely.
"""

import numpy as np

from mnig._core.linalg cimport add_scaled

from mnig._core.matrices import product

ROWS = 2000  # with more, the centres come from a random sample
STEPS = 12
TRIES = 3  # for each seed


cdef double[:, ::1] distances(rows, centres):
    """The squared ones, (centre, row), less each row's squared length."""
    return product(-2 * centres, rows.T) + (centres * centres).sum(axis=1, keepdims=True)


cdef object nearest(rows, centres):
    cdef double[:, ::1] distance = distances(rows, centres)
    cdef Py_ssize_t[::1] labels = np.zeros(len(rows), np.intp)
    cdef Py_ssize_t i, g
    for g in range(1, distance.shape[0]):
        for i in range(distance.shape[1]):
            labels[i] = g if distance[g, i] < distance[0, i] else labels[i]
            distance[0, i] = min(distance[0, i], distance[g, i])
    return np.asarray(labels)


cdef object seeds(rows, int count, rng):
    centres = np.ascontiguousarray(rows[rng.integers(len(rows), size=count)])
    lengths = (rows * rows).sum(axis=1)
    distance = ((rows - centres[0]) ** 2).sum(axis=1)
    for g in range(1, count):
        cumulative = np.cumsum(distance)
        tried = rows[np.searchsorted(cumulative, rng.random(TRIES) * cumulative.max())]
        options = np.minimum(distance, np.maximum(lengths + distances(rows, tried), 0))
        best = options.sum(axis=1).argmin()
        centres[g], distance = tried[best], options[best]
    return centres


cdef void recentre(const double[:, ::1] rows, const Py_ssize_t[::1] labels, centres):
    cdef double[:, ::1] totals = np.zeros_like(centres)
    cdef Py_ssize_t i
    for i in range(rows.shape[0]):
        add_scaled(&totals[labels[i], 0], 1, &rows[i, 0], rows.shape[1])
    sizes = np.bincount(labels, minlength=len(centres))[:, None]
    np.divide(totals, sizes, out=centres, where=sizes > 0)


def kmeans(points, usable, int count, rng):
    """Label the `usable` points, and give the others -1."""
    points = np.ascontiguousarray(points)
    rows = points[usable]
    if len(rows) > ROWS:
        rows = rows[rng.choice(len(rows), ROWS, replace=False)]
    by_column = np.asfortranarray(rows)
    centres, labels = seeds(by_column, count, rng), np.full(len(rows), -1)
    for _ in range(STEPS):
        previous, labels = labels, nearest(by_column, centres)
        if (labels == previous).all():
            break
        recentre(rows, labels, centres)
    return np.where(usable, nearest(points, centres), -1)
