"""The solver's options, state and time step."""

from typing import final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.numerics import GridSolver, controlled_steps, project
from sbrp_wang._integrals import BinIntegrals


@final
@attrs.frozen(kw_only=True)
class Wang(GridSolver):
    """The bin integral method with Gauss quadrature: number and water in each bin."""

    name = "wang"
    reference = "Wang, Xue and Grabowski (2007), J. Comput. Phys. 226, 59"

    tolerance: float = sbrp.option(
        1e-3, doc="relative error that a step may make", at_least=1e-8, at_most=0.1
    )
    # The far tail that starts the rain holds too little water to show in a step's error.
    dt: float = sbrp.option(10.0, unit="s", doc="longest step", above=0)

    def prepare(
        self, cloud: sbrp.Spectrum, kernel: sbrp.CollisionKernel, threshold: float
    ) -> sbrp.Evolution:
        # The state is the number, then the water, of each bin and the overflow; then the next step.
        edges = self.grid.edges
        masses = sbrp.drop_mass(edges)
        integrals = BinIntegrals(masses, kernel.table(masses), self.bins_per_doubling)
        number, water, overflow = project(cloud, edges)
        # A step's error is judged on the number, the water and the second moment. The overflow
        # weighs as much as the top bin, so that a nearly emptied grid does not set the step.
        weights = masses ** np.array([[-1], [0], [1]])

        def attempt(moments: sbrp.Array, dt: float) -> tuple[sbrp.Array, float]:
            """Heun's step. Its distance from Euler's, the first stage, measures the error."""
            euler = integrals.euler_step(moments, dt)
            heun = (moments + integrals.euler_step(euler, dt)) / 2
            errors = weights @ np.abs(heun[1] - euler[1]) / (weights @ heun[1] + 1e-300)
            return heun, float(errors.max()) / self.tolerance

        def advance(state: sbrp.Array, seconds: float) -> sbrp.Array:
            moments, guess = controlled_steps(
                attempt, state[:-1].reshape(2, -1), seconds, state[-1], order=2, longest=self.dt
            )
            return np.append(moments, guess)

        def describe(states: sbrp.Array) -> sbrp.Spectra:
            number, water = np.split(states[:, :-1], 2, axis=1)
            return sbrp.Spectra(edges, number[:, :-1], water[:, :-1], water[:, -1])

        start = np.concatenate([number, [0.0], water, [overflow, self.dt]])
        return sbrp.Evolution(start=start, advance=advance, describe=describe, dt=self.dt)
