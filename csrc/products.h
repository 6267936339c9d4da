/* Triangular products over a tile. Two vectors of rows go through at once, to share each
 * load of a coefficient or an accumulator. */
#define EACH_PAIR(i, n) for (int i = 0; i < padded(n); i += 2 * LANES)

INLINE vd fetch(const double *p, const int32_t *index, int i)
{
    return index ? gather(p, index + i) : load(p + i);
}

INLINE void centre_pair(const double *y, const int d, const int32_t *index, int i,
                        const double *centre, vd *a, vd *b)
{
    UNROLL for (int j = 0; j < d; j++) {
        a[j] = fetch(y + j * MNIG_STRIDE, index, i) - centre[j];
        b[j] = fetch(y + j * MNIG_STRIDE, index, i + LANES) - centre[j];
    }
}

INLINE void dot_pair(const double *row, const int count, const vd *a, const vd *b, vd *za, vd *zb)
{
    *za = row[0] * a[0];
    *zb = row[0] * b[0];
    UNROLL for (int k = 1; k < count; k++) {
        *za += row[k] * a[k];
        *zb += row[k] * b[k];
    }
}

INLINE void whiten(double *y, const int d, int n, const double *offset, const double *lower)
{
    vd a[MNIG_MAX_DIM], b[MNIG_MAX_DIM], za, zb;
    EACH_PAIR(i, n) {
        centre_pair(y, d, NULL, i, offset, a, b);
        UNROLL for (int j = 0; j < d; j++) {
            dot_pair(lower + j * d, j + 1, a, b, &za, &zb);
            store(y + j * MNIG_STRIDE + i, za);
            store(y + j * MNIG_STRIDE + i + LANES, zb);
        }
    }
}

static void whiten_kernel(double *y, int d, int n, const double *offset, const double *lower)
{
#define CALL(D) whiten(y, D, n, offset, lower)
    FOR_DIMENSION(d, CALL)
#undef CALL
}

/* For a pair of vectors, split z = rows (y - mu) into its last entry and the squared length
 * of the others. The second is added to across2. */
INLINE void project_pair(const double *y, const int d, int i, const mnig_density *f,
                         vd along[2], vd across2[2])
{
    vd a[MNIG_MAX_DIM], b[MNIG_MAX_DIM], za, zb;
    centre_pair(y, d, NULL, i, f->mu, a, b);
    UNROLL for (int j = 0; j < d - 1; j++) {
        dot_pair(f->rows + j * d, j + 2, a, b, &za, &zb);
        across2[0] += za * za;
        across2[1] += zb * zb;
    }
    dot_pair(f->rows + (d - 1) * d, d, a, b, &along[0], &along[1]);
}

INLINE void add_pair(double **sums, vd wa, vd a, vd wb, vd b)
{
    store(*sums, load(*sums) + wa * a + wb * b);
    *sums += MNIG_MAX_LANES;
}

INLINE void accumulate(const double *y, const int d, int piled, int n, const int32_t *index,
                       const double *centre, const mnig_weights *w, double *sums)
{
    const vd one = splat(1);
    vd a[MNIG_MAX_DIM], b[MNIG_MAX_DIM];
    EACH_PAIR(i, n) {
        centre_pair(y, d, index, i, centre, a, b);
        const vd ia = fetch(w->inverse_u, index, i), ib = fetch(w->inverse_u, index, i + LANES);
        const vd na = index ? keep(less(splat(0), ia), one) : load(w->one + i);
        const vd nb = index ? keep(less(splat(0), ib), one) : load(w->one + i + LANES);
        double *s = sums;
        if (d > 2) KEEP_IN_MEMORY; /* or GCC copies every sum to the stack and back */
        add_pair(&s, na, one, nb, one);
        add_pair(&s, fetch(w->u, index, i), one, fetch(w->u, index, i + LANES), one);
        add_pair(&s, ia, one, ib, one);
        UNROLL for (int j = 0; j < d; j++) add_pair(&s, na, a[j], nb, b[j]);
        UNROLL for (int j = 0; j < d; j++) add_pair(&s, ia, a[j], ib, b[j]);
        UNROLL for (int j = 0; j < d; j++) {
            const vd ja = ia * a[j], jb = ib * b[j];
            UNROLL for (int k = 0; k <= j; k++) add_pair(&s, ja, a[k], jb, b[k]);
        }
        for (const double *extra = y + d * MNIG_STRIDE; extra < y + (d + piled) * MNIG_STRIDE;
             extra += MNIG_STRIDE)
            add_pair(&s, ia, fetch(extra, index, i), ib, fetch(extra, index, i + LANES));
    }
}

static void accumulate_kernel(const mnig_tile *tile, int n, const int32_t *index,
                              const double *centre, const mnig_weights *w, double *sums)
{
#define CALL(D) accumulate(tile->y, D, tile->piled, n, index, centre, w, sums)
    FOR_DIMENSION(tile->d, CALL)
#undef CALL
}
