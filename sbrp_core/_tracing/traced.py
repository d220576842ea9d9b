"""A stand-in for a NumPy array that records the operations done to it."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, final

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from sbrp_core._tracing.graph import Graph

_PRIMITIVE = (
    "add", "subtract", "multiply", "divide", "power", "maximum", "minimum", "greater",
    "greater_equal", "absolute", "sqrt", "exp", "expm1", "log", "log1p", "floor", "trunc", "tanh",
    "sin", "cos", "arctan", "erf", "erfc", "gamma", "gammaln",
)  # fmt: skip
_DERIVED: dict[str, Callable[..., Any]] = {
    "negative": lambda x: x * -1,
    "positive": lambda x: x,
    "fabs": abs,
    "float_power": np.power,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "cbrt": lambda x: np.where(x < 0, -1, 1) * abs(x) ** (1 / 3),
    "exp2": lambda x: 2.0**x,
    "log2": lambda x: np.log(x) / math.log(2),
    "log10": lambda x: np.log(x) / math.log(10),
    "sinh": lambda x: (np.expm1(x) - np.expm1(-x)) / 2,
    "cosh": lambda x: (np.exp(x) + np.exp(-x)) / 2,
    "tan": lambda x: np.sin(x) / np.cos(x),
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "ceil": lambda x: -np.floor(-x),
    "sign": lambda x: np.where(x > 0, 1, np.where(x < 0, -1, abs(x))),
    "heaviside": lambda x, y: np.where(x == 0, y, np.maximum(np.sign(x), 0)),
    "fmax": lambda x, y: np.where((x >= y) | np.isnan(y), x, y),
    "fmin": lambda x, y: np.where((x <= y) | np.isnan(y), x, y),
    "less": lambda x, y: np.greater(y, x),
    "less_equal": lambda x, y: np.greater_equal(y, x),
    "equal": lambda x, y: (x >= y) & (x <= y),
    "not_equal": lambda x, y: 1.0 - (x == y),
    "isnan": lambda x: 1.0 - (x >= -np.inf),
    "isinf": lambda x: abs(x) >= np.inf,
    "isfinite": lambda x: abs(x) < np.inf,
    "logical_not": lambda x: x == 0,
    "logical_and": lambda x, y: (x != 0) & (y != 0),
    "logical_or": lambda x, y: (x != 0) | (y != 0),
    "logical_xor": lambda x, y: (x != 0) != (y != 0),
}
# What these mean where NumPy's result is a mask, which a graph holds as zeros and ones.
_ON_MASKS = {
    "add": "maximum", "bitwise_or": "maximum", "multiply": "minimum", "bitwise_and": "minimum",
    "bitwise_xor": "not_equal", "invert": "logical_not",
}  # fmt: skip
_ON_INTEGERS = ("add", "subtract", "multiply", "maximum", "minimum", "absolute", "negative")
_ON_FLOATS = (*_ON_INTEGERS, "divide", "power", "sqrt", "exp", "log")  # and giving floats
_OVER_ROWS: Any = {np.sum: np.add, np.prod: np.multiply, np.max: np.maximum, np.min: np.minimum}
_PLAIN = (int, float, list, tuple, np.generic)
_FLOAT, _INTEGER, _MASK = np.dtype(float), np.dtype(np.intp), np.dtype(bool)


@final
class Traced(NDArrayOperatorsMixin):
    """An array whose last axis runs over cells, and is not indexed.

    Whatever depends on the values or on the count of cells raises `TypeError`: a branch, a
    conversion, or a function that the graph lacks.
    """

    def __init__(self, graph: Graph, indices: Any, dtype: np.dtype[Any] = _FLOAT) -> None:
        self._graph = graph
        self._indices: NDArray[np.intp] = np.asarray(indices, dtype=np.intp)
        self._dtype = dtype

    def __getitem__(self, key: Any) -> "Traced":
        keys = key if isinstance(key, tuple) else (key,)
        if any(isinstance(part, Traced) for part in keys):
            self._refuse("an index that depends on values; np.where can choose")
        indexed = sum(part is not None and part is not ... for part in keys)
        if indexed > self._indices.ndim or any(part is ... for part in keys[:-1]):
            if not (isinstance(keys[-1], slice) and keys[-1] == slice(None)):
                self._refuse("an index of cells")
            keys = keys[:-1]
        return Traced(self._graph, self._indices[keys], self._dtype)

    def __iter__(self) -> Iterator["Traced"]:
        return (self[row] for row in range(len(self)))

    def __len__(self) -> int:
        return len(self._indices)

    def __bool__(self) -> bool:
        self._refuse("a branch on values; np.where, np.maximum and np.minimum can choose")

    def __array__(self, *_: Any, **__: Any) -> Any:
        self._refuse("a conversion to an array, or a function that makes one")

    def _refuse(self, what: str) -> NoReturn:
        error = TypeError(f"A trace cannot follow {what}.")
        self._graph.refusal = self._graph.refusal or error
        raise error

    def astype(self, dtype: Any) -> Any:
        """As floats, as a mask, or as whole numbers for the positions of a `look_up`."""
        whole = self._map("trunc", self) if np.dtype(dtype) == _INTEGER else self
        return whole._as(np.dtype(dtype)) if np.dtype(dtype) != _MASK else np.not_equal(self, 0)

    def _as(self, dtype: np.dtype[Any]) -> Any:
        if dtype not in (_FLOAT, _INTEGER, _MASK):
            self._refuse(f"values of type {dtype}")
        return self if dtype is self._dtype else Traced(self._graph, self._indices, dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if "out" in options:  # it would not reach other names for the same array
            self._refuse("an update in place; write x = x + y")
        if method != "__call__" or (options and options != {"dtype": float}):
            self._refuse(f"this use of {name}")
        if name == "matmul":
            return self._product(*operands)
        if self._dtype is _FLOAT and name in _ON_FLOATS and name in _PRIMITIVE:
            return self._map(name, *operands)
        dtype = self._type_of(functools.partial(ufunc, **options), operands)
        name = _ON_MASKS.get(name, name) if dtype == _MASK else name
        if dtype == _INTEGER and name not in _ON_INTEGERS:
            self._refuse(f"{name} of integers")
        if name in _PRIMITIVE:
            return self._map(name, *operands)._as(dtype)
        if name not in _DERIVED:
            self._refuse(f"the function {name}")
        floats = [Traced(self._graph, self.nodes_of(operand)) for operand in operands]
        return _DERIVED[name](*floats)._as(dtype)

    def __array_function__(self, function: Any, _: Any, operands: Any, options: Any) -> Any:
        if function is np.clip and len(operands) + len(options) <= 3:
            names = ("a", "a_min", "a_max")
            given: Any = dict(zip(names, operands, strict=False))
            given |= {f"a_{key}" if key in ("min", "max") else key: options[key] for key in options}
            if set(given) <= set(names):
                values, low, high = map(given.get, names)
                values = values if low is None else np.maximum(values, low)
                return values if high is None else np.minimum(values, high)
        if function in _OVER_ROWS and (*operands[1:], *options.items()) in ((0,), (("axis", 0),)):
            if self._indices.ndim and self._dtype == _FLOAT:
                return functools.reduce(_OVER_ROWS[function], self)
        elif not options:
            if function is np.where and len(operands) == 3:
                return self._map("where", *operands)._as(self._type_of(function, operands))
            if function is np.tensordot and operands[2:] == (1,):
                return self._product(*operands[:2])
            fill: Any = {np.zeros_like: (0,), np.ones_like: (1,), np.full_like: ()}.get(function)
            if fill is not None and len(values := (*operands[1:], *fill)) == 1:
                nodes = self.nodes_of(np.asarray(self._real(values[0]), self._dtype))
                return Traced(self._graph, np.broadcast_to(nodes, self._indices.shape), self._dtype)
            if function in (np.stack, np.vstack, np.concatenate) and len(operands) == 1:
                return self._joined(function, list(operands[0]))
        return self._refuse(f"this use of np.{function.__name__}")

    def _joined(self, function: Any, arrays: list[Any]) -> Any:
        parts = [self.nodes_of(array) for array in arrays]
        if function is np.vstack:
            function, parts = np.concatenate, [np.atleast_1d(part) for part in parts]
        if function is np.concatenate and not parts[0].ndim:
            self._refuse("the joining of cells")
        types = {getattr(array, "_dtype", None) or self._real(array).dtype for array in arrays}
        return Traced(self._graph, function(parts))._as(np.result_type(*types))

    def _product(self, matrix: Any, rows: Any) -> Any:
        fits = rows is self and self._dtype == _FLOAT and not isinstance(matrix, Traced)
        matrix = self._real(matrix) if fits else np.empty(0)
        if not (matrix.size and matrix.ndim in (1, 2) and matrix.shape[-1:] == self._indices.shape):
            self._refuse("a product other than a constant matrix or vector times rows of floats")
        if matrix.ndim == 2:
            return Traced(self._graph, self._graph.product(matrix, self._indices.tolist()))
        terms = [weight * row for weight, row in zip(matrix.tolist(), self, strict=True) if weight]
        return sum(terms, np.zeros_like(self[0]))

    def _type_of(self, function: Callable[..., Any], operands: Any) -> Any:
        """The type of NumPy's own result."""
        samples = [
            np.ones(1, operand._dtype) if isinstance(operand, Traced)
            else operand if type(operand) in (int, float)
            else np.ones(1, self._real(operand).dtype)
            for operand in operands
        ]  # fmt: skip
        with np.errstate(all="ignore"):
            return getattr(function(*samples), "dtype", None)

    def _real(self, constant: Any) -> NDArray[Any]:
        plain = type(constant) is np.ndarray or isinstance(constant, _PLAIN)
        if not (plain and np.can_cast((values := np.asarray(constant)).dtype, float)):
            self._refuse(f"a constant of type {type(constant).__name__}")
        return values

    def nodes_of(self, operand: Any) -> NDArray[np.intp]:
        """The nodes of a traced array, or of constants that are the same in every cell."""
        if isinstance(operand, Traced):
            if operand._graph is not self._graph:
                self._refuse("an array that was kept from another trace")
            return operand._indices
        values = self._real(operand)
        if values.ndim:
            if values.shape[-1] != 1:
                self._refuse("a constant that differs from cell to cell")
            values = values[..., 0]
        return np.reshape([self._graph.constant(value) for value in values.flat], values.shape)

    def _map(self, operation: str, *operands: Any) -> "Traced":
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
            return Traced(graph, apply(*single))
        nodes = np.broadcast(*map(self.nodes_of, operands))
        indices = list(map(apply, *(map(int, each) for each in nodes.iters)))
        return Traced(graph, np.array(indices).reshape(nodes.shape))


def look_up(table: NDArray[np.float64], position: Any) -> Any:
    """``table.flat[floor(position)]``, held at the table's ends, in a form that `trace` follows."""
    if isinstance(position, Traced):
        nodes = position._indices
        entries = [position._graph.look_up(table, node) for node in nodes.ravel().tolist()]
        return Traced(position._graph, np.reshape(entries, nodes.shape))
    return table.take(np.asarray(np.minimum(position, table.size), dtype=np.intp), mode="clip")


def above(values: Any) -> Any:
    """For each cell along the last axis, the next cell's value; zero after the last."""
    if isinstance(values, Traced):
        return values._map("above", values)._as(values._dtype)
    return np.concatenate([values[..., 1:], np.zeros_like(values[..., :1])], axis=-1)


def below(values: Any) -> Any:
    """For each cell along the last axis, the previous cell's value; zero before the first."""
    if isinstance(values, Traced):
        return values._map("below", values)._as(values._dtype)
    return np.concatenate([np.zeros_like(values[..., :1]), values[..., :-1]], axis=-1)
