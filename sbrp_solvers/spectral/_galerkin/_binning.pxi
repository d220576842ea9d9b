# From the coefficients to the number and water in the bins that divide each cell.
#
# The time loop has no limiter, because clipping the ripples beside a steep tail feeds it, and rain
# then comes early. The ripples are removed here instead, in ways that keep number and water.

from libc.math cimport exp, expm1, fabs, log

import numpy as np

# Half the greatest change in ln(dm/dln x) across a cell; steeper would reach the denormals.
cdef double STEEPEST = 200
# Ahead of the tail, ripples above zero are taken to reach this many times the deepest one below.
cdef double CREST = 3


def fill_cells(const double[:, ::1] states, cells, Py_ssize_t split, double ripple):
    """Number and water, [time, cell + 1], with the overflow last. Rain begins with cell `split`.

    No ripple is thought to hold more than the share `ripple` of the water.
    """
    cdef const double[:, ::1] to_number = cells.to_number
    cdef const double[::1] edges = cells.masses
    cdef Py_ssize_t time, cell, top = to_number.shape[0]
    cdef double debt
    found = np.empty((2, states.shape[0], top + 1))
    cdef double[:, :, ::1] held = found
    cdef double *number
    cdef double *water
    with nogil:
        for time in range(states.shape[0]):
            number, water = &held[0, time, 0], &held[1, time, 0]
            for cell in range(top):
                water[cell] = states[time, TERMS * cell]
                number[cell] = (
                    to_number[cell, 0] * water[cell]
                    + to_number[cell, 1] * states[time, TERMS * cell + 1]
                )
            number[top], water[top] = 0, states[time, TERMS * top]
            fold_ripples(number, water, top + 1, ripple)
            # Cloud and rain each keep their own water, unless it is below zero in all.
            debt = settle(water, split, top + 1, 0)
            debt = settle(water, 0, split, debt)
            settle(water, split, top + 1, debt)
            fit_numbers(number, water, &edges[0], split, top)
            fit_numbers(number, water, &edges[0], 0, split)
    return found


def fill_bins(
    const double[:, ::1] states,
    const double[:, :] cell_number,
    const double[:, :] cell_water,
    cells,
):
    """Number and water, [time, bin], given what `fill_cells` found."""
    cdef const double[:, :, ::1] number_weights = cells.number_weights
    cdef const double[:, :, ::1] water_weights = cells.water_weights
    cdef const double[:, ::1] to_number = cells.to_number
    cdef const double[::1] masses = cells.bin_masses, edges = cells.masses
    cdef Py_ssize_t top = water_weights.shape[0], parts = water_weights.shape[1]
    cdef Py_ssize_t time, cell, part, k, first, i
    cdef double count, held, drops
    cdef double terms[TERMS]
    cdef bint valid
    numbers, waters = np.zeros((2, states.shape[0], top * parts))
    cdef double[:, ::1] number = numbers, water = waters, law = np.empty((2, parts))
    with nogil:
        for time in range(states.shape[0]):
            for cell in range(top):
                if cell_water[time, cell] == 0:
                    continue
                for k in range(TERMS):
                    terms[k] = states[time, TERMS * cell + k]
                drops, terms[0] = cell_number[time, cell], cell_water[time, cell]
                terms[1] = (drops - to_number[cell, 0] * terms[0]) / to_number[cell, 1]
                first, valid = cell * parts, True
                for part in range(parts):
                    i, count, held = first + part, 0, 0
                    for k in range(TERMS):
                        count += number_weights[cell, part, k] * terms[k]
                        held += water_weights[cell, part, k] * terms[k]
                    number[time, i], water[time, i] = count, held
                    valid = valid and count * masses[i] <= held <= count * masses[i + 1]
                if not valid:
                    power_law(law, drops, terms[0], edges[cell], edges[cell + 1])
                    blend(number, water, time, first, law, masses)
    return numbers, waters


cdef int fold_ripples(double *number, double *water, Py_ssize_t end, double ripple) except -1 nogil:
    """Gather the ripples ahead of the spectrum into its last cell that stands clear of them."""
    cdef Py_ssize_t cell
    cdef double deepest = 0, total = 0
    for cell in range(end):
        deepest, total = max(deepest, -water[cell]), total + water[cell]
    cdef double noise = min(CREST * deepest, ripple * total), own = water[end - 1]
    for cell in range(end - 1, 0, -1):
        if own > noise:
            break
        own = water[cell - 1]
        number[cell - 1], number[cell] = number[cell - 1] + number[cell], 0
        water[cell - 1], water[cell] = water[cell - 1] + water[cell], 0
    return 0


cdef double settle(double *water, Py_ssize_t first, Py_ssize_t end, double debt) noexcept nogil:
    """Pay what is below zero from smaller drops, or else from larger. Returns what is unpaid."""
    cdef Py_ssize_t cell
    for cell in range(end - 1, first - 1, -1):
        water[cell], debt = max(water[cell] + debt, 0.0), min(water[cell] + debt, 0.0)
    for cell in range(first, end):
        water[cell], debt = max(water[cell] + debt, 0.0), min(water[cell] + debt, 0.0)
    return debt


cdef int fit_numbers(
    double *number, double *water, const double *edges, Py_ssize_t first, Py_ssize_t end
) except -1 nogil:
    """Keep each mean mass inside its cell, by handing any excess of drops down to the next."""
    cdef Py_ssize_t cell
    cdef double wanted, excess = 0
    for cell in range(end - 1, first - 1, -1):
        wanted = number[cell] + excess
        number[cell] = min(max(wanted, water[cell] / edges[cell + 1]), water[cell] / edges[cell])
        excess = wanted - number[cell]
    return 0


cdef int blend(
    double[:, ::1] number,
    double[:, ::1] water,
    Py_ssize_t time,
    Py_ssize_t first,
    double[:, ::1] law,
    const double[::1] masses,
) except -1 nogil:
    """Move a cell's bins towards the power law until each has its mean mass between its edges."""
    cdef Py_ssize_t part, side, i
    cdef double slack, room, share = 0
    for part in range(law.shape[1]):
        for side in range(2):
            i = first + part
            slack = (1 - 2 * side) * (water[time, i] - number[time, i] * masses[i + side])
            if slack < 0:
                room = fabs(law[1, part] - law[0, part] * masses[i + side])
                share = max(share, slack / (slack - room))
    share = min(1.5 * share, 1.0)  # the least share would leave a notch down to zero
    for part in range(law.shape[1]):
        i = first + part
        number[time, i] = max((1 - share) * number[time, i] + share * law[0, part], 0.0)
        water[time, i] = max((1 - share) * water[time, i] + share * law[1, part], 0.0)
    return 0


cdef int power_law(
    double[:, ::1] law, double number, double water, double lowest, double highest
) except -1 nogil:
    """Share number and water, as rows 0 and 1, between the bins of the cell between two masses."""
    cdef Py_ssize_t _round, row, part, parts = law.shape[1]
    cdef double half = log(highest / lowest) / 2, offset = 0, z, size, miss, ratio, share, total
    if number > 0:
        offset = log(water / number / lowest) / half - 1
    offset = min(max(offset, 1 / STEEPEST - 1), 1 - 1 / STEEPEST)
    # The mean mass's place in the cell is nearly Langevin's function of the half change z.
    z = offset * (3 - offset * offset) / (1 - offset * offset)
    for _round in range(2):
        miss = log(sinhc(z + half / 2) / sinhc(z - half / 2)) / half - offset
        size = max(fabs(z), 1e-2)
        z -= miss * size * size / (1 - 1 / sinhc(size) ** 2)
    for row in range(2):
        ratio, share, total = exp((2 * z + (2 * row - 1) * half) / parts), 1, 0
        for part in range(parts):
            law[row, part], total, share = share, total + share, share * ratio
        total = (water if row else number) / total
        for part in range(parts):
            law[row, part] *= total
    return 0


cdef inline double sinhc(double z) noexcept nogil:
    """sinh z / z."""
    cdef double size = max(fabs(z), 1e-100), grown = expm1(size)
    return (grown + grown / (grown + 1)) / (2 * size)
