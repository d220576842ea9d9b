"""How much water a spectrum holds and in how many drops, from whatever the user gave."""

from typing import Any

from sbrp_core._base.errors import InputError, warn
from sbrp_core._base.quantities import strip_unit
from sbrp_core._base.units import as_number
from sbrp_core._physics import unit_checks
from sbrp_core._physics.drops import DEFAULT_THRESHOLD, WATER_DENSITY, drop_mass, drop_radius

# Each amount's unit per volume of air, and per mass of air.
_UNITS = {"water": ("kg/m3", "kg/kg"), "number": ("m-3", "kg-1")}
_SMALLEST_RADIUS = 1e-10  # m, less than a molecule
_HEAVIEST_RAIN = 2000 / 3600  # kg/m2/s


def _converts(value: Any, unit: str) -> bool:
    try:
        strip_unit(value, "", unit)
    except InputError:
        return False
    return True


def _is_plain(value: Any) -> bool:
    return _converts(value, "m") and _converts(value, "kg")


def is_per_mass(value: Any, name: str) -> bool:
    """Whether this water or number has a unit per mass of air, such as g/kg or /mg."""
    return name in _UNITS and not _is_plain(value) and _converts(value, _UNITS[name][1])


def as_amount(value: Any, name: str, air_density: Any = None) -> float:
    """The water or number per m³, which may be given per mass of air."""
    per_volume, per_mass = _UNITS[name]
    if not is_per_mass(value, name):
        return as_number(value, name, per_volume, at_least=0)
    if air_density is None:
        raise InputError(
            f"{name} is given per mass of air, so it needs the air's density: add "
            "air_density='1.1 kg/m3' (--air-density on the command line), or give it per m3."
        )
    density = as_number(air_density, "air_density", "kg/m3", above=0)
    unit_checks.check_air_density(density)
    return density * as_number(value, name, per_mass, at_least=0)


def as_rain_rate(value: Any) -> float:
    """A rain rate in kg/m²/s, which may be given as a depth per time."""
    if _converts(value, "kg m-2 s-1"):
        rate = as_number(value, "rain_rate", "kg m-2 s-1", above=0)
    else:
        rate = WATER_DENSITY * as_number(value, "rain_rate", "m/s", above=0)
    if rate > _HEAVIEST_RAIN:
        raise InputError(
            f"rain_rate is {rate * 3600:g} mm/h, more than any rain. Plain numbers are in "
            f"kg/m2/s: for {rate:g} mm/h write '{rate:g}mm/h'."
        )
    if _is_plain(value) and rate > _HEAVIEST_RAIN / 10:
        warn(f"rain_rate is {rate:g} kg/m2/s, or {rate * 3600:g} mm/h. For mm/h, write the unit.")
    return rate


def water_and_radius(
    water: Any, radius: Any, number: Any = None, diameter: Any = None, air_density: Any = None
) -> tuple[float, float]:
    """The water in kg/m³ and the radius of the mean mass, from two of water, size and number."""
    if diameter is not None:
        if radius is not None:
            raise InputError("Give radius or diameter, not both.")
        radius = as_number(diameter, "diameter", "m", at_least=2 * _SMALLEST_RADIUS) / 2
        unit_checks.check_radius(2 * radius, "diameter")
    if [water is None, radius is None, number is None].count(True) != 1:
        raise InputError(
            "Give exactly two of water, radius and number; they fix the third. "
            "diameter can stand in for radius."
        )
    if air_density is not None and not (
        is_per_mass(water, "water") or is_per_mass(number, "number")
    ):
        warn("air_density has no effect on this spectrum. It converts units such as g/kg and /mg.")
    if water is not None:
        water = as_amount(water, "water", air_density)
        unit_checks.check_water(water, "water")
    if radius is not None:
        radius = as_number(radius, "radius", "m", at_least=_SMALLEST_RADIUS)
        unit_checks.check_radius(radius, "radius")
    if number is None:
        return water, radius
    count = as_amount(number, "number", air_density)
    if water is None:
        if radius < DEFAULT_THRESHOLD:
            unit_checks.check_droplet_number(count, "number")
        return float(count * drop_mass(radius)), radius
    if not (water and count):
        raise InputError("Water and number must both be above zero; or give water and radius.")
    radius = as_number(drop_radius(water / count), "radius", "m", at_least=_SMALLEST_RADIUS)
    if _is_plain(number) or radius < DEFAULT_THRESHOLD:  # with a unit, few drops are just rain
        unit_checks.check_droplet_number(count, "number")
    unit_checks.check_radius(radius, "radius")
    return water, radius
