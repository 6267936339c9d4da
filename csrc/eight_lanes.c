/* The logic of the AVX-512 kernels in portable operations, so that any CPU can test it. */
#include <stddef.h>

#include "kernels.h"

#if defined(__GNUC__) && !defined(_WIN32) && !defined(MNIG_SCALAR)
#define MNIG_EIGHT_LANES
#define TABLE_NAME "eight-lanes"
#include "table.h"

const mnig_kernels *mnig_eight_lane_kernels(void) { return &table; }
#else
const mnig_kernels *mnig_eight_lane_kernels(void) { return NULL; }
#endif
