/* The kernels for x86-64 with AVX2 and FMA. Only the code between the pragmas uses them. */
#include <stddef.h>

#include "kernels.h"

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32) && !defined(MNIG_SCALAR)
#include <immintrin.h>
#include <math.h>
#include <string.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif

#define MNIG_AVX2
#define TABLE_NAME "avx2"
#include "table.h"

#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

const mnig_kernels *mnig_avx2_kernels(void)
{
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? &table : NULL;
}
#else
const mnig_kernels *mnig_avx2_kernels(void) { return NULL; }
#endif
