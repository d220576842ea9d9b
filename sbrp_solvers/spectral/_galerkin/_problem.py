"""One cloud and one kernel on their cells: the steps, the process rates and the work done."""

from typing import final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_solvers.spectral._galerkin._cells import Cells
from sbrp_solvers.spectral._galerkin._compiled import Loop


@final
@attrs.frozen(eq=False)
class Problem:
    """What stands behind the solver's `Evolution`."""

    cells: Cells
    loop: Loop
    threshold: float

    def advance(self, state: Array, seconds: float) -> Array:
        """The state after `seconds`."""
        state = np.ascontiguousarray(state, dtype=float)
        if self.loop.advance(state, seconds) > 0:
            raise sbrp.InputError(
                f"'galerkin' gave up after {self.loop.steps} steps, the last of about "
                f"{state[-1]:.2g} s: drops collide too fast for so long a run. Check the units of "
                "the kernel and the water, end the run sooner, or lower the solver's largest "
                "radius if the kernel grows without bound."
            )
        return state

    def rates(self, states: Array) -> sbrp.ProcessRates:
        """The right side, taken apart by whether each drop of a pair is cloud or rain."""
        split = int(np.searchsorted(self.cells.edges, self.threshold))
        cloud, rain = (0, split), (split, len(self.cells))
        ranges = np.array([cloud + cloud, cloud + rain, rain + cloud, rain + rain], dtype=np.intp)
        terms = self.loop.tendencies(np.ascontiguousarray(states), ranges)
        water, number = terms[..., 0], self.cells.numbers(terms[..., :-1, :])
        droplets, raindrops = number[..., :split].sum(axis=-1), number[..., split:].sum(axis=-1)
        rates = {
            "autoconversion": water[0, :, split:].sum(axis=-1),
            "accretion": -water[1, :, :split].sum(axis=-1),
            "autoconversion_raindrops": raindrops[0],
            "autoconversion_droplets": 2 * raindrops[0],
            "accretion_droplets": -droplets[1],
            "cloud_self_collection": -droplets[0] - 2 * raindrops[0],
            # Raindrops that grow past the top of the grid are lost to the count as well.
            "rain_self_collection": -raindrops[2] - raindrops[3],
        }
        return sbrp.ProcessRates(**{name: np.maximum(rate, 0) for name, rate in rates.items()})
