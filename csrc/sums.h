/* A component's running sums. Narrow rows are added a vector of rows at a time, with LANES slots
 * for each sum. Wide rows are turned on their side, and added a vector of columns at a time. */

/* A wide row with less probability than this is left out of a component's expected sums. Those
 * only steer the Hamiltonian move, which is accepted or not by the exact density. */
#define NEGLIGIBLE 1e-10

INLINE void add_pair(double **sums, vd wa, vd a, vd wb, vd b)
{
    store(*sums, load(*sums) + wa * a + wb * b);
    *sums += LANES;
}

INLINE void add_narrow(const double *y, const int d, int piled, int n, const int32_t *index,
                       const double *centre, const mnig_weights *w, double *sums)
{
    const vd one = splat(1);
    vd a[MNIG_NARROW], b[MNIG_NARROW];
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

/* Where a wide component's sums lie. Each part is a whole number of vectors. */
typedef struct {
    double *totals, *r, *weighted, *extra, *square;
    int side, width; /* of the square, and of a row with its extra variances */
} wide_sums;

INLINE wide_sums wide_sums_at(const double *sums, int d, int piled)
{
    const int side = mnig_whole(d), width = side + mnig_whole(piled);
    double *r = (double *)sums + MNIG_MAX_LANES;
    return (wide_sums){(double *)sums, r, r + side, r + 2 * side, r + side + width, side, width};
}

static int sums_size_kernel(int d, int piled)
{
    if (d <= MNIG_NARROW) return LANES * (3 + 2 * d + d * (d + 1) / 2 + piled);
    return MNIG_MAX_LANES + mnig_whole(d) * (mnig_whole(d) + 2) + mnig_whole(piled);
}

static void stage_kernel(const mnig_tile *tile)
{
    const int d = tile->d, side = mnig_whole(d), width = side + mnig_whole(tile->piled);
    if (d <= MNIG_NARROW) return;
    for (int first = 0; first < width; first += LANES) {
        int32_t index[LANES]; /* the slots between the parts repeat a column, and are never read */
        for (int k = 0, j = first; k < LANES; k++, j++) {
            const int column = j < side ? j : j - side + d;
            index[k] = column < d + tile->piled ? column * MNIG_STRIDE : 0;
        }
        for (int i = 0; i < tile->n; i++)
            store(tile->scratch + i * width + first, gather(tile->y + i, index));
    }
}

/* Add the listed rows, of which there are at most MNIG_STAGED. */
static void add_wide_rows(const mnig_tile *tile, const int32_t *index, int n, int whole,
                          const double *centre, const mnig_weights *w, double *sums)
{
    const wide_sums s = wide_sums_at(sums, tile->d, tile->piled);
    double *r = tile->scratch + MNIG_STRIDE * s.width, one[MNIG_STAGED], inverse[MNIG_STAGED];
    double ones = 0, us = 0, inverses = 0;
    for (int i = 0; i < n; i++) {
        ones += one[i] = whole ? 1 : w->one[index[i]];
        us += w->u[index[i]];
        inverses += inverse[i] = w->inverse_u[index[i]];
    }
    s.totals[0] += ones, s.totals[1] += us, s.totals[2] += inverses;
    for (int k = 0; k < s.width; k += LANES) {
        const vd middle = k < s.side ? load(centre + k) : splat(0);
        vd plain = splat(0), weighted = splat(0);
        for (int i = 0; i < n; i++) {
            const vd part = load(tile->scratch + index[i] * s.width + k) - middle;
            store(r + i * s.width + k, part);
            plain += one[i] * part;
            weighted += inverse[i] * part;
        }
        if (k < s.side) store(s.r + k, load(s.r + k) + plain);
        store(s.weighted + k, load(s.weighted + k) + weighted); /* `extra` follows it */
    }
    for (int first = 0; first < s.side; first += MNIG_MAX_LANES)
        for (int k = 0; k < first + MNIG_MAX_LANES; k += LANES) {
            double *block = s.square + first * s.side + k;
            vd sum[MNIG_MAX_LANES];
            UNROLL for (int j = 0; j < MNIG_MAX_LANES; j++) sum[j] = load(block + j * s.side);
            for (int i = 0; i < n; i++) {
                const double *row = r + i * s.width;
                const vd part = inverse[i] * load(row + k);
                UNROLL for (int j = 0; j < MNIG_MAX_LANES; j++) sum[j] += row[first + j] * part;
            }
            UNROLL for (int j = 0; j < MNIG_MAX_LANES; j++) store(block + j * s.side, sum[j]);
        }
}

static void add_wide(const mnig_tile *tile, int n, const int32_t *index, const double *centre,
                     const mnig_weights *w, double *sums)
{
    const int d = tile->d, whole = index != NULL;
    double middle[MNIG_MAX_DIM];
    int32_t likely[MNIG_STRIDE];
    for (int j = d; j < mnig_whole(d); j++) middle[j] = 0;
    memcpy(middle, centre, d * sizeof *centre);
    if (!whole) {
        int count = 0;
        EACH_VECTOR(i, n)
            count += list_lanes(less(splat(NEGLIGIBLE), load(w->one + i)), i, likely + count);
        index = likely, n = count;
    }
    for (; n > 0; n -= MNIG_STAGED, index += MNIG_STAGED)
        add_wide_rows(tile, index, n < MNIG_STAGED ? n : MNIG_STAGED, whole, middle, w, sums);
}

static void accumulate_kernel(const mnig_tile *tile, int n, const int32_t *index,
                              const double *centre, const mnig_weights *w, double *sums)
{
#define CALL(D) add_narrow(tile->y, D, tile->piled, n, index, centre, w, sums)
    FOR_DIMENSION(tile->d, CALL, add_wide(tile, n, index, centre, w, sums))
#undef CALL
}

static void collect_kernel(int d, int piled, const double *sums, double *out)
{
    if (d <= MNIG_NARROW) {
        for (int k = 0; k < sums_size_kernel(d, piled); k += LANES) *out++ = sum_of(load(sums + k));
        return;
    }
    const wide_sums s = wide_sums_at(sums, d, piled);
    memcpy(out, s.totals, 3 * sizeof *out);
    memcpy(out += 3, s.r, d * sizeof *out);
    memcpy(out += d, s.weighted, d * sizeof *out);
    out += d;
    for (int j = 0; j < d; out += ++j) memcpy(out, s.square + j * s.side, (j + 1) * sizeof *out);
    memcpy(out, s.extra, piled * sizeof *out);
}
