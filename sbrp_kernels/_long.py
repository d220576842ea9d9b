"""Long's (1974) polynomial kernel."""

from typing import final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_kernels._efficiencies import LONG, LONG_SWITCH

_CLOUD_COEFFICIENT = 9.44e9  # m3 kg-2 s-1
_RAIN_COEFFICIENT = 5.78  # m3 kg-1 s-1


@final
@attrs.frozen
class Long(sbrp.CollisionKernel):
    """Long's polynomial: quadratic in the masses up to 50 µm, linear above."""

    name = "long"
    reference = LONG
    switch: float = sbrp.option(
        LONG_SWITCH,
        unit="m",
        doc="the larger drop's radius above which the kernel is linear",
        above=0,
        at_most=1e-3,
    )

    def evaluate(self, x: Array, y: Array) -> Array:
        small = np.maximum(x, y) <= sbrp.drop_mass(self.switch) * (1 + 1e-12)
        return np.where(small, _CLOUD_COEFFICIENT * (x * x + y * y), _RAIN_COEFFICIENT * (x + y))

    @property
    def jumps(self) -> tuple[float, ...]:
        return (self.switch,)
