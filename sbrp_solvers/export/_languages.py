"""How Fortran and C write expressions, declarations and routines on a block of cells."""

import abc
import math
import re
import textwrap
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import ClassVar, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_solvers.export._statements import Assignment, Body, Call, Expression, Place
from sbrp_solvers.export._tracing import Routine, Variable

WIDTH = 100
SMALLEST = {"double": 1e-300, "single": 1e-37}
"""What stands for each of Python's floors that single precision cannot hold."""

_COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(5)  # how tightly each binds
_INFIX = {
    "greater": (">", _COMPARISON),
    "greater_equal": (">=", _COMPARISON),
    "less": ("<", _COMPARISON),
    "add": ("+", _SUM),
    "subtract": ("-", _SUM),
    "multiply": ("*", _PRODUCT),
    "divide": ("/", _PRODUCT),
}
_MOST_EXPONENT = 60.0  # in single precision
_MOST_LINES = 250  # of a Fortran statement; the standard allows 256
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")


def check_name(name: str, taken: Collection[str], endings: Iterable[str] = ()) -> None:
    """That of a module. Neither it nor the routines that it begins may have a name in use."""
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise sbrp.InputError(
            f"name cannot be {name!r:.60}. Use a letter, then up to 39 letters, digits or _."
        )
    for word in (name, *(f"{name}_{it}" for it in endings)):
        if word.lower() in taken:
            raise sbrp.InputError(
                f"The source uses {word!r} for something else. Choose another name."
            )


def _is_unbounded(value: Expression) -> bool:
    """Whether it adds a product of variables, whose exponential may overflow at an odd state."""
    if value.operation == "add":
        return any(map(_is_unbounded, value.operands))
    return value.operation == "multiply" and value.operands[0].operation != "constant"


def _rounded(value: float) -> float:
    """Without the round-off that arithmetic on short constants leaves."""
    short = float(f"{value:.12g}")
    return short if math.isclose(short, value, rel_tol=5e-16) else value


@attrs.define
class Language(abc.ABC):
    """Lines are returned without the indentation of the routine that they are in."""

    precision: str
    constants: Mapping[float, str] = attrs.field(factory=dict)
    """The values that are written by name."""

    indent: ClassVar[str]
    continuation: ClassVar[str]
    functions: ClassVar[Mapping[str, str]]
    logical: ClassVar[tuple[str, str]]
    """False and true."""

    def template(self, scheme: str) -> str:
        name = f"{scheme}-{type(self).__name__.lower()}.template"
        return Path(__file__).with_name(name).read_text("ascii")

    @staticmethod
    def words(template: str) -> set[str]:
        """The names in a template's code."""
        code = re.sub(r"! .*|(?s:/\*.*?\*/)", "", template)
        return set(re.findall(r"(?<![$\w{])\w+", code.lower()))

    def further_arguments(self, variables: Sequence[Variable]) -> str:
        """What follows the last argument of a call in a template."""
        names = ", ".join(it.name for it in variables)
        return (
            f",{self.continuation}\n        {names}"
            if len(names) > 36
            else f", {names}" * bool(names)
        )

    @abc.abstractmethod
    def further_declarations(self, variables: Sequence[Variable]) -> str:
        """What follows the declaration of a template's last argument, for these further inputs."""

    @property
    @abc.abstractmethod
    def real(self) -> str:
        """The type, or kind, of a real number."""

    @abc.abstractmethod
    def labels(self, names: Sequence[str]) -> list[str]:
        """The declaration of constants that number rows."""

    @property
    @abc.abstractmethod
    def suffix(self) -> str:
        """What follows a real literal."""

    @abc.abstractmethod
    def comment(self, text: str) -> list[str]: ...

    @abc.abstractmethod
    def place(self, place: Place) -> str:
        """A variable or its rows, in an assignment to all cells."""

    @abc.abstractmethod
    def assignment(self, statement: Assignment) -> str: ...

    @abc.abstractmethod
    def call(self, name: str, arguments: Iterable[str]) -> str: ...

    @abc.abstractmethod
    def scalar(self, name: str, value: float, doc: str) -> str:
        """The declaration of a constant."""

    @abc.abstractmethod
    def array(self, name: str, values: Array) -> list[str]:
        """The declaration of a constant vector or matrix, in NumPy's order."""

    @abc.abstractmethod
    def routine(
        self, routine: Routine, variables: Sequence[Variable], constants: list[str], body: list[str]
    ) -> list[str]:
        """A private routine on a block of cells, with its local variables and constants."""

    @abc.abstractmethod
    def _power(self, base: Expression, exponent: int) -> tuple[str, int]: ...

    @abc.abstractmethod
    def _choice(self, condition: str, first: str, second: str) -> str: ...

    def literal(self, value: float) -> str:
        """With the fewest digits that the precision needs."""
        number = np.float32(value) if self.precision == "single" else np.float64(_rounded(value))
        if abs(value) < SMALLEST[self.precision] / 2:  # which a compiler would refuse
            return f"0.0{self.suffix}"
        if 1e-4 <= abs(value) < 1e6:
            return np.format_float_positional(number, trim="0") + self.suffix
        text = np.format_float_scientific(number, trim="0", exp_digits=1)
        return text.replace("+", "") + self.suffix

    def statements(self, body: Body, notes: Mapping[str, str]) -> Iterator[str]:
        """Each note goes above the first statement that sets a variable of its name."""
        notes = dict(notes)
        for line, statement in enumerate(body.statements):
            if isinstance(statement, Call):
                target, text = statement.outputs[0].variable.name, self._call(statement)
            else:
                variable, row = statement.target.storage.variable, statement.target.row
                label = "" if row is None else variable.rows[row]
                target, text = f"{variable.name} {label}".strip(), self.assignment(statement)
            if target in notes:
                yield from [""] * bool(line) + self.comment(notes.pop(target))
            yield from self.wrapped(text)

    def _call(self, call: Call) -> str:
        arguments = [
            it.place.storage.variable.name if it.place else self.expression(it, real=True)
            for it in call.inputs
        ] + [it.variable.name for it in call.outputs]
        if isinstance(call.routine, Routine):
            return self.call(call.routine.name, arguments)
        name, matrix = call.routine
        return self.call("multiply", [*map(str, matrix.shape[::-1]), name, *arguments])

    def wrapped(self, text: str, depth: int = 2) -> list[str]:
        """A statement as lines, each broken as far outside brackets as it can be."""
        lines, width = [], WIDTH - 4 - len(self.indent) * (depth - 1)
        while len(text) > width:
            room = width - len(self.continuation)
            breaks = [
                (text.count("(", 0, at) - text.count(")", 0, at) + (text[at + 1] in "*/") / 2, -at)
                for at in range(room // 3, room + 1)
                if text[at] == " "
                and (text[at + 1 : at + 3] in ("+ ", "- ", "* ", "/ ", "? ") or text[at - 1] == ",")
                and text[at - 2 : at] != ":,"
            ]
            at = -min(breaks)[1] if breaks else text.index(" ", len(self.indent) + 1)
            lines.append(text[:at] + self.continuation)
            text = self.indent + text[at + 1 :]
        return [*lines, text]

    def expression(self, value: Expression, binding: int = 0, *, real: bool = False) -> str:
        """With brackets, if it binds less tightly than this. `real` rules out a whole number."""
        text, own = self._written(value, real)
        return f"({text})" if own < binding else text

    def _written(self, value: Expression, real: bool) -> tuple[str, int]:
        operation, operands = value.operation, value.operands
        if value.place:
            return self.place(value.place), _ATOM
        if operation == "constant":
            return self._constant(value.detail, real)
        if operation == "multiply" and (fraction := self._fraction(operands[0])):
            factor = "" if fraction.numerator == 1 else f"{fraction.numerator} * "
            rest = self.expression(operands[1], _PRODUCT)
            return f"{factor}{rest} / {fraction.denominator}", _PRODUCT
        if operation in _INFIX:
            sign, binding = _INFIX[operation]
            first, second = self.expression(operands[0], binding), operands[1]
            plain = operation == second.operation == "multiply" and not self._fraction(second)
            return f"{first} {sign} {self.expression(second, binding + (not plain))}", binding
        if operation == "negative":
            return f"-{self.expression(operands[0], _PRODUCT)}", _SUM
        if operation == "power":
            return self._with_root(operands[0], value.detail)
        arguments = [self.expression(it, real=True) for it in operands]
        if operation == "exp" and self.precision == "single" and _is_unbounded(operands[0]):
            arguments = [
                f"{self.functions['minimum']}({arguments[0]}, {self.literal(_MOST_EXPONENT)})"
            ]
        if operation == "where":
            return self._choice(*arguments), _ATOM
        return f"{self.functions.get(operation, operation)}({', '.join(arguments)})", _ATOM

    def _with_root(self, base: Expression, exponent: float) -> tuple[str, int]:
        root = f"{self.functions.get('sqrt', 'sqrt')}({self.expression(base)})"
        if exponent < 1:
            return root, _ATOM
        whole = self._power(base, int(exponent))
        whole = whole if exponent >= 2 else (self.expression(base, _PRODUCT), _PRODUCT)
        return (f"{whole[0]} * {root}", _PRODUCT) if exponent % 1 else whole

    @staticmethod
    def _fraction(value: Expression) -> Fraction | None:
        """A factor such as 2/3, which has no short decimal form."""
        if value.operation != "constant" or _rounded(value.detail) == round(value.detail, 3):
            return None
        fraction = Fraction(value.detail).limit_denominator(16)
        return fraction if math.isclose(fraction, value.detail, rel_tol=1e-15) else None

    def _constant(self, value: float, real: bool) -> tuple[str, int]:
        if value < 0:
            return f"-{self._constant(-value, real)[0]}", _SUM
        if 0 < value < SMALLEST["single"]:
            return "smallest", _ATOM
        for known, name in self.constants.items():
            if math.isclose(known, value, rel_tol=1e-15):
                return name, _ATOM
        whole = _rounded(value).is_integer() and value < 1e6 and not (real and self.continuation)
        return f"{value:.0f}" if whole else self.literal(value), _ATOM

    def _rows(self, values: Array, depth: int) -> list[str]:
        """The lines of an array's numbers, with a new one for each row."""
        rows = values.reshape(-1, values.shape[-1]).tolist()
        text = (", ".join(map(self.literal, row)) + "," for row in rows)
        width = WIDTH - len(self.indent) * depth - 3
        lines = [self.indent + line for row in text for line in textwrap.wrap(row, width)]
        return [*lines[:-1], lines[-1].rstrip(",")]


@final
@attrs.define
class Fortran(Language):
    indent = "  "
    continuation = " &"
    functions: ClassVar = {"maximum": "max", "minimum": "min", "absolute": "abs"}

    logical = ".false.", ".true."

    @property
    def real(self) -> str:
        return "real32" if self.precision == "single" else "real64"

    @property
    def suffix(self) -> str:
        return "_wp"

    def labels(self, names: Sequence[str]) -> list[str]:
        each = (f"{name} = {row}" for row, name in enumerate(names, start=1))
        return self.wrapped(f"integer, parameter :: {', '.join(each)}")

    def further_declarations(self, variables: Sequence[Variable]) -> str:
        return "".join(f"\n    {self.declaration(it, 'in', 'n')}" for it in variables)

    def comment(self, text: str) -> list[str]:
        return [f"! {line}" for line in textwrap.wrap(text, WIDTH - 6)]

    def place(self, place: Place) -> str:
        variable, row = place.storage.variable, place.row
        if row is None or place.size == len(variable.rows) > 1:
            return variable.name
        rows = f"{row + 1}:{row + place.size}" if place.size > 1 else variable.rows[row]
        return f"{variable.name}(:, {rows or row + 1})"

    def assignment(self, statement: Assignment) -> str:
        source = statement.value.place
        if source and source.row is None and len(source.storage.variable.rows) == 1:
            source = source._replace(row=0)
        value = self.place(source) if source else self.expression(statement.value)
        return f"{self.place(statement.target)} = {value}"

    def call(self, name: str, arguments: Iterable[str]) -> str:
        return f"call {name}({', '.join(arguments)})"

    def scalar(self, name: str, value: float, doc: str) -> str:
        return f"real(wp), parameter :: {name} = {self.literal(value)} ! {doc}"

    def array(self, name: str, values: Array) -> list[str]:
        shape = ", ".join(map(str, values.shape[::-1]))
        start, end = ("reshape([", f"], &\n  [{shape}])") if values.ndim > 1 else ("[", "]")
        lines, parts = self._rows(values, 3), []
        if len(lines) > _MOST_LINES:
            half = len(values) // 2
            parts = self.array(f"{name}a", values[:half]) + self.array(f"{name}b", values[half:])
            lines = [f"  {name}a, {name}b"]
        lines = [f"real(wp), parameter :: {name}({shape}) = {start}", *lines]
        return parts + (" &\n".join(lines) + end).splitlines()

    @staticmethod
    def declaration(variable: Variable, intent: str, cells: str = "block_size") -> str:
        rows = f", {len(variable.rows)}" if variable.rows else ""
        shape = f"({cells}{rows})" if variable.by_cell else ""
        doc = f" ! {variable.doc}" if variable.doc else ""
        return f"real(wp), intent({intent}) :: {variable.name}{shape}{doc}"

    def locals(self, variables: Sequence[Variable]) -> list[str]:
        groups = {
            "real(wp) :: ": [it.name for it in variables if not it.by_cell]
            + [f"{it.name}(block_size, {len(it.rows)})" for it in variables if it.rows],
            "real(wp), dimension(block_size) :: ": [
                it.name for it in variables if it.by_cell and not it.rows
            ],
        }
        lines = (self.wrapped(kind + ", ".join(names)) for kind, names in groups.items() if names)
        return [line for group in lines for line in group]

    def subroutine(
        self, name: str, doc: str, arguments: Iterable[str], inside: list[str]
    ) -> list[str]:
        return [
            *self.comment(doc),
            *self.wrapped(f"pure subroutine {name}({', '.join(arguments)})"),
            *(line and self.indent + line for line in inside),
            f"end subroutine {name}",
        ]

    def routine(
        self, routine: Routine, variables: Sequence[Variable], constants: list[str], body: list[str]
    ) -> list[str]:
        inside = [
            *(self.declaration(it, "in") for it in routine.inputs),
            *(self.declaration(it, "out") for it in routine.outputs),
            *self.locals(variables),
            *constants,
            "",
            *body,
        ]
        names = (it.name for it in (*routine.inputs, *routine.outputs))
        return self.subroutine(routine.name, routine.doc, names, inside)

    def _power(self, base: Expression, exponent: int) -> tuple[str, int]:
        return f"{self.expression(base, _ATOM)}**{exponent}", _POWER

    def _choice(self, condition: str, first: str, second: str) -> str:
        return f"merge({first}, {second}, {condition})"


@final
@attrs.define
class C(Language):
    indent = "    "
    continuation = ""
    functions: ClassVar = {
        "maximum": "larger",
        "minimum": "smaller",
        "absolute": "fabs",
        "sqrt": "root",
    }

    logical = "0", "1"
    keywords: ClassVar = (
        "auto", "break", "case", "char", "default", "double", "enum", "extern", "float", "goto",
        "long", "register", "short", "signed", "switch", "union", "unsigned", "volatile",
    )  # fmt: skip

    @property
    def real(self) -> str:
        return "float" if self.precision == "single" else "double"

    @property
    def suffix(self) -> str:
        return "f" if self.precision == "single" else ""

    def labels(self, names: Sequence[str]) -> list[str]:
        return self.wrapped(f"enum {{ {', '.join(names)} }};", 1)

    def further_declarations(self, variables: Sequence[Variable]) -> str:
        return "".join(f",\n    const {self.real} *{it.name} /* {it.doc} */" for it in variables)

    def comment(self, text: str) -> list[str]:
        lines = textwrap.wrap(text, WIDTH - 10)
        return ("/* " + "\n * ".join(lines) + " */").splitlines() if lines else []

    def place(self, place: Place) -> str:
        variable, row = place.storage.variable, place.row
        label = "" if row is None else f"[{variable.rows[row] or row}]"
        return f"{variable.name}{label}{'[i]' if variable.by_cell else ''}"

    def assignment(self, statement: Assignment) -> str:
        target, value = statement
        if target.size > 1 and value.place:
            whole, size = value.place.storage.variable.name, f"{target.size} * sizeof(block)"
            return f"memcpy({target.storage.variable.name}[{target.row}], {whole}, {size});"
        loop = "EACH_CELL " if target.storage.variable.by_cell else ""
        return f"{loop}{self.place(target)} = {self.expression(value)};"

    def call(self, name: str, arguments: Iterable[str]) -> str:
        return f"{name}({', '.join(arguments)});"

    def scalar(self, name: str, value: float, doc: str) -> str:
        return f"static const real {name} = {self.literal(value)}; /* {doc} */"

    def array(self, name: str, values: Array) -> list[str]:
        size = " * ".join(map(str, values.shape))
        return [f"static const real {name}[{size}] = {{", *self._rows(values, 2), "};"]

    def locals(self, variables: Sequence[Variable]) -> list[str]:
        groups = {
            "real ": [it.name for it in variables if not it.by_cell],
            "block ": [
                f"{it.name}[{len(it.rows)}]" if it.rows else it.name
                for it in variables
                if it.by_cell
            ],
        }
        lines = (self.wrapped(f"{kind}{', '.join(it)};") for kind, it in groups.items() if it)
        return [line for group in lines for line in group]

    def function(self, doc: str, signature: str, inside: list[str]) -> list[str]:
        body = (line and self.indent + line for line in inside)
        return [*self.comment(doc), *self.wrapped(signature, 1), "{", *body, "}"]

    def routine(
        self, routine: Routine, variables: Sequence[Variable], constants: list[str], body: list[str]
    ) -> list[str]:
        def parameter(it: Variable) -> str:
            if it.rows:  # C99 cannot pass an array of arrays as const
                return f"block *restrict {it.name}"
            const = "const " if it in routine.inputs else ""
            return f"{const}real *restrict {it.name}" if it.by_cell else f"real {it.name}"

        parameters = ", ".join(map(parameter, (*routine.inputs, *routine.outputs)))
        declarations = [*constants, *self.locals(variables)]
        inside = [*declarations, *[""] * bool(declarations), *body]
        return self.function(routine.doc, f"static void {routine.name}({parameters})", inside)

    def _power(self, base: Expression, exponent: int) -> tuple[str, int]:
        text = self.expression(base)
        return f"square({text})" if exponent == 2 else f"power({text}, {exponent})", _ATOM

    def _choice(self, condition: str, first: str, second: str) -> str:
        return f"choose({condition}, {first}, {second})"
