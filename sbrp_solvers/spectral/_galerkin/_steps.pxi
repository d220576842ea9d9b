# The right side, and the error-controlled time loop. The overflow counts as one more cell.

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, ceil, fabs, sqrt

import numpy as np

cdef extern from "_dispatch.h" nogil:
    """
    SBRP_DISPATCH(galerkin_side)
    """
    int galerkin_side_at(int level, void *work) except -1

cdef enum:
    BLOCKS_BETWEEN_SIGNALS = 2000000

cdef enum:  # the rows of `work`
    STATE, TRIAL, FIRST, SECOND, THIRD, FOURTH, NEXT, ROWS

# A step times the mean decay rate of a cell's terms. Beyond about 1.85, drops that grow through
# a cell take the classical Runge–Kutta method out of its stable region.
cdef double STABLE = 1.7


@cython.final
cdef class Loop:
    """The scratch space of one run, with a count of the work done."""

    cdef readonly long long right_sides, blocks_read, steps
    cdef:
        int vector_level
        Py_ssize_t cells, given, result, first, end, first_partner, end_partner
        long long most_steps
        bint fresh
        double tolerance, water, seconds, guess, decay, latest_decay
        const Py_ssize_t[:, ::1] routes
        const double[::1] blocks
        const double[::1] mass, trace
        double[::1] live, alive
        double[:, :, ::1] work

    def __init__(self, cells, table, trace, tolerance, most_steps, vector_level):
        self.cells, self.mass = len(cells), cells.middle
        self.routes, self.blocks, self.trace = table.routes, table.blocks.ravel(), trace
        self.tolerance, self.most_steps, self.vector_level = tolerance, most_steps, vector_level
        self.live, self.alive = np.zeros(self.cells * TERMS), np.zeros(self.cells)
        self.work = np.zeros((ROWS, self.cells + 1, TERMS))

    def advance(self, const double[::1] state, const double[::1] spans):
        """The state after each span of seconds in turn; fewer if the steps allowed run out."""
        states = np.empty((spans.shape[0], state.shape[0]))
        cdef double[:, ::1] later = states
        cdef Py_ssize_t done = 0
        cdef long long pause
        self.load(state)
        self.guess, self.seconds = state[state.shape[0] - 1], 0
        while done < spans.shape[0] and self.steps < self.most_steps:
            with nogil:
                pause = self.blocks_read + BLOCKS_BETWEEN_SIGNALS
                while done < spans.shape[0] and self.may_step(pause):
                    self.seconds = self.seconds or spans[done]
                    self.guess = self.guess or self.seconds
                    take_steps(self, pause)
                    if self.seconds == 0:
                        self.store(later, done)
                        done += 1
            PyErr_CheckSignals()
        return states[:done]

    def tendencies(self, const double[:, ::1] states, const Py_ssize_t[:, ::1] ranges):
        """The first two terms of the right side, [range, time, cell + 1, 2].

        Each range holds the first and end of the sources that count, then of the partners.
        """
        found = np.empty((ranges.shape[0], states.shape[0], self.cells + 1, 2))
        cdef double[:, :, :, ::1] terms = found
        cdef Py_ssize_t time, part, i
        self.given, self.result = STATE, NEXT
        with nogil:
            for time in range(states.shape[0]):
                self.load(states[time])
                for part in range(ranges.shape[0]):
                    self.first, self.end = ranges[part, 0], ranges[part, 1]
                    self.first_partner, self.end_partner = ranges[part, 2], ranges[part, 3]
                    galerkin_side_at(self.vector_level, <void *>self)
                    for i in range(self.cells + 1):
                        terms[part, time, i, 0] = self.work[NEXT, i, 0]
                        terms[part, time, i, 1] = self.work[NEXT, i, 1]
        return found

    cdef int load(self, const double[::1] state) except -1 nogil:
        cdef Py_ssize_t i
        self.water = 0
        for i in range(TERMS * self.cells + 1):
            # The last step's final slope serves again if the state has come back unchanged.
            self.fresh = self.fresh and self.work[STATE, i // TERMS, i % TERMS] == state[i]
            self.work[STATE, i // TERMS, i % TERMS] = state[i]
        for i in range(self.cells + 1):
            self.water += state[TERMS * i]
        return 0

    cdef int store(self, double[:, ::1] states, Py_ssize_t row) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(TERMS * self.cells + 1):
            states[row, i] = self.work[STATE, i // TERMS, i % TERMS]
        states[row, TERMS * self.cells + 1] = self.guess
        return 0

    cdef bint may_step(self, long long pause) noexcept nogil:
        return self.blocks_read < pause and self.steps < self.most_steps


cdef int right_side "galerkin_side"(void *work) except -1 nogil:
    return collide(<Loop>work)


cdef inline int collide(Loop run) except -1 nogil:
    """Row `result` becomes the tendency of row `given`, for the chosen sources and partners."""
    cdef Py_ssize_t i, turn, route, source, target, partner, first, end, block, term, k
    cdef Py_ssize_t low = run.cells, high = 0
    cdef double change[PAIRS]
    cdef double amount, decay = 0
    cdef bint alive
    # Cells that hold only a trace sit out, which saves their work and keeps denormals away.
    for i in range(run.cells):
        amount = 0
        for term in range(TERMS):
            amount += fabs(run.work[run.given, i, term])
        alive = amount > run.trace[i]
        run.alive[i] = alive
        for term in range(TERMS):
            run.live[TERMS * i + term] = run.work[run.given, i, term] if alive else 0.0
        if alive:
            low, high = min(low, i), i + 1
    for i in range(run.cells + 1):
        for term in range(TERMS):
            run.work[run.result, i, term] = 0

    # Every other stage goes backwards, and so begins with the blocks that are still in the cache.
    for turn in range(run.routes.shape[0]):
        route = run.routes.shape[0] - 1 - turn if run.result % 2 else turn
        source, target = run.routes[route, 0], run.routes[route, 1]
        first = max(run.routes[route, 2], low, run.first_partner)
        end = min(run.routes[route, 3], high, run.end_partner)
        if not run.first <= source < run.end or first >= end or not run.alive[source]:
            continue
        for k in range(PAIRS):
            change[k] = 0
        for partner in range(first, end):
            block, i = BLOCK * (run.routes[route, 4] + partner), TERMS * partner
            for k in range(PAIRS):
                change[k] += (
                    run.blocks[block + k] * run.live[i]
                    + run.blocks[block + PAIRS + k] * run.live[i + 1]
                    + run.blocks[block + 2 * PAIRS + k] * run.live[i + 2]
                    + run.blocks[block + 3 * PAIRS + k] * run.live[i + 3]
                )
        for k in range(TERMS):
            amount = 0
            for term in range(TERMS):
                amount += change[TERMS * term + k] * run.live[TERMS * source + term]
            run.work[run.result, target, k] += amount
        if source == target:
            decay = max(decay, fabs(change[0] + change[5] + change[10] + change[15]) / TERMS)
        run.blocks_read += end - first
    run.latest_decay = decay
    return 0


cdef int take_steps(Loop run, long long pause) except -1 nogil:
    """Step until `seconds` are used up, or it is time to look for Ctrl-C."""
    cdef double count, dt, error
    run.first, run.end, run.first_partner, run.end_partner = 0, run.cells, 0, run.cells
    if not run.fresh:
        slope(run, STATE, FIRST)
        run.decay, run.fresh = run.latest_decay, True
    while run.seconds > 0 and run.may_step(pause):
        count = max(ceil(run.seconds * max(1 / run.guess, run.decay / STABLE) * (1 - 1e-9)), 1.0)
        dt = run.seconds / count
        error = try_step(run, dt)
        run.guess = dt * min(max(0.9 / sqrt(sqrt(error + 1e-30)), 0.2), 5.0)
        if error <= 1:
            copy(run, TRIAL, STATE)
            copy(run, NEXT, FIRST)
            run.seconds, run.decay = run.seconds - dt, run.latest_decay
        # Steps that only an output calls for are the driver's to limit.
        run.steps += run.seconds > 0
    return 0


cdef inline double try_step(Loop run, double dt) except -1 nogil:
    """One classical Runge–Kutta step into TRIAL. Returns its error over the tolerance."""
    cdef Py_ssize_t stage, i, k
    cdef double reach
    for stage in range(FIRST, NEXT):
        reach = dt if stage == THIRD else dt / 2
        if stage == FOURTH:
            for i in range(run.cells + 1):
                for k in range(TERMS):
                    run.work[TRIAL, i, k] = run.work[STATE, i, k] + dt / 6 * (
                        run.work[FIRST, i, k] + run.work[FOURTH, i, k]
                        + 2 * (run.work[SECOND, i, k] + run.work[THIRD, i, k])
                    )
        else:
            for i in range(run.cells + 1):
                for k in range(TERMS):
                    run.work[TRIAL, i, k] = run.work[STATE, i, k] + reach * run.work[stage, i, k]
        slope(run, TRIAL, stage + 1)
    return step_error(run, dt)


cdef inline double step_error(Loop run, double dt) except -1 nogil:
    """Using the slope at the step's end for the fourth gives a third-order result to compare.

    The difference is weighed by number, by water and by the second moment, and the worst counts.
    """
    cdef Py_ssize_t i, k
    cdef double miss, held, total
    cdef double number = 1e-300, second = 1e-300, in_number = 0, in_water = 0, in_second = 0
    for i in range(run.cells):
        miss = 0
        for k in range(TERMS):
            miss += fabs(run.work[FOURTH, i, k] - run.work[NEXT, i, k])
        # A cell that begins or ceases to sit out is a kink, which no step is short enough for.
        miss = max(0.0, miss * dt / 6 - run.trace[i]) if miss < INFINITY else INFINITY
        held = fabs(run.work[STATE, i, 0]) + run.trace[i]
        number, second = number + held / run.mass[i], second + held * run.mass[i]
        in_number, in_second = in_number + miss / run.mass[i], in_second + miss * run.mass[i]
        in_water += miss
    total = max(in_number / number, in_water / (run.water + 1e-300), in_second / second)
    return total / run.tolerance if in_water < INFINITY else INFINITY


cdef inline int slope(Loop run, Py_ssize_t given, Py_ssize_t result) except -1 nogil:
    run.given, run.result = given, result
    run.right_sides += 1
    return galerkin_side_at(run.vector_level, <void *>run)


cdef inline int copy(Loop run, Py_ssize_t source, Py_ssize_t target) except -1 nogil:
    cdef Py_ssize_t i, k
    for i in range(run.cells + 1):
        for k in range(TERMS):
            run.work[target, i, k] = run.work[source, i, k]
    return 0
