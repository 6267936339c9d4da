"""The missing cells of one row, given its component and u, in scaled axes.

With the terms of csrc/margin.h they are normal, with mean mu_m + P_mm^-1 (u beta - P r)_m and
covariance u P_mm^-1.
"""

from libc.math cimport sqrt
from libc.string cimport memset

from mnig._core.kernels cimport STRIDE, Arena, Density, Tile
from mnig._core.linalg cimport cholesky, dot, solve, solve_transposed
from mnig._core.variates cimport bitgen_t, normal


cdef class Gaps:
    def __init__(self, int d):
        self.arena = Arena()
        self.columns = <int *>self.arena.raw(d * sizeof(int))
        self.factor, self.work = self.arena.doubles(d * d), self.arena.doubles(d)
        self.values, self.drift = self.arena.doubles(d), self.arena.doubles(d)

    cdef void condition(self, const Tile *tile, int i, const Density *f, double u) noexcept nogil:
        """Factor P_mm = L L', and set `values` to L^-1 (u beta - P r)_m."""
        cdef int d = tile.d, k = tile.hidden, a, b, j
        cdef double *r = self.work
        cdef const double *row
        self.hidden = k
        for j in range(d):
            r[j] = tile.y[j * STRIDE + i] - f.axes_mu[j]
        for a in range(k):
            self.columns[a] = tile.absent[a * STRIDE + i]
            r[self.columns[a]] = 0
        for a in range(k):
            row = f.precision + self.columns[a] * d
            self.values[a] = u * f.beta[self.columns[a]] - dot(row, r, d)
            for b in range(a + 1):
                self.factor[a * k + b] = row[self.columns[b]]
        if k == 1:  # as most rows have
            self.factor[0] = sqrt(self.factor[0])
        else:
            cholesky(self.factor, k)
        solve(self.factor, self.values, k)

    cdef void draw(
        self, const Tile *tile, int i, const Density *f, double u, bitgen_t *rng
    ) noexcept nogil:
        """Set `values` to a draw of the cells less mu."""
        cdef double sd = sqrt(u)
        cdef int a
        self.condition(tile, i, f, u)
        for a in range(self.hidden):
            self.values[a] += sd * normal(rng)
        solve_transposed(self.factor, self.values, self.hidden, self.hidden)

    cdef void expect(self, const Tile *tile, int i, const Density *f, double u) noexcept nogil:
        """Set `values` to their mean less mu, and `drift` to its slope in u."""
        cdef int k = tile.hidden, a
        self.condition(tile, i, f, u)
        solve_transposed(self.factor, self.values, k, k)
        for a in range(k):
            self.drift[a] = f.beta[self.columns[a]]
        solve(self.factor, self.drift, k)
        solve_transposed(self.factor, self.drift, k, k)

    cdef void add_spread(self, int d, double share, double excess, double *matrix) noexcept nogil:
        """After `expect`: add share P_mm^-1 + excess drift drift' to a d x d matrix."""
        cdef int k = self.hidden, a, b
        cdef double *column = self.work
        for a in range(k):
            memset(column, 0, k * sizeof(double))
            column[a] = share
            solve(self.factor, column, k)
            solve_transposed(self.factor, column, k, k)
            for b in range(k):
                matrix[self.columns[a] * d + self.columns[b]] += (
                    column[b] + excess * self.drift[a] * self.drift[b]
                )
