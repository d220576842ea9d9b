"""A formula as a bulk scheme."""

import abc
from typing import Any, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.numerics import Microphysics
from sbrp_solvers.closure.calibration.multimoment._formula import Collisions, Formula
from sbrp_solvers.closure.calibration.multimoment._moments import (
    EXTRA_MOMENTS,
    in_si,
    realizable,
    scaled,
    state_of,
)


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

    @property
    def threshold(self) -> float:
        return self.formula.threshold

    def _formula(self, kernel: sbrp.CollisionKernel) -> Formula:
        return self.formula
