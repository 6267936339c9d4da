/* The vector types the kernels are written in: `vd` holds LANES doubles, `vu` as many
 * 64-bit words or masks, and `vi` as many indices. C's operators work on all. Compilers
 * without GNU vector extensions get one lane; MNIG_SCALAR forces that build. */
#include <math.h>
#include <string.h>

#if defined(MNIG_AVX2)
#define LANES 4
#elif defined(__GNUC__) && !defined(MNIG_SCALAR)
#define LANES 2
#else
#define LANES 1
#endif

#if LANES > 1
typedef double vd __attribute__((vector_size(8 * LANES)));
typedef uint64_t vu __attribute__((vector_size(8 * LANES)));
typedef int32_t vi __attribute__((vector_size(4 * LANES)));
#define INLINE static inline __attribute__((always_inline))
/* Clang would unroll before inlining, while the bounds are still unknown, and GCC would take
 * minutes to instrument the unrolled code. */
#if defined(__clang__) || defined(MNIG_SANITIZE)
#define UNROLL
#else
#define UNROLL _Pragma("GCC unroll 16")
#endif
#define LANE(v, k) ((v)[k])
#define KEEP_IN_MEMORY __asm__("" ::: "memory")
INLINE vu less(vd a, vd b) { return (vu)(a < b); }
INLINE vu equal(vd a, vd b) { return (vu)(a == b); }
INLINE vi truncated(vd a) { return __builtin_convertvector(a, vi); }
#else
typedef double vd;
typedef uint64_t vu;
typedef int32_t vi;
#define INLINE static inline
#define UNROLL
#define LANE(v, k) (v)
#define KEEP_IN_MEMORY
INLINE vu less(vd a, vd b) { return a < b ? UINT64_MAX : 0; }
INLINE vu equal(vd a, vd b) { return a == b ? UINT64_MAX : 0; }
INLINE vi truncated(vd a) { return (vi)a; }
#endif

#define EACH_VECTOR(i, n) for (int i = 0; i < padded(n); i += LANES)
INLINE int padded(int n) { return (n + MNIG_PAD - 1) & -MNIG_PAD; }

INLINE vd load(const double *p) { vd v; memcpy(&v, p, sizeof v); return v; }
INLINE void store(double *p, vd v) { memcpy(p, &v, sizeof v); }
INLINE vu to_bits(vd v) { vu u; memcpy(&u, &v, sizeof u); return u; }
INLINE vd from_bits(vu u) { vd v; memcpy(&v, &u, sizeof v); return v; }
INLINE vd splat(double x) { const vd zero = {0}; return x - zero; }
INLINE vd keep(vu mask, vd a) { return from_bits(mask & to_bits(a)); }
INLINE vd vabs(vd a) { return from_bits(to_bits(a) & (UINT64_MAX >> 1)); }

INLINE vd gather(const double *p, const int32_t *index)
{
    vd v = {0};
    UNROLL for (int k = 0; k < LANES; k++) LANE(v, k) = p[index[k]];
    return v;
}

/* vmin and vmax return b if either argument is NaN. lanes_of sets bit k for lane k. */
#if defined(MNIG_AVX2)
INLINE vd choose(vu mask, vd a, vd b) { return _mm256_blendv_pd(b, a, from_bits(mask)); }
INLINE vd vmin(vd a, vd b) { return _mm256_min_pd(a, b); }
INLINE vd vmax(vd a, vd b) { return _mm256_max_pd(a, b); }
INLINE vd vsqrt(vd a) { return _mm256_sqrt_pd(a); }
INLINE int lanes_of(vu mask) { return _mm256_movemask_pd(from_bits(mask)); }
#else
INLINE vd choose(vu mask, vd a, vd b)
{
    return from_bits((mask & to_bits(a)) | (~mask & to_bits(b)));
}
INLINE vd vmin(vd a, vd b) { return choose(less(a, b), a, b); }
INLINE vd vmax(vd a, vd b) { return choose(less(b, a), a, b); }
INLINE vd vsqrt(vd a)
{
    for (int k = 0; k < LANES; k++) LANE(a, k) = sqrt(LANE(a, k));
    return a;
}
INLINE int lanes_of(vu mask)
{
    int lanes = 0;
    for (int k = 0; k < LANES; k++) lanes |= (int)(LANE(mask, k) & 1) << k;
    return lanes;
}
#endif

/* Run CALL(d) with d a constant where it is small, so that loops over columns unroll
 * and their vectors stay in registers. */
#define FOR_DIMENSION(d, CALL)                                                          \
    switch (d) {                                                                        \
    case 1: CALL(1); break;   case 2: CALL(2); break;   case 3: CALL(3); break;         \
    case 4: CALL(4); break;   case 5: CALL(5); break;   case 6: CALL(6); break;         \
    case 7: CALL(7); break;   case 8: CALL(8); break;   case 9: CALL(9); break;         \
    case 10: CALL(10); break; case 11: CALL(11); break; case 12: CALL(12); break;       \
    default: if (d > 12) CALL(d);                                                       \
    }
