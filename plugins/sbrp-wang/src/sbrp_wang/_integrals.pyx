"""The collisions of each pair of bins, integrated exactly by Gauss's rules.

Inside a bin n(x) is a straight line, and on a pair of bins the kernel is bilinear. A drop's place
in its bin is its depth: how far its mass lies below the upper edge. Depths keep their digits when a
raindrop just under an edge collects a droplet 1e12 times lighter, where masses would not.
"""

cimport cython

import numpy as np

# Bins below this share of the water take no part, or products of tails would be slow denormals.
cdef double TRACE = 1e-60
# The narrowest line as a share of its bin. Narrower ones would be endlessly high.
cdef double NARROWEST = 1e-3

# Gauss-Legendre rules on [0, 1]. The weights of the two-point rule are both a half.
cdef double[2] TWO_POINTS = (np.polynomial.legendre.leggauss(2)[0] + 1) / 2
cdef double[4] FOUR_POINTS = (np.polynomial.legendre.leggauss(4)[0] + 1) / 2
cdef double[4] FOUR_WEIGHTS = np.polynomial.legendre.leggauss(4)[1] / 2

cdef struct Line:
    double edge, per_width  # the bin's upper edge, and one over its width
    double shallow, deep  # the depths between which it holds drops
    double density, slope  # n at `shallow`, and its change with depth
    double number[2]  # the integrals of n and of x n, weighted toward the upper and lower edge
    double water[2]

cdef struct Corners:  # the kernel at the edges of the small and the large bin
    double upper_upper, upper_lower, lower_upper, lower_lower

cdef struct Flow:
    double number, water


@cython.final
cdef class BinIntegrals:
    """The tables and scratch space of one run. The rates run on past the grid, for the overflow."""

    cdef:
        Py_ssize_t bins
        Py_ssize_t[::1] offset
        double[::1] edges, number_rate, water_rate
        double[:, ::1] kernel
        Line[::1] lines

    def __init__(self, edges, kernel, bins_per_doubling):
        self.bins, self.kernel = len(edges) - 1, kernel
        beyond = edges[self.bins] * np.exp2(np.arange(1, bins_per_doubling + 1) / bins_per_doubling)
        self.edges = np.append(edges, beyond)
        # How many bins above the larger drop's the lightest product lands depends on j - i alone.
        position = bins_per_doubling * np.log1p(edges[0] / edges) / np.log(2)
        position[0] = bins_per_doubling  # exactly, whatever the logarithms rounded to
        self.offset = position.astype(np.intp)
        self.number_rate, self.water_rate = np.zeros((2, len(self.edges)))
        self.lines = np.zeros(self.bins, [
            *((name, float) for name in "edge per_width shallow deep density slope".split()),
            ("number", float, 2),
            ("water", float, 2),
        ])

    def euler_step(self, const double[:, ::1] moments, double dt):
        """The number and water, [2, bin + overflow], after a forward Euler step."""
        result = np.array(moments)
        cdef double[:, ::1] later = result
        cdef double floor = TRACE * result[1].sum() + 1e-300
        with nogil:
            find_rates(self, moments, floor)
            apply_rates(self, later, dt)
        return result


cdef int find_rates(BinIntegrals run, const double[:, ::1] moments, double floor) except -1 nogil:
    cdef Py_ssize_t i, j
    run.number_rate[:] = 0
    run.water_rate[:] = 0
    for j in range(run.bins):
        if moments[1, j] > floor:
            run.lines[j] = fit_line(run.edges[j], run.edges[j + 1], moments[0, j], moments[1, j])
            for i in range(j + 1):
                if moments[1, i] > floor:
                    collide(run, i, j)
    return 0


cdef inline Line fit_line(double lower, double upper, double number, double water) noexcept nogil:
    """The line with this number and water that is nowhere negative, on all or part of the bin."""
    cdef Line line
    cdef double width = upper - lower, depth, drops, far
    cdef double mean = min(max(upper - water / number, NARROWEST * width), (1 - NARROWEST) * width)
    cdef int point
    line.edge, line.per_width = upper, 1 / width
    line.shallow, line.deep = max(3 * mean - 2 * width, 0.0), min(3 * mean, width)
    width, mean = line.deep - line.shallow, mean - line.shallow
    line.density = 2 * number / width * (2 - 3 * mean / width)
    line.slope = 6 * number / width / width * (2 * mean / width - 1)
    line.number[0] = line.number[1] = line.water[0] = line.water[1] = 0
    for point in range(2):
        depth = line.shallow + width * TWO_POINTS[point]
        drops, far = width / 2 * density_at(&line, depth), depth * line.per_width
        line.number[0] += drops * (1 - far)
        line.number[1] += drops * far
        line.water[0] += drops * (1 - far) * (upper - depth)
        line.water[1] += drops * far * (upper - depth)
    return line


cdef inline double density_at(const Line *line, double depth) noexcept nogil:
    return line.density + line.slope * (depth - line.shallow)


cdef inline int collide(BinIntegrals run, Py_ssize_t i, Py_ssize_t j) except -1 nogil:
    """Add the rates of one pair, whose products fall in bin k or cross into bin k + 1."""
    cdef Py_ssize_t k = j + run.offset[j - i]
    cdef Line *small = &run.lines[i]
    cdef Line *large = &run.lines[j]
    cdef double once = 0.5 if i == j else 1.0  # a bin's pairs with itself would count twice
    cdef Corners kernel = Corners(
        once * run.kernel[j + 1, i + 1], once * run.kernel[j, i + 1],
        once * run.kernel[j + 1, i], once * run.kernel[j, i],
    )
    cdef double count = over_pair(&kernel, small.number, large.number)
    cdef double from_small = over_pair(&kernel, small.water, large.number), from_large
    cdef Flow crossing
    run.number_rate[i] -= count
    run.water_rate[i] -= from_small
    run.water_rate[k] += from_small
    if k != j:  # otherwise bin j's loss and its own gain cancel
        from_large = over_pair(&kernel, small.number, large.water)
        run.number_rate[j] -= count
        run.number_rate[k] += count
        run.water_rate[j] -= from_large
        run.water_rate[k] += from_large
    if i != j:
        crossing = beyond_edge(&kernel, small, large, run.edges[k + 1])
        run.number_rate[k] -= crossing.number
        run.number_rate[k + 1] += crossing.number
        run.water_rate[k] -= crossing.water
        run.water_rate[k + 1] += crossing.water
    return 0


cdef inline double over_pair(const Corners *kernel, double *small, double *large) noexcept nogil:
    return (
        small[0] * (kernel.upper_upper * large[0] + kernel.upper_lower * large[1])
        + small[1] * (kernel.lower_upper * large[0] + kernel.lower_lower * large[1])
    )


cdef inline Flow beyond_edge(
    const Corners *kernel, const Line *small, const Line *large, double edge
) noexcept nogil:
    """The products heavier than `edge`: those whose parents' depths add up to less than `room`."""
    cdef double room = small.edge - (edge - large.edge)
    # Small drops down to `whole` cross with every large drop, and those below `none` with none.
    cdef double whole = min(max(room - large.deep, small.shallow), small.deep)
    cdef double none = min(max(room - large.shallow, small.shallow), small.deep)
    cdef Flow flow = Flow(0, 0)
    if whole > small.shallow:
        add_zone(&flow, kernel, small, large, room, small.shallow, whole)
    if none > whole:
        add_zone(&flow, kernel, small, large, room, whole, none)
    flow.water += edge * flow.number
    return flow


cdef inline void add_zone(
    Flow *flow, const Corners *kernel, const Line *small, const Line *large,
    double room, double first, double last,
) noexcept nogil:
    """Add the crossings of small drops between two depths, with their mass beyond the edge.

    The integrand has degree 3 in the large drop's depth, and then degree 6 in the small one's.
    """
    cdef double depth, far, drops, span, at_upper, at_lower, inner, rate
    cdef double number[4]
    cdef double water[4]
    cdef int outer_point, inner_point
    for outer_point in range(4):
        depth = first + (last - first) * FOUR_POINTS[outer_point]
        span = min(room - depth, large.deep) - large.shallow
        drops = FOUR_WEIGHTS[outer_point] * (last - first) * density_at(small, depth) * span / 2
        far = depth * small.per_width
        at_upper = kernel.upper_upper + far * (kernel.lower_upper - kernel.upper_upper)
        at_lower = kernel.upper_lower + far * (kernel.lower_lower - kernel.upper_lower)
        number[outer_point] = water[outer_point] = 0
        for inner_point in range(2):
            inner = large.shallow + span * TWO_POINTS[inner_point]
            rate = at_upper + inner * large.per_width * (at_lower - at_upper)
            rate *= drops * density_at(large, inner)
            number[outer_point] += rate
            water[outer_point] += rate * (room - depth - inner)
    flow.number += (number[0] + number[1]) + (number[2] + number[3])
    flow.water += (water[0] + water[1]) + (water[2] + water[3])


cdef int apply_rates(BinIntegrals run, double[:, ::1] moments, double dt) except -1 nogil:
    """Step the moments, leaving every bin with a mean mass inside it.

    A bin whose mean has passed its upper edge sends drops a third of the way into the next, as few
    as bring the mean back: a sudden move would look like an error at any step. An overdrawn bin
    hands on its debt. Water only ever moves up, so the bins above always hold enough to settle it.
    """
    cdef Py_ssize_t i
    cdef double number = 0, water = 0, kept_number, kept_water, upper, sent
    for i in range(run.bins):
        number += moments[0, i] + dt * run.number_rate[i]
        water += moments[1, i] + dt * run.water_rate[i]
        upper = run.edges[i + 1]
        if water <= 0:
            kept_number = kept_water = 0
        elif water <= number * upper:
            kept_number, kept_water = number, water
        else:
            sent = 3 * (water - number * upper) / (run.edges[i + 2] - upper)
            kept_number = max(number - sent, 0.0)
            kept_water = kept_number * upper
        moments[0, i], moments[1, i] = min(kept_number, kept_water / run.edges[i]), kept_water
        number, water = number - kept_number, water - kept_water
    for i in range(run.bins, run.water_rate.shape[0]):
        water += dt * run.water_rate[i]
    moments[1, run.bins] += max(water, 0.0)
    return 0
