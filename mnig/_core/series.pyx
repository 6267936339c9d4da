"""The loops of mnig.diagnostics. Draws have the axes (quantity, chain, draw)."""

import numpy as np
import scipy

from libc.math cimport INFINITY, log


def normal_scores(x):
    """Replace each quantity's draws by the normal quantiles of their ranks, ties averaged."""
    cdef const double[:, :] flat = x.reshape(len(x), -1)
    cdef Py_ssize_t size = flat.shape[1], q, first, last, k
    cdef const Py_ssize_t[:, :] order = np.argsort(flat, axis=1)
    shares = (np.arange(2 * size - 1) / 2 + 0.625) / (size + 0.25)
    cdef double[::1] quantiles = scipy.special.ndtri(shares)
    cdef double[:, ::1] scores = np.empty((len(x), size))
    with nogil:
        for q in range(flat.shape[0]):
            first = 0
            for last in range(size):
                if last + 1 == size or flat[q, order[q, last + 1]] != flat[q, order[q, last]]:
                    for k in range(first, last + 1):
                        scores[q, order[q, k]] = quantiles[first + last]
                    first = last + 1
    return np.asarray(scores).reshape(x.shape)


def integrated_times(const double[:, :] rho):
    """Sum each row of autocorrelations by Geyer's (1992) initial monotone sequence."""
    cdef Py_ssize_t pairs = max((rho.shape[1] - 1) // 2, 1), q, k
    cdef double[::1] times = np.empty(rho.shape[0])
    cdef double total, least, pair
    for q in range(rho.shape[0]):
        total, least = 0, INFINITY
        for k in range(pairs):
            pair = rho[q, 2 * k] + rho[q, 2 * k + 1]
            if pair <= 0 or k + 1 == pairs:
                times[q] = 2 * total - 1 + (max(rho[q, 2 * k], 0) if pair < 0 else rho[q, 2 * k])
                break
            least = min(least, pair)
            total += least
    return np.asarray(times)


def spectrum_at_zero(const double[:] covariance, Py_ssize_t most):
    """From the autoregression that AIC picks, fitted by the Levinson-Durbin recursion."""
    cdef Py_ssize_t n = covariance.shape[0], order, k
    cdef double[::1] now = np.zeros(most + 1), before = np.zeros(most + 1)
    cdef double variance = covariance[0], partial, total
    cdef double best = n * log(variance), density = variance * n / (n - 1)
    for order in range(1, most + 1):
        before[:] = now
        partial = covariance[order]
        for k in range(1, order):
            partial -= before[k] * covariance[order - k]
        total = now[order] = partial = partial / variance
        for k in range(1, order):
            now[k] = before[k] - partial * before[order - k]
            total += now[k]
        variance *= 1 - partial * partial
        if n * log(variance) + 2 * order < best:
            best = n * log(variance) + 2 * order
            density = variance * n / (n - order - 1) / ((1 - total) * (1 - total))
    return density
