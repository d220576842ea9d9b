/* The quadratic form, for several runs at once so that each number read from the table serves all.
 *
 * A run's sums take the same order alone and in company, so its result is the same to the last bit.
 */
#include <math.h>

#include "_dispatch.h"

#ifdef __GNUC__
#define SBRP_SIMD _Pragma("omp simd")
#define SBRP_UNROLL _Pragma("GCC unroll 4")
#else
#define SBRP_SIMD
#define SBRP_UNROLL
#endif

/* The sums of three runs fill the registers of AVX2. */
enum { SBRP_TERMS = 4, SBRP_PAIRS = 16, SBRP_GROUP = 3, SBRP_RUNS = 6 };

typedef struct {
    const double *live; /* the coefficients, or zero in the cells that sit out */
    const double *is_source;
    double *result;
    Py_ssize_t low, high; /* the partners */
    double decay;
    long long blocks_read;
} Side;

/* Add one route's terms. `count` must be a constant, so that the loops unroll. */
static inline void sbrp_route(
    const Py_ssize_t *route, const double *blocks, Side *const *sides, const int count
) {
    const Py_ssize_t source = route[0], target = route[1];
    Py_ssize_t first = sides[0]->low, end = sides[0]->high;
    const double *live[SBRP_GROUP];
    double change[SBRP_GROUP][SBRP_TERMS][SBRP_TERMS];
    SBRP_UNROLL
    for (int run = 0; run < count; run++) {
        live[run] = sides[run]->live;
        first = sides[run]->low < first ? sides[run]->low : first;
        end = sides[run]->high > end ? sides[run]->high : end;
        SBRP_UNROLL
        for (int term = 0; term < SBRP_TERMS; term++) {
            SBRP_SIMD
            for (int k = 0; k < SBRP_TERMS; k++) change[run][term][k] = 0;
        }
    }
    first = first > route[2] ? first : route[2], end = end < route[3] ? end : route[3];
    for (Py_ssize_t i = SBRP_TERMS * first; i < SBRP_TERMS * end; i++) {
        const double *row = blocks + SBRP_PAIRS * (SBRP_TERMS * route[4] + i);
        SBRP_UNROLL
        for (int term = 0; term < SBRP_TERMS; term++) {
            SBRP_UNROLL
            for (int run = 0; run < count; run++) {
                SBRP_SIMD
                for (int k = 0; k < SBRP_TERMS; k++)
                    change[run][term][k] += row[SBRP_TERMS * term + k] * live[run][i];
            }
        }
    }
    SBRP_UNROLL
    for (int run = 0; run < count; run++) {
        Side *side = sides[run];
        const double *own = live[run] + SBRP_TERMS * source;
        double *result = side->result + SBRP_TERMS * target, (*sum)[SBRP_TERMS] = change[run];
        const double a = own[0], b = own[1], c = own[2], d = own[3];
        SBRP_SIMD
        for (int k = 0; k < SBRP_TERMS; k++)
            result[k] = result[k] + sum[0][k] * a + sum[1][k] * b + sum[2][k] * c + sum[3][k] * d;
        if (source == target) {
            double decay = fabs(sum[0][0] + sum[1][1] + sum[2][2] + sum[3][3]) / SBRP_TERMS;
            side->decay = decay > side->decay ? decay : side->decay;
        }
        side->blocks_read += end - first;
    }
}

static inline void sbrp_routes(
    const Py_ssize_t *routes, Py_ssize_t size, int backwards, const double *blocks,
    Side *const *sides, int count
) {
    for (Py_ssize_t turn = 0; turn < size; turn++) {
        const Py_ssize_t *route = routes + 5 * (backwards ? size - 1 - turn : turn);
        Side *chosen[SBRP_RUNS];
        int taking_part = 0, run = 0;
        for (int i = 0; i < count; i++) {
            Side *side = chosen[taking_part] = sides[i];
            taking_part += side->is_source[route[0]] && side->low < route[3] && side->high > route[2];
        }
        for (; run + SBRP_GROUP <= taking_part; run += SBRP_GROUP)
            sbrp_route(route, blocks, chosen + run, SBRP_GROUP);
        if (taking_part - run == 2) sbrp_route(route, blocks, chosen + run, 2);
        if (taking_part - run == 1) sbrp_route(route, blocks, chosen + run, 1);
    }
}
