"""The computational graph of a formula on one cell, and its reverse-mode derivative."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

Node: TypeAlias = tuple[Any, ...]
"""``(operation, detail, *operands)``. Operands are the indices of earlier nodes.

The detail is a constant's value, an input's or a row's position, a matrix's index, or the
name of a routine.
"""

_COMMUTATIVE = ("add", "multiply", "maximum", "minimum")
_WITHOUT_SLOPE = ("greater", "greater_equal", "floor", "trunc", "look_up", "copy")


@final
class Graph:
    """Nodes in the order of evaluation. Equal nodes are shared, and constants are folded."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.matrices: list[NDArray[np.float64]] = []
        self.refusal: TypeError | None = None
        """The first thing that could not be recorded, in case the formula catches the error."""
        self.routines: dict[str, Any] | None = None
        """Those that its ``call`` nodes name, each after the ones that it calls. If None, it
        records their operations instead, as a program needs."""
        self.names: dict[int, str] = {}
        self._indices: dict[Node, int] = {}
        self._values: dict[int, float] = {}

    def node(self, *node: Any) -> int:
        # 0.0 and -0.0 are equal, but their reciprocals are not.
        key = (*node, math.copysign(1, node[1])) if node[0] == "constant" else node
        index = self._indices.setdefault(key, len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(node)
            if node[0] == "constant":
                self._values[index] = node[1]
        return index

    def constant(self, value: float) -> int:
        return self.node("constant", float(value))

    def value(self, index: int) -> float | None:
        """The node's value, if it is a constant."""
        return self._values.get(index)

    def apply(self, operation: str, *operands: int) -> int:
        """An elementwise operation, named as in NumPy, or the shifts `above` and `below`."""
        if self._values.keys().isdisjoint(operands) and operation != "where":
            return self.node(operation, None, *operands)
        values = list(map(self._values.get, operands))
        if operation in ("above", "below"):
            return operands[0] if values[0] == 0 else self.node(operation, None, *operands)
        if operation == "where" and (values[0] is not None or operands[1] == operands[2]):
            return operands[1 if values[0] else 2]
        if None not in values and hasattr(np, operation):
            with np.errstate(all="ignore"):
                return self.constant(getattr(np, operation)(*values))
        if operation in _COMMUTATIVE and values[0] is not None:
            operands, values = operands[::-1], values[::-1]
        if (operation, values[-1]) in (("add", 0), ("subtract", 0), ("multiply", 1), ("divide", 1)):
            return operands[0]
        # Any other value might be infinite or NaN, which a factor of zero does not remove.
        if (operation, values[-1]) == ("multiply", 0) and self.nodes[operands[0]][0] == "input":
            return operands[1]
        return self.node(operation, None, *operands)

    def power(self, base: int, exponent: int) -> int:
        """By multiplication and square roots where they serve, which keeps the digits."""
        value, known_base = self.value(exponent), self.value(base)
        positive = known_base is not None and 0 < known_base < math.inf and known_base != 1
        fractional = value is not None and value % 1 > 0
        small = value is not None and (2 * value).is_integer() and abs(value) <= 16
        if not (small or positive or fractional):  # the base's sign matters
            return self.apply("pow", base, exponent)
        if value is None or not small:
            return self.apply("exp", self.apply("multiply", self.apply("log", base), exponent))
        if value < 0:
            return self.apply("divide", self.constant(1), self.power(base, self.constant(-value)))
        result = self.apply("sqrt", base) if fractional else self.constant(1)
        for bit in reversed(f"{int(value):b}"):
            result = self.apply("multiply", result, base) if bit == "1" else result
            base = self.apply("multiply", base, base)
        return result

    def product(self, matrix: NDArray[np.float64], vector: Sequence[int]) -> list[int]:
        """A matrix times a vector of nodes. The matrix is kept by reference."""
        return self.rows(self.node("matmul", self._matrix(matrix), *vector), len(matrix))

    def look_up(self, table: NDArray[np.float64], position: int) -> int:
        """An entry of a flattened table, which a program keeps among its matrices' weights."""
        offset = 1 + sum(matrix.size for matrix in self.matrices[: self._matrix(table)])
        return self.node("look_up", None, position, *map(self.constant, (offset, table.size - 1)))

    def _matrix(self, matrix: NDArray[np.float64]) -> int:
        if not any(matrix is known for known in self.matrices):
            self.matrices.append(matrix)
        return next(index for index, known in enumerate(self.matrices) if known is matrix)

    def rows(self, product: int, count: int) -> list[int]:
        """The results of a product or a call."""
        return [self.node("row", row, product) for row in range(count)]

    def needed_for(self, results: Iterable[int]) -> list[int]:
        """The nodes on which these depend, themselves included, in the order of evaluation."""
        needed = set(results)
        for index in range(len(self.nodes) - 1, -1, -1):
            if index in needed:
                needed.update(self.nodes[index][2:])
        return sorted(needed)

    def adjoint(
        self, results: Sequence[int], seeds: Sequence[int], inputs: Sequence[int]
    ) -> tuple[list[int], list[int]]:
        """Add the nodes of the gradient of Σ seed × result.

        Returns the derivative by each of `inputs`, and the nodes that sum those by the matrices.
        """
        forward = self.needed_for(results)
        active = set(inputs)
        for index in forward:
            if self.nodes[index][0] == "matmul" or not active.isdisjoint(self.nodes[index][2:]):
                active.add(index)
        zero = self.constant(0)
        adjoints: dict[int, int] = {}
        sums = []

        def accumulate(terms: Iterable[tuple[int, int]]) -> None:
            for index, term in terms:
                if index in active:
                    adjoints[index] = self.apply("add", adjoints.get(index, zero), term)

        accumulate(zip(results, seeds, strict=True))
        for index in reversed(forward):
            operation, detail, *operands = self.nodes[index]
            if operation == "matmul":
                rows = self.rows(index, len(self.matrices[detail]))
                by_row = [adjoints.get(row, zero) for row in rows]
                sums.append(self.node("outer", detail, *by_row, *operands))
                pulled = self.rows(self.node("transposed", detail, *by_row), len(operands))
                accumulate(zip(operands, pulled, strict=True))
            elif operands and operation != "row" and adjoints.get(index, zero) != zero:
                accumulate(self._chain_rule(index, adjoints[index]))
        return [adjoints.get(index, zero) for index in inputs], sums

    def _chain_rule(self, index: int, adjoint: int) -> Iterator[tuple[int, int]]:
        """What one node adds to the adjoints of its operands."""
        operation, _, *operands = self.nodes[index]
        first, last, apply, zero = operands[0], operands[-1], self.apply, self.constant(0)
        if operation == "add":
            yield from ((first, adjoint), (last, adjoint))
        elif operation == "subtract":
            yield from ((first, adjoint), (last, apply("multiply", adjoint, self.constant(-1))))
        elif operation == "multiply":
            for factor, other in (first, last), (last, first):
                if self.value(other) != 0:
                    yield factor, apply("multiply", adjoint, other)
        elif operation == "divide":
            yield first, (quotient := apply("divide", adjoint, last))
            yield last, apply("subtract", zero, apply("multiply", quotient, index))
        elif operation in ("maximum", "minimum", "where"):
            order = operands if operation == "maximum" else operands[::-1]
            condition = first if operation == "where" else apply("greater_equal", *order)
            yield operands[-2], apply("where", condition, adjoint, zero)
            yield last, apply("where", condition, zero, adjoint)
        elif operation == "sqrt":
            yield first, apply("divide", adjoint, apply("add", index, index))
        elif operation == "pow":
            lowered = apply("pow", first, apply("subtract", last, self.constant(1)))
            yield first, apply("multiply", adjoint, apply("multiply", last, lowered))
            logarithm = apply("where", index, apply("log", first), zero)
            yield last, apply("multiply", adjoint, apply("multiply", index, logarithm))
        elif operation == "log":
            yield first, apply("divide", adjoint, first)
        elif operation in ("above", "below"):
            yield first, apply("below" if operation == "above" else "above", adjoint)
        elif operation not in _WITHOUT_SLOPE:
            yield first, apply("multiply", adjoint, self._slope(operation, first, index))

    def _slope(self, function: str, argument: int, value: int) -> int:
        apply, constant, one = self.apply, self.constant, self.constant(1)
        if function in ("exp", "expm1"):
            return apply("add", value, constant(function == "expm1"))
        if function == "absolute":
            return apply("where", apply("greater", constant(0), argument), constant(-1), one)
        if function == "tanh":
            return apply("subtract", one, apply("multiply", value, value))
        if function == "log1p":
            return apply("divide", one, apply("add", argument, one))
        if function == "sin":
            return apply("cos", argument)
        if function == "cos":
            return apply("multiply", apply("sin", argument), constant(-1))
        square = apply("multiply", argument, argument)
        if function == "arctan":
            return apply("divide", one, apply("add", square, one))
        if function in ("erf", "erfc"):
            height = constant((2 if function == "erf" else -2) / math.sqrt(math.pi))
            return apply("multiply", apply("exp", apply("multiply", square, constant(-1))), height)
        raise TypeError(f"A program has no derivative of {function}.")
