/* Exact GIG draws for any parameters, at bounded cost (after Devroye 2014).
 *
 * For lam >= 0, X = (2a/psi) exp(s), where s has the concave log density
 *     -a phi(s) - b phi(-s),   phi(s) = exp(s) - 1 - s,   a - b = lam,   4ab = chi psi.
 * The envelope is flat around the mode at 0, and follows a tangent in each tail. Any two
 * points of contact give a valid envelope; those below put the log density near -1.
 * a and b are also kept as logs, since b exp(-s) can matter where b underflows. */
typedef struct {
    vd a, log_a, b, log_b;
} gig_shape;

/* a phi(s) for any a and s. For |s| < 0.1, where it cancels, a Taylor series good to 1e-14. */
static vd careful_excess(vd a, vd log_a, vd s)
{
    static const double series[8] = {1. / 2,   1. / 6,    1. / 24,    1. / 120,
                                     1. / 720, 1. / 5040, 1. / 40320, 1. / 362880};
    const vd direct = vexp(vmin(splat(709), log_a + s)) - a * (1.0 + s);
    return choose(less(vabs(s), splat(0.1)), a * s * s * POLYNOMIAL(series, s), direct);
}

/* a phi(s) and b phi(-s), to 1e-11. One exp serves both unless some lane is extreme. */
INLINE void excesses(gig_shape f, vd s, vd *rising, vd *falling)
{
    if (lanes_of(less(splat(500), vmax(vabs(s), f.a + f.b)))) {
        *rising = careful_excess(f.a, f.log_a, s);
        *falling = careful_excess(f.b, f.log_b, -s);
    } else {
        const vd e = quick_exp2(LOG2_E * s);
        *rising = f.a * (e - 1.0 - s);
        *falling = f.b * (1.0 / e - 1.0 + s);
    }
}

/* Where the tangent at `contact` > 0 reaches 0, and the area under its exponential beyond. */
INLINE void tangent(gig_shape f, vd contact, double *edge, double *area)
{
    vd rising, falling;
    excesses(f, contact, &rising, &falling);
    const vd run = 1.0 / (rising - falling + (f.a + f.b) * contact);
    store(edge, contact - (rising + falling) * run);
    store(area, run);
}

static void gig_kernel(mnig_stream *stream, int n, const double *lam, const double *chi,
                       const double *psi, double *out)
{
    double a[MNIG_STRIDE], log_a[MNIG_STRIDE], b[MNIG_STRIDE], log_b[MNIG_STRIDE];
    double left[MNIG_STRIDE], left_area[MNIG_STRIDE], right[MNIG_STRIDE], right_area[MNIG_STRIDE];
    double log_scale[MNIG_STRIDE], height[MNIG_STRIDE];
    const vd zero = splat(0);
    queue q;
    EACH_VECTOR(i, n) {
        const vm flip = less(load(lam + i), zero); /* GIG(lam, chi, psi) = 1/GIG(-lam, psi, chi) */
        const vd x = choose(flip, load(psi + i), load(chi + i));
        const vd p = choose(flip, load(chi + i), load(psi + i));
        const vd l = vabs(load(lam + i)), omega = vsqrt(x) * vsqrt(p);
        const vd large = vmax(l, omega), ratio = vmin(l, omega) / large;
        const vd half = 0.5 * large * vsqrt(1.0 + ratio * ratio) + 0.5 * l;
        const vd log_half = vlog(half), shift = log_half + LN2 - vlog(p);
        store(a + i, half);
        store(log_a + i, log_half);
        store(b + i, 0.25 * omega * (omega / half));
        store(log_b + i, choose(less(zero, x), vlog(x) - LN2 - shift, splat(-INFINITY)));
        store(log_scale + i, shift);
        store(out + i, zero);
    }
    EACH_VECTOR(i, n) {
        const gig_shape f = {load(a + i), load(log_a + i), load(b + i), load(log_b + i)};
        const gig_shape mirror = {f.b, f.log_b, f.a, f.log_a};
        const vd inverse = 1.0 / (f.a + f.b), normal = vsqrt(2.0 * inverse);
        const vd gamma_tail = normal + vabs(load(lam + i)) * inverse * inverse;
        tangent(f, vmin(normal, vmax(splat(1.4), 0.3 - f.log_a)), right + i, right_area + i);
        tangent(mirror, vmin(gamma_tail, vmax(splat(1.4), 0.3 - f.log_b)), left + i, left_area + i);
    }
    for (queue_all(&q, n); q.count; queue_settle(&q, out)) {
        fill_uniform(stream, q.count, q.proposal);
        fill_uniform(stream, q.count, q.margin);
        fill_uniform(stream, q.count, height);
        log_kernel(q.margin, q.count, q.margin);
        log_kernel(height, q.count, height);
        EACH_VECTOR(i, q.count) {
            const int32_t *row = q.row + i;
            const vd low = -gather(left, row), low_area = gather(left_area, row);
            const vd high = gather(right, row), high_area = gather(right_area, row);
            const vd depth = load(q.margin + i);
            vd s = low - low_area + load(q.proposal + i) * (low_area + high - low + high_area);
            const vm below = less(s, low), above = less(high, s);
            s = choose(below, low + low_area * depth, choose(above, high - high_area * depth, s));
            store(q.proposal + i, s);
            store(height + i, load(height + i) + keep(below | above, depth));
        }
        EACH_VECTOR(i, q.count) {
            const int32_t *row = q.row + i;
            const gig_shape f = {gather(a, row), gather(log_a, row), gather(b, row),
                                 gather(log_b, row)};
            vd rising, falling;
            excesses(f, load(q.proposal + i), &rising, &falling);
            store(q.margin + i, -(rising + falling) - load(height + i));
        }
    }
    EACH_VECTOR(i, n) {
        const vd s = load(out + i) + load(log_scale + i);
        const vd half = 0.5 * choose(less(load(lam + i), zero), -s, s);
        const vd root = vexp(vmin(splat(400), half)); /* its square covers every double */
        store(out + i, root * root + 0.0 * s);
    }
}
