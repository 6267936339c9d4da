/* The one product that the update's cubic steps are made of. Its matrices are too small for a call
 * to BLAS to pay, and BLAS's rounding can depend on its threads. */

/* `height` rows and `width` vectors of the result, of which the last has only `last` lanes. */
INLINE void product_block(const int height, const int width, int last, int depth, double c,
                          mnig_matrix a, const double *b, int b_step, double *out, int out_step)
{
    vd sum[4][4], row[4];
    UNROLL for (int i = 0; i < height; i++)
        UNROLL for (int v = 0; v < width; v++) sum[i][v] = splat(0);
    for (int k = 0; k < depth; k++, b += b_step, a.at += a.across) {
        UNROLL for (int v = 0; v < width; v++)
            row[v] = v < width - 1 ? load(b + v * LANES) : load_first(b + v * LANES, last);
        UNROLL for (int i = 0; i < height; i++)
            UNROLL for (int v = 0; v < width; v++) sum[i][v] += a.at[i * a.down] * row[v];
    }
    UNROLL for (int i = 0; i < height; i++)
        UNROLL for (int v = 0; v < width; v++) {
            double *p = out + i * out_step + v * LANES;
            if (v < width - 1)
                store(p, load(p) + c * sum[i][v]);
            else
                store_first(p, last, load_first(p, last) + c * sum[i][v]);
        }
}

INLINE void product_rows(const int height, const int most, int n, int depth, double c,
                         mnig_matrix a, const double *b, int b_step, double *out, int out_step)
{
    for (; n > most * LANES; n -= most * LANES, b += most * LANES, out += most * LANES)
        product_block(height, most, LANES, depth, c, a, b, b_step, out, out_step);
    UNROLL for (int width = 1; width <= most; width++)
        if ((n + LANES - 1) / LANES == width)
            product_block(height, width, n - (width - 1) * LANES, depth, c, a, b, b_step, out,
                          out_step);
}

static void add_product_kernel(int m, int n, int depth, double c, mnig_matrix a, const double *b,
                               int b_step, double *out, int out_step)
{
    for (; m >= 4; m -= 4, a.at += 4 * a.down, out += 4 * out_step)
        product_rows(4, 2, n, depth, c, a, b, b_step, out, out_step);
    for (; m > 0; m--, a.at += a.down, out += out_step)
        product_rows(1, 4, n, depth, c, a, b, b_step, out, out_step);
}
