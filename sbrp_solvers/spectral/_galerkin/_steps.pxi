# The right side, and the error-controlled time loop. The overflow counts as one more cell.

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, ceil, fabs, sqrt

from threading import current_thread, main_thread

import numpy as np

cdef extern from "_routes.h" nogil:
    """
    SBRP_DISPATCH(galerkin_side)
    SBRP_DISPATCH(galerkin_step)
    """
    enum:
        RUNS "SBRP_RUNS"
    ctypedef struct Side:
        const double *live
        const double *is_source
        double *result
        Py_ssize_t low, high
        double decay
        long long blocks_read
    void sbrp_routes(
        const Py_ssize_t *routes, Py_ssize_t size, bint backwards, const double *blocks,
        Side **sides, int count,
    )
    int galerkin_side_at(int level, void *work) except -1
    int galerkin_step_at(int level, void *work) except -1

ctypedef struct Batch:  # loops that share a table
    void *loops[RUNS]
    int count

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

    cdef readonly long long right_sides, steps
    cdef:
        int vector_level
        Py_ssize_t cells, first, end, first_partner, end_partner, done, split
        long long most_steps, last_step
        bint fresh, ended
        double tolerance, water, seconds, guess, dt, decay, until
        Side side
        const Py_ssize_t[:, ::1] routes
        const double[::1] blocks, mass, per_mass, trace, spans
        double[::1] live, is_source
        double[:, ::1] work, later

    def __init__(self, cells, table, trace, tolerance, most_steps, vector_level):
        self.cells, self.mass, self.per_mass = len(cells), cells.middle, 1 / cells.middle
        self.routes, self.blocks, self.trace = table.routes, table.blocks.ravel(), trace
        self.tolerance, self.most_steps, self.vector_level = tolerance, most_steps, vector_level
        self.live, self.is_source = np.zeros(self.cells * TERMS), np.zeros(self.cells)
        self.work = np.zeros((ROWS, (self.cells + 1) * TERMS))
        self.side.live, self.side.is_source = &self.live[0], &self.is_source[0]

    @property
    def blocks_read(self):
        return self.side.blocks_read

    def tendencies(self, const double[:, ::1] states, const Py_ssize_t[:, ::1] ranges):
        """The first two terms of the right side, [range, time, cell + 1, 2].

        Each range holds the first and end of the sources that count, then of the partners.
        """
        found = np.empty((ranges.shape[0], states.shape[0], self.cells + 1, 2))
        cdef double[:, :, :, ::1] terms = found
        cdef Py_ssize_t time, part, i
        with nogil:
            for time in range(states.shape[0]):
                self.load(states[time])
                for part in range(ranges.shape[0]):
                    self.first, self.end = ranges[part, 0], ranges[part, 1]
                    self.first_partner, self.end_partner = ranges[part, 2], ranges[part, 3]
                    galerkin_side_at(self.vector_level, <void *>self)
                    for i in range(self.cells + 1):
                        terms[part, time, i, 0] = self.work[FIRST, TERMS * i]
                        terms[part, time, i, 1] = self.work[FIRST, TERMS * i + 1]
        self.fresh = False
        return found

    cdef begin(self, const double[::1] state, spans, split, until, steps):
        states = np.empty((len(spans), state.shape[0]))
        self.later, self.spans, self.split, self.until = states, spans, split, until
        self.load(state)
        self.guess, self.seconds, self.done = state[state.shape[0] - 1], 0, 0
        self.first, self.end, self.first_partner, self.end_partner = 0, self.cells, 0, self.cells
        self.last_step = min(self.steps + steps, self.most_steps)
        self.ended = not len(spans) or self.steps >= self.last_step
        return states

    cdef int load(self, const double[::1] state) except -1 nogil:
        cdef Py_ssize_t i
        self.water = 0
        for i in range(TERMS * self.cells + 1):
            # The last step's final slope serves again if the state has come back unchanged.
            self.fresh = self.fresh and self.work[STATE, i] == state[i]
            self.work[STATE, i] = state[i]
        for i in range(self.cells + 1):
            self.water += state[TERMS * i]
        return 0

    cdef int store(self) except -1 nogil:
        """Keep the state as the next output."""
        cdef Py_ssize_t i
        cdef double rain = 0
        for i in range(TERMS * self.cells + 1):
            self.later[self.done, i] = self.work[STATE, i]
        self.later[self.done, TERMS * self.cells + 1] = self.guess
        for i in range(self.split, self.cells + 1):
            rain += self.work[STATE, TERMS * i]
        self.done += 1
        self.ended = self.done == self.spans.shape[0] or rain >= self.until * self.water
        return 0


def advance_loops(list loops, starts, spans, Py_ssize_t split, until, long long steps):
    """For loops that share a table, the states after each span of seconds in turn.

    A loop gives fewer if it has taken so many `steps`, or all that it is allowed, or if its share
    `until` of the water is in the cells from `split` on.
    """
    cdef Batch batch
    cdef Loop loop
    cdef Py_ssize_t waiting = 0
    outputs = [
        (<Loop?>it).begin(start, own, split, share, steps)
        for it, start, own, share in zip(loops, starts, spans, until)
    ]
    cdef const size_t[::1] addresses = np.array([<size_t><void *>it for it in loops], np.uintp)
    # Only the main thread sees Ctrl-C, and another would wait for the GIL at each look.
    cdef long long patience = BLOCKS_BETWEEN_SIGNALS if current_thread() is main_thread() else 2**62
    batch.count = 0
    while batch.count or waiting < addresses.shape[0]:
        with nogil:
            waiting = take_steps(&batch, addresses, waiting, patience)
        PyErr_CheckSignals()
    for loop in loops:
        loop.later = None
    return [states[: (<Loop>it).done] for it, states in zip(loops, outputs)]


cdef Py_ssize_t take_steps(
    Batch *batch, const size_t[::1] loops, Py_ssize_t waiting, long long patience
) except -1 nogil:
    """Step until it is time to look for Ctrl-C. A waiting loop replaces each that ends."""
    cdef long long blocks = 0
    cdef int i
    while blocks < patience:
        for i in range(batch.count - 1, -1, -1):
            if (<Loop>batch.loops[i]).ended:
                batch.count -= 1
                batch.loops[i] = batch.loops[batch.count]
        while batch.count < RUNS and waiting < loops.shape[0]:
            batch.loops[batch.count] = <void *>loops[waiting]
            batch.count += not (<Loop>batch.loops[batch.count]).ended
            waiting += 1
        if not batch.count:
            break
        galerkin_step_at((<Loop>batch.loops[0]).vector_level, batch)
        blocks += 4 * batch.count * ((<Loop>batch.loops[0]).blocks.shape[0] // BLOCK)
    return waiting


cdef int first_slope "galerkin_side"(void *loop) except -1 nogil:
    return slopes(&loop, 1, STATE, FIRST)


cdef int step_all "galerkin_step"(void *work) except -1 nogil:
    """One classical Runge–Kutta step of each loop, at its own length."""
    cdef Batch *batch = <Batch *>work
    cdef Py_ssize_t stage, i
    for i in range(batch.count):
        choose_step(<Loop>batch.loops[i])
    for stage in range(FIRST, NEXT):
        for i in range(batch.count):
            fill_trial(<Loop>batch.loops[i], stage)
        slopes(batch.loops, batch.count, TRIAL, stage + 1)
    for i in range(batch.count):
        judge_step(<Loop>batch.loops[i])
    return 0


cdef inline int slopes(
    void **loops, int count, Py_ssize_t given, Py_ssize_t result
) except -1 nogil:
    """Row `result` becomes the tendency of row `given`, for the chosen sources and partners."""
    cdef Side *sides[RUNS]
    cdef int i
    for i in range(count):
        sides[i] = open_side(<Loop>loops[i], given, result)
    # Every other stage goes backwards, and so begins with the blocks that are still in the cache.
    sbrp_routes(
        &(<Loop>loops[0]).routes[0, 0], (<Loop>loops[0]).routes.shape[0], result % 2,
        &(<Loop>loops[0]).blocks[0], sides, count,
    )
    return 0


cdef inline Side *open_side(Loop run, Py_ssize_t given, Py_ssize_t result) except NULL nogil:
    cdef Py_ssize_t i, term, low = run.cells, high = 0
    cdef double amount
    cdef bint alive
    # Cells that hold only a trace sit out, which saves their work and keeps denormals away.
    for i in range(run.cells):
        amount = 0
        for term in range(TERMS):
            amount += fabs(run.work[given, TERMS * i + term])
        alive = amount > run.trace[i]
        run.is_source[i] = alive and run.first <= i < run.end
        for term in range(TERMS):
            run.live[TERMS * i + term] = run.work[given, TERMS * i + term] if alive else 0.0
        if alive:
            low, high = min(low, i), i + 1
    for i in range(run.work.shape[1]):
        run.work[result, i] = 0
    run.side.low, run.side.high = max(low, run.first_partner), min(high, run.end_partner)
    run.side.result, run.side.decay = &run.work[result, 0], 0
    run.right_sides += 1
    return &run.side


cdef inline int choose_step(Loop run) except -1 nogil:
    cdef double count
    if not run.fresh:
        galerkin_side_at(run.vector_level, <void *>run)
        run.decay, run.fresh = run.side.decay, True
    run.seconds = run.seconds or run.spans[run.done]
    run.guess = run.guess or run.seconds
    count = max(ceil(run.seconds * max(1 / run.guess, run.decay / STABLE) * (1 - 1e-9)), 1.0)
    run.dt = run.seconds / count
    return 0


cdef inline int fill_trial(Loop run, Py_ssize_t stage) except -1 nogil:
    """The state at which the slope after that of `stage` is taken."""
    cdef Py_ssize_t i
    cdef double reach = run.dt if stage == THIRD else run.dt / 6 if stage == FOURTH else run.dt / 2
    if stage == FOURTH:
        for i in range(run.work.shape[1]):
            run.work[TRIAL, i] = run.work[STATE, i] + reach * (
                run.work[FIRST, i] + run.work[FOURTH, i]
                + 2 * (run.work[SECOND, i] + run.work[THIRD, i])
            )
    else:
        for i in range(run.work.shape[1]):
            run.work[TRIAL, i] = run.work[STATE, i] + reach * run.work[stage, i]
    return 0


cdef inline int judge_step(Loop run) except -1 nogil:
    """Take the trial as the state if its error allows, and guess the next step."""
    cdef Py_ssize_t i
    cdef double error = step_error(run, run.dt)
    run.guess = run.dt * min(max(0.9 / sqrt(sqrt(error + 1e-30)), 0.2), 5.0)
    if error <= 1:
        for i in range(run.work.shape[1]):
            run.work[STATE, i], run.work[FIRST, i] = run.work[TRIAL, i], run.work[NEXT, i]
        run.seconds, run.decay = run.seconds - run.dt, run.side.decay
    if run.seconds == 0:  # steps that only an output calls for are the driver's to limit
        return run.store()
    run.steps += 1
    run.ended = run.steps >= run.last_step
    return 0


cdef inline double step_error(Loop run, double dt) except -1 nogil:
    """Using the slope at the step's end for the fourth gives a third-order result to compare.

    The difference is weighed by number, by water and by the second moment, and the worst counts.
    """
    cdef Py_ssize_t i, k
    cdef double miss, held, total
    cdef double number = 1e-300, second = 1e-300, in_number = 0, in_water = 0, in_second = 0
    for i in range(run.cells):
        miss = 0 * run.work[TRIAL, TERMS * i]  # NaN after an overflow, when the cell sits out
        for k in range(TERMS):
            miss += fabs(run.work[FOURTH, TERMS * i + k] - run.work[NEXT, TERMS * i + k])
        # A cell that begins or ceases to sit out is a kink, which no step is short enough for.
        miss = max(0.0, miss * (dt / 6) - run.trace[i]) if miss < INFINITY else INFINITY
        held = fabs(run.work[STATE, TERMS * i]) + run.trace[i]
        number, second = number + held * run.per_mass[i], second + held * run.mass[i]
        in_number, in_second = in_number + miss * run.per_mass[i], in_second + miss * run.mass[i]
        in_water += miss
    total = max(in_number / number, in_water / (run.water + 1e-300), in_second / second)
    return total / run.tolerance if in_water < INFINITY else INFINITY
