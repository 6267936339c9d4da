/* A component's density for rows that each lack `hidden` cells, whichever those are.
 *
 * A margin of an MNIG is MNIG. With P the inverse dispersion, m the missing columns and r the
 * residual with zeros there, let L L' = P_mm, t = L^-1 (P r)_m and s = L^-1 beta_m. The margin's
 * quadratic form is then r'P r - t't, its skew term beta'r - s't, and its alpha^2 is less by s's.
 * Each lane factors its own row's P_mm, so rows need not share a pattern. */
#define LOG_TWO_PI 0x1.d67f1c864beb5p+0

/* Write P r to `product`, lane by lane, and return r'P r and beta'r. */
INLINE void multiply_observed(const double *y, const int d, const mnig_density *f, double *product,
                              vd *form, vd *along)
{
    vd r[MNIG_MAX_DIM];
    UNROLL for (int j = 0; j < d; j++) {
        const vd cell = load(y + j * MNIG_STRIDE);
        r[j] = keep(equal(cell, cell), cell - f->axes_mu[j]);
        *along += f->beta[j] * r[j];
    }
    UNROLL for (int j = 0; j < d; j++) {
        vd sum = f->precision[j * d] * r[0];
        UNROLL for (int k = 1; k < d; k++) sum += f->precision[j * d + k] * r[k];
        store(product + j * LANES, sum);
        *form += sum * r[j];
    }
}

static void margin_density(const mnig_tile *tile, const mnig_density *f, mnig_terms *t)
{
    const int d = tile->d, hidden = tile->hidden;
    double *product = tile->scratch;
    /* Row a of the factor holds a entries of L, 1/L_aa, and entry a of t and of s. */
    double *factor = product + d * LANES;
    EACH_VECTOR(i, tile->n) {
        vd form = splat(0), along = splat(0), skew2 = splat(f->skew * f->skew);
        vd tie = f->tie + pile_widths(tile, f, i), log_unit = splat(0);
        vd fraction = splat(1), power = splat(0); /* of the determinant of P_mm */
#define CALL(D) multiply_observed(tile->y + i, D, f, product, &form, &along)
        FOR_DIMENSION(d, CALL, CALL(d))
#undef CALL
        double *row = factor;
        for (int a = 0; a < hidden; row += (a + 3) * LANES, a++) {
            const int32_t *m = tile->absent + a * MNIG_STRIDE + i;
            int32_t at[LANES];
            UNROLL for (int k = 0; k < LANES; k++) at[k] = m[k] * LANES + k;
            vd ta = gather(product, at), sa = gather(f->beta, m);
            UNROLL for (int k = 0; k < LANES; k++) at[k] = m[k] * (d + 1);
            const vd diagonal = gather(f->precision, at);
            vd pivot = diagonal;
            const double *above = factor;
            for (int b = 0; b < a; above += (b + 3) * LANES, b++) {
                const int32_t *other = tile->absent + b * MNIG_STRIDE + i;
                UNROLL for (int k = 0; k < LANES; k++) at[k] = m[k] * d + other[k];
                vd entry = gather(f->precision, at);
                for (int c = 0; c < b; c++)
                    entry -= load(row + c * LANES) * load(above + c * LANES);
                entry *= load(above + b * LANES);
                store(row + b * LANES, entry);
                pivot -= entry * entry;
                ta -= entry * load(above + (b + 1) * LANES);
                sa -= entry * load(above + (b + 2) * LANES);
            }
            pivot = vmax(1e-14 * diagonal, pivot); /* as in linalg.pxd */
            const vd inverse = quotient(splat(1), root_of(pivot));
            ta *= inverse;
            sa *= inverse;
            store(row + a * LANES, inverse);
            store(row + (a + 1) * LANES, ta);
            store(row + (a + 2) * LANES, sa);
            form -= ta * ta;
            along -= ta * sa;
            skew2 -= sa * sa;
            tie -= gather(tile->rounding, m) * diagonal; /* a missing cell has no width */
            log_unit += gather(tile->log_unit, m);
            power += power_of(fraction * pivot);
            fraction = fraction_of(fraction * pivot);
        }
        const vd zero = splat(0), alpha2 = f->gamma * f->gamma + vmax(zero, skew2);
        const vd x = vsqrt(alpha2 * (f->delta * f->delta + vmax(zero, form) + vmax(zero, tie)));
        const vd scale = 0.5 * (d - hidden + 1) * (vlog(alpha2) - LOG_TWO_PI) + log_unit -
                         0.5 * (power * LN2 + vlog(fraction));
        store(t->exponent + i, f->log_front + scale + (f->delta * f->gamma + along - x));
        store(t->x + i, x);
        store(t->inverse_x + i, vmin(splat(1e28), vmax(splat(1e-55), 1.0 / x)));
        store(t->alpha2 + i, alpha2);
    }
    bessel_kernel(d - hidden, tile->n, t);
}
