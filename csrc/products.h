/* Triangular products over a tile. Two vectors of rows go through at once, to share each
 * load of a coefficient. */
#if defined(MNIG_AVX512) || defined(MNIG_NEON)
#define BAND 8 /* rows of a matrix whose products stay in registers, of which these have 32 */
#else
#define BAND 6
#endif
#define STRIP 64 /* rows of a wide tile that stay in the first cache while components pass */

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

/* Rows `first` on of a matrix that is zero above its first superdiagonal, times a pair of vectors
 * whose columns lie `step` apart, less `offset` unless that is NULL. */
INLINE void band_product(const double *matrix, int d, int first, const int height, const double *r,
                         const int step, const double *offset, vd z[BAND][2])
{
    const double *rows = matrix + first * d;
    UNROLL for (int j = 0; j < height; j++)
        z[j][0] = z[j][1] = splat(offset ? -offset[first + j] : 0);
    for (int k = 0; k <= first; k++)
        UNROLL for (int j = 0; j < height; j++) {
            z[j][0] += rows[j * d + k] * load(r + k * step);
            z[j][1] += rows[j * d + k] * load(r + k * step + LANES);
        }
    UNROLL for (int top = 0; top < height; top++) {
        const int k = first + 1 + top;
        if (top < height - 1 || k < d)
            UNROLL for (int j = top; j < height; j++) {
                z[j][0] += rows[j * d + k] * load(r + k * step);
                z[j][1] += rows[j * d + k] * load(r + k * step + LANES);
            }
    }
}

/* Run USE(first, height) on each band of that product, which is then in z. */
#define EACH_BAND(matrix, d, r, step, offset, USE)                                             \
    vd z[BAND][2];                                                                             \
    UNROLL for (int height = 1; height < BAND; height++)                                       \
        if (d % BAND == height) {                                                              \
            band_product(matrix, d, 0, height, r, step, offset, z);                            \
            USE(0, height)                                                                     \
        }                                                                                      \
    for (int first = d % BAND; first < d; first += BAND) {                                     \
        band_product(matrix, d, first, BAND, r, step, offset, z);                              \
        USE(first, BAND)                                                                       \
    }

INLINE const double *centre_wide(const double *y, int d, const double *centre, vd *r)
{
    for (int j = 0; j < d; j++) {
        r[2 * j] = load(y + j * MNIG_STRIDE) - centre[j];
        r[2 * j + 1] = load(y + j * MNIG_STRIDE + LANES) - centre[j];
    }
    return (const double *)r;
}

static void whiten_wide_pair(const double *y, int d, const double *offset, const double *lower,
                             double *out)
{
    vd room[2 * MNIG_MAX_DIM];
    const double *r = centre_wide(y, d, offset, room);
#define USE(first, height)                                                                     \
    UNROLL for (int j = 0; j < height; j++) {                                                  \
        store(out + (first + j) * MNIG_STRIDE, z[j][0]);                                       \
        store(out + (first + j) * MNIG_STRIDE + LANES, z[j][1]);                               \
    }
    EACH_BAND(lower, d, r, 2 * LANES, NULL, USE)
#undef USE
}

INLINE void whiten_narrow(const double *y, const int d, int n, const double *offset,
                          const double *lower, double *out)
{
    vd a[MNIG_NARROW], b[MNIG_NARROW], za, zb;
    EACH_PAIR(i, n) {
        centre_pair(y, d, NULL, i, offset, a, b);
        UNROLL for (int j = 0; j < d; j++) {
            dot_pair(lower + j * d, j + 1, a, b, &za, &zb);
            store(out + j * MNIG_STRIDE + i, za);
            store(out + j * MNIG_STRIDE + i + LANES, zb);
        }
    }
}

static void whiten(const double *y, int d, int n, const double *offset, const double *lower,
                   double *out)
{
#define CALL(D) whiten_narrow(y, D, n, offset, lower, out)
    FOR_DIMENSION(d, CALL, EACH_PAIR(i, n) whiten_wide_pair(y + i, d, offset, lower, out + i))
#undef CALL
}

static void whiten_kernel(double *y, int d, int n, const double *offset, const double *lower)
{
    whiten(y, d, n, offset, lower, y);
}

/* The projections split z = rows (y - mu) into its last entry, which is along the skew, and the
 * squared length of the others. They wait in the terms' `lower` and `mantissa`. */
#define ALONG lower
#define ACROSS2 mantissa

INLINE void project_narrow(const double *y, const int d, int n, const mnig_density *f,
                           mnig_terms *t)
{
    vd a[MNIG_NARROW], b[MNIG_NARROW], za, zb;
    EACH_PAIR(i, n) {
        vd across2[2] = {splat(0), splat(0)};
        centre_pair(y, d, NULL, i, f->mu, a, b);
        UNROLL for (int j = 0; j < d - 1; j++) {
            dot_pair(f->rows + j * d, j + 2, a, b, &za, &zb);
            across2[0] += za * za;
            across2[1] += zb * zb;
        }
        dot_pair(f->rows + (d - 1) * d, d, a, b, &za, &zb);
        store(t->ALONG + i, za);
        store(t->ALONG + i + LANES, zb);
        UNROLL for (int k = 0; k < 2; k++) store(t->ACROSS2 + i + k * LANES, across2[k]);
    }
}

static void project_wide_pair(const double *r, int d, int step, const double *rows,
                              const double *offset, mnig_terms *t, int i)
{
    vd last[2] = {splat(0), splat(0)}, sum[2] = {splat(0), splat(0)};
#define USE(first, height)                                                                     \
    UNROLL for (int j = 0; j < height; j++)                                                    \
        UNROLL for (int k = 0; k < 2; k++) {                                                   \
            sum[k] += last[k] * last[k];                                                       \
            last[k] = z[j][k];                                                                 \
        }
    EACH_BAND(rows, d, r, step, offset, USE)
#undef USE
    UNROLL for (int k = 0; k < 2; k++) {
        store(t->ALONG + i + k * LANES, last[k]);
        store(t->ACROSS2 + i + k * LANES, sum[k]);
    }
}

static void project_carefully(const mnig_tile *tile, const mnig_density *f, mnig_terms *t)
{
    const int d = tile->d, n = tile->n;
    vd room[2 * MNIG_MAX_DIM];
#define CALL(D) project_narrow(tile->y, D, n, f, t)
    FOR_DIMENSION(d, CALL, EACH_PAIR(i, n) project_wide_pair(
        centre_wide(tile->y + i, d, f->mu, room), d, 2 * LANES, f->rows, NULL, t, i))
#undef CALL
}

INLINE void project_lean_pair(const double *v, int d, const double *lean, const int skew,
                              double *along, double *across2)
{
    vd last[2] = {splat(0), splat(0)}, sum[2] = {splat(0), splat(0)};
    for (int j = 0; j < d; j++, v += MNIG_STRIDE, lean += 3)
        UNROLL for (int k = 0; k < 2; k++) {
            const vd z = lean[0] * load(v + k * LANES) - lean[1];
            sum[k] += z * z;
            if (skew) last[k] += lean[2] * z;
        }
    UNROLL for (int k = 0; k < 2; k++) {
        store(along + k * LANES, last[k]);
        store(across2 + k * LANES, sum[k] - last[k] * last[k]);
    }
}

/* For the quick route. Diagonal and shared roots take d steps a component, and then only the sum
 * along^2 + across2 is exact. */
static void project_quickly(const mnig_tile *tile, const mnig_density *f, int count, mnig_terms *t)
{
    const int d = tile->d, n = tile->n;
    const double *v = f->form == MNIG_SHARED ? tile->scratch : tile->y;
    if (f->form == MNIG_SHARED) whiten(tile->y, d, n, f->mu, f->root, tile->scratch);
    for (int start = 0; start < n; start += STRIP)
        for (int g = 0; g < count; g++)
            for (int i = start; i < start + STRIP && i < padded(n); i += 2 * LANES)
                if (f->form == MNIG_GENERAL)
                    project_wide_pair(v + i, d, MNIG_STRIDE, f[g].rows, f[g].lean, t + g, i);
                else if (f[g].skew > 0)
                    project_lean_pair(v + i, d, f[g].lean, 1, t[g].ALONG + i, t[g].ACROSS2 + i);
                else
                    project_lean_pair(v + i, d, f[g].lean, 0, t[g].ALONG + i, t[g].ACROSS2 + i);
}
