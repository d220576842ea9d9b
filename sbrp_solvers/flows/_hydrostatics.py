"""A flow whose sounding is given in potential temperature."""

import abc

import attrs
import numpy as np
from numpy.typing import ArrayLike

import sbrp_core as sbrp
from sbrp_core import Array

# As in the KiD model, in SI.
GRAVITY, HEAT_CAPACITY, GAS_CONSTANT = 9.81, 1005.0, 287.05
KAPPA = GAS_CONSTANT / HEAT_CAPACITY


@attrs.frozen(kw_only=True)
class HydrostaticFlow(sbrp.Flow):
    """Its pressure follows from dΠ/dz = −g/(cₚθ), where Π is the Exner function."""

    @abc.abstractmethod
    def _theta(self, height: Array) -> Array:
        """The potential temperature in K."""

    @property
    def _buoyancy(self) -> float:
        """The virtual temperature over the temperature."""
        return 1.0

    def _exner(self, height: Array) -> Array:
        heights = np.linspace(0, self.top, 1025)
        theta = self._buoyancy * self._theta((heights[1:] + heights[:-1]) / 2)
        drop = np.cumsum(GRAVITY * np.diff(heights) / (HEAT_CAPACITY * theta))
        surface = (self.surface_pressure / 1e5) ** KAPPA
        exner: Array = surface - np.interp(height, heights, [0, *drop])
        return exner

    def temperature(self, height: Array) -> ArrayLike:
        return self._theta(height) * self._exner(height)

    def pressure(self, height: Array) -> ArrayLike:
        return 1e5 * self._exner(height) ** (1 / KAPPA)
