"""A whole warm-rain scheme: the traced routines, and the template's loops over a column."""

import inspect
import re
import textwrap
from collections.abc import Iterable
from typing import Any

from sbrp_core.numerics import Routine
from sbrp_solvers.export._header import in_comment
from sbrp_solvers.export._interface import FIELDS, Entry, take_options
from sbrp_solvers.export._languages import C, Fortran, Variable, check_name, template, words
from sbrp_solvers.export._printer import RESERVED, Printer
from sbrp_solvers.export._routines import FASTEST_FALL, Routines
from sbrp_solvers.fitting._varied import VariedOption
from sbrp_solvers.learned._closure import MultimomentCalibration
from sbrp_solvers.learned._moments import TRACE

_BLOCK_SIZE = 16
_MODES = 4  # of aerosol
_LONGEST_STEP = 10.0  # s, within a column's

# The end of each public name, and its routine.
_ENTRIES = {
    "start": "assume_shapes",
    "repair": "repair_moments",
    "droplets": "droplets_on_aerosol",
    "activate": "add_droplets",
    "grow": "grow_at_supersaturation",
    "condense": "grow_by_amount",
    "collide": "collision_step",
    "rates": "process_rates",
    "fall_speeds": "mean_fall_speeds",
    "diagnose": "optical_properties",
}
_OF_THE_AIR = (("pressure", "Pa"), ("temperature", "K"))


def option_arguments(varied: Iterable[VariedOption]) -> list[Variable]:
    """The argument for each varied option. It has the option's name, if that is free to take."""
    templates = (template(f"warm-rain-{name}").template for name in ("fortran", "c"))
    taken, arguments = {*FIELDS, *RESERVED, "work", "sediment"}.union(*map(words, templates)), []
    for place, option in enumerate(varied, start=1):
        usable = re.fullmatch("[a-z][a-z0-9]{0,15}", option.name) and option.name not in taken
        name = option.name if usable else f"kernel_{option.name}"
        name = name if re.fullmatch("[a-z][a-z0-9_]{0,23}", name) else f"kernel_option_{place}"
        name = option.name if (option.name, option.unit) in _OF_THE_AIR else name
        doc = f"{option.unit or 'no unit'}, fitted from {option.low:.6g} to {option.high:.6g}"
        arguments.append(Variable(name, 0, "n", "in", in_comment(doc)[:50]))
    return arguments


def source(closure: MultimomentCalibration, language: Fortran | C, name: str, header: str) -> str:
    check_name(name)
    formula, in_fortran = closure.formula, isinstance(language, Fortran)
    routines, options = (
        Routines(formula, closure.scheme, language.precision),
        option_arguments(formula.varied),
    )
    rows = {"moments": len(formula.variables.in_si), "values": len(options), "aerosol": 4 * _MODES}

    def traced(method: str) -> Routine:
        function = getattr(routines, method)
        names = inspect.signature(function).parameters
        return Routine.of(function, **{key: rows.get(key, 0) for key in names})

    entries = [
        Entry(f"{name}_{end}", traced(method), options, "number" * (end == "activate"))
        for end, method in _ENTRIES.items()
    ]
    private = [
        Entry("step_levels", traced("step_cells"), options, traced("excess_vapour"), public=False),
        Entry("update_depleted", traced("count_depleted"), options, public=False),
    ]
    printer = Printer(language, "block_size", {name.lower()})
    wrappers = [entry.lines(printer) for entry in (*entries, *private)]
    sedimenting = printer.add(traced("sediment"))
    text = template(f"warm-rain-{type(language).__name__.lower()}")
    local = (
        word for entry in (*entries, *private) for word in (each.name for each in entry.arguments)
    )
    taken = {*RESERVED, *words(text.template), *printer.printed, *printer.arguments, *local}
    check_name(name, taken, [*_ENTRIES, "column", "fall", "kind"])

    def joined(parts: Iterable[Iterable[str]], depth: int = 0, gap: str = "\n\n") -> str:
        margin = language.indent * (depth + in_fortran)
        return textwrap.indent(gap.join("\n".join(lines) for lines in parts), margin)

    own = [option for option in options if option.name not in dict(_OF_THE_AIR)]
    parts: dict[str, Any] = {}
    for key, arguments in (("", options), ("column_", own)):
        gap = f",{language.continuation}\n        "
        parts[f"{key}options"] = "".join(gap + option.name for option in arguments)
        parts[f"{key}declarations"] = "".join(
            f"\n    {language.declaration(option)}"
            if isinstance(language, Fortran)
            else f",\n    {language.parameter(option)} /* {option.doc} */"
            for option in arguments
        )
    if isinstance(language, Fortran):
        public = joined(([f"public :: {entry.name}"] for entry in entries), gap="\n")
        values = f", old_values(block_size, {len(options)})"
    else:
        public = joined(entry.prototype(language) for entry in entries)
        values = f", old_values[{len(options)}]"
    return text.substitute(
        parts,
        header=header,
        name=name,
        real=language.real,
        f=language.suffix,
        block_size=_BLOCK_SIZE,
        rows=rows["moments"],
        trace=language.literal(TRACE),
        longest_step=language.literal(_LONGEST_STEP),
        fastest_fall=language.literal(FASTEST_FALL),
        values=values * bool(options),
        take_values=joined([take_options(printer, options, "first - 1")], 2) + "\n" * bool(options),
        pass_values=", old_values" * ("values" in sedimenting),
        public=public,
        entries=joined(wrappers),
        routines=joined(printer.printed.values()),
    )
