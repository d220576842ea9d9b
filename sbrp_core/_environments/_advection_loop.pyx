"""Advection in flux form: three Runge–Kutta stages of upwind-biased fluxes, and a limiter.

The grid is lines of cells. Each row of a state is copied into one flat array, with a halo around
it, so that every loop runs over the whole grid at once. Entry i of an array of faces is the face
between cell i − stride and cell i, where the stride is 1 along a line and `stride` across lines.
"""

cimport cython
from libc.math cimport fabs
from libc.string cimport memcpy, memset

import numpy as np

cdef extern from "_dispatch.h" nogil:
    """
    SBRP_DISPATCH(advect_rows)
    """
    int advect_rows_at(int level, void *work) except -1

cdef enum:
    HALO = 3
    REACH = 6  # lines beyond the last that holds anything, which the first two stages can fill

cdef double TRACE = 1e-200  # less would decay into slow denormal numbers


def padded(values, Py_ssize_t lines, Py_ssize_t cells):
    """Values of cells or of faces, [line, cell], in the flat layout with zeros around them."""
    flat = np.zeros((lines + 2 * HALO + 1, cells + 2 * HALO))
    flat[HALO : HALO + values.shape[0], HALO : HALO + values.shape[1]] = values
    return flat.ravel()


@cython.final
cdef class Work:
    cdef:
        Py_ssize_t lines, cells, stride, first, end, row
        bint fifth, monotone
        bint[2] periodic, moves
        const double[:, ::1] air  # across lines, along them, the density and its inverse
        const double[:, ::1] exchange
        const Py_ssize_t[:, ::1] edge
        const double[:, :, :] outside
        double[:, :, :] amounts
        double[:, ::1] scratch
        double[::1] gained, source
        double *held
        double *ratio
        double *stage
        double *outgoing
        double *incoming
        double *flux[2]


def advect(
    amounts, outside, air, edge, exchange, periodic, moves, fifth, monotone, int vector_level
):
    """Step `amounts`, [row, line, cell], in place, and return what each row gained from `outside`.

    `edge` lists the line and cell of those at open boundaries, and `exchange` their inflow and
    outflow, each over the cell's air. The faces in `air` are closed there.
    """
    cdef Work work = Work()
    if amounts.strides[2] != 8 and amounts.shape[2] > 1:
        raise ValueError("The cells of a line must be adjacent.")
    work.amounts, work.outside, work.air = amounts, outside, air
    work.edge, work.exchange = edge, exchange
    work.periodic, work.moves, work.fifth, work.monotone = periodic, moves, fifth, monotone
    work.lines, work.cells = amounts.shape[1:]
    work.stride = work.cells + 2 * HALO
    work.scratch = np.zeros((7, air.shape[1]))
    work.held, work.ratio = &work.scratch[0, 0], &work.scratch[1, 0]
    work.stage = &work.scratch[2, 0]
    work.outgoing, work.incoming = &work.scratch[3, 0], &work.scratch[4, 0]
    work.flux[0], work.flux[1] = &work.scratch[5, 0], &work.scratch[6, 0]
    work.gained = gained = np.zeros(len(amounts))
    work.source = np.empty(len(edge))
    with nogil:
        advect_rows_at(vector_level, <void *>work)
    return gained


cdef int run_rows "advect_rows"(void *work) except -1 nogil:
    cdef Py_ssize_t row
    for row in range((<Work>work).amounts.shape[0]):
        (<Work>work).row = row
        if find_lines(<Work>work):
            step_row(<Work>work)
    return 0


cdef inline bint holds_any(const double *values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    cdef long long bits = 0, one
    for i in range(count):
        memcpy(&one, values + i, 8)
        bits |= one
    return bits != 0


cdef inline int find_lines(Work work) except -1 nogil:
    """Set the lines that can change, and what crosses the boundaries. Zero if none can."""
    cdef Py_ssize_t k, line, cell, first = 0, end = work.lines, row = work.row
    while first < end and not holds_any(&work.amounts[row, first, 0], work.cells):
        first += 1
    while first < end and not holds_any(&work.amounts[row, end - 1, 0], work.cells):
        end -= 1
    for k in range(work.edge.shape[0]):
        line, cell = work.edge[k, 0], work.edge[k, 1]
        work.source[k] = work.exchange[k, 0] * work.outside[row, line, cell]
        if work.source[k]:
            first, end = 0, work.lines
        work.source[k] -= work.exchange[k, 1] * work.amounts[row, line, cell]
        work.gained[row] += work.source[k]
    if first == end:
        return 0
    first, end = first - REACH, end + REACH
    if work.periodic[0] and (first < 0 or end > work.lines):
        first, end = 0, work.lines
    work.first, work.end = max(first, 0), min(end, work.lines)
    return 1


cdef inline int fill_halo(Work work, double *values, Py_ssize_t depth) except -1 nogil:
    """From the other side if the grid is periodic, or else from the nearest cell."""
    cdef Py_ssize_t k, line, before, after, stride = work.stride, count = work.cells
    cdef double *start = values + (HALO + work.first) * stride + HALO
    cdef bint periodic = work.periodic[1]
    for k in range(1, depth + 1 if work.moves[1] else 0):
        before, after = count - k if periodic else 0, k - 1 if periodic else count - 1
        for line in range(work.end - work.first):
            start[line * stride - k] = start[line * stride + before]
            start[line * stride + count - 1 + k] = start[line * stride + after]
    count = work.end - work.first
    periodic = work.periodic[0] and count == work.lines
    for k in range(1, depth + 1 if work.moves[0] else 0):
        before, after = count - k if periodic else 0, k - 1 if periodic else count - 1
        memcpy(start - k * stride, start + before * stride, 8 * work.cells)
        memcpy(start + (count - 1 + k) * stride, start + after * stride, 8 * work.cells)
    return 0


cdef inline void fluxes(
    double *flux, const double *air, const double *q, Py_ssize_t s, Py_ssize_t count, bint fifth
) noexcept nogil:
    """A centred flux of even order, less the dissipation that makes it upwind-biased."""
    cdef Py_ssize_t i
    cdef double centred, damping
    if fifth:
        for i in range(count):
            centred = 37 * (q[i] + q[i - s]) - 8 * (q[i + s] + q[i - 2 * s])
            centred += q[i + 2 * s] + q[i - 3 * s]
            damping = 10 * (q[i] - q[i - s]) - 5 * (q[i + s] - q[i - 2 * s])
            damping += q[i + 2 * s] - q[i - 3 * s]
            flux[i] = (air[i] * centred - fabs(air[i]) * damping) * (1.0 / 60)
    else:
        for i in range(count):
            centred = 7 * (q[i] + q[i - s]) - (q[i + s] + q[i - 2 * s])
            damping = 3 * (q[i] - q[i - s]) - (q[i + s] - q[i - 2 * s])
            flux[i] = (air[i] * centred - fabs(air[i]) * damping) * (1.0 / 12)


cdef inline double upwind(double air, double before, double after) noexcept nogil:
    return air * (before if air > 0 else after)


cdef inline int add_sources(Work work, double *values, double share) except -1 nogil:
    """To amounts; or with a `share` of the step below 1, to mixing ratios."""
    cdef Py_ssize_t k, i
    for k in range(work.edge.shape[0]):
        i = (HALO + work.edge[k, 0]) * work.stride + HALO + work.edge[k, 1]
        values[i] += work.source[k] * (share * work.air[3, i] if share < 1 else 1.0)
    return 0


cdef inline int step_row(Work work) except -1 nogil:
    cdef Py_ssize_t i, line, axis, stage, s = work.stride, cells = work.cells
    cdef Py_ssize_t low = (HALO + work.first) * s, high = (HALO + work.end) * s
    cdef double *held = work.held
    cdef double *ratio = work.ratio
    cdef double *later = work.stage
    cdef double *across = work.flux[0]
    cdef double *along = work.flux[1]
    cdef const double *per_density = &work.air[3, 0]
    cdef double *amounts
    cdef double share, change
    memset(held + low, 0, 8 * (high - low))
    for line in range(work.first, work.end):
        memcpy(held + (HALO + line) * s + HALO, &work.amounts[work.row, line, 0], 8 * cells)
    for i in range(low, high):
        ratio[i] = held[i] * per_density[i]
    fill_halo(work, ratio, HALO)
    for stage in range(3):
        for axis in range(2):
            if work.moves[axis]:
                fluxes(
                    work.flux[axis] + low, &work.air[axis, low], (later if stage else ratio) + low,
                    1 if axis else s, high - low + (0 if axis else s), work.fifth,
                )
        if stage < 2:
            share = 1.0 / (3 - stage)
            for i in range(low, high):
                change = (across[i] - across[i + s]) + (along[i] - along[i + 1])
                later[i] = ratio[i] + share * per_density[i] * change
            add_sources(work, later, share)
            fill_halo(work, later, HALO)
    limit(work, low, high)
    for i in range(low, high):
        change = held[i] + ((across[i] - across[i + s]) + (along[i] - along[i + 1]))
        held[i] = change if change > TRACE else 0.0
    for line in range(work.first, work.end):
        amounts = &work.amounts[work.row, line, 0]
        memcpy(amounts, held + (HALO + line) * s + HALO, 8 * cells)
    return 0


cdef inline int limit(Work work, Py_ssize_t low, Py_ssize_t high) except -1 nogil:
    """Take the upwind step, and leave as fluxes the part of the rest that keeps within bounds."""
    cdef Py_ssize_t i, axis, step, s = work.stride
    cdef double *held = work.held
    cdef double *across = work.flux[0]
    cdef double *along = work.flux[1]
    cdef double *outgoing = work.outgoing
    cdef double *incoming = work.incoming
    cdef double *first_order = work.stage
    cdef double *flux
    cdef const double *q = work.ratio
    cdef const double *density = &work.air[2, 0]
    cdef const double *air
    cdef double leaving, arriving, least, most
    cdef Py_ssize_t t = s if work.moves[0] else 0, u = work.moves[1]
    for axis in range(2):
        if work.moves[axis]:
            step, flux, air = 1 if axis else s, work.flux[axis], &work.air[axis, 0]
            for i in range(low, high + step):
                first_order[i] = upwind(air[i], q[i - step], q[i])
                flux[i] -= first_order[i]
            for i in range(low, high):
                held[i] += first_order[i] - first_order[i + step]
    add_sources(work, held, 1)
    if work.monotone:
        for i in range(low, high):
            leaving = max(across[i + s], 0.0) - min(across[i], 0.0)
            leaving += max(along[i + 1], 0.0) - min(along[i], 0.0)
            least = min(min(min(q[i - t], q[i + t]), min(q[i - u], q[i + u])), q[i])
            outgoing[i] = allowed(held[i] - least * density[i], leaving)
        for i in range(low, high):
            arriving = max(across[i], 0.0) - min(across[i + s], 0.0)
            arriving += max(along[i], 0.0) - min(along[i + 1], 0.0)
            most = max(max(max(q[i - t], q[i + t]), max(q[i - u], q[i + u])), q[i])
            incoming[i] = allowed(most * density[i] - held[i], arriving)
        fill_halo(work, incoming, 1)
    else:
        for i in range(low, high):
            leaving = max(across[i + s], 0.0) - min(across[i], 0.0)
            leaving += max(along[i + 1], 0.0) - min(along[i], 0.0)
            outgoing[i] = allowed(held[i], leaving)
    fill_halo(work, outgoing, 1)
    for axis in range(2):
        step, flux = 1 if axis else s, work.flux[axis]
        if work.moves[axis] and work.monotone:
            for i in range(low, high + step):
                arriving = min(outgoing[i - step], incoming[i])
                flux[i] = upwind(flux[i], arriving, min(outgoing[i], incoming[i - step]))
        elif work.moves[axis]:
            for i in range(low, high + step):
                flux[i] = upwind(flux[i], outgoing[i - step], outgoing[i])
    return 0


cdef inline double allowed(double room, double wanted) noexcept nogil:
    """The share of what is wanted for which there is room."""
    return min(max(room, 0.0), wanted) / (wanted + 1e-290)
