"""Reading a user's array, where it lies, as whitened tiles."""

import numpy as np

from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uintptr_t
from libc.string cimport memcpy

from mnig._core.kernels cimport MAX_DIM, PAD, STRIDE, TILE, Arena, active
from mnig._core.layout cimport aligned, require

ctypedef fused number:
    double
    float
    int64_t
    int32_t
    int16_t
    uint32_t
    uint16_t
    uint8_t

DTYPES = tuple(np.dtype(code) for code in ("f8", "f4", "i8", "i4", "i2", "u4", "u2", "u1"))


cdef void read_column(
    const number *first, Py_ssize_t stride, int count, double origin, double *out
) noexcept nogil:
    cdef const char *bytes = <const char *>first
    cdef number value
    cdef int i
    for i in range(count):
        memcpy(<void *>&value, bytes + i * stride, sizeof(number))  # it may be unaligned
        out[i] = <double>value - origin


cdef class Rows:
    """The rows of a block as whitener ((x - origin) - offset).

    `frame` supplies those three arrays. With `cache`, the tiles are computed once and kept.
    """

    def __init__(self, block, frame, bint cache=False):
        cdef Py_ssize_t start
        self.array = array = block.values
        self.n, self.d = array.shape
        if not 1 <= self.d <= MAX_DIM:
            raise ValueError(f"Rows must have 1 to {MAX_DIM} columns, but have {self.d}.")
        self.kind = DTYPES.index(array.dtype)
        self.data = <const char *><uintptr_t>array.ctypes.data
        self.row_stride, self.column_stride = array.strides
        self.origin, self.offset = aligned(frame.origin), aligned(frame.offset)
        self.whitener, self.frame = aligned(frame.whitener), frame
        require("origin", self.origin.shape[0], self.d)
        require("offset", self.offset.shape[0], self.d)
        require("whitener", self.whitener.size, self.d * self.d)
        if cache:
            self.arena = Arena()
            self.cache = self.arena.doubles((self.n + TILE - 1) // TILE * self.d * STRIDE)
            for start in range(0, self.n, TILE):
                self.load(
                    start, min(TILE, self.n - start), self.cache + start // TILE * self.d * STRIDE
                )

    cdef void load(self, Py_ssize_t start, int count, double *out) noexcept nogil:
        cdef Py_ssize_t step = self.row_stride
        cdef const char *p
        cdef double *column
        cdef double origin
        cdef int i, j
        for j in range(self.d):
            p = self.data + start * step + j * self.column_stride
            origin, column = self.origin[j], out + j * STRIDE
            if self.kind == 0:
                read_column(<const double *>p, step, count, origin, column)
            elif self.kind == 1:
                read_column(<const float *>p, step, count, origin, column)
            elif self.kind == 2:
                read_column(<const int64_t *>p, step, count, origin, column)
            elif self.kind == 3:
                read_column(<const int32_t *>p, step, count, origin, column)
            elif self.kind == 4:
                read_column(<const int16_t *>p, step, count, origin, column)
            elif self.kind == 5:
                read_column(<const uint32_t *>p, step, count, origin, column)
            elif self.kind == 6:
                read_column(<const uint16_t *>p, step, count, origin, column)
            else:
                read_column(<const uint8_t *>p, step, count, origin, column)
            for i in range(count, count + PAD):
                column[i] = column[0]
        active().whiten(out, self.d, count, &self.offset[0], &self.whitener[0, 0])

    cdef const double *tile(self, Py_ssize_t start, int count, double *scratch) noexcept nogil:
        """Return the tile that begins at `start`, a multiple of TILE."""
        if self.cache != NULL:
            return self.cache + start // TILE * self.d * STRIDE
        self.load(start, count, scratch)
        return scratch
