"""The routines that a host calls. Each hands its cells, block by block, to one traced routine."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sbrp_core.numerics import Routine
from sbrp_solvers.export._languages import C, Variable
from sbrp_solvers.export._printer import Printer

_NUMBERS = {
    "dt": "s",
    "time_after": "s",
    "dispersion": "of the droplets' radius, 0.02 to 0.4",
    "heating": "K for each kg kg-1 condensed: L/cp, or 0",
}
FIELDS = {
    "moments": "per kg of air",
    "density": "kg m-3, of the air",
    "temperature": "K",
    "pressure": "Pa",
    "vapour": "kg kg-1",
    "supersaturation": "a fraction: 0.01 is 1 %",
    "droplets": "m-3, the number that can activate",
    "updraught": "m s-1",
    "aerosol": "4 x (number m-3, median dry radius m, sigma, kappa)",
    "depleted": "kg-1",
    "number": "kg-1, of new droplets",
    "cloud_number": "kg-1",
    "rain_number": "kg-1",
    "amount": "kg kg-1 to condense; negative to evaporate",
    "condensed": "kg kg-1 that the drops gained",
    "processes": "kg kg-1 s-1 for the first two, then kg-1 s-1",
    "speeds": "m s-1, downward",
    "effective_radius": "m",
    "reflectivity": "mm6 m-3",
}
"""The unit of each argument that has a value for each cell."""


class Entry(NamedTuple):
    """A routine on any number of cells."""

    name: str
    routine: Routine
    options: Sequence[Variable]
    """The arguments that are its `values`."""
    work: Routine | str | None = None
    """The argument, or the routine of arguments, that is not zero where a clear cell has work."""
    public: bool = True

    @property
    def arguments(self) -> list[Variable]:
        """The kernel's options come last, unless it has them anyway."""
        inputs, outputs = self.routine.inputs, self.routine.outputs
        own = [
            Variable(name, 0, "", "in", _NUMBERS[name])
            if name in _NUMBERS
            else Variable(
                name, rows, "n", "in" * (name in inputs) + "out" * (name in outputs), FIELDS[name]
            )
            for name, rows in (inputs | outputs).items()
            if name != "values"
        ]
        options = [each for each in self.options if "values" in inputs and each.name not in inputs]
        return [Variable("n", intent="in"), *own, *options]

    def prototype(self, language: C) -> list[str]:
        """With what each argument holds."""
        described = [
            f" *   {name + f'[{rows}]' * bool(rows) + '[n]' * bool(cells):22}{intent:7}{doc}"
            for name, rows, cells, intent, doc in self.arguments[1:]
        ]
        comment = "\n".join(language.comment(self.routine.doc)).removesuffix(" */").splitlines()
        signature = language.wrapped(language.signature(self.name, self.arguments) + ";")
        return [*comment, *described, " */", "SBRP_ROUTINE", *signature]

    def lines(self, printer: Printer) -> list[str]:
        language, routine, cells = printer.language, self.routine, printer.cells
        given = {name: routine.inputs[name] for name in printer.add(routine)}
        variables = [Variable(f"old_{name}", rows, cells) for name, rows in given.items()]
        variables += [
            Variable(f"new_{name}", rows, cells) for name, rows in routine.outputs.items()
        ]

        def as_rows(name: str, rows: int) -> str:
            return name if rows else language.form("address", name)

        def taken(names: Sequence[str]) -> Iterator[str]:
            for name in names:
                if name == "values":
                    yield from take_options(printer, self.options, "first")
                elif name not in _NUMBERS:
                    block = as_rows(f"old_{name}", given[name])
                    yield from language.call("take", "n", given[name] or 1, "first", name, block)

        before = [
            line
            for name in _NUMBERS
            if name in given
            for line in language.call("fill", name, f"old_{name}")
        ]
        for name, rows, _, intent, _ in self.arguments:
            before += language.statement("clear", name, rows or 1) * (intent == "out")
        if isinstance(self.work, Routine):
            variables.append(Variable("work", 0, cells))
            needed = printer.add(self.work)
            check = [
                *taken(needed),
                *language.call(self.work.name, *(f"old_{k}" for k in needed), "work"),
            ]
            check += language.statement("skip unless", "work")
        elif self.work:
            check = [*taken([self.work]), *language.statement("skip unless", f"old_{self.work}")]
        else:
            check = language.statement("skip")
        inside = language.loop("if clear", check) * ("moments" in given) + list(taken(list(given)))
        inside += language.call(
            routine.name, *(each.name for each in variables if each.name != "work")
        )
        for name, rows in routine.outputs.items():
            inside += language.call(
                "put", "n", rows or 1, "first", as_rows(f"new_{name}", rows), name
            )
        doc, body = routine.doc * self.public, before + language.loop("blocks", inside)
        return language.routine(self.name, doc, self.arguments, variables, [], body, self.public)


def take_options(printer: Printer, options: Sequence[Variable], first: str) -> Iterator[str]:
    """The statements that fill a block's `old_values`."""
    language = printer.language
    for row, option in enumerate(options, start=language.first):
        block = language.form("address", language.form("row", "old_values", row))
        yield from language.call("take", "n", 1, first, option.name, block)
