"""The closure as a bulk scheme."""

import abc
from collections.abc import Mapping
from typing import Any, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.numerics import Microphysics, trace
from sbrp_solvers.closure._equations import PAPER
from sbrp_solvers.fitting._kernel_table import SHIPPED_KERNELS
from sbrp_solvers.fitting._scheme import FittedScheme
from sbrp_solvers.learned._closure import VARIED, MultimomentCalibration
from sbrp_solvers.learned._formula import Collisions, Formula
from sbrp_solvers.learned._moments import (
    EXTRA_MOMENTS,
    ORDERS,
    ROWS,
    in_si,
    realizable,
    scaled,
    state_of,
)

# How far a run may go without a warning: a factor on the radius, and half-widths of the shapes.
_RADIUS_MARGIN, _SHAPE_MARGIN = 1.2, 1.25
_OPTION_MARGIN = 0.01  # of its range
_SHARE_THAT_MATTERS = 0.1  # of the most water that the run has anywhere
_SHAPE_WORDS = ("mean size", "width", "tail", "tail")


@attrs.frozen(kw_only=True)
class EightMoments(sbrp.BulkScheme):
    """The closure, wherever its formula comes from."""

    extra_moments = EXTRA_MOMENTS
    runge_kutta_stages = 2

    @property
    @abc.abstractmethod
    def threshold(self) -> float: ...

    @abc.abstractmethod
    def _formula(self, kernel: sbrp.CollisionKernel) -> Formula: ...

    def realizable(self, state: sbrp.BulkState) -> sbrp.BulkState:
        return state_of(realizable(state.rows, self.threshold), state.air_density)

    def evaluate(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> sbrp.ProcessRates:
        return self._collisions(state, kernel).rates

    def evaluate_extra(
        self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel, rates: sbrp.ProcessRates
    ) -> dict[sbrp.Moment, tuple[sbrp.Array, sbrp.Array]]:
        return self._collisions(state, kernel).extra

    def _collisions(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> Collisions:
        return self._formula(kernel).collisions(*scaled(state.rows, self.threshold))

    def prepare_column(
        self, column: sbrp.Column, kernel: sbrp.CollisionKernel, threshold: float
    ) -> Microphysics:
        formula = self._formula(kernel)

        def repair(states: Any) -> Any:
            rows = realizable(states, threshold)
            rows[1], rows[3] = states[1], states[3]  # with any traces of water
            return np.stack(rows)

        def collide(states: Any, seconds: Any, air_density: Any) -> Any:
            return np.stack(self.step(state_of(states, air_density), kernel, seconds).rows)

        def grow(states: Any, growth: Any, broadening: Any) -> Any:
            later = formula.grow(*scaled(states, threshold), growth, broadening)
            return repair(in_si(*later, threshold))

        return attrs.evolve(
            super().prepare_column(column, kernel, threshold),
            collide=collide,
            fall_speeds=lambda states: formula.fall_speeds(*scaled(states, threshold)),
            uptake=lambda states: formula.uptake(*scaled(states, threshold)),
            grow=grow,
            repair=repair,
        )


@final
@attrs.frozen(kw_only=True)
class FormulaScheme(EightMoments):
    """The closure while it is being fitted and judged."""

    name = "multimoment"

    formula: Formula

    def at(self, values: Mapping[str, Any]) -> "FormulaScheme":
        return attrs.evolve(self, formula=self.formula.at(values))

    @property
    def threshold(self) -> float:
        return self.formula.threshold

    def _formula(self, kernel: sbrp.CollisionKernel) -> Formula:
        return self.formula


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


@final
@attrs.frozen(kw_only=True)
class Multimoment(FittedScheme[MultimomentCalibration], EightMoments):
    """Eight moments and small neural networks, fitted by `sbrp calibrate --scheme multimoment`.

    Without a file it takes the closure that ships for the kernel it is given: `long`, `hall` or
    `ayala-wang`, the last at any dissipation and pressure. Their rain begins at 40 µm.
    """

    name = "multimoment"
    reference = (
        f"{PAPER}\nThe scheme multimoment keeps that paper's structure, but has eight moments, "
        "whose coefficients come from small neural networks that sbrp fits."
    )

    _kind, _maker = MultimomentCalibration, "calibrate_multimoment"
    _shipped = tuple(f"multimoment-{name}" for name in (*SHIPPED_KERNELS, VARIED))

    def _formula(self, kernel: sbrp.CollisionKernel) -> Formula:
        closure, values = self._closure(kernel)
        return closure.formula.at(values)

    def step_with(
        self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel, dt: float, /, **options: Any
    ) -> sbrp.BulkState:
        """As `step`, with values by cell of the options that the closure varies.

        Any that is not given is the kernel's own.
        """
        closure, values = self._closure(kernel, varied=True)
        units = {it.name: it.unit for it in closure.formula.varied}
        if unknown := options.keys() - units.keys():
            raise sbrp.InputError(
                f"This closure takes no {unknown.pop()} by cell, only those that `sbrp calibrate` "
                f"was told to --vary: {', '.join(units) or 'none'}."
            )
        given = values | {
            name: sbrp.as_array(it, name, units[name]) for name, it in options.items()
        }
        _warn_beyond(closure, given)
        scheme, dt = (
            FormulaScheme(formula=closure.formula),
            sbrp.as_number(dt, "dt", "s", at_least=0),
        )
        start = scheme.at(values).step(state, kernel, 0)  # checked, and with all eight moments

        def step(rows: Any) -> Any:
            here = scheme.at(dict(zip(given, rows[ROWS:], strict=True)))
            return np.stack(here.step(state_of(rows[:ROWS], rows[0]), kernel, dt).rows)

        try:
            cells = np.array(np.broadcast_arrays(*start.rows, *given.values()))
        except ValueError:
            raise sbrp.InputError(
                f"Give one value of an option for each of the {state.shape} cells, or one for all."
            ) from None
        later = trace(step, len(cells))(cells.reshape(len(cells), -1)).reshape(
            ROWS, *cells.shape[1:]
        )
        return state_of(later, np.broadcast_to(state.air_density, cells.shape[1:]))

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
        return super().prepare_column(column, kernel, threshold)

    def check_states(self, states: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> None:
        """Warn if a class that holds much of the water takes a shape that was not fitted."""
        formula, rows = self._formula(kernel), np.reshape(states.rows, (len(states.rows), -1))
        least = _SHARE_THAT_MATTERS * (rows[1] + rows[3]).max()
        classes = scaled(realizable(rows, self.threshold), self.threshold)
        for category, moments in zip(ORDERS, classes, strict=True):
            position = formula.position(category, np.array(moments)[:, moments[1] > least])
            beyond = np.abs(position).max(axis=1, initial=0) > _SHAPE_MARGIN
            if beyond.any():
                sbrp.warn(
                    f"In this run the {_SHAPE_WORDS[beyond.argmax()]} of the {category}'s spectrum "
                    "leaves the range that the closure was fitted to. It stays physical, but may "
                    "be inaccurate: `sbrp compare` measures the error."
                )
                return
