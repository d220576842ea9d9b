"""Runs a program's instructions on blocks of cells. The operations are in _operations.h."""

cimport cython
from libc.string cimport memcpy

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
    "where", "sqrt", "exp", "expm1", "log", "above", "below", "floor", "trunc", "look_up",
    "absolute", "tanh", "pow", "log1p", "erf", "erfc", "gamma", "gammaln", "sin", "cos", "arctan",
    "matmul", "transposed", "outer",
)
BLOCK = 64  # cells at a time: enough to hide the dispatch, and few enough for the cache
LANES = SBRP_LANES


@cython.final
cdef class Work:
    cdef:
        Py_ssize_t block, states
        const Py_ssize_t[::1] code, results
        const double[::1] weights
        Py_ssize_t[:, ::1] inputs  # each row's address, and its strides by step, group and cell
        double[:, ::1] registers, sums
        double[:, :, :, ::1] outputs


def run(
    code, constants, results, registers, weights, sums, inputs, states, outputs, block,
    int vector_level,
):
    """Fill `outputs`, [step, row, group, cell], and add to `sums`, [weight, lane].

    Each of the `inputs` is [step, group, cell]. The first `states` of them serve the first step.
    """
    cdef Work work = Work()
    cdef const double[:, :, :] view
    cdef Py_ssize_t row, axis
    width = -(-block // SBRP_CELLS) * SBRP_CELLS
    spare = np.empty(registers * width + 8)
    work.weights = spare
    start = 8 - <size_t>&work.weights[0] % 64 // 8  # on a cache line
    aligned = spare[start : start + registers * width].reshape(registers, width)
    aligned[len(inputs) : len(inputs) + len(constants)] = constants[:, None]
    work.code, work.results, work.weights, work.sums = code, results, weights, sums
    work.registers, work.outputs, work.block, work.states = aligned, outputs, block, states
    work.inputs = np.empty((len(inputs), 4), dtype=np.intp)
    for row in range(len(inputs)):
        view = inputs[row]
        work.inputs[row, 0] = <Py_ssize_t>&view[0, 0, 0]
        for axis in range(3):
            if view.shape[axis] not in (1, work.outputs.shape[axis + (axis > 0)]):
                raise ValueError("The rows of a program's inputs differ in shape.")
            work.inputs[row, axis + 1] = view.strides[axis] if view.shape[axis] > 1 else 0
    with nogil:
        interpret_at(vector_level, <void *>work)


cdef int run_blocks "interpret"(void *work) except -1 nogil:
    cdef Py_ssize_t group, first, cells = (<Work>work).outputs.shape[3]
    for group in range((<Work>work).outputs.shape[2]):
        first = 0
        while first < cells:
            run_block(<Work>work, group, first, min((<Work>work).block, cells - first))
            first += (<Work>work).block
    return 0


cdef inline int run_block(
    Work work, Py_ssize_t group, Py_ssize_t first, Py_ssize_t cells
) except -1 nogil:
    cdef Py_ssize_t step, row, i, stride, width = work.registers.shape[1]
    cdef const char *source
    cdef double *target
    for step in range(work.outputs.shape[0]):
        for row in range(work.inputs.shape[0]):
            target, stride = &work.registers[row, 0], work.inputs[row, 3]
            source = <const char *>work.inputs[row, 0] + step * work.inputs[row, 1]
            source += group * work.inputs[row, 2] + first * stride
            if step and row < work.states:
                source, stride = <const char *>&work.outputs[step - 1, row, group, first], 8
            if stride == 8:
                memcpy(target, source, 8 * cells)
            else:
                for i in range(cells):
                    target[i] = (<const double *>(source + i * stride))[0]
            for i in range(cells, width):  # ordinary values, so that spare lanes are not slow
                target[i] = target[cells - 1]
        sbrp_execute(
            &work.code[0], &work.code[work.code.shape[0] - 1], &work.registers[0, 0], width, cells,
            &work.weights[0], &work.sums[0, 0],
        )
        for row in range(work.results.shape[0]):
            target = &work.outputs[step, row, group, first]
            memcpy(target, &work.registers[work.results[row], 0], 8 * cells)
    return 0
