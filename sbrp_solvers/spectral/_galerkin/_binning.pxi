# From a cell's coefficients to the number and water in the bins that divide it.
#
# Where a spectrum falls steeply the cell's curve can dip below zero. It is then blended with the
# power law that has the same number and water, so the bins are non-negative and keep both.

from libc.math cimport exp, expm1, fabs, log

import numpy as np

# Half the greatest change in ln(dm/dln x) across a cell; steeper would reach the denormals.
cdef double STEEPEST = 200


def fill_bins(
    const double[:, ::1] states,
    const double[:, :, ::1] number_weights,
    const double[:, :, ::1] water_weights,
    const double[::1] masses,
):
    """Number and water, [time, bin], for weights [cell, bin in it, term] and the bins' edges."""
    cdef Py_ssize_t cells = water_weights.shape[0], parts = water_weights.shape[1]
    cdef Py_ssize_t time, cell, part, k, first, i
    cdef double count, held, count_sum, cell_water, width, blend, slack
    numbers = np.empty((states.shape[0], cells * parts))
    waters = np.empty((states.shape[0], cells * parts))
    cdef double[:, ::1] number = numbers, water = waters, law = np.empty((2, parts))
    cdef bint valid
    for time in range(states.shape[0]):
        for cell in range(cells):
            first, cell_water = cell * parts, states[time, TERMS * cell]
            count_sum, valid = 0, True
            for part in range(parts):
                i, count, held = first + part, 0, 0
                for k in range(TERMS):
                    count += number_weights[cell, part, k] * states[time, TERMS * cell + k]
                    held += water_weights[cell, part, k] * states[time, TERMS * cell + k]
                number[time, i], water[time, i], count_sum = count, held, count_sum + count
                valid = valid and count * masses[i] <= held <= count * masses[i + 1]
            if valid:
                continue

            width = log(masses[first + parts] / masses[first])
            power_law(law, count_sum, cell_water, masses[first], width)
            blend = 0
            for part in range(parts):
                for k in range(2):  # the mean mass may pass neither edge of its bin
                    i = first + part
                    slack = (1 - 2 * k) * (water[time, i] - number[time, i] * masses[i + k])
                    if slack < 0:
                        held = fabs(law[1, part] - law[0, part] * masses[i + k])
                        blend = max(blend, slack / (slack - held))
            blend = min(1.5 * blend, 1.0)  # the least blend would leave a notch down to zero
            for part in range(parts):
                i = first + part
                number[time, i] = max((1 - blend) * number[time, i] + blend * law[0, part], 0.0)
                water[time, i] = max((1 - blend) * water[time, i] + blend * law[1, part], 0.0)
    return numbers, waters


cdef int power_law(
    double[:, ::1] law, double number, double water, double lowest, double width
) except -1:
    """Share number and water, as rows 0 and 1, between the bins of a cell `width` wide in ln x."""
    cdef Py_ssize_t _round, row, part, parts = law.shape[1]
    cdef double half = width / 2, offset = 0, z, size, miss, ratio, share, total
    if number > 0 and water > 0:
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


cdef inline double sinhc(double z) noexcept:
    """sinh z / z."""
    cdef double size = max(fabs(z), 1e-100), grown = expm1(size)
    return (grown + grown / (grown + 1)) / (2 * size)
