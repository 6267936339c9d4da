"""The update: (sums, prior, a random stream) -> parameters. docs/model.md has the formulas."""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from mnig._core.kernels cimport Arena
from mnig._core.layout cimport (
    COUNT,
    DELTA,
    GAMMA,
    MU,
    SUM_INVERSE,
    SUM_R,
    SUM_U,
    WEIGHT,
    aligned,
    b_at,
    component_size,
    component_sums,
    require,
    root_at,
)
from mnig._core.linalg cimport (
    add_gram,
    add_outer,
    cholesky,
    multiply,
    multiply_transposed,
    solve,
    solve_transposed,
)
from mnig._core.variates cimport bitgen_t, normal, standard_gamma
from mnig._core.wishart cimport draw_mgig_root, draw_wishart_root


cdef class Model:
    """A family with its prior (see mnig._target.Target), and the workspace to update it."""

    def __init__(self, target):
        self.d, self.count, self.skew = target.d, target.count, target.skew
        self.groups = 1 if target.structure == "tied" else self.count
        self.members = self.count // self.groups
        self.diagonal = target.structure == "diag"
        prior = target.prior
        self.concentration, self.fix_scale = prior.concentration, prior.fix_scale
        self.a0, self.a3, self.a4 = prior.a0, prior.a3, prior.a4
        self.kappa_mu, self.kappa_b = prior.kappa_mu, target.kappa_b
        self.df, self.scale_df = target.df, target.scale_df
        self.scale_rate = aligned(target.scale_rate)
        self.smoothing = aligned(target.frame.smoothing)
        require("scale_rate", self.scale_rate.size, self.d * self.d)
        require("smoothing", self.smoothing.size, self.d * self.d)
        self.arena = Arena()
        self.matrix = self.arena.doubles(self.d * self.d)
        self.root = self.arena.doubles(self.d * self.d)
        self.vector = self.arena.doubles(2 * self.d)

    cdef void add_scatter(
        self, const double *sums, const double *shift, const double *b, double *out
    ) noexcept nogil:
        """Add the sum of (e e' + H)/u, for residuals e = r - shift - u b."""
        cdef int d = self.d, j, k
        cdef const double *r = sums + SUM_R
        cdef const double *weighted = r + d
        cdef const double *packed = weighted + d
        cdef double n = sums[COUNT], inverse = sums[SUM_INVERSE]
        for j in range(d):
            for k in range(j + 1):
                out[j * d + k] += (
                    packed[k]
                    + inverse * (shift[j] * shift[k] + self.smoothing[j, k])
                    - (weighted[j] * shift[k] + weighted[k] * shift[j])
                    - ((r[j] - n * shift[j]) * b[k] + (r[k] - n * shift[k]) * b[j])
                    + sums[SUM_U] * b[j] * b[k]
                )
            packed += j + 1

    cdef void scale_factor(self, const double *state, double *out) noexcept nogil:
        """The Cholesky factor of h Lambda0^-1 plus the sum of the inverse dispersions."""
        cdef int d = self.d, g
        memcpy(out, &self.scale_rate[0, 0], d * d * sizeof(double))
        for g in range(self.groups):
            add_gram(out, state + g * component_size(d) + root_at(d), d)
        cholesky(out, d)

    cdef void draw_scale(self, bitgen_t *rng, double *state) noexcept nogil:
        cdef double *scale = state + self.count * component_size(self.d)
        if self.fix_scale:
            return
        self.scale_factor(state, self.matrix)
        draw_root(self, rng, self.scale_df + self.groups * self.df, self.root)
        memset(scale, 0, self.d * self.d * sizeof(double))
        add_gram(scale, self.root, self.d)

    cdef void update(
        self, bitgen_t *rng, const double *sums, double *state, bint paper
    ) noexcept nogil:
        cdef Py_ssize_t size = component_size(self.d), step = component_sums(self.d)
        cdef const double *scale = state + self.count * size
        cdef double total = 0
        cdef int g
        for g in range(self.count):
            draw_mixing(self, rng, sums + g * step, state + g * size)
        for g in range(self.groups):
            if paper and self.members == 1 and not self.diagonal:
                draw_in_turn(self, rng, sums + g * step, state + g * size, scale)
            else:
                draw_blocked(self, rng, sums + g * step, state + g * size, scale)
        for g in range(self.count):
            state[g * size + WEIGHT] = max(
                standard_gamma(rng, self.concentration + sums[g * step + COUNT]), 1e-290
            )
            total += state[g * size + WEIGHT]
        for g in range(self.count):
            state[g * size + WEIGHT] /= total
        self.draw_scale(rng, state)


cdef void draw_root(Model m, bitgen_t *rng, double df, double *root) noexcept nogil:
    """Make root'root Wishart(df, B^-1), or its diagonal analogue; m.matrix holds B's factor."""
    cdef int d = m.d, j
    if not m.diagonal:
        draw_wishart_root(rng, df, m.matrix, root, d)
        return
    memset(root, 0, d * d * sizeof(double))
    for j in range(d):
        draw_wishart_root(rng, df, m.matrix + j * d + j, root + j * d + j, 1)


cdef void draw_mixing(Model m, bitgen_t *rng, const double *sums, double *part) noexcept nogil:
    """Draw delta and gamma. Truncation changes delta's law too, so both are drawn again."""
    cdef double a0 = m.a0 + sums[COUNT]
    cdef double a3 = m.a3 + 0.5 * sums[SUM_U], a4 = m.a4 + 0.5 * sums[SUM_INVERSE]
    while True:  # gamma's mean is not negative, so at least half the draws are kept
        part[DELTA] = sqrt(standard_gamma(rng, 0.5 * a0 + 1) / (a4 - a0 * a0 / (4 * a3)))
        part[GAMMA] = a0 * part[DELTA] / (2 * a3) + normal(rng) / sqrt(2 * a3)
        if not part[GAMMA] <= 0:
            return


cdef void move_to_mean(Model m, const double *sums, double *part, double *shift) noexcept nogil:
    """Set mu and b to their conditional mean, and record how far mu moved."""
    cdef int d = m.d, j
    cdef double *b = part + b_at(d)
    cdef double k_mu = m.kappa_mu + sums[SUM_INVERSE], n = sums[COUNT], t
    cdef double k_b = m.kappa_b + sums[SUM_U] - n * n / k_mu
    for j in range(d):
        t = sums[SUM_R + d + j] - m.kappa_mu * part[MU + j]
        b[j] = (sums[SUM_R + j] - n * t / k_mu) / k_b if m.skew else 0
        shift[j] = (t - n * b[j]) / k_mu
        part[MU + j] += shift[j]


cdef void add_noise(
    Model m, bitgen_t *rng, const double *sums, double *part, double *shift
) noexcept nogil:
    """Turn the conditional mean of mu and b into a matrix normal draw: b, then mu given b."""
    cdef int d = m.d, j
    cdef double k_mu = m.kappa_mu + sums[SUM_INVERSE], n = sums[COUNT]
    cdef double sd_b = 1 / sqrt(m.kappa_b + sums[SUM_U] - n * n / k_mu), sd_mu = 1 / sqrt(k_mu)
    cdef double *noise = m.root
    cdef double move
    if m.skew:
        for j in range(d):
            noise[j] = sd_b * normal(rng)
        solve(part + root_at(d), noise, d)
        for j in range(d):
            part[b_at(d) + j] += noise[j]
            move = -n / k_mu * noise[j]
            part[MU + j] += move
            shift[j] += move
    for j in range(d):
        noise[j] = sd_mu * normal(rng)
    solve(part + root_at(d), noise, d)
    for j in range(d):
        part[MU + j] += noise[j]
        shift[j] += noise[j]


cdef void draw_blocked(
    Model m, bitgen_t *rng, const double *sums, double *part, const double *scale
) noexcept nogil:
    """Draw one dispersion with mu and b integrated out, then mu and b of each member."""
    cdef int d = m.d, g, j
    cdef Py_ssize_t size = component_size(d), step = component_sums(d)
    cdef double df = m.df
    cdef double *member
    memcpy(m.matrix, scale, d * d * sizeof(double))
    for g in range(m.members):
        member = part + g * size
        move_to_mean(m, sums + g * step, member, m.vector)
        m.add_scatter(sums + g * step, m.vector, member + b_at(d), m.matrix)
        add_outer(m.matrix, m.kappa_mu, member + MU, d)
        add_outer(m.matrix, m.kappa_b, member + b_at(d), d)
        df += sums[g * step + COUNT]
    if m.diagonal:
        for j in range(d):
            memset(m.matrix + j * d, 0, j * sizeof(double))
    cholesky(m.matrix, d)
    draw_root(m, rng, df, part + root_at(d))
    for g in range(m.members):
        member = part + g * size
        if g:
            memcpy(member + root_at(d), part + root_at(d), d * d * sizeof(double))
        add_noise(m, rng, sums + g * step, member, m.vector)


cdef void draw_in_turn(
    Model m, bitgen_t *rng, const double *sums, double *part, const double *scale
) noexcept nogil:
    """The paper's route: mu and beta given the dispersion, then the dispersion from its MGIG."""
    cdef int d = m.d, j
    cdef double *shift = m.vector
    cdef double *v = m.vector + d
    cdef double *b = part + b_at(d)
    cdef double *root = part + root_at(d)
    move_to_mean(m, sums, part, shift)
    add_noise(m, rng, sums, part, shift)
    memcpy(m.matrix, scale, d * d * sizeof(double))
    memset(v, 0, d * sizeof(double))
    m.add_scatter(sums, shift, v, m.matrix)
    add_outer(m.matrix, m.kappa_mu, part + MU, d)
    cholesky(m.matrix, d)
    multiply(root, b, b, d)
    multiply_transposed(root, b, d)  # b now holds beta, which this step keeps fixed
    for j in range(d):
        v[j] = b[j] * sqrt(m.kappa_b + sums[SUM_U])
    # Without skew, beta's prior no longer cancels the determinant in mu's.
    draw_mgig_root(rng, m.df + sums[COUNT] + (not m.skew), v, m.matrix, root, d, True)
    solve_transposed(root, b, d, d)
    solve(root, b, d)
