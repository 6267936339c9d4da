# NumPy's C distributions, linked from npyrandom. The caller keeps the generator alive and
# has it to itself.
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport uint32_t, uint64_t


cdef extern from "numpy/random/distributions.h" nogil:
    ctypedef struct bitgen_t:
        void *state
        uint64_t (*next_uint64)(void *) noexcept nogil
        uint32_t (*next_uint32)(void *) noexcept nogil
        double (*next_double)(void *) noexcept nogil
        uint64_t (*next_raw)(void *) noexcept nogil

    double uniform "random_standard_uniform"(bitgen_t *rng)
    double normal "random_standard_normal"(bitgen_t *rng)
    double standard_gamma "random_standard_gamma"(bitgen_t *rng, double shape)


cdef inline bitgen_t *unwrap(object bit_generator) except NULL:
    return <bitgen_t *>PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")


cdef inline uint64_t draw_key(bitgen_t *rng) noexcept nogil:
    return rng.next_uint64(rng.state)
