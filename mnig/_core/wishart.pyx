"""Wishart and MGIG draws, each as a triangular root. `factor` is the Cholesky factor of B."""

import numpy as np

from libc.math cimport sqrt

from mnig._core.gig cimport draw_gig
from mnig._core.layout cimport require
from mnig._core.linalg cimport add_rows, lower_from_upper, rotate
from mnig._core.variates cimport bitgen_t, normal, standard_gamma, unwrap


cdef void draw_wishart_root(
    bitgen_t *rng, double df, const double *factor, double *root, int d
) noexcept nogil:
    """Make root'root ~ Wishart(df, B^-1), by Bartlett's decomposition."""
    cdef int j, k
    cdef double *row
    for j in range(d):  # the root's columns are made as rows
        for k in range(j):
            root[k * d + j], root[j * d + k] = normal(rng), 0
        root[j * d + j] = sqrt(2 * standard_gamma(rng, 0.5 * (df - (d - 1 - j))))
    for j in range(d - 1, -1, -1):
        row = root + j * d + j
        if j < d - 1:
            add_rows(row + 1, d - 1 - j, -1, factor + j * d + j + d, d, d - 1 - j, row + d + 1, d)
        for k in range(d - j):
            row[k] /= factor[j * d + j]
    lower_from_upper(root, d)


cdef void draw_mgig_root(
    bitgen_t *rng, double df, double *v, const double *factor, double *root, int d, bint continued
) noexcept nogil:
    """Make (root'root)^-1 ~ MGIG(df, v, B), overwriting v.

    The inverse is x vv' + W, with x a GIG and W a Wishart draw (Massam and Wesolowski 2006).
    """
    cdef double psi = 0, entry, x
    cdef int j, k
    for k in range(d):
        entry = 0
        for j in range(k, d):
            entry += factor[j * d + k] * v[j]
        psi += entry * entry
    draw_wishart_root(rng, df, factor, root, d)
    if psi == 0:
        return
    x = sqrt(draw_gig(rng, -0.5 * (df + 1 - d), 1, psi, continued))
    for j in range(d):
        v[j] *= x
    for j in range(d - 1, -1, -1):
        rotate(v, root + j * d, v[j], root[j * d + j], j + 1)


def mgig_roots(
    bit_generator, double df, const double[::1] v, const double[:, ::1] factor, Py_ssize_t size
):
    """Return `size` roots. With v = 0 they are roots of Wishart(df, B^-1) draws."""
    cdef bitgen_t *rng = unwrap(bit_generator)
    cdef int d = v.shape[0], j
    cdef double[:, :, ::1] out = np.empty((size, d, d))
    cdef double[::1] work = np.empty(d)
    cdef Py_ssize_t i
    require("factor", factor.size, d * d)
    with bit_generator.lock, nogil:
        for i in range(size):
            for j in range(d):
                work[j] = v[j]
            draw_mgig_root(rng, df, &work[0], &factor[0, 0], &out[i, 0, 0], d, False)
    return np.asarray(out)
