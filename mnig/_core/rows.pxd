from mnig._core.kernels cimport Arena


cdef class Rows:
    cdef readonly Py_ssize_t n
    cdef readonly int d
    cdef object array, frame
    cdef Arena arena
    cdef const char *data
    cdef Py_ssize_t row_stride, column_stride
    cdef int kind
    cdef const double[::1] origin, offset
    cdef const double[:, ::1] whitener
    cdef double *cache

    cdef void load(self, Py_ssize_t start, int count, double *out) noexcept nogil
    cdef const double *tile(self, Py_ssize_t start, int count, double *scratch) noexcept nogil
