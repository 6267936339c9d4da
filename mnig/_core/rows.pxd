from libc.stdint cimport int32_t

from mnig._core.axes cimport Axes
from mnig._core.kernels cimport Arena, Tile


cdef class Rows:
    cdef readonly Py_ssize_t n
    cdef readonly int d
    cdef readonly bint incomplete  # whether any cell may be missing
    cdef object array
    cdef Axes axes
    cdef Arena arena
    cdef const char *data
    cdef Py_ssize_t row_stride, column_stride
    cdef int kind
    cdef double *cache

    cdef void read(self, Py_ssize_t start, int count, double *out) noexcept nogil
    cdef void whiten(self, int count, double *out) noexcept nogil


cdef class Tiles:
    cdef Rows rows
    cdef Arena arena
    cdef Tile tile
    cdef int32_t *place  # of each of the tile's rows, counted from `start`
    cdef Py_ssize_t start, following, end
    cdef int count, waiting
    cdef double *cells
    cdef double *chosen
    cdef int32_t *absent
    cdef int32_t *gaps  # how many cells each row lacks,
    cdef int32_t *lacking  # and which

    cdef void open(self, Py_ssize_t start, Py_ssize_t end) noexcept nogil
    cdef bint advance(self) noexcept nogil
