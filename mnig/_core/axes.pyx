"""A frame, arranged for the core.

Widths and missing cells belong to the data's own columns, which whitening mixes. They are handled
in scaled axes, (x - origin - offset)/unit, which the triangular `turn` takes to whitened ones.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport uint16_t
from libc.string cimport memset

from mnig._core.kernels cimport MAX_DIM, Arena, Lookup, Matrix, Pile, active
from mnig._core.layout cimport aligned, require
from mnig._core.linalg cimport BAND, add_scaled, is_diagonal

from mnig._core.matrices import invert_lower

MAX_PILES = 2**15  # in one column


cdef class Axes:
    def __init__(self, frame):
        self.origin, self.offset = aligned(frame.origin), aligned(frame.offset)
        self.whitener, self.smoothing = aligned(frame.whitener), aligned(frame.smoothing)
        self.d, self.arena = self.origin.shape[0], Arena()
        if not 1 <= self.d <= MAX_DIM:
            raise ValueError(f"Rows must have 1 to {MAX_DIM} columns, but have {self.d}.")
        require("offset", self.offset.shape[0], self.d)
        require("whitener", self.whitener.size, self.d * self.d)
        require("smoothing", self.smoothing.size, self.d * self.d)
        unit = 1 / np.abs(frame.whitener).max(axis=0)
        self.unit, self.log_unit, self.zeros = unit, np.log(unit), np.zeros(self.d)
        self.turn = np.ascontiguousarray(frame.whitener * unit)
        self.turn_t = np.ascontiguousarray(np.transpose(self.turn))
        self.diagonal = is_diagonal(&self.turn[0, 0], self.d)
        back = invert_lower(self.turn)
        self.rounding = (back @ frame.smoothing * back).sum(axis=1)  # each column's variance in H

        cells = frame.cells
        columns = np.unique(cells.column)
        self.piled = len(columns)
        self.lookups = <Lookup *>self.arena.raw(self.piled * sizeof(Lookup))
        for t, j in enumerate(columns):
            low, high = cells.low - frame.origin[j], cells.high - frame.origin[j]
            piles = np.column_stack([low, high, cells.shift, (cells.spread / unit[j]) ** 2])
            build(self, self.lookups + <int>t, j, piles[cells.column == j])

    cdef void add_whitened(self, const double *matrix, double *work, double *packed) noexcept nogil:
        """Add turn matrix turn' to a packed triangle. `work` has room for two matrices."""
        cdef int d = self.d, band, j, k, end
        cdef const double *turn = &self.turn[0, 0]
        cdef double *result = work + d * d
        if self.diagonal:
            for j in range(d):
                for k in range(j + 1):
                    result[j * d + k] = turn[j * d + j] * matrix[j * d + k] * turn[k * d + k]
        else:
            memset(work, 0, 2 * d * d * sizeof(double))
            active().add_product(d, d, d, 1, Matrix(matrix, d, 1), &self.turn_t[0, 0], d, work, d)
            for band in range((d + BAND - 1) // BAND):
                j = band * BAND
                end = min(j + BAND, d)
                active().add_product(
                    end - j, end, end, 1, Matrix(turn + j * d, d, 1), work, d, result + j * d, d
                )
        for j in range(d):
            add_scaled(packed, 1, result + j * d, j + 1)
            packed += j + 1


cdef int build(Axes axes, Lookup *lookup, int column, const double[:, :] piles) except -1:
    cdef int count = piles.shape[0], bucket, k
    if not (0 <= column < axes.d and count <= MAX_PILES):
        raise ValueError(f"Column {column} cannot have {count} piles.")
    lookup.column, lookup.count, lookup.buckets = column, count, min(max(512, 16 * count), 2**14)
    lookup.scale = (lookup.buckets - 1) / max(piles[count - 1, 1] - piles[0, 0], 1e-300)
    lookup.piles = <Pile *>axes.arena.raw((count + 1) * sizeof(Pile))
    lookup.first = <uint16_t *>axes.arena.raw((lookup.buckets + 1) * sizeof(uint16_t))
    for k in range(count):
        lookup.piles[k] = Pile(piles[k, 0], piles[k, 1], piles[k, 2], piles[k, 3])
    lookup.piles[count], k = Pile(INFINITY, INFINITY, 0, 0), 0
    for bucket in range(lookup.buckets + 1):
        while k < count and (piles[k, 1] - piles[0, 0]) * lookup.scale < bucket:
            k += 1
        lookup.first[bucket] = k
    return 0
