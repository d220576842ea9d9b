"""The closure as a bulk scheme."""

import abc
from collections.abc import Mapping
from typing import Any, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.numerics import Microphysics, equal_steps, trace
from sbrp_solvers.closure._equations import PAPER
from sbrp_solvers.fitting._scheme import FittedScheme
from sbrp_solvers.learned._closure import SHIPPED, MultimomentCalibration
from sbrp_solvers.learned._formula import LONGEST_COLLISIONS, MOST_PARTS, Formula
from sbrp_solvers.learned._moments import EIGHT_MOMENTS, Rows, log_masses

# How far a run may go without a warning: a factor on the radius, and half-widths of the shapes.
_RADIUS_MARGIN, _SHAPE_MARGIN = 1.2, 1.25
_OPTION_MARGIN = 0.01  # of its range
_SHARE_THAT_MATTERS = 0.1  # of the most water that the run has anywhere
_MOST_WATER = 7e-3  # kg/m3, a little more than in any fitted column
_SHAPE_WORDS = ("mean size", "width", "tail", "tail")


@attrs.frozen(kw_only=True)
class _WithFormula(sbrp.BulkScheme):
    """The closure, wherever its formula comes from."""

    longest_step = LONGEST_COLLISIONS

    @abc.abstractmethod
    def _formula(self, kernel: sbrp.CollisionKernel) -> tuple[Formula, Rows]:
        """With the positions of its varied options."""

    @property
    @abc.abstractmethod
    def _any_formula(self) -> Formula:
        """For what does not depend on the kernel."""

    def realizable(self, state: sbrp.BulkState) -> sbrp.BulkState:
        formula, variables = self._any_formula, self._any_formula.variables
        m = formula.limit(formula.realizable(variables.scaled(state.rows)))
        return variables.state(m, state.air_density)

    def evaluate(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> sbrp.ProcessRates:
        formula, options = self._formula(kernel)
        rates, _ = formula.rates(formula.variables.scaled(state.rows), options)
        scaled = attrs.asdict(rates, recurse=False)
        drops = {name: scaled[name] * (1 / formula.variables.unit) for name in list(scaled)[2:]}
        return attrs.evolve(rates, **drops)

    def evaluate_extra(
        self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel, rates: sbrp.ProcessRates
    ) -> dict[sbrp.Moment, tuple[sbrp.Array, sbrp.Array]]:
        formula, options = self._formula(kernel)
        _, extra = formula.rates(formula.variables.scaled(state.rows), options)
        each = zip(extra.items(), formula.variables.in_si[4:].tolist(), strict=True)
        return {moment: (gain * unit, loss * unit) for (moment, (gain, loss)), unit in each}

    def integrate(
        self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel, dt: Any
    ) -> sbrp.BulkState:
        formula, options = self._formula(kernel)
        m = formula.collide(formula.realizable(formula.variables.scaled(state.rows)), options, dt)
        return formula.variables.state(m, state.air_density)

    def prepare_column(
        self, column: sbrp.Column, kernel: sbrp.CollisionKernel, threshold: float
    ) -> Microphysics:
        formula, options = self._formula(kernel)
        return attrs.evolve(formula.microphysics(options, formula.variables.in_si), dt=self.dt)


@final
@attrs.frozen(kw_only=True)
class FormulaScheme(_WithFormula):
    """The closure while it is being fitted and judged."""

    name = "learned"

    formula: Formula
    values: Mapping[str, Any] = attrs.field(factory=dict)
    """Of the varied options."""

    @property
    def extra_moments(self) -> tuple[sbrp.Moment, ...]:  # type: ignore[override]
        return self.formula.variables.extra

    @property
    def threshold(self) -> float:
        return self.formula.threshold

    @property
    def _any_formula(self) -> Formula:
        return self.formula

    def _formula(self, kernel: sbrp.CollisionKernel) -> tuple[Formula, Rows]:
        return self.formula, self.formula.positions(self.values)


def _warn_beyond(closure: MultimomentCalibration, values: Mapping[str, Any]) -> None:
    for option in closure.formula.varied:
        value, spare = values[option.name], _OPTION_MARGIN * (option.high - option.low)
        if not np.isfinite(value).all():
            raise sbrp.InputError(f"{option.name} must be finite in every cell.")
        if np.any((value < option.low - spare) | (value > option.high + spare)):
            sbrp.warn(
                f"This closure was fitted to {option}, and takes any value beyond that as the "
                "nearer end. `sbrp calibrate --vary` fits a wider range."
            )


@attrs.frozen(kw_only=True)
class _Fitted(FittedScheme[MultimomentCalibration], _WithFormula):
    """A closure from a file, or one that ships."""

    _kind = MultimomentCalibration

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self._own and self._own.scheme != self.name:
            raise sbrp.InputError(
                f"This closure is one of scheme {self._own.scheme}, not {self.name}. Use that."
            )

    @property
    def _any_formula(self) -> Formula:
        return next(iter(self._candidates())).formula

    def _formula(self, kernel: sbrp.CollisionKernel) -> tuple[Formula, Rows]:
        closure, values = self._closure(kernel)
        return closure.formula, closure.formula.positions(values)

    def step_with(
        self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel, dt: float, /, **options: Any
    ) -> sbrp.BulkState:
        """As `step`, with values by cell of the options that the closure varies.

        Any that is not given is the kernel's own.
        """
        closure, values = self._closure(kernel, varied=True)
        units = {option.name: option.unit for option in closure.formula.varied}
        if unknown := options.keys() - units.keys():
            raise sbrp.InputError(
                f"This closure takes no {unknown.pop()} by cell, only those that `sbrp calibrate` "
                f"was told to --vary: {', '.join(units) or 'none'}."
            )
        given = values | {
            name: sbrp.as_array(value, name, units[name]) for name, value in options.items()
        }
        _warn_beyond(closure, given)
        formula, dt = closure.formula, sbrp.as_number(dt, "dt", "s", at_least=0)
        start = FormulaScheme(formula=formula, values=values).step(state, kernel, 0)  # checked
        try:
            cells = np.broadcast_arrays(start.air_density, *start.rows, *given.values())
        except ValueError:
            raise sbrp.InputError(
                f"Give one value of an option for each of the {state.shape} cells, or one for all."
            ) from None
        count = len(start.rows)
        steps, dt = equal_steps(dt, max(self.longest_step, dt / MOST_PARTS))

        def step(rows: Any) -> Any:
            options = formula.positions(dict(zip(given, rows[count:], strict=True)))
            return formula.collide(formula.realizable(rows[:count]), options, dt)

        program = trace(lambda rows: np.stack(step(rows)), len(cells) - 1)
        m = formula.variables.scaled(cells[1 : 1 + count])
        for _ in range(steps):
            m = list(program([*m, *cells[1 + count :]]))
        return formula.variables.state(m, cells[0])

    def prepare(
        self, start: sbrp.BulkState, kernel: sbrp.CollisionKernel, threshold: float
    ) -> sbrp.Evolution:
        calibration, values = self._closure(kernel)
        _warn_beyond(calibration, values)
        radius, (low, high) = float(sbrp.drop_radius(start.cloud_mass)), calibration.radius
        inside = low / _RADIUS_MARGIN <= radius <= high * _RADIUS_MARGIN
        if start.cloud_water > start.rain_water and not inside:
            sbrp.warn(
                f"This closure was fitted to droplets of {low * 1e6:.3g} to {high * 1e6:.3g} µm, "
                f"and these have {radius * 1e6:.3g} µm. It stays physical, but may be inaccurate: "
                "`sbrp compare` measures the error, and `sbrp calibrate` takes a --radius-range."
            )
        return super().prepare(start, kernel, threshold)

    def prepare_column(
        self, column: sbrp.Column, kernel: sbrp.CollisionKernel, threshold: float
    ) -> Microphysics:
        if column.fall_speed and column.falling:
            sbrp.warn(
                "This closure falls at the speeds of the kernel that it was fitted to, and not at "
                "the column's fall_speed. For others, calibrate it with a kernel that has them."
            )
        self._check_fit(kernel, threshold)
        return super().prepare_column(column, kernel, threshold)

    def check_states(self, states: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> None:
        """Warn if a class that holds much of the water takes a shape that was not fitted."""
        formula, rows = self._formula(kernel)[0], np.reshape(states.rows, (len(states.rows), -1))
        variables, wettest = formula.variables, (rows[1] + rows[3]).max()
        least = _SHARE_THAT_MATTERS * wettest
        if len(states.shape) > 1 and wettest > _MOST_WATER:  # a box only scales
            sbrp.warn(
                f"This run's water reaches {wettest * 1e3:.2g} g/m³, and leaves the range that the "
                f"closure was fitted to, which ends near {_MOST_WATER * 1e3:g}. It stays physical, "
                "but may be inaccurate: `sbrp compare` measures the error."
            )
        classes = variables.classes(formula.realizable(variables.scaled(rows)))
        for category, moments in zip(variables.orders, classes, strict=True):
            # Moments that no spectrum has come from advection, and say nothing of the drops.
            sizes = log_masses(moments, variables.orders[category])
            chosen = (moments[1] > least) & (np.diff(sizes, axis=0) > -1e-9).all(axis=0)
            position = formula.position(category, np.array(moments)[:, chosen])
            beyond = np.abs(position).max(axis=1, initial=0) > _SHAPE_MARGIN
            if beyond.any():
                sbrp.warn(
                    f"In this run the {_SHAPE_WORDS[beyond.argmax()]} of the {category}'s spectrum "
                    "leaves the range that the closure was fitted to. It stays physical, but may "
                    "be inaccurate: `sbrp compare` measures the error."
                )
                return


@final
@attrs.frozen(kw_only=True)
class Multimoment(_Fitted):
    """Eight moments and small neural networks, fitted by `sbrp calibrate --scheme multimoment`.

    Without a file it takes the closure that ships for the kernel it is given: `long`, `hall` or
    `ayala-wang`, the last at any dissipation and pressure. Their rain begins at 40 µm.
    """

    name = "multimoment"
    reference = (
        f"{PAPER}\nThe scheme multimoment keeps that paper's structure, but has eight moments, "
        "whose coefficients come from small neural networks that sbrp fits."
    )
    extra_moments = EIGHT_MOMENTS.extra

    _maker = "calibrate_multimoment"
    _shipped = tuple(f"multimoment-{kernel}" for kernel in SHIPPED["multimoment"])


@final
@attrs.frozen(kw_only=True)
class Learned(_Fitted):
    """Warm rain for a host model's fixed grid, fitted by `sbrp calibrate --scheme learned`.

    Without a file it takes the closure that ships for the kernel it is given: `long`, `hall` with
    or without breakup, or `ayala-wang` at any dissipation and pressure. Rain begins at 40 µm.
    """

    name = "learned"
    reference = Multimoment.reference.replace("multimoment", name)
    extra_moments = EIGHT_MOMENTS.extra

    _maker = "calibrate_learned"
    _shipped = tuple(f"learned-{kernel}" for kernel in SHIPPED["learned"])
