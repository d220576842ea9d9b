/* The instructions of a traced program, as loops that a compiler turns into vector code.
 *
 * An instruction is five integers: the operation, the target register and three source registers.
 * A matrix operation has instead the matrix's offset, rows and columns, and is followed by its
 * lists of registers. A register holds `width` cells, a multiple of SBRP_CELLS.
 */
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "_dispatch.h"

#ifdef __GNUC__
#define SBRP_SIMD _Pragma("omp simd")
#define SBRP_UNROLL _Pragma("GCC unroll 8")
#else
#define SBRP_SIMD
#define SBRP_UNROLL
#endif

enum { SBRP_LANES = 4, SBRP_CELLS = 8, SBRP_ROWS = 4 };

enum {
    SBRP_ADD, SBRP_SUBTRACT, SBRP_MULTIPLY, SBRP_DIVIDE, SBRP_MAXIMUM, SBRP_MINIMUM, SBRP_GREATER,
    SBRP_GREATER_EQUAL, SBRP_WHERE, SBRP_SQRT, SBRP_EXP, SBRP_EXPM1, SBRP_LOG, SBRP_ABOVE,
    SBRP_BELOW, SBRP_FLOOR, SBRP_TRUNC, SBRP_LOOK_UP, SBRP_ABSOLUTE, SBRP_TANH, SBRP_POW,
    SBRP_LOG1P, SBRP_ERF, SBRP_ERFC, SBRP_GAMMA, SBRP_GAMMALN, SBRP_SIN, SBRP_COS, SBRP_ARCTAN,
    SBRP_MATMUL, SBRP_TRANSPOSED, SBRP_OUTER
};

/* ln 2 in two parts, the first short enough that its whole multiples are exact. */
#define SBRP_LN2_HIGH (11629080. / 16777216.)
#define SBRP_LN2_LOW (-1.904654299957768e-09)
#define SBRP_ROUNDER 6755399441055744. /* 1.5 × 2^52: adding it leaves a whole number in the low bits */

static inline uint64_t sbrp_bits(double x) { uint64_t u; memcpy(&u, &x, 8); return u; }
static inline double sbrp_double(uint64_t u) { double x; memcpy(&x, &u, 8); return x; }

/* exp(x) − offset, as 2^k (1 + Taylor series of the remainder). The library's exp is not a vector
 * function. Results that would be denormal are zero. */
static inline double sbrp_exp(double x, double offset) {
    double held = x < -709 ? -709 : x > 710 ? 710 : x;
    double rounded = held * (1 / (SBRP_LN2_HIGH + SBRP_LN2_LOW)) + SBRP_ROUNDER;
    double k = rounded - SBRP_ROUNDER, r = held - k * SBRP_LN2_HIGH - k * SBRP_LN2_LOW;
    double halved = x > 709 ? rounded - 1 : rounded; /* 2^1024 is not a double */
    double r2 = r * r, scale = sbrp_double((sbrp_bits(halved) + 1023) << 52);
    double even = 1. / 2 + r2 * (1. / 24 + r2 * (1. / 720 + r2 * (1. / 40320 + r2 * (1. / 3628800
        + r2 * (1. / 479001600)))));
    double odd = 1. / 6 + r2 * (1. / 120 + r2 * (1. / 5040 + r2 * (1. / 362880 + r2 * (1. / 39916800
        + r2 * (1. / 6227020800)))));
    double value = scale * (r + r2 * (even + r * odd)) + (scale - offset);
    return x > 709 ? 2 * value : value;
}

static inline double sbrp_tanh(double x) {
    double less_one = sbrp_exp(-2 * fabs(x), 1);
    return copysign(less_one / (less_one + 2), x);
}

/* ln x = k ln 2 + 2 artanh s, with x = 2^k (1 + s)/(1 − s). */
static inline double sbrp_log(double x) {
    double normal = x < 1e-300 ? x * 18014398509481984. : x; /* 2^54 */
    uint64_t exponent = (sbrp_bits(normal) + (sbrp_bits(1.) - sbrp_bits(sqrt(.5)))) >> 52;
    double m = sbrp_double(sbrp_bits(normal) - ((exponent - 1023) << 52));
    double k = sbrp_double(sbrp_bits(SBRP_ROUNDER) + exponent) - SBRP_ROUNDER
        - (x < 1e-300 ? 1023 + 54 : 1023);
    double s = (m - 1) / (m + 1), s2 = s * s, s4 = s2 * s2;
    double series = 2. / 3 + s4 * (2. / 7 + s4 * (2. / 11 + s4 * (2. / 15 + s4 * (2. / 19))))
        + s2 * (2. / 5 + s4 * (2. / 9 + s4 * (2. / 13 + s4 * (2. / 17))));
    double value = k * SBRP_LN2_HIGH + (2 * s + (s * s2 * series + k * SBRP_LN2_LOW));
    value = x < INFINITY ? value : x;
    return x > 0 ? value : x == 0 ? -INFINITY : NAN;
}

/* Positions are held between zero and `last`. NaN takes the first entry. */
static inline void sbrp_look_up(
    double *target, const double *position, Py_ssize_t cells, Py_ssize_t width, const double *table,
    double last
) {
    double value = 0;
    for (Py_ssize_t cell = 0; cell < cells; cell++) {
        double above = position[cell] > 0 ? position[cell] : 0;
        target[cell] = value = table[(Py_ssize_t)(above < last ? above : last)];
    }
    for (Py_ssize_t cell = cells; cell < width; cell++) target[cell] = value;
}

/* target[row] = Σ matrix[row × row_stride + column × column_stride] × source[column] */
static inline void sbrp_product(
    double *registers, Py_ssize_t width, const double *matrix, const Py_ssize_t *target,
    Py_ssize_t rows, Py_ssize_t row_stride, Py_ssize_t columns, Py_ssize_t column_stride
) {
    const Py_ssize_t *source = target + rows;
    for (Py_ssize_t first = 0; first < rows; first += SBRP_ROWS) {
        Py_ssize_t row[SBRP_ROWS];
        const double *weights[SBRP_ROWS];
        for (int j = 0; j < SBRP_ROWS; j++) {
            row[j] = first + j < rows ? first + j : rows - 1;
            weights[j] = matrix + row[j] * row_stride;
        }
        for (Py_ssize_t cell = 0; cell < width; cell += SBRP_CELLS) {
            const double *head = registers + source[0] * width + cell;
            double sum[SBRP_ROWS][SBRP_CELLS];
            for (int j = 0; j < SBRP_ROWS; j++) {
                SBRP_SIMD
                for (int i = 0; i < SBRP_CELLS; i++) sum[j][i] = weights[j][0] * head[i];
            }
            for (Py_ssize_t column = 1; column < columns; column++) {
                const double *x = registers + source[column] * width + cell;
                for (int j = 0; j < SBRP_ROWS; j++) {
                    double weight = weights[j][column * column_stride];
                    SBRP_SIMD
                    for (int i = 0; i < SBRP_CELLS; i++) sum[j][i] += weight * x[i];
                }
            }
            SBRP_UNROLL
            for (int j = 0; j < SBRP_ROWS; j++) {
                double *y = registers + target[row[j]] * width + cell;
                SBRP_SIMD
                for (int i = 0; i < SBRP_CELLS; i++) y[i] = sum[j][i];
            }
        }
    }
}

/* sums[row, column, lane] += Σ left[row] × right[column], over the cells of each lane */
static inline void sbrp_outer(
    double *registers, Py_ssize_t width, Py_ssize_t cells, double *sums, const Py_ssize_t *left,
    Py_ssize_t rows, Py_ssize_t columns
) {
    const Py_ssize_t *right = left + rows, whole = cells / SBRP_LANES * SBRP_LANES;
    for (Py_ssize_t row = 0; row < rows; row += 2) {
        for (Py_ssize_t column = 0; column < columns; column += SBRP_ROWS) {
            const double *x[SBRP_CELLS], *y[SBRP_CELLS];
            double *total[SBRP_CELLS], sum[SBRP_CELLS][SBRP_LANES];
            SBRP_UNROLL
            for (int j = 0; j < SBRP_CELLS; j++) { /* past an edge, the last entry is done again */
                Py_ssize_t i = row + j % 2 < rows ? row + j % 2 : rows - 1;
                Py_ssize_t k = column + j / 2 < columns ? column + j / 2 : columns - 1;
                x[j] = registers + left[i] * width, y[j] = registers + right[k] * width;
                total[j] = sums + (i * columns + k) * SBRP_LANES;
                SBRP_SIMD
                for (int lane = 0; lane < SBRP_LANES; lane++) sum[j][lane] = total[j][lane];
            }
            for (Py_ssize_t cell = 0; cell < whole; cell += SBRP_LANES) {
                SBRP_UNROLL
                for (int j = 0; j < SBRP_CELLS; j++) {
                    SBRP_SIMD
                    for (int i = 0; i < SBRP_LANES; i++) sum[j][i] += x[j][cell + i] * y[j][cell + i];
                }
            }
            SBRP_UNROLL
            for (int j = 0; j < SBRP_CELLS; j++) {
                SBRP_SIMD
                for (int lane = 0; lane < SBRP_LANES; lane++) total[j][lane] = sum[j][lane];
            }
        }
    }
    for (Py_ssize_t cell = whole; cell < cells; cell++)
        for (Py_ssize_t i = 0; i < rows; i++)
            for (Py_ssize_t k = 0; k < columns; k++)
                sums[(i * columns + k) * SBRP_LANES] +=
                    registers[left[i] * width + cell] * registers[right[k] * width + cell];
}

/* A target is never one of its own sources. */
#define SBRP_EACH(value)                                                \
    for (Py_ssize_t cell = 0; cell < width; cell += SBRP_CELLS) {       \
        SBRP_SIMD                                                       \
        for (int lane = 0; lane < SBRP_CELLS; lane++) {                 \
            double x = a[cell + lane], y = b[cell + lane], z = c[cell + lane]; \
            (void)y, (void)z;                                           \
            target[cell + lane] = (value);                              \
        }                                                               \
    }                                                                   \
    break

/* The C library's functions take one cell at a time, so spare lanes only repeat the last. */
#define SBRP_CALL(value)                                                \
    for (Py_ssize_t cell = 0; cell < width; cell++)                     \
        target[cell] = cell < cells ? (value) : target[cell - 1];       \
    break

static inline void sbrp_execute(
    const Py_ssize_t *code, const Py_ssize_t *end, double *registers, Py_ssize_t width,
    Py_ssize_t cells, const double *weights, double *sums
) {
    for (; code < end; code += 5) {
        if (code[0] >= SBRP_MATMUL) {
            Py_ssize_t offset = code[1], rows = code[2], columns = code[3];
            if (code[0] == SBRP_OUTER)
                sbrp_outer(registers, width, cells, sums + offset * SBRP_LANES, code + 5, rows, columns);
            else if (code[0] == SBRP_MATMUL)
                sbrp_product(registers, width, weights + offset, code + 5, rows, columns, columns, 1);
            else
                sbrp_product(registers, width, weights + offset, code + 5, columns, 1, rows, columns);
            code += rows + columns;
            continue;
        }
        double *target = registers + code[1] * width;
        const double *a = registers + code[2] * width, *b = registers + code[3] * width,
                     *c = registers + code[4] * width;
        switch (code[0]) {
        case SBRP_ADD: SBRP_EACH(x + y);
        case SBRP_SUBTRACT: SBRP_EACH(x - y);
        case SBRP_MULTIPLY: SBRP_EACH(x * y);
        case SBRP_DIVIDE: SBRP_EACH(x / y);
        /* NaN in either operand gives NaN, as in NumPy. */
        case SBRP_MAXIMUM: SBRP_EACH(x != x ? x : x > y ? x : y);
        case SBRP_MINIMUM: SBRP_EACH(x != x ? x : x < y ? x : y);
        case SBRP_GREATER: SBRP_EACH(x > y ? 1. : 0.);
        case SBRP_GREATER_EQUAL: SBRP_EACH(x >= y ? 1. : 0.);
        case SBRP_WHERE: SBRP_EACH(x != 0 ? y : z);
        case SBRP_SQRT: SBRP_EACH(sqrt(x));
        case SBRP_EXP: SBRP_EACH(sbrp_exp(x, 0));
        case SBRP_EXPM1: SBRP_EACH(sbrp_exp(x, 1));
        case SBRP_LOG: SBRP_EACH(sbrp_log(x));
        case SBRP_FLOOR: SBRP_EACH(floor(x));
        case SBRP_TRUNC: SBRP_EACH(trunc(x));
        case SBRP_ABSOLUTE: SBRP_EACH(fabs(x));
        case SBRP_TANH: SBRP_EACH(sbrp_tanh(x));
        case SBRP_POW: SBRP_CALL(pow(a[cell], b[cell]));
        case SBRP_LOG1P: SBRP_CALL(log1p(a[cell]));
        case SBRP_ERF: SBRP_CALL(erf(a[cell]));
        case SBRP_ERFC: SBRP_CALL(erfc(a[cell]));
        case SBRP_GAMMA: SBRP_CALL(tgamma(a[cell]));
        case SBRP_GAMMALN: SBRP_CALL(a[cell] == -INFINITY ? a[cell] : lgamma(a[cell]));
        case SBRP_SIN: SBRP_CALL(sin(a[cell]));
        case SBRP_COS: SBRP_CALL(cos(a[cell]));
        case SBRP_ARCTAN: SBRP_CALL(atan(a[cell]));
        case SBRP_LOOK_UP: sbrp_look_up(target, a, cells, width, weights + (Py_ssize_t)*b, *c); break;
        case SBRP_ABOVE:
            memcpy(target, a + 1, (cells - 1) * sizeof *a);
            memset(target + cells - 1, 0, (width - cells + 1) * sizeof *a);
            break;
        case SBRP_BELOW:
            target[0] = 0;
            memcpy(target + 1, a, (width - 1) * sizeof *a);
            break;
        }
    }
}
