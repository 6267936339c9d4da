"""The table of vector kernels in use, and the aligned memory they work in."""

import os

import numpy as np

from libc.stdint cimport uintptr_t


cdef extern from "kernels.h" nogil:
    const Kernels *mnig_baseline_kernels()
    const Kernels *mnig_avx2_kernels()
    const Kernels *mnig_avx512_kernels()
    const Kernels *mnig_eight_lane_kernels()


cdef const Kernels *table = mnig_baseline_kernels()
cdef (const Kernels *)[4] tables
tables[:] = [mnig_eight_lane_kernels(), table, mnig_avx2_kernels(), mnig_avx512_kernels()]

TILE_ROWS = TILE
MAX_COLUMNS = MAX_DIM


cdef const Kernels *active() noexcept nogil:
    return table


def available():
    """Name the kernel sets that this CPU can run, fastest last."""
    return [tables[k].name.decode() for k in range(4) if tables[k] != NULL]


def current():
    return table.name.decode()


def select(name):
    global table
    if name not in available():
        raise ValueError(f"MNIG_KERNELS must be one of {available()} here, but is {name!r}.")
    for k in range(4):
        if tables[k] != NULL and tables[k].name.decode() == name:
            table = tables[k]


select(os.environ.get("MNIG_KERNELS") or available().pop())


cdef class Arena:
    """Hands out zeroed, cache-aligned memory that lives as long as the arena."""

    def __cinit__(self):
        self.buffers = []

    cdef void *raw(self, Py_ssize_t size) except NULL:
        cdef unsigned char[::1] buffer = np.zeros(max(size, 1) + ALIGN - 1, np.uint8)
        self.buffers.append(buffer)
        return &buffer[0] + (ALIGN - <uintptr_t>&buffer[0] % ALIGN) % ALIGN

    cdef double *doubles(self, Py_ssize_t count) except NULL:
        return <double *>self.raw(count * sizeof(double))


def evaluate(str name, const double[::1] x, int d=1):
    """Apply one kernel to x, for tests: exp, log, or log(K_nu(x) e^x) with nu = (d + 1)/2."""
    cdef Arena arena = Arena()
    cdef Terms *t = <Terms *>arena.raw(sizeof(Terms))
    cdef double[::1] out = np.empty(x.shape[0])
    cdef Py_ssize_t i
    for i in range(x.shape[0]):
        t.x[0], t.inverse_x[0], t.exponent[0] = x[i], 1 / x[i], 0
        if name == "bessel":
            table.bessel(d, 1, t)
            out[i] = t.exponent[0] + np.log(t.mantissa[0]) + 0.5 * (d + 1) * np.log(x[i])
        else:
            (table.exp if name == "exp" else table.log)(t.x, 1, t.lower)
            out[i] = t.lower[0]
    return np.asarray(out)
