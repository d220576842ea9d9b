/* Steps columns on several threads. Each has the rows that test_export_warm_rain.py lists. */
#define _GNU_SOURCE
#include <fenv.h>
#include <stdio.h>

#include "interface.h"

static REAL columns[COLUMNS][18][LEVELS];

int main(void)
{
    FILE *file = fopen("columns.bin", "r+b");

    if (!fread(columns, sizeof columns, 1, file)) return 1;
#pragma omp parallel for num_threads(4)
    for (int i = 0; i < COLUMNS; i++) {
        REAL(*x)[LEVELS] = columns[i];
#ifdef __GLIBC__
        feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
#endif
        sbrp_closure_column(LEVELS, 25, (REAL)0.2, 2500, x[0], x[1], x[2], x[3], x[4], x[5], x[6],
            (REAL *)x + 7 * LEVELS, x[15], x[16], x[17]);
    }
    rewind(file);
    return !fwrite(columns, sizeof columns, 1, file) || fclose(file);
}
