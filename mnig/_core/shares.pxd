from mnig._core.kernels cimport Arena
from mnig._core.variates cimport bitgen_t


cdef class Shares:
    cdef int d, count, extra, samples
    cdef double concentration, centre, spread
    cdef Arena arena
    cdef const double *tallies  # (component, sample)
    cdef double *sizes
    cdef double *pulls

    cdef double log_density(self, int first, int end, double step) noexcept nogil
    cdef void stretch(self, bitgen_t *rng, int first, int end) noexcept nogil
    cdef void update(self, bitgen_t *rng, const double *sums, double *state) noexcept nogil
