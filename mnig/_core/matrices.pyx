"""Stacks of small matrices, for Python."""

import numpy as np

from mnig._core.linalg cimport add_scaled


def gram(factors):
    return factors @ np.swapaxes(factors, -1, -2)


def invert_lower(matrices):
    """Invert lower-triangular matrices by forward substitution."""
    cdef Py_ssize_t d = np.shape(matrices)[np.ndim(matrices) - 1], s, j, k
    cdef const double[:, :, ::1] stack = np.require(matrices, float, "CA").reshape(-1, d, d)
    cdef double[:, :, ::1] out = np.zeros((stack.shape[0], d, d))
    with nogil:
        for s in range(stack.shape[0]):
            for j in range(d):
                for k in range(j):
                    if stack[s, j, k] != 0:
                        add_scaled(&out[s, j, 0], -stack[s, j, k], &out[s, k, 0], k + 1)
                out[s, j, j] = 1
                for k in range(j + 1):
                    out[s, j, k] /= stack[s, j, j]
    return np.asarray(out).reshape(np.shape(matrices))
