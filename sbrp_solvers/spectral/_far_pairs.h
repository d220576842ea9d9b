/* One far diagonal's terms for a block of 16 values: 16 bins of one cell, or 4 bins of 4 cells.
 * `cells` must be a constant. Compilers need these hints to keep the sums in vector registers. */
#include "_dispatch.h"

#ifdef __GNUC__
#define SBRP_EACH_VALUE                                         \
    _Pragma("GCC unroll 4") for (int part = 0; part < 4; part++) \
        _Pragma("omp simd") for (int i = 4 * part; i < 4 * part + 4; i++)
#else
#define SBRP_EACH_VALUE \
    for (int part = 0; part < 4; part++) for (int i = 4 * part; i < 4 * part + 4; i++)
#endif

static inline void sbrp_add_losses(
    double *frequency, const double *kernel, const double *number, const int cells
) {
    SBRP_EACH_VALUE frequency[i] += kernel[cells == 1 ? i : part] * number[i];
}

static inline void sbrp_add_gains(
    double *gain, double *upstream, double *slope, const double *kernel, const double *given,
    double upstream_weight, double slope_weight, const int cells
) {
    SBRP_EACH_VALUE {
        const double swept = kernel[cells == 1 ? i : part] * given[i];
        gain[i] += swept;
        upstream[i] += upstream_weight * swept;
        slope[i] += slope_weight * swept;
    }
}
