/* The density of one component, and the mixture of several. */

/* The exponent is s - x, with s = delta gamma + beta'(y - mu) and x = alpha q. It cancels
 * when delta gamma is large, and far along beta. Lagrange's identity gives x^2 - s^2 as a
 * sum of squares, so for s > 0 use s - x = -(x^2 - s^2)/(x + s). */
static void density_kernel(const double *y, int d, int n, const mnig_density *density,
                           mnig_terms *t)
{
    const mnig_density f = *density;
#define CALL(D) project(y, D, n, &f, t->lower, t->mantissa)
    FOR_DIMENSION(d, CALL)
#undef CALL
    EACH_VECTOR(i, n) {
        const vd along = load(t->lower + i), across2 = load(t->mantissa + i);
        const vd s = f.delta * f.gamma + f.skew * along;
        const vd cross = f.gamma * along - f.skew * f.delta;
        const vd gap = f.alpha2 * across2 + cross * cross;
        const vd x = vsqrt(gap + s * s), sum = x + vabs(s);
        const vd inverse = 1.0 / (x * sum); /* one division serves both quotients */
        const vd drop = choose(less(splat(0), s), gap * (inverse * x), sum);
        store(t->exponent + i, f.log_scale - drop);
        store(t->x + i, x);
        store(t->inverse_x + i, clamp_inverse(inverse * sum));
    }
    bessel_kernel(d, n, t);
}

static double mix_kernel(mnig_terms *terms, int count, int n, double *top, double *total)
{
    EACH_VECTOR(i, n) {
        vd largest = load(terms[0].exponent + i), poison = largest;
        for (int g = 1; g < count; g++) {
            const vd exponent = load(terms[g].exponent + i);
            largest = vmax(largest, exponent);
            poison += exponent;
        }
        store(top + i, largest + 0.0 * poison); /* a NaN in any component must show */
        store(total + i, splat(0));
    }
    for (mnig_terms *t = terms; t < terms + count; t++)
        EACH_VECTOR(i, n) {
            const vd factor = vexp(load(t->exponent + i) - load(top + i));
            const vd share = factor * load(t->mantissa + i);
            store(t->exponent + i, factor);
            store(t->mantissa + i, share);
            store(total + i, load(total + i) + share);
        }
    for (int i = n; i < padded(n); i++) {
        top[i] = 0;
        total[i] = 1;
    }
    /* Totals lie in [1, 2 count): multiply them, and take one log for the tile. */
    vd sum = splat(0), product = splat(1), power = splat(0);
    EACH_VECTOR(i, n) {
        sum += load(top + i);
        product *= load(total + i);
        if (i % (16 * LANES) == 0) {
            power += power_of(product);
            product = fraction_of(product);
        }
    }
    sum += power * LN2 + vlog(product);
    double result = 0;
    for (int k = 0; k < LANES; k++) result += LANE(sum, k);
    return result;
}

/* With ratio = x K_(nu-1)/K_nu: E[u] = ratio and E[1/u] = (ratio + 2 nu)/x^2. */
static void expect_latent_kernel(const mnig_terms *t, int d, int n, const double *inverse_total,
                                 mnig_weights *w)
{
    EACH_VECTOR(i, n) {
        const vd scale = load(inverse_total + i), r = load(t->inverse_x + i);
        const vd share = scale * load(t->mantissa + i);
        const vd u = scale * load(t->exponent + i) * load(t->lower + i);
        store(w->one + i, share);
        store(w->u + i, u);
        store(w->inverse_u + i, (u + (d + 1.0) * share) * r * r);
    }
}
