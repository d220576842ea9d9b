"""Growth and evaporation on a grid of one moment a bin, at any length of step.

Each bin's drops go to three nodes, with the mean and the variance of their new r². Where a share
would be negative, they go to the two nodes around their new mass, which keeps number and water.

Three nodes leave the tail too heavy, and the tail decides when rain starts. So a correction on five
nodes gives the step the third and fourth moments of a Gaussian, as far as no bin turns negative
(Zalesak's flux-corrected transport).
"""

cimport cython
from libc.math cimport fabs, sqrt

import numpy as np

cdef extern from "_dispatch.h" nogil:
    """
    SBRP_DISPATCH(grow_layers)
    """
    int grow_layers_at(int level, void *work) except -1

# In kg/m3, a raindrop in a million cubic kilometres. A bin with less evaporates, so that tails end.
cdef double TRACE = 1e-20
# A step whose variance is below this share of r⁴ needs no correction.
cdef double SLIGHT = 1e-8


@cython.final
cdef class Nodes:
    """The grid, and one layer's drops and their corrections."""

    cdef:
        const double[::1] surface, mass, per_mass, ventilation, droplets, growth, broadening
        double density  # mass over surface to the power 3/2
        double sheppard  # the variance of ln(surface) within a bin
        double[:, :] water
        double[::1] before, number, taken
        double[:, ::1] correction
        Py_ssize_t[:, ::1] stencil
        Py_ssize_t corrected


def grow(water, surfaces, masses, ventilation, in_cloud, growth, broadening, int vector_level):
    """Change the water, [bin, layer], as `Microphysics.grow` says. `surfaces` is r²."""
    cdef Nodes nodes = Nodes()
    nodes.surface, nodes.mass, nodes.per_mass = surfaces, masses, 1 / masses
    nodes.ventilation, nodes.density = ventilation, masses[0] / surfaces[0] ** 1.5
    nodes.sheppard = np.log(surfaces[1] / surfaces[0]) ** 2 / 12
    nodes.water, nodes.droplets, nodes.growth = water, in_cloud, growth
    nodes.broadening = broadening
    nodes.before, nodes.number, nodes.taken = np.empty((3, len(masses)))
    nodes.correction = np.empty((len(masses), 5))
    nodes.stencil = np.empty((len(masses), 5), dtype=np.intp)
    with nogil:
        grow_layers_at(vector_level, <void *>nodes)


cdef int run_layers "grow_layers"(void *work) except -1 nogil:
    cdef Py_ssize_t layer
    for layer in range((<Nodes>work).water.shape[1]):
        if fabs((<Nodes>work).growth[layer]) > 1e-12 * (<Nodes>work).surface[0]:
            grow_layer(<Nodes>work, layer)
    return 0


cdef inline int grow_layer(Nodes nodes, Py_ssize_t layer) except -1 nogil:
    cdef Py_ssize_t i, end = 0, bins = nodes.mass.shape[0]
    cdef double growth = nodes.growth[layer], droplets = 1e-300, surface = 0, spread = 0, held
    for i in range(bins):
        held = nodes.water[i, layer]
        nodes.before[i] = held * nodes.per_mass[i] if held >= TRACE else 0.0
        end = i + 1 if held else end
    if not end:
        return 0
    if growth > 0:
        for i in range(end):
            droplets += nodes.droplets[i] * nodes.before[i]
            surface += nodes.droplets[i] * nodes.before[i] * nodes.surface[i]
        spread = nodes.broadening[layer] * growth * (surface / droplets + growth / 2)
    move(nodes, end, growth, spread)
    correct(nodes)
    for i in range(bins):
        if i < end or nodes.number[i]:
            nodes.water[i, layer] = nodes.number[i] * nodes.mass[i]
    return 0


cdef inline int move(Nodes nodes, Py_ssize_t end, double growth, double spread) except -1 nogil:
    cdef Py_ssize_t i, middle = 0, lower = 0, upper = 0, last = nodes.mass.shape[0] - 1
    cdef double number, mean, left, offset, right, down, up, second, lowest, variance, reach
    nodes.corrected = 0
    for i in range(last + 1):
        nodes.number[i] = 0
    for i in range(end):
        number, mean = nodes.before[i], nodes.surface[i] + nodes.ventilation[i] * growth
        if not (number and mean > 0):
            continue
        if not spread:
            middle = deposit(nodes, number, mean, middle)
            continue
        # A bin holds a range of sizes, whose own variance grows with it (Sheppard's correction).
        variance = spread + nodes.sheppard * (mean * mean - nodes.surface[i] * nodes.surface[i])
        reach = sqrt(3 * variance)  # the outer nodes of the Gauss–Hermite rule
        if mean - reach < nodes.surface[0]:  # growing drops are never lost
            lowest = max(fabs(mean - reach), nodes.surface[0])
            lower = deposit(nodes, number * (1.0 / 6), lowest, lower)
            middle = deposit(nodes, number * (2.0 / 3), mean, middle)
            upper = deposit(nodes, number * (1.0 / 6), mean + reach, upper)
            continue
        middle = nearest(nodes, mean, middle)
        if 0 < middle < last:
            lower = min(nearest(nodes, mean - reach, lower), middle - 1)
            upper = max(nearest(nodes, mean + reach, upper), middle + 1)
            offset = mean - nodes.surface[middle]
            left = nodes.surface[middle] - nodes.surface[lower]
            right = nodes.surface[upper] - nodes.surface[middle]
            second = variance + offset * offset
            down = (second - offset * right) / (left * (left + right))
            up = (second + offset * left) / (right * (left + right))
            if down < 0 and lower + 1 == middle == upper - 1:
                down, up = 0, offset / right
            if down >= 0 and up >= 0 and down + up <= 1:
                nodes.number[lower] += number * down
                nodes.number[middle] += number * (1 - (down + up))
                nodes.number[upper] += number * up
                if variance > SLIGHT * mean * mean and 2 * lower >= middle >= 2 * upper - last:
                    propose(nodes, lower, middle, upper, number, down, up, offset, variance)
                continue
        deposit(nodes, number, mean, middle)
    return 0


cdef inline int propose(
    Nodes nodes, Py_ssize_t lower, Py_ssize_t middle, Py_ssize_t upper, double number,
    double down, double up, double offset, double variance,
) except -1 nogil:
    """Note the change from three nodes to five: Lagrange's weights for the moments that lack."""
    cdef Py_ssize_t j, row = nodes.corrected
    cdef Py_ssize_t[4] outer = [2 * lower - middle, lower, upper, 2 * upper - middle]
    cdef double[4] y
    cdef double second, third, fourth, a, b, c, own, total = 0, squared = offset * offset
    for j in range(4):
        y[j] = nodes.surface[outer[j]] - nodes.surface[middle]
    down, up = down * y[1] * y[1], up * y[2] * y[2]
    second = squared + variance - down - up
    third = offset * (squared + 3 * variance) - down * y[1] - up * y[2]
    fourth = squared * squared + 3 * variance * (2 * squared + variance)
    fourth -= down * y[1] * y[1] + up * y[2] * y[2]
    for j in range(4):
        a, b, c = y[(j + 1) & 3], y[(j + 2) & 3], y[(j + 3) & 3]
        own = number * (fourth - third * (a + b + c) + second * (a * b + (a + b) * c))
        own /= (y[j] * (y[j] - a)) * ((y[j] - b) * (y[j] - c))
        nodes.stencil[row, j], nodes.correction[row, j] = outer[j], own
        total += own
    nodes.stencil[row, 4], nodes.correction[row, 4] = middle, -total
    nodes.corrected += 1
    return 0


cdef inline int correct(Nodes nodes) except -1 nogil:
    """Apply of each correction the share that every node it takes from can give."""
    cdef Py_ssize_t row, j, k
    cdef double share, given
    if not nodes.corrected:
        return 0
    for k in range(nodes.taken.shape[0]):
        nodes.taken[k] = 1e-200
    for row in range(nodes.corrected):
        for j in range(5):
            nodes.taken[nodes.stencil[row, j]] -= min(nodes.correction[row, j], 0.0)
    for k in range(nodes.taken.shape[0]):
        nodes.taken[k] = 0.999 * nodes.number[k] / nodes.taken[k]
    for row in range(nodes.corrected):
        share = 1
        for j in range(5):
            given = nodes.taken[nodes.stencil[row, j]]
            share = min(share, given if nodes.correction[row, j] < 0 else 1.0)
        for j in range(5):
            nodes.number[nodes.stencil[row, j]] += share * nodes.correction[row, j]
    return 0


cdef inline Py_ssize_t nearest(Nodes nodes, double surface, Py_ssize_t k) except -1 nogil:
    """The node nearest to this r², sought from node k."""
    while k + 1 < nodes.surface.shape[0] and nodes.surface[k] + nodes.surface[k + 1] < 2 * surface:
        k += 1
    while k > 0 and nodes.surface[k - 1] + nodes.surface[k] > 2 * surface:
        k -= 1
    return k


cdef inline Py_ssize_t deposit(
    Nodes nodes, double number, double surface, Py_ssize_t k
) except -1 nogil:
    """Share equal drops between the two nodes around them, of which the lower is sought from k and
    returned. Off the grid, only water is kept."""
    cdef double mass = nodes.density * surface * sqrt(surface), share
    cdef Py_ssize_t last = nodes.surface.shape[0] - 1
    while k < last and nodes.surface[k + 1] <= surface:
        k += 1
    while k > 0 and nodes.surface[k] > surface:
        k -= 1
    if k == last or surface < nodes.surface[0]:
        nodes.number[k] += number * mass * nodes.per_mass[k]
        return k
    share = min((mass - nodes.mass[k]) / (nodes.mass[k + 1] - nodes.mass[k]), 1.0)
    share = max(share, 0.0)
    nodes.number[k] += number * (1 - share)
    nodes.number[k + 1] += number * share
    return k
