"""The water that breakup takes from each bin and gives to each, in a second.

The loop holds only tables, so any number of runs and threads can share one.
"""

cimport cython

import numpy as np

cdef extern from "_dispatch.h" nogil:
    """
    SBRP_DISPATCH(breakup_rates)
    """
    int breakup_rates_at(int level, void *work) except -1

# A pair that moves less than this share of all moving water has its fragments go with the others'.
cdef double NEGLIGIBLE = 1e-8
# The number of drops can grow by many powers of e, over which a step's error adds up.
cdef double NUMBER_WEIGHT = 4


@cython.final
cdef class BreakupLoop:
    """Each pair of bins has its two drops' losses in kg m³/s, and the shares of that water which
    go to the bins from `first` to `end`. The bin after the last holds one drop."""

    cdef:
        Py_ssize_t bins, lowest
        Py_ssize_t[::1] large, small, first, end, offset
        double[::1] per_mass, moved
        double[:, ::1] loss  # [partner, bin]
        float[::1] shares

    def __init__(self, masses, large, small, large_loss, small_loss, first, end, shares):
        self.bins, self.per_mass = len(masses), 1 / masses
        self.lowest = min(small.min(initial=self.bins), large.min(initial=self.bins))
        self.large, self.small, self.first, self.end = large, small, first, end
        self.offset = np.cumsum(end - first) - end
        self.moved, self.shares = large_loss + small_loss, shares
        loss = np.zeros((self.bins + 1, self.bins + 1))
        np.add.at(loss, (small, large), large_loss)
        np.add.at(loss, (large, small), small_loss)
        self.loss = loss

    def find_rates(
        self, double[:, :] states, double[:, :, ::1] rates, double ahead, double step, int level
    ):
        """Replace each state's `rates`, [loss or gain, bin], by those that it has after `ahead`
        seconds of them. No bin loses more than it holds in a `step`.

        Returns the frequency, in 1/s, of the fastest change in any state's water or drops.
        """
        cdef Work work = Work(self)
        cdef Py_ssize_t row, i
        cdef double fastest = 0, water, drops, moved, made
        work.rates, work.step = rates, step
        with nogil:
            for row in range(states.shape[0]):
                for i in range(self.bins):
                    work.water[0, i] = states[row, i]
                transfer(work.water, 0, rates, row, ahead)
                work.row = row
                breakup_rates_at(level, <void *>work)
                water = drops = 1e-300
                moved = made = 0
                for i in range(self.bins):
                    water += work.water[0, i]
                    drops += work.water[0, i] * self.per_mass[i]
                    moved += rates[row, 0, i]
                    made += (rates[row, 1, i] - rates[row, 0, i]) * self.per_mass[i]
                fastest = max(fastest, moved / water, NUMBER_WEIGHT * abs(made) / drops)
        return fastest

    def apply(self, double[:, :] states, double[:, :, ::1] rates, double seconds):
        """Step the states in place, at these rates."""
        cdef Py_ssize_t row
        with nogil:
            for row in range(states.shape[0]):
                transfer(states, row, rates, row, seconds)


@cython.final
cdef class Work:
    """The arguments and scratch space of one call."""

    cdef:
        BreakupLoop loop
        Py_ssize_t row
        double step
        double[::1] number
        double[:, :] water
        double[:, :, ::1] rates

    def __init__(self, BreakupLoop loop):
        self.loop = loop
        self.number, self.water = np.ones(loop.bins + 1), np.empty((1, loop.bins))


cdef inline int transfer(
    double[:, :] states, Py_ssize_t state, double[:, :, ::1] rates, Py_ssize_t row, double seconds
) except -1 nogil:
    """Give out exactly the water that could be taken."""
    cdef Py_ssize_t i
    cdef double taken, total = 0, gain = 0
    for i in range(rates.shape[2]):
        gain += rates[row, 1, i]
    if gain < 1e-200:
        return 0
    for i in range(rates.shape[2]):
        taken = min(seconds * rates[row, 0, i], states[state, i])
        states[state, i] -= taken
        total += taken
    total /= gain
    for i in range(rates.shape[2]):
        states[state, i] += total * rates[row, 1, i]
    return 0


cdef int find_rates "breakup_rates"(void *work) except -1 nogil:
    cdef Py_ssize_t i, top = 0
    cdef bint stiff = False
    cdef double asked, held
    for i in range((<Work>work).loop.bins):
        (<Work>work).number[i] = (<Work>work).water[0, i] * (<Work>work).loop.per_mass[i]
        (<Work>work).rates[(<Work>work).row, 1, i] = 0
        top = i + 1 if (<Work>work).number[i] > 0 else top
    losses(<Work>work, top)
    for i in range(top):
        asked = (<Work>work).step * (<Work>work).rates[(<Work>work).row, 0, i]
        held = (<Work>work).water[0, i]
        if asked > held:
            (<Work>work).number[i] *= held / asked
            stiff = True
    if stiff:
        losses(<Work>work, top)
    return gains(<Work>work) if top > (<Work>work).loop.lowest else 0


cdef inline int losses(Work work, Py_ssize_t top) except -1 nogil:
    cdef Py_ssize_t i, partner, row = work.row, bins = work.loop.bins, lowest = work.loop.lowest
    cdef double number
    for i in range(bins):
        work.rates[row, 0, i] = 0
    for partner in range(lowest, bins + 1):
        number = work.number[partner]
        if number > 0:
            for i in range(lowest, top):
                work.rates[row, 0, i] += number * work.loop.loss[partner, i]
    for i in range(lowest, top):
        work.rates[row, 0, i] *= work.number[i]
    return 0


cdef inline int gains(Work work) except -1 nogil:
    cdef Py_ssize_t i, pair, offset, row = work.row
    cdef double flow, least = 1e-200
    for i in range(work.loop.bins):
        least += NEGLIGIBLE * work.rates[row, 0, i]
    for pair in range(work.loop.moved.shape[0]):
        flow = work.number[work.loop.large[pair]] * work.number[work.loop.small[pair]]
        flow *= work.loop.moved[pair]
        if flow > least:
            offset = work.loop.offset[pair]
            for i in range(work.loop.first[pair], work.loop.end[pair]):
                work.rates[row, 1, i] += flow * work.loop.shares[offset + i]
    return 0
