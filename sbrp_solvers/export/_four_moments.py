"""The four-moment closure's collisions, traced and printed for one cell at a time."""

import textwrap
from typing import Any, final

import attrs

import sbrp_core as sbrp
from sbrp_core.numerics import Routine, positive_step, routine, unchecked_state
from sbrp_solvers.export._languages import C, Fortran, check_name, template, words
from sbrp_solvers.export._printer import RESERVED, Printer
from sbrp_solvers.fitting._ordinary import with_ordinary_numbers
from sbrp_solvers.four_moment._closure import Calibrated
from sbrp_solvers.four_moment._formula import Formula

_RATES = tuple(attrs.fields_dict(sbrp.ProcessRates))[:7]  # it has no breakup


@final
@attrs.frozen(eq=False)
class _Routines:
    """`cell` holds the number and the water of cloud and then of rain."""

    formula: Formula

    @routine("rates")
    def _rates_at(self, cell: Any, nu: Any) -> Any:
        """For a cell whose mean masses are those of possible drops."""
        rates = self.formula.rates(unchecked_state(*cell, None), nu)
        return [getattr(rates, name) for name in _RATES]

    @routine("rates")
    def process_rates(self, cell: Any, nu: Any) -> Any:
        """For any cell."""
        return self._rates_at(Calibrated().realizable(unchecked_state(*cell, None)).rows, nu)

    @routine("later")
    def collision_step(self, cell: Any, nu: Any, dt: Any) -> Any:
        """Runge-Kutta on loss frequencies, with decay in place of subtraction."""

        def rates_at(state: sbrp.BulkState) -> sbrp.ProcessRates:
            found = self._rates_at(state.rows, nu)
            return sbrp.ProcessRates(**dict(zip(_RATES, found, strict=True)))

        return positive_step(with_ordinary_numbers(unchecked_state(*cell, None)), rates_at, dt).rows


def source(formula: Formula, language: Fortran | C, name: str, header: str) -> str:
    check_name(name)
    routines, printer = _Routines(formula), Printer(language, "", [name.lower()])
    printer.add(Routine.of(routines.process_rates, cell=4, nu=0))
    printer.add(Routine.of(routines.collision_step, cell=4, nu=0, dt=0))
    text = template(f"four-moments-{type(language).__name__.lower()}")
    taken = {*RESERVED, *words(text.template), *printer.printed, *printer.arguments}
    check_name(name, taken, ["rates", "step"])
    printed = "\n\n".join("\n".join(lines) for lines in printer.printed.values())
    return text.substitute(
        header=header,
        name=name,
        real=language.real,
        f=language.suffix,
        routines=textwrap.indent(printed, language.indent * language.first),
    )
