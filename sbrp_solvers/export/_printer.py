"""A traced routine as source code, for a block of cells or for one.

Arithmetic goes in loops over the block, which a compiler vectorises. Between them stand the calls,
and the operations that would keep such a loop from vectorising.
"""

import collections
import functools
import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, final

import numpy as np

from sbrp_core.numerics import Routine, name_nodes, routine
from sbrp_solvers.export._languages import C, Language, Variable

_COMPARISON, _SUM, _PRODUCT, _ATOM = range(4)  # how tightly each binds
_INFIX = {
    "greater": (">", _COMPARISON),
    "greater_equal": (">=", _COMPARISON),
    "add": ("+", _SUM),
    "subtract": ("-", _SUM),
    "multiply": ("*", _PRODUCT),
    "divide": ("/", _PRODUCT),
}
_LEAVES, _CALLS = ("input", "constant", "row"), ("call", "matmul", "expm1")
_APART = ("where", "erfc", "trunc", "floor", "look_up", "above", "below")
_MOST_EXPONENT = 60.0  # in single precision
# What a routine's own variables must not hide.
RESERVED = (
    *("i", "pass", "real", "block", "block_size", "most_passes", "wp", "trace", "multiply"),
    *("exp", "log", "sqrt", "abs", "fabs", "max", "min", "merge", "aint", "trunc", "floor", "int"),
    *("larger", "smaller", "choose", "square", "root", "any", "take", "put", "fill", "fall"),
    *("from_above", "from_below", "erfc"),
    *C.keywords,
)


@routine("y")
def _exp_minus_one(x: Any) -> Any:
    """exp(x) - 1, by its series where the difference would lose digits."""
    small = np.clip(x, -0.1, 0.1)
    series = functools.reduce(lambda sum, k: 1 + small * (1 / k) * sum, range(8, 1, -1), 1)
    name_nodes(locals())
    return np.where(abs(x) < 0.1, small * series, np.exp(x) - 1)


@final
class Printer:
    """The routines of one file. `cells` is the size of a block, or empty for one cell at a time.

    A routine whose last result is ``left`` is called again on its own results until none is left.
    One whose last argument is ``span`` changes nothing where that is zero, and is then skipped.
    """

    def __init__(self, language: Language, cells: str, reserved: Collection[str]) -> None:
        self.language, self.cells, self.reserved = language, cells, {*RESERVED, *reserved}
        self.printed: dict[str, list[str]] = {}
        """The lines of each, after those that it calls."""
        self.arguments: set[str] = set()
        """The names that any of them gives to its arguments."""
        self._used: dict[str, list[str]] = {}

    def add(self, called: Routine) -> list[str]:
        """Print it once, and give the inputs that it takes. Those that it ignores are left out."""
        if called.name not in self.printed:
            body = _Body(self, called)
            self.printed[called.name], self._used[called.name] = body.lines(), body.used
            self.arguments |= {*called.inputs, *called.outputs}
        return self._used[called.name]


@final
class _Body:
    def __init__(self, printer: Printer, own: Routine) -> None:
        self._printer, self._language, self._own = printer, printer.language, own
        self._nodes, self._cell = own.graph.nodes, "i" * bool(printer.cells)
        self._outputs = {f"new_{k}" if k in own.inputs else k: n for k, n in own.outputs.items()}
        self._taken = {*printer.reserved, *own.inputs, *self._outputs, *(own.graph.routines or ())}
        self._variables: list[Variable] = []
        self._matrices: dict[int, str] = {}

        self._uses = collections.Counter(own.results)
        for index in reversed(range(len(self._nodes))):
            if self._uses[index]:
                self._uses.update(self._operands(index))
        needed = sorted(+self._uses)
        rows, inputs = _rows(own.inputs), (n for n in needed if self._nodes[n][0] == "input")
        self._places = {index: rows[self._nodes[index][1]] for index in inputs}
        """The variable and the row that hold a node."""
        self.used = [key for key in own.inputs if key in dict(self._places.values())]
        self._sizes = dict(own.inputs)
        self._scalars: set[int] = set()
        self._stages = self._scheduled(needed)

    def _called(self, index: int) -> Routine:
        operation, detail, *_ = self._nodes[index]
        known: Any = self._own.graph.routines
        return Routine.of(_exp_minus_one, x=0) if operation == "expm1" else known[detail]

    def _arguments(self, index: int) -> dict[str, list[int]]:
        """The nodes in each argument of a call or a product."""
        operation, _, *operands = self._nodes[index]
        if operation == "matmul":
            return {"inputs": operands}
        called = self._called(index)
        each = list(zip(_rows(called.inputs), operands, strict=True))
        return {key: [n for (own, _), n in each if own == key] for key in self._printer.add(called)}

    def _operands(self, index: int) -> list[int]:
        operation, _, *operands = self._nodes[index]
        if operation in _CALLS:
            return [node for nodes in self._arguments(index).values() for node in nodes]
        return operands[:1] if operation == "look_up" or self._is_square(index) else operands

    def _is_square(self, index: int) -> bool:
        return self._nodes[index][0] == "multiply" and len(set(self._nodes[index][2:])) == 1

    def _scheduled(self, needed: list[int]) -> dict[int, int]:
        """The stage of each statement: even for arithmetic, odd for what stands between."""
        apart = (*_CALLS, *_APART) if self._cell else _CALLS
        chosen = {
            n for index in needed if self._nodes[index][0] in _APART for n in self._sums(index)
        }
        ready: dict[int, int] = {}
        stages = {}
        for index in needed:
            operation = self._nodes[index][0]
            stage = max((ready[operand] for operand in self._operands(index)), default=0)
            ready[index] = stage + 2 * (operation in apart)
            kept = self._uses[index] > 1 or index in self._own.graph.names or index in chosen
            if operation in apart or (
                kept and operation not in (*_LEAVES, "greater", "greater_equal")
            ):
                stages[index] = stage + (operation in apart)
        # A value that only its own loop reads needs no array.
        last, elsewhere = max(ready.values()), set()
        readers = [(self._operands(index), stage) for index, stage in stages.items()]
        for nodes, stage in [*readers, (self._own.results, last)]:
            for node in nodes:
                elsewhere |= {n for n in self._read_by(node, stages) if stages[n] != stage}
        self._scalars = stages.keys() - elsewhere
        return stages | {-1: last}

    def _sums(self, index: int) -> Iterator[int]:
        """What must be computed before an operation that stands apart, so that it only chooses."""
        for operand in self._operands(index) if self._cell else ():
            comparison = self._nodes[operand][0] in ("greater", "greater_equal")
            yield from self._operands(operand) if comparison else [operand]

    def _read_by(self, node: int, stages: Mapping[int, int]) -> Iterator[int]:
        if node in stages:
            yield node
        elif self._nodes[node][0] not in _LEAVES:
            for operand in self._operands(node):
                yield from self._read_by(operand, stages)

    def _name(self, stem: str) -> str:
        numbered = (f"{stem}_{number}" for number in itertools.count(2))
        name = next(name for name in itertools.chain([stem], numbered) if name not in self._taken)
        self._taken.add(name)
        return name

    def _declare(self, stem: str, rows: int = 0, *, by_cell: bool = True) -> str:
        self._variables.append(Variable(self._name(stem), rows, self._printer.cells * by_cell))
        self._sizes[self._variables[-1].name] = rows
        return self._variables[-1].name

    def _stored(self, index: int, cell: str) -> str:
        scalar = index in self._scalars and self._nodes[index][0] not in _CALLS
        return self._language.element(*self._places[index], "" if scalar else cell)

    def _operand(self, index: int, binding: int = 0) -> str:
        if index in self._places:
            return self._stored(index, self._cell)
        if self._nodes[index][0] in ("greater", "greater_equal"):  # as a number
            return self._language.form(
                "where", self._condition(index), *map(self._language.literal, (1, 0))
            )
        text, own = self._expression(index)
        return f"({text})" if own < binding else text

    def _condition(self, index: int) -> str:
        if self._nodes[index][0] in ("greater", "greater_equal"):
            return self._expression(index)[0]
        return f"{self._language.form('absolute', self._operand(index))} > 0"

    def _expression(self, index: int) -> tuple[str, int]:
        (operation, detail, *operands), language = self._nodes[index], self._language
        if operation == "constant":
            return language.literal(detail), _SUM if detail < 0 else _ATOM
        if self._is_square(index):
            return language.form("square", self._operand(operands[0])), _ATOM
        if operation == "multiply" and self._own.graph.value(operands[1]) == -1:
            return f"-{self._operand(operands[0], _ATOM)}", _SUM
        if operation in _INFIX:
            sign, binding = _INFIX[operation]
            first, second = (
                self._operand(operands[0], binding),
                self._operand(operands[1], binding + 1),
            )
            return f"{first} {sign} {second}", binding
        if operation == "look_up":
            offset, last = (self._own.graph.value(node) for node in operands[1:])
            starts = itertools.accumulate(
                (each.size for each in self._own.graph.matrices), initial=1
            )
            position = language.form("maximum", self._operand(operands[0]), language.literal(0))
            position = language.form("minimum", position, language.literal(last or 0))
            table = self._matrix(list(starts).index(int(offset or 0)), "table")
            return language.form(operation, table, position), _ATOM
        if operation == "where":
            parts = [self._condition(operands[0]), *map(self._operand, operands[1:])]
            operation = "choose" if self._cell else operation
        else:
            parts = [self._operand(operand) for operand in operands]
        if operation == "exp" and language.precision == "single":  # at an odd state it may overflow
            parts = [language.form("minimum", *parts, language.literal(_MOST_EXPONENT))]
        return language.form(operation, *parts), _ATOM

    def _matrix(self, position: int, stem: str) -> str:
        if position not in self._matrices:
            self._matrices[position] = self._name(stem)
        return self._matrices[position]

    def _assign(self, name: str, rows: Sequence[int], target: str = "{}") -> Iterator[str]:
        for row, node in enumerate(rows):
            place = self._language.element(name, row if self._sizes[name] else None, self._cell)
            yield from self._language.statement("assign", target.format(place), self._operand(node))

    def _is_repeated(self, index: int) -> bool:
        return self._nodes[index][0] == "call" and list(self._called(index).outputs)[-1] == "left"

    def _prepare(self, index: int, given: dict[str, str]) -> Iterator[str]:
        """Gather a call's arguments, unless they are whole arrays already, and note their names."""
        matrix = self._nodes[index][0] == "matmul"
        for key, nodes in self._arguments(index).items():
            rows = len(nodes) if matrix else self._called(index).inputs[key]
            name = self._places.get(nodes[0], ("",))[0]
            whole = name and [self._places.get(node) for node in nodes] == _rows({name: rows})
            changed = self._is_repeated(index) and key in self._called(index).outputs
            twice = name in given.values()  # C's arguments are restrict
            if whole and self._sizes[name] == rows and not (changed or twice):
                given[key] = name
            else:
                given[key] = self._declare(key, rows)
                yield from self._assign(given[key], nodes)

    def _call(self, index: int, given: dict[str, str]) -> list[str]:
        (operation, detail, *_), language = self._nodes[index], self._language
        if operation == "matmul":
            rows, columns = self._own.graph.matrices[detail].shape
            name, outputs = "multiply", {"sums": rows}
            leading = [columns, rows, self._matrix(detail, "weights")]
        else:
            name, outputs, leading = self._called(index).name, self._called(index).outputs, []
        results = {key: self._declare(key, count) for key, count in outputs.items()}
        places = _rows({results[key]: count for key, count in outputs.items()})
        for node, (kind, row, *source) in enumerate(self._nodes):
            if kind == "row" and source == [index]:
                self._places[node] = places[row]
        self._places[index] = places[0]
        if operation == "matmul" and not self._cell:
            return self._product(detail, given["inputs"], results["sums"])
        passed = (
            result if self._cell or outputs[key] else language.form("address", result)
            for key, result in results.items()
        )
        lines = language.call(name, *leading, *given.values(), *passed)
        if list(given)[-1] == "span":
            unchanged = language.statement("copy", *results.values(), next(iter(given.values())))
            return unchanged + language.loop("if any", lines, given["span"])
        if not self._is_repeated(index):
            return lines
        lines += language.statement("stop unless", results["left"])
        for key, result in results.items():
            lines += language.statement("copy", given[key], result)
        return language.loop("repeat", lines)

    def _product(self, position: int, inputs: str, sums: str) -> list[str]:
        """For one cell, as a loop over the outputs."""
        (rows, columns), element = self._own.graph.matrices[position].shape, self._language.element
        name = self._matrices[position]
        terms = (
            f"{element(name, None, f'i + {k * rows}')} * {element(inputs, k, '')}"
            for k in range(columns)
        )
        statement = self._language.statement("assign", element(sums, None, "i"), " + ".join(terms))
        return self._language.loop("rows", statement, rows)

    def _between_loops(self, index: int) -> list[str]:
        (operation, _, *operands), language = self._nodes[index], self._language
        if operation not in ("above", "below"):
            return self._each_cell(self._statement(index))
        self._places[index] = self._declare(operation), None
        source = language.form("address", self._stored(operands[0], str(language.first)))
        return language.call(f"from_{operation}", source, self._places[index][0])

    def _statement(self, index: int) -> list[str]:
        text, stem = self._expression(index)[0], self._own.graph.names.get(index, "term")
        self._places[index] = self._declare(stem, by_cell=index not in self._scalars), None
        return self._language.statement("assign", self._stored(index, self._cell), text)

    def _each_cell(self, lines: list[str]) -> list[str]:
        return self._language.loop("cells", lines) if lines and self._cell else lines

    def _laid_out(self, position: int) -> Any:
        """For one cell it is a product's outputs that vectorise, so they lie side by side."""
        matrix = self._own.graph.matrices[position]
        return (
            matrix.T
            if self._matrices[position].startswith("weights") and not self._cell
            else matrix
        )

    def lines(self) -> list[str]:
        own, language, body = self._own, self._language, []
        self._sizes |= self._outputs
        for stage in range(0, self._stages[-1] + 1, 2):
            now, between = (
                [n for n, at in self._stages.items() if at == stage + k] for k in (0, 1)
            )
            loop = [line for index in now if index >= 0 for line in self._statement(index)]
            calls: dict[int, dict[str, str]] = {
                n: {} for n in between if self._nodes[n][0] in _CALLS
            }
            loop += [line for index, given in calls.items() for line in self._prepare(index, given)]
            results = iter(own.results)
            for name, rows in self._outputs.items() if stage == self._stages[-1] else ():
                pointer = not (self._cell or rows or language.first)
                nodes = [next(results) for _ in range(max(rows, 1))]
                loop += self._assign(name, nodes, "*{}" if pointer else "{}")
            body += self._each_cell(loop)
            for index in between:
                body += (
                    self._call(index, calls[index])
                    if index in calls
                    else self._between_loops(index)
                )
        arguments = [Variable(key, own.inputs[key], self._printer.cells, "in") for key in self.used]
        arguments += [Variable(*each, self._printer.cells, "out") for each in self._outputs.items()]
        arrays = (language.array(name, self._laid_out(k)) for k, name in self._matrices.items())
        constants = list(itertools.chain(*arrays))
        return language.routine(own.name, own.doc, arguments, self._variables, constants, body)


def _rows(sizes: Mapping[str, int]) -> list[tuple[str, int | None]]:
    """The variable and the row of each entry."""
    return [(name, row) for name, size in sizes.items() for row in (range(size) or [None])]
