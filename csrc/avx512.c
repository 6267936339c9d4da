/* The kernels for x86-64 with AVX-512. Only the code between the pragmas uses them. */
#include <stddef.h>

#include "kernels.h"

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32) && !defined(MNIG_SCALAR)
#include <immintrin.h>
#include <math.h>
#include <string.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,avx512vl,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx512f,avx512dq,avx512vl,fma")
#endif

#define MNIG_AVX512
#define TABLE_NAME "avx512"
#include "table.h"

#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

const mnig_kernels *mnig_avx512_kernels(void)
{
    const int able = __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
    return able ? &table : NULL;
}
#else
const mnig_kernels *mnig_avx512_kernels(void) { return NULL; }
#endif
