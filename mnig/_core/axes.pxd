from mnig._core.kernels cimport Arena, Lookup


cdef class Axes:
    cdef Arena arena
    cdef int d, piled
    cdef const double[::1] origin, offset, unit, log_unit, rounding, zeros
    cdef const double[:, ::1] whitener, turn, turn_t, smoothing
    cdef bint diagonal  # whether `turn` is
    cdef Lookup *lookups

    cdef void add_whitened(self, const double *matrix, double *work, double *packed) noexcept nogil
