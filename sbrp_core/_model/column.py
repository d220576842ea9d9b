"""A column of air: the case that a run follows, in place of a closed box."""

import math
from collections.abc import Callable
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.errors import InputError, PluginError, SbrpError
from sbrp_core._base.options import option
from sbrp_core._base.plugin import Plugin
from sbrp_core._base.quantities import Array, strip_unit
from sbrp_core._base.units import as_number
from sbrp_core._model.microphysics import ACTIVATION_RADIUS
from sbrp_core._physics import moist_air, unit_checks
from sbrp_core._physics.fall_speed import BeardFallSpeed
from sbrp_core._spectra.distributions import Gamma
from sbrp_core._spectra.spectrum import Spectrum

# Each profile's unit, and the range outside which it is surely in another.
_PROFILES = {
    "temperature": ("K", 180.0, 340.0),
    "pressure": ("Pa", 5e3, 1.2e5),
    "vapour": ("kg/kg", 0.0, 0.1),
    "density": ("kg/m3", 0.05, 10.0),
}


# Not frozen itself, so that a subclass may be a plain class as well as frozen attrs.
@attrs.define(kw_only=True, slots=False, eq=False, on_setattr=attrs.setters.NO_OP)
class Column(Plugin):
    """Air in which drops form, grow, collide, fall and evaporate.

    A subclass overrides whichever of the profiles and the updraught it needs. The defaults are
    still, saturated air at 15 °C and 1013.25 hPa. Temperature and pressure never change.
    """

    top: float = option(3000.0, unit="m", doc="height of the column", above=0, at_most=3e4)
    layer: float = option(40.0, unit="m", doc="mean thickness of a layer", above=0)
    dt: float | None = option(
        None, unit="s", doc="longest step; by default the time to cross a layer at 5 m/s", above=0
    )
    droplets: float = option(50e6, unit="m-3", doc="droplets that a layer activates", above=0)
    dispersion: float = option(
        0.2, doc="σ/mean of the radius of growing droplets", at_least=0.02, at_most=0.4
    )
    mixing: float = option(0.0, unit="m2/s", doc="diffusivity that mixes the drops", at_least=0)
    renewal: float | None = option(
        None, unit="s", doc="time in which the droplets relax to their start", above=0
    )
    collisions: bool = option(True, doc="whether drops collide")
    falling: bool = option(True, doc="whether drops fall")
    growth: bool = option(True, doc="whether drops activate, grow and evaporate")
    fall_speed: Callable[[Array], Array] | None = option(
        None, doc="in Python, m/s for radii in m; by default the kernel's, or else Beard's"
    )

    def __attrs_post_init__(self) -> None:
        unit_checks.check_droplet_number(self.droplets, "droplets")
        if not (self.fall_speed is None or callable(self.fall_speed)):
            raise InputError("fall_speed takes a function of radii in m. Set it from Python.")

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

    def vertical_velocity(self, time: float) -> float:  # noqa: ARG002
        """In m/s at the ground, at a time in s. The flux of air is the same at all heights."""
        return 0.0

    def spectrum(self, height: float) -> Spectrum | None:  # noqa: ARG002
        """The drops at one height at the start, per m³; None where the air is clear."""
        return None

    @property
    def filled(self) -> tuple[float, float]:
        """The heights between which `spectrum` is used, so that a sharp edge may cut a layer."""
        return 0.0, self.top

    @final
    def saturation(self, height: Array) -> Array:
        """The saturation mixing ratio in kg/kg."""
        air = profile(self, "temperature", height), profile(self, "pressure", height)
        ratio = moist_air.saturation_mixing_ratio(*air)
        if not (ratio > 0).all():
            raise PluginError(f"Water boils in column {self.name!r}. Check its pressure.")
        return ratio

    def probe_values(self, kernel: Any) -> ArrayLike:
        """Its profiles, updraught, starting drops and fall speeds, for its `Fingerprint`."""
        heights = np.linspace(0, self.top, 41)
        spectra = [self.spectrum(height) for height in np.linspace(*self.filled, 9)[1:].tolist()]
        return np.concatenate(
            [
                *(profile(self, name, heights) for name in _PROFILES),
                velocities(self, np.geomspace(1, 1e5, 200)),
                [it.moment(order) if it else 0.0 for it in spectra for order in range(3)],
                speeds(self, kernel, np.geomspace(2e-6, 3e-3, 20)),
            ]
        )


def profile(column: Column, name: str, heights: Array) -> Array:
    """One of a column's profiles, checked."""
    unit, lowest, highest = _PROFILES[name]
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


def velocities(column: Column, times: Array) -> Array:
    """Its vertical velocity at each time, checked."""
    found = [column.vertical_velocity(time) for time in times.tolist()]
    if not all(isinstance(it, float) and math.isfinite(it) for it in found):
        found = [as_number(it, f"the vertical_velocity of {column.name!r}", "m/s") for it in found]
    return np.array(found)


def fall_speed_of(kernel: object) -> Callable[[Array], Array]:
    """A kernel's own ``fall_speed(radius)`` if it has one, or else Beard's in its default air."""
    own = getattr(kernel, "fall_speed", None)
    return own if callable(own) else BeardFallSpeed()


def speeds(column: Column, kernel: object, radii: Array) -> Array:
    """The speeds at which single drops fall in this column, checked."""
    found = (column.fall_speed or fall_speed_of(kernel))(radii.ravel())
    values = np.broadcast_to(np.asarray(strip_unit(found, "fall_speed", "m/s"), float), radii.size)
    if not ((values >= 0) & (values < 100)).all():
        raise InputError("fall_speed must give speeds from 0 to 100 m/s, for radii in m.")
    return values.reshape(radii.shape)


def activated(column: Column) -> Gamma:
    """The droplets that a layer gets when it saturates."""
    nu = 1 / (3 * column.dispersion) ** 2 - 1
    return Gamma(number=column.droplets, radius=ACTIVATION_RADIUS, nu=nu)


def typical_cloud(column: Column) -> Spectrum:
    """A closed box like the column's wettest part, from which schemes take their options."""
    drops = column.spectrum(column.filled[1])
    return drops or Gamma(water=1e-3, number=column.droplets, nu=activated(column).nu)
