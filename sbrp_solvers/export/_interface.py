"""The routines that a host calls. Each hands its cells, block by block, to one traced routine."""

from collections.abc import Iterator
from typing import NamedTuple

from sbrp_solvers.export._languages import C, Fortran
from sbrp_solvers.export._routines import MOMENTS, VARIABLES
from sbrp_solvers.export._tracing import Routine, Variable

_MOMENTS = Variable("moments", "per kg of air", MOMENTS)


class Entry(NamedTuple):
    """A routine on any number of cells, in the host's units."""

    name: str
    routine: Routine
    also: str = ""
    """An argument that is above zero where a cell without drops has work to do."""
    public: bool = True

    @property
    def arguments(self) -> dict[Variable, str]:
        """Those after the count of cells, with their intents. The kernel's options come last."""
        known = {it.name: it for it in self.routine.inputs[1:]}
        own = list(known)[: len(known) - self.routine.options]
        inputs = [known[it] for it in own if it != "density"] + [VARIABLES["density"], _MOMENTS]
        changed = [self.target(it) for it in self.routine.outputs]
        return {
            **{it: "inout" if it.name in changed else "in" for it in inputs},
            **{it: "out" for it in self.routine.outputs if not it.name.startswith("new_")},
            **{it: "in" for name, it in known.items() if name not in own},
        }

    @staticmethod
    def target(output: Variable) -> str:
        """The argument that takes one of the routine's outputs."""
        return "moments" if output.name == "new_m" else output.name.removeprefix("new_")

    @property
    def blocks(self) -> list[Variable]:
        """The local variables that take those outputs."""
        outputs = self.routine.outputs
        return [it._replace(name=f"new_{it.name.removeprefix('new_')}") for it in outputs]


def in_fortran(entry: Entry, language: Fortran) -> list[str]:
    def loop() -> Iterator[str]:
        also = [entry.also] * bool(entry.also)
        yield language.call("next_block", ["n, density, moments, last, cells, m", *also])
        yield "if (cells(1) == 0) exit"
        inputs = (it.name + "(cells)" * it.by_cell for it in entry.routine.inputs[1:])
        yield language.call(entry.routine.name, ["m", *inputs, *(it.name for it in entry.blocks)])
        for it in entry.blocks:
            if it.name == "new_m":
                yield "call put_moments(n, cells, density, new_m, moments)"
            else:
                yield f"call put(n, {it.size}, cells, {it.name}, {entry.target(it)})"

    arguments = entry.arguments
    inside = [
        "integer, intent(in) :: n",
        *(language.declaration(it, intent, "n") for it, intent in arguments.items()),
        *language.locals([VARIABLES["m"], *entry.blocks]),
        "integer :: cells(block_size), last",
        "",
        *(f"{it.name} = 0" for it, intent in arguments.items() if intent == "out"),
        "last = 0",
        "do",
        *(language.indent + line for it in loop() for line in language.wrapped(it, 3)),
        "end do",
    ]
    names = ["n", *(it.name for it in arguments)]
    return language.subroutine(entry.name, entry.routine.doc if entry.public else "", names, inside)


def c_signature(entry: Entry, real: str) -> str:
    parameters = (
        f"{'const ' * (intent == 'in')}{real} *{it.name}" if it.by_cell else f"{real} {it.name}"
        for it, intent in entry.arguments.items()
    )
    return f"{'static ' * (not entry.public)}void {entry.name}(size_t n, {', '.join(parameters)})"


def c_prototype(entry: Entry, language: C) -> list[str]:
    """With what each argument holds."""
    described = [
        f" *   {it.name + (f'[{it.size}][n]' if it.rows else '[n]' * it.by_cell):22}"
        f"{intent:7}{it.doc}"
        for it, intent in entry.arguments.items()
    ]
    comment = "\n".join(language.comment(entry.routine.doc)).removesuffix(" */").splitlines()
    signature = language.wrapped(c_signature(entry, language.real) + ";", 1)
    return [*comment, *described, " */", *signature]


def in_c(entry: Entry, language: C) -> list[str]:
    def loop() -> Iterator[str]:
        inputs = (f"TAKE({it.name})" if it.by_cell else it.name for it in entry.routine.inputs[1:])
        yield language.call(entry.routine.name, ["m", *inputs, *(it.name for it in entry.blocks)])
        for it in entry.blocks:
            if it.name == "new_m":
                yield "put_moments(n, cells, density, new_m, moments);"
            else:
                rows = it.name if it.rows else f"&{it.name}"
                yield f"put(n, {it.size}, cells, {rows}, {entry.target(it)});"

    inside = [
        *language.locals([VARIABLES["m"], *entry.blocks]),
        "size_t cells[BLOCK_SIZE], next = 0;",
        "",
        *(
            f"for (size_t k = 0; k < {f'{it.size} * ' * bool(it.rows)}n; k++) {it.name}[k] = 0;"
            for it, intent in entry.arguments.items()
            if intent == "out"
        ),
        f"while (next_block(n, density, moments, {entry.also or 'NULL'}, &next, cells, m)) {{",
        *(language.indent + line for it in loop() for line in language.wrapped(it, 3)),
        "}",
    ]
    return language.function("", c_signature(entry, "real"), inside)
