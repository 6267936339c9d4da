from mnig._core.update cimport Model


cdef struct Own:  # where a component's own coordinates lie
    double *log_omega
    double *log_ratio
    double *centre
    double *skew


cdef class Coordinates:
    cdef Model model
    cdef readonly Py_ssize_t size
    cdef Py_ssize_t own_size, first_tails, first_shape, first_ratio
    cdef bint weighted  # whether the weights are among them
    cdef double spare[2]  # where the tails' coordinates go when they are fixed

    cdef Own own(self, const double *x, int g) noexcept nogil
    cdef double *shape(self, const double *x, int group) noexcept nogil
    cdef double *ratio(self, const double *x, int g) noexcept nogil
    cdef void encode(self, const double *state, double *x) noexcept nogil
    cdef void decode(self, const double *x, double *state) noexcept nogil
