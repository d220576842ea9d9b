"""A drop's mass from its radius, and back."""

import math
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.quantities import Array, strip_unit
from sbrp_core._tracing.traced import Traced

WATER_DENSITY = 1000.0  # kg/m3
DEFAULT_THRESHOLD = 40e-6  # m, the radius that parts cloud from rain

_MASS_PER_CUBED_RADIUS = 4 / 3 * math.pi * WATER_DENSITY


@overload
def drop_mass(radius: float) -> float: ...
@overload
def drop_mass(radius: ArrayLike) -> Array: ...
def drop_mass(radius: ArrayLike) -> Any:
    """The mass in kg of a water drop of this radius, in m unless it has a unit."""
    return _MASS_PER_CUBED_RADIUS * in_unit(radius, "radius", "m") ** 3


@overload
def drop_radius(mass: float) -> float: ...
@overload
def drop_radius(mass: ArrayLike) -> Array: ...
def drop_radius(mass: ArrayLike) -> Any:
    """The radius in m of a water drop of this mass, in kg unless it has a unit."""
    return np.cbrt(in_unit(mass, "mass", "kg") / _MASS_PER_CUBED_RADIUS)


def in_unit(values: Any, name: str, unit: str) -> Any:
    if isinstance(values, Traced):
        return values
    return np.asarray(strip_unit(values, name, unit), dtype=float)


def same_threshold(first: float, second: float) -> bool:
    """Whether two radii are one threshold by two names: Seifert and Beheng's "40 µm" is 39.6."""
    return math.isclose(first, second, rel_tol=0.02)
