# The Gauss sums that fill the table.


def add_integrals(double[:, :, ::1] blocks, const Py_ssize_t[:, ::1] origin, cells, samples):
    """Add what the samples give to the blocks at ``origin[source, target] + partner``."""
    cdef const Py_ssize_t[::1] larges = samples.large, smalls = samples.small
    cdef const Py_ssize_t[::1] targets = samples.target
    cdef const double[:, :, ::1] xs = samples.x, ys = samples.y, weights = samples.weight
    cdef const double[:, :, ::1] basis = cells.basis
    cdef const double[::1] middle = cells.middle, half = cells.half, width = cells.width
    cdef Py_ssize_t piece, large, small, target, above = cells.width.size, row, node, a, b, k
    cdef double x, y, z, z_sum, per_half, scale, rate
    cdef double of_x[TERMS]
    cdef double of_y[TERMS]
    cdef double lost[TERMS]
    cdef double gained[TERMS]
    cdef double collisions[TERMS]
    cdef double loss[PAIRS]
    cdef double gain[PAIRS]
    with nogil:
        for piece in range(xs.shape[0]):
            large, small, target = larges[piece], smalls[piece], targets[piece]
            per_half, scale = 1 / half[large], 1 / (width[large] * width[small])
            for row in range(xs.shape[1]):
                y = ys[piece, row, 0]
                evaluate(basis, small, (y - middle[small]) / half[small], of_y)
                for k in range(PAIRS):
                    loss[k] = gain[k] = collisions[k % TERMS] = gained[k % TERMS] = 0
                for node in range(xs.shape[2]):
                    x = xs[piece, row, node]
                    z = (x - middle[large]) * per_half
                    evaluate(basis, large, z, of_x)
                    if target == large:
                        # Loss and gain all but cancel, so their difference stands as the loss.
                        z_sum = z + y * per_half
                        for k in range(TERMS):
                            lost[k] = -y * per_half * (
                                basis[large, k, 1] + basis[large, k, 2] * (z + z_sum)
                                + basis[large, k, 3] * (z * (z + z_sum) + z_sum * z_sum)
                            )
                    else:
                        for k in range(TERMS):
                            lost[k] = of_x[k]
                        if target == above:  # the overflow is water alone
                            gained[0] = x + y
                        else:
                            evaluate(basis, target, (x + y - middle[target]) / half[target], gained)
                    for a in range(TERMS):
                        rate = weights[piece, row, node] * scale / (x * y * x * y) * of_x[a]
                        collisions[a] += rate
                        for k in range(TERMS):
                            loss[TERMS * a + k] += rate * lost[k]
                            gain[TERMS * a + k] += rate * gained[k]
                for b in range(TERMS):
                    for k in range(PAIRS):
                        blocks[origin[large, large] + small, b, k] -= of_y[b] * loss[k]
                    for k in range(PAIRS):
                        blocks[origin[large, target] + small, b, k] += of_y[b] * gain[k]
                    for a in range(TERMS):
                        rate = collisions[b] * of_y[a]
                        for k in range(TERMS):
                            blocks[origin[small, small] + large, b, TERMS * a + k] -= rate * of_y[k]


cdef inline int evaluate(
    const double[:, :, ::1] basis, Py_ssize_t cell, double z, double *values
) except -1 nogil:
    cdef Py_ssize_t k
    for k in range(TERMS):
        values[k] = basis[cell, k, 0] + z * (
            basis[cell, k, 1] + z * (basis[cell, k, 2] + z * basis[cell, k, 3])
        )
    return 0
