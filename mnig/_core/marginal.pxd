from mnig._core.row_pass cimport Source
from mnig._core.update cimport Model


cdef class Marginal:
    cdef Model model
    cdef Source source
    cdef readonly Py_ssize_t size
    cdef Py_ssize_t own, shape
    cdef double loglik
    cdef double *sums
    cdef double *scatter
    cdef double *expected_scale
    cdef double *work

    cdef void encode(self, const double *state, double *x) noexcept nogil
    cdef void decode(self, const double *x, double *state) noexcept nogil
    cdef double evaluate(self, const double *state, double *gradient) except? -1 nogil
