"""The growth of moving sizes and the supersaturation that they share, in steps of its own choice.

The method is Alexander's L-stable one of two implicit stages. Sizes couple only through the
supersaturation, so its Jacobian is diagonal with a border, and eliminating the border solves it
in O(n). Amounts of water are sums of r³.
"""

cimport cython
from libc.math cimport fabs, sqrt

import numpy as np

cdef extern from "_dispatch.h" nogil:
    """
    SBRP_DISPATCH(take_steps)
    """
    int take_steps_at(int level, void *work) except -1

cdef extern from "_kohler_sweep.h" nogil:
    void kohler_sweep(
        Py_ssize_t count, const double *wet, const double *number, const double *dry,
        const double *solute, const double *ventilation, const double *base, double *change,
        double *response, double supersaturation, double span, double kelvin, double length,
        double *sums,
    )

cdef double STAGE = 1 - sqrt(0.5)
cdef double SLIGHT = 2e-4  # a supersaturation below which errors count as absolute ones
cdef int MOST_ITERATIONS = 12, MOST_STEPS = 100_000


@cython.final
cdef class Growth:
    """The sizes, their air, and what a step has reached."""

    cdef:
        double[::1] wet
        const double[::1] number, dry, solute, ventilation
        double[:, ::1] work
        double seconds, source, sink, coefficient, kelvin, length, held, uptake, tolerance
        double start, water, supersaturation, gain, peak, step


def grow(sizes, ventilation, air, double held, double uptake, double step, int vector_level):
    """Let the first row of `sizes` grow in place. `air` is a `Forcing`.

    Other drops hold the water `held`, and take up `uptake` as their r² grows. Returns their gain in
    r², the greatest supersaturation, and the next step, which is zero after a failure.
    """
    cdef Growth growth = Growth()
    growth.wet, growth.number, growth.dry, growth.solute = sizes[:4]
    growth.ventilation, growth.work = ventilation, np.empty((4, len(ventilation)))
    (
        growth.seconds, growth.start, growth.source, growth.sink, growth.water, growth.coefficient,
        growth.kelvin, growth.length, growth.tolerance,
    ) = air
    growth.held, growth.uptake, growth.step = held, uptake, step
    with nogil:
        take_steps_at(vector_level, <void *>growth)
    return growth.gain, growth.peak, growth.step


cdef int run_steps "take_steps"(void *work) except -1 nogil:
    return steps(<Growth>work)


cdef inline int steps(Growth self) except -1 nogil:
    cdef Py_ssize_t i, count = self.wet.shape[0]
    cdef double *wet = &self.wet[0]
    cdef double *before = &self.work[0, 0]
    cdef double *base = &self.work[1, 0]
    cdef const double *dry = &self.dry[0]
    cdef double time = 0, length = self.length, ahead = 1 / STAGE - 1
    cdef double step, first, gain, expected, error, parts
    self.peak = self.supersaturation = self.start
    for _ in range(MOST_STEPS):
        parts = <double>(<long long>((self.seconds - time) / self.step * (1 - 1e-9)) + 1)
        step, first, gain = (self.seconds - time) / parts, self.supersaturation, self.gain
        for i in range(count):
            before[i], base[i] = wet[i], wet[i] * (wet[i] + 2 * (dry[i] + length))
        error = 25
        if stage(self, time + STAGE * step, STAGE * step, gain):
            for i in range(count):
                base[i] += ahead * (wet[i] * (wet[i] + 2 * (dry[i] + length)) - base[i])
            expected = self.supersaturation = first + (self.supersaturation - first) / STAGE
            if stage(self, time + step, STAGE * step, gain + ahead * (self.gain - gain)):
                error = fabs(self.supersaturation - expected) / allowed(self)
        self.step = step * min(max(0.85 / sqrt(error + 1e-9), 0.2), 3.0)
        if error <= 1:
            time, self.peak = time + step, max(self.peak, self.supersaturation)
            if parts == 1:
                return 0
        else:
            self.supersaturation, self.gain = first, gain
            for i in range(count):
                wet[i] = before[i]
            if self.step < 1e-12 * self.seconds:
                break
    self.step = 0
    return 0


cdef inline double allowed(Growth self) except -1 nogil:
    return self.tolerance * (fabs(self.supersaturation) + SLIGHT)


cdef inline int stage(Growth self, double time, double seconds, double gain) except -1 nogil:
    """An implicit Euler step from the sizes' base and from `gain`. Says whether it converged."""
    cdef Py_ssize_t i, count = self.wet.shape[0]
    cdef double *wet = &self.wet[0]
    cdef double *change = &self.work[2, 0]
    cdef double *response = &self.work[3, 0]
    cdef double[4] sums
    cdef double span = 2 * self.coefficient * seconds, radius, water, shift, unsettled
    cdef double per_surface = self.uptake / (1.5 * self.held + 1e-100)
    gain -= span * self.kelvin * sqrt(per_surface)  # the curvature of their mean size
    for _ in range(MOST_ITERATIONS):
        kohler_sweep(
            count, wet, &self.number[0], &self.dry[0], &self.solute[0], &self.ventilation[0],
            &self.work[1, 0], change, response, self.supersaturation, span, self.kelvin,
            self.length, sums,
        )
        # The other drops take up what drops of one size would.
        radius = sqrt(max(1 + per_surface * (gain + span * self.supersaturation), 0.0))
        water = sums[0] + sums[1] + self.held * radius * radius * radius - self.water
        shift = self.start + self.source * time - self.sink * water - self.supersaturation
        shift /= 1 + self.sink * (sums[2] + self.uptake * radius * span)
        for i in range(count):
            wet[i] = max(wet[i] + change[i] + response[i] * shift, 0.25 * wet[i])
        self.supersaturation += shift
        unsettled = self.sink * sums[3] / (1 + self.sink * sums[2])
        if fabs(shift) + unsettled < allowed(self):
            self.gain = gain + span * self.supersaturation
            return True
    return False
