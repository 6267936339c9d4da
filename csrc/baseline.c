/* The kernels for any CPU. */
#include "kernels.h"

#define TABLE_NAME "baseline"
#include "table.h"

const mnig_kernels *mnig_baseline_kernels(void) { return &table; }
