from mnig._core.kernels cimport Arena, Density, Terms


cdef class Densities:
    cdef Arena arena
    cdef int d, count
    cdef Py_ssize_t size
    cdef const double[:, ::1] smoothing
    cdef object states
    cdef Density *densities
    cdef double *roots

    cdef void prepare(self, const double *state, Py_ssize_t slot) noexcept nogil


cdef class Likelihood:
    cdef Arena arena
    cdef Densities model
    cdef Terms *terms
    cdef double *scratch
    cdef double *top
    cdef double *total

    cdef double evaluate(self, const double *y, int n, Py_ssize_t slot, bint ratios) noexcept nogil
