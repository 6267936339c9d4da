/* Cells that stand for an interval wider than their column's rounding. */
#define FEW_PILES 4

/* With few piles, compare every cell with each. */
INLINE void spread_few(const mnig_lookup *lookup, const int count, double *column, int n,
                       double *extra)
{
    mnig_pile piles[FEW_PILES];
    memcpy(piles, lookup->piles, count * sizeof *piles);
    EACH_VECTOR(i, n) {
        const vd x = load(column + i);
        vd centre = x, variance = splat(0);
        UNROLL for (int k = 0; k < count; k++) {
            const vm inside = equal(x, vmin(vmax(x, splat(piles[k].low)), splat(piles[k].high)));
            centre += keep(inside, splat(piles[k].shift));
            variance += keep(inside, splat(piles[k].variance));
        }
        store(column + i, centre);
        store(extra + i, variance);
    }
}

static void spread_kernel(const mnig_lookup *lookup, double *column, int n, double *extra)
{
    UNROLL for (int count = 1; count <= FEW_PILES; count++)
        if (lookup->count == count) {
            spread_few(lookup, count, column, n, extra);
            return;
        }
    const mnig_pile *piles = lookup->piles;
    const uint16_t *first = lookup->first;
    const double low = piles->low, scale = lookup->scale, last = lookup->buckets;
    int32_t bucket[MNIG_STRIDE];
    EACH_VECTOR(i, n) { /* a NaN goes to bucket 0 */
        const vd place = vmin(vmax((load(column + i) - low) * scale, splat(0)), splat(last));
        const vi whole = truncated(place);
        memcpy(bucket + i, &whole, sizeof whole);
    }
    double least[MNIG_STRIDE], shift[MNIG_STRIDE];
    for (int i = 0; i < padded(n); i++) { /* the only pile that each cell can be in */
        const mnig_pile *pile = piles + first[bucket[i]];
        while (column[i] > pile->high) pile++;
        least[i] = pile->low;
        shift[i] = pile->shift;
        extra[i] = pile->variance;
    }
    EACH_VECTOR(i, n) {
        const vd x = load(column + i);
        const vm inside = ~less(x, load(least + i)) & equal(x, x);
        store(column + i, x + keep(inside, load(shift + i)));
        store(extra + i, keep(inside, load(extra + i)));
    }
}

/* What the piled cells of a vector of rows add to q^2. */
INLINE vd pile_widths(const mnig_tile *tile, const mnig_density *f, int i)
{
    vd sum = splat(0);
    for (int t = 0; t < tile->piled; t++)
        sum += f->piles[t] * load(tile->y + (tile->d + t) * MNIG_STRIDE + i);
    return sum;
}
