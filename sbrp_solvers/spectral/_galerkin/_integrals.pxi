# The Gauss sums that fill the table. They are taken over powers of z, the place of a mass in its
# cell, and turned into the cells' own functions once for each piece.

from libc.string cimport memset

cdef enum:
    POWERS = 7  # of z in a product of two cubics

cdef enum:  # whose moments change: the larger drop's cell, the product's, the smaller drop's
    LARGER, PRODUCT, SMALLER, ROLES


def add_integrals(double[:, ::1] blocks, const Py_ssize_t[:, ::1] origin, cells, samples):
    """Add what the samples give to the blocks at ``origin[source, target] + partner``."""
    cdef const Py_ssize_t[::1] larges = samples.large, smalls = samples.small
    cdef const Py_ssize_t[::1] targets = samples.target
    cdef const double[:, :, ::1] xs = samples.x, ys = samples.y, weights = samples.weight
    cdef const double[:, :, ::1] basis = cells.basis
    cdef const double[::1] middle = cells.middle, half = cells.half, width = cells.width
    cdef Py_ssize_t piece, large, small, target, into, above = cells.width.size, row, node, a, b, k
    cdef double x, y, z, z_sum, rate, per_large, per_target, scale
    cdef double of_x[POWERS]
    cdef double of_y[POWERS]
    cdef double of_sum[TERMS]
    cdef double gain[TERMS][TERMS]
    cdef double sums[ROLES][TERMS][TERMS][TERMS]
    with nogil:
        for piece in range(xs.shape[0]):
            large, small, target = larges[piece], smalls[piece], targets[piece]
            into = min(target, above - 1)  # the last cell's first function serves the overflow
            per_large, per_target = 1 / half[large], 1 / half[into]
            scale = 1 / (width[large] * width[small])
            memset(sums, 0, sizeof(sums))
            for row in range(xs.shape[1]):
                y = ys[piece, row, 0]
                memset(gain, 0, sizeof(gain))
                memset(of_x, 0, sizeof(of_x))
                for node in range(xs.shape[2]):
                    x = xs[piece, row, node]
                    z, z_sum = (x - middle[large]) * per_large, (x + y - middle[into]) * per_target
                    if target == large:
                        # Gain and loss all but cancel, so their difference is taken by hand.
                        of_sum[0], of_sum[1] = 0, y * per_large
                        of_sum[2] = of_sum[1] * (z + z_sum)
                        of_sum[3] = of_sum[2] * z + of_sum[1] * z_sum * z_sum
                    else:
                        of_sum[0], of_sum[1] = 1, z_sum
                        of_sum[2], of_sum[3] = z_sum * z_sum, z_sum * z_sum * z_sum
                    rate = weights[piece, row, node] * scale / (x * y * x * y)
                    for a in range(POWERS):
                        if a < TERMS:
                            for k in range(TERMS):
                                gain[a][k] += rate * of_sum[k]
                        of_x[a], rate = of_x[a] + rate, rate * z
                of_y[0], z = 1, (y - middle[small]) / half[small]
                for b in range(1, POWERS):
                    of_y[b] = of_y[b - 1] * z
                for b in range(TERMS):
                    for a in range(TERMS):
                        for k in range(TERMS):
                            sums[LARGER][b][a][k] -= of_y[b] * of_x[a + k]
                            sums[PRODUCT][b][a][k] += of_y[b] * gain[a][k]
                            sums[SMALLER][b][a][k] -= of_x[b] * of_y[a + k]

            row = origin[large, target] + small
            add_block(blocks, row, &sums[PRODUCT][0][0][0], basis, small, large, into)
            if target == above:
                for k in range(BLOCK):
                    blocks[row, k] = 0 if k % TERMS else blocks[row, k]
            if target != large:
                row = origin[large, large] + small
                add_block(blocks, row, &sums[LARGER][0][0][0], basis, small, large, large)
            row = origin[small, small] + large
            add_block(blocks, row, &sums[SMALLER][0][0][0], basis, large, small, small)


cdef int add_block(
    double[:, ::1] blocks,
    Py_ssize_t row,
    double *sums,
    const double[:, :, ::1] basis,
    Py_ssize_t partner,
    Py_ssize_t source,
    Py_ssize_t target,
) except -1 nogil:
    cdef double turned[BLOCK]
    cdef Py_ssize_t k
    turn(sums, turned, &basis[partner, 0, 0])
    turn(turned, sums, &basis[source, 0, 0])
    turn(sums, turned, &basis[target, 0, 0])
    for k in range(BLOCK):
        blocks[row, k] += turned[k]
    return 0


cdef void turn(const double *block, double *turned, const double *basis) noexcept nogil:
    """Take a block's first axis from powers to a cell's functions, and move that axis last."""
    cdef Py_ssize_t rest, k
    for rest in range(PAIRS):
        for k in range(TERMS):
            turned[TERMS * rest + k] = (
                basis[TERMS * k] * block[rest]
                + basis[TERMS * k + 1] * block[PAIRS + rest]
                + basis[TERMS * k + 2] * block[2 * PAIRS + rest]
                + basis[TERMS * k + 3] * block[3 * PAIRS + rest]
            )
