# How a chain's state and a pass's sums lie in flat arrays of doubles.
#
# State: for each component weight, delta, gamma, mu[d], b[d] and root[d, d]; then the shared
# scale Lambda[d, d]. Here b = Delta beta, and root is triangular with root'root = Delta^-1.
#
# Sums: for each component, with r = y - mu, the sums of 1, u, 1/u, r[d], r/u[d] and the packed
# lower triangle of r r'/u; then the log-likelihood. Centring on mu keeps the scatter of a
# tight, distant cluster from cancelling.

cdef enum:
    WEIGHT = 0
    DELTA = 1
    GAMMA = 2
    MU = 3

cdef enum:
    COUNT = 0
    SUM_U = 1
    SUM_INVERSE = 2
    SUM_R = 3


cdef inline Py_ssize_t b_at(Py_ssize_t d) noexcept nogil:
    return MU + d


cdef inline Py_ssize_t root_at(Py_ssize_t d) noexcept nogil:
    return MU + 2 * d


cdef inline Py_ssize_t component_size(Py_ssize_t d) noexcept nogil:
    return MU + 2 * d + d * d


cdef inline Py_ssize_t state_size(Py_ssize_t d, Py_ssize_t count) noexcept nogil:
    return count * component_size(d) + d * d


cdef inline Py_ssize_t component_sums(Py_ssize_t d) noexcept nogil:
    return SUM_R + 2 * d + d * (d + 1) // 2


cdef inline Py_ssize_t sums_size(Py_ssize_t d, Py_ssize_t count) noexcept nogil:
    return count * component_sums(d) + 1


cdef inline int require(str what, Py_ssize_t found, Py_ssize_t expected) except -1:
    if found != expected:
        raise ValueError(f"{what} must have {expected} entries, but has {found}.")
    return 0


cdef inline object aligned(array):
    """A typed memoryview takes any address, and arrays off a network can lie at odd ones."""
    return array if array.flags.aligned else array.copy()
