"""The time loop of Bott's method: each pair of bins acts on what the pairs before it have left.

Bott takes the pairs (i, j >= i) row by row, so each waits for the one before. Here row i + 1
follows row i at a lag, far enough behind that they never touch the same bin. Every bin still sees
its pairs in his order, and the processor can overlap the pairs of different rows.
"""

cimport cython
from libc.math cimport exp, fabs, log, sqrt

import numpy as np

cdef enum Flux:
    EXPONENTIAL, UPSTREAM, LINEAR, PARABOLIC

FLUXES = {
    "exponential": EXPONENTIAL, "upstream": UPSTREAM, "linear": LINEAR, "parabolic": PARABOLIC
}

# Bins below this share of the water take no part, or products of tails would be slow denormals.
cdef double TRACE = 1e-60


@cython.final
cdef class PairLoop:
    """The tables of one run. `water` runs on past the grid, to catch what overflows in a step."""

    cdef:
        Flux flux
        Py_ssize_t bins, lag
        double dt, floor
        Py_ssize_t[::1] offset
        double[::1] mass, per_mass, courant, water
        double[:, ::1] kernel

    def __init__(self, masses, kernel, bins_per_doubling, flux):
        self.flux, self.bins = FLUXES[flux], len(masses)
        self.mass, self.per_mass = masses, 1 / masses
        # How many bins above the larger drop the product lands depends on j - i alone.
        position = bins_per_doubling * np.log1p(masses[0] / masses) / np.log(2)
        position[0] = bins_per_doubling  # exactly, whatever the logarithms rounded to
        self.offset, self.courant = position.astype(np.intp), position % 1
        self.lag = bins_per_doubling + 3  # a pair touches bins j - 1 to j + bins_per_doubling + 1
        self.water = np.zeros(self.bins + self.lag)
        by_number = kernel / masses / masses[:, None]
        by_number[np.diag_indices(self.bins)] /= 2  # a bin's pairs with itself would count twice
        self.kernel = by_number

    def advance(self, state, Py_ssize_t steps, double dt):
        """Step `state`, the water in each bin and then the overflow, in place."""
        cdef Py_ssize_t _step
        water = np.asarray(self.water)
        water[: self.bins], water[self.bins :] = state[: self.bins], 0
        self.dt, self.floor = dt, TRACE * state.sum() + 1e-300
        with nogil:
            for _step in range(steps):
                sweep(self)
        state[: self.bins] = water[: self.bins]
        state[self.bins] += water[self.bins :].sum()


cdef int sweep(PairLoop run) except -1 nogil:
    cdef Py_ssize_t front, i, j, lag = run.lag, low = 0, high = run.bins - 1, first
    while high >= 0 and run.water[high] <= run.floor:
        high -= 1
    while low < high and run.water[low] <= run.floor:
        low += 1
    first = low
    for front in range(low * (lag + 1), high * (lag + 1) + 1):
        if front - lag * first > high:
            first += 1
        i, j = first, front - lag * first
        while i <= j:
            if run.water[i] > run.floor and run.water[j] > run.floor:
                collide(run, i, j)
            i, j = i + 1, j - lag
    return 0


cdef inline int collide(PairLoop run, Py_ssize_t i, Py_ssize_t j) except -1 nogil:
    cdef Py_ssize_t k = j + run.offset[j - i]
    cdef double small = run.water[i], large = run.water[j]
    cdef double count = run.dt * run.kernel[i, j] * small * large
    cdef double from_small, from_large, gain, held, flux
    count = min(count, small * run.per_mass[i] * (0.5 if i == j else 1.0))
    if k != j:  # a raindrop that stays in its bin may meet many droplets in a step
        count = min(count, large * run.per_mass[j])
    from_small, from_large = min(count * run.mass[i], small), count * run.mass[j]
    gain = from_small + from_large
    run.water[i] = small - from_small
    if k == j:
        held = large + from_small
    else:
        run.water[j] = max(run.water[j] - from_large, 0.0)
        held = run.water[k] + gain
    flux = min(gain * share_moved(run, k, held, run.courant[j - i]), held)
    run.water[k] = held - flux
    run.water[k + 1] += flux
    return 0


cdef inline double share_moved(PairLoop run, Py_ssize_t k, double held, double c) except? -1 nogil:
    """The part of a gain that goes on to bin k + 1: the top c of bin k's profile, over `held`."""
    cdef double above = run.water[k + 1], below, bend, share
    if run.flux == UPSTREAM or k >= run.bins - 1:  # beyond the grid there is no slope to be had
        return c
    held += run.floor
    if run.flux == EXPONENTIAL:
        share = exponential_share((above + run.floor) / held, c)
    elif run.flux == LINEAR:
        share = c * (1 + (1 - c) * (above - held) / (2 * held))
    else:
        below = run.water[k - 1]
        bend = (above - 2 * held + below) * (1 - 2 * c) / 6
        share = c * (1 + (1 - c) * ((above - below) / 2 + bend) / (2 * held))
    return max(min(share, 1.0), 0.0)


cdef inline double exponential_share(double ratio, double c) noexcept nogil:
    """exp(β/2) (1 - exp(-βc)) / β, with β = ln(ratio)."""
    cdef double z = -c * log(ratio)
    if fabs(z) < 1e-2:  # most pairs; the series is quicker, and good to 2e-13
        return c * sqrt(ratio) * (1 + z * (1. / 2 + z * (1. / 6 + z * (1. / 24 + z * (1. / 120)))))
    return c * sqrt(ratio) * (exp(z) - 1) / z
