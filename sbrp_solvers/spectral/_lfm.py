"""Bott's linear flux method."""

from collections.abc import Callable
from typing import final

import attrs

import sbrp_core as sbrp
from sbrp_core.numerics import GridSolver, Microphysics, step_batches, vector_level
from sbrp_solvers.spectral._lfm_loop import FluxLoop


@final
@attrs.frozen(kw_only=True)
class LinearFlux(GridSolver):
    """Bott's linear flux method, with the pairs of bins ordered for vector instructions."""

    name = "lfm"
    reference = "Bott (1998), J. Atmos. Sci. 55, 2284"

    dt: float = sbrp.option(1.0, unit="s", doc="longest step", above=0)

    def probe_values(self, kernel: sbrp.CollisionKernel) -> tuple[()]:
        """None: its options say what it computes, and a trial run would double a run's cost."""
        return ()

    def prepare(
        self, cloud: sbrp.Spectrum, kernel: sbrp.CollisionKernel, threshold: float
    ) -> sbrp.Evolution:
        grid, advance = self.grid, self._advance(kernel)
        return sbrp.Evolution(
            start=grid.water_state(cloud),
            advance=lambda state, seconds: advance(state[None], seconds)[0],
            describe=grid.spectra,
            dt=self.dt,
        )

    def prepare_column(
        self, column: sbrp.Column, kernel: sbrp.CollisionKernel, threshold: float
    ) -> Microphysics:
        return self.grid.microphysics(column, kernel, threshold, self._advance(kernel))

    def _advance(self, kernel: sbrp.CollisionKernel) -> Callable[[sbrp.Array, float], sbrp.Array]:
        grid, vectors = self.grid, vector_level()
        loop = FluxLoop(grid.masses, kernel.table(grid.masses), self.bins_per_doubling)

        def advance(states: sbrp.Array, seconds: float) -> sbrp.Array:
            for steps, dt in step_batches(seconds, self.dt, grid.bins):
                loop.advance(states, steps, dt, vectors)
            return states

        return advance
