"""The syntax of Fortran and C."""

import abc
import math
import re
import string
import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import ClassVar, NamedTuple, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array

WIDTH = 100
SMALLEST = {"double": 1e-300, "single": 1e-37}
"""What stands for each of Python's floors that the precision cannot hold."""

_MOST_LINES = 250  # of a Fortran statement; the standard allows 256
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")


def check_name(name: str, taken: Collection[str] = (), endings: Iterable[str] = ()) -> None:
    """That of a module. Neither it nor the routines that it begins may have a name in use."""
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise sbrp.InputError(
            f"name cannot be {name!r:.60}. Use a letter, then up to 39 letters, digits or _."
        )
    for word in (name, *(f"{name}_{ending}" for ending in endings)):
        if word.lower() in taken:
            raise sbrp.InputError(
                f"The source uses {word!r} for something else. Choose another name."
            )


def template(name: str) -> string.Template:
    """With the parts that all C files share."""

    def read(stem: str) -> str:
        return Path(__file__).with_name(f"{stem}.template").read_text("ascii")

    text, places = read(name), ("$begin_interface", "$end_interface", "$end_source")
    for place, part in zip(places, read("common-c").strip().split("\n----\n"), strict=True):
        text = text.replace(place, part)
    return string.Template(text)


def words(source: str) -> set[str]:
    """The names in some code, or in a template's."""
    code = re.sub(r"!.*|(?s:/\*.*?\*/)", "", source)
    return set(re.findall(r"(?<![$\w{])\w+", code.lower()))


class Variable(NamedTuple):
    """An argument or a local variable."""

    name: str
    rows: int = 0
    """0 for one that has no such axis."""
    cells: str = ""
    """How many cells it has a value for, if it is not one number."""
    intent: str = ""
    doc: str = ""


@attrs.frozen
class Language(abc.ABC):
    """Lines are returned without the indentation of the routine that they are in."""

    precision: str

    indent: ClassVar[str]
    continuation: ClassVar[str]
    end: ClassVar[str]
    """Of a statement."""
    first: ClassVar[int]
    """The first index of an array."""
    forms: ClassVar[Mapping[str, str]]
    """Of each operation, named as in NumPy, and of each kind of statement."""

    @property
    @abc.abstractmethod
    def real(self) -> str:
        """The type, or kind, of a real number."""

    @property
    @abc.abstractmethod
    def suffix(self) -> str:
        """What follows a real literal."""

    @abc.abstractmethod
    def comment(self, text: str) -> list[str]: ...

    @abc.abstractmethod
    def element(self, name: str, row: int | None, cell: str) -> str:
        """An entry of an array. Rows count from zero."""

    @abc.abstractmethod
    def array(self, name: str, values: Array) -> list[str]:
        """The declaration of constants, in NumPy's order."""

    @abc.abstractmethod
    def routine(
        self,
        name: str,
        doc: str,
        arguments: Sequence[Variable],
        variables: Sequence[Variable],
        declarations: list[str],
        body: list[str],
        public: bool = False,
    ) -> list[str]:
        """With its local variables, and any other declarations."""

    def form(self, kind: str, *parts: object) -> str:
        return self.forms[kind].format(*parts, f=self.suffix)

    def statement(self, kind: str, *parts: object) -> list[str]:
        return self.wrapped(self.form(kind, *parts) + self.end)

    def call(self, name: str, *arguments: object) -> list[str]:
        return self.statement("call", name, ", ".join(map(str, arguments)))

    def loop(self, kind: str, inside: Iterable[str], *parts: object) -> list[str]:
        start, end = self.form(kind, *parts).split("\n")
        return [start, *(line and self.indent + line for line in inside), end]

    def literal(self, value: float) -> str:
        """With the fewest digits that the precision needs."""
        if value and abs(value) < SMALLEST[self.precision]:
            value = math.copysign(SMALLEST[self.precision], value)
        short = float(f"{value:.12g}")  # without the round-off of arithmetic on short constants
        value = short if math.isclose(short, value, rel_tol=5e-16) else value
        number = np.float32(value) if self.precision == "single" else np.float64(value)
        if 1e-4 <= abs(value) < 1e6 or not value:
            return np.format_float_positional(number, trim="0") + self.suffix
        text = np.format_float_scientific(number, trim="0", exp_digits=1)
        return text.replace("+", "") + self.suffix

    def wrapped(self, text: str) -> list[str]:
        """A statement as lines, each broken as far outside brackets as it can be."""
        lines, width = [], WIDTH - 12
        while len(text) > width:
            breaks = [
                (text.count("(", 0, at) - text.count(")", 0, at) + (text[at + 1] in "*/") / 2, -at)
                for at in range(width // 3, width)
                if text[at] == " " and (text[at + 1] in "+-*/" or text[at - 1] == ",")
            ]
            at = -min(breaks)[1] if breaks else text.find(" ", len(self.indent) + 1)
            if at < 0:
                break
            lines.append(text[:at] + self.continuation)
            text = self.indent + text[at + 1 :]
        return [*lines, text]

    def _numbers(self, values: Array) -> list[str]:
        """The lines of an array's numbers, with a new one for each row."""
        rows = values.reshape(-1, values.shape[-1]).round(14).tolist()
        text = (", ".join(map(self.literal, row)) + "," for row in rows)
        lines = [self.indent + line for row in text for line in textwrap.wrap(row, WIDTH - 12)]
        return [*lines[:-1], lines[-1].rstrip(",")]


@final
@attrs.frozen
class Fortran(Language):
    indent, continuation, end, first = "  ", " &", "", 1
    forms: ClassVar = {
        "maximum": "max({}, {})",
        "minimum": "min({}, {})",
        "absolute": "abs({})",
        "sqrt": "sqrt({})",
        "exp": "exp({})",
        "log": "log({})",
        "erfc": "erfc({})",
        "trunc": "aint({})",
        "floor": "real(floor({}), wp)",
        "where": "merge({1}, {2}, {0})",
        "choose": "choose({}, {}, {})",
        "square": "({})**2",
        "look_up": "{}(1 + int({}))",
        "assign": "{} = {}",
        "copy": "{} = {}",
        "clear": "{} = 0",
        "call": "call {}({})",
        "address": "{}",
        "row": "{}(:, {})",
        "cells": "do i = 1, block_size\nend do",
        "rows": "do i = 1, {}\nend do",
        "blocks": "do first = 1, n, block_size\nend do",
        "repeat": "do pass = 1, most_passes\nend do",
        "if clear": "if (is_clear(n, first, moments)) then\nend if",
        "if any": "if (any(abs({}) > 0)) then\nend if",
        "skip": "cycle",
        "skip unless": "if (.not. any(abs({}) > 0)) cycle",
        "stop unless": "if (.not. any(abs({}) > 0)) exit",
    }

    @property
    def real(self) -> str:
        return "real32" if self.precision == "single" else "real64"

    @property
    def suffix(self) -> str:
        return "_wp"

    def comment(self, text: str) -> list[str]:
        return [f"! {line}" for line in textwrap.wrap(text, WIDTH - 6)]

    def element(self, name: str, row: int | None, cell: str) -> str:
        indices = ", ".join(filter(None, [cell, "" if row is None else str(row + 1)]))
        return f"{name}({indices})" if indices else name

    def array(self, name: str, values: Array) -> list[str]:
        lines, parts = self._numbers(values), []
        if len(lines) > _MOST_LINES:
            first, second = np.array_split(values, 2)
            parts = self.array(f"{name}a", first) + self.array(f"{name}b", second)
            lines = [f"  {name}a, {name}b"]
        lines = [f"real(wp), parameter :: {name}({values.size}) = [", *lines]
        return parts + (" &\n".join(lines) + "]").splitlines()

    @staticmethod
    def _shaped(variable: Variable) -> str:
        shape = ", ".join(str(size) for size in (variable.cells, variable.rows) if size)
        return f"{variable.name}({shape})" if shape else variable.name

    def declaration(self, argument: Variable) -> str:
        kind, doc = "integer" if argument.name == "n" else "real(wp)", argument.doc
        return f"{kind}, intent({argument.intent}) :: {self._shaped(argument)}{doc and f' ! {doc}'}"

    def routine(
        self,
        name: str,
        doc: str,
        arguments: Sequence[Variable],
        variables: Sequence[Variable],
        declarations: list[str],
        body: list[str],
        public: bool = False,
    ) -> list[str]:
        inside = ["!$omp declare target", "!$acc routine seq", *map(self.declaration, arguments)]
        if variables:
            inside += self.wrapped(f"real(wp) :: {', '.join(map(self._shaped, variables))}")
        counters = re.findall(r"^ *do (\w+) =", "\n".join(body), re.MULTILINE)
        inside += [f"integer :: {', '.join(sorted(set(counters)))}"] * bool(counters)
        return [
            *self.comment(doc),
            *self.wrapped(f"pure subroutine {name}({', '.join(each.name for each in arguments)})"),
            *(line and self.indent + line for line in (*inside, *declarations, "", *body)),
            f"end subroutine {name}",
        ]


@final
@attrs.frozen
class C(Language):
    indent, continuation, end, first = "    ", "", ";", 0
    forms: ClassVar = {
        "maximum": "larger({}, {})",
        "minimum": "smaller({}, {})",
        "absolute": "fabs{f}({})",
        "sqrt": "root({})",
        "exp": "exp{f}({})",
        "log": "log{f}({})",
        "erfc": "erfc{f}({})",
        "trunc": "trunc{f}({})",
        "floor": "floor{f}({})",
        "where": "choose({}, {}, {})",
        "choose": "choose({}, {}, {})",
        "square": "square({})",
        "look_up": "{}[(int){}]",
        "assign": "{} = {}",
        "copy": "memcpy({0}, {1}, sizeof {0})",
        "clear": "memset({}, 0, {} * n * sizeof(real))",
        "call": "{}({})",
        "address": "&{}",
        "row": "{}[{}]",
        "cells": "for (int i = 0; i < BLOCK_SIZE; i++) {{\n}}",
        "rows": "for (int i = 0; i < {}; i++) {{\n}}",
        "blocks": "for (size_t first = 0; first < n; first += BLOCK_SIZE) {{\n}}",
        "repeat": "for (int pass = 0; pass < MOST_PASSES; pass++) {{\n}}",
        "if clear": "if (is_clear(n, first, moments)) {{\n}}",
        "if any": "if (any({})) {{\n}}",
        "skip": "continue",
        "skip unless": "if (!any({})) continue",
        "stop unless": "if (!any({})) break",
    }
    keywords: ClassVar = (
        "auto", "break", "case", "char", "class", "default", "delete", "double", "enum", "extern",
        "float", "goto", "long", "new", "register", "short", "signed", "switch", "this", "union",
        "unsigned", "volatile", "while",
    )  # fmt: skip

    @property
    def real(self) -> str:
        return "float" if self.precision == "single" else "double"

    @property
    def suffix(self) -> str:
        return "f" if self.precision == "single" else ""

    def comment(self, text: str) -> list[str]:
        lines = textwrap.wrap(text, WIDTH - 10)
        return ("/* " + "\n * ".join(lines) + " */").splitlines() if lines else []

    def element(self, name: str, row: int | None, cell: str) -> str:
        return name + ("" if row is None else f"[{row}]") + (cell and f"[{cell}]")

    def array(self, name: str, values: Array) -> list[str]:
        return [f"static const real {name}[{values.size}] = {{", *self._numbers(values), "};"]

    def parameter(self, argument: Variable) -> str:
        name, const = argument.name, "const " * (argument.intent == "in")
        if argument.cells == "n":
            return f"{const}{self.real} *{name}"
        if argument.cells and argument.rows:  # C99 cannot pass an array of arrays as const
            return f"block *restrict {name}"
        if argument.cells or argument.rows or argument.intent != "in":
            return f"{const}real *restrict {name}"
        return "size_t n" if name == "n" else f"{self.real} {name}"

    def signature(self, name: str, arguments: Sequence[Variable]) -> str:
        return f"void {name}({', '.join(map(self.parameter, arguments))})"

    def routine(
        self,
        name: str,
        doc: str,
        arguments: Sequence[Variable],
        variables: Sequence[Variable],
        declarations: list[str],
        body: list[str],
        public: bool = False,
    ) -> list[str]:
        inside = list(declarations)
        for kind, by_cell in (("real", False), ("block", True)):
            own = [each for each in variables if bool(each.cells) == by_cell]
            names = ", ".join(each.name + f"[{each.rows}]" * bool(each.rows) for each in own)
            inside += self.wrapped(f"{kind} {names};") * bool(own)
        return [
            *self.comment("" if public else doc),
            *["SBRP_ROUTINE"] * (not public),
            *self.wrapped("static " * (not public) + self.signature(name, arguments)),
            "{",
            *(line and self.indent + line for line in (*inside, "", *body)),
            "}",
        ]
