/* Newton's method for each size's implicit step. Cython cannot declare a vector reduction. */
#include <math.h>
#include <stddef.h>

/* A size's unknown is y, its radius less the dry one, so that no digits cancel in haze. Its step is
 * y (y + 2 dry + 2 length) = base + span ventilation (S - S_eq), where `length` accounts for the
 * slower diffusion to small drops. This gives y's `change` at the present S and its `response` to a
 * change in S. `sums` are the drops' r^3 - dry^3 and how those two would alter it. */
static inline void kohler_sweep(
    ptrdiff_t count, const double *wet, const double *number, const double *dry,
    const double *solute, const double *ventilation, const double *base, double *change,
    double *response, double supersaturation, double span, double kelvin, double length,
    double *sums
) {
    double water = 0, changed = 0, responding = 0, unsettled = 0;
#pragma omp simd reduction(+ : water, changed, responding, unsettled)
    for (ptrdiff_t i = 0; i < count; i++) {
        double y = wet[i], r = y + dry[i], volume = y * (3 * dry[i] * r + y * y);
        /* exp(kelvin / r) is Pade's quotient, which is within 2e-8 from 10 nm up. */
        double even = r * r + kelvin * kelvin * (1.0 / 12), odd = 0.5 * kelvin * r;
        double inverse = 1 / ((even - odd) * (volume + solute[i]));
        double per_volume = (even + odd) * inverse, own = span * ventilation[i];
        double slope = per_volume * inverse * (
            3 * r * r * solute[i] * (even - odd) - kelvin * volume * (volume + solute[i])
        );
        /* Past its critical radius a drop runs away, and Newton's slope would turn it back. */
        double per_slope = 1 / (2 * (r + length) + own * (slope > 0 ? slope : 0));
        double drive = own * (supersaturation - (per_volume * volume - 1));
        double weight = 3 * number[i] * r * r;
        change[i] = (base[i] + drive - y * (y + 2 * (dry[i] + length))) * per_slope;
        response[i] = own * per_slope;
        water += number[i] * volume;
        changed += weight * change[i];
        responding += weight * response[i];
        unsettled += weight * fabs(change[i]);
    }
    sums[0] = water, sums[1] = changed, sums[2] = responding, sums[3] = unsettled;
}
