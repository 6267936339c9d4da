"""The mixture's density on tiles of rows, for one state or averaged over several."""

import numpy as np

from libc.math cimport M_PI, log
from libc.string cimport memcpy, memset

from mnig._core.kernels cimport MAX_DIM, STRIDE, TILE, Arena, Density, Terms, active
from mnig._core.layout cimport Part, aligned, part_of, require, state_size
from mnig._core.linalg cimport log_determinant, multiply, rotate, trace_form
from mnig._core.rows cimport Rows


cdef class Densities:
    """`size` states of `count` components, arranged for the kernels. Threads may share them."""

    def __init__(self, frame, int count, Py_ssize_t size):
        self.smoothing, self.d = aligned(frame.smoothing), len(frame.origin)
        require("smoothing", self.smoothing.size, self.d * self.d)
        self.count, self.size, self.arena = count, size, Arena()
        self.densities = <Density *>self.arena.raw(size * count * sizeof(Density))
        self.roots = self.arena.doubles(size * count * self.d * self.d)

    @staticmethod
    def of(frame, draws, int count):
        cdef const double[:, ::1] states = aligned(draws)
        cdef Densities self = Densities(frame, count, states.shape[0])
        cdef Py_ssize_t s
        require("Each state", states.shape[1], state_size(self.d, count))
        self.states = states
        with nogil:
            for s in range(self.size):
                self.prepare(&states[s, 0], s)
        return self

    cdef void prepare(self, const double *state, Py_ssize_t slot) noexcept nogil:
        """Arrange a state for the kernels. The state must stay in place while it is used."""
        cdef int d = self.d, g, j
        cdef double[MAX_DIM] skew
        cdef Part part
        cdef double *rows
        cdef Density *f
        for g in range(self.count):
            part = part_of(state, d, g)
            f = self.densities + slot * self.count + g
            rows = self.roots + (slot * self.count + g) * d * d
            memcpy(rows, part.root, d * d * sizeof(double))
            f.mu, f.rows, f.delta, f.gamma = part.mu, rows, part.delta[0], part.gamma[0]
            f.tie = trace_form(rows, &self.smoothing[0, 0], d)
            f.log_scale = log(2 * part.weight[0] * f.delta) + log_determinant(rows, d)
            multiply(rows, part.b, skew, d)
            for j in range(d - 1):  # turn the skew onto the last axis
                skew[j + 1] = rotate(rows + j * d, rows + (j + 1) * d, skew[j], skew[j + 1], j + 2)
            f.skew = skew[d - 1]
            f.alpha2 = f.gamma * f.gamma + f.skew * f.skew
            f.log_scale += 0.5 * (d + 1) * log(f.alpha2 / (2 * M_PI))
            if part.weight[0] == 0:
                f.log_scale = -1e300

    def average(self, Rows rows, bint densities):
        """Average over the states, holding one tile of rows at a time.

        Returns each row's mean membership probabilities, (n, count). With `densities` there follow
        the log of its mean density, and the mean and sample variance of its log density, each (n,).
        """
        require("Each row", rows.d, self.d)
        cdef Py_ssize_t size = self.size, start = 0, s
        cdef Likelihood work = Likelihood(self)
        cdef int count = self.count
        cdef double *logs = work.arena.doubles(densities * size * STRIDE)
        cdef double *shares = work.arena.doubles(count * STRIDE)
        cdef double[:, ::1] probabilities = np.empty((rows.n, count))
        cdef double[:, ::1] moments = np.empty((3 * densities, rows.n))
        cdef const double *y
        cdef double *row
        cdef int n, i, g
        with nogil:
            while start < rows.n:
                n = min(TILE, rows.n - start)
                y = rows.tile(start, n, work.scratch)
                memset(shares, 0, count * STRIDE * sizeof(double))
                for s in range(size):
                    work.evaluate(y, n, s, False)
                    if densities:
                        row = logs + s * STRIDE
                        active().log(work.total, n, row)
                        for i in range(n):
                            row[i] += work.top[i]
                    for i in range(n):
                        work.total[i] = 1 / work.total[i]
                    for g in range(count):
                        for i in range(n):
                            shares[g * STRIDE + i] += work.terms[g].mantissa[i] * work.total[i]
                for i in range(n):
                    for g in range(count):
                        probabilities[start + i, g] = shares[g * STRIDE + i] / size
                if densities:
                    summarise(logs, size, n, work.top, work.total, &moments[0, start], rows.n)
                start += n
        return (np.asarray(probabilities), *np.asarray(moments))


cdef class Likelihood:
    """The workspace in which one thread evaluates densities."""

    def __init__(self, Densities model):
        self.model, self.arena = model, Arena()
        self.terms = <Terms *>self.arena.raw(model.count * sizeof(Terms))
        self.scratch = self.arena.doubles(model.d * STRIDE)
        self.top = self.arena.doubles(STRIDE)
        self.total = self.arena.doubles(STRIDE)

    cdef double evaluate(self, const double *y, int n, Py_ssize_t slot, bint ratios) noexcept nogil:
        """Fill terms, top and total for a tile, and return its log-likelihood."""
        cdef int d = self.model.d, count = self.model.count
        cdef const Density *densities = self.model.densities + slot * count
        return active().mixture(
            y, d, n, densities, count, ratios, self.terms, self.top, self.total
        )


cdef void summarise(
    double *logs, Py_ssize_t size, int n, double *top, double *total, double *out, Py_ssize_t step
) noexcept nogil:
    """Reduce a tile's log densities over the states, into out, out + step and out + 2 step."""
    cdef double *mean = out + step
    cdef double *variance = out + 2 * step
    cdef double *row
    cdef Py_ssize_t s
    cdef int i
    for i in range(n):
        top[i], total[i], mean[i], variance[i] = logs[i], 0, 0, 0
    for s in range(size):
        row = logs + s * STRIDE
        for i in range(n):
            top[i] = max(top[i], row[i])
            mean[i] += row[i] * (1.0 / size)
    for s in range(size):
        row = logs + s * STRIDE
        for i in range(n):
            variance[i] += (row[i] - mean[i]) * (row[i] - mean[i])
            row[i] -= top[i]
        active().exp(row, n, row)
        for i in range(n):
            total[i] += row[i]
    for i in range(n):
        out[i] = top[i] + log(total[i] / size)
        variance[i] /= max(size - 1, 1)
