"""A column's profiles and updraught, checked."""

import math
from typing import TYPE_CHECKING

import numpy as np

from sbrp_core._base.errors import PluginError, SbrpError
from sbrp_core._base.quantities import Array, strip_unit
from sbrp_core._base.units import as_number

if TYPE_CHECKING:
    from sbrp_core._environments.column import Column

# Each profile's unit, and the range outside which it is surely in another.
PROFILES = {
    "temperature": ("K", 180.0, 340.0),
    "pressure": ("Pa", 5e3, 1.2e5),
    "vapour": ("kg/kg", 0.0, 0.1),
    "density": ("kg/m3", 0.05, 10.0),
}


def profile(column: "Column", name: str, heights: Array) -> Array:
    """One of a column's profiles, checked."""
    unit, lowest, highest = PROFILES[name]
    try:
        found = strip_unit(getattr(column, name)(heights), name, unit)
        values = np.broadcast_to(np.asarray(found, dtype=float), np.shape(heights))
    except SbrpError:
        raise
    except Exception as error:
        raise PluginError(
            f"Column {column.name!r} failed in its {name} ({type(error).__name__}: {error}). It "
            "must give one value for each of an array of heights; np.interp and np.where do."
        ) from error
    if not (within := (values >= lowest) & (values <= highest)).all():
        at = within.argmin()
        raise PluginError(
            f"Column {column.name!r} has a {name} of {values.flat[at]:g} at "
            f"{np.ravel(heights)[at]:g} m. Give it in {unit}, from {lowest:g} to {highest:g}."
        )
    return values


def velocities(column: "Column", times: Array) -> Array:
    """Its vertical velocity at each time, checked."""
    found = [column.vertical_velocity(time) for time in times.tolist()]
    if not all(isinstance(speed, float) and math.isfinite(speed) for speed in found):
        name = f"the vertical_velocity of {column.name!r}"
        found = [as_number(speed, name, "m/s") for speed in found]
    return np.array(found)
