"""The multimoment scheme's routines and networks, filled into a language's template."""

import re
import string
import textwrap
from collections.abc import Collection, Iterable

import sbrp_core as sbrp
from sbrp_solvers.export import _interface
from sbrp_solvers.export._header import in_comment
from sbrp_solvers.export._languages import SMALLEST, C, Fortran, check_name
from sbrp_solvers.export._routines import ACTIVATION_MASS, MOMENTS, RATES, VARIABLES, Routines
from sbrp_solvers.export._statements import Call, body_of
from sbrp_solvers.export._tracing import Routine, Trace, Variable
from sbrp_solvers.export._wording import NOTES, RENAMED
from sbrp_solvers.fitting._varied import VariedOption
from sbrp_solvers.learned import _moments
from sbrp_solvers.learned._formula import LAYOUTS, Formula, Network

_BLOCK_SIZE = 16
_LONGEST_STEP = 5.0  # s; at 10 s, new droplets on a fixed grid can take shapes that were not fitted

# The end of each public name, its routine, and what gives a clear cell work to do.
_ENTRIES = {
    "start": ("assume_shapes", ""),
    "repair": ("repair_moments", ""),
    "activate": ("add_droplets", "number"),
    "grow": ("grow_at_supersaturation", ""),
    "condense": ("grow_by_amount", ""),
    "collide": ("collision_step", ""),
    "rates": ("process_rates", ""),
    "fall_speeds": ("mean_fall_speeds", ""),
    "diagnose": ("optical_properties", ""),
}
_FOR_TEMPLATES = ("longest_step", "smallest")  # constants that no equal value is named after
_OF_THE_AIR = (("pressure", "Pa"), ("temperature", "K"))
_FUNCTIONS = ("exp", "expm1", "log", "sqrt", "abs", "fabs", "max", "min", "merge", "reshape")
_HELPERS = ("layer", "bound", "multiply", "put", "take", "block", "power", "square", "root")


def option_arguments(varied: Iterable[VariedOption]) -> dict[str, Variable]:
    """The argument for each varied option. It has the option's name, if that is free to take."""
    templates = (it("double").words(it("double").template("multimoment")) for it in (Fortran, C))
    taken = {*VARIABLES, *RATES, *_FUNCTIONS, *C.keywords}.union(*templates)
    arguments = {}
    for place, it in enumerate(varied, start=1):
        usable = re.fullmatch("[a-z][a-z0-9]{0,15}", it.name) and it.name not in taken
        name = it.name if usable else f"kernel_{it.name}"
        name = name if re.fullmatch("[a-z][a-z0-9_]{0,23}", name) else f"kernel_option_{place}"
        doc = in_comment(f"{it.unit or 'no unit'}, fitted from {it.low:.6g} to {it.high:.6g}")[:50]
        shared = (it.name, it.unit) in _OF_THE_AIR
        arguments[it.name] = VARIABLES[it.name] if shared else Variable(name, doc)
    return arguments


def _constants(formula: Formula, precision: str) -> dict[str, tuple[float, str]]:
    radius = formula.threshold
    return {
        "separation_mass": (float(sbrp.drop_mass(radius)), "kg, x*"),
        "separation_radius": (radius, "m"),
        "per_radius_squared": (radius**-2, "m-2, of that radius"),
        "activation_mass": (ACTIVATION_MASS, "kg"),
        "longest_step": (_LONGEST_STEP, "s, of condensation in a column"),
        "trace": (_moments.TRACE, "kg m-3; a class with less water is empty"),
        "negligible": (_moments.TINY, "keeps 0/0 out of an empty class"),
        "smallest": (SMALLEST[precision], "a floor for divisors"),
    }


def source(formula: Formula, language: Fortran | C, name: str, header: str) -> str:
    routines = Routines(formula=formula, options=option_arguments(formula.varied))
    entries = [
        _interface.Entry(f"{name}_{end}", getattr(routines, method)(), also)
        for end, (method, also) in _ENTRIES.items()
    ]
    exchange = _interface.Entry("exchange", routines.exchange_vapour(), "excess", public=False)
    template, constants = language.template("multimoment"), _constants(formula, language.precision)
    language.constants = {it[0]: key for key, it in constants.items() if key not in _FOR_TEMPLATES}
    networks = (it.name for it in routines.networks.values())
    shared = {*RATES, *MOMENTS, *constants, *routines.traces, *networks}
    shared |= {*_FUNCTIONS, *_HELPERS, *C.keywords}
    options = list(routines.options.values())
    taken = {*shared, *VARIABLES, *(it.name for it in options), *language.words(template)}
    check_name(name, taken, [*_ENTRIES, "column", "fall", "kind"])

    def joined(parts: Iterable[list[str]], gap: str = "\n\n") -> str:
        margin = language.indent * isinstance(language, Fortran)
        return textwrap.indent(gap.join("\n".join(lines) for lines in parts), margin)

    shared.add(name.lower())
    own = [it for it in options if it.name not in dict(_OF_THE_AIR)]
    if isinstance(language, Fortran):
        public = joined(([f"public :: {it.name}"] for it in entries), "\n")
        wrappers = [_interface.in_fortran(it, language) for it in (*entries, exchange)]
    else:
        public = joined(_interface.c_prototype(it, language) for it in entries)
        wrappers = [_interface.in_c(it, language) for it in (*entries, exchange)]
    return string.Template(template).substitute(
        header=header,
        name=name,
        real=language.real,
        block_size=_BLOCK_SIZE,
        public=public,
        labels=joined([language.labels(MOMENTS), language.labels(RATES)], "\n"),
        constants=joined([[language.scalar(key, *it) for key, it in constants.items()]]),
        options=language.further_arguments(options),
        column_options=language.further_arguments(own),
        declarations=language.further_declarations(options),
        column_declarations=language.further_declarations(own),
        entries=joined(wrappers),
        routines=joined(_printed(*it, language, shared) for it in routines.traces.values()),
        networks=joined(
            _network(key, it, formula.networks[key], language)
            for key, it in routines.networks.items()
        ),
    )


def _printed(
    routine: Routine, trace: Trace, language: Fortran | C, reserved: Collection[str]
) -> list[str]:
    body = body_of(routine, trace, RENAMED.get(routine.name, {}), reserved)
    calls = (it.routine for it in body.statements if isinstance(it, Call))
    matrices = dict(it for it in calls if not isinstance(it, Routine))
    constants = [line for key, it in matrices.items() for line in language.array(key, it.round(14))]
    statements = list(language.statements(body, NOTES.get(routine.name, {})))
    return language.routine(routine, body.variables, constants, statements)


def _network(name: str, routine: Routine, network: Network, language: Fortran | C) -> list[str]:
    hidden = [
        Variable(f"hidden_{place}", rows=("",) * len(it))
        for place, it in enumerate(network.matrices[:-1], start=1)
    ]
    layers = [*routine.inputs, *hidden, *routine.outputs]
    constants, calls = [], []
    for place, matrix in enumerate(network.matrices, start=1):
        before, after = layers[place - 1 : place + 1]
        constants += language.array(f"weights_{place}", matrix)
        sizes, ramp = f"{before.size}, {after.size}", language.logical[after in hidden]
        calls.append(
            language.call("layer", [sizes, f"weights_{place}", ramp, before.name, after.name])
        )
    constants += language.array("lowest", network.lowest) + language.array(
        "highest", network.highest
    )
    calls.append(language.call("bound", [f"{layers[-1].size}, lowest, highest, {layers[-1].name}"]))
    process, seen = name.replace("_", " "), " and the ".join(LAYOUTS[name].classes)
    doc = f"The logarithms of the coefficients for {process}, from the shape of the {seen}."
    described = Routine(routine.name, doc, routine.inputs, routine.outputs)
    return language.routine(described, hidden, constants, calls)
