/* Written by make_coefficients.py. Powers ascend. */
#define BESSEL_SPLIT 0.5

/* exp(r) for |r| <= log(2)/2.
 * Chebyshev interpolant; relative error 1.7e-17. */
static const double EXP_POLY[12] = {
    0x1.0000000000000p+0, 0x1.0000000000000p+0, 0x1.0000000000011p-1,
    0x1.555555555555ap-3, 0x1.555555554f0cfp-5, 0x1.111111110f225p-7,
    0x1.6c16c187fbe02p-10, 0x1.a01a01b14378fp-13, 0x1.a01991ac8730ap-16,
    0x1.71ddf5749d126p-19, 0x1.28b4057f44145p-22, 0x1.af631d0059becp-26,
};

/* 2^r for |r| <= 1/2.
 * Chebyshev interpolant; relative error 1.8e-14. */
static const double EXP2_POLY[10] = {
    0x1.000000000003dp+0, 0x1.62e42fefa39f7p-1, 0x1.ebfbdff8149f2p-3,
    0x1.c6b08d7044119p-5, 0x1.3b2ab72b175eep-7, 0x1.5d87fe908f88ap-10,
    0x1.43088e257f341p-13, 0x1.ffcb76789860fp-17, 0x1.63ef969a64d3cp-20,
    0x1.b6571de2f2351p-24,
};

/* 2 atanh(s)/s in powers of s^2, for |s| <= 3 - 2 sqrt(2).
 * Chebyshev interpolant; relative error 3.0e-18. */
static const double LOG_POLY[8] = {
    0x1.0000000000000p+1, 0x1.55555555555aep-1, 0x1.999999997aeaap-2,
    0x1.2492494513f76p-2, 0x1.c71c50004ffddp-3, 0x1.7466994f20a7cp-3,
    0x1.3999bf614de60p-3, 0x1.2f4d88c4fad06p-3,
};

/* K_n(x) exp(x) sqrt(x) = Kn_ABOVE(1/x) / K_BELOW(1/x) for x >= BESSEL_SPLIT.
 * Least-squares rational fit; relative errors 2.1e-15 and 2.0e-15. */
static const double K0_ABOVE[10] = {
    0x1.40d931ff62701p+0, 0x1.f3aa34ddefcdep+3, 0x1.1abaafad23db2p+6,
    0x1.283ca1a0890b5p+7, 0x1.3061d289fd9ecp+7, 0x1.2cc09183cf99ap+6,
    0x1.0659740b76a4cp+4, 0x1.4f8b9c212df9fp+0, 0x1.96a784d7c03adp-6,
    0x1.87cc77c07c1bbp-17,
};
static const double K1_ABOVE[10] = {
    0x1.40d931ff62707p+0, 0x1.03dbe3fef2cb0p+4, 0x1.3954e6620be48p+6,
    0x1.6b542f6d69778p+7, 0x1.b63e781bb559bp+7, 0x1.162081ade0cdbp+7,
    0x1.65a85ff262efbp+5, 0x1.a58ac33ca0cb7p+2, 0x1.7083e4d743a11p-2,
    0x1.2032ee6322f98p-8,
};
static const double K_BELOW[10] = {
    0x1.0000000000000p+0, 0x1.92acc53e5d437p+3, 0x1.cf311256b07bap+5,
    0x1.f26dcd966a181p+6, 0x1.0b7d95095f9ddp+7, 0x1.1c04add8407adp+6,
    0x1.179114accd248p+4, 0x1.ba9a7f9fc2a53p+0, 0x1.9eb01c6e6f596p-5,
    0x1.6851cbf0c8e06p-13,
};

/* With t = x^2/4 and L = log(x/2), for x < BESSEL_SPLIT (DLMF 10.31.1, 10.31.2):
 * K_0 = K0_SERIES(t) - L I0_SERIES(t), x K_1 = 1 + t (2 L I1_SERIES(t) - K1_SERIES(t)).
 * The first dropped term is of order 1.4e-19. */
static const double I0_SERIES[8] = {
    0x1.0000000000000p+0, 0x1.0000000000000p+0, 0x1.0000000000000p-2,
    0x1.c71c71c71c71cp-6, 0x1.c71c71c71c71cp-10, 0x1.23456789abcdfp-14,
    0x1.02e85c0898b71p-19, 0x1.522a43f65486ap-25,
};
static const double K0_SERIES[8] = {
    -0x1.2788cfc6fb619p-1, 0x1.b0ee6072093cep-2, 0x1.d8773039049e7p-3,
    0x1.1dd628653175dp-5, 0x1.56b9b69e15041p-9, 0x1.f0f15a9e33057p-14,
    0x1.e4e0d1aa7fb19p-19, 0x1.54cf4f15d6d12p-24,
};
static const double I1_SERIES[8] = {
    0x1.0000000000000p+0, 0x1.0000000000000p-1, 0x1.5555555555555p-4,
    0x1.c71c71c71c71cp-8, 0x1.6c16c16c16c17p-12, 0x1.845c8a0ce5129p-17,
    0x1.27e4fb7789f5cp-22, 0x1.522a43f65486ap-28,
};
static const double K1_SERIES[8] = {
    -0x1.3c467e37db0c8p-3, 0x1.58773039049e7p-1, 0x1.73ddae5ee6a28p-3,
    0x1.3a47ef81a33cfp-6, 0x1.2462822a45268p-10, 0x1.5b7a177f5639bp-15,
    0x1.1fa413136952dp-20, 0x1.5f60a13589756p-26,
};
