"""Lloyd's algorithm from greedy k-means++ seeds (Arthur and Vassilvitskii 2007).

SciPy's kmeans2 reports an emptied cluster through the process-wide warning filters, which
threads cannot silence safely.
"""

import numpy as np

from libc.math cimport INFINITY

from mnig._core.linalg cimport add_scaled

ROWS = 2000  # with more, the centres come from a random sample
STEPS = 12
TRIES = 3  # for each seed


cdef inline double squared_distance(const double *a, const double *b, Py_ssize_t d) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t j
    for j in range(d):
        total += (a[j] - b[j]) * (a[j] - b[j])
    return total


def nearest(const double[:, ::1] rows, const double[:, ::1] centres):
    """Return each row's nearest centre, and its squared distance."""
    cdef Py_ssize_t[::1] labels = np.zeros(rows.shape[0], np.intp)
    cdef double[::1] least = np.full(rows.shape[0], INFINITY)
    cdef Py_ssize_t i, g
    cdef double distance
    with nogil:
        for i in range(rows.shape[0]):
            for g in range(centres.shape[0]):
                distance = squared_distance(&rows[i, 0], &centres[g, 0], rows.shape[1])
                if distance < least[i]:
                    labels[i], least[i] = g, distance
    return np.asarray(labels), np.asarray(least)


cdef object seeds(rows, int count, rng):
    centres = rows[rng.integers(len(rows), size=count)]
    distance = nearest(rows, centres[:1])[1]
    for g in range(1, count):
        cumulative = np.cumsum(distance)
        tried = rows[np.searchsorted(cumulative, rng.random(TRIES) * cumulative.max())]
        options = np.minimum(distance, [nearest(rows, seed[None])[1] for seed in tried])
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
    centres, labels = seeds(rows, count, rng), np.full(len(rows), -1)
    for _ in range(STEPS):
        previous, labels = labels, nearest(rows, centres)[0]
        if (labels == previous).all():
            break
        recentre(rows, labels, centres)
    return np.where(usable, nearest(points, centres)[0], -1)
