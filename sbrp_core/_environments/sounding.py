"""The profiles from which columns and flows start, checked."""

import math
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.errors import PluginError, SbrpError
from sbrp_core._base.quantities import Array, strip_unit
from sbrp_core._base.units import as_number
from sbrp_core._environments.environment import Environment
from sbrp_core._physics import moist_air

# Each profile's unit, and the range outside which it is surely in another.
PROFILES = {
    "temperature": ("K", 180.0, 340.0),
    "pressure": ("Pa", 5e3, 1.2e5),
    "vapour": ("kg/kg", 0.0, 0.1),
    "density": ("kg/m3", 0.05, 10.0),
}


# Not frozen itself, so that a subclass may be a plain class as well as frozen attrs.
@attrs.define(kw_only=True, slots=False, eq=False, on_setattr=attrs.setters.NO_OP)
class Sounding(Environment):
    """An environment whose air starts from profiles in height."""

    def temperature(self, height: Array) -> ArrayLike:  # noqa: ARG002
        """In K, at heights in m."""
        return 288.15

    def pressure(self, height: Array) -> ArrayLike:  # noqa: ARG002
        """In Pa."""
        return 101325.0

    def vapour(self, height: Array) -> ArrayLike:
        """The mixing ratio in kg/kg at the start. Air that flows in has that of its boundary."""
        return self.saturation(height)

    def density(self, height: Array) -> ArrayLike:
        """The air's density in kg/m³; by default that of dry air."""
        thermal = moist_air.DRY_AIR_CONSTANT * profile(self, "temperature", height)
        return profile(self, "pressure", height) / thermal

    @final
    def saturation(self, height: Array) -> Array:
        """The saturation mixing ratio in kg/kg."""
        air = profile(self, "temperature", height), profile(self, "pressure", height)
        ratio = moist_air.saturation_mixing_ratio(*air)
        if not (ratio > 0).all():
            raise PluginError(f"Water boils in {self.name!r}. Check its pressure.")
        return ratio


def profile(column: Sounding, name: str, heights: Array) -> Array:
    """One of its profiles, checked."""
    unit, lowest, highest = PROFILES[name]
    try:
        found = strip_unit(getattr(column, name)(heights), name, unit)
        values = np.broadcast_to(np.asarray(found, dtype=float), np.shape(heights))
    except SbrpError:
        raise
    except Exception as error:
        raise PluginError(
            f"{column.name!r} failed in its {name} ({type(error).__name__}: {error}). It "
            "must give one value for each of an array of heights; np.interp and np.where do."
        ) from error
    if not (within := (values >= lowest) & (values <= highest)).all():
        at = within.argmin()
        raise PluginError(
            f"{column.name!r} has a {name} of {values.flat[at]:g} at "
            f"{np.ravel(heights)[at]:g} m. Give it in {unit}, from {lowest:g} to {highest:g}."
        )
    return values


def velocities(column: Any, times: Array) -> Array:
    """A column's vertical velocity at each time, checked."""
    found = [column.vertical_velocity(time) for time in times.tolist()]
    if not all(isinstance(speed, float) and math.isfinite(speed) for speed in found):
        name = f"the vertical_velocity of {column.name!r}"
        found = [as_number(speed, name, "m/s") for speed in found]
    return np.array(found)
