"""What radars, disdrometers and cloud probes report of a spectrum."""

import abc
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.quantities import Array
from sbrp_core._base.units import as_array, as_number
from sbrp_core._physics.drops import drop_mass, drop_radius
from sbrp_core._physics.fall_speed import BeardFallSpeed

Value = TypeVar("Value", float, Array)

OBSERVABLES = {
    "reflectivity_dbz": ("dBZ", "radar reflectivity factor"),
    "rain_rate": ("kg m-2 s-1", "flux of water that falls through still air"),
    "effective_radius": ("m", "effective radius of all drops"),
    "mass_weighted_diameter": ("m", "mass-weighted mean diameter of all drops"),
    "relative_dispersion": ("1", "standard deviation of radius over its mean"),
}
"""Each one's unit and long name."""

_ALL_SIZES = np.array([0, np.inf])
# Narrow enough that one fall speed for each interval gives the rain rate to 2e-4.
_SPEED_INTERVALS = np.concatenate([[0], np.geomspace(1e-6, 3.5e-3, 200), [np.inf]])
_MM6_PER_M6 = 1e18


def falling_water(water: Array, second_moment: Array) -> Array:
    """The rain rate of narrow intervals of size, each at the speed of its mass-weighted mass."""
    speed = BeardFallSpeed()(drop_radius(second_moment / np.maximum(water, 1e-280)))
    rate: Array = (water * speed).sum(axis=-1)
    return rate


class Observables(abc.ABC, Generic[Value]):
    """Quantities of all drops, cloud and rain together. Sizes are NaN where there are no drops."""

    __slots__ = ()

    @abc.abstractmethod
    def _moments_between(self, radii: Array, order: float) -> Array:
        """∫ xᵖ n(x) dx between each two neighbouring radii, on the last axis."""

    @abc.abstractmethod
    def _mass_density(self, radii: Array) -> Array:
        """dm/dln r at these radii, on the last axis."""

    def _mass_moment(self, order: float) -> Array:
        return self._moments_between(_ALL_SIZES, order)[..., 0]

    def diameter_moment(self, order: float) -> Value:
        """∫ Dᵏ N(D) dD over all drops, in mᵏ/m³."""
        order = as_number(order, "order", at_least=0, at_most=30)
        return self._value(self._mass_moment(order / 3) * (2 * drop_radius(1.0)) ** order)

    def number_density(self, diameters: ArrayLike) -> Array:
        """dN/dD in m⁻⁴ at these diameters in m. Divide by 1000 for m⁻³ mm⁻¹."""
        sizes = as_array(diameters, "diameters", "m").astype(float)
        sizes = np.maximum(sizes, 1e-12)  # at zero, the limit
        density: Array = self._mass_density(sizes / 2) / (drop_mass(sizes / 2) * sizes)
        return density

    @property
    def reflectivity_dbz(self) -> Value:
        """The Rayleigh reflectivity factor Z = ∫ D⁶ N dD, in dB above 1 mm⁶/m³; −∞ if no drops."""
        with np.errstate(divide="ignore"):
            return self._value(10 * np.log10(self.diameter_moment(6) * _MM6_PER_M6))

    @property
    def rain_rate(self) -> Value:
        """The water that falls through still air at Beard's speeds for sea level, in kg/m²/s.

        That is mm/s: multiply by 3600 for mm/h.
        """
        return self._value(self._rain_rate())

    def _rain_rate(self) -> Array:
        return falling_water(*(self._moments_between(_SPEED_INTERVALS, order) for order in (1, 2)))

    @property
    def effective_radius(self) -> Value:
        """⟨r³⟩/⟨r²⟩ in m."""
        return self._value(self._moment_ratio(3, 2) / 2)

    @property
    def mass_weighted_diameter(self) -> Value:
        """Dₘ = ⟨D⁴⟩/⟨D³⟩ in m."""
        return self._value(self._moment_ratio(4, 3))

    @property
    def relative_dispersion(self) -> Value:
        """The standard deviation of radius over its mean."""
        variance = self._moment_ratio(2, 1) / self._moment_ratio(1, 0) - 1
        return self._value(np.sqrt(np.maximum(variance, 0)))

    def _moment_ratio(self, upper: int, lower: int) -> Any:
        above, below = self.diameter_moment(upper), self.diameter_moment(lower)
        return np.where(above > 0, above, np.nan) / np.where(below > 0, below, np.nan)

    def _value(self, values: Any) -> Value:
        value: Value = values if np.ndim(values) else float(values)  # type: ignore[assignment]
        return value
