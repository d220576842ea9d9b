"""The turbulent kernel of Ayala, Rosa & Wang (2008) and Wang & Grabowski (2009)."""

import functools
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_core.air import air_at
from sbrp_kernels._checks import as_amounts
from sbrp_kernels._efficiencies import Efficiency, HallEfficiency, radius_ratio
from sbrp_kernels._gravitational import FallingDrops, Hall, falling_pairs
from sbrp_kernels._tables import Bilinear, published_table
from sbrp_kernels._turbulence import Turbulence

# Dissipation rates in m2/s3.
_STILL = 1e-20  # below this the flow's scales would overflow, and it moves nothing
_WEAK, _STRONG = 0.01, 0.04  # those of the two tables
_STRONGEST = 0.06  # the tables are extrapolated this far

_VISCOSITY = 1.5e-5  # m2/s, unless a temperature or a pressure is given


@final
@attrs.frozen
class AyalaWang(FallingDrops):
    """Turbulent: Ayala's relative speed and clustering, Wang & Grabowski's gain in efficiency.

    The simulations behind it cover radii of 10 to 60 µm, dissipation rates up to 0.04 m²/s³ and
    Reynolds numbers up to 72.4; anything else is an extrapolation. In still air it is `hall`.
    """

    name = "ayala-wang"
    reference = (
        "Ayala, Rosa & Wang (2008), New J. Phys. 10, 075016\n"
        f"Wang & Grabowski (2009), Atmos. Sci. Lett. 10, 1\n{Hall.reference}"
    )
    dissipation: float = sbrp.option(
        _STRONG, unit="m2/s3", doc="of turbulent kinetic energy", at_least=0, at_most=0.5
    )
    reynolds: float = sbrp.option(
        72.41, doc="Taylor-microscale Reynolds number", above=60, at_most=1e6
    )

    def __attrs_post_init__(self) -> None:
        if self.dissipation > _STRONGEST * (1 + 1e-12):
            sbrp.warn(
                f"A dissipation rate of {self.dissipation:g} m2/s3 is far beyond the {_STRONG} "
                f"that 'ayala-wang' was fitted to. Its efficiencies stay those of {_STRONGEST}."
            )

    def _evaluate_block(self, x: Array, y: Array) -> Array:
        if self.dissipation < _STILL:
            return super()._evaluate_block(x, y)
        larger, smaller, *speeds = falling_pairs(x, y, self.fall_speed.evaluate)
        geometric = self._flow.geometric_kernel(
            larger + smaller, np.maximum(*speeds), np.minimum(*speeds)
        )
        gain = self._gain(larger, radius_ratio(larger, smaller))
        return geometric * gain * self._efficiency.evaluate(larger, smaller)

    def efficiency(self, first: ArrayLike, second: ArrayLike) -> Array:
        """Hall's efficiency times Wang & Grabowski's gain, for pairs of radii in m."""
        radii = as_amounts(first, "radius", "m"), as_amounts(second, "radius", "m")
        larger, smaller = np.maximum(*radii), np.minimum(*radii)
        gain = self._gain(larger.ravel(), radius_ratio(larger, smaller).ravel())
        return gain.reshape(larger.shape) * self._efficiency(larger, smaller)

    def _make_efficiency(self) -> Efficiency:
        return HallEfficiency()

    @functools.cached_property
    def _flow(self) -> Turbulence:
        if self.temperature is None and self.pressure is None:
            return Turbulence(self.dissipation, self.reynolds, _VISCOSITY)
        air = air_at(self.temperature, self.pressure)
        return Turbulence(self.dissipation, self.reynolds, air.viscosity / air.density)

    @functools.cached_property
    def _gain(self) -> Bilinear:
        """The factor on the efficiency: linear in dissipation through 1 and the two tables."""
        weak, strong = published_table("wang-grabowski-100"), published_table("wang-grabowski-400")
        to_weak = min(self.dissipation / _WEAK, 1)
        to_strong = max(min(self.dissipation, _STRONGEST) - _WEAK, 0) / (_STRONG - _WEAK)
        values = 1 + to_weak * (weak.values - 1) + to_strong * (strong.values - weak.values)
        return Bilinear(weak._replace(values=values), 0.1)
