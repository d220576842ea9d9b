"""Particles that keep their dry size and solute while their wet size moves, from haze to drop."""

from typing import Any, NamedTuple

import numpy as np

from sbrp_core._base.quantities import Array
from sbrp_core._physics.drops import drop_mass
from sbrp_core._physics.kohler import LEAST_KAPPA
from sbrp_core._spectra.aerosol import Aerosol

MASS_PER_CUBE = float(drop_mass(1.0))
DROPLET_RADIUS = 2e-6  # m; giant nuclei are droplets long before their critical radius
_MOST_HUMID = 0.99  # nearer to saturation, a giant nucleus would need days to reach equilibrium


class Sizes(NamedTuple):
    """Views of a parcel's state, with a last axis for the size."""

    wet: Array
    """The radius less the dry radius."""
    number: Array
    """Per kg of dry air."""
    dry: Array
    solute: Array
    """κ times the cube of the dry radius."""
    given: Array
    """The droplets per kg that have passed from this size to the method."""

    def cubes(self) -> Array:
        """The water in each particle, as r³ less the dry r³."""
        cubes: Array = self.wet * (3 * self.dry * (self.dry + self.wet) + self.wet * self.wet)
        return cubes

    def activated(self, cubes: Array, kelvin: Any) -> Any:
        """Whether each is past the peak of its Köhler curve, or else as large as a droplet."""
        surface = np.square(self.dry + self.wet)
        past = 3 * self.solute * surface * surface < kelvin * cubes * (cubes + self.solute)
        return past | (surface > DROPLET_RADIUS**2)


def haze(aerosol: Aerosol, count: int, humidity: float, kelvin: float) -> Array:
    """The rows of `Sizes` per m³, with `count` sizes for each mode, in equilibrium with the air."""
    dry, number = np.hstack([mode.sizes(count) for mode in aerosol.modes])
    solute = np.repeat([max(mode.kappa, LEAST_KAPPA) for mode in aerosol.modes], count) * dry**3
    radius = dry
    for _ in range(5):  # each leaves under a third of the error, which haze loses in milliseconds
        activity = min(humidity, _MOST_HUMID) * np.exp(-kelvin / radius)
        cubes = solute * activity / (1 - activity)
        radius = np.cbrt(dry * dry * dry + cubes)
    return np.array(Sizes(wet_of(cubes, dry), number, dry, solute, 0 * number))


def wet_of(cubes: Array, dry: Array) -> Array:
    """The inverse of `Sizes.cubes`, in which no digits cancel."""
    radius = np.cbrt(dry * dry * dry + cubes)
    wet: Array = cubes / (radius * (radius + dry) + dry * dry)
    return wet
