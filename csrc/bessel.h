/* T_nu(x) = K_nu(x) exp(x) / x^nu for nu = (d + 1)/2, by the upward recurrence
 * T_(nu+1) = (T_(nu-1) + 2 nu T_nu) / x^2 (DLMF 10.29.1). All terms are positive, so the
 * relative error grows by about one rounding a step.
 *
 * Every fourth step moves the binary exponent out of T. That avoids overflow for x in
 * [1e-28, 1e55]; outside, x is clamped to that range. */
#define SQRT_HALF_PI 0x1.40d931ff62706p+0

/* T_0 into `lower` and T_1 into `mantissa`. */
static void bessel_zero_and_one(int n, mnig_terms *t)
{
    EACH_VECTOR(i, n) {
        const vd r = load(t->inverse_x + i);
        const vd scale = quotient(root_of(r), POLYNOMIAL(K_BELOW, r));
        vd t0 = scale * POLYNOMIAL(K0_ABOVE, r), t1 = scale * r * POLYNOMIAL(K1_ABOVE, r);
        const vm small = less(splat(1 / BESSEL_SPLIT), r);
        if (lanes_of(small)) {
            const vd x = 1.0 / r, s = 0.25 * x * x, l = vlog(0.5 * x), e = vexp(x);
            const vd k0 = POLYNOMIAL(K0_SERIES, s) - l * POLYNOMIAL(I0_SERIES, s);
            const vd k1 = 2.0 * l * POLYNOMIAL(I1_SERIES, s) - POLYNOMIAL(K1_SERIES, s);
            t0 = choose(small, e * k0, t0);
            t1 = choose(small, e * (r * r + 0.25 * k1), t1);
        }
        store(t->lower + i, t0);
        store(t->mantissa + i, t1);
    }
}

/* T_(nu-1) and T_nu for a vector of rows. Unless `exponent` is NULL, they are rescaled. */
INLINE void recur(const int d, const mnig_terms *t, int i, vd *lower, vd *value, vd *exponent)
{
    const vd r = load(t->inverse_x + i), r2 = r * r;
    *lower = d % 2 ? load(t->lower + i) : splat(SQRT_HALF_PI);
    *value = d % 2 ? load(t->mantissa + i) : SQRT_HALF_PI * r;
    UNROLL for (int step = 0; step <= d / 2; step++) {
        if (exponent && (step == d / 2 || (step > 0 && step % 4 == 0))) {
            *exponent += power_of(*value) * LN2;
            *lower *= unscale_of(*value);
            *value = fraction_of(*value);
        }
        if (step < d / 2) {
            const vd next = r2 * (*lower + (double)(2 * step + 1 + d % 2) * *value);
            *lower = *value;
            *value = next;
        }
    }
}

/* The same for a pair of vectors and many steps, with no rescaling. Multiplied by x^step, each
 * term waits for only one operation on the last. */
INLINE void recur_long(int d, const mnig_terms *t, int i, vd lower[2], vd value[2])
{
    vd r[2], slope[2];
    UNROLL for (int k = 0; k < 2; k++, i += LANES) {
        r[k] = load(t->inverse_x + i);
        lower[k] = r[k] * (d % 2 ? load(t->lower + i) : splat(SQRT_HALF_PI));
        value[k] = d % 2 ? load(t->mantissa + i) : lower[k];
        slope[k] = (1.0 + d % 2) * r[k];
    }
    for (int step = 0; step < d / 2; step++)
        UNROLL for (int k = 0; k < 2; k++) {
            const vd next = lower[k] + slope[k] * value[k];
            slope[k] += 2.0 * r[k];
            lower[k] = value[k];
            value[k] = next;
        }
    UNROLL for (int k = 0; k < 2; k++) {
        const vd power = integer_power(r[k], d / 2 - 1);
        lower[k] *= power;
        value[k] *= power * r[k];
    }
}

static void bessel_kernel(int d, int n, mnig_terms *t)
{
    if (d % 2) bessel_zero_and_one(n, t);
    EACH_VECTOR(i, n) {
        vd lower, value, exponent = load(t->exponent + i);
        recur(d, t, i, &lower, &value, &exponent);
        store(t->exponent + i, exponent);
        store(t->lower + i, lower);
        store(t->mantissa + i, value);
    }
}
