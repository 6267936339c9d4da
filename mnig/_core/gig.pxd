from mnig._core.variates cimport bitgen_t


cdef double draw_gig(
    bitgen_t *rng, double lam, double chi, double psi, bint continued
) noexcept nogil
