"""The time loop of the linear flux method, taking the pairs (i, i + d) diagonal by diagonal.

All pairs on a diagonal share their Courant number and the offset of their target bin, so every
loop runs over contiguous bins. On the near diagonals the product lands above both parents, and the
diagonals act one after another. On the far ones it stays in the collector's bin, so their effects
are summed and applied at once, with no division for each pair.

Cells may go `CELLS` at a time, side by side within each bin. They then share each load of the
kernel, and no vector straddles two that were just stored.
"""

cimport cython

import numpy as np

cdef extern from "_far_pairs.h" nogil:
    """
    SBRP_DISPATCH(lfm_steps)
    """
    int lfm_steps_at(int level, void *work) except -1
    void sbrp_add_losses(double *frequency, const double *kernel, const double *number, int cells)
    void sbrp_add_gains(
        double *gain, double *upstream, double *slope, const double *kernel, const double *given,
        double upstream_weight, double slope_weight, int cells,
    )

cdef enum:
    BLOCK = 16  # values whose sums stay in registers while the far diagonals go by
    CELLS = 4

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
    """The tables and scratch space of one run.

    Arrays of bins have `cells` values for each bin, and `pad` values on either side.
    """

    cdef:
        Py_ssize_t bins, cells, pad, near, groups, reach, top, steps
        double dt, floor
        double[CELLS] overflow
        Py_ssize_t[::1] offset
        double[::1] courant, upstream_weight, slope_weight, mass, per_mass
        double[::1] water, number, collisions, gain, given, flux, slope_flux
        double[:, ::1] near_kernel
        double[:, :, ::1] by_donor, by_collector
        tuple problem
        FluxLoop wide  # the same for `CELLS` cells, once it is needed

    def __init__(self, masses, kernel, bins_per_doubling, cells=1):
        self.problem, bins = (masses, kernel, bins_per_doubling), len(masses)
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
        self.reach, self.cells = bins_per_doubling + 1, cells
        pad = ((self.near + self.reach) // BLOCK + 3) * BLOCK
        self.pad = pad * self.cells

        width = (bins // BLOCK + 1) * BLOCK
        mass = np.pad(masses, (pad, pad + width - bins), mode="edge").repeat(self.cells)
        self.mass, self.per_mass = aligned(mass), aligned(1 / mass)
        self.water, self.number, self.collisions, self.gain = aligned(np.zeros((4, len(mass))))
        self.given, self.flux, self.slope_flux = aligned(np.zeros((3, len(mass))))

        by_donor, by_collector = np.zeros((2, bins, width))
        for d in range(bins):
            by_donor[d, : bins - d] = by_collector[d, d:bins] = kernel.diagonal(d)
        by_donor[0] /= 2  # a bin's pairs with itself would count twice
        self.near_kernel = aligned(by_donor[: self.near].repeat(self.cells, axis=1))
        blocks = bins, -1, BLOCK // self.cells
        self.by_donor = aligned(by_donor.reshape(blocks).swapaxes(0, 1))
        self.by_collector = aligned(by_collector.reshape(blocks).swapaxes(0, 1))

    def advance(self, double[:, :] states, Py_ssize_t steps, double dt, int vector_level):
        """Step each state, the water in each bin and then the overflow, in place."""
        cdef Py_ssize_t rows = states.shape[0], row = 0
        if rows >= CELLS - 1 and self.wide is None:
            self.wide = FluxLoop(*self.problem, CELLS)
        with nogil:
            while rows - row >= CELLS - 1:
                self.wide.step_rows(states, row, steps, dt, vector_level)
                row += CELLS
            while row < rows:
                self.step_rows(states, row, steps, dt, vector_level)
                row += 1

    cdef int step_rows(
        self, double[:, :] states, Py_ssize_t first, Py_ssize_t steps, double dt, int vector_level
    ) except -1 nogil:
        cdef Py_ssize_t cell, row, i, cells = self.cells
        cdef double total
        self.steps, self.dt, self.floor = steps, dt, 1e300
        for cell in range(cells):
            row = min(first + cell, states.shape[0] - 1)  # a spare place repeats the last
            total = self.overflow[cell] = states[row, self.bins]
            for i in range(self.bins):
                self.water[self.pad + i * cells + cell] = states[row, i]
                total += states[row, i]
            self.floor = min(self.floor, TRACE * total)
        lfm_steps_at(vector_level, <void *>self)
        for cell in range(min(cells, states.shape[0] - first)):
            for i in range(self.bins):
                states[first + cell, i] = self.water[self.pad + i * cells + cell]
            states[first + cell, self.bins] = self.overflow[cell]
        return 0


cdef int run_steps "lfm_steps"(void *work) except -1 nogil:
    cdef Py_ssize_t _step
    for _step in range((<FluxLoop>work).steps):
        if (<FluxLoop>work).cells == 1:  # as constants, so that each gets its own vector code
            take_step(<FluxLoop>work, 1)
        else:
            take_step(<FluxLoop>work, CELLS)
    return 0


cdef inline int take_step(FluxLoop run, Py_ssize_t cells) except -1 nogil:
    cdef Py_ssize_t d, group
    trim(run, cells)
    for d in range(min(run.near, run.top)):
        near_diagonal(run, d, cells)
    for group in range(run.groups):
        far_losses(run, run.near + group, cells)
        far_gains(run, run.near + group, cells)
    return count_overflow(run, cells)


cdef inline int trim(FluxLoop run, Py_ssize_t cells) except -1 nogil:
    """Empty the bins that hold only a trace, and set `top` just past the last one in use."""
    cdef Py_ssize_t i, pad = run.pad, end = run.bins * cells
    cdef double floor = run.floor
    for i in range(pad, pad + end):
        run.water[i] = run.water[i] if run.water[i] > floor else 0.0
    while end > 0 and run.water[pad + end - 1] == 0:
        end -= 1
    run.top = (end + cells - 1) // cells
    return 0


cdef inline int near_diagonal(FluxLoop run, Py_ssize_t d, Py_ssize_t cells) except -1 nogil:
    cdef Py_ssize_t i, pad = run.pad, gap = d * cells, end = pad + run.top * cells - gap
    cdef Py_ssize_t shift = gap + run.offset[d] * cells, last = pad + (run.bins - 1) * cells
    cdef double dt = run.dt, c = run.courant[d], most = MOST_TAKEN, floor = run.floor + 1e-300
    cdef double small, large, count, gain, held, flux
    for i in range(pad, end):
        small = run.water[i] * run.per_mass[i]
        large = run.water[i + gap] * run.per_mass[i + gap]
        count = dt * run.near_kernel[d, i - pad] * small * large
        run.collisions[i] = min(count, most * min(small, large))
    for i in range(end, pad + (run.top + run.reach) * cells):
        run.collisions[i] = 0
    for i in range(pad, end + shift):
        gain = run.collisions[i - shift] * (run.mass[i - shift] + run.mass[i - shift + gap])
        run.gain[i] = gain
    for i in range(pad, end + shift):
        run.water[i] += run.gain[i] - (run.collisions[i] + run.collisions[i - gap]) * run.mass[i]
    if d == 0:  # equal drops land exactly on a node
        return 0
    for i in range(pad + shift, end + shift):
        gain, held = run.gain[i], run.water[i]
        flux = c * gain * (1 + (1 - c) / 2 * (run.water[i + cells] - held) / (held + floor))
        run.flux[i] = min(flux, min(gain, held))
    # The last bin has no slope, or water would pile up before the exit.
    for i in range(last, last + cells):
        run.flux[i] = min(c * run.gain[i], run.water[i])
    return move_up(run, pad + shift, end + shift, cells)


cdef inline int far_losses(FluxLoop run, Py_ssize_t nearest, Py_ssize_t cells) except -1 nogil:
    """Take from each bin what the far larger drops collect: at most all that it holds."""
    cdef Py_ssize_t block, d, i, k, lane, first, pad = run.pad, top = run.top, groups = run.groups
    cdef Py_ssize_t size = BLOCK // cells
    cdef double frequency[BLOCK]
    cdef double dt = run.dt, held
    for i in range(pad, pad + top * cells):
        run.number[i] = run.water[i] * run.per_mass[i]
    for i in range(pad + top * cells, pad + run.bins * cells):
        run.number[i] = 0
    for block in range((top + size - 1) // size):
        first = pad + block * BLOCK
        for lane in range(BLOCK):
            frequency[lane] = 0
        for k in range((top - block * size - nearest + groups - 1) // groups):
            d = nearest + k * groups
            sbrp_add_losses(
                frequency, &run.by_donor[block, d, 0], &run.number[first + d * cells], cells
            )
        for lane in range(BLOCK):
            held = run.water[first + lane]
            run.given[first + lane] = held * dt / max(dt * frequency[lane], 1.0)
            run.water[first + lane] = held - held * min(dt * frequency[lane], 1.0)
    return 0


cdef inline int far_gains(FluxLoop run, Py_ssize_t nearest, Py_ssize_t cells) except -1 nogil:
    """Credit that water to its collectors, and move the flux that it drives one bin up."""
    cdef Py_ssize_t block, d, i, k, lane, first, pad = run.pad, top = run.top, groups = run.groups
    cdef Py_ssize_t size = BLOCK // cells, last = pad + (run.bins - 1) * cells
    cdef double gain[BLOCK]
    cdef double upstream[BLOCK]
    cdef double slope[BLOCK]
    cdef double held, rise, floor = run.floor + 1e-300
    for block in range((top + size - 1) // size):
        first = pad + block * BLOCK
        for lane in range(BLOCK):
            gain[lane] = upstream[lane] = slope[lane] = 0
        for k in range((min(top, (block + 1) * size) - nearest + groups - 1) // groups):
            d = nearest + k * groups
            sbrp_add_gains(
                gain, upstream, slope, &run.by_collector[block, d, 0],
                &run.given[first - d * cells], run.upstream_weight[d], run.slope_weight[d], cells,
            )
        for lane in range(BLOCK):
            run.water[first + lane] += run.number[first + lane] * gain[lane]
            run.flux[first + lane] = run.number[first + lane] * upstream[lane]
            run.slope_flux[first + lane] = run.number[first + lane] * slope[lane]
    for i in range(last, last + cells):
        run.slope_flux[i] = 0
    for i in range(pad, pad + top * cells):
        held = run.water[i]
        rise = run.slope_flux[i] / 2 * (run.water[i + cells] - held) / (held + floor)
        run.flux[i] = min(run.flux[i] + rise, held)
    return move_up(run, pad, pad + top * cells, cells)


cdef inline int move_up(
    FluxLoop run, Py_ssize_t first, Py_ssize_t end, Py_ssize_t cells
) except -1 nogil:
    cdef Py_ssize_t i
    for i in range(cells):
        run.flux[first - cells + i] = run.flux[end + i] = 0
    for i in range(first, end + cells):
        run.water[i] = (run.water[i] - run.flux[i]) + run.flux[i - cells]
    return 0


cdef inline int count_overflow(FluxLoop run, Py_ssize_t cells) except -1 nogil:
    cdef Py_ssize_t i
    for i in range(run.pad + run.bins * cells, run.pad + (run.bins + run.reach) * cells):
        run.overflow[i % cells] += run.water[i]
        run.water[i] = 0
    return 0
