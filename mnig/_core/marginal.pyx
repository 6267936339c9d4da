"""The posterior with z, u and the shared scale integrated out, in unconstrained coordinates.

With omega = delta gamma and the typical u = 1/E[1/u] = delta^2/(1 + omega), each component has

    log omega, log(delta/gamma), the centre mu + u b, and the skew u b / sqrt(1 + omega).

For light tails these are the mean and the root of what skewness adds to the covariance; unlike
those, they stay well determined as omega goes to 0. Each dispersion follows, as log D and U,
where root = D U with U unit triangular; then the log ratios of the weights to the first.
The redundant scale stays in: it is a straight line in these coordinates.

The gradient is that of the complete-data log posterior at the expected sums (Fisher's
identity), so it comes from the same pass as a Gibbs sweep.
"""
import numpy as np

from libc.math cimport INFINITY, exp, log, sqrt
from libc.string cimport memcpy, memset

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
    state_size,
    sums_size,
)
from mnig._core.linalg cimport (
    add_outer,
    add_scaled,
    dot,
    log_determinant,
    multiply,
    multiply_transposed,
    solve,
    trace_form,
)
from mnig._core.row_pass cimport EXPECT, Source
from mnig._core.update cimport Model


cdef class Marginal:
    def __init__(self, Model model, Source source):
        cdef int d = model.d
        require("The pass's state", state_size(source.d, source.count), state_size(d, model.count))
        self.model, self.source = model, source
        self.own = 2 + d + d * model.skew
        self.shape = d if model.diagonal else d * (d + 1) // 2
        self.size = model.count * (self.own + 1) + model.groups * self.shape - 1
        self.sums = model.arena.doubles(sums_size(d, model.count))
        self.scatter = model.arena.doubles(d * d)
        self.expected_scale = model.arena.doubles(d * d)
        self.work = model.arena.doubles(d * d + 2 * d)

    cdef void encode(self, const double *state, double *x) noexcept nogil:
        cdef int d = self.model.d, g, j, k
        cdef const double *part
        cdef double omega, u
        for g in range(self.model.count):
            part = state + g * component_size(d)
            omega = part[DELTA] * part[GAMMA]
            u = part[DELTA] * part[DELTA] / (1 + omega)
            x[0], x[1] = log(omega), log(part[DELTA] / part[GAMMA])
            for j in range(d):
                x[2 + j] = part[MU + j] + u * part[b_at(d) + j]
                if self.model.skew:
                    x[2 + d + j] = u * part[b_at(d) + j] / sqrt(1 + omega)
            x += self.own
        for g in range(self.model.groups):
            part = state + g * component_size(d) + root_at(d)
            for j in range(d):
                x[j] = log(part[j * d + j])
                for k in range(0 if self.model.diagonal else j):
                    x[d + j * (j - 1) // 2 + k] = part[j * d + k] / part[j * d + j]
            x += self.shape
        for g in range(1, self.model.count):
            x[g - 1] = log(state[g * component_size(d) + WEIGHT] / state[WEIGHT])

    cdef void decode(self, const double *x, double *state) noexcept nogil:
        """Write everything but the shared scale and the zeros of the roots."""
        cdef int d = self.model.d, count = self.model.count, g, j, k
        cdef const double *ratios = x + self.size - (count - 1)
        cdef const double *own
        cdef const double *shape
        cdef double *part
        cdef double *root
        cdef double total = 0, omega, u, skew
        for g in range(count):
            part, own = state + g * component_size(d), x + g * self.own
            shape = x + count * self.own + g // self.model.members * self.shape
            part[WEIGHT] = exp(ratios[g - 1]) if g else 1
            total += part[WEIGHT]
            part[DELTA], part[GAMMA] = exp(0.5 * (own[0] + own[1])), exp(0.5 * (own[0] - own[1]))
            omega, root = part[DELTA] * part[GAMMA], part + root_at(d)
            u = part[DELTA] * part[DELTA] / (1 + omega)
            for j in range(d):
                skew = own[2 + d + j] * sqrt(1 + omega) if self.model.skew else 0
                part[MU + j], part[b_at(d) + j] = own[2 + j] - skew, skew / u
                root[j * d + j] = exp(shape[j])
                for k in range(0 if self.model.diagonal else j):
                    root[j * d + k] = root[j * d + j] * shape[d + j * (j - 1) // 2 + k]
        for g in range(count):
            state[g * component_size(d) + WEIGHT] /= total

    cdef double evaluate(self, const double *state, double *gradient) except? -1 nogil:
        """Return the log density of the state's coordinates, up to a constant; -inf if unusable."""
        cdef int d = self.model.d, count = self.model.count, g
        cdef double *ratios = gradient + self.size - (count - 1)
        cdef double value, weight, total = 0
        self.source.run(state, EXPECT, 0, self.sums)
        self.loglik = self.sums[sums_size(d, count) - 1]
        value = self.loglik + scale_term(self, state)
        for g in range(count):
            value += component_term(self, g, state, gradient + g * self.own)
            total += self.model.concentration + self.sums[g * component_sums(d) + COUNT]
        for g in range(self.model.groups):
            value += dispersion_term(self, g, state, gradient + count * self.own + g * self.shape)
        for g in range(count):
            weight = state[g * component_size(d) + WEIGHT]
            value += self.model.concentration * log(weight)
            if g:
                ratios[g - 1] = (
                    self.model.concentration + self.sums[g * component_sums(d) + COUNT]
                ) - total * weight
        return value if value + dot(gradient, gradient, self.size) < INFINITY else -INFINITY

    def coordinates(self, const double[:, ::1] states):
        cdef double[:, ::1] out = np.empty((states.shape[0], self.size))
        cdef Py_ssize_t s
        require("Each state", states.shape[1], state_size(self.model.d, self.model.count))
        for s in range(states.shape[0]):
            self.encode(&states[s, 0], &out[s, 0])
        return np.asarray(out)

    def state_at(self, const double[::1] template, const double[::1] point):
        """Return the state with these coordinates, and the template's shared scale."""
        require("template", template.shape[0], state_size(self.model.d, self.model.count))
        require("point", point.shape[0], self.size)
        cdef double[::1] state = np.array(template)
        self.decode(&point[0], &state[0])
        return np.asarray(state)

    def gradients(self, const double[::1] template, places):
        """Return the log density and its gradient at each place; `template` is any state."""
        cdef const double[:, ::1] points = aligned(places)
        require("template", template.shape[0], state_size(self.model.d, self.model.count))
        require("Each point", points.shape[1], self.size)
        cdef double[::1] state = np.array(template), values = np.empty(points.shape[0])
        cdef double[:, ::1] out = np.empty((points.shape[0], self.size))
        cdef Py_ssize_t s
        with nogil:
            for s in range(points.shape[0]):
                self.decode(&points[s, 0], &state[0])
                values[s] = self.evaluate(&state[0], &out[s, 0])
        return np.asarray(values), np.asarray(out)


cdef double scale_term(Marginal self, const double *state) noexcept nogil:
    """The part of the dispersions' prior that holds Lambda. Also finds E[Lambda | state]."""
    cdef int d = self.model.d, g, j
    cdef double df = self.model.scale_df + self.model.groups * self.model.df, value = 0
    cdef double *factor = self.scatter
    cdef double *inverse = self.work
    if self.model.fix_scale:
        memcpy(
            self.expected_scale,
            state + self.model.count * component_size(d),
            d * d * sizeof(double),
        )
        for g in range(self.model.groups):
            value += trace_form(state + g * component_size(d) + root_at(d), self.expected_scale, d)
        return -0.5 * value
    self.model.scale_factor(state, factor)
    memset(inverse, 0, d * d * sizeof(double))
    for j in range(d):  # row j becomes column j of the factor's inverse
        inverse[j * d + j] = 1
        solve(factor, inverse + j * d, d)
        for g in range(j + 1):
            self.expected_scale[j * d + g] = df * dot(inverse + j * d, inverse + g * d, d)
    return -df * log_determinant(factor, d)


cdef double component_term(Marginal self, int g, const double *state, double *out) noexcept nogil:
    """The prior and Jacobian of a component's own coordinates, and the gradient in them."""
    cdef int d = self.model.d, j
    cdef const double *part = state + g * component_size(d)
    cdef const double *sums = self.sums + g * component_sums(d)
    cdef const double *mu = part + MU
    cdef const double *b = part + b_at(d)
    cdef const double *root = part + root_at(d)
    cdef double *by_mu = self.work
    cdef double *by_b = self.work + d
    cdef double delta = part[DELTA], gamma = part[GAMMA], n = sums[COUNT]
    cdef double omega = delta * gamma, u = delta * delta / (1 + omega), a0 = self.model.a0
    cdef double a3 = self.model.a3, a4 = self.model.a4, along_b
    cdef double value = (a0 + 2) * log(delta) + log(gamma) + a0 * omega
    cdef double by_delta = a0 + n + 2 + (a0 + n) * omega, by_gamma = 1 + (a0 + n) * omega
    value -= a3 * gamma * gamma + a4 * delta * delta
    by_delta -= (2 * a4 + sums[SUM_INVERSE]) * delta * delta
    by_gamma -= (2 * a3 + sums[SUM_U]) * gamma * gamma
    out[0], out[1] = 0.5 * (by_delta + by_gamma), 0.5 * (by_delta - by_gamma)

    multiply(root, mu, by_mu, d)
    multiply(root, b, by_b, d)
    value -= 0.5 * self.model.kappa_mu * dot(by_mu, by_mu, d)
    value -= 0.5 * self.model.kappa_b * dot(by_b, by_b, d)
    for j in range(d):
        by_mu[j] = sums[SUM_R + d + j] - n * b[j] - self.model.kappa_mu * mu[j]
        by_b[j] = sums[SUM_R + j] - (sums[SUM_U] + self.model.kappa_b) * b[j]
    multiply(root, by_mu, by_mu, d)
    multiply_transposed(root, by_mu, d)
    memcpy(out + 2, by_mu, d * sizeof(double))
    if not self.model.skew:
        return value

    # The chain rule through mu = centre - sqrt(1 + omega) skew and b = sqrt(1 + omega) skew / u.
    multiply(root, by_b, by_b, d)
    multiply_transposed(root, by_b, d)
    along_b = dot(by_b, b, d) + d
    out[0] += omega / (1 + omega) * (1.5 * along_b - 0.5 * u * dot(by_mu, b, d)) - along_b
    out[1] -= along_b
    for j in range(d):
        out[2 + d + j] = sqrt(1 + omega) * (by_b[j] / u - by_mu[j])
    return value + d * log(sqrt(1 + omega) / u)


cdef double dispersion_term(
    Marginal self, int group, const double *state, double *out
) noexcept nogil:
    """The powers of D in the prior and the Jacobian, and the gradient in log D and U."""
    cdef int d = self.model.d, members = self.model.members, g, j, k
    cdef const double *root = state + group * component_size(d) + root_at(d)
    cdef const double *part
    cdef const double *row
    cdef double *scatter = self.scatter
    cdef double *product = self.work
    cdef double n = 0, value = 0, power
    memcpy(scatter, self.expected_scale, d * d * sizeof(double))
    memset(self.work, 0, d * sizeof(double))
    for g in range(group, group + members):
        part = state + g * component_size(d)
        n += self.sums[g * component_sums(d) + COUNT]
        self.model.add_scatter(
            self.sums + g * component_sums(d), self.work, part + b_at(d), scatter
        )
        add_outer(scatter, self.model.kappa_mu, part + MU, d)
        add_outer(scatter, self.model.kappa_b, part + b_at(d), d)
    for j in range(d):
        row = root + j * d
        for k in range(j + 1):  # the first j + 1 entries of scatter times the row
            product[k] = dot(scatter + k * d, row, k + 1)
            add_scaled(product, row[k], scatter + k * d, k)
        power = self.model.df + members * (1 + self.model.skew)
        if not self.model.diagonal:
            power += 2 * j + 1 - d
            for k in range(j):
                out[d + j * (j - 1) // 2 + k] = -row[j] * product[k]
        value += power * log(row[j])
        out[j] = power + n - dot(product, row, j + 1)
    return value
