"""Runs a program's instructions on blocks of cells. The operations are in _operations.h."""

cimport cython

import numpy as np

cdef extern from "_operations.h" nogil:
    """
    SBRP_DISPATCH(interpret)
    """
    enum:
        SBRP_LANES
        SBRP_CELLS
    int interpret_at(int level, void *work) except -1
    void sbrp_execute(
        const Py_ssize_t *code, const Py_ssize_t *end, double *registers, Py_ssize_t width,
        Py_ssize_t cells, const double *weights, double *sums,
    )

# In the order of the enumeration in _operations.h.
OPERATIONS = (
    "add", "subtract", "multiply", "divide", "maximum", "minimum", "greater", "greater_equal",
    "where", "sqrt", "exp", "expm1", "log", "above", "below", "matmul", "transposed", "outer",
)
BLOCK = 64  # cells at a time: enough to hide the dispatch, and few enough for the cache
LANES = SBRP_LANES


@cython.final
cdef class Work:
    cdef:
        Py_ssize_t block
        const Py_ssize_t[::1] code, results
        const double[::1] weights
        const double[:, ::1] state
        const double[:, :, ::1] forcing
        double[:, ::1] registers, sums
        double[:, :, ::1] outputs


def run(
    code, constants, results, registers, weights, sums, state, forcing, outputs, block,
    int vector_level,
):
    """Fill `outputs`, [step, row, cell], and add to `sums`, [weight, lane]."""
    cdef Work work = Work()
    width = -(-block // SBRP_CELLS) * SBRP_CELLS
    spare = np.zeros(registers * width + 8)
    start = -spare.ctypes.data % 64 // 8  # on a cache line
    aligned = spare[start : start + registers * width].reshape(registers, width)
    inputs = len(state) + forcing.shape[1]
    aligned[inputs : inputs + len(constants)] = constants[:, None]
    # A spare element each, so that even an empty array has an address.
    work.code, work.weights = np.append(code, 0), np.append(weights, 0.0)
    work.sums = sums if sums.size else np.zeros((1, 1))
    work.results, work.registers, work.block = results, aligned, block
    work.state, work.forcing, work.outputs = state, forcing, outputs
    with nogil:
        interpret_at(vector_level, <void *>work)


cdef int run_blocks "interpret"(void *work) except -1 nogil:
    cdef Py_ssize_t first = 0, cells = (<Work>work).outputs.shape[2]
    while first < cells:
        run_block(<Work>work, first, min((<Work>work).block, cells - first))
        first += (<Work>work).block
    return 0


cdef inline int run_block(Work work, Py_ssize_t first, Py_ssize_t cells) except -1 nogil:
    cdef Py_ssize_t step, row, i, states = work.state.shape[0], width = work.registers.shape[1]
    cdef const double *source
    for step in range(work.outputs.shape[0]):
        for row in range(states + work.forcing.shape[1]):
            if row >= states:
                source = &work.forcing[step, row - states, first]
            elif step:
                source = &work.outputs[step - 1, row, first]
            else:
                source = &work.state[row, first]
            for i in range(cells):
                work.registers[row, i] = source[i]
            for i in range(cells, width):  # ordinary values, so that spare lanes are not slow
                work.registers[row, i] = source[cells - 1]
        sbrp_execute(
            &work.code[0], &work.code[work.code.shape[0] - 1], &work.registers[0, 0], width, cells,
            &work.weights[0], &work.sums[0, 0],
        )
        for row in range(work.results.shape[0]):
            source = &work.registers[work.results[row], 0]
            for i in range(cells):
                work.outputs[step, row, first + i] = source[i]
    return 0
