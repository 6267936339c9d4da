/* exp and log without libm. Both are within 1e-15 (relative) of mpmath in the tests. */
#define LN2 0x1.62e42fefa39efp-1
#define LOG2_E 0x1.71547652b82fep0
#define LN2_HIGH 0x1.62e42fee00000p-1 /* 32 bits, so that its multiples are exact */
#define LN2_LOW 0x1.a39ef35793c76p-33
#define ONE_BITS UINT64_C(0x3ff0000000000000)
#define FRACTION_BITS UINT64_C(0x000fffffffffffff)

/* Horner's rule on the even and the odd powers apart, which halves the latency. */
#define POLYNOMIAL(table, x) polynomial(table, (int)(sizeof table / sizeof *table), x)
INLINE vd polynomial(const double *c, int count, vd x)
{
    const vd x2 = x * x;
    vd a = splat(c[count - 1]), b = splat(c[count - 2]);
    UNROLL for (int k = count - 3; k >= 0; k -= 2) {
        a = a * x2 + c[k];
        if (k > 0) b = b * x2 + c[k - 1];
    }
    return count % 2 ? b * x + a : a * x + b;
}

INLINE vd integer_power(vd x, int n)
{
    vd result = n & 1 ? x : splat(1);
    UNROLL while (n >>= 1) {
        x *= x;
        if (n & 1) result *= x;
    }
    return result;
}

/* exp(x) = 2^k exp(r) with |r| <= log(2)/2 (Cody and Waite 1980), for x <= 709.
 * Below -660 it gives 0, which keeps products of its results clear of subnormals. */
INLINE vd vexp(vd x)
{
    const vd shifted = x * LOG2_E + 0x1.8p52; /* k lands in the low bits */
    const vd k = shifted - 0x1.8p52;
    const vd r = x - k * LN2_HIGH - k * LN2_LOW;
    const vu scaled = to_bits(POLYNOMIAL(EXP_POLY, r)) + (to_bits(shifted) << 52);
    return keep(less(splat(-660), x), from_bits(scaled));
}

/* 2^x to 2e-14 in two thirds of the operations, for QUICK_FLOOR <= x <= 1000. */
#define QUICK_FLOOR (-800.0)
INLINE vd quick_exp2(vd x)
{
    const vd shifted = x + 0x1.8p52;
    const vd fraction = x - (shifted - 0x1.8p52);
    return from_bits(to_bits(POLYNOMIAL(EXP2_POLY, fraction)) + (to_bits(shifted) << 52));
}

/* A positive normal x is fraction_of(x) * 2^power_of(x), with the fraction in [1, 2). */
INLINE vd fraction_of(vd x) { return from_bits((to_bits(x) & FRACTION_BITS) | ONE_BITS); }
INLINE vd power_of(vd x)
{
    return from_bits((to_bits(x) >> 52) | UINT64_C(0x4330000000000000)) - (0x1p52 + 1023);
}
/* 2^-power_of(x) */
INLINE vd unscale_of(vd x) { return from_bits(2 * ONE_BITS - (to_bits(x) & ~FRACTION_BITS)); }

/* log(m) = 2 atanh((m - 1)/(m + 1)) on [sqrt(1/2), sqrt(2)], for finite x > 0. */
INLINE vd vlog(vd x)
{
    const vm subnormal = less(x, splat(0x1p-1022));
    x = choose(subnormal, x * 0x1p54, x);
    vd m = fraction_of(x);
    const vm high = less(splat(0x1.6a09e667f3bcdp0), m);
    const vd k = power_of(x) - keep(subnormal, splat(54)) + keep(high, splat(1));
    m = choose(high, m * 0.5, m);
    const vd s = (m - 1.0) / (m + 1.0);
    return k * LN2_HIGH + (s * POLYNOMIAL(LOG_POLY, s * s) + k * LN2_LOW);
}

static void exp_kernel(const double *x, int n, double *out)
{
    EACH_VECTOR(i, n) store(out + i, vexp(load(x + i)));
}

static void log_kernel(const double *x, int n, double *out)
{
    EACH_VECTOR(i, n) store(out + i, vlog(load(x + i)));
}
