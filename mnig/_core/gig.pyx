"""GIG draws: the continued fraction, and the entry to the rejection kernel in csrc/gig.h."""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from mnig._core.kernels cimport PAD, STRIDE, TILE, Stream, active, seed
from mnig._core.layout cimport require
from mnig._core.variates cimport bitgen_t, draw_key, standard_gamma, unwrap

# The fraction needs about 18 sqrt(chi psi)/|lam| gamma variates, and below MIN_INDEX they can
# underflow. Past either bound the draw is made by rejection.
cdef double MAX_RATIO = 20
cdef double MIN_INDEX = 0.25


cdef double continued_fraction(bitgen_t *rng, double lam, double k) noexcept nogil:
    """Evaluate S1 + k/(V1 + k/(S2 + ...)), whose terms are Gamma(lam, 1), by Lentz's method.

    The limit is GIG(lam, 2k, 2) (Letac and Seshadri 1983). Successive convergents bracket
    it, so the draw is exact once two agree to rounding.
    """
    cdef double value = standard_gamma(rng, lam)
    cdef double above = value, below = 0, ratio = 0, term
    while fabs(ratio - 1) > 1e-15:
        term = standard_gamma(rng, lam)
        above = term + k / above
        below = 1 / (term + k * below)
        ratio = above * below
        value *= ratio
    return value


cdef double draw_gig(
    bitgen_t *rng, double lam, double chi, double psi, bint continued
) noexcept nogil:
    cdef double omega = sqrt(chi) * sqrt(psi), y
    cdef double[PAD] lams, chis, psis, out
    cdef Stream stream
    cdef int i
    if continued and fabs(lam) >= MIN_INDEX and omega <= MAX_RATIO * min(fabs(lam), 1e100):
        y = continued_fraction(rng, fabs(lam), 0.25 * omega * omega)
        return 2 * y / psi if lam > 0 else 0.5 * chi / y
    for i in range(PAD):
        lams[i], chis[i], psis[i] = lam, chi, psi
    seed(&stream, draw_key(rng), 0)
    active().gig(&stream, 1, lams, chis, psis, out)
    return out[0]


def fill(
    bit_generator,
    const double[::1] lam,
    const double[::1] chi,
    const double[::1] psi,
    double[::1] out,
    bint continued,
):
    """Draw out[i] from GIG(lam[i], chi[i], psi[i])."""
    cdef bitgen_t *rng = unwrap(bit_generator)
    cdef double[STRIDE] lams, chis, psis, draws
    cdef Py_ssize_t size = out.shape[0], i, start = 0
    cdef Stream stream
    cdef int n
    for length in (lam.shape[0], chi.shape[0], psi.shape[0]):
        require("Each parameter", length, size)
    with bit_generator.lock, nogil:
        if continued:
            for i in range(size):
                out[i] = draw_gig(rng, lam[i], chi[i], psi[i], True)
        else:
            seed(&stream, draw_key(rng), 0)
            while start < size:
                n = min(TILE, size - start)
                for i in range(n, n + PAD):
                    lams[i] = chis[i] = psis[i] = 1
                memcpy(lams, &lam[start], n * sizeof(double))
                memcpy(chis, &chi[start], n * sizeof(double))
                memcpy(psis, &psi[start], n * sizeof(double))
                active().gig(&stream, n, lams, chis, psis, draws)
                memcpy(&out[start], draws, n * sizeof(double))
                start += n


def fill_chain(bit_generator, double lam, double chi, double psi, double x, double[::1] out):
    """Record the paper's Markov chain X <- S + 1/(V + 1/X); for lam < 0 it runs on 1/X."""
    cdef bitgen_t *rng = unwrap(bit_generator)
    cdef bint flip = lam < 0
    cdef Py_ssize_t i
    cdef double v
    if flip:
        lam, chi, psi, x = -lam, psi, chi, 1 / x
    with bit_generator.lock, nogil:
        for i in range(out.shape[0]):
            v = 2 * standard_gamma(rng, lam) / chi
            x = 2 * standard_gamma(rng, lam) / psi + 1 / (v + 1 / x)
            out[i] = 1 / x if flip else x
