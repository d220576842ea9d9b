"""The eddy of the 2012 International Cloud Modeling Workshop's first case."""

from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_solvers.flows._hydrostatics import GAS_CONSTANT, HydrostaticFlow

_VAPOUR_CONSTANT = 461.52  # J/(kg K)
_RELAXATION_DEPTH = 200.0  # m, over which the time of relaxation grows e-fold


@final
@attrs.frozen(kw_only=True)
class Stratocumulus(HydrostaticFlow):
    """One steady eddy in a well-mixed boundary layer, whose top starts supersaturated."""

    name = "stratocumulus"
    reference = "Arabas et al. (2015)\nMuhlbauer et al. (2013)"

    droplets: float = sbrp.option(100e6, unit="m-3", doc="droplets that the air activates", above=0)
    surface_pressure: float = sbrp.option(
        101500.0, unit="Pa", doc="at the ground", at_least=5e4, at_most=1.2e5
    )
    spin_up: float = sbrp.option(
        3600.0, unit="s", doc="time before drops collide or sediment", at_least=0
    )
    mass_flux: float = sbrp.option(1.2, unit="kg/m2/s", doc="the peak of ρw", at_least=0)
    theta: float = sbrp.option(289.0, unit="K", doc="potential temperature", at_least=250)
    total_water: float = sbrp.option(7.5e-3, unit="kg/kg", doc="all vapour at first", at_least=0)
    calm: float = sbrp.option(
        0.0, unit="s", doc="the air rests so long, then gathers speed for as long", at_least=0
    )
    relaxation: float | None = sbrp.option(
        None, unit="s", doc="of heat and vapour at the ground; e times longer each 200 m", above=0
    )
    moist: bool = sbrp.option(True, doc="whether vapour counts in the pressure and density")

    def stream_function(self, x: Array, height: Array, time: float) -> ArrayLike:
        share = min(max(time / self.calm - 1, 0), 1) if self.calm else 1
        amplitude = share * self.mass_flux * self.width / (2 * np.pi)
        return -amplitude * np.cos(2 * np.pi / self.width * x) * np.sin(np.pi / self.top * height)

    def vapour(self, height: Array) -> ArrayLike:
        return self.total_water

    def density(self, height: Array) -> ArrayLike:
        """That of the dry air."""
        return np.divide(super().density(height), self._pressure_over_dry)

    def relaxation_rate(self, height: Array) -> ArrayLike:
        return np.exp(-height / _RELAXATION_DEPTH) / (self.relaxation or np.inf)

    def _theta(self, height: Array) -> Array:
        return np.full(np.shape(height), self.theta)

    @property
    def _pressure_over_dry(self) -> float:
        return 1 + self.moist * self.total_water * _VAPOUR_CONSTANT / GAS_CONSTANT

    @property
    def _buoyancy(self) -> float:
        return self._pressure_over_dry / (1 + self.moist * self.total_water)
