"""The pass: (rows, parameters, a random key) -> sums and a log-likelihood.

Rows are cut into blocks. A block's random stream depends on the key and the block's number
alone, and block sums are added in order, so it does not matter who computes which block.
"""

import numpy as np

from libc.stdint cimport int32_t, uint32_t, uint64_t
from libc.string cimport memset

from mnig._core.gig cimport draw_gig
from mnig._core.kernels cimport (
    MAX_LANES,
    PAD,
    STRIDE,
    TILE,
    Stream,
    Terms,
    Weights,
    active,
    scramble,
    seed,
)
from mnig._core.layout cimport (
    Sums,
    aligned,
    component_sums,
    loglik_of,
    require,
    state_size,
    sums_of,
    sums_size,
)
from mnig._core.likelihood cimport Densities, Likelihood
from mnig._core.linalg cimport add_scaled
from mnig._core.rows cimport Rows
from mnig._core.variates cimport bitgen_t


class Stopped(Exception):
    """The stop flag was raised during a pass."""


cdef class Source:
    """Something that can run the pass over all the rows."""

    cdef int run(self, const double *state, Mode mode, uint64_t key, double *sums) except -1 nogil:
        raise NotImplementedError

    def sums(self, state, Mode mode, uint64_t key):
        cdef const double[::1] values = aligned(state)
        require("state", values.shape[0], state_size(self.d, self.count))
        cdef double[::1] out = np.empty(sums_size(self.d, self.count))
        with nogil:
            self.run(&values[0], mode, key, &out[0])
        return np.asarray(out)


# SplitMix64 as a NumPy bit generator, to give the continued fraction a block's own stream.
cdef uint64_t next_word(void *counter) noexcept nogil:
    (<uint64_t *>counter)[0] += 0x9e3779b97f4a7c15ULL
    return scramble((<uint64_t *>counter)[0])


cdef uint32_t next_half_word(void *counter) noexcept nogil:
    return <uint32_t>(next_word(counter) >> 32)


cdef double next_fraction(void *counter) noexcept nogil:
    return (next_word(counter) >> 11) / 9007199254740992.0


cdef inline double add_lanes(const double *lanes) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(0, MAX_LANES, 2):
        total += lanes[k] + lanes[k + 1]
    return total


cdef class RowPass(Source):
    """The pass over local rows, on the calling thread. Setting stop[0] interrupts it."""

    cdef Rows rows
    cdef Likelihood likelihood
    cdef Py_ssize_t block_rows
    cdef const unsigned char[::1] stop
    cdef Weights *weights
    cdef double *lanes
    cdef double *block
    cdef double *x
    cdef int32_t *members
    cdef int32_t *sizes

    def __init__(self, Rows rows, int count, Py_ssize_t block_rows, const unsigned char[::1] stop):
        if block_rows <= 0 or block_rows % TILE:
            raise ValueError(f"block_rows must be a multiple of {TILE}, but is {block_rows}.")
        self.rows, self.d, self.count = rows, rows.d, count
        self.block_rows, self.stop = block_rows, stop
        self.likelihood = Likelihood(Densities(rows.frame, count, 1))
        arena = self.likelihood.arena
        self.weights = <Weights *>arena.raw(sizeof(Weights))
        self.lanes = arena.doubles(count * component_sums(self.d) * MAX_LANES)
        self.block = arena.doubles(sums_size(self.d, count))
        self.x = arena.doubles(STRIDE)
        self.members = <int32_t *>arena.raw(count * STRIDE * sizeof(int32_t))
        self.sizes = <int32_t *>arena.raw(count * sizeof(int32_t))

    cdef void add_drawn(
        self, const double *y, int n, Stream *stream, bitgen_t *continued
    ) noexcept nogil:
        """Draw z with u integrated out, then u given z, and add each row to its component."""
        cdef const Terms *terms = self.likelihood.terms
        cdef Weights *w = self.weights
        cdef int32_t *members = self.members
        cdef int32_t *sizes = self.sizes
        cdef int d = self.d, g, i
        active().draw_labels(
            stream, terms, self.count, n, self.likelihood.total, members, sizes, self.x
        )
        if continued == NULL:
            active().draw_latent(stream, d, n, self.x, w)
        else:
            for i in range(n):
                w.u[i] = draw_gig(continued, -0.5 * (d + 1), self.x[i] * self.x[i], 1, True)
                w.inverse_u[i] = 1 / w.u[i]
        for g in range(self.count):
            self.add(g, y, sizes[g], members + g * STRIDE)

    cdef void add_expected(self, const double *y, int n) noexcept nogil:
        cdef double *total = self.likelihood.total
        cdef int g, i
        for i in range(n):
            total[i] = 1 / total[i]
        memset(total + n, 0, PAD * sizeof(double))
        for g in range(self.count):
            active().expect_latent(self.likelihood.terms + g, self.d, n, total, self.weights)
            self.add(g, y, n, NULL)

    cdef inline void add(self, int g, const double *y, int n, const int32_t *index) noexcept nogil:
        cdef double *lanes = self.lanes + g * component_sums(self.d) * MAX_LANES
        active().accumulate(
            y, self.d, n, index, self.likelihood.model.densities[g].mu, self.weights, lanes
        )

    cdef int run_block(
        self, Py_ssize_t start, Py_ssize_t number, Mode mode, uint64_t key, double *sums
    ) except -1 nogil:
        cdef Py_ssize_t end = min(start + self.block_rows, self.rows.n)
        cdef uint64_t counter = scramble(key + number)
        cdef bitgen_t scalar = bitgen_t(
            &counter, next_word, next_half_word, next_fraction, next_word
        )
        cdef double loglik = 0
        cdef const double *y
        cdef Stream stream
        cdef int n
        seed(&stream, key, number)
        memset(self.lanes, 0, self.count * component_sums(self.d) * MAX_LANES * sizeof(double))
        while start < end:
            if (<volatile unsigned char *>&self.stop[0])[0]:
                raise Stopped
            n = min(TILE, end - start)
            y = self.rows.tile(start, n, self.likelihood.scratch)
            loglik += self.likelihood.evaluate(y, n, 0, mode == EXPECT)
            if mode == EXPECT:
                self.add_expected(y, n)
            else:
                self.add_drawn(y, n, &stream, &scalar if mode == DRAW_CONTINUED else NULL)
            start += n
        self.collect(sums)
        loglik_of(sums, self.d, self.count)[0] = loglik
        return 0

    cdef void collect(self, double *sums) noexcept nogil:
        """Add up the lanes, and take u out of the kernels' unit of 1/alpha^2."""
        cdef int d = self.d, g
        cdef Py_ssize_t k
        cdef double alpha2
        cdef Sums own
        for k in range(self.count * component_sums(d)):
            sums[k] = add_lanes(self.lanes + k * MAX_LANES)
        for g in range(self.count):
            own, alpha2 = sums_of(sums, d, g), self.likelihood.model.densities[g].alpha2
            own.u[0] /= alpha2
            own.inverse[0] *= alpha2
            for k in range(d):
                own.weighted[k] *= alpha2
            for k in range(d * (d + 1) // 2):
                own.packed[k] *= alpha2

    cdef int run(self, const double *state, Mode mode, uint64_t key, double *sums) except -1 nogil:
        cdef Py_ssize_t size = sums_size(self.d, self.count), number
        self.likelihood.model.prepare(state, 0)
        memset(sums, 0, size * sizeof(double))
        for number in range((self.rows.n + self.block_rows - 1) // self.block_rows):
            self.run_block(number * self.block_rows, number, mode, key, self.block)
            add_scaled(sums, 1, self.block, size)
        return 0

    def blocks(self, state, Mode mode, uint64_t key, Py_ssize_t first, span):
        """Return the sums of each block in a slice, a row a block. Block 0 has number `first`."""
        cdef const double[::1] values = aligned(state)
        require("state", values.shape[0], state_size(self.d, self.count))
        chosen = range((self.rows.n + self.block_rows - 1) // self.block_rows)[span]
        cdef Py_ssize_t start = chosen.start, size = len(chosen), k
        cdef double[:, ::1] out = np.empty((size, sums_size(self.d, self.count)))
        with nogil:
            self.likelihood.model.prepare(&values[0], 0)
            for k in range(start, start + size):
                self.run_block(k * self.block_rows, first + k, mode, key, &out[k - start, 0])
        return np.asarray(out)


cdef class SplitPass(Source):
    """A pass that others run: function(state, mode, key) returns all the block sums in order."""

    cdef object function

    def __init__(self, function, int d, int count):
        self.function, self.d, self.count = function, d, count

    cdef int run(self, const double *state, Mode mode, uint64_t key, double *sums) except -1 nogil:
        with gil:
            return self.call(state, mode, key, sums)

    cdef int call(self, const double *state, Mode mode, uint64_t key, double *sums) except -1:
        cdef Py_ssize_t size = sums_size(self.d, self.count), k
        copy = np.array(<double[:state_size(self.d, self.count)]><double *>state)
        cdef const double[:, ::1] blocks = self.function(copy, <int>mode, key)
        require("A block's sums", blocks.shape[1], size)
        memset(sums, 0, size * sizeof(double))
        for k in range(blocks.shape[0]):
            add_scaled(sums, 1, &blocks[k, 0], size)
        return 0
