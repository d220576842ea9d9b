"""Fuchs's Brownian coagulation kernel, for sbrp."""

from typing import final

import attrs
import numpy as np

import sbrp_core as sbrp

__all__ = ["Brownian"]

BOLTZMANN = 1.380649e-23  # J/K
AIR_MOLECULE = 0.0289644 / 6.02214076e23  # kg


@final
@attrs.frozen
class Brownian(sbrp.CollisionKernel):
    """Brownian coagulation in Fuchs's form, from free molecules to the continuum."""

    name = "brownian"
    reference = "Jacobson (2005), Fundamentals of Atmospheric Modeling, 2nd ed., eqs. 15.33–15.34"

    temperature: float = sbrp.option(293.15, unit="K", doc="of the air", at_least=100)
    pressure: float = sbrp.option(101325.0, unit="Pa", doc="of the air", above=0)

    def evaluate(self, x: sbrp.Array, y: sbrp.Array) -> sbrp.Array:
        radii, diffusivity, speed_squared, shell_squared = self._motion(x) + self._motion(y)
        continuum = radii / (radii + np.sqrt(shell_squared))
        free_flight = 4 * diffusivity / (radii * np.sqrt(speed_squared))
        kernel: sbrp.Array = 4 * np.pi * radii * diffusivity / (continuum + free_flight)
        return kernel

    def _motion(self, mass: sbrp.Array) -> sbrp.Array:
        """A drop's radius, diffusivity, squared thermal speed and squared free-flight shell."""
        temperature, energy = self.temperature, BOLTZMANN * self.temperature
        viscosity = 1.8325e-5 * 416.16 / (temperature + 120) * (temperature / 296.16) ** 1.5
        air_path = viscosity / self.pressure * np.sqrt(np.pi * energy / (2 * AIR_MOLECULE))

        radius = sbrp.drop_radius(mass)
        knudsen = air_path / radius
        slip = 1 + knudsen * (1.249 + 0.42 * np.exp(-0.87 / knudsen))
        diffusivity = energy * slip / (6 * np.pi * viscosity * radius)
        speed = np.sqrt(8 * energy / (np.pi * mass))
        path = 8 * diffusivity / (np.pi * speed)
        cubes = (2 * radius + path) ** 3 - (4 * radius**2 + path**2) ** 1.5
        shell = cubes / (6 * radius * path) - 2 * radius
        return np.stack([radius, diffusivity, speed**2, shell**2])


@sbrp.hookimpl
def register_kernels() -> list[type[sbrp.CollisionKernel]]:
    return [Brownian]
