"""The time loop of the linear flux method, taking the pairs (i, i + d) diagonal by diagonal.

All pairs on a diagonal share their Courant number and the offset of their target bin, so every
loop runs over contiguous bins. On the near diagonals the product lands above both parents, and the
diagonals act one after another. On the far ones it stays in the collector's bin, so their effects
are summed and applied at once, with no division for each pair.
"""

cimport cython

import numpy as np

cdef extern from "_dispatch.h" nogil:
    """
    SBRP_DISPATCH(lfm_steps)
    """
    int lfm_steps_at(int level, void *work) except -1

cdef enum:
    BLOCK = 16  # bins whose sums stay in registers while the far diagonals go by

# A bin is at both ends of a diagonal, so each end may take just under half of it.
cdef double MOST_TAKEN = 0.4999
# Bins below this share of the water are emptied, which shortens the loops and avoids denormals.
cdef double TRACE = 1e-30


def aligned(values):
    """A copy that starts on a cache line, or every full vector would straddle two."""
    spare = np.empty(values.size + 8)
    start = -spare.ctypes.data % 64 // 8
    copy = spare[start : start + values.size].reshape(values.shape)
    copy[...] = values
    return copy


@cython.final
cdef class FluxLoop:
    """The tables and scratch space of one run. Arrays of bins have `pad` cells on either side."""

    cdef:
        Py_ssize_t bins, pad, near, groups, reach, top, steps
        double dt, floor, overflow
        Py_ssize_t[::1] offset
        double[::1] courant, upstream_weight, slope_weight, mass, per_mass
        double[::1] water, number, collisions, gain, given, flux, slope_flux
        double[:, ::1] near_kernel
        double[:, :, ::1] by_donor, by_collector

    def __init__(self, masses, kernel, bins_per_doubling):
        bins = len(masses)
        mass_ratio = masses / masses[0]
        position = bins_per_doubling * np.log1p(1 / mass_ratio) / np.log(2)
        position[0] = bins_per_doubling  # exactly, whatever the logarithms rounded to
        courant = position % 1
        self.offset, self.courant = position.astype(np.intp), courant
        self.upstream_weight = courant * (1 + mass_ratio)
        self.slope_weight = courant * (1 + mass_ratio) * (1 - courant)
        self.bins, self.near = bins, np.count_nonzero(position >= 1)
        # Summing costs accuracy in time, which a fine grid deserves: it interleaves several sums.
        self.groups = max(bins_per_doubling // 4, 1)
        self.reach = bins_per_doubling + 1
        self.pad = ((self.near + self.reach) // BLOCK + 3) * BLOCK

        width = (bins // BLOCK + 1) * BLOCK
        mass = np.pad(masses, (self.pad, self.pad + width - bins), mode="edge")
        self.mass, self.per_mass = aligned(mass), aligned(1 / mass)
        self.water, self.number, self.collisions, self.gain = aligned(np.zeros((4, len(mass))))
        self.given, self.flux, self.slope_flux = aligned(np.zeros((3, len(mass))))

        by_donor, by_collector = np.zeros((2, bins, width))
        for d in range(bins):
            by_donor[d, : bins - d] = by_collector[d, d:bins] = kernel.diagonal(d)
        by_donor[0] /= 2  # a bin's pairs with itself would count twice
        self.near_kernel = aligned(by_donor[: self.near])
        self.by_donor = aligned(by_donor.reshape(bins, -1, BLOCK).swapaxes(0, 1))
        self.by_collector = aligned(by_collector.reshape(bins, -1, BLOCK).swapaxes(0, 1))

    def advance(self, double[:, :] states, Py_ssize_t steps, double dt, int vector_level):
        """Step each state, the water in each bin and then the overflow, in place."""
        cdef Py_ssize_t row, i
        cdef double total
        self.steps, self.dt = steps, dt
        with nogil:
            for row in range(states.shape[0]):
                total = self.overflow = states[row, self.bins]
                for i in range(self.bins):
                    self.water[self.pad + i] = states[row, i]
                    total += states[row, i]
                self.floor = TRACE * total
                lfm_steps_at(vector_level, <void *>self)
                for i in range(self.bins):
                    states[row, i] = self.water[self.pad + i]
                states[row, self.bins] = self.overflow


cdef int run_steps "lfm_steps"(void *work) except -1 nogil:
    cdef Py_ssize_t _step, d, group
    for _step in range((<FluxLoop>work).steps):
        trim(<FluxLoop>work)
        for d in range(min((<FluxLoop>work).near, (<FluxLoop>work).top)):
            near_diagonal(<FluxLoop>work, d)
        for group in range((<FluxLoop>work).groups):
            far_losses(<FluxLoop>work, (<FluxLoop>work).near + group)
            far_gains(<FluxLoop>work, (<FluxLoop>work).near + group)
        count_overflow(<FluxLoop>work)
    return 0


cdef inline int trim(FluxLoop run) except -1 nogil:
    """Empty the bins that hold only a trace, and set `top` just past the last one in use."""
    cdef Py_ssize_t i, pad = run.pad, top = run.bins
    cdef double floor = run.floor
    for i in range(pad, pad + top):
        run.water[i] = run.water[i] if run.water[i] > floor else 0.0
    while top > 0 and run.water[pad + top - 1] == 0:
        top -= 1
    run.top = top
    return 0


cdef inline int near_diagonal(FluxLoop run, Py_ssize_t d) except -1 nogil:
    cdef Py_ssize_t i, pad = run.pad, end = pad + run.top - d, shift = d + run.offset[d]
    cdef double dt = run.dt, c = run.courant[d], most = MOST_TAKEN, floor = run.floor + 1e-300
    cdef double small, large, count, gain, held, flux
    for i in range(pad, end):
        small = run.water[i] * run.per_mass[i]
        large = run.water[i + d] * run.per_mass[i + d]
        count = dt * run.near_kernel[d, i - pad] * small * large
        run.collisions[i] = min(count, most * min(small, large))
    for i in range(end, pad + run.top + run.reach):
        run.collisions[i] = 0
    for i in range(pad, end + shift):
        run.gain[i] = run.collisions[i - shift] * (run.mass[i - shift] + run.mass[i - shift + d])
    for i in range(pad, end + shift):
        run.water[i] += run.gain[i] - (run.collisions[i] + run.collisions[i - d]) * run.mass[i]
    if d == 0:  # equal drops land exactly on a node
        return 0
    for i in range(pad + shift, end + shift):
        gain, held = run.gain[i], run.water[i]
        flux = c * gain * (1 + (1 - c) / 2 * (run.water[i + 1] - held) / (held + floor))
        run.flux[i] = min(flux, min(gain, held))
    i = pad + run.bins - 1  # the last bin has no slope, or water would pile up before the exit
    run.flux[i] = min(c * run.gain[i], run.water[i])
    return move_up(run, pad + shift, end + shift)


cdef inline int far_losses(FluxLoop run, Py_ssize_t nearest) except -1 nogil:
    """Take from each bin what the far larger drops collect: at most all that it holds."""
    cdef Py_ssize_t block, d, i, k, lane, first, pad = run.pad, top = run.top, groups = run.groups
    cdef double frequency[BLOCK]
    cdef double dt = run.dt, held
    for i in range(pad, pad + top):
        run.number[i] = run.water[i] * run.per_mass[i]
    for i in range(pad + top, pad + run.bins):
        run.number[i] = 0
    for block in range((top + BLOCK - 1) // BLOCK):
        first = pad + block * BLOCK
        for lane in range(BLOCK):
            frequency[lane] = 0
        for k in range((top - block * BLOCK - nearest + groups - 1) // groups):
            d = nearest + k * groups
            for lane in range(BLOCK):
                frequency[lane] += run.by_donor[block, d, lane] * run.number[first + d + lane]
        for lane in range(BLOCK):
            held = run.water[first + lane]
            run.given[first + lane] = held * dt / max(dt * frequency[lane], 1.0)
            run.water[first + lane] = held - held * min(dt * frequency[lane], 1.0)
    return 0


cdef inline int far_gains(FluxLoop run, Py_ssize_t nearest) except -1 nogil:
    """Credit that water to its collectors, and move the flux that it drives one bin up."""
    cdef Py_ssize_t block, d, i, k, lane, first, pad = run.pad, top = run.top, groups = run.groups
    cdef double gain[BLOCK]
    cdef double upstream[BLOCK]
    cdef double slope[BLOCK]
    cdef double swept, held, flux, floor = run.floor + 1e-300
    for block in range((top + BLOCK - 1) // BLOCK):
        first = pad + block * BLOCK
        for lane in range(BLOCK):
            gain[lane] = upstream[lane] = slope[lane] = 0
        for k in range((min(top, (block + 1) * BLOCK) - nearest + groups - 1) // groups):
            d = nearest + k * groups
            for lane in range(BLOCK):
                swept = run.by_collector[block, d, lane] * run.given[first - d + lane]
                gain[lane] += swept
                upstream[lane] += run.upstream_weight[d] * swept
                slope[lane] += run.slope_weight[d] * swept
        for lane in range(BLOCK):
            run.water[first + lane] += run.number[first + lane] * gain[lane]
            run.flux[first + lane] = run.number[first + lane] * upstream[lane]
            run.slope_flux[first + lane] = run.number[first + lane] * slope[lane]
    run.slope_flux[pad + run.bins - 1] = 0
    for i in range(pad, pad + top):
        held = run.water[i]
        flux = run.flux[i] + run.slope_flux[i] / 2 * (run.water[i + 1] - held) / (held + floor)
        run.flux[i] = min(flux, held)
    return move_up(run, pad, pad + top)


cdef inline int move_up(FluxLoop run, Py_ssize_t first, Py_ssize_t end) except -1 nogil:
    cdef Py_ssize_t i
    run.flux[first - 1] = run.flux[end] = 0
    for i in range(first, end + 1):
        run.water[i] = (run.water[i] - run.flux[i]) + run.flux[i - 1]
    return 0


cdef inline int count_overflow(FluxLoop run) except -1 nogil:
    cdef Py_ssize_t i
    for i in range(run.pad + run.bins, run.pad + run.bins + run.reach):
        run.overflow += run.water[i]
        run.water[i] = 0
    return 0
