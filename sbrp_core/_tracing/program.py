"""A traced formula, run over many cells and steps without Python."""

import functools
import itertools
import math
import traceback
from collections.abc import Callable, Iterable, Sequence
from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbrp_core._base.quantities import Array
from sbrp_core._tracing import _interpreter
from sbrp_core._tracing.graph import Graph, Node
from sbrp_core._tracing.traced import Traced
from sbrp_core._tracing.vectors import vector_level

_CODES = {name: code for code, name in enumerate(_interpreter.OPERATIONS)}
_CODES["copy"] = _CODES["maximum"]  # of a value and itself; it has no derivative


@final
class Program:
    """A function from rows of inputs to rows of outputs, cell by cell. `trace` makes it.

    Matrices in the formula are kept by reference, so a fit may change them in place.
    """

    def __init__(
        self, graph: Graph, inputs: int, outputs: Sequence[int], sums: Sequence[int] = ()
    ) -> None:
        self._graph, self._inputs, self._sums = graph, inputs, list(sums)
        self.outputs = list(outputs)
        """The index in `nodes` of each output."""
        self.nodes: dict[int, Node] = {
            index: graph.nodes[index] for index in graph.needed_for([*outputs, *sums])
        }
        """``(operation, detail, *operands)`` by index, in the order of evaluation. The detail is
        a constant's value, the position of an input or of a product's row, or a matrix's index."""
        self.matrices = graph.matrices
        """The matrices that the formula multiplies by."""

    def __call__(self, inputs: Iterable[ArrayLike]) -> Array:
        """The outputs, [row, ..., cell], for rows of inputs that broadcast against each other."""
        if isinstance(inputs, np.ndarray) and inputs.ndim > 1:
            cells = inputs.shape[1:]
            rows: Any = np.asarray(inputs, dtype=float)[:, None]
        else:
            rows = [np.asarray(row, dtype=float)[None] for row in inputs]
            cells = np.broadcast_shapes(*(row.shape[1:] for row in rows))
        result: Array = self._run(np.empty((0, *cells)), rows, 1)[0][0]
        return result

    def iterate(self, state: Array, forcing: Array) -> Array:
        """The outputs of successive steps, [step, row, ..., cell].

        The first inputs are the `state`, which each step replaces by its first outputs. The other
        inputs are the `forcing`, [step, row, ..., cell].
        """
        return self._run(state, forcing.swapaxes(0, 1), len(forcing))[0]

    def gradient(
        self,
        state: Array,
        forcing: Array,
        outputs: Array,
        seeds: Array,
        detached: Sequence[Array] = (),
    ) -> list[Array]:
        """The derivative of Σ seeds × outputs by each matrix, for what `iterate` returned.

        What the `detached` matrices multiply counts as constant.
        """
        held = tuple(any(matrix is other for other in detached) for matrix in self.matrices)
        earlier = np.concatenate([state[None], outputs[:-1, : len(state)]])
        rows = [row for part in (earlier, forcing, seeds) for row in part[::-1].swapaxes(0, 1)]
        return self._adjoint(len(state), held)._run(np.zeros_like(state), rows, len(forcing))[1]

    @functools.cached_property
    def _adjoint(self) -> Callable[[int, tuple[bool, ...]], "Program"]:
        @functools.cache
        def build(states: int, held: tuple[bool, ...]) -> Program:
            """Its state is the adjoint of this one's; its forcing, the inputs and then seeds."""
            graph = Graph()
            graph.matrices = self.matrices
            copies: dict[int, int] = {}
            for index, (operation, detail, *operands) in self.nodes.items():
                detail = detail + states if operation == "input" else detail
                sources = [copies[operand] for operand in operands]
                if operation == "matmul" and held[detail]:
                    sources = [graph.node("copy", None, source) for source in sources]
                copies[index] = graph.node(operation, detail, *sources)
            seeds = [
                graph.apply(
                    "add",
                    graph.node("input", states + self._inputs + row),
                    graph.node("input", row) if row < states else graph.constant(0),
                )
                for row in range(len(self.outputs))
            ]
            wanted = [graph.node("input", states + row) for row in range(states)]
            adjoints, sums = graph.adjoint(
                [copies[output] for output in self.outputs], seeds, wanted
            )
            return Program(graph, states + self._inputs + len(seeds), adjoints, sums)

        return build

    def _run(self, state: Array, forcing: Iterable[Array], steps: int) -> tuple[Array, list[Array]]:
        """Each row of `forcing` has steps on its first axis, and broadcasts against the state."""
        cells = state.shape[1:]
        outputs = np.empty((steps, len(self.outputs), *cells))
        weights = np.concatenate([[0.0], *(matrix.ravel() for matrix in self.matrices)])
        sums = np.zeros((weights.size if self._sums else 1, _interpreter.LANES))
        # Neighbours along the last axis must be in one block. Otherwise any split serves.
        width = cells[-1] if self._has_shifts else math.prod(cells)

        def in_groups(row: Array) -> Array:
            """As [step, group, cell], where an axis of one entry stands for all."""
            if row.size == len(row) or row.shape[1:] == (width,):
                return row.reshape(len(row), 1, -1)
            if row.shape[1:] != cells and (row.ndim, len(cells), width) != (3, 2, cells[-1]):
                row = np.broadcast_to(row, (len(row), *cells))
            return row.reshape(len(row), -1, width) if row.shape[1:] == cells else row

        if steps and math.prod(cells):
            groups = math.prod(cells) // width
            rows = [
                row
                for part in (state[:, None], forcing)
                for row in (  # a whole array at once costs a tenth as much
                    np.asarray(part, dtype=float).reshape(*part.shape[:2], groups, width)
                    if isinstance(part, np.ndarray) and part.shape[2:] == cells
                    else (in_groups(np.asarray(row, dtype=float)) for row in part)
                )
            ]
            if len(rows) != self._inputs or len(state) > len(self.outputs):
                raise ValueError(f"The program takes {self._inputs} rows, and gives its state.")
            grouped = outputs.reshape(steps, len(self.outputs), groups, width)
            block = width if self._has_shifts else min(width, _interpreter.BLOCK)
            _interpreter.run(
                *self._assembled, weights, sums, rows, len(state), grouped, block, vector_level()
            )
        if not self._sums:
            return outputs, []
        parts = np.split(sums.sum(axis=1), self._offsets[:-1])[1:]
        shapes = (matrix.shape for matrix in self.matrices)
        return outputs, list(map(np.reshape, parts, shapes))

    @functools.cached_property
    def _has_shifts(self) -> bool:
        return any(node[0] in ("above", "below") for node in self.nodes.values())

    @functools.cached_property
    def _offsets(self) -> list[int]:
        """Where each matrix starts among the weights, whose first entry is spare."""
        return list(itertools.accumulate((matrix.size for matrix in self.matrices), initial=1))

    @functools.cached_property
    def _assembled(self) -> tuple[NDArray[np.intp], Array, NDArray[np.intp], int]:
        """The instructions, the constants, the outputs' registers and the count of registers.

        Inputs take the first registers, then constants, then one that takes unused rows. Other
        registers are used again once their value is not needed, so that they stay in the cache.
        """
        last_use = {operand: index for index, node in self.nodes.items() for operand in node[2:]}
        last_use |= dict.fromkeys(self.outputs, -1)
        constants: list[float] = []
        registers, rows = {}, {}
        for index, (operation, detail, *operands) in self.nodes.items():
            if operation == "input":
                registers[index] = detail
            elif operation == "constant":
                registers[index] = self._inputs + len(constants)
                constants.append(detail)
            elif operation == "row":
                rows[operands[0], detail] = index
        unused = highest = self._inputs + len(constants)
        free: list[int] = []

        def allocate(index: int | None) -> int:
            nonlocal highest
            if index is None:
                return unused
            registers[index] = free.pop() if free else (highest := highest + 1)
            return int(registers[index])

        code: list[int] = []
        for index, (operation, detail, *operands) in self.nodes.items():
            if operation in ("input", "constant", "row"):
                continue
            sources = [registers[operand] for operand in operands]
            if detail is None:
                code += [_CODES[operation], allocate(index), *(sources * 3)[:3]]
            else:
                shape = self.matrices[detail].shape
                made = {"matmul": shape[0], "transposed": shape[1], "outer": 0}[operation]
                targets = [allocate(rows.get((index, row))) for row in range(made)]
                code += [_CODES[operation], self._offsets[detail], *shape, 0, *targets, *sources]
            free += {
                registers[operand]
                for operand in operands
                if last_use[operand] == index and registers[operand] > unused
            }
        code.append(0)  # so that even an empty program has an address
        results = np.array([registers[index] for index in self.outputs], dtype=np.intp)
        return np.array(code, dtype=np.intp), np.array(constants, dtype=float), results, highest + 1


def trace(function: Callable[[Any], Any], rows: int) -> Program:
    """Record what a NumPy function does to an array [row, cell], as a `Program`.

    It may use arithmetic, comparisons and masks; `where`, `clip`, `maximum`, `minimum`, `sign`,
    `heaviside` and `floor`; roots, exponentials and logarithms; `sin`, `cos`, `tan`, `arctan`,
    `sinh`, `cosh` and `tanh`; SciPy's `erf`, `erfc`, `expit`, `gamma` and `gammaln`; `stack`,
    `vstack`, indexing and sums of rows; and a constant matrix times rows. What it cannot follow
    raises `TypeError`, which says what that was.

    The answers are NumPy's to round-off, but for the edges of the floats' range: a zero may have
    the other sign, a denormal result may be zero, and a fractional power of -inf is NaN. An input
    times the constant 0, and a row with no weight in a vector product, count as 0 even if infinite.
    """
    graph = Graph()
    inputs = Traced(graph, [graph.node("input", row) for row in range(rows)])
    try:
        outputs = inputs.nodes_of(function(inputs))
    except AttributeError as error:
        if not isinstance(error.obj, Traced):
            raise
        raise TypeError(f"A trace cannot follow an array's .{error.name}.") from error
    if graph.refusal:
        raise graph.refusal
    return Program(graph, rows, outputs.ravel().tolist())


def try_trace(function: Callable[[Any], Any], rows: int) -> Program | None:
    """`trace`, or None for a function that does more than a trace can follow."""
    try:
        return trace(function, rows)
    except Exception:
        return None


def explain(error: BaseException) -> str:
    """Why a trace failed, and at which line of the formula."""
    while error.__cause__:
        error = error.__cause__
    lines = [
        f" It is at line {line} of {frame.f_code.co_filename}."
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not frame.f_globals.get("__name__", "").startswith(("sbrp_core.", "numpy", "scipy"))
    ]
    return f"{str(error).rstrip('.').replace(repr(Traced.__name__), 'array')}.{''.join(lines[-1:])}"


@final
class Stepper:
    """Successive steps ``step(state, forcing)`` on arrays [row, cell].

    Given the `rows` of both, it runs them as a program if the step can be traced. If that gives a
    NaN, it takes them again in NumPy, where the step's own checks can say why.
    """

    def __init__(self, step: Callable[[Any, Any], Any], rows: tuple[int, int] | None) -> None:
        self._step = step
        self.program = rows and try_trace(
            lambda joined: step(joined[: rows[0]], joined[rows[0] :]), sum(rows)
        )

    def __call__(self, state: Array, forcing: Array) -> Array:
        """The last state, for `forcing` [step, row, cell]."""
        if self.program:
            later: Array = self.program.iterate(state, forcing)[-1]
            if np.isfinite(later).all():
                return later
        for rows in forcing:
            state = self._step(state, rows)
        return state


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Run a function of arrays that returns a tuple of arrays as a `Program`."""

    @functools.cache
    def program(rows: int) -> Program:
        return trace(lambda inputs: np.stack(function(*inputs)), rows)

    @functools.wraps(function)
    def run(*arrays: Any) -> Any:
        if any(isinstance(array, Traced) for array in arrays):
            return function(*arrays)
        return program(len(arrays))(arrays)

    return run
