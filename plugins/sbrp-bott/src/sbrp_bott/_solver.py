"""The solver's options and set-up."""

from collections.abc import Callable
from typing import Literal, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_bott._pairs import PairLoop
from sbrp_core.numerics import GridSolver, Microphysics, step_batches, with_breakup


@final
@attrs.frozen(kw_only=True)
class Bott(GridSolver):
    """Bott's flux method, pair by pair, with a choice of four fluxes."""

    name = "bott"
    reference = "Bott (1998), J. Atmos. Sci. 55, 2284\nBott (2000), J. Atmos. Sci. 57, 284"
    supports_breakup = True

    dt: float = sbrp.option(1.0, unit="s", doc="longest step", above=0)
    flux: Literal["exponential", "upstream", "linear", "parabolic"] = sbrp.option(
        "exponential", doc="profile of the water across the bin that receives a product"
    )
    smoothing: bool = sbrp.option(False, doc="average the kernel over neighbouring pairs of bins")

    def prepare(
        self, cloud: sbrp.Spectrum, kernel: sbrp.CollisionKernel, threshold: float
    ) -> sbrp.Evolution:
        grid = self.grid
        collide = with_breakup(grid, kernel, self._coalescence)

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
        collide = with_breakup(self.grid, kernel, self._coalescence)
        return self.grid.microphysics(column, kernel, threshold, collide, self.dt)

    def _coalescence(self, table: sbrp.Array) -> Callable[..., None]:
        table = _smoothed(table) if self.smoothing else table
        loop = PairLoop(self.grid.masses, table, self.bins_per_doubling, self.flux)

        def collide(states: sbrp.Array, steps: int, dt: float) -> None:
            for state in states:
                loop.advance(state, steps, dt)

        return collide


def _smoothed(table: sbrp.Array) -> sbrp.Array:
    """Half of each pair's own value, and an eighth of each of its four neighbours'."""
    wide = np.pad(table, 1, mode="edge")
    return table / 2 + (wide[:-2, 1:-1] + wide[2:, 1:-1] + wide[1:-1, :-2] + wide[1:-1, 2:]) / 8
