/* Exact draws of u ~ GIG(-(d + 1)/2, x^2, 1), by transformed rejection (Hormann 1993) on
 * a scale where the law is nearly normal and the integer index needs no log.
 *
 * Let l = (2d + 1)/4, b = (sqrt(l^2 + x^2) - l)/2 and a = b + l. Then 1/u = 2 a v^4 / x^2,
 * where v has its mode at 1 and density proportional to
 *     f(v) = v^(2d+1) exp(-l (v^4 - 1) - b (v^2 - v^-2)^2).
 * Three inequalities in one variable, each checked on a grid by the tests, give an envelope:
 *     v^4 - 1 - 4 log v >= QUARTIC (v - 1)^2,    (v^2 - v^-2)^2 >= SQUARE (v - 1)^2,
 * so f <= exp(-z^2) for v = 1 + k z with any k >= 1/sqrt(QUARTIC l + SQUARE b); and for
 * z = w (A/s + B), with w uniform on (-1, 1) and s = 1 - |w|,
 *     exp(-z^2) dz/dw <= M.
 * Between 80% and 85% of the proposals are accepted, whatever d and x are. */
#define LATENT_QUARTIC 7.32
#define LATENT_SQUARE 13.03
#define ROOT_GUESS 0x5fe6eb50c7b537a9
#define ROOT_CONSTANT 1.503
#define ROOT_SLOPE 0.501
#define LATENT_A 0.089
#define LATENT_B 0.895
#define LATENT_M 0.9958

/* Between 1 and 1.0021 times 1/sqrt(x): a guess from the bits, and one Newton step. */
INLINE vd inverse_root_above(vd x)
{
    const vd y = from_bits((uint64_t)ROOT_GUESS - (to_bits(x) >> 1));
    return y * (ROOT_CONSTANT - ROOT_SLOPE * x * y * y);
}

/* Propose v^4 for the rows in the queue, whose b and k lie in the queue's order. */
INLINE void propose_latent(mnig_stream *stream, const int d, const double *b, const double *k,
                           queue *q)
{
    const double l = (2 * d + 1) / 4.0;
    double exponent[MNIG_STRIDE], factor[MNIG_STRIDE];
    generator source = open_stream(stream);
    EACH_VECTOR(i, q->count) {
        vd first, second;
        uniform_pair(&source, &first, &second);
        const vd w = 2.0 * first - 1.0, inverse = quotient(splat(1), 1.0 - vabs(w));
        const vd slope = LATENT_A * inverse;
        store(q->proposal + i, vmax(1.0 + load(k + i) * w * (slope + LATENT_B), splat(1e-20)));
        store(q->margin + i, second);
        store(factor + i, slope * inverse * (1 / LATENT_M) + LATENT_B / LATENT_M);
    }
    close_stream(stream, &source);
    EACH_VECTOR(i, q->count) {
        const vd v = load(q->proposal + i), v2 = v * v, v4 = v2 * v2;
        const vd y = v2 - quotient(splat(1), v2);
        store(exponent + i, (l * LOG2_E - l * LOG2_E * v4) - LOG2_E * load(b + i) * y * y);
        store(factor + i, load(factor + i) * v * integer_power(v2, d));
        store(q->proposal + i, v4);
    }
    EACH_PAIR(first, q->count) {
        UNROLL for (int second = 0; second < 2; second++) {
            const int i = first + second * LANES;
            const vd e = load(exponent + i);
            const vd height = keep(less(splat(QUICK_FLOOR), e), load(factor + i) * quick_exp2(e));
            store(q->margin + i, height - load(q->margin + i));
        }
    }
}

static void draw_latent_kernel(mnig_stream *stream, int d, int n, const double *x,
                               mnig_weights *w)
{
    const double l = (2 * d + 1) / 4.0;
    double b[MNIG_STRIDE], k[MNIG_STRIDE];
    double *fourth = w->u, *twice_a = w->inverse_u;
    queue q;
    EACH_VECTOR(i, n) {
        const vd c = root_of(l * l + load(x + i) * load(x + i)), half = 0.5 * c - 0.5 * l;
        store(b + i, half);
        store(k + i, inverse_root_above(LATENT_QUARTIC * l + LATENT_SQUARE * half));
        store(twice_a + i, c + l);
    }
    for (queue_all(&q, n); q.count;) {
#define CALL(D) propose_latent(stream, D, b, k, &q)
        FOR_DIMENSION(d, CALL, CALL(d))
#undef CALL
        queue_settle(&q, fourth);
        for (int i = 0; i < q.count; i++) {
            b[i] = b[q.place[i]];
            k[i] = k[q.place[i]];
        }
    }
    EACH_VECTOR(i, n) {
        const vd x2 = load(x + i) * load(x + i), above = load(twice_a + i) * load(fourth + i);
        store(w->u + i, quotient(x2, above));
        store(w->inverse_u + i, quotient(above, x2));
    }
}
