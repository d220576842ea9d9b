"""Values that are almost surely in the wrong unit."""

from sbrp_core._base.errors import InputError, warn
from sbrp_core._physics.drops import DEFAULT_THRESHOLD, drop_mass

_LARGEST_RADIUS = 0.02  # m; real drops break up at a few millimetres
_MOST_WATER = 0.05  # kg/m3; several times the wettest storm
_THINNEST_AIR, _DENSEST_AIR = 0.05, 10.0  # kg/m3
_FEWEST_DROPLETS = 1e4  # per m3; the cleanest clouds hold about a hundred times more


def check_radius(radius: float, name: str) -> None:
    if radius > _LARGEST_RADIUS:
        raise InputError(
            f"{name} is {radius:g} m, larger than any drop. Plain numbers are in metres: "
            f"for {radius:g} µm write {radius * 1e-6:g} or '{radius:g}um'."
        )


def check_water(water: float, name: str) -> None:
    if water > _MOST_WATER:
        warn(
            f"{name} is {water:g} kg/m3, far more than any cloud holds. Plain numbers are in "
            f"kg/m3: for {water:g} g/m3 write {water * 1e-3:g} or '{water:g}g/m3'."
        )


def check_droplet_number(number: float, name: str) -> None:
    if 0 < number < _FEWEST_DROPLETS:
        warn(
            f"{name} is {number:g} per m3, far fewer droplets than any cloud holds. Plain numbers "
            f"are per m3: for {number:g} per cm3 write {number * 1e6:g} or '{number:g}/cm3'."
        )


def check_air_density(density: float) -> None:
    if not _THINNEST_AIR < density < _DENSEST_AIR:
        warn(f"air_density is {density:g} kg/m3. Air at the ground has about 1.2 kg/m3.")


def check_measured(number: float, water: float) -> None:
    """For a spectrum in bins, whose sizes and concentrations may each be at fault."""
    if water > _MOST_WATER:
        warn(
            f"The spectrum holds {water:.3g} kg/m3 of water, far more than any cloud. Check its "
            "units: the sizes may really be in µm, or the numbers per m3."
        )
    elif water < number * drop_mass(DEFAULT_THRESHOLD):
        check_droplet_number(number, "the spectrum's number")
