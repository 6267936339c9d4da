from mnig._core.kernels cimport Arena, Density, Terms
from mnig._core.rows cimport Rows


cdef class Likelihood:
    cdef Rows rows
    cdef Arena arena
    cdef int d, count
    cdef Density *densities
    cdef Terms *terms
    cdef double *roots
    cdef double *scratch
    cdef double *top
    cdef double *total

    cdef void prepare(self, const double *state, Py_ssize_t slot) noexcept nogil
    cdef double evaluate(self, const double *y, int n, Py_ssize_t slot, bint ratios) noexcept nogil
