"""A block's sums while they are being added up."""

from libc.stdint cimport int32_t
from libc.string cimport memset

from mnig._core.axes cimport Axes
from mnig._core.kernels cimport MAX_LANES, Arena, Density, Tile, Weights, active
from mnig._core.layout cimport Sums, component_sums, sums_of
from mnig._core.linalg cimport add_scaled, multiply


cdef inline double add_lanes(const double *lanes) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(0, MAX_LANES, 2):
        total += lanes[k] + lanes[k + 1]
    return total


cdef class Adder:
    """Whitened rows are added in vector lanes, with u in the kernels' unit of 1/alpha^2. What
    widths and missing cells add to the sums of r and r r'/u is kept in scaled axes until the end.
    """

    def __init__(self, Axes axes, int count, bint incomplete):
        cdef int d = axes.d
        self.axes, self.d, self.count, self.arena = axes, d, count, Arena()
        self.scaled = incomplete or axes.piled
        self.size = (component_sums(d) + axes.piled) * MAX_LANES
        self.lanes = self.arena.doubles(count * self.size)
        if self.scaled:
            self.rest = self.arena.doubles(count * (d + d * d))
            self.work = self.arena.doubles(d * d)

    cdef void clear(self) noexcept nogil:
        cdef int d = self.d
        memset(self.lanes, 0, self.count * self.size * sizeof(double))
        if self.scaled:
            memset(self.rest, 0, self.count * (d + d * d) * sizeof(double))

    cdef void add(
        self, int g, const Density *f, const Tile *tile, int n, const int32_t *index, Weights *w
    ) noexcept nogil:
        """Add n whitened rows to a component: those listed in `index`, or the first."""
        active().accumulate(tile, n, index, f.mu, w, self.lanes + g * self.size)

    cdef double *shift_of(self, int g) noexcept nogil:
        return self.rest + g * (self.d + self.d * self.d)

    cdef double *scatter_of(self, int g) noexcept nogil:
        return self.shift_of(g) + self.d

    cdef void collect(self, const Density *densities, double *sums) noexcept nogil:
        cdef int d = self.d, piled = self.axes.piled, g
        cdef Py_ssize_t k
        cdef double alpha2
        cdef Sums own
        cdef const double *lanes
        for g in range(self.count):
            own, alpha2 = sums_of(sums, d, g), densities[g].alpha2
            lanes = self.lanes + g * self.size
            for k in range(component_sums(d)):
                own.n[k] = add_lanes(lanes + k * MAX_LANES)
            own.u[0] /= alpha2
            own.inverse[0] *= alpha2
            for k in range(d):
                own.weighted[k] *= alpha2
            for k in range(d * (d + 1) // 2):
                own.packed[k] *= alpha2
            if not self.scaled:
                continue
            for k in range(piled):
                self.scatter_of(g)[self.axes.lookups[k].column * (d + 1)] += (
                    alpha2 * add_lanes(lanes + (component_sums(d) + k) * MAX_LANES)
                )
            multiply(&self.axes.turn[0, 0], self.shift_of(g), self.work, d)
            add_scaled(own.r, 1, self.work, d)
            self.axes.add_whitened(self.scatter_of(g), self.work, own.packed)
