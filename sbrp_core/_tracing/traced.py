"""A stand-in for a NumPy array that records the operations done to it."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, final

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from sbrp_core._tracing.graph import Graph

_PRIMITIVE = (
    "add", "subtract", "multiply", "divide", "maximum", "minimum", "greater", "greater_equal",
    "sqrt", "exp", "expm1", "log", "floor", "trunc",
)  # fmt: skip
_DERIVED: dict[str, Callable[..., Any]] = {
    "negative": lambda x: x * -1,
    "positive": lambda x: x,
    "absolute": lambda x: np.maximum(x, -x),
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "cbrt": lambda x: np.where(x < 0, -1, 1) * abs(x) ** (1 / 3),
    "less": lambda x, y: np.greater(y, x),
    "less_equal": lambda x, y: np.greater_equal(y, x),
}


@final
class Traced(NDArrayOperatorsMixin):
    """An array whose last axis runs over cells, and is not indexed.

    Whatever depends on the values or on the count of cells raises `TypeError`: a branch, a
    conversion, or a function that the graph lacks.
    """

    def __init__(self, graph: Graph, indices: Any, *, boolean: bool = False) -> None:
        self._graph = graph
        self._indices: NDArray[np.intp] = np.asarray(indices, dtype=np.intp)
        self._boolean = boolean

    def __getitem__(self, key: Any) -> "Traced":
        return Traced(self._graph, self._indices[key], boolean=self._boolean)

    def __iter__(self) -> Iterator["Traced"]:
        return (self[row] for row in range(len(self)))

    def __len__(self) -> int:
        return len(self._indices)

    def __bool__(self) -> bool:
        raise TypeError("A traced array has no values.")

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("A traced array has no values.")

    def astype(self, dtype: Any) -> "Traced":
        """As floats, or as whole numbers for the positions of a `look_up`."""
        if np.dtype(dtype) == float:
            return Traced(self._graph, self._indices)
        if np.dtype(dtype) != np.intp:
            raise TypeError("A traced array has no other type.")
        return self._map("trunc", self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        name = ufunc.__name__
        # Updating in place would not reach other names for the same array.
        if method != "__call__" or (options and options != {"dtype": float}):
            return NotImplemented
        if self._boolean and all(getattr(operand, "_boolean", False) for operand in operands):
            logic = {"bitwise_and": "minimum", "bitwise_or": "maximum"}.get(name)
            return self._map(logic, *operands, boolean=True) if logic else NotImplemented
        if name in _DERIVED:
            return _DERIVED[name](*operands)
        if name == "matmul" and isinstance(operands[0], np.ndarray) and self._indices.ndim == 1:
            if operands[0].ndim == 1:
                return functools.reduce(np.add, operands[0][:, None] * self)
            return Traced(self._graph, self._graph.product(operands[0], self._indices.tolist()))
        if name == "power" or name in _PRIMITIVE:
            return self._map(name, *operands, boolean=name.startswith("greater"))
        return NotImplemented

    def __array_function__(self, function: Any, _: Any, operands: Any, options: Any) -> Any:
        if options:
            return NotImplemented
        if function is np.where and len(operands) == 3:
            return self._map("where", *operands)
        if function is np.tensordot and operands[2:] == (1,):
            return operands[0] @ operands[1]
        if function is np.clip and len(operands) == 3:
            return np.minimum(np.maximum(operands[0], operands[1]), operands[2])
        if function in (np.zeros_like, np.ones_like) and len(operands) == 1:
            return self._map("multiply", self, 0) + (function is np.ones_like)
        if function in (np.stack, np.vstack, np.concatenate) and len(operands) == 1:
            parts = [self.nodes_of(part) for part in operands[0]]
            if function is np.vstack:
                return Traced(self._graph, np.concatenate([np.atleast_1d(it) for it in parts]))
            return Traced(self._graph, function(parts))
        return NotImplemented

    def nodes_of(self, operand: Any) -> NDArray[np.intp]:
        """The nodes of a traced array, or of constants that are the same in every cell."""
        if isinstance(operand, Traced):
            if operand._graph is not self._graph:
                raise TypeError("This array was traced for another formula.")
            return operand._indices
        values = np.asarray(operand, dtype=float)
        if values.ndim:
            if values.shape[-1] != 1:
                raise TypeError("A constant must be the same in every cell.")
            values = values[..., 0]
        return np.reshape([self._graph.constant(it) for it in values.flat], values.shape)

    def _map(self, operation: str, *operands: Any, boolean: bool = False) -> "Traced":
        graph = self._graph
        apply = graph.power if operation == "power" else functools.partial(graph.apply, operation)
        single = []  # most formulas work row by row, and this is several times faster
        for operand in operands:
            if isinstance(operand, (float, int)):
                single.append(graph.constant(operand))
            elif type(operand) is Traced and operand._graph is graph and not operand._indices.ndim:
                single.append(operand._indices.item())
            else:
                break
        else:
            return Traced(graph, apply(*single), boolean=boolean)
        nodes = np.broadcast(*map(self.nodes_of, operands))
        indices = list(map(apply, *(map(int, each) for each in nodes.iters)))
        return Traced(graph, np.array(indices).reshape(nodes.shape), boolean=boolean)


def look_up(table: NDArray[np.float64], position: Any) -> Any:
    """``table.flat[floor(position)]``, held at the table's ends, in a form that `trace` follows."""
    if isinstance(position, Traced):
        nodes = position._indices
        entries = [position._graph.look_up(table, node) for node in nodes.ravel().tolist()]
        return Traced(position._graph, np.reshape(entries, nodes.shape))
    return table.take(np.asarray(position, dtype=np.intp), mode="clip")


def above(values: Any) -> Any:
    """For each cell along the last axis, the next cell's value; zero after the last."""
    if isinstance(values, Traced):
        return values._map("above", values)
    return np.concatenate([values[..., 1:], np.zeros_like(values[..., :1])], axis=-1)


def below(values: Any) -> Any:
    """For each cell along the last axis, the previous cell's value; zero before the first."""
    if isinstance(values, Traced):
        return values._map("below", values)
    return np.concatenate([np.zeros_like(values[..., :1]), values[..., :-1]], axis=-1)
