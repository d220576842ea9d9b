"""A trace as assignments and calls, with names, and with what is used once written in place."""

import collections
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, final

import attrs

from sbrp_core import Array
from sbrp_solvers.export._tracing import Routine, Trace, Variable

_COMPARISONS = ("greater", "greater_equal", "less")
_ARITHMETIC = ("add", "subtract", "multiply", "negative", "power")


@final
@attrs.define(eq=False)
class Storage:
    """An argument or a local variable."""

    variable: Variable
    is_argument: bool = False


class Place(NamedTuple):
    """A variable, or some of its rows."""

    storage: Storage
    row: int | None = None
    size: int = 1


@final
@attrs.define(eq=False)
class Expression:
    """An operation named as in NumPy, or else a ``constant``, an ``input``, a ``call`` or its
    ``row``. The detail is a constant's value, a power's exponent, a row's number or a routine."""

    operation: str
    operands: tuple["Expression", ...] = ()
    detail: Any = None
    name: str = ""
    place: Place | None = None
    """Where its value is kept, unless it is written out wherever it is used."""

    @property
    def by_cell(self) -> bool:
        if self.place:
            return self.place.storage.variable.by_cell
        return any(it.by_cell for it in self.operands)

    def stored(self) -> Iterator[Storage]:
        """The variables that it reads."""
        for operand in self.operands:
            yield from [operand.place.storage] if operand.place else operand.stored()


class Assignment(NamedTuple):
    target: Place
    value: Expression


class Call(NamedTuple):
    routine: Routine | tuple[str, Array]
    """A routine, or a matrix with its name."""
    inputs: list[Expression]
    outputs: list[Storage]


class Body(NamedTuple):
    statements: list[Assignment | Call]
    variables: list[Variable]
    """The local ones."""


@final
class _Simplifier:
    """Expressions as they would be written: with minus signs, powers and one constant factor."""

    def __init__(self) -> None:
        self.made: dict[Any, Expression] = {}

    def make(self, operation: str, *operands: Expression, detail: Any = None) -> Expression:
        key = operation, operands, id(detail) if operation == "call" else detail
        return self.made.setdefault(key, Expression(operation, operands, detail))

    def apply(self, operation: str, *operands: Expression) -> Expression:
        first, last = operands[0], operands[-1]
        if operation == "multiply":
            return self._product(first, last)
        if operation == "sqrt":
            return self.make("power", first, detail=0.5)
        if operation in ("add", "subtract") and (size := self._without_minus(last)):
            return self.make("subtract" if operation == "add" else "add", first, size)
        if operation == "divide" and (size := self._without_minus(first)):
            return self._negative(self.make("divide", size, last))
        if operation == "add" and last.operation == "constant" and last.detail == 1:
            return self.make("add", last, first)
        if operation == "greater" and first.operation == "constant":
            return self.make("less", last, first)
        if operation == "maximum" and self._without_minus(last) is first:
            return self.make("absolute", first)
        return self.make(operation, *operands)

    def _product(self, first: Expression, last: Expression) -> Expression:
        if size := self._without_minus(first):
            return self._negative(self._product(size, last))
        if size := self._without_minus(last):
            return self._negative(self._product(first, size))
        if last.operation == "constant":
            factor = last.detail
            if _is(first, "multiply") and first.operands[0].operation == "constant":
                factor, first = factor * first.operands[0].detail, first.operands[1]
            if math.isclose(factor, 1, rel_tol=1e-14):
                return first
            return self.make("multiply", self.make("constant", detail=factor), first)
        (base, power), (other, more) = (
            (it.operands[0], it.detail) if _is(it, "power") else (it, 1) for it in (first, last)
        )
        if base is other:
            return self.make("power", base, detail=power + more)
        return self.make("multiply", first, last)

    def _negative(self, value: Expression) -> Expression:
        return self._without_minus(value) or self.make("negative", value)

    def _without_minus(self, value: Expression) -> Expression | None:
        if value.operation == "constant" and value.detail < 0:
            return self.make("constant", detail=-value.detail)
        return value.operands[0] if _is(value, "negative") else None


def _is(value: Expression, operation: str) -> bool:
    """Whether it is this operation, and may be rearranged because it has no name."""
    return value.operation == operation and not value.name


def _is_short(value: Expression) -> bool:
    """Whether it is better written again than given a name that Python does not have."""
    cheap = value.operation in _ARITHMETIC and value.detail in (None, 2)
    return cheap and all(it.place or not it.operands for it in value.operands)


@final
class _Builder:
    def __init__(self, routine: Routine, trace: Trace, renamed: Mapping[str, str]) -> None:
        self._trace, self._renamed, self._simplifier = trace, renamed, _Simplifier()
        self._inputs = [place for it in routine.inputs for place in _rows(Storage(it, True))]
        self._assembled: dict[tuple[Expression, ...], Storage] = {}
        self._hints: dict[Expression, str] = {}
        self._expressions: dict[int, Expression] = {}
        for index in trace.program.nodes:
            self._expression(index)
        targets = [place for it in routine.outputs for place in _rows(Storage(it, True))]
        results = [self._expressions[index] for index in trace.program.outputs]
        self._results = list(zip(targets, results, strict=False))
        self._lists = {
            tuple(self._expressions.get(index) for index in nodes): name
            for nodes, name in reversed(trace.names.lists.items())
        }
        self._uses = collections.Counter(value for _, value in self._results)
        self._needed: list[Expression] = []
        for value in reversed(self._simplifier.made.values()):
            if self._uses[value]:
                with_root = value.operation == "power" and value.detail > 1 and value.detail % 1
                self._uses.update(value.operands * (2 if with_root else 1))
                self._needed.insert(0, value)

    def _expression(self, index: int) -> Expression:
        index = self._trace.replaced.get(index, index)
        if index not in self._expressions:
            self._expressions[index] = value = self._translated(*self._trace.program.nodes[index])
            if value.operands and not value.name:
                value.name = self._name(index)
                self._hints.setdefault(value, self._trace.names.passed.get(index, "term"))
        return self._expressions[index]

    def _name(self, index: int) -> str:
        names = self._trace.names
        stem, row = names.rows.get(index, ("", 0))
        if f"{stem}_{row}" in self._renamed:
            return self._renamed[f"{stem}_{row}"]
        name = names.assigned.get(index, "")
        if name := self._renamed.get(name, name):
            return name
        stem = self._renamed.get(stem, stem)
        return stem and f"{stem}_{row}"

    def _translated(self, operation: str, detail: Any, *sources: int) -> Expression:
        operands, make = [self._expression(it) for it in sources], self._simplifier.make
        if operation == "matmul":
            matrix = self._trace.program.matrices[detail]
            routine = self._trace.calls.get(id(matrix))
            return make("call", *operands, detail=routine or matrix)
        if operation not in ("input", "constant", "row"):
            return self._simplifier.apply(operation, *operands)
        value = make(operation, *operands, detail=detail)
        value.place = self._inputs[detail] if operation == "input" else value.place
        return value

    def statements(self) -> Iterator[Assignment | Call]:
        calls = {it: self._outputs(it) for it in self._needed if it.operation == "call"}
        self._return_directly(calls)
        for value in self._needed:
            if value.operation == "row":
                places = [it for storage in calls[value.operands[0]] for it in _rows(storage)]
                value.place = places[value.detail]
        arguments = {call: self._arguments(call) for call in calls}
        self._claim(self._results)
        for value in self._needed:
            if value.operation == "call":
                yield from self._call(value, arguments[value], calls[value])
            elif value.operands and value.operation != "row":
                self._keep_if_worthwhile(value)
                if value.place:
                    yield Assignment(value.place, attrs.evolve(value, place=None))
        yield from _copies(self._results)

    def _keep_if_worthwhile(self, value: Expression) -> None:
        repeated = self._uses[value] > 1 and not _is_short(value)
        if not value.place and (value.name or repeated) and value.operation not in _COMPARISONS:
            name = value.name or self._renamed.get(hint := self._hints.get(value, "term")) or hint
            value.place = Place(Storage(Variable(name, by_cell=value.by_cell)))

    def _interface(self, call: Expression) -> Routine:
        if isinstance(call.detail, Routine):
            return call.detail
        rows, columns = (("",) * it for it in call.detail.shape)
        name = self._trace.names.matrices[id(call.detail)]
        return Routine(
            name, "", (Variable("ratios", rows=columns),), (Variable(f"log_{name}", rows=rows),)
        )

    def _named(self, variable: Variable, values: Sequence[Expression | None]) -> Storage:
        found = self._lists.get(tuple(values)) if variable.rows else values[0] and values[0].name
        name = found or variable.name
        return Storage(variable._replace(name=self._renamed.get(name) or name, doc=""))

    def _outputs(self, call: Expression) -> list[Storage]:
        rows = (self._simplifier.made.get(("row", (call,), row)) for row in itertools.count())
        outputs = self._interface(call).outputs
        return [self._named(it, [next(rows) for _ in range(it.size)]) for it in outputs]

    def _return_directly(self, calls: Mapping[Expression, list[Storage]]) -> None:
        """Let a call write a result that is wholly its own."""
        for storage, group in itertools.groupby(self._results, lambda it: it[0].storage):
            rows = [(*it.operands[:1], it.operation, it.detail) for _, it in group]
            for call, outputs in calls.items():
                starts = itertools.accumulate((it.variable.size for it in outputs), initial=0)
                for position, (first, end) in enumerate(itertools.pairwise(starts)):
                    if rows == [(call, "row", row) for row in range(first, end)]:
                        outputs[position] = storage

    def _arguments(self, call: Expression) -> list[Expression | list[tuple[Place, Expression]]]:
        """For each one, a number, or else the place and the value of each of its rows."""
        operands = iter(call.operands)
        arguments: list[Expression | list[tuple[Place, Expression]]] = []
        for variable in self._interface(call).inputs:
            values = [next(operands) for _ in range(variable.size)]
            held = values[0].place
            whole = held and [it.place for it in values] == _rows(held.storage)
            if not variable.by_cell:
                arguments.append(values[0])
            elif known := self._assembled.get(tuple(values)):
                arguments.append(Expression("input", place=Place(known)))
            else:
                same = held and whole and held.storage.variable.by_cell
                storage = held.storage if held and same else self._named(variable, values)
                arguments.append(list(zip(_rows(storage), values, strict=True)))
                self._claim(list(zip(_rows(storage), values, strict=True)))
                self._assembled[tuple(values)] = storage
        return arguments

    def _claim(self, rows: Sequence[tuple[Place, Expression]]) -> None:
        """Compute these values where they are wanted, unless they have a place."""
        for place, value in rows:
            if not value.place and value.operands and not _mostly_copied(rows):
                value.place = place

    def _call(
        self, call: Expression, arguments: Sequence[Any], outputs: list[Storage]
    ) -> Iterator[Assignment | Call]:
        inputs = []
        for argument in arguments:
            if isinstance(argument, list):
                yield from _copies(argument)
                argument = Expression("input", place=Place(argument[0][0].storage))
            inputs.append(argument)
        routine = self._interface(call)
        yield Call(
            routine if routine is call.detail else (routine.name, call.detail), inputs, outputs
        )


def _rows(storage: Storage) -> list[Place]:
    return [Place(storage, row) for row in range(len(storage.variable.rows))] or [Place(storage)]


def _mostly_copied(rows: Sequence[tuple[Place, Expression]]) -> Storage | None:
    """Another array that has more than half of these values, in the same rows."""
    sources = [
        value.place.storage
        for (storage, row, _), value in rows
        if value.place and value.place.row == row and value.place.storage is not storage
    ]
    most = max(sources, key=sources.count, default=None)
    alike = most and len(most.variable.rows) == len(rows) < 2 * sources.count(most)
    return most if alike else None


def _copies(rows: Sequence[tuple[Place, Expression]]) -> Iterator[Assignment]:
    """For the values that are not yet in their places. A whole array is copied at once."""
    if original := _mostly_copied(rows):
        whole_array = rows[0][0]._replace(size=len(rows))
        yield Assignment(whole_array, Expression("input", place=Place(original)))
        rows = [(at, it) for at, it in rows if it.place != at._replace(storage=original)]
    position = 0
    while position < len(rows):
        target, value = rows[position]
        source = _rows(value.place.storage) if value.place else []
        run = rows[position : position + len(source)]
        whole = len(source) > 1 and [it.place for _, it in run] == source
        if whole and run[-1][0].storage is target.storage and value.place != target:
            array = Expression("input", place=Place(source[0].storage))
            yield Assignment(target._replace(size=len(source)), array)
            position += len(source)
            continue
        if value.place != target:
            yield Assignment(target, value)
        position += 1


def _give_names(statements: Sequence[Assignment | Call], taken: Collection[str]) -> list[Variable]:
    """Make the names distinct. One serves again once its value is no longer needed."""
    spans: dict[Storage, list[float]] = {}
    for line, statement in enumerate(statements):
        if isinstance(statement, Call):  # whose results must not share memory with its arguments
            read, written, moment = tuple(statement.inputs), statement.outputs, line - 0.5
        else:
            read, written, moment = (statement.value,), [statement.target.storage], line
        for storage in (*written, *Expression("", read).stored()):
            spans.setdefault(storage, [moment, line])[1] = line
    declared: dict[str, Variable] = {}
    busy_until: dict[str, float] = {}
    for storage, (first, last) in spans.items():
        if storage.is_argument:
            continue
        stem = storage.variable.name
        for name in itertools.chain([stem], (f"{stem}_{it}" for it in "bcdefghijklmnopqrstuvwxyz")):
            variable = storage.variable._replace(name=name)
            free = name not in taken and busy_until.get(name, -1) <= first
            if free and declared.setdefault(name, variable) == variable:
                storage.variable, busy_until[name] = variable, last
                break
    return list(declared.values())


def body_of(
    routine: Routine, trace: Trace, renamed: Mapping[str, str], reserved: Collection[str]
) -> Body:
    """A routine's statements. Its variables take Python's names, or what those are `renamed` to."""
    statements = list(_Builder(routine, trace, renamed).statements())
    arguments = (it.name for it in (*routine.inputs, *routine.outputs))
    return Body(statements, _give_names(statements, {*reserved, *arguments}))
