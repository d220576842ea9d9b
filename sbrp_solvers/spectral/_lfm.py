"""Bott's linear flux method."""

from typing import final

import attrs

import sbrp_core as sbrp
from sbrp_core.numerics import GridSolver, step_batches, vector_level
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
        grid, vectors = self.grid, vector_level()
        loop = FluxLoop(grid.masses, kernel.table(grid.masses), self.bins_per_doubling)

        def advance(state: sbrp.Array, seconds: float) -> sbrp.Array:
            for steps, dt in step_batches(seconds, self.dt, grid.bins):
                loop.advance(state, steps, dt, vectors)
            return state

        return sbrp.Evolution(
            start=grid.water_state(cloud), advance=advance, describe=grid.spectra, dt=self.dt
        )
