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

# Bins with less water than this, in kg/m3, stay as they are.
cdef double TRACE = 1e-50
# A step whose variance is below this share of r⁴ needs no correction.
cdef double SLIGHT = 1e-8


@cython.final
cdef class Nodes:
    """The grid, and one layer's numbers of drops and their corrections."""

    cdef:
        const double[::1] surface, mass, per_mass, ventilation
        double density  # mass over surface to the power 3/2
        double sheppard  # the variance of ln(surface) within a bin
        double[::1] number, taken
        double[:, ::1] correction
        Py_ssize_t[:, ::1] stencil
        Py_ssize_t corrected


def grow(water, surfaces, masses, ventilation, const double[:] growth, const double[:] variance):
    """Change the water, [bin, layer], as r², here `surfaces`, grows and diffuses in each layer."""
    cdef Nodes nodes = Nodes()
    nodes.surface, nodes.mass, nodes.per_mass = surfaces, masses, 1 / masses
    nodes.ventilation, nodes.density = ventilation, masses[0] / surfaces[0] ** 1.5
    nodes.sheppard = np.log(surfaces[1] / surfaces[0]) ** 2 / 12
    nodes.number, nodes.taken = np.empty((2, len(masses)))
    nodes.correction = np.empty((len(masses), 5))
    nodes.stencil = np.empty((len(masses), 5), dtype=np.intp)
    cdef double[:, :] layers = water.T
    cdef Py_ssize_t layer, i
    with nogil:
        for layer in range(layers.shape[0]):
            if fabs(growth[layer]) > 1e-12 * nodes.surface[0]:
                move(nodes, layers[layer], growth[layer], variance[layer])
                correct(nodes)
                for i in range(layers.shape[1]):
                    layers[layer, i] = nodes.number[i] * nodes.mass[i]


cdef int move(Nodes nodes, double[:] water, double growth, double spread) except -1 nogil:
    cdef Py_ssize_t i, middle = 0, lower = 0, upper = 0, last = water.shape[0] - 1
    cdef double number, mean, left, centre, right, down, up, second, lowest, variance, reach
    nodes.number[:], nodes.corrected = 0, 0
    for i in range(last + 1):
        number = water[i] * nodes.per_mass[i]
        mean = nodes.surface[i] + nodes.ventilation[i] * growth
        if water[i] < TRACE:
            nodes.number[i] += number
            continue
        # A bin holds a range of sizes, whose own variance grows with it (Sheppard's correction).
        variance = spread + nodes.sheppard * (mean**2 - nodes.surface[i] ** 2) if spread else 0.0
        reach = sqrt(3 * variance)  # the outer nodes of the Gauss–Hermite rule
        if variance > 0 and mean - reach < nodes.surface[0]:  # growing drops are never lost
            lowest = max(fabs(mean - reach), nodes.surface[0])
            lower = deposit(nodes, number / 6, lowest, lower)
            middle = deposit(nodes, number * 2 / 3, mean, middle)
            upper = deposit(nodes, number / 6, mean + reach, upper)
            continue
        middle = nearest(nodes, mean, middle)
        if variance > 0 and 0 < middle < last:
            lower = min(nearest(nodes, mean - reach, lower), middle - 1)
            upper = max(nearest(nodes, mean + reach, upper), middle + 1)
            centre = nodes.surface[middle]
            left, right = centre - nodes.surface[lower], nodes.surface[upper] - centre
            second = variance + (mean - centre) ** 2
            down = (second - (mean - centre) * right) / (left * (left + right))
            up = (second + (mean - centre) * left) / (right * (left + right))
            if down < 0 and lower + 1 == middle == upper - 1:
                down, up = 0, (mean - centre) / right
            if down >= 0 and up >= 0 and down + up <= 1:
                nodes.number[lower] += number * down
                nodes.number[middle] += number * (1 - (down + up))
                nodes.number[upper] += number * up
                if variance > SLIGHT * mean * mean and 2 * lower >= middle >= 2 * upper - last:
                    propose(nodes, lower, middle, upper, number, down, up, mean - centre, variance)
                continue
        if mean > 0:
            deposit(nodes, number, mean, middle)
    return 0


cdef inline int propose(
    Nodes nodes, Py_ssize_t lower, Py_ssize_t middle, Py_ssize_t upper, double number,
    double down, double up, double offset, double variance,
) except -1 nogil:
    """Note the change from three nodes to five: Lagrange's weights for the moments that lack."""
    cdef Py_ssize_t j, k, row = nodes.corrected
    cdef double y[5]
    cdef double second, third, fourth, product, others, pairs
    nodes.stencil[row, 0], nodes.stencil[row, 4] = 2 * lower - middle, 2 * upper - middle
    nodes.stencil[row, 1], nodes.stencil[row, 2], nodes.stencil[row, 3] = lower, middle, upper
    for j in range(5):
        y[j] = nodes.surface[nodes.stencil[row, j]] - nodes.surface[middle]
    second = offset**2 + variance - down * y[1] ** 2 - up * y[3] ** 2
    third = offset * (offset**2 + 3 * variance) - down * y[1] ** 3 - up * y[3] ** 3
    fourth = offset**4 + 3 * variance * (2 * offset**2 + variance)
    fourth = fourth - down * y[1] ** 4 - up * y[3] ** 4
    for j in range(5):
        product, others, pairs = 1, 0, 0
        for k in range(5):
            if k != j:
                product *= y[j] - y[k]
                pairs, others = pairs + others * y[k], others + y[k]
        nodes.correction[row, j] = number * (fourth - third * others + second * pairs) / product
    nodes.corrected += 1
    return 0


cdef inline int correct(Nodes nodes) except -1 nogil:
    """Apply of each correction the share that every node it takes from can give."""
    cdef Py_ssize_t row, j, k
    cdef double share
    nodes.taken[:] = 0
    for row in range(nodes.corrected):
        for j in range(5):
            nodes.taken[nodes.stencil[row, j]] -= min(nodes.correction[row, j], 0.0)
    for k in range(nodes.taken.shape[0] if nodes.corrected else 0):
        nodes.taken[k] = 0.999 * nodes.number[k] / max(nodes.taken[k], 1e-200)
    for row in range(nodes.corrected):
        share = 1
        for j in range(5):
            if nodes.correction[row, j] < 0:
                share = min(share, nodes.taken[nodes.stencil[row, j]])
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
    Nodes nodes, double number, double surface, Py_ssize_t near
) except -1 nogil:
    """Share equal drops between the two nodes around them. Off the grid, only water is kept."""
    cdef double mass = nodes.density * surface * sqrt(surface), share
    cdef Py_ssize_t k = nearest(nodes, surface, near)
    k -= mass < nodes.mass[k]
    if k < 0 or k + 1 == nodes.mass.shape[0]:
        k = max(k, 0)
        nodes.number[k] += number * mass * nodes.per_mass[k]
        return k
    share = min((mass - nodes.mass[k]) / (nodes.mass[k + 1] - nodes.mass[k]), 1.0)
    share = max(share, 0.0)
    nodes.number[k] += number * (1 - share)
    nodes.number[k + 1] += number * share
    return k
