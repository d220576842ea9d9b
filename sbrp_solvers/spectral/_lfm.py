"""Bott's linear flux method."""

import functools
from collections.abc import Callable
from typing import final

import attrs

import sbrp_core as sbrp
from sbrp_core.numerics import GridSolver, Microphysics, step_batches, vector_level, with_breakup
from sbrp_solvers.spectral._lfm_loop import FluxLoop


@final
@attrs.frozen(kw_only=True)
class LinearFlux(GridSolver):
    """Bott's linear flux method, with the pairs of bins ordered for vector instructions."""

    name = "lfm"
    reference = "Bott (1998), J. Atmos. Sci. 55, 2284"
    supports_breakup = True

    dt: float = sbrp.option(1.0, unit="s", doc="longest step", above=0)

    def probe_values(self, kernel: sbrp.CollisionKernel) -> tuple[()]:
        """None: its options say what it computes, and a trial run would double a run's cost."""
        return ()

    def prepare(
        self, cloud: sbrp.Spectrum, kernel: sbrp.CollisionKernel, threshold: float
    ) -> sbrp.Evolution:
        grid, collide = self.grid, self._collide(kernel)

        def advance(state: sbrp.Array, seconds: float) -> sbrp.Array:
            for steps, dt in step_batches(seconds, self.dt, grid.bins):
                collide(state[None], steps, dt)
            return state

        return sbrp.Evolution(
            start=grid.water_state(cloud), advance=advance, describe=grid.spectra, dt=self.dt
        )

    def prepare_column(
        self, column: sbrp.Column, kernel: sbrp.CollisionKernel, threshold: float
    ) -> Microphysics:
        return self.grid.microphysics(column, kernel, threshold, self._collide(kernel), self.dt)

    def _collide(self, kernel: sbrp.CollisionKernel) -> Callable[..., object]:
        def coalescence(table: sbrp.Array) -> Callable[..., None]:
            loop = FluxLoop(self.grid.masses, table, self.bins_per_doubling)
            return functools.partial(loop.advance, vector_level=vector_level())

        return with_breakup(self.grid, kernel, coalescence)
