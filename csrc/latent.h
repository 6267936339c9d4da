/* Exact draws of u ~ GIG(-(d + 1)/2, x^2, 1), by the ratio of uniforms (Kinderman and
 * Monahan 1977) on a scale where the integer index needs no log.
 *
 * Let c = sqrt(d^2/4 + x^2), a = c/2 + d/4 and b = c/2 - d/4. Then 1/u = 2 a T^2 / x^2, where
 * T has its mode at 1 and density proportional to
 *     f(T) = T^d exp(-(d/2)(T^2 - 1) - b (T - 1/T)^2).
 * The method needs bounds on |T - 1| sqrt(f):
 *   T < 1: (log f)'' <= -4c, which gives k / sqrt(c) with k = 1/sqrt(2e).
 *   T > 1: with y = T - 1/T, log f <= -c y^2/2 and T - 1 <= y/2 + y^2/8, which give
 *          k / sqrt(c) + 1/(2ec).
 * Between 52% (d = 1, x = 0) and 73% (large c) of the proposals are accepted. */
#define ROOT_HALF_OVER_E 0.4288819424803535 /* 1/sqrt(2e), rounded up */

INLINE vd integer_power(vd x, int n)
{
    vd result = n & 1 ? x : splat(1);
    while (n >>= 1) {
        x *= x;
        if (n & 1) result *= x;
    }
    return result;
}

static void draw_latent_kernel(mnig_stream *stream, int d, int n, const double *x,
                               mnig_weights *w)
{
    double b[MNIG_STRIDE], left[MNIG_STRIDE], height[MNIG_STRIDE], exponent[MNIG_STRIDE];
    double *root = w->u;
    queue q;
    EACH_VECTOR(i, n) {
        const vd c = vsqrt(0.25 * d * d + load(x + i) * load(x + i));
        store(b + i, 0.5 * c - 0.25 * d);
        store(left + i, ROOT_HALF_OVER_E / vsqrt(c));
        store(root + i, splat(1));
    }
    for (queue_all(&q, n); q.count; queue_settle(&q, root)) {
        fill_uniform(stream, q.count, height);
        fill_uniform(stream, q.count, q.proposal);
        EACH_VECTOR(i, q.count) {
            const vd k = gather(left, q.row + i), h = load(height + i);
            const vd v = k * (load(q.proposal + i) * (2.0 + k) - 1.0); /* on (-k, k + k^2) */
            const vd inverse = 1.0 / (h * (h + v));
            const vd t = v * (h + v) * inverse, y = t + v * h * inverse; /* T - 1, T - 1/T */
            store(q.proposal + i, t + 1.0);
            store(exponent + i, -0.5 * d * t * (t + 2.0) - gather(b, q.row + i) * y * y);
        }
        EACH_VECTOR(i, q.count) {
            const vd t = load(q.proposal + i), h = load(height + i);
            /* A T^d that overflows meets an exp of 0, and the NaN rejects. */
            const vd f = integer_power(vmax(t, splat(0)), d) * vexp(load(exponent + i));
            store(q.margin + i, f - h * h);
        }
    }
    EACH_VECTOR(i, n) {
        const vd t = load(root + i), x2 = load(x + i) * load(x + i);
        const vd above = (2.0 * load(b + i) + (double)d) * t * t, inverse = 1.0 / (above * x2);
        store(w->u + i, x2 * (x2 * inverse));
        store(w->inverse_u + i, above * (above * inverse));
    }
}
