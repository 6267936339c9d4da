from mnig._core.variates cimport bitgen_t


cdef void draw_wishart_root(
    bitgen_t *rng, double df, const double *factor, double *root, int d
) noexcept nogil

cdef void draw_mgig_root(
    bitgen_t *rng, double df, double *v, const double *factor, double *root, int d, bint continued
) noexcept nogil
